"""Gaps, empty and constant cells, and totals."""

from itertools import cycle

import numpy as np
import pandas as pd
import pytest

import matdecorr as md
from designs import MODELS, assert_close, ignore_doubts, ignore_gaps, labelled, messages, mixed

pytestmark = ignore_doubts
each_model = pytest.mark.parametrize("model", MODELS)


def with_totals(x):
    """A last row and a last column of sums, then a copy of the first column."""
    x = np.concatenate([x, x.sum(axis=1, keepdims=True)], axis=1)
    return np.concatenate([x, x.sum(axis=2, keepdims=True), x[:, :, :1]], axis=2)


def assert_adds_up(forecast, tolerance=1e-9):
    assert_close(forecast, with_totals(forecast[:, :-1, :-2]), tolerance)


def bounds(fitted, horizon=3):
    lower, upper = fitted.predict_interval(horizon)
    return np.array([lower, fitted.predict(horizon), upper])


def last_forecasts(model, x, **options):
    """One-step forecasts of the last 30 times, from a fit before them."""
    fitted = md.Forecaster(model, **options).fit(x[:-30])
    return np.array([fitted.predict()[0], *(fitted.update(y).predict()[0] for y in x[-30:-1])])


@each_model
def test_gaps_are_counted_and_change_little(model):
    x = mixed(300) + 10
    holed = x.copy()
    holed[:-6][np.random.default_rng(0).random(x[:-6].shape) < 0.02] = np.nan
    holed[:30, 0, 0] = np.nan
    given = holed.copy()
    with pytest.warns(UserWarning, match=f"{np.isnan(holed).sum()} of 3,600 values"):
        fitted = md.Forecaster(model, order=1).fit(holed)
    np.testing.assert_array_equal(holed, given)
    change = bounds(fitted) - bounds(md.Forecaster(model, order=1).fit(x))
    assert np.sqrt(np.mean(change**2)) < 0.15


@ignore_gaps
@pytest.mark.filterwarnings("ignore:The forecasts run far outside")
@pytest.mark.parametrize(("model", "difference"), list(zip(MODELS * 2, cycle([0, 1, 2]))))
def test_ragged_and_nearly_empty_cells(model, difference):
    x = mixed(100) + 10
    x[:80, 0, 0] = x[20:, 0, 1] = x[1:, 0, 2] = x[2:, 0, 3] = x[::2, 1, 0] = x[-1] = np.nan
    lower, middle, upper = bounds(md.Forecaster(model, difference=difference, season=4).fit(x))
    assert (lower <= middle).all()
    assert (middle <= upper).all()
    assert np.isfinite(upper - lower).all()
    assert difference == 2 or np.abs(middle - 10).max() < 10


@ignore_gaps
def test_a_filled_value_lies_between_its_neighbours_and_widens_the_interval():
    x = mixed(300, 1, 1)[:, 0] + 10
    x[150:153] = [[13], [np.nan], [13]]
    full = md.Forecaster("ar", order=1).fit(x)
    assert full.prepared()[151] == pytest.approx(full.prepared()[150], rel=0.05)
    widths = [
        np.ptp(bounds(fit, 1))
        for fit in (full, md.Forecaster("ar", order=1).fit(x).update(np.full((5, 1), np.nan)))
    ]
    assert widths[1] > 1.3 * widths[0]


@each_model
def test_an_empty_row_forecasts_nan_and_harms_no_other(model):
    x = mixed(200) + 10
    padded = np.insert(x, 1, np.nan, axis=1)
    with pytest.warns(UserWarning, match="4 cell.*no data.*row 's3', column 'g4'"):
        found = bounds(md.Forecaster(model).fit(labelled(padded)))
    assert np.isnan(found[:, :, 1]).all()
    assert_close(np.delete(found, 1, axis=2), bounds(md.Forecaster(model).fit(x)), 1e-6)


