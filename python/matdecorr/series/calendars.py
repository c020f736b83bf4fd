"""The rule that leads from one time to the next: finding it, filling holes and continuing it."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from matdecorr.series import cf, restarts

# A step that few neighbours show comes from a stray time, not from a finer calendar.
MIN_STEP_SHARE = 0.25
# A long grid that is this empty comes from a mistyped date, and could exhaust memory.
MIN_FILL = 0.05
SHORT_GRID = 200
# In steps. Fractional years are often written with three decimals.
FLOAT_TOLERANCE = 0.02
DAY = 86_400 * 10**9
MONDAY_TO_FRIDAY = "1111100"
# Days of the week are days off if gaps alone would miss them all with less than this probability.
DAYS_OFF_LEVEL = 1e-4


@dataclass(frozen=True)
class Calendar:
    """A regular spacing of times. The time zone and time of day come from the times themselves.

    So does a CF calendar, such as that of 360 days: after such a date come more of its kind.

    Attributes
    ----------
    unit : str
        What `step` counts: "number"; "period"; "elapsed" (nanoseconds that pass); "clock"
        (nanoseconds on the local clock, where a day can last 23 hours); "weekday"; "month";
        "part of month" and "part of year", for steps that start anew in each.
    step : int or float
        Units between neighbours: a quarter is 3 months.
    day : int or str or tuple or None
        For months, the day: 1 to 31 (cut to the month's length), "first weekday",
        "last weekday", "middle day" or "middle" (the exact midpoint, as in climate files).
        For parts of a month or a year, the day in it of each: (1, 15) for half months.
    weekmask : str
        For weekdays, a 1 for each day of the working week, from Monday: "1111110" has Saturdays.
    year_days : float
        The mean days in a year: 365.25, or 360, 365 or 366 on a CF calendar.
    """

    unit: str
    step: int | float = 1
    day: Any = None
    weekmask: str = MONDAY_TO_FRIDAY
    year_days: float = 365.25

    @property
    def week_days(self) -> int:
        """The days of a week that have times: 7, unless the unit is "weekday"."""
        return self.weekmask.count("1") if self.unit == "weekday" else 7

    def after(self, last: Any, count: int) -> pd.Index:
        """Return the `count` times that follow `last`."""
        return self.shifted(last, np.arange(1, count + 1))

    def shifted(self, origin: Any, steps: np.ndarray) -> pd.Index:
        """Return the times so many steps from `origin`."""
        if self.unit == "number":
            return pd.Index(origin + steps * self.step)
        if self.unit == "period":
            ordinals = origin.ordinal + steps * self.step
            return pd.PeriodIndex.from_ordinals(ordinals, freq=origin.freq)
        if cf.is_cf_date(origin):
            return cf.cf_index(self._cf_shifted(origin, int(step)) for step in steps)
        origin = pd.Timestamp(origin)
        if origin.unit != "ns":
            return self._dates(origin, steps)
        # Nanoseconds only reach from 1677 to 2262, and NumPy wraps around beyond that in silence.
        # So dates are found in microseconds, and keep that unit if they lie beyond. pandas adds
        # any nanoseconds that are left, since it raises an error where they overflow.
        rest = self.step % 1000 if self.unit in ("clock", "elapsed") else 0
        dates = replace(self, step=self.step - rest)._dates(origin.as_unit("us"), steps)
        if origin.nanosecond or rest:
            return dates.as_unit("ns") + (origin.nanosecond + steps * int(rest)).astype("m8[ns]")
        with suppress(pd.errors.OutOfBoundsDatetime):
            return dates.as_unit("ns")
        return dates

    def _dates(self, origin: pd.Timestamp, steps: np.ndarray) -> pd.DatetimeIndex:
        if self.unit == "elapsed":
            utc = pd.DatetimeIndex(origin.asm8 + _durations(steps, self.step), tz="UTC")
            return utc.tz_convert(origin.tz)
        clock = origin.tz_localize(None).asm8
        date = clock.astype("M8[D]")
        if self.unit == "clock":
            moved = clock + _durations(steps, self.step)
        elif self.unit == "weekday":
            moved = np.busday_offset(date, steps * self.step, "backward", self.weekmask)
            moved = moved + (clock - date)
        elif self.unit in restarts.UNITS:
            moved = restarts.shifted(self.unit, self.day, date, steps) + (clock - date)
        else:
            moved = _day_of(date.astype("M8[M]") + (steps * self.step).astype("m8[M]"), self.day)
            moved = moved.astype(clock.dtype) if self.day == "middle" else moved + (clock - date)
        summer = np.ones(len(steps), dtype=bool)
        return pd.DatetimeIndex(moved).tz_localize(
            origin.tz, ambiguous=summer, nonexistent="shift_forward"
        )

    def _cf_shifted(self, origin: Any, steps: int) -> Any:
        if self.unit in restarts.UNITS:
            return restarts.cf_shifted(self.unit, self.day, origin, steps)
        if self.unit == "month":
            return cf.months_later(origin, steps * int(self.step), self.day)
        return origin + timedelta(microseconds=steps * int(self.step) // 1000)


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
    grid = calendar.shifted(times[0], np.arange(positions[-1] + 1))
    if times.dtype.kind == "f":
        # The given values must be found again in the grid, rounding and all.
        exact = grid.to_numpy(dtype=float, copy=True)
        exact[positions] = times
        grid = pd.Index(exact)
    return grid.rename(times.name)


def ticks(times: pd.Index) -> np.ndarray:
    """The times as numbers in some one unit, which keep their order and their distances."""
    if isinstance(times, pd.DatetimeIndex | pd.PeriodIndex):
        return times.asi8
    return cf.microseconds(times) if cf.is_cf(times) else times.to_numpy()


def positions_in(index: pd.Index, times: pd.Index) -> np.ndarray:
    """As `get_indexer`, which fails if either is in nanoseconds and the other passes 2262."""
    return _far_reaching(index).get_indexer(_far_reaching(times))


def _far_reaching(times: pd.Index) -> pd.Index:
    """Nanoseconds as microseconds, if that loses nothing. 293 years of them overflow an integer."""
    is_fine = isinstance(times, pd.DatetimeIndex) and times.unit == "ns"
    return times.as_unit("us") if is_fine and not (times.asi8 % 1000).any() else times


def _durations(steps: np.ndarray, nanoseconds: float) -> np.ndarray:
    # The coarsest exact unit leaves the times their resolution, and keeps centuries in range.
    sizes = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
    unit = next(unit for unit, size in sizes.items() if nanoseconds % size == 0)
    return (steps * int(nanoseconds // sizes[unit])).astype(f"m8[{unit}]")


def _day_of(months: np.ndarray, day: int | str | None) -> np.ndarray:
    first, following = months.astype("M8[D]"), (months + np.timedelta64(1, "M")).astype("M8[D]")
    last = following - np.timedelta64(1, "D")
    if isinstance(day, int):
        return np.minimum(first + np.timedelta64(day - 1, "D"), last)
    if day == "first weekday":
        return np.busday_offset(first, 0, roll="forward")
    if day == "last weekday":
        return np.busday_offset(last, 0, roll="backward")
    middle = first + (following - first).astype("m8[s]") // 2
    return middle if day == "middle" else middle.astype("M8[D]")


def _fit(times: pd.Index) -> tuple[Calendar, np.ndarray]:
    """Return the calendar, and the position of each time on its grid."""
    is_dated = isinstance(times, pd.DatetimeIndex | pd.PeriodIndex)
    if not (is_dated or cf.is_cf(times)) and times.dtype.kind not in "iuf":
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
        expected = calendar.shifted(times[0], positions)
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
    at = np.diff(ticks(times)).argmin()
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
    elif cf.is_cf(times):
        yield from _cf_candidates(times)
    elif times.dtype.kind == "f":
        values = times.to_numpy(dtype=float)
        gaps = np.diff(values)
        if not values[-1] / 2**53 - values[0] / 2**53 < gaps.min():
            return
        rough = gaps[gaps < 1.5 * gaps.min()].mean()
        positions = np.append(0, np.cumsum(np.rint(gaps / rough))).astype(np.int64)
        step = (values[-1] - values[0]) / positions[-1]
        yield Calendar("number", float(f"{step:.14g}")), positions
    else:
        yield _counted("number", times.to_numpy(dtype=np.int64))


def _date_candidates(times: pd.DatetimeIndex) -> Iterator[tuple[Calendar, np.ndarray]]:
    times = _far_reaching(times)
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
    if by_clock[0].step == DAY and (weekmask := _working_week(dates)):
        positions = np.busday_count(dates[0], dates, weekmask)
        yield Calendar("weekday", weekmask=weekmask), positions
    if by_clock[0].step % DAY == 0:
        yield by_clock
    yield _counted("elapsed", times.asi8, tick)
    yield by_clock
    for unit, parts, positions in restarts.candidates(clock):
        yield Calendar(unit, day=parts), positions


def _working_week(dates: np.ndarray) -> str | None:
    """The days of the week that these dates keep to, if they skip the others."""
    worked = set(pd.DatetimeIndex(dates).day_of_week.unique())
    weekmask = "".join(str(int(day in worked)) for day in range(7))
    span = int((dates[-1] - dates[0]).astype(np.int64)) + 1
    working_days = np.busday_count(dates[0], dates[-1], weekmask) + 1
    days_off = span - working_days
    # The share of gaps is estimated by Laplace's rule, so a few dates never prove it to be zero.
    gap_share = (working_days - len(dates) + 1) / (working_days + 2)
    is_proven = gap_share**days_off < DAYS_OFF_LEVEL
    if max(worked) < 5:
        # Monday to Friday is so usual that one weekend shows it. A further day off must prove
        # itself on its own.
        weekdays = np.busday_count(dates[0], dates[-1]) + 1
        if gap_share ** (weekdays - working_days) >= DAYS_OFF_LEVEL:
            return MONDAY_TO_FRIDAY if weekdays < span else None
    return weekmask if is_proven else None


def _cf_candidates(times: pd.Index) -> Iterator[tuple[Calendar, np.ndarray]]:
    year_days = cf.year_days(times[0])
    monthly, positions = _counted("month", cf.month_numbers(times))
    days: list[int | str] = [31, max(time.day for time in times), "middle day", "middle"]
    for day in days[: None if len(times) > 2 else 2]:
        yield replace(monthly, day=day, year_days=year_days), positions
    by_clock, positions = _counted("clock", cf.microseconds(times), 1000)
    yield replace(by_clock, year_days=year_days), positions
    for unit, parts, positions in restarts.candidates(cf.cf_index(times)):
        yield Calendar(unit, day=parts, year_days=year_days), positions


def _counted(unit: str, counts: np.ndarray, scale: int = 1) -> tuple[Calendar, np.ndarray]:
    step = max(int(np.gcd.reduce(np.diff(counts))), 1)
    return Calendar(unit, step * scale), (counts - counts[0]) // step
