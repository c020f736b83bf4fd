"""The days that each time step holds, from which the calendar's regressors are counted."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from matdecorr.runtime import option
from matdecorr.series import restarts
from matdecorr.series.calendars import DAY
from matdecorr.series.timeline import Timeline

ONE_DAY = np.timedelta64(1, "D")


class Term(NamedTuple):
    """What a column of a regression on known events stands for."""

    name: str
    family: str  # terms of one family are expected to matter alike
    parent: str | None = None  # the term from which this one's coefficient is a difference


def is_dated(timeline: Timeline) -> bool:
    """Whether its times are dates of the usual calendar."""
    return isinstance(timeline.end, pd.DatetimeIndex | pd.PeriodIndex)


def days_of(
    timeline: Timeline, steps: np.ndarray, dated_by_end: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Each time step's first day, and the day after its last. An hour has the day it lies in."""
    first, stop = (x.to_numpy().astype("M8[D]") for x in spans(timeline, steps - dated_by_end))
    first, stop = first + dated_by_end * ONE_DAY, stop + dated_by_end * ONE_DAY
    return first, np.maximum(stop, first + ONE_DAY)


def count_in(days: np.ndarray, first: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """How many of these sorted days each time step holds."""
    return np.searchsorted(days, stop) - np.searchsorted(days, first)


def years_of(days: np.ndarray) -> np.ndarray:
    return days.astype("M8[Y]").astype(int) + 1970


def may_be_dated_by_end(timeline: Timeline) -> list[bool]:
    """What the dates may mean, the more usual first.

    A week may be dated by its first day or its last, as pandas does with Sundays. Parts of a month
    are dated by their last days if one of them is the month's end.
    """
    calendar = timeline.calendar
    if calendar.unit == restarts.OF_MONTH:
        return [calendar.day[-1] >= 30]
    if calendar.unit not in ("elapsed", "clock") or calendar.step < 2 * DAY:
        return [False]
    starts, _ = spans(timeline, np.arange(2))
    return [True, False] if (starts.day_name() == "Sunday").all() else [False, True]


def spans(timeline: Timeline, steps: np.ndarray) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
    """When each time step starts and stops, on the local clock.

    A date stands for the step that starts with it, except that any date in a month stands for the
    month, and the last day of a month for the quarter or year that it ends.
    """
    calendar = timeline.calendar
    if not is_dated(timeline):
        raise ValueError(
            f"{option('holidays')} needs a series with dates of the usual calendar, at regular "
            f"steps. Give it dates, or mark the holidays in {option('exog')}."
        )
    starts, stops = timeline.at(steps), timeline.at(steps + 1)
    if calendar.unit == "period":
        return starts.start_time, stops.start_time
    starts, stops = starts.tz_localize(None), stops.tz_localize(None)
    if calendar.unit == "month":
        back = int(calendar.step) - 1 if calendar.day in (31, "last weekday") else 0
        months = (x.to_numpy().astype("M8[M]") - np.timedelta64(back, "M") for x in (starts, stops))
        starts, stops = (pd.DatetimeIndex(x.astype("M8[s]")) for x in months)
    if calendar.unit == "weekday":
        return starts, starts + np.timedelta64(1, "D")
    return starts, stops
