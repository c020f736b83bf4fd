"""Dates on the calendars of climate models (CF), whose years may have 360 or always 365 days.

They are `cftime` objects in an `xarray.CFTimeIndex`. That package is only imported once such dates
exist, so it is installed.
"""

from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

_YEAR_DAYS = {"360_day": 360.0, "noleap": 365.0, "all_leap": 366.0}
# These agree with the calendar of pandas since 1582, so on every date that nanoseconds reach.
GREGORIAN = ("standard", "proleptic_gregorian")
_FIELDS = ("year", "month", "day", "hour", "minute", "second", "microsecond")


def is_cf_date(value: object) -> bool:
    return type(value).__module__.startswith("cftime")


def is_cf(times: pd.Index | None) -> bool:
    if times is None or times.dtype != object or not len(times):
        return False
    return isinstance(times, xr.CFTimeIndex) or all(map(is_cf_date, times))


def cf_index(dates: Any, name: Any = None) -> pd.Index:
    return xr.CFTimeIndex(list(dates), name=name)


def year_days(date: Any) -> float:
    return _YEAR_DAYS.get(date.calendar, 365.25)


def microseconds(times: pd.Index) -> np.ndarray:
    """The time that has passed since the first of the `times`."""
    first, tick = times[0], timedelta(microseconds=1)
    return np.array([(time - first) // tick for time in times], dtype=np.int64)


def month_numbers(times: Any) -> np.ndarray:
    return np.array([12 * time.year + time.month - 1 for time in times], dtype=np.int64)


def months_later(origin: Any, months: int, day: int | str | None) -> Any:
    """The date so many months after `origin`, on a `day` as `Calendar` describes it."""
    year, month = divmod(12 * origin.year + origin.month - 1 + months, 12)
    first = origin.replace(year=year, month=month + 1, day=1)
    if isinstance(day, int):
        return first.replace(day=min(day, first.daysinmonth))
    if day == "middle day":
        return first.replace(day=first.daysinmonth // 2 + 1)
    midnight = first.replace(hour=0, minute=0, second=0, microsecond=0)
    return midnight + timedelta(days=first.daysinmonth / 2)


def fractional_years(times: pd.Index) -> np.ndarray:
    """The dates as numbers, for an axis on which 30 February must have a place."""
    days = [time.dayofyr - 1 + (time.hour + time.minute / 60) / 24 for time in times]
    lengths = [time.replace(month=12, day=30).dayofyr + (year_days(time) > 360) for time in times]
    return np.array([time.year for time in times]) + np.divide(days, lengths)


def to_fields(times: pd.Index) -> tuple[np.ndarray, str, bool]:
    """The dates as lines of whole numbers, their calendar, and whether it has a year 0."""
    fields = [[getattr(time, field) for field in _FIELDS] for time in times]
    return np.array(fields, dtype=np.int64), times[0].calendar, times[0].has_year_zero


def from_timestamps(times: pd.Index, like: Any) -> pd.Index:
    """Dates of pandas as dates of the same kind as `like`, whose calendar is Gregorian."""
    return cf_index(like.replace(**{x: getattr(time, x) for x in _FIELDS}) for time in times)


def to_timestamps(times: pd.Index) -> pd.Index:
    """Undo `from_timestamps`, in microseconds, which reach beyond 2262."""
    return pd.DatetimeIndex(np.array([time.isoformat() for time in times], "M8[us]"))


def from_fields(fields: np.ndarray, calendar: str, has_year_zero: bool) -> pd.Index:
    """Undo `to_fields`."""
    try:
        import cftime
    except ImportError as error:
        raise ImportError(
            'Dates on a CF calendar need an extra: run pip install ".[io]" in the matdecorr '
            "checkout."
        ) from error
    # Decoding gives the calendar's own subclass, which xarray tells its calendars by.
    kind: Any = type(cftime.num2date(0, "days since 2000-01-01", calendar))
    return cf_index(kind(*line, has_year_zero=has_year_zero) for line in fields.tolist())
