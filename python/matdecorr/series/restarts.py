"""Steps that start anew each month or each year: half months, dekads, 8-day composites.

Such a calendar is the days of its period on which a step falls, such as (1, 11, 21). A day is cut
to the period's length, so 31 stands for the end of any month.
"""

from collections.abc import Iterator, Sequence
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from matdecorr.series import cf

OF_MONTH, OF_YEAR = UNITS = ("part of month", "part of year")
# Pentads are the finest parts of a month. Any finer ones are days, some of which are absent.
_MOST_PARTS = 6
# In days. The 1st and the 15th cut a month of 30 days into parts of 14 and 16.
_MOST_UNEVEN = 2
_LONGEST_STEP = 31

Candidate = tuple[str, tuple[int, ...], np.ndarray]


def candidates(times: pd.Index) -> Iterator[Candidate]:
    """Yield each unit and its days that rising dates may keep to, and their positions on those."""
    years, day = np.asarray(times.year), np.asarray(times.day)
    months = 12 * years + np.asarray(times.month)
    for last in (31, day.max()):
        own = np.where(day == np.asarray(times.days_in_month), last, day)
        days, counts = np.unique(own, return_counts=True)
        lengths = np.diff(days.clip(max=30), append=days[0] + 30)
        # Any few dates have some days of the month. Only those that recur are a rule.
        if 1 < len(days) <= _MOST_PARTS and counts.min() > 1 and np.ptp(lengths) <= _MOST_UNEVEN:
            yield _candidate(OF_MONTH, days, months, own)

    own = np.asarray(times.day_of_year if hasattr(times, "day_of_year") else times.dayofyear)
    if 1 < (step := np.gcd.reduce(own - own[0])) <= _LONGEST_STEP:
        # The last few days of a year may belong to the step before them.
        days = np.arange((own[0] - 1) % step + 1, max(own.max(), 365 - step // 2) + 1, step)
        if 2 * len(np.unique(own)) >= len(days) and days[-1] <= 365:
            yield _candidate(OF_YEAR, days, years, own)


def _candidate(unit: str, days: np.ndarray, periods: np.ndarray, own: np.ndarray) -> Candidate:
    positions = periods * len(days) + np.searchsorted(days, own)
    return unit, tuple(days.tolist()), positions - positions[0]


def shifted(unit: str, days: Sequence[int], date: np.datetime64, steps: np.ndarray) -> np.ndarray:
    """The dates so many steps from one that is on the calendar."""
    code, one_day = "M" if unit == OF_MONTH else "Y", np.timedelta64(1, "D")
    period = date.astype(f"M8[{code}]")
    part = np.searchsorted(days, (date - period) // one_day + 1)
    periods, parts = np.divmod(part + steps, len(days))
    first, following = (period + (periods + k).astype(f"m8[{code}]") for k in (0, 1))
    return np.minimum(first + np.take(days, parts) * one_day, following) - one_day


def cf_shifted(unit: str, days: Sequence[int], date: Any, steps: int) -> Any:
    """As `shifted`, for one date of a CF calendar."""
    own = date.day if unit == OF_MONTH else date.dayofyr
    periods, part = divmod(int(np.searchsorted(days, own)) + steps, len(days))
    if unit == OF_MONTH:
        return cf.months_later(date, periods, days[part])
    return date.replace(year=date.year + periods, month=1, day=1) + timedelta(days[part] - 1)
