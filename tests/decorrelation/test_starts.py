"""The likelihood's starts, and what the held-out times decide."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import literal
import matdecorr as md
from designs import assert_close, autoregression, ignore_doubts, mixed
from matdecorr.decorrelation.transform.cell_likelihood import VARIANCE_FLOOR, CellLikelihood
from matdecorr.decorrelation.transform.leftover import leaves_dependence
from matdecorr.decorrelation.transform.moments import Moment, moment_matrix
from matdecorr.decorrelation.transform.starts import lag_one_moment
from matdecorr.runtime.slabbed import LocalSeries


def fit(X, **options):
    return md.Decorrelator(grouping="none", **options).fit(X)


def column_distance(fitted, truth):
    aligned = md.metrics.alignment(fitted.col_unmixing_, truth.col_mixing, truth.X)
    return md.metrics.distance(aligned)


@pytest.mark.parametrize("shape", [(3, 4, 5), (7, 300, 310), (50, 1, 3)])
@pytest.mark.parametrize("lazy", [False, True], ids=["memory", "dask"])
def test_the_signed_moment_is_its_formula(shape, lazy):
    rng = np.random.default_rng(0)
    y, weights = rng.standard_normal(shape), rng.standard_normal((shape[1],) * 2)
    weights += weights.T
    series = LocalSeries(y)
    if lazy:
        da = pytest.importorskip("dask.array")
        from matdecorr.runtime.dask_series import DaskSeries

        series = DaskSeries(da.from_array(y, (2, -1, 2)))
    for given, middle in ((None, np.eye(shape[1]) / shape[1] ** 0.5), (weights, weights)):
        total = sum(y[t + 1].T @ middle @ y[t] for t in range(1, len(y) - 1))
        assert_close(lag_one_moment(series.during(slice(1, None)), given), (total + total.T) / 2)


def test_the_held_out_loss_is_its_formula_and_those_times_do_not_reach_the_gradient():
    x, left = mixed(60), np.diag([1.0, 2.0, 0.7])
    objective = CellLikelihood.of(LocalSeries(x.copy()))
    objective.split = 48
    objective.move(left, np.eye(1))
    found, u = objective.derivatives(), left @ x
    slopes = literal.fit_cells(u[:48], 1, floor=VARIANCE_FLOOR)[0][0]
    squares = np.mean((u[48:] - slopes * u[47:-1]) ** 2, axis=0) + VARIANCE_FLOOR
    assert objective.held_out_loss() == pytest.approx(np.log(squares).mean() / 2 - np.log(1.4) / 3)
    expected = CellLikelihood.of(LocalSeries(u[:48])).derivatives()
    assert_close(found.gradients[1], expected.gradients[1])


@pytest.mark.parametrize(
    ("slopes", "start", "bound"),
    [
        ("mean", "the signed", 0.1),
        ("product", "the iterated signed", 0.18),
        ("geometric", "", 0.08),
    ],
)
def test_a_signed_start_is_kept_where_the_descent_would_fit_noise(slopes, start, bound):
    truth = md.simulate.large_design(110, 60, 60, 0, slopes=slopes)
    forecaster = md.Forecaster("blocks").fit(truth.X[:100])
    assert f"after 0 iterations from {start}" in forecaster.summary()
    assert "stopped by the held-out times" in forecaster.summary()
    forecasts = [forecaster.update(step).predict(1)[0] for step in truth.X[100:-1]]
    signal = truth.conditional_mean[101:]
    assert np.mean((forecasts - signal) ** 2) < bound * np.mean(signal**2)


def test_w_is_the_start_where_components_differ_only_at_a_longer_lag():
    rng = np.random.default_rng(0)
    u = np.stack([autoregression(rng, 400, 6, x, lag=2) for x in (0.1, 0.5, -0.7, 0.9)], axis=2)
    mixing = rng.uniform(-1, 1, (4, 4))
    truth = md.simulate.Simulation(u @ mixing.T, u, np.eye(6), mixing, [], [])
    fitted = fit(truth.X)
    assert "from the W start" in fitted.summary()
    assert column_distance(fitted, truth) < 0.01


def test_the_descent_waits_out_a_plateau_on_which_the_held_out_loss_rises():
    truth = md.simulate.example1(100, 64, 64, 0)
    assert column_distance(fit(truth.X), truth) < 0.003


def test_a_short_series_is_refined_if_its_start_finds_only_a_part():
    """The cells' variances, which a signed start cannot use, tell the neighbours apart."""
    truth = md.simulate.large_design(34, 70, 70, 0)
    u = truth.U * np.exp(np.random.default_rng(0).standard_normal((70, 70)))
    truth = replace(truth, X=truth.row_mixing @ u @ truth.col_mixing.T)
    assert column_distance(fit(truth.X), truth) < 0.02