@ignore_gaps
@each_model
def test_an_empty_cell_forecasts_nan_and_harms_no_other(model):
    truth = mixed(300)
    x = truth.copy()
    x[:, 2, 3] = np.nan
    full, holed = ((last_forecasts(model, series) - truth[-30:]) ** 2 for series in (truth, x))
    np.testing.assert_array_equal(np.isnan(holed), np.isnan(x[-30:]))
    assert np.nanmean(holed) < 1.05 * full[~np.isnan(holed)].mean()


@ignore_gaps
def test_among_closely_related_cells_an_empty_one_costs_less_than_dropping_its_row():
    """On average: in a single series, one borderline link can reverse the order."""
    errors = []
    for seed in range(8):
        truth = md.simulate.example3(400, 6, 6, seed)
        x, best = truth.X.copy(), truth.conditional_mean[-30:, 1:]
        x[:, 0, 3] = np.nan
        forecasts = last_forecasts("blocks", x)[:, 1:], last_forecasts("blocks", x[:, 1:])
        errors.append([np.mean((forecast - best) ** 2) for forecast in forecasts])
    kept, dropped = np.mean(errors, axis=0)
    assert kept < 0.8 * dropped


@ignore_gaps
@pytest.mark.parametrize("difference", [0, 1])
def test_gaps_in_closely_related_cells_cost_far_less_than_interpolating_them(difference):
    truth = md.simulate.example3(500, 6, 6, 1)
    x = truth.X.cumsum(axis=0) if difference else truth.X.copy()
    best = (x - truth.X + truth.conditional_mean)[-30:]
    x[:-31][np.random.default_rng(0).random(x[:-31].shape) < 0.02] = np.nan
    x[:100, 2] = x[200] = np.nan
    lines = pd.DataFrame(x.reshape(500, -1)).interpolate().bfill().to_numpy().reshape(x.shape)
    ours, theirs = (
        np.mean((last_forecasts("blocks", y, difference=difference) - best) ** 2)
        for y in (x, lines)
    )
    assert ours < theirs / 2


@ignore_gaps
@pytest.mark.parametrize("factor", [1, 1e9])
def test_a_gap_is_filled_from_a_twin_whatever_the_units(factor):
    x = mixed(300)
    x[:, :, 3] = x[:, :, 0] + x[:, :, 3] / 100
    x[:, :, 0] *= factor
    x[100:140, 1, 3] = np.nan
    filled = md.Forecaster().fit(x).prepared()[100:140, 1]
    assert np.corrcoef(filled[:, 0], filled[:, 3])[0, 1] > 0.999


@each_model
@pytest.mark.parametrize("options", [{}, {"transform": "log", "season": 7, "difference": 1}])
def test_constant_lines_forecast_their_constants(model, options):
    x = mixed(200) + 10
    padded = np.insert(np.insert(x, 1, 0.1, axis=1), 4, 7e8, axis=2)
    found = bounds(md.Forecaster(model, **options).fit(padded))
    assert (found[:, :, 1, :4] == 0.1).all()
    assert (found[..., 4] == 7e8).all()
    expected = bounds(md.Forecaster(model, **options).fit(x))
    assert_close(np.delete(found, 1, axis=2)[..., :4] - 10, expected - 10, 1e-6)


@each_model
def test_a_constant_series(model):
    x = np.broadcast_to(np.arange(6.0).reshape(2, 3), (60, 2, 3))
    np.testing.assert_array_equal(bounds(md.Forecaster(model).fit(x)), [x[:3]] * 3)


@ignore_gaps
def test_a_cell_that_starts_after_the_fit_is_forecast_with_doubt():
    x = mixed(200) + 10
    x[:150, 0, 0], x[:150, 1, 1] = np.nan, 0.0
    lower, middle, upper = bounds(md.Forecaster("ar").fit(x[:150]).update(x[150:]))
    for cell in ((0, 0, 0), (0, 1, 1)):
        assert abs(middle[cell] - 10) < 4
        assert 1 < upper[cell] - lower[cell] < 30


