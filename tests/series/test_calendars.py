import json
from dataclasses import asdict
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from matdecorr.series.calendars import Calendar, infer_calendar, regular_times

N = 60
MONTHS = pd.date_range("2019-01-01", periods=N + 1, freq="MS")
MIDDLES = MONTHS[:-1] + (MONTHS[1:] - MONTHS[:-1]) / 2
FREQUENCIES = ["250ms", "15min", "h", "D", "B", "W", "2W-WED", "MS", "ME", "BME", "BMS", "QS", "QE"]
GRIDS = {
    **{freq: pd.date_range("2019-01-01", periods=N, freq=freq) for freq in FREQUENCIES},
    "year starts": pd.date_range("1960", periods=N, freq="YS"),
    "year ends": pd.date_range("1960", periods=N, freq="YE-JUN"),
    "spring hours": pd.date_range("2021-03-26", periods=N, freq="h", tz="Europe/Berlin"),
    "autumn hours": pd.date_range("2021-10-30", periods=N, freq="h", tz="Europe/Berlin"),
    "local days": pd.date_range("2021-02-01", periods=N, tz="Europe/Berlin"),
    "UTC days": pd.date_range("2021-03-01", periods=N, tz="UTC").tz_convert("Europe/Berlin"),
    "local shifts": pd.date_range("2021-03-25", periods=N, freq="6h").tz_localize("Europe/Berlin"),
    "the 15th at noon": MONTHS[:-1] + pd.Timedelta(days=14, hours=12),
    "the 30th": pd.DatetimeIndex([m + pd.DateOffset(day=30) for m in MONTHS[:-1]]),
    "midpoints": MIDDLES,
    "middle days": MIDDLES.normalize(),
    "monthly periods": pd.period_range("2019-01", periods=N, freq="M"),
    "fiscal quarters": pd.period_range("2019Q1", periods=N, freq="Q-MAR"),
    "integers": pd.RangeIndex(N),
    "fives": pd.Index(np.arange(N) * 5 - 20),
    "quarters as floats": pd.Index(2000 + np.arange(N) / 4),
}


@pytest.mark.parametrize("name", GRIDS)
def test_continues_after_a_round_trip_through_json(name):
    times = GRIDS[name]
    saved = json.dumps(asdict(infer_calendar(times[:45])))
    assert list(Calendar(**json.loads(saved)).after(times[44], N - 45)) == list(times[45:])


@settings(max_examples=150, deadline=None)
@given(st.sampled_from(sorted(GRIDS)), st.sets(st.integers(1, N - 2), max_size=15))
def test_holes_are_filled(name, holes):
    times = GRIDS[name]
    assert list(regular_times(times.delete(sorted(holes)))) == list(times)


def test_one_working_week_does_not_imply_business_days():
    week = pd.date_range("2024-01-01", periods=5)
    assert infer_calendar(week).after(week[-1], 1)[0] == pd.Timestamp("2024-01-06")


def test_rounded_fractional_years_keep_their_values():
    times = pd.Index(np.round(2000 + np.arange(40) / 12, 3), name="year").delete(7)
    grid = regular_times(times)
    assert (len(grid), grid.name) == (40, "year")
    assert times.isin(grid).all()


def test_a_single_time_is_a_grid_but_has_no_step():
    times = pd.DatetimeIndex(["2024-01-31"])
    assert regular_times(times).equals(times)
    with pytest.raises(ValueError, match="at least two"):
        infer_calendar(times)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (pd.Index([0, 2, 5, 12]), "irregular"),
        (pd.Index([0.0, 1.0, 2.4, 3.7]), "irregular"),
        (GRIDS["D"].insert(1, pd.Timestamp("2019-01-01 12:00")), "closest are 2019-01-01"),
        (GRIDS["D"].append(pd.DatetimeIndex(["2091-03-02"])), "and 2091-03-02"),
        (pd.Index([2, 1, 3]), "must increase"),
        (pd.Index([1, 1, 2]), "must increase"),
        (pd.Index([1, np.nan]), "missing"),
        (pd.Index(["a", "b"]), "dates, periods or numbers"),
    ],
)
def test_refuses(times, message):
    with pytest.raises(ValueError, match=message):
        infer_calendar(times)


@pytest.mark.parametrize("week", ["1111110", "1111001", "0111111", "1010100", "0000011", "1111000"])
def test_any_working_week(week):
    step = pd.offsets.CustomBusinessDay(weekmask=week)
    days = pd.DatetimeIndex(pd.date_range("2022-01-03", periods=N, freq=step).to_numpy())
    calendar = infer_calendar(days[:45].delete([7, 20]))
    assert list(calendar.after(days[44], N - 45)) == list(days[45:])
    assert calendar.week_days == week.count("1")


def test_gaps_that_happen_to_share_a_weekday_are_no_day_off():
    days = pd.date_range("2024-01-01", periods=18)
    assert list(regular_times(days.delete([2, 9, 12]))) == list(days)
    weekdays = pd.bdate_range("2024-01-01", periods=12)
    assert list(regular_times(weekdays.delete([2, 7]))) == list(weekdays)


@pytest.mark.parametrize("name", ["noleap", "360_day", "all_leap", "julian"])
@pytest.mark.parametrize("freq", ["6h", "D", "5D", "MS", "ME", "QS-DEC", "YS", "middle"])
def test_cf_calendars(name, freq):
    times = xr.date_range(
        "0004-01-01", periods=N + 1, freq=freq.replace("middle", "MS"), calendar=name
    )
    if freq == "middle":
        times = xr.CFTimeIndex([a + (b - a) / 2 for a, b in pairwise(times)])
    calendar = infer_calendar(times[:45])
    assert list(calendar.after(times[44], len(times) - 45)) == list(times[45:])
    assert list(regular_times(times.delete([3, 30, 31]))) == list(times)
    assert calendar.year_days == {"noleap": 365, "360_day": 360, "all_leap": 366}.get(name, 365.25)


def test_extreme_steps_do_not_overflow():
    times = pd.DatetimeIndex(np.array(["0001-01-01", "2024-01-02"], "M8[s]"))
    assert regular_times(times).equals(times)
    with pytest.raises(ValueError, match="irregular"):
        infer_calendar(pd.Index([0, 1e-310, 1e300]))