def test_cells_that_share_nothing_in_a_short_series_are_reported_and_not_descended(monkeypatch):
    monkeypatch.delattr(CellLikelihood, "derivatives")
    X = md.simulate.example1(40, 90, 100, 0).X
    with pytest.warns(md.exceptions.ShortSeriesWarning, match="None was found"):
        fitted = fit(X)
    assert fitted.summary().count("; not separated") == 2
    assert_close(fitted.inverse_transform(fitted.transform(X)), X, 1e-6)


def test_an_explicit_max_iter_is_not_cut_short():
    X = md.simulate.large_design(100, 30, 30, 0).X
    assert fit(X).n_iter_ == 1
    with pytest.warns(md.exceptions.ConvergenceWarning):
        assert fit(X, max_iter=12).n_iter_ == 12


def test_dependence_is_left_by_a_wrong_rotation_and_not_by_the_right_one():
    u = md.simulate.large_design(100, 40, 40, 0, slopes="independent").U
    series = LocalSeries(u - u.mean(axis=0))
    rotation = np.linalg.qr(np.random.default_rng(0).standard_normal((40, 40)))[0]
    assert not leaves_dependence(series, np.eye(1), np.eye(40))
    assert leaves_dependence(series, np.eye(1), rotation)


@ignore_doubts
@pytest.mark.parametrize("length", [4, 9, 10, 14, 30])
@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (40, 2), (9, 9), (25, 25)])
def test_any_short_series_gets_an_invertible_transform(length, shape):
    X = np.random.default_rng(length).standard_normal((length, *shape))
    for max_iter in (None, 3):
        fitted = fit(X, lags=2, max_iter=max_iter)
        assert_close(fitted.inverse_transform(fitted.transform(X)), X, 1e-6)


@ignore_doubts
@pytest.mark.parametrize("max_iter", [None, 15])
@pytest.mark.parametrize("silent", [slice(None, 85), slice(75, None)], ids=["wakes", "dies"])
def test_a_smooth_masked_grid_with_lines_that_fall_silent(max_iter, silent):
    near = [np.exp(-((np.arange(n)[:, None] - np.arange(n)) ** 2) / 18) for n in (14, 20)]
    X = near[0] @ md.simulate.large_design(100, 14, 20, 0).U @ near[1]
    X[:, :5, :6] = X[silent, 7] = X[silent, :, 9] = 0
    fitted = fit(X, max_iter=max_iter)
    assert np.isfinite(fitted.loss_)
    assert_close(fitted.inverse_transform(fitted.transform(X)), X, 1e-5)


def test_w_of_a_float32_series_with_a_long_axis_is_its_formula():
    y = np.random.default_rng(0).standard_normal((12, 9, 30), np.float32)
    expected = literal.lag_moment(y, literal.paper_scales(12, 3)) / 9**2
    assert_close(moment_matrix(LocalSeries(y, np.float32), Moment(3)), expected, 1e-5)


@pytest.mark.parametrize("slopes", ["mean", "product"])
def test_a_large_series_tries_starts_until_one_has_found_the_components(monkeypatch, slopes):
    truth = md.simulate.large_design(61, 160, 160, seed=0, slopes=slopes)

    def error():
        forecast = md.Forecaster("blocks").fit(truth.X[:-1]).predict()[0]
        return np.sum((forecast - truth.conditional_mean[-1]) ** 2)

    with warnings.catch_warnings(action="ignore"):
        of_all_starts = error()
        monkeypatch.setattr("matdecorr.decorrelation.transform.likelihood._LARGE", 0)
        assert error() < 1.05 * of_all_starts
