"""The rule that leads from one time to the next: finding it, filling holes and continuing it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

# A step that few neighbours show comes from a stray time, not from a finer calendar.
MIN_STEP_SHARE = 0.25
# A long grid that is this empty comes from a mistyped date, and could exhaust memory.
MIN_FILL = 0.05
SHORT_GRID = 200
# In steps. Fractional years are often written with three decimals.
FLOAT_TOLERANCE = 0.02
DAY = 86_400 * 10**9


@dataclass(frozen=True)
class Calendar:
    """A regular spacing of times. The time zone and time of day come from the times themselves.

    Attributes
    ----------
    unit : str
        What `step` counts: "number"; "period"; "elapsed" (nanoseconds that pass); "clock"
        (nanoseconds on the local clock, where a day can last 23 hours); "weekday"; "month".
    step : int or float
        Units between neighbours: a quarter is 3 months.
    day : int or str or None
        For months, the day: 1 to 31 (cut to the month's length), "first weekday",
        "last weekday", "middle day" or "middle" (the exact midpoint, as in climate files).
    """

    unit: str
    step: int | float = 1
    day: int | str | None = None

    def after(self, last: Any, count: int) -> pd.Index:
        """Return the `count` times that follow `last`."""
        return self._shifted(last, np.arange(1, count + 1))

    def _shifted(self, origin: Any, steps: np.ndarray) -> pd.Index:
        offsets = steps * self.step
        if self.unit == "number":
            return pd.Index(origin + offsets)
        if self.unit == "period":
            return pd.PeriodIndex.from_ordinals(origin.ordinal + offsets, freq=origin.freq)
        origin = pd.Timestamp(origin)
        if self.unit == "elapsed":
            utc = pd.DatetimeIndex(origin.asm8 + _durations(steps, self.step), tz="UTC")
            return utc.tz_convert(origin.tz)
        clock = origin.tz_localize(None).asm8
        date = clock.astype("M8[D]")
        if self.unit == "clock":
            moved = clock + _durations(steps, self.step)
        elif self.unit == "weekday":
            moved = np.busday_offset(date, offsets, roll="backward") + (clock - date)
        else:
            moved = _day_of(date.astype("M8[M]") + offsets, self.day)
            moved = moved.astype(clock.dtype) if self.day == "middle" else moved + (clock - date)
        summer = np.ones(len(steps), dtype=bool)
        return pd.DatetimeIndex(moved).tz_localize(
            origin.tz, ambiguous=summer, nonexistent="shift_forward"
        )


def infer_calendar(times: pd.Index) -> Calendar:
    """Find the calendar of increasing times, some of which may be absent.

    Raises ValueError if they are irregular, or too few to show a step.
    """
    return _fit(times)[0]


def regular_times(times: pd.Index) -> pd.Index:
    """Return every time of the calendar of `times`, from the first to the last."""
    if len(times) < 2:
        return times
    calendar, positions = _fit(times)
    grid = calendar._shifted(times[0], np.arange(positions[-1] + 1))
    if times.dtype.kind == "f":
        # The given values must be found again in the grid, rounding and all.
        exact = grid.to_numpy(dtype=float, copy=True)
        exact[positions] = times
        grid = pd.Index(exact)
    return grid.rename(times.name)


def _durations(steps: np.ndarray, nanoseconds: float) -> np.ndarray:
    # The coarsest exact unit leaves the times their resolution, and keeps centuries in range.
    sizes = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
    unit = next(unit for unit, size in sizes.items() if nanoseconds % size == 0)
    return (steps * int(nanoseconds // sizes[unit])).astype(f"m8[{unit}]")


def _day_of(months: np.ndarray, day: int | str | None) -> np.ndarray:
    first, following = months.astype("M8[D]"), (months + 1).astype("M8[D]")
    if isinstance(day, int):
        return np.minimum(first + (day - 1), following - 1)
    if day == "first weekday":
        return np.busday_offset(first, 0, roll="forward")
    if day == "last weekday":
        return np.busday_offset(following - 1, 0, roll="backward")
    middle = first + (following - first).astype("m8[s]") // 2
    return middle if day == "middle" else middle.astype("M8[D]")


def _fit(times: pd.Index) -> tuple[Calendar, np.ndarray]:
    """Return the calendar, and the position of each time on its grid."""
    is_dated = isinstance(times, pd.DatetimeIndex | pd.PeriodIndex)
    if not is_dated and times.dtype.kind not in "iuf":
        raise ValueError(f"times must be dates, periods or numbers, not {times.dtype}")
    if times.hasnans or (times.dtype.kind == "f" and np.isinf(times).any()):
        raise ValueError("some times are missing or infinite; remove them")
    if not (times.is_unique and times.is_monotonic_increasing):
        raise ValueError("times must increase, without repeats; sort them")
    if len(times) == 1 and isinstance(times, pd.PeriodIndex):
        return Calendar("period", times.freq.n), np.zeros(1, dtype=int)
    if len(times) < 2:
        raise ValueError("at least two times are needed to tell their step")
    for calendar, positions in _candidates(times):
        steps = np.diff(positions)
        if steps.min() < 1 or np.mean(steps == 1) < MIN_STEP_SHARE:
            continue
        expected = calendar._shifted(times[0], positions)
        if times.dtype.kind == "f":
            fits = np.abs(expected - times).max() <= FLOAT_TOLERANCE * calendar.step
        else:
            fits = (expected == times).all()
        if not fits:
            continue
        if positions[-1] > max(SHORT_GRID, len(times) / MIN_FILL):
            at = steps.argmax()
            raise ValueError(
                f"times are irregular: {len(times)} of {positions[-1] + 1} are present, with "
                f"nothing between {times[at]} and {times[at + 1]}"
            )
        return calendar, positions
    gaps = np.diff(times.asi8 if is_dated else times.to_numpy())
    at = gaps.argmin()
    raise ValueError(
        f"times are irregular: no one step fits them all (the closest are {times[at]} and "
        f"{times[at + 1]})"
    )


def _candidates(times: pd.Index) -> Iterator[tuple[Calendar, np.ndarray]]:
    """Yield the calendars worth trying, the most specific first."""
    if isinstance(times, pd.PeriodIndex):
        yield _counted("period", times.asi8)
    elif isinstance(times, pd.DatetimeIndex):
        yield from _date_candidates(times)
    elif times.dtype.kind == "f":
        values = times.to_numpy(dtype=float)
        gaps = np.diff(values)
        rough = gaps[gaps < 1.5 * gaps.min()].mean()
        positions = np.append(0, np.cumsum(np.rint(gaps / rough))).astype(np.int64)
        step = (values[-1] - values[0]) / positions[-1]
        yield Calendar("number", float(f"{step:.14g}")), positions
    else:
        yield _counted("number", times.to_numpy(dtype=np.int64))


def _date_candidates(times: pd.DatetimeIndex) -> Iterator[tuple[Calendar, np.ndarray]]:
    clock = times.tz_localize(None)
    dates = clock.to_numpy().astype("M8[D]")
    monthly, positions = _counted("month", dates.astype("M8[M]").astype(np.int64))
    days: list[int | str] = [31, int(clock.day.max())]
    if len(times) > 2:
        days += ["last weekday", "first weekday", "middle day", "middle"]
    for day in days:
        yield replace(monthly, day=day), positions

    tick = int(np.timedelta64(1, times.unit) / np.timedelta64(1, "ns"))
    by_clock = _counted("clock", clock.asi8, tick)
    skips_weekend = clock.day_of_week[0] + (clock[-1] - clock[0]).days > 4
    if by_clock[0].step == DAY and skips_weekend and clock.day_of_week.max() < 5:
        yield Calendar("weekday"), np.busday_count(dates[0], dates)
    if by_clock[0].step % DAY == 0:
        yield by_clock
    yield _counted("elapsed", times.asi8, tick)
    yield by_clock


def _counted(unit: str, counts: np.ndarray, scale: int = 1) -> tuple[Calendar, np.ndarray]:
    step = max(int(np.gcd.reduce(np.diff(counts))), 1)
    return Calendar(unit, step * scale), (counts - counts[0]) // step
