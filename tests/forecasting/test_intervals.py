import numpy as np
import pytest
from statsmodels.tsa.api import VAR

import matdecorr as md
from designs import MODELS, assert_close, ignore_doubts, mixed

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
    fitted = md.Forecaster("ar", transform="sqrt").fit(counts)
    lower, upper = fitted.predict_interval(2, 0.99)
    assert (lower == 0).all()
    assert (upper > 1).all()
