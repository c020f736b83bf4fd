"""Forecasts keep their dates: on steps that restart, past 2262, and from Arrow's types."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import matdecorr as md
from matdecorr.preprocessing.seasonality.periods import calendar_periods
from matdecorr.series.calendars import infer_calendar, regular_times
from matdecorr.series.days import days_of, may_be_dated_by_end
from matdecorr.series.timeline import timeline_of

DAYS = pd.date_range("2018-01-01", "2024-12-31")
RESTARTING = {
    "1st and 15th": (DAYS[DAYS.day.isin([1, 15])], 24),
    "1st and 16th at noon": (DAYS[DAYS.day.isin([1, 16])] + pd.Timedelta(hours=12), 24),
    "15th and last": (DAYS[(DAYS.day == 15) | DAYS.is_month_end].tz_localize("Europe/Rome"), 24),
    "dekads": (DAYS[DAYS.day.isin([1, 11, 21])], 36),
    "ends of dekads": (DAYS[DAYS.day.isin([10, 20]) | DAYS.is_month_end], 36),
    "8 days": (DAYS[DAYS.day_of_year % 8 == 1], 46),
    "16 days from the 9th": (DAYS[DAYS.day_of_year % 16 == 9], 23),
    "52 weeks": (DAYS[(DAYS.day_of_year % 7 == 1) & (DAYS.day_of_year < 365)], 52),
}


def series(times):
    return pd.Series(np.random.default_rng(0).normal(size=len(times)), times)


def reloaded(model, folder):
    md.save(model, folder / "model")
    return md.load(folder / "model")


@pytest.mark.parametrize("name", RESTARTING)
def test_steps_that_restart(name):
    times, year = RESTARTING[name]
    timeline = timeline_of(times[3:70], 67)
    assert list(timeline.at(np.arange(len(times)) - 69)) == list(times)
    assert list(regular_times(times.delete([1, 24, 25, 46]))) == list(times)
    assert calendar_periods(timeline)[year] == "year"


@pytest.mark.parametrize("calendar", ["noleap", "360_day"])
def test_steps_that_restart_on_cf_calendars(calendar):
    days = xr.date_range("2001-01-01", "2003-12-30", calendar=calendar)
    for times in (days[np.isin(days.day, [1, 15])], days[[x.dayofyr % 16 == 1 for x in days]]):
        assert list(infer_calendar(times[:40]).after(times[39], 25)) == list(times[40:65])


@pytest.mark.parametrize("days", [[1, 5], [1, 15, 20]])
def test_uneven_days_of_the_month_are_no_step(days):
    with pytest.raises(ValueError, match="irregular"):
        infer_calendar(DAYS[DAYS.day.isin(days)])


@pytest.mark.parametrize("name", ["1st and 16th at noon", "15th and last"])
def test_the_days_of_a_half_month(name):
    timeline = timeline_of(RESTARTING[name][0], 168)
    first, stop = days_of(timeline, np.array([0]), *may_be_dated_by_end(timeline))
    assert (str(first[0]), str(stop[0])) == ("2024-12-16", "2025-01-01")


def test_half_months_are_forecast_with_their_season_after_saving(tmp_path):
    times = RESTARTING["1st and 15th"][0]
    season = np.tile(np.random.default_rng(1).uniform(20, 60, 24), 7)
    known = series(times) / 10 + season
    model = reloaded(md.Forecaster().fit(known[:141]), tmp_path).update(known[141:144])
    forecast = model.predict(24)
    assert list(forecast.index) == list(times[144:])
    np.testing.assert_allclose(forecast, season[144:], atol=1)


@pytest.mark.parametrize(
    ("start", "freq"),
    [("2240-01-01", "YS"), ("2260-08-01", "MS"), ("2262-03-20", "D"), ("2262-04-11", "h")],
)
def test_nanosecond_dates_run_past_2262(tmp_path, start, freq):
    times = pd.date_range(start, periods=40, freq=freq, unit="s")
    model = md.Forecaster("mean").fit(series(times[:18].as_unit("ns")))
    assert model.predict(1).index.dtype == "M8[ns]"
    model.update(series(times[17:20].as_unit("ns")))
    assert list(model.predict(20).index) == list(times[20:])
    model = reloaded(reloaded(model, tmp_path).update(series(times[20:30])), tmp_path)
    assert list(model.predict(10).index) == list(times[30:])
    assert list(model.residuals().index[-12:]) == list(times[18:30])


def test_regressors_reach_past_2262():
    times = pd.date_range("2240", periods=30, freq="YS", unit="s")
    exog = series(times).to_frame("x")
    model = md.Forecaster("mean").fit(3 * series(times[:20].as_unit("ns")), exog=exog)
    np.testing.assert_allclose(model.predict(10, exog=exog), 3 * exog["x"][20:], atol=0.1)


def test_gregorian_cf_dates_continue_those_of_pandas():
    usual = pd.date_range("2240", periods=20, freq="YS", unit="ns")
    later = xr.date_range("2260", periods=5, freq="YS", calendar="standard", use_cftime=True)
    model = md.Forecaster("mean").fit(series(usual)).update(series(later))
    assert model.predict(1).index.year.tolist() == [2265]


def test_nanoseconds_span_three_centuries():
    times = pd.date_range("1700-01-01", "2100-01-01", freq="100D", unit="s").as_unit("ns")
    assert regular_times(times.delete(5)).equals(times)


def test_steps_of_nanoseconds_are_exact_or_refused():
    times = pd.date_range("2262-04-11 23:47:16", periods=9, freq="1500ns") + pd.Timedelta(1)
    calendar = infer_calendar(times[:5])
    assert calendar.after(times[4], 4).equals(times[5:])
    with pytest.raises((ValueError, OverflowError)):
        calendar.shifted(times[4], np.array([10**6]))


@pytest.mark.parametrize("dtype", ["timestamp[ns]", "timestamp[s, tz=UTC]", "date32", "date64"])
def test_arrow_dates(tmp_path, dtype):
    days = DAYS[:14].tz_localize("UTC" if "tz" in dtype else None)
    known = series(pd.Index(days.date if "date" in dtype else days, f"{dtype}[pyarrow]"))
    model = reloaded(md.Forecaster("mean").fit(known[:10]), tmp_path).update(known[10:12])
    assert list(model.predict(2).index) == list(days[12:])
