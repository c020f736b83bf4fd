"""Put times on a regular axis, at their own step or a coarser one."""

from collections import Counter
from contextlib import suppress
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd
import xarray as xr
from pandas.tseries.frequencies import to_offset

from matdecorr.io.reading.options import Options, flag
from matdecorr.io.reading.refusal import RefusalError, Remedy
from matdecorr.series import cf
from matdecorr.series.calendars import infer_calendar, positions_in, regular_times
from matdecorr.series.phrases import show_count, show_time
from matdecorr.series.timeline import Timeline

_STEPS = {
    "h": ("h", "hour", "hourly"),
    "D": ("d", "day", "daily"),
    "W": ("w", "week", "weekly"),
    "MS": ("m", "month", "monthly"),
    "QS": ("q", "quarter", "quarterly"),
    "YS": ("y", "a", "year", "yearly", "annual"),
}
_DAYS_IN = {"hour": 1 / 24, "day": 1, "week": 7, "month": 31, "quarter": 92, "year": 366}
MAX_EMPTY_STEPS = 20
# In days: a weekend and a holiday move the last day of trade from the 31st to the 25th.
_MOST_DRIFT = 6
_MOST_CHANGES = 40


def resample_step(options: Options) -> Any:
    """Return the pandas offset that `resample` names, if it is given."""
    if options.resample is None:
        return None
    word = str(options.resample).lower()
    rule = next((rule for rule, words in _STEPS.items() if word in words), options.resample)
    try:
        step = to_offset(rule)
    except (ValueError, TypeError):
        step = None
    if step is None or step.n < 1:
        raise ValueError(
            f"{flag('resample')} must be hour, day, week, month, quarter, year or a pandas "
            f"frequency such as '6h'; got {options.resample!r}"
        )
    return step


def wants_local_days(options: Options) -> bool:
    """Tell whether resampling makes days or longer, which follow the local clock."""
    step = resample_step(options)
    origin = pd.Timestamp("2000-01-01")
    return step is not None and origin + step >= origin + pd.Timedelta(days=1)


def time_axis(
    times: pd.Index, options: Options, valued: int | None = None
) -> tuple[pd.Index, np.ndarray]:
    """Return the axis, and the place on it of each of the increasing, distinct `times`.

    Only the first so many are `valued`, if the others have no values.
    """
    if options.resample is not None:
        return _resampled(times, options, valued)
    try:
        axis = regular_times(times)
    except ValueError as error:
        if (mended := _mended(times, options)) is None:
            raise RefusalError(str(error), *resampling(times), mend="correct them") from None
        times, axis = mended
    if absent := len(axis) - len(times):
        first = axis[~axis.isin(times)][0]
        fate = "read as zeros" if options.absent == "zero" else "left as gaps"
        message = f"{absent} of {len(axis)} times are absent and {fate}, first {first}"
        options.note("absent_times", message, count=absent, total=len(axis), first=first)
    return axis, axis.get_indexer(times)


def resampling(times: pd.Index, purpose: str = "") -> list[Remedy]:
    """The remedies of the two shortest steps that most gaps between these dates fit in."""
    if not (isinstance(times, pd.DatetimeIndex) or cf.is_cf(times)) or len(times) < 2:
        return []
    usual = pd.to_timedelta(np.diff(np.asarray(times))).median() / pd.Timedelta(days=1)
    steps = [step for step, days in _DAYS_IN.items() if days >= 0.8 * usual] or ["year"]
    return [Remedy({"resample": step}, purpose) for step in steps[:2]]