@each_model
@pytest.mark.parametrize(
    "options", [{}, {"transform": "log"}, {"difference": 1, "season": 7}, {"order": 2}], ids=str
)
def test_totals_and_duplicates_add_up(model, options):
    x = with_totals(mixed(200) + 10)
    fitted = md.Forecaster(model, **options).fit(x[:-5]).update(x[-5:], refit=True)
    lower, middle, upper = bounds(fitted)
    assert_adds_up(middle)
    assert (lower < middle).all()
    assert (middle < upper).all()
    assert np.abs(middle[:, :3, :4] - 10).max() < 6


@ignore_gaps
@pytest.mark.parametrize("model", ["auto", "ar"])
@pytest.mark.parametrize(
    ("change", "tolerance"),
    [
        (lambda x: x * 1e120, 1e-9),
        (lambda x: x * 1e-120, 1e-9),
        (lambda x: x.astype(np.float32), 1e-6),
        (lambda x: with_totals(x[:, :-1, :-2] * [1, 1e4, 1e-2, 1]), 1e-9),
        (lambda x: with_totals(x[:, :-1, :-2] * (np.eye(3, 4) + np.c_[[0, 1, 1]])), 1e-9),
        (lambda x: np.where(np.random.default_rng(0).random(x.shape) < 0.03, np.nan, x), 1e-9),
    ],
    ids=["huge", "tiny", "float32", "unequal", "zeros", "gaps"],
)
def test_totals_add_up_in_harder_series(model, change, tolerance):
    x = change(with_totals(mixed(200) + 10))
    assert_adds_up(md.Forecaster(model).fit(x).predict(3), tolerance)


@pytest.mark.parametrize("model", ["auto", "ar"])
@pytest.mark.parametrize("shape", [(200, 1, 4), (40, 2, 30)])
def test_a_single_total(model, shape):
    x = mixed(*shape) + 10
    x = np.concatenate([x, x.sum(axis=2, keepdims=True)], axis=2)
    forecast = md.Forecaster(model).fit(x).predict(3)
    assert_close(forecast[..., -1], forecast[..., :-1].sum(axis=2))


def test_totals_cost_no_accuracy():
    x = md.simulate.example3(400, 5, 5, 1).X
    errors = [
        np.mean((last_forecasts("auto", y)[:, :5, :5] - x[-30:]) ** 2) for y in (x, with_totals(x))
    ]
    assert errors[1] < 1.03 * errors[0]


@pytest.mark.filterwarnings("ignore:.* are zeros")
@pytest.mark.parametrize("transform", ["log", "log1p", "sqrt"])
def test_adding_up_keeps_forecasts_of_sparse_counts_positive(transform):
    rng = np.random.default_rng(0)
    counts = rng.poisson(np.exp(1.5 * mixed(200) - 1)) + (transform == "log") * 0.01
    x = with_totals(counts)
    fitted = md.Forecaster("ar", transform=transform).fit(x[:170])
    for step in x[170:].reshape(10, 3, *x.shape[1:]):
        forecast = fitted.update(step).predict(2)
        assert_adds_up(forecast)
        assert forecast.min() > (0 if transform == "log" else -1 if transform == "log1p" else -1e-9)


def test_a_total_that_stops_holding_is_not_enforced():
    x = mixed(300, 1, 2)[:, 0] + 10
    x = np.column_stack([x, x.sum(axis=1)])
    x[200:, 2] += 50
    fitted = md.Forecaster("ar", difference=1).fit(x[:200]).update(x[200:])
    assert np.abs(fitted.predict()[0] - x[-1]).max() < 4


def test_the_retail_series_with_all_its_quirks(shared):
    with messages():
        x = md.read(shared / "data/retail_monthly.csv.gz")[-100:]
        fitted = md.Forecaster(transform="log", season=12, difference=1).fit(x[:-3])
    forecast = fitted.predict(3)
    np.testing.assert_array_equal(np.isnan(forecast[0]), np.isnan(x).all(axis=0))
    assert np.nanmedian(np.abs(np.log(forecast / x[-3:]))) < 0.06
