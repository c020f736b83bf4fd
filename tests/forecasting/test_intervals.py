import numpy as np
import pytest
import xarray as xr
from statsmodels.tsa.api import VAR

import matdecorr as md
from designs import (
    MODELS,
    assert_close,
    autoregression,
    ignore_doubts,
    ignore_gaps,
    labelled,
    mixed,
)
from matdecorr.preprocessing.two_way import borrow_spread

pytestmark = ignore_doubts


@pytest.mark.parametrize("model", MODELS)
def test_coverage_on_example_3(model):
    x = md.simulate.example3(370, 6, 6, 0).X
    coverage = md.backtest(x, model, 70, 2, refit=False).table["coverage"]
    assert ((coverage > 0.87) & (coverage < 0.93)).all()


@pytest.mark.parametrize(("model", "difference"), [("auto", 1), ("var", 2), ("ar", 1)])
def test_coverage_through_a_transform_a_season_and_differences(model, difference):
    y = mixed(400, 4, 5)
    for _ in range(difference):
        y = y.cumsum(axis=0)
    y += 5 * np.sin(2 * np.pi * np.arange(400) / 6)[:, None, None]
    forecaster = md.Forecaster(model, transform="log", season=6, difference=difference)
    result = md.backtest(np.exp(y / y.std()), forecaster, 60, 4, refit=False, level=0.8)
    assert np.abs(result.table["coverage"] - 0.8).max() < 0.045


def test_widths_of_a_var_are_those_of_statsmodels():
    y = mixed(1500, 1, 3)[:, 0]
    centred = y - y.mean(axis=0)
    _, lower, upper = VAR(centred).fit(2, trend="n").forecast_interval(centred, 6, alpha=0.1)
    found = md.Forecaster("var", order=2).fit(y).predict_interval(6)
    assert_close(found[1] - found[0], upper - lower, 0.01)


@pytest.mark.parametrize("model", MODELS)
def test_intervals_nest_and_widen(model):
    fitted = md.Forecaster(model, difference=1).fit(mixed().cumsum(axis=0))
    (inner_low, inner_high), (low, high) = (fitted.predict_interval(8, x) for x in (0.5, 0.95))
    assert (np.diff([low, inner_low, fitted.predict(8), inner_high, high], axis=0) > 0).all()
    assert (np.diff(high - low, axis=0) > 0).all()
    assert_close(fitted.predict_interval(2, 0.95)[0], low[:2])


def test_a_square_root_keeps_bounds_ordered_and_not_negative():
    counts = np.random.default_rng(0).poisson(0.3, (100, 2, 3))
    with pytest.warns(md.exceptions.OptionWarning, match="zeros"):
        fitted = md.Forecaster("ar", transform="sqrt").fit(counts)
    lower, upper = fitted.predict_interval(2, 0.99)
    assert (lower == 0).all()
    assert (upper > 1).all()


def coverage(fitted, future, level=0.9):
    lower, upper = fitted.predict_interval(len(future), level)
    return (lower <= future) & (future <= upper)


@ignore_gaps
@pytest.mark.parametrize(
    ("slope", "difference", "ends_observed"),
    [(0.9, 0, True), (0.9, 0, False), (0.0, 1, True), (0.5, 1, False)],
)
def test_coverage_when_lags_were_filled(slope, difference, ends_observed):
    rng = np.random.default_rng(0)
    x = autoregression(rng, 303, 3600, slope).reshape(303, 60, 60)
    x = x.cumsum(axis=0) if difference else x
    past = np.where(rng.random(x[:300].shape) < 0.4, np.nan, x[:300])
    if ends_observed:
        past[-1] = x[299]
    fitted = md.Forecaster("ar", order=1, difference=difference).fit(past)
    assert np.abs(coverage(fitted, x[300:]).mean(axis=(1, 2)) - 0.9).max() < 0.025
    assert_close(fitted.predict_interval(2)[0], fitted.predict_interval(20)[0][:2])


def test_a_spread_is_borrowed_as_a_rows_factor_times_a_columns():
    spread = np.outer([1, 1e6, 3], [2, 5, 1e-3, 7])
    is_known = ~np.eye(3, 4, dtype=bool)
    assert_close(borrow_spread(spread * is_known, is_known) / spread, np.ones((3, 4)), 1e-8)
    is_known[:] = np.c_[[True, False, True]]
    assert_close(borrow_spread(spread, is_known)[1], np.sqrt(spread[0] * spread[2]))
    assert np.isnan(borrow_spread(spread, np.zeros_like(is_known))).all()


@ignore_gaps
@pytest.mark.parametrize("seen", [1, 2])
@pytest.mark.parametrize("options", [{}, {"season": 12}, {"difference": 1}], ids=str)
def test_a_cell_seen_once_or_twice_borrows_its_spread(seen, options):
    x = autoregression(np.random.default_rng(0), 132, 1600, 0.5).reshape(132, 40, 40)
    x = x.cumsum(axis=0) if "difference" in options else x
    x += 4 * np.sin(np.arange(132) * np.pi / 6)[:, None, None] * ("season" in options)
    x *= np.outer(np.geomspace(1, 1e4, 40), np.geomspace(1, 1e-2, 40))
    is_new = np.eye(40, dtype=bool) | np.eye(40, k=7, dtype=bool)
    past = x[:120].copy()
    past[:-seen, is_new] = np.nan
    fitted = md.Forecaster("ar", **options).fit(past)
    assert 0.83 < coverage(fitted, x[120:])[:, is_new].mean() < 0.99
    assert 0.35 < coverage(fitted, x[120:], 0.5)[:, is_new].mean() < 0.65


@ignore_gaps
@pytest.mark.filterwarnings("ignore::matdecorr.exceptions.OutlierWarning")
@pytest.mark.parametrize("model", ["auto", "ar", "mean"])
@pytest.mark.parametrize("transform", [None, "log"])
def test_quantiles_agree_with_intervals_and_never_cross(model, transform):
    x = np.exp(mixed(80) / 2)
    x = np.concatenate([x, x.sum(axis=2, keepdims=True)], axis=2)
    x[:-1, 0, 0], x[:, 1, 1], x[40:45, 2] = np.nan, 2.0, np.nan
    fitted = md.Forecaster(model, transform=transform).fit(labelled(x))
    found = fitted.predict_quantiles(3, [1e-9, 0.05, 0.499, 0.5, 0.501, 0.95, 1 - 1e-9])
    assert np.isfinite(found).all()
    assert (np.diff(found, axis=0) >= 0).all()
    if model != "auto" or transform:  # Otherwise the forecast is the mean of a skewed law.
        xr.testing.assert_identical(found[3], fitted.predict(3))
    assert_close(
        fitted.predict_quantiles(3, np.array([0.95, 0.05]))[::-1], fitted.predict_interval(3)
    )


@pytest.mark.parametrize(
    "quantiles", [0.5, [], [0, 0.5], [10, 90], ["0.5"], [[0.5]], [np.nan]], ids=str
)
def test_bad_quantiles(quantiles):
    with pytest.raises(ValueError, match="quantiles must be"):
        md.Forecaster("mean").fit(mixed()).predict_quantiles(1, quantiles)
