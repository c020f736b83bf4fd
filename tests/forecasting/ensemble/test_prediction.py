"""The steps from the candidates' forecasts to quantiles, against transcriptions of their rules."""

import numpy as np
import pytest
from scipy.special import ndtr

import matdecorr as md
from designs import assert_close, ignore_gaps
from matdecorr.forecasting.candidates import CELLS
from matdecorr.forecasting.ensemble import prediction
from matdecorr.forecasting.ensemble.combining import leashed
from matdecorr.forecasting.ensemble.errors import ErrorModel
from matdecorr.forecasting.ensemble.scale_model import Conditions, ScaleModel

pytestmark = ignore_gaps

STEPS = np.arange(1, 10)
PRECISIONS = [(np.float64, 1e-12), (np.float32, 1e-5)]


def awkward():
    """Seasonal, with cells that are empty, constant, new, late, and wild since the fit."""
    rng = np.random.default_rng(0)
    X = 9 + 3 * np.sin(np.arange(130) * np.pi / 3)[:, None, None] + rng.normal(size=(130, 4, 5))
    X[:, 0, 0], X[:, 0, 1], X[:-3, 1, 0], X[-4:, 1, 1] = np.nan, 2, np.nan, np.nan
    X[-6:, 2, 2] += 500
    with pytest.warns(md.exceptions.MatdecorrWarning):
        return md.Forecaster(season=6).fit(X[:120]).update(X[120:])


@pytest.fixture(scope="module")
def members():
    return awkward()._state.members


def test_forecasts_are_clipped_around_the_cells_own_which_stands_in_for_a_gap(members):
    stream, rng = members.streams[0], np.random.default_rng(1)
    screen, (cells, other) = stream.screen, rng.standard_cauchy((2, len(STEPS), 20))
    other[:, 9] = np.nan
    found = leashed({CELLS: cells, "other": other}, stream, STEPS, members.seasons)
    elapsed, expected = STEPS[:, None] + screen["age"], screen.expected(STEPS, members.seasons)
    maturity = ((screen["count"] - 2) / 6).clip(0, 1)
    assert 0 < maturity[5] < 1
    reach = np.where(screen.is_unknown, 0, 2 * screen["envelope"] * elapsed) * maturity
    own = cells.clip(expected - reach, expected + reach)
    reach = np.where(screen.is_detached, 0, 4 * np.maximum(screen["slow"], screen["fast"]))
    reach = reach * np.sqrt(elapsed) * maturity
    for name, forecast in ((CELLS, cells), ("other", other)):
        assert_close(found[name], own + np.nan_to_num(forecast - own).clip(-reach, reach))


@pytest.mark.parametrize(("dtype", "tolerance"), PRECISIONS)
@pytest.mark.parametrize("longest", [2, 6, 24])
def test_scales_are_log_linear_in_the_clipped_terms(members, longest, dtype, tolerance):
    screen, seasons, rng = members.streams[0].screen, members.seasons, np.random.default_rng(2)
    assert screen["age"][6] == 4
    assert screen.is_detached[12]
    forecast, disagreement = rng.random((2, len(STEPS), 20))
    floor = np.where(np.arange(20) % 3, -2.0, -np.inf)
    known = Conditions.at(screen, seasons, STEPS, forecast, disagreement, floor, None, dtype)
    ranges, slopes = np.sort(rng.normal(size=(3, 14)), axis=0), rng.normal(size=15) / 4
    model = ScaleModel(slopes, ranges, rng.normal(size=20), longest)

    def log_scale(step, cell, ahead):
        recent = np.array([*known.recent[:, cell], known.unrest], float)
        specific = [x[step, cell] for x in known.specific]
        terms = np.r_[np.log(ahead), ahead**-0.5, recent, recent * ahead**-0.5, specific]
        centred = np.nan_to_num(terms.clip(ranges[0] - 1, ranges[2] + 1) - ranges[1])
        return slopes[0] + slopes[1:] @ centred + model.effects[cell]

    expected = np.empty(forecast.shape)
    for step, cell in np.ndindex(expected.shape):
        ahead = STEPS[step] + screen["age"][cell]
        growth = log_scale(step, cell, longest) - log_scale(step, cell, longest / 3)
        power = np.clip(growth / np.log(3), 0, 1) if longest > 2 else 0.5
        further = max(ahead - longest, 0)
        spread = ((1 + further / longest) * (1 + further / screen.length)) ** power
        expected[step, cell] = np.exp(log_scale(step, cell, min(ahead, longest))) * spread
    found = model.scales(known, slice(None))
    np.testing.assert_allclose(found, expected * screen.volatility, tolerance)


@pytest.mark.parametrize(("dtype", "tolerance"), PRECISIONS)
def test_means_and_quantiles_are_interpolated_between_the_classes(dtype, tolerance):
    rng = np.random.default_rng(3)
    table, means = np.sort(rng.normal(size=(6, 21))), rng.normal(size=6)
    scales, heights = np.exp(rng.normal(size=(2, 5, 200)) * [[[1]], [[3]]])
    scales[:, 0], heights[:, 1:5] = 0, [0, np.inf, 1e-200, 1e200]
    model = ErrorModel(ScaleModel(np.empty(0), np.empty(0), np.empty(0), 3), table, means)
    errors = model.distribution(scales, heights, dtype)

    def expected(by_class, scales):
        logs = np.log((heights + 1e-300) / (scales + 1e-20))
        return scales * np.interp(logs, np.log([0.35, 0.7, 1.4, 3, 8, 25]), by_class)

    assert_close(errors.mean, expected(means, scales[[0, 1, 2, 2, 2]]), tolerance)
    assert_close(errors.quantile(ndtr(1.0)), expected(table[:, 14], scales), tolerance)
    close = [errors.quantile(x) for x in 0.7 + 1e-8 * np.arange(50)]
    assert (np.diff(close, axis=0) >= 0).all()


def test_the_blocks_of_cells_do_not_change_a_forecast(monkeypatch):
    whole, cut = awkward(), awkward()
    expected = whole.predict(30), *whole.predict_interval(30)
    monkeypatch.setattr(prediction, "_BLOCK", 100)
    assert_close((cut.predict(30), *cut.predict_interval(30)), expected, 1e-13)


def test_changing_a_forecast_does_not_change_the_next():
    X = np.exp(np.random.default_rng(4).normal(size=(60, 2, 3)))
    model = md.Forecaster(transform="log").fit(X)
    expected = model.predict(3).copy()
    model.predict(3)[:] = model.predict_quantiles(3, [0.5])[0][:] = 0
    assert np.array_equal(model.predict(3), expected)
