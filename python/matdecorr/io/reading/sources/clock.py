"""Spell the times of a sheet as they were meant. A sheet holds them as floats that count days."""

import re
from datetime import date, datetime, time, timedelta
from typing import Any

import numpy as np

_DAY = timedelta(days=1)
# The number 1 is the time 24:00, which each date system and library takes for one of these days.
_DAY_ONE = {
    kind(*day) for kind in (date, datetime) for day in ((1899, 12, 31), (1900, 1, 1), (1904, 1, 2))
}
_DURATION = re.compile(r"(-)?P(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?)?")
# A day number is only exact to a microsecond or so, but may be written with many more digits.
_GRAIN = timedelta(microseconds=10)
# These are in microseconds. The first unit that fits the times is taken.
_UNITS = (1_000_000, 100_000, 10_000)
_MILLISECOND = 1000
# Adding to a day number of this century rounds it by up to half of 2**-37 days.
_DRIFT_PER_LINE = 0.32
# A sheet may be cut from a longer one, which has drifted further than its own lines explain.
_DRIFT_PER_STEP = 1e-4
# The other cells may be notes, such as the time of the export.
_MOST_TIMES = 0.9


def iso_time(text: str) -> Any:
    """Read a date, a time or a duration in ISO 8601. What is none of these stays text."""
    try:
        if match := _DURATION.fullmatch(text):
            days, hours, minutes, seconds = (float(x or 0) for x in match.groups()[1:])
            span = _rounded(timedelta(days, seconds, minutes=minutes, hours=hours))
            return -span if match[1] else span
        if ":" not in text:
            return date.fromisoformat(text)
        if text.find(":") < len("T00:"):
            return time_of_day(_rounded(_since_min(f"{date.min}T{text.lstrip('T')}")))
        return datetime.min + _rounded(_since_min(text))
    except (ValueError, OverflowError, TypeError):  # The last is for a time with an offset.
        return text


def time_of_day(span: timedelta) -> time | timedelta:
    return (datetime.min + span).time() if timedelta(0) <= span < _DAY else span


def mended_times(cells: list[Any]) -> list[str]:
    """Spell the dates, times and durations that stand in one column, or in one header."""
    if any(isinstance(cell, time) for cell in cells):
        cells = [_DAY if cell in _DAY_ONE else cell for cell in cells]
    if any(isinstance(cell, datetime) and cell.microsecond for cell in cells):
        stamps = iter(_without_drift([cell for cell in cells if isinstance(cell, datetime)]))
        cells = [next(stamps) if isinstance(cell, datetime) else cell for cell in cells]
    return list(map(_spelled, cells))


def _without_drift(stamps: list[datetime]) -> list[datetime]:
    """Round times that were filled down by adding, as with =A2+1/24, whose errors add up."""
    exact: np.ndarray = np.array(stamps, dtype="M8[us]").astype(np.int64)
    for unit in _UNITS:
        rounded = (exact + unit // 2) // unit * unit
        steps = np.diff(np.unique(rounded))
        if not len(steps):
            continue
        drift = _MILLISECOND + _DRIFT_PER_LINE * len(exact) + _DRIFT_PER_STEP * np.median(steps)
        is_near = abs(exact - rounded) <= min(drift, unit / 3)
        if is_near.mean() >= _MOST_TIMES:
            # An offset that never changes is meant, as in 23:59:59.999 for the end of each day.
            if len(np.unique((exact - rounded)[is_near])) == 1:
                break
            return np.where(is_near, rounded, exact).astype("M8[us]").tolist()
    return stamps


def _since_min(text: str) -> timedelta:
    return datetime.fromisoformat(text) - datetime.min


def _rounded(span: timedelta) -> timedelta:
    return (span + _GRAIN / 2) // _GRAIN * _GRAIN


def _spelled(cell: Any) -> str:
    if isinstance(cell, timedelta) and cell >= _DAY:
        hours, rest = divmod(cell, timedelta(hours=1))
        return f"{hours}{str(rest).removeprefix('0')}"
    return str(cell)
