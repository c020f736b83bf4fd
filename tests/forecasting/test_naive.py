"""The naive forecaster, and every model's residuals."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import matdecorr as md
from designs import as_frame, ignore_doubts, ignore_gaps, labelled, mixed

pytestmark = [ignore_doubts, ignore_gaps]


def noise(*shape):
    return np.random.default_rng(0).standard_normal(shape)


def literal_naive(x, horizon, cycle):
    forecast = np.full((horizon, *x.shape[1:]), np.nan)
    for step, i, k in np.ndindex(forecast.shape):
        seen = np.flatnonzero(~np.isnan(x[:, i, k]))
        in_phase = seen[(len(x) + step - seen) % cycle == 0]
        if len(seen):
            forecast[step, i, k] = x[(in_phase if len(in_phase) else seen)[-1], i, k]
    return forecast


@pytest.fixture
def gappy():
    x = np.exp(mixed(40) / 3)
    x[np.random.default_rng(1).random(x.shape) < 0.3] = np.nan
    x[:, 0, 0] = x[1::4, 1, 1] = x[25:, 2, 2] = x[:, 0, 1] = np.nan
    x[7, 0, 1], x[:, 1, 0] = 2.5, 0.7
    return x


@pytest.mark.filterwarnings("ignore::matdecorr.exceptions.EmptyCellWarning")
@pytest.mark.parametrize(("season", "cycle"), [(None, 1), (4, 4), (6.8, 7)])
def test_it_repeats_the_last_observation_of_the_phase(gappy, season, cycle, tmp_path):
    model = md.Forecaster("naive", transform="log", season=season).fit(gappy[:30])
    md.save(model, tmp_path / "model")
    model = md.load(tmp_path / "model").update(gappy[30:])
    forecast = model.predict(9)
    assert_array_equal(forecast, literal_naive(gappy, 9, cycle))
    expected = [gappy[t] - literal_naive(gappy[:t], 1, cycle)[0] for t in range(cycle, 40)]
    assert_array_equal(model.residuals()[cycle:], expected)
    assert np.isnan(model.residuals()[:cycle]).all()

    low, median, high = model.predict_quantiles(9, [0.1, 0.5, 0.9])
    assert_allclose([low, high], model.predict_interval(9, 0.8))
    assert_array_equal(median, forecast)
    assert_array_equal(np.isnan(high), np.isnan(forecast))
    assert_array_equal([low[:, 1, 0], high[:, 1, 0]], 0.7)
    varies = ~np.isnan(forecast) & (forecast != 0.7)
    assert ((low > 0) & (low < forecast) & (forecast < high))[varies].all()
    assert (model.weights_, model.decorrelator_) == ({"naive": 1.0}, None)


def test_an_interval_is_students_with_the_changes_over_its_own_lag():
    x = noise(100, 2, 3).cumsum(axis=0) * 1e200
    _, upper = md.Forecaster("naive", season=None).fit(x).predict_interval(3)
    for lag, freedom in ((1, 99), (3, 49)):
        deviation = np.sqrt(np.mean(((x[lag:] - x[:-lag]) / 1e200) ** 2, axis=0)) * 1e200
        assert_allclose(upper[lag - 1], x[-1] + stats.t.ppf(0.95, freedom) * deviation)


@pytest.mark.parametrize("kind", ["white", "walk", "gappy walk", "season"])
def test_intervals_cover(kind):
    x = noise(330, 20, 20)
    x = x.cumsum(axis=0) if "walk" in kind else x
    x += 5 * (kind == "season") * np.cos(np.arange(330) * np.pi / 3.5)[:, None, None]
    seen = x[:300].copy()
    seen[(kind == "gappy walk") & (np.random.default_rng(1).random(seen.shape) < 0.6)] = np.nan
    lower, upper = md.Forecaster("naive").fit(seen).predict_interval(30)
    inside = (lower <= x[300:]) & (x[300:] <= upper)
    assert_allclose([inside[:3].mean(), inside[20:].mean()], 0.9, atol=0.04)


def test_a_season_is_found_only_where_it_helps_and_the_best_of_several_is_taken():
    days = pd.date_range("2024-01-01", periods=200)
    weekly = 5 * (days.day_of_week.to_numpy() > 4)[:, None] + noise(200, 3)
    found = md.Forecaster("naive").fit(pd.DataFrame(weekly, days))
    assert found.periods_ == (7,)
    assert "last cycle of 7 steps" in found.summary()
    assert md.Forecaster("naive", season=[3, 7, 10]).fit(weekly).periods_ == (7,)
    assert md.Forecaster("naive", season=None).fit(weekly).periods_ == ()
    for plain in (noise(200, 3), noise(200, 3).cumsum(axis=0), np.ones((200, 3))):
        assert md.Forecaster("naive").fit(pd.DataFrame(plain, days)).periods_ == ()


def test_it_warns_refuses_and_keeps_its_own_copy(gappy):
    with pytest.warns(md.exceptions.EmptyCellWarning, match="row 0, column 0"):
        model = md.Forecaster("naive", season=None).fit(gappy)
    before = model.predict()
    gappy[:] = 1
    assert_array_equal(model.predict(), before)
    with pytest.raises(ValueError, match="too short for season=12"):
        md.Forecaster("naive", season=12).fit(gappy[:12])
    assert md.Forecaster("naive").fit([[1.0], [3.0]]).predict(2).tolist() == [[3], [3]]


def test_it_scores_1_in_a_backtest_of_a_random_walk():
    table = md.backtest(noise(200, 6, 6).cumsum(axis=0), "naive", 50).table
    assert_allclose(table[["rmsse", "coverage"]], [[1, 0.9]], atol=0.04)


@pytest.mark.parametrize(
    "options",
    [
        {"model": "mean"},
        {"model": "blocks", "order": 1},
        {"model": "var", "order": 2, "transform": "log", "season": 4, "difference": 1},
        {"model": "ar", "order": 1, "transform": "sqrt", "difference": 2},
    ],
    ids=lambda options: options["model"],
)
def test_a_residual_is_the_error_of_the_forecast_from_the_step_before(options):
    x = 20 + mixed(70)
    x[:, 0, 0], x[:, :, 3] = 5.0, 0
    x[:, :, 3] = x.sum(axis=2)
    x[30, 1, 1] = x[-1, 2, 0] = np.nan
    model, errors = md.Forecaster(**options).fit(x[:60]), []
    for values in x[60:]:
        errors.append(values - model.predict()[0])
        model.update(values)
    found = model.residuals()
    assert_allclose(found[60:], errors, atol=1e-8)
    start = options.get("order", 0) + options.get("difference", 0)
    assert np.isnan(found[:start]).all()
    assert_array_equal(np.isnan(found[max(start, 1) :]), np.isnan(x[max(start, 1) :]))


@pytest.mark.parametrize("model", ["auto", "ar", "naive"])
def test_residuals_have_the_labels_and_the_times_of_the_series(model):
    x = labelled(mixed(64))
    fitted = md.Forecaster(model).fit(x[:60]).update(x[60:])
    assert fitted.residuals().coords.identical(x.coords)
    for same in (as_frame(x), as_frame(x).to_period(), as_frame(x).iloc[:, 0]):
        found = md.Forecaster(model).fit(same).residuals()
        assert all(own.equals(given) for own, given in zip(found.axes, same.axes, strict=True))
    assert md.Forecaster(model).fit(x.values[:, 0]).residuals().shape == (64, 4)


@pytest.mark.parametrize("name", ["auto", "labelled", "links", "mar", "paper", "short", "tspca"])
def test_a_file_of_version_1_gives_residuals(name):
    model = md.load(Path(__file__).parents[1] / "formats" / "v1" / f"{name}.model")
    forecast = model.predict()
    found = np.asarray(model.update(1.25 * forecast).residuals())
    is_known = ~np.isnan(found[-1])
    assert is_known.mean() > 0.6
    assert_allclose(found[-1][is_known], 0.25 * np.asarray(forecast)[0][is_known], atol=1e-8)
    assert np.isfinite(found).mean() > 0.6


@pytest.mark.parametrize("start", ["2021-03-01", "2021-10-04"])
@pytest.mark.parametrize("length", [24 * 27, 24 * 27 + 6, 24 * 29])
def test_a_found_season_follows_the_local_clock(start, length, tmp_path):
    times = pd.date_range(start, periods=length + 48, freq="h", tz="Europe/Berlin")
    X = pd.Series(20.0 * (times.hour == 8) + noise(len(times)), times)
    md.save(md.Forecaster("naive").fit(X[:length]), tmp_path / "model")
    model = md.load(tmp_path / "model")
    assert abs(model.predict(48) - X[length:]).max() < 8
    assert abs(model.residuals()).max() < 8
    lower, upper = model.predict_interval(48)
    assert (upper - lower).max() < 5.5
    given = md.Forecaster("naive", season=24).fit(X[:length])
    assert_array_equal(given.predict(24), X[length - 24 : length])
