"""The times of a forecaster's series: where it ends, and what comes next."""

import warnings
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from matdecorr.exceptions import IrregularTimesWarning
from matdecorr.runtime.jobs import Array, Slabs, gather
from matdecorr.series import cf
from matdecorr.series.calendars import Calendar, infer_calendar, positions_in, regular_times
from matdecorr.series.phrases import show_time

# In steps: how far rounding may have moved a time that is a fractional number.
_SLACK = 0.05


@dataclass(frozen=True)
class Timeline:
    calendar: Calendar
    end: pd.Index  # of length 1, which keeps the type of the times
    labelled: bool  # false if the times are only positions, which new data need not match

    def next(self, count: int) -> pd.Index:
        return self.calendar.after(self.end[0], count)

    def at(self, steps: np.ndarray) -> pd.Index:
        """The times so many steps after the last, or before it."""
        return self.calendar.shifted(self.end[0], steps)

    def advanced(self, count: int) -> "Timeline":
        return replace(self, end=self.next(count)[-1:]) if count else self

    def placed(self, values: Array, times: pd.Index | None, length: int) -> tuple[Array, int]:
        """New values with gaps for any times absent among them, and the position of the first.

        The timeline has had `length` time steps. Values from before those are left out.
        """
        if not self.labelled or times is None:
            return values, length
        is_counted = isinstance(times, pd.RangeIndex) and times.start == 0
        times = self._own_kind(times)
        if _same(times, self.next(len(values)), self.calendar.step):
            return values, length
        grid = self.at(np.arange(1 - length, 20 * len(times) + 200))
        following = show_time(grid[length])
        if is_counted and len(times) < length:
            raise ValueError(
                f"The new data must start at {following}, the time after the model's last; its "
                "lines count from 0, as they do when no index is set. Give it its times, or give "
                "an array."
            )
        positions = _positions(grid, times, self.calendar.step)
        kept = np.arange(len(times)) >= np.argmax(positions == 0) * (times[0] != grid[0])
        # A few days cannot show their working week, so the reader fills days off with gaps.
        if self.calendar.unit == "weekday" and (positions >= 0).any():
            kept &= (positions >= 0) | ~gather(np.isnan(values).all(axis=(1, 2)))
        if not kept.all():
            values, times, positions = values[kept], times[kept], positions[kept]
        if not 0 <= positions[0] <= length:
            raise ValueError(
                f"The new data must start at {following}, the time after the model's last, or at "
                f"a time already seen; it starts at {show_time(times[0])}. Check that its times "
                "fall on the model's, and give any between first, as missing values if need be."
            )
        if len(wrong := np.flatnonzero(np.diff(positions) <= 0)):
            raise ValueError(
                f"The new time {show_time(times[wrong[0] + 1])} does not follow "
                f"{show_time(times[wrong[0]])} on the model's calendar. Sort the times, and give "
                "them at the model's step."
            )
        return _spread(values, positions - positions[0]), int(positions[0])

    def steps_to(self, times: pd.Index | None, count: int, horizon: int) -> np.ndarray:
        """For `count` lines with these times, the position of each in the horizon, or -1."""
        if not self.labelled or times is None:
            return np.where(np.arange(count) < horizon, np.arange(count), -1)
        times, coming = self._own_kind(times), self.next(horizon)
        if _same(times, coming[:count], self.calendar.step):
            return np.arange(count)
        return _positions(coming, times, self.calendar.step)

    def _own_kind(self, times: pd.Index) -> pd.Index:
        """New times as the timeline has them. xarray gives Gregorian dates past 2262 as CF ones."""
        times, last = typed_times(times), self.end[0]
        new, own = (getattr(time, "calendar", "usual") for time in (times[0], last))
        if new in cf.GREGORIAN and isinstance(last, pd.Timestamp):
            return cf.to_timestamps(times)
        if own in cf.GREGORIAN and isinstance(times, pd.DatetimeIndex):
            return cf.from_timestamps(times, last)
        if new != own:
            raise ValueError(
                f"The new data are on the {new} calendar, but the model is on the {own} one. "
                "Convert them, with xarray's convert_calendar."
            )
        return times


def regularize(values: Array, times: pd.Index | None) -> tuple[Array, pd.Index | None]:
    """Insert absent times as gaps. Times on no calendar are replaced by their positions."""
    if times is None:
        return values, times
    times = typed_times(times)
    if times.inferred_type != "string" and not (times.is_monotonic_increasing and times.is_unique):
        raise ValueError(
            "The times must rise, each once. Sort the series by time and remove repeats, or let "
            "md.from_table do both."
        )
    try:
        grid = regular_times(times)
        if (
            len(times) == 1
            and getattr(times, "freq", None) is None
            and times.dtype.kind not in "iu"
        ):
            infer_calendar(times)
    except (TypeError, ValueError) as error:
        message = "The times are taken as equal steps, so any forecasts are numbered, not dated."
        warnings.warn(IrregularTimesWarning(f"{message} {error}", reason=str(error)), stacklevel=3)
        return values, None
    if len(grid) == len(times):
        return values, times
    return _spread(values, grid.get_indexer(times)), grid


def timeline_of(times: pd.Index | None, length: int) -> Timeline:
    if times is None:
        return Timeline(Calendar("number"), pd.RangeIndex(length)[-1:], False)
    # One time alone cannot show its step, unless it comes with a frequency.
    is_single = len(times) == 1 and isinstance(times, pd.DatetimeIndex)
    index = pd.date_range(times[0], periods=30, freq=times.freq) if is_single else times
    if len(times) == 1 and times.dtype.kind in "iu":
        return Timeline(Calendar("number"), times, True)
    return Timeline(infer_calendar(index), times[-1:], True)


def typed_times(times: pd.Index) -> pd.Index:
    """Arrow's dates, Python's, and text that starts with the year become those of pandas."""
    if isinstance(times.dtype, pd.ArrowDtype) and times.dtype.kind == "M":
        return pd.DatetimeIndex(times.array.__arrow_array__().to_pandas(), name=times.name)
    if cf.is_cf(times):
        return cf.cf_index(times, times.name)
    if times.inferred_type == "string" and times.str.match(r"\d{4}-\d\d").all():
        with suppress(ValueError):
            return pd.to_datetime(times, format="ISO8601")
    return pd.DatetimeIndex(times) if times.inferred_type in ("date", "datetime") else times


def _positions(grid: pd.Index, times: pd.Index, step: float) -> np.ndarray:
    """Of the times on the grid, or -1."""
    try:
        if grid.dtype.kind == "f":
            return grid.get_indexer(times, "nearest", tolerance=_SLACK * step)
        return positions_in(grid, times)
    except (TypeError, ValueError):
        return np.full(len(times), -1)


def _same(times: pd.Index, expected: pd.Index, step: float) -> bool:
    if times.dtype.kind == expected.dtype.kind == "f" and len(times) == len(expected):
        return bool(np.allclose(times, expected, rtol=0, atol=_SLACK * step))
    if getattr(expected, "tz", None) and isinstance(times, pd.DatetimeIndex) and times.tz is None:
        # A file of local times only shows its zone if it spans the hour that autumn repeats.
        expected = expected.tz_localize(None)
    return times.equals(expected)


def _spread(values: Array, positions: np.ndarray) -> Array:
    shape = (positions[-1] + 1, *values.shape[1:])

    def spread(slab: np.ndarray) -> np.ndarray:
        result = np.full((shape[0], *slab.shape[1:]), np.nan, slab.dtype)
        result[positions] = slab
        return result

    return Slabs.for_kernel(values, "Adding the absent times").transform(
        spread, values.dtype, shape=shape
    )
