"""Forecasts keep to what is possible, whether the user says so or the data show it."""

import numpy as np
import pytest

import matdecorr as md
from designs import autoregression, messages
from matdecorr.exceptions import BoundWarning


def wandering(seed=0, length=150):
    return autoregression(np.random.default_rng(seed), length, 6, 0.9).reshape(-1, 2, 3)


def everything(fitted, horizon=12):
    quantiles = fitted.predict_quantiles(horizon, [0.001, 0.5, 0.999])
    return np.array([fitted.predict(horizon), *fitted.predict_interval(horizon), *quantiles])


@pytest.mark.parametrize("model", ["auto", "ar", "naive"])
def test_given_bounds_hold_for_forecasts_intervals_and_quantiles(model):
    x = (wandering() + 2).clip(0.5, 3)
    with messages():
        found = everything(md.Forecaster(model, bounds=(0.5, 3)).fit(x))
    assert (found.min(), found.max()) == (0.5, 3)


def test_a_ceiling_that_the_data_sit_on_is_found():
    assert everything(md.Forecaster().fit((98 + 2 * wandering()).clip(max=100))).max() == 100


def test_a_ceiling_that_was_found_is_given_up_once_it_is_passed():
    fitted = md.Forecaster().fit((98 + 2 * wandering()).clip(max=100))
    assert everything(fitted.update(np.full((1, 2, 3), 101.0))).max() > 101


def test_values_beyond_a_given_bound_are_named_and_the_bound_holds():
    with pytest.warns(BoundWarning, match="outside bounds"):
        fitted = md.Forecaster(bounds=(None, 1)).fit(wandering())
    assert everything(fitted).max() == 1


def test_counts_have_whole_quantiles_and_none_below_zero():
    counts = np.random.default_rng(0).poisson(0.4, (200, 3, 3))
    found = np.array(md.Forecaster().fit(counts).predict_quantiles(3, [0.05, 0.5, 0.95]))
    assert (found == found.round()).all()
    assert (found[0] == 0).all()
    assert (found[2] >= 1).all()


@pytest.mark.parametrize("seed", range(2))
def test_a_running_total_does_not_fall_nor_restart_its_ended_growth(seed):
    rng = np.random.default_rng(seed)
    rate = 300 * np.exp(-(((np.arange(200) - 110) / 25) ** 2)) + 0.5
    x = rng.poisson(rate[:, None, None] * np.ones((2, 3))).cumsum(axis=0)
    with messages():
        fitted = md.Forecaster().fit(x)
    assert (everything(fitted, 28) >= x[-1]).all()
    assert (fitted.predict(28)[-1] - x[-1]).mean() < 0.01 * x[-1].mean()


@pytest.mark.parametrize("bounds", [(3, 1), (0,), "positive"], ids=str)
def test_bounds_that_make_no_sense_are_refused(bounds):
    with pytest.raises((ValueError, TypeError), match="bounds"):
        md.Forecaster(bounds=bounds).fit(wandering())
