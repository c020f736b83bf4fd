"""The default is sound at any length, and its point forecast is the mean."""

import numpy as np
import pytest

import matdecorr as md
from designs import assert_close, messages, mixed

SKEWED = {
    "lognormal": lambda rng, shape: rng.lognormal(0, 1, shape),
    "rare counts": lambda rng, shape: rng.poisson(0.2, shape),
    "intermittent": lambda rng, shape: (rng.random(shape) < 0.6) * rng.gamma(1, 5, shape),
    "negative": lambda rng, shape: -rng.gamma(1, 1, shape),
}


@pytest.mark.parametrize("length", [1, 2, 3, 5, 8, 15])
@pytest.mark.parametrize("wanders", [False, True])
def test_a_short_series_is_forecast_about_as_well_as_by_its_last_value(wanders, length):
    x = np.random.default_rng(length).normal(size=(length + 3, 6, 8))
    x = 50 + (x.cumsum(axis=0) if wanders else x)
    past, future = x[:length], x[length:]
    with messages():
        fitted = md.Forecaster().fit(past)
    lower, upper = fitted.predict_interval(3, 0.9)
    assert np.std(fitted.predict(3) - future) < 1.3 * np.std(past[-1] - future)
    # Two values cannot tell a wandering series from noise.
    assert np.mean((lower <= future) & (future <= upper)) > (0.75 if length == 2 else 0.8)


@pytest.mark.parametrize("kind", SKEWED)
def test_forecasts_of_skewed_noise_sum_to_its_mean(kind):
    x = SKEWED[kind](np.random.default_rng(1), (200, 24, 24))
    with messages():
        assert md.Forecaster().fit(x).predict(12).mean() == pytest.approx(x.mean(), rel=0.04)


def test_noisy_cells_together_follow_a_growth_that_none_shows_alone():
    rng, times = np.random.default_rng(7), np.arange(160)
    means = np.exp(0.008 * (times - 110).clip(0))[:, None, None] * rng.lognormal(3, 1, (40, 20))
    with messages():
        found = md.Forecaster().fit(rng.gamma(2, means / 2)[:150]).predict(10)
    assert found.sum() == pytest.approx(means[150:].sum(), rel=0.05)


def test_a_stationary_model_takes_over_on_the_papers_design_and_not_on_random_walks():
    x = md.simulate.example3(500, 6, 6, seed=0).X
    default, blocks = (
        md.Forecaster(name).fit(x[:400]).update(x[400:], refit=False) for name in ("auto", "blocks")
    )
    assert default.residuals()[400:].std() < 1.03 * blocks.residuals()[400:].std()
    assert "beat the plain average" in default.summary()
    assert "beat the plain average" not in md.Forecaster().fit(x.cumsum(axis=0)).summary()


def test_residuals_are_the_errors_of_one_step_forecasts():
    x = 20 + mixed(103)
    fitted = md.Forecaster().fit(x[:100])
    errors = []
    for values in x[100:]:
        errors.append(values - fitted.predict(1)[0])
        fitted.update(values)
    assert_close(fitted.residuals()[100:], errors, 1e-6)


def test_changing_a_forecast_does_not_change_the_next():
    fitted = md.Forecaster().fit(mixed())
    first = fitted.predict(3)
    kept, first[:] = first.copy(), 0
    assert_close(fitted.predict(3), kept)
