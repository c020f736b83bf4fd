"""Rare peaks that come back: on a date of each month or year, or at one phase of a season."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import matdecorr as md
from designs import messages

DAYS = pd.date_range("2021-01-01", "2023-12-31")
WEEKS = pd.date_range("2021-01-01", "2025-01-20", freq="W")
WORKDAYS = pd.bdate_range("2022-01-01", "2023-05-10")


def december(dates, first, last):
    return (dates.month == 12) & (dates.day >= first) & (dates.day <= last)


def counts(dates, means, seed=0):
    values = np.random.default_rng(seed).poisson(means[:, None, None], (len(dates), 3, 3))
    return xr.DataArray(values.astype(float), {"time": dates}, ["time", "store", "product"])


@pytest.mark.parametrize(
    ("dates", "is_peak", "size", "name"),
    [
        (WEEKS, december(WEEKS, 18, 24), 150, "December"),
        (DAYS, december(DAYS, 24, 24), 50, "near 24 December\n"),
        (DAYS, december(DAYS, 20, 24), 300, "near 20 to 24 December\n"),
        (DAYS, december(DAYS, 25, 25), -100, "near 25 December\n"),
        (DAYS[:190], DAYS[:190].day == 1, 200, "near day 1 of each month\n"),
        (WORKDAYS, WORKDAYS.is_month_end, 200, "near the turn of each month\n"),
    ],
    ids=["a week", "a day", "five days", "closed", "first of a month", "last working day"],
)
def test_a_date_that_stands_out_is_forecast_and_is_no_outlier(dates, is_peak, size, name):
    means = 100 + size * is_peak
    model = md.Forecaster().fit(counts(dates, means)[:-14])
    assert is_peak[-14:].any()
    assert np.abs(model.predict(14).mean(["store", "product"]) - means[-14:]).max() < 12
    assert name in model.summary()


def test_a_peak_that_may_fall_in_either_week_is_shared_between_them():
    # In the two years seen, the weeks that hold 22 to 26 December are the same.
    dates = pd.date_range("2019-03-03", "2022-01-30", freq="W")
    is_peak = dates.isin(pd.to_datetime(["2019-12-22", "2020-12-20"]))
    forecast = md.Forecaster().fit(counts(dates, 100 + 200 * is_peak)[:-10]).predict(10)
    excess = forecast.mean(["store", "product"]).sel(time=["2021-12-19", "2021-12-26"]) - 100
    assert excess.values == pytest.approx([200 * 4 / 5, 200 / 5], abs=12)


def test_peaks_last_through_updates_saving_and_a_backtest(tmp_path):
    series = counts(WEEKS, 100 + 150 * december(WEEKS, 18, 24))
    model = md.Forecaster().fit(series[:-30]).update(series[-30:-10])
    md.save(model, tmp_path / "model")
    xr.testing.assert_identical(md.load(tmp_path / "model").predict(10), model.predict(10))
    assert np.abs(model.predict(10) - series[-10:]).max() < 60
    assert md.backtest(series, ["auto"], test_size=10).table["mse"].item() < 200


@pytest.mark.parametrize("options", [{"season": 52}, {}])
def test_a_dask_series_and_a_given_year_get_the_same_peaks(options):
    series = counts(WEEKS, 100 + 150 * december(WEEKS, 18, 24))[:-10]
    found = md.Forecaster(**options).fit(series.copy(data=da.from_array(series.values, 50)))
    xr.testing.assert_allclose(found.predict(10), md.Forecaster(**options).fit(series).predict(10))
    assert found.predict(10).max() > 220


@pytest.mark.parametrize("options", [{"season": None}, {"season": 4}, {"model": "ar"}])
def test_other_seasons_and_named_models_get_none(options):
    with messages():
        model = md.Forecaster(**options).fit(counts(WEEKS, 100 + 150 * december(WEEKS, 18, 24)))
    assert "Known events" not in model.summary()


@pytest.mark.parametrize("seed", range(4))
def test_a_smooth_year_and_a_single_event_make_no_peaks(seed):
    means = 1e4 * (2 + np.sin(2 * np.pi * WEEKS.day_of_year.to_numpy() / 365))
    means[30 + seed] *= 2
    with messages():
        assert "Known events" not in md.Forecaster().fit(counts(WEEKS, means, seed)).summary()


@pytest.mark.parametrize("length", [24, 27])
def test_two_decembers_are_a_season_and_no_outliers(length):
    dates = pd.date_range("2021-01-01", periods=length + 12, freq="MS")
    means = 100 + 300 * (dates.month == 12)
    forecast = md.Forecaster().fit(counts(dates, means)[:length]).predict(12)
    assert np.abs(forecast.mean(["store", "product"]) - means[length:]).max() < 15


def test_holidays_that_keep_their_weekday_make_no_period_that_divides_52_weeks():
    dates = pd.date_range("2015-01-01", "2020-12-31")
    is_holiday = (dates.day_of_week == 3) & (dates.month == 11) & (dates.day >= 22)
    means = 1000 - 500 * (dates.day_of_week >= 5) - 600 * (is_holiday & (dates.day <= 28))
    with messages():
        assert set(md.Forecaster().fit(counts(dates, means)).periods_) <= {7, 365.25}
