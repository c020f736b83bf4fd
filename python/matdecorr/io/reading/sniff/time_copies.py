"""Recognize the columns that say the time again, once it is known, and so hold no series."""

import numpy as np
import pandas as pd

from matdecorr.io.reading.cells.column import Column
from matdecorr.io.reading.cells.names import part_of
from matdecorr.io.reading.cells.stamps import YEARS
from matdecorr.io.reading.sniff.evidence import holds_part


def repeats_time(name: str, column: Column, moments: np.ndarray, times: pd.Index) -> bool:
    """Tell whether a column only repeats the time, or the part of it that it is named after."""
    part = part_of(name)
    if not part:
        return _spells_time(column, moments, times)
    if not column.follows(moments):
        return False
    if column.numbers is None:
        return bool(column.sample(1)) and not any(map(str.isdigit, column.text(0)))
    values = np.empty(len(times))
    values[moments] = column.numbers
    if not (np.isfinite(values).all() and (values == np.floor(values)).all()):
        return False
    if name.lower() == part and len(values) > 2 and np.isin(np.diff(values), (0, 1)).all():
        return True
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    if not isinstance(times, pd.DatetimeIndex):
        return name.lower() == part and holds_part(column, part) and _cycles(values)
    if name.lower() == "hour" and holds_part(column, part):
        return True
    for field, cycle in _fields(times, part):
        offsets = (values - field) % cycle
        # Numbering may start from 0 or 1, in another time zone, or with the financial year.
        is_shifted = len(set(field)) > 2 and values.max() <= cycle and np.ptp(offsets) == 0
        slack = 1 if part in ("year", "week", "hour") else 0
        if is_shifted or (np.minimum(offsets, cycle - offsets) <= slack).all():
            return True
    return False


def _spells_time(column: Column, moments: np.ndarray, times: pd.Index) -> bool:
    """Tell whether numbers are the times again: decimal years, Unix times or dates as digits."""
    numbers = column.numbers
    if numbers is None or len(times) < 3 or not numbers[0] >= YEARS[0]:
        return False
    values = np.empty(len(times))
    values[moments] = numbers
    if not ((np.diff(values) > 0).all() and column.follows(moments)):
        return False
    if not isinstance(times, pd.DatetimeIndex):
        offsets = values - times.to_numpy() if times.dtype.kind in "if" else values
        return bool(np.ptp(offsets) == 0 and 0 <= offsets[0] < np.diff(values).min())
    seconds = (times.tz_localize(None) - pd.Timestamp(0).as_unit("s")).total_seconds().to_numpy()
    digits = (times.year * 10_000 + times.month * 100 + times.day).to_numpy()
    # They may mark the middle of the step, or be in another time zone.
    slack = np.diff(seconds).min() + 2 * 86_400
    return any(np.array_equal(values, x) for x in (digits, digits // 100)) or any(
        np.abs(x - seconds).max() < slack and np.ptp(x - seconds) < np.ptp(seconds) / 10
        for x in (values, values / 1000, (values - 1970) * 365.2425 * 86_400)
    )


def _cycles(values: np.ndarray) -> bool:
    """Tell whether numbers only count up and start again, as months do."""
    steps = np.diff(values)
    restarts = (values[1:] == values.min()) & (np.ptp(values) > 1)
    return bool((np.isin(steps, (0, 1)) | restarts).all())


def _fields(times: pd.DatetimeIndex, part: str) -> list[tuple[np.ndarray, int]]:
    """What a column named after `part` may hold, each with the length of its cycle."""
    cycles = {
        "year": {"year": 100},
        "quarter": {"quarter": 4},
        "month": {"month": 12},
        "day": {"day": 31, "day_of_year": 366, "day_of_week": 7},
        "hour": {"hour": 24},
        "minute": {"minute": 60},
        "second": {"second": 60},
    }
    if part == "half":
        return [((times.month.to_numpy() + 5) // 6, 2), (1 + (times.day.to_numpy() > 15), 2)]
    if part == "week":
        return [(times.isocalendar().week.to_numpy(int), 52)]
    return [(getattr(times, field).to_numpy(), cycle) for field, cycle in cycles[part].items()]
