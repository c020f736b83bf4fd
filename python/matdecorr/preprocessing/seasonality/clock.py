"""Counting time steps by the local clock, which people follow when it changes for the summer."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from matdecorr.series.calendars import Calendar
from matdecorr.series.timeline import Timeline

# Two centuries of nanoseconds. Offsets from UTC are not looked up further ahead, where dates end.
_FURTHEST = 200 * 365 * 86_400 * 10**9


@dataclass(frozen=True)
class LocalClock:
    start: pd.DatetimeIndex  # of length 1, with a zone
    step: int  # in nanoseconds

    @classmethod
    def of(cls, timeline: Timeline, length: int) -> "LocalClock | None":
        """Of the `length` time steps that end the timeline. None if they never leave the clock."""
        end, step = timeline.end, int(timeline.calendar.step)
        if timeline.calendar.unit != "elapsed" or getattr(end, "tz", None) is None:
            return None
        if end.tz.utcoffset(None) is not None:
            return None
        return cls(timeline.at(np.array([1 - length])), step)

    def positions(self, times: np.ndarray) -> np.ndarray:
        """Where time steps, which count from the start, would fall if the clock never changed."""
        steps = np.minimum(np.append(0, times), _FURTHEST // self.step)
        moments = Calendar("elapsed", self.step).shifted(self.start[0], steps)
        offsets = moments.tz_localize(None) - moments.tz_convert(None)
        shifts = np.asarray((offsets[1:] - offsets[0]) / pd.Timedelta(self.step, "ns"))
        return times + np.rint(shifts).astype(np.int64)
