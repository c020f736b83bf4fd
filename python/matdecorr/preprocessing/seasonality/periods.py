"""Which seasons a series has, and their phase at any time step."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from matdecorr.autoregression.cells import sample_cells
from matdecorr.preprocessing.seasonality.clock import LocalClock
from matdecorr.preprocessing.seasonality.periodicity import find_periods
from matdecorr.runtime.jobs import Array, extremes, gather
from matdecorr.series import restarts
from matdecorr.series.calendars import DAY
from matdecorr.series.timeline import Timeline

# Periods are sought in about this many values, but in no fewer cells than the second number.
_SAMPLED_VALUES, _FEWEST_CELLS = 2**16, 32
# Smoothers keep numbers for every phase of every cell. A period longer than a year of days is
# sought only while phases times cells stay below the second number.
_ALWAYS_SOUGHT, _MOST_PHASES = 366, 2**20
# A season is sharp if each phase's own index can be trusted: it is short, or has so many cycles.
_SHORT, _MANY_CYCLES = 31, 4
_SHORTEST = 6  # time steps, in which a season of 2 could show
_MANYFOLD = 10
_YEAR = 365.25
# Counted from this moment, every year of 365.25 days begins on 1 March and ends with any leap day.
_YEAR_START = pd.Timestamp("2000-02-29 06:00")


@dataclass(frozen=True)
class Seasons:
    """Periods in steps, shortest first. A cycle begins where position plus anchor is a multiple."""

    periods: tuple[float, ...]
    anchors: tuple[float, ...]
    sharp: tuple[bool, ...]
    clock: LocalClock | None

    @classmethod
    def given(cls, periods: tuple[float, ...], length: int) -> "Seasons":
        periods = tuple(sorted(set(periods)))
        sharp = tuple(bool(x <= _SHORT or _MANY_CYCLES * x <= length) for x in periods)
        return cls(periods, (0.0,) * len(periods), sharp, None)

    @classmethod
    def find(cls, values: Array, timeline: Timeline) -> "Seasons":
        """Of (T, p, q) values that end the timeline: from its calendar, and from the values."""
        length, clock = len(values), LocalClock.of(timeline, len(values))
        varies = np.less(*extremes(values))
        if length < _SHORTEST or not varies.any():
            return cls.given((), length)
        sample = gather(sample_cells(values, max(_FEWEST_CELLS, _SAMPLED_VALUES // length), varies))
        sample = sample.astype(np.float64)
        # A cell that grows manyfold would show little besides its last cycles.
        low, high = np.fmin.reduce(sample), np.fmax.reduce(sample)
        np.log(sample, out=sample, where=(low > 0) & (high / _MANYFOLD > low))
        if clock is not None:
            positions = clock.positions(np.arange(length))
            positions -= positions.min()
            by_clock = np.full((positions.max() + 1, sample.shape[1]), np.nan)
            by_clock[positions] = sample
            sample = by_clock
        longest = max(_ALWAYS_SOUGHT, _MOST_PHASES // varies.size)
        periods = find_periods(sample, calendar_periods(timeline), longest)
        anchors = tuple(_anchor(period, timeline, length) for period in periods)
        return cls(periods, anchors, cls.given(periods, length).sharp, clock if periods else None)

    @property
    def cycles(self) -> list[tuple[int, bool]]:
        return [(int(x), sharp) for x, sharp in zip(self.periods, self.sharp, strict=True)]

    @property
    def main(self) -> int | None:
        """Which is the longest sharp season whose phases also hold those of the shortest."""
        whole = [x % self.periods[0] == 0 for x in self.periods]
        return max((k for k, sharp in enumerate(self.sharp) if sharp and whole[k]), default=None)

    @property
    def main_period(self) -> int:
        return 1 if self.main is None else int(self.periods[self.main])

    def phases(self, start: int, stop: int) -> np.ndarray:
        """(seasons, stop - start). The fraction of a period is added to its last phase."""
        times = np.arange(start, stop)
        positions = times if self.clock is None else self.clock.positions(times)
        periods, anchors = np.reshape([self.periods, self.anchors], (2, -1, 1))
        return np.minimum((positions + anchors) % periods, periods // 1 - 1).astype(np.int64)

    def main_phases(self, start: int, stop: int) -> np.ndarray:
        if self.main is None:
            return np.zeros(stop - start, np.int64)
        return self.phases(start, stop)[self.main]


def calendar_periods(timeline: Timeline) -> dict[float, str]:
    """The hour, day, week, month and year in steps, by name, where they last 2 steps or more."""
    calendar = timeline.calendar
    if calendar.unit == "number":
        return {}
    if calendar.unit == "month":
        periods = {"year": 12 / calendar.step}
    elif calendar.unit == restarts.OF_MONTH:
        periods = {"month": len(calendar.day), "year": 12 * len(calendar.day)}
    elif calendar.unit == restarts.OF_YEAR:
        periods = {"year": len(calendar.day)}
    elif calendar.unit == "weekday":
        periods = {"week": calendar.week_days, "year": calendar.year_days * calendar.week_days / 7}
    else:
        days = calendar.step / DAY
        if calendar.unit == "period":
            # Any 48 months, quarters or years hold their share of leap days.
            start = timeline.end[0].start_time
            days = ((timeline.end[0] + 48).start_time - start) / pd.Timedelta(days=48)
            days *= calendar.step / timeline.end.freq.n
        lengths = {"hour": 1 / 24, "day": 1, "week": 7, "year": calendar.year_days}
        periods = {name: length / days for name, length in lengths.items()}
    rounded = {round(period, 2): name for name, period in periods.items() if period > 1.999}
    return {int(x) if x % 1 == 0 else float(x): name for x, name in rounded.items()}


def _anchor(period: float, timeline: Timeline, length: int) -> float:
    """A year of days is aligned with the calendar, so that a date always has the same phase."""
    end = timeline.end[0]
    end = end.start_time if isinstance(end, pd.Period) else end
    if period != _YEAR or not isinstance(end, pd.Timestamp):
        return 0.0
    days = (end.tz_localize(None).normalize() - _YEAR_START) / pd.Timedelta(days=1)
    return float((days - (length - 1)) % _YEAR)