def continued_axis(times: pd.Index, options: Options) -> tuple[pd.Index, np.ndarray] | None:
    """As `time_axis`, if each of the times is one that a saved model has seen, or soon will."""
    if options.seen is None or options.resample is not None:
        return None
    timeline, length = options.seen
    ahead = len(times) * (MAX_EMPTY_STEPS if options.absent == "zero" else 1)
    grid = timeline.at(np.arange(1 - length, ahead + 1))
    keys = grid
    if getattr(grid, "tz", None) and isinstance(times, pd.DatetimeIndex) and times.tz is None:
        # A few local times cannot show their zone. The hour that autumn repeats matches none.
        keys = grid.tz_localize(None)
    (unique,) = np.nonzero(~keys.duplicated(keep=False))
    places = np.append(unique, -1)[positions_in(keys[unique], times)]
    if (places < 0).any():
        return None
    first = min(places[0], length) if options.absent == "zero" else places[0]
    if quiet := int(places[0] - first):
        message = (
            f"No line is for the {show_count(quiet, 'time')} from {show_time(grid[first])} on, "
            "which are read as zeros. If a file is lacking, give it too."
        )
        options.warn("absent_times", message, count=quiet)
    return grid[first : places[-1] + 1], places - first


def are_unseen(times: pd.Index, timeline: Timeline) -> np.ndarray:
    """Mark the times after a saved model's last. Those of another kind are refused by the model."""
    try:
        return np.asarray(times > timeline.at(np.zeros(1, dtype=int))[0])
    except TypeError:
        return np.ones(len(times), dtype=bool)


def _mended(times: pd.Index, options: Options) -> tuple[pd.Index, pd.Index] | None:
    """Find the regular times that irregular stamps stand for, and the axis of those."""
    if not (isinstance(times, pd.DatetimeIndex) or cf.is_cf(times)):
        return None
    repairs = {
        "the stamps follow a clock that changes: they are read as its days": _local_days,
        "the stamps vary within their months: they are moved to the first day": _month_starts,
    }
    for message, repair in repairs.items():
        mended = repair(times)
        if mended is not None and mended.is_unique:
            with suppress(ValueError):
                axis = regular_times(mended)
                options.note("moved_times", message, first=times[0], moved_to=mended[0])
                return mended, axis
    return None


def _local_days(times: pd.Index) -> pd.Index | None:
    """Midnight in New York is 05:00 UTC in winter, and 04:00 in summer."""
    if not isinstance(times, pd.DatetimeIndex):
        return None
    universal = times.tz_localize("UTC") if times.tz is None else times.tz_convert("UTC")
    hours = universal - universal.normalize()
    if hours.nunique() != 2:
        return None
    changes = np.flatnonzero(hours[1:] != hours[:-1])
    around = universal[np.union1d(changes, changes + 1)[:_MOST_CHANGES]].to_pydatetime()
    fitting = {}
    for name in sorted(available_timezones()):
        local = [time.astimezone(ZoneInfo(name)) for time in around]
        if len({time.time() for time in local}) == 1:
            fitting[name] = local[0]
    if not fitting:
        return None
    # Stamps at midnight show their zone. Others get the day on which most fitting zones agree.
    midnights = {name: time for name, time in fitting.items() if time.hour == time.minute == 0}
    days = Counter(time.date() for time in (midnights or fitting).values())
    day = days.most_common(1)[0][0]
    zone = next(name for name, time in (midnights or fitting).items() if time.date() == day)
    return universal.tz_convert(zone).tz_localize(None).normalize()


def _month_starts(times: pd.Index) -> pd.Index | None:
    """Monthly means are stamped near mid-month, and monthly prices on the last day of trade."""
    days = np.asarray(times.day)
    if len(times) < 6 or np.ptp(days) > _MOST_DRIFT:
        return None
    if isinstance(times, pd.DatetimeIndex):
        return times.tz_localize(None).normalize() - (days - 1).astype("m8[D]")
    return cf.cf_index(t.replace(day=1, hour=0, minute=0, second=0, microsecond=0) for t in times)


