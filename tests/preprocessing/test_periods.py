"""Finding seasons, from the calendar and from the values."""

import numpy as np
import pandas as pd
import pytest

import matdecorr as md
from designs import autoregression, ignore_doubts
from matdecorr.preprocessing.seasonality.periodicity import find_periods
from matdecorr.preprocessing.seasonality.periods import Seasons, calendar_periods
from matdecorr.series.timeline import timeline_of


def noise(length, cells=6, slope=0.5, seed=0):
    return autoregression(np.random.default_rng(seed), length, cells, slope)


def pattern(length, period, cells=6):
    return np.random.default_rng(period).standard_normal((period, cells))[
        np.arange(length) % period
    ]


@pytest.mark.parametrize(
    ("times", "periods"),
    [
        (pd.date_range("2020-01-01", periods=30, freq="15min"), [4, 96, 672, 35064]),
        (pd.date_range("2020-01-01", periods=30, freq="h", tz="Asia/Tokyo"), [24, 168, 8766]),
        (pd.date_range("2020-01-01", periods=30), [7, 365.25]),
        (pd.date_range("2020-01-01", periods=30, freq="B"), [5, 260.89]),
        (pd.date_range("2020-01-01", periods=30, freq="W"), [52.18]),
        (pd.date_range("2020-01-01", periods=30, freq="QS"), [4]),
        (pd.date_range("2020-01-01", periods=30, freq="YS"), []),
        (pd.period_range("2020-01", periods=30, freq="M"), [12]),
        (pd.period_range("2020-01", periods=30, freq="Q"), [4]),
        (pd.period_range("2020-01-01", periods=30, freq="D"), [7, 365.25]),
        (pd.RangeIndex(30), []),
    ],
    ids=lambda case: getattr(case, "freqstr", ""),
)
def test_the_periods_that_a_calendar_implies(times, periods):
    assert list(calendar_periods(timeline_of(times, 30))) == periods


@pytest.mark.parametrize("periods", [(2,), (5,), (11,), (24,), (50,), (5, 13), (6, 42)], ids=str)
def test_periods_are_found_without_dates_among_trends_gaps_and_a_spike(periods):
    x = noise(600) + sum(pattern(600, m) for m in periods) + np.arange(600)[:, None] / 10
    x[np.random.default_rng(0).random(x.shape) < 0.05] = np.nan
    x[70, 0] = 1e6
    assert find_periods(x, {}, 366) == periods


@pytest.mark.parametrize("kind", ["white", "negative", "walk", "common", "cycle", "heavy"])
def test_series_without_a_season_rarely_get_one(kind):
    def draw(seed):
        x = noise(240, 8, {"negative": -0.7}.get(kind, 0), seed)
        if kind == "cycle":
            for t in range(2, 240):
                x[t] += 1.3 * x[t - 1] - 0.7 * x[t - 2]
        changed = {"walk": x.cumsum(axis=0), "common": x / 5 + x[:, :1], "heavy": x**3}
        return changed.get(kind, x)

    found = [find_periods(draw(seed), {12: "year"}, 366) for seed in range(25)]
    assert sum(bool(set(periods) - {12}) for periods in found) == 0
    assert sum(12 in periods for periods in found) <= 2


def test_two_years_of_months_or_of_days_show_the_year():
    assert find_periods(noise(24, 30) + 3 * pattern(24, 12, 30), {12: "year"}, 366) == (12,)
    wave = 2 * np.sin(2 * np.pi * np.arange(730) / 365.25)[:, None]
    assert find_periods(noise(730) + wave, {7: "week", 365.25: "year"}, 366) == (365.25,)


def test_a_date_keeps_its_phase_through_leap_years():
    days = pd.date_range("2014-07-19", periods=2400)
    x = noise(2400) + 3 * np.cos(2 * np.pi * days.day_of_year.to_numpy() / 365)[:, None]
    seasons = Seasons.find(x[:1500, None], timeline_of(days[:1500], 1500))
    by_date = pd.Series(seasons.phases(0, 2400)[0]).groupby([days.month, days.day]).nunique()
    assert seasons.periods == (365.25,)
    assert (by_date == 1).all()


@ignore_doubts
@pytest.mark.parametrize("cells", [slice(None), slice(17, 18)], ids=["all", "one"])
def test_a_named_model_is_told_of_a_plain_season(cells):
    x = noise(240, 60)
    x[:, cells] += 3 * pattern(240, 9, 60)[:, cells]
    with pytest.warns(md.exceptions.NonStationarityWarning, match="season=9") as caught:
        md.Forecaster("ar").fit(x)
    assert caught[0].message.facts == {"option": "season"}
    assert md.Forecaster("ar", season=9).fit(x).periods_ == (9,)


def test_a_season_of_changing_strength_leaves_no_second_period():
    def draw(seed):
        strength = 3 * np.exp(0.6 * noise(600, 1, 0.99, seed))
        return noise(600, 20, 0.9, seed) / 4 + strength * pattern(600, 24, 1)

    assert [find_periods(draw(seed), {24: "day"}, 366) for seed in range(10)] == [(24,)] * 10


@pytest.mark.parametrize("period", [4, 7, 12, 24])
@pytest.mark.parametrize("size", [0.001, 0.03, 0.2])
def test_a_smooth_season_is_not_mistaken_for_an_autoregression(period, size):
    wave = np.sin(2 * np.pi * np.arange(150)[:, None] / period + np.arange(20))
    assert find_periods(wave + size * noise(150, 20), {}, 366) == (period,)
