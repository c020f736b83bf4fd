"""Public holidays as regressors, for time steps of any length."""

from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from matdecorr.runtime import option
from matdecorr.series.calendars import DAY
from matdecorr.series.timeline import Timeline

# A holiday takes away the morning rush and leaves the night alone, so each part of the day, of so
# many hours, has an effect of its own.
_PART = 3
_WORKING, _WEEKEND, _BEFORE, _AFTER = "holiday", "weekend holiday", "day before", "day after"

# A kind of day, and which holiday or part of the day it is; "" stands for all of that kind.
Column = tuple[str, str]


@dataclass(frozen=True)
class Holidays:
    """Each kind of day has a regressor, and each holiday one more for how it differs from the rest.

    A holiday that the fit never saw thus has the effect of the others.
    """

    region: str
    columns: tuple[Column, ...]
    dated_by_end: bool = False  # whether a step of several days is dated by its last

    @classmethod
    def readings(cls, region: str, timeline: Timeline, length: int) -> list["Holidays"]:
        """One for each thing that the dates may mean, the more usual first.

        A week may be dated by its first day or its last, as pandas does with Sundays. Each reading
        has the columns that occur in the `length` time steps that end the timeline.
        """
        steps, calendar, ends = np.arange(1 - length, 1), timeline.calendar, [False]
        starts, _ = spans(timeline, steps)
        if calendar.unit in ("elapsed", "clock") and calendar.step >= 2 * DAY:
            ends = [True, False] if (starts.day_name() == "Sunday").all() else [False, True]
        found = []
        for dated_by_end in ends:
            counts = cls(region, (), dated_by_end)._counts(timeline, steps)
            columns = tuple(sorted(x for x in counts if counts[x].any()))
            found.append(cls(region, columns, dated_by_end))
        return found

    @property
    def families(self) -> list[str]:
        """A name for each column. Columns with the same name are expected to matter alike."""
        return [f"{kind}, each" if which else kind for kind, which in self.columns]

    def regressors(self, timeline: Timeline, steps: np.ndarray) -> np.ndarray:
        """(steps, columns): the days of each kind in the time steps so far after the last."""
        counts = self._counts(timeline, steps)
        found = np.zeros((len(steps), len(self.columns)))
        for number, column in enumerate(self.columns):
            found[:, number] = counts.get(column, 0)
        return found

    def describe(self) -> str:
        unseen = "" if self.columns else " (none fell in the series)"
        dated = ", in steps dated by their last day" if self.dated_by_end else ""
        return f"the holidays of {self.region}{dated}{unseen}"

    def _counts(self, timeline: Timeline, steps: np.ndarray) -> dict[Column, np.ndarray]:
        starts, stops = spans(timeline, steps)
        if self.dated_by_end:
            starts, stops = (x + np.timedelta64(1, "D") for x in spans(timeline, steps - 1))
        first = starts.to_numpy().astype("M8[D]")
        stop = np.maximum(stops.to_numpy().astype("M8[D]"), first + np.timedelta64(1, "D"))
        counts = {
            column: np.searchsorted(days, stop) - np.searchsorted(days, first)
            for column, days in _days(self.region, starts[0].year - 1, stops[-1].year + 1).items()
        }
        if (stops - starts).max() < pd.Timedelta(hours=23):
            for hour in range(0, 24, _PART):
                is_then = starts.hour // _PART == hour // _PART
                counts["hours", f"{hour:02}"] = counts.get((_WORKING, ""), 0) * is_then
        return counts


def check_region(region: object) -> None:
    if region is None:
        return
    if not isinstance(region, str):
        raise TypeError(
            f"{option('holidays')} must be the code of a country or a region, such as 'AU' or "
            f"'US-NY'; got {region!r}. Give dates of your own as {option('exog')}."
        )
    _calendar(region, ())


def _calendar(region: str, years: Any) -> Any:
    try:
        import holidays
    except ImportError:
        raise ImportError(
            'Holidays need an extra: run pip install ".[holidays]" in the matdecorr checkout.'
        ) from None
    country, _, part = region.upper().partition("-")
    try:
        whole = holidays.country_holidays(country)
    except NotImplementedError:
        raise ValueError(
            f"{option('holidays', region)} names no country that the holidays package knows. Give "
            "an ISO code, such as 'AU' or 'US-NY'."
        ) from None
    parts = {name.upper(): name for name in whole.subdivisions}
    if part and part not in parts:
        raise ValueError(
            f"{option('holidays', region)} names no region of {country}. Give {country!r} alone"
            + (f", or with one of {', '.join(parts.values())}." if parts else ".")
        )
    # The names are saved with a model, so they must not follow the machine's locale.
    return holidays.country_holidays(
        country, subdiv=parts.get(part), years=years, language=whole.default_language
    )


@lru_cache(maxsize=8)
def _days(region: str, first_year: int, last_year: int) -> dict[Column, np.ndarray]:
    """The sorted dates of each column."""
    calendar = _calendar(region, range(max(first_year, 2), min(last_year, 9998) + 1))
    dates = {np.datetime64(date, "D"): date for date in calendar}
    found = defaultdict(set)
    for day, date in dates.items():
        days = {_WEEKEND if date.weekday() in calendar.weekend else _WORKING: day}
        for kind, shift in ((_BEFORE, -1), (_AFTER, 1)):
            if (near := day + np.timedelta64(shift, "D")) not in dates:
                days[kind] = near
        for kind, marked in days.items():
            found[kind, ""].add(marked)
            for name in calendar.get_list(date):
                found[_WORKING if kind == _WEEKEND else kind, name].add(marked)
    return {column: np.array(sorted(days), "M8[D]") for column, days in found.items()}


def spans(timeline: Timeline, steps: np.ndarray) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
    """When each time step starts and stops, on the local clock.

    A date stands for the step that starts with it, except that any date in a month stands for the
    month, and the last day of a month for the quarter or year that it ends.
    """
    calendar = timeline.calendar
    if not isinstance(timeline.end, pd.DatetimeIndex | pd.PeriodIndex):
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
        return (starts.to_period("M") - back).start_time, (stops.to_period("M") - back).start_time
    if calendar.unit == "weekday":
        return starts, starts + np.timedelta64(1, "D")
    return starts, stops
