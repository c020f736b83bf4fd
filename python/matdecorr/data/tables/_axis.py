"""Put times on a regular axis, at their own step or a coarser one."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from matdecorr.data.calendars import regular_times
from matdecorr.data.tables._options import Options, flag

_STEPS = {
    "h": ("h", "hour", "hourly"),
    "D": ("d", "day", "daily"),
    "W": ("w", "week", "weekly"),
    "MS": ("m", "month", "monthly"),
    "QS": ("q", "quarter", "quarterly"),
    "YS": ("y", "a", "year", "yearly", "annual"),
}
MAX_EMPTY_STEPS = 20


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


def time_axis(times: pd.Index, options: Options) -> tuple[pd.Index, np.ndarray]:
    """Return the axis, and the place on it of each of the increasing, distinct `times`."""
    if options.resample is not None:
        return _resampled(times, options)
    try:
        axis = regular_times(times)
    except ValueError as error:
        remedy = f"give {flag('resample')}" if times.dtype.kind == "M" else f"check {flag('time')}"
        raise ValueError(f"{error}; correct them, or {remedy}") from None
    if absent := len(axis) - len(times):
        first = axis.difference(times)[0]
        options.note(f"{absent} of {len(axis)} times are absent and left as gaps, first {first}")
    return axis, axis.get_indexer(times)


def _resampled(times: pd.Index, options: Options) -> tuple[pd.Index, np.ndarray]:
    step = resample_step(options)
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    if not isinstance(times, pd.DatetimeIndex):
        raise ValueError(f"{flag('resample')} needs dates, but the times are numbers; leave it out")
    too_fine = ValueError(
        f"{flag('resample')} is {options.resample!r}, which would leave most steps empty; "
        "give a longer step, or correct any stray date"
    )
    if (times[0] + 2 * step - (times[0] + step)) < (times[-1] - times[0]) / (
        MAX_EMPTY_STEPS * len(times)
    ):
        raise too_fine
    counts = pd.Series(0, index=times).resample(step).size()
    if counts.max() == 1 and len(counts) > 2 * len(times):
        raise too_fine
    options.note(f"resampled to {step.freqstr} by the {options.aggregate or 'mean'}")
    if len(counts) > 2:
        for end in (0, -1):
            if counts.iloc[end] < 0.9 * counts.iloc[1:-1].median():
                options.note(f"the step at {counts.index[end]} is only partly covered")
    return counts.index, np.repeat(np.arange(len(counts)), counts)


def aggregated(values: np.ndarray, groups: np.ndarray, options: Options) -> pd.DataFrame:
    """Combine the lines of `values` that share a group. A group with no data stays a gap."""
    grouped = pd.DataFrame(values).groupby(groups)
    how = options.aggregate or "mean"
    return grouped.sum(min_count=1) if how == "sum" else grouped.agg(how)
