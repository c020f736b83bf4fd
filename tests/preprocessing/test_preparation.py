"""Transforms, seasons and differences."""

from itertools import cycle

import numpy as np
import pytest

import matdecorr as md
from designs import MODELS, assert_close, ignore_doubts, ignore_gaps, labelled, messages, mixed

pytestmark = ignore_doubts
each_model = pytest.mark.parametrize("model", MODELS)
SCALES = {"log": np.exp, "log1p": np.expm1, "sqrt": np.square}


def wave(period, length, harmonic=1):
    return np.sin(2 * np.pi * harmonic * np.arange(length) / period + 1)[:, None, None]


@pytest.mark.parametrize(("model", "transform"), list(zip(MODELS, cycle(SCALES))))
def test_a_transform_is_undone_in_forecasts_and_intervals(model, transform):
    y, undo = mixed(100) / 4 + 3, SCALES[transform]
    plain, fitted = (
        md.Forecaster(model, transform=None).fit(y),
        md.Forecaster(model, transform=transform).fit(undo(y)),
    )
    assert_close(fitted.predict(3), undo(plain.predict(3)), 1e-6)
    assert_close(fitted.predict_interval(3), undo(plain.predict_interval(3)), 1e-6)


@pytest.mark.parametrize("difference", [1, 2])
def test_the_default_combines_autoregressions_of_the_differences(difference):
    x = mixed(300) + 2
    for _ in range(difference):
        x = x.cumsum(axis=0)
    fitted = md.Forecaster(difference=difference).fit(x)
    changes = np.diff(np.concatenate([x, fitted.predict(40)]), difference, axis=0)
    assert_close(changes[-1], changes[:-40].mean(axis=0), 1e-3)
    assert len(fitted.prepared()) == 300 - difference
    assert "cells" not in fitted.weights_


@pytest.mark.parametrize("model", [model for model in MODELS if model != "auto"])
@pytest.mark.parametrize("difference", [1, 2])
def test_differences_are_summed_again(model, difference):
    x = mixed(100) + 0.2
    for _ in range(difference):
        x = x.cumsum(axis=0)
    expected = md.Forecaster(model).fit(np.diff(x, difference, axis=0)).predict(4)
    for done in reversed(range(difference)):
        expected = np.diff(x, done, axis=0)[-1] + expected.cumsum(axis=0)
    found = md.Forecaster(model, difference=difference).fit(x).predict(4)
    assert_close(found - x[-1], expected - x[-1], 1e-6)


def test_a_short_whole_season_is_the_mean_of_each_phase():
    x = mixed(100) + 5
    expected = [x[phase % 12 :: 12].mean(axis=0) for phase in range(100, 115)]
    assert_close(md.Forecaster("mean", season=12).fit(x).predict(15), expected)


@ignore_gaps
@each_model
@pytest.mark.parametrize("difference", [0, 1])
def test_several_seasons_of_any_period(model, difference):
    signal = 10 * wave(7, 420) + 8 * wave(91.3, 420) + 5 * wave(91.3, 420, 2)
    x = signal + mixed(420) / 10
    x[50:55, 0] = np.nan
    fitted = md.Forecaster(model, season=[7, 91.3], difference=difference).fit(x[:390])
    assert np.abs(fitted.update(x[390:400]).predict(20) - signal[400:]).max() < 0.8


@pytest.mark.parametrize("season", [(24, 168), (12, 6), np.array([7, 7.0]), (52.18, 4.35)], ids=str)
def test_overlapping_seasons(season):
    signal = sum(wave(period, 430) for period in season)
    fitted = md.Forecaster("ar", season=season).fit(signal[:400] + mixed(400) / 100)
    assert np.abs(fitted.predict(30) - signal[400:]).max() < 0.05


def test_a_daily_pattern_that_differs_at_weekends():
    hours = np.arange(168 * 7)
    signal = (np.sin(2 * np.pi * hours / 24) * (hours % 168 < 120))[:, None, None]
    fitted = md.Forecaster("mean", season=(24, 168)).fit(signal[:-168] + mixed(168 * 6) / 20)
    assert np.sqrt(np.mean((fitted.predict(168) - signal[-168:]) ** 2)) < 0.1


@each_model
def test_noiseless_trends_and_seasons_go_on_exactly(model):
    x = mixed(110)
    x[:, 0, 0], x[:, 1, 1] = 3 * np.arange(110), wave(5, 110)[:, 0, 0]
    forecast = md.Forecaster(model, season=5, difference=1).fit(x[:100]).predict(10)
    assert_close(forecast[:, 0, 0], x[100:, 0, 0])
    assert_close(forecast[:, 1, 1], x[100:, 1, 1])


def test_log_of_zero_names_the_cell_and_the_remedy():
    x = labelled(np.exp(mixed()))
    x[9, 1, 2] = 0
    with pytest.raises(ValueError, match=r"row 's2', column 'g2' is 0 at time 2020-01-10.*log1p"):
        md.Forecaster(transform="log").fit(x)
    fitted = md.Forecaster("ar", transform="log").fit(x[:9])
    with pytest.raises(ValueError, match="log1p"):
        fitted.update(x[9:])


@pytest.mark.parametrize("transform", SCALES)
def test_negative_values_are_refused(transform):
    with pytest.raises(ValueError, match=f'transform="{transform}" needs'):
        md.Forecaster(transform=transform).fit(mixed())


@pytest.mark.parametrize("kind", ["line", "walk"])
def test_a_trend_is_warned_of_unless_differenced(kind):
    noise = np.random.default_rng(0).standard_normal((200, 3, 4))
    x = noise.cumsum(axis=0) if kind == "walk" else noise + np.arange(200)[:, None, None] / 20
    with pytest.warns(UserWarning, match="difference"):
        md.Forecaster("ar").fit(x)
    with messages() as told:
        md.Forecaster("ar", difference=1).fit(x)
    assert not told