def _resampled(
    times: pd.Index, options: Options, valued: int | None
) -> tuple[pd.Index, np.ndarray]:
    step = resample_step(options)
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    if not (isinstance(times, pd.DatetimeIndex) or cf.is_cf(times)):
        raise ValueError(f"{flag('resample')} needs dates, but the times are numbers; leave it out")
    too_fine = RefusalError(
        f"{flag('resample')} is {options.resample!r}, which would leave most steps empty",
        *resampling(times),
        mend="correct any stray date",
    )
    origin = pd.Timestamp("2000-01-01") if cf.is_cf(times) else times[0]
    length = origin + 2 * step - (origin + step)
    if length < (times[-1] - times[0]) / (MAX_EMPTY_STEPS * len(times)):
        raise too_fine
    counts = _counts(times, step)
    if counts.max() == 1 and len(counts) > 2 * len(times) and options.absent != "zero":
        raise too_fine
    how = options.aggregate or "mean"
    options.note("resampled", f"resampled to {step.freqstr} by the {how}", step=step, how=how)
    if options.aggregate not in ("first", "last"):
        _warn_of_partial_steps(times[:valued], step, options)
    return counts.index, np.repeat(np.arange(len(counts)), counts)


def _warn_of_partial_steps(times: pd.Index, step: Any, options: Options) -> None:
    """A step is partly covered if the time that would come next, or before, falls in it too."""
    if len(times) < 3:
        return
    try:
        calendar = infer_calendar(times)
        before, after = (
            calendar.shifted(times[at], np.array([by])) for at, by in ((0, -1), (-1, 1))
        )
    except ValueError:
        # Events at any moment may pause for as long as they have done before.
        gaps = np.sort(np.diff(np.asarray(times)))
        pause = pd.Timedelta(gaps[int(0.99 * (len(gaps) - 1))]).to_pytimedelta()
        before, after = times[:1] - pause, times[-1:] + pause
    if isinstance(times, pd.DatetimeIndex) and times[-1] - times[0] > pd.Timedelta(days=2):
        # A day is whole once the hours are over at which the data ever come.
        days, day = times.normalize(), pd.DateOffset(days=1)
        clocks = times.tz_localize(None) - days.tz_localize(None)
        if clocks[-1] == clocks.max() and after[0] < days[-1] + day:
            after = days[-1:] + day
        if clocks[0] == clocks.min() and before[0] >= days[0]:
            before = days[:1] - pd.Timedelta(seconds=1)
    how, counts = options.aggregate or "mean", _counts(times, step)
    # Steps of a fixed length are counted from the first day, and so would move with an earlier one.
    is_fixed = isinstance(step, pd.offsets.Tick | pd.offsets.Day)
    for at, longer in ((-1, times.append(after)), (0, before.append(times))):
        if len(_counts(longer, step)) > len(counts) or (is_fixed and longer[0] < counts.index[0]):
            continue
        time, (which, verb) = counts.index[at], ("last", "end") if at else ("first", "start")
        fault = (
            f"{which} step, at {show_time(time)}, is only partly covered: the data {verb} at "
            f"{show_time(times[at])}"
        )
        # Any lack lowers a sum. A mean suffers from a large one, at the step that counts most.
        is_short = counts.iloc[at] < 0.9 * counts.median() or len(counts) < 3
        if how == "sum" or (at and is_short):
            advice = f"so its {how} is not like the others. Leave out its lines, or complete it."
            options.warn("partial_step", f"The {fault}, {advice}", time=time)
        else:
            options.note("partial_step", f"the {fault}", time=time)


def _counts(times: pd.Index, step: Any) -> pd.Series:
    """The number of times in each step."""
    if not cf.is_cf(times):
        return pd.Series(0, index=times).resample(step).size()
    try:
        ones = xr.DataArray(np.ones(len(times)), {"time": times.rename("time")})
        return ones.resample(time=step.freqstr).sum().fillna(0).astype(int).to_series()
    except ValueError:
        raise ValueError(
            f"the {times[0].calendar} calendar has no step {step.freqstr}; give {flag('resample')} "
            "a number of days such as '7D', or month, quarter or year"
        ) from None


def aggregated(values: np.ndarray, groups: np.ndarray, options: Options) -> pd.DataFrame:
    """Combine the lines of `values` that share a group. A group with no data stays a gap."""
    grouped = pd.DataFrame(values).groupby(groups)
    how = options.aggregate or "mean"
    return grouped.sum(min_count=1) if how == "sum" else grouped.agg(how)
