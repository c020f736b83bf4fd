"""Refuse a mistyped time, which would stretch a series over years that are empty."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from matdecorr.io.reading.axis import resampling
from matdecorr.io.reading.options import Options
from matdecorr.io.reading.refusal import RefusalError, Remedy
from matdecorr.series.calendars import ticks
from matdecorr.series.phrases import show_time

# In steps: a gap up to this length is an ordinary one.
MIN_GAP = 10
# So few times beyond a gap are stray if the gap is longer than all the rest of the series.
MAX_STRAYS = 3
MIN_REST = 5


def check_strays(
    times: pd.Index,
    moments: np.ndarray,
    series: np.ndarray,
    where: Callable[[int], str],
    options: Options,
    skipping: Callable[[np.ndarray], list[Remedy]] = lambda _: [],
) -> None:
    """`times` are distinct and rising; for each line, `moments` and `series` give their numbers.

    A series may well start with one early figure, so a gap alone does not prove a mistake.
    `skipping` gives the remedy of leaving out the lines that are marked.
    """
    if len(times) < 3:
        return
    places = ticks(times).astype(float)
    gaps = np.diff(places)
    if not np.isfinite(gaps).all():
        return
    step, reach = float(np.quantile(gaps, 0.5, method="lower")), max(1, len(times) // 4)
    order = np.arange(len(times))
    last, first = len(gaps) - 1 - gaps[::-1][:reach].argmax(), gaps[:reach].argmax()
    # A stray leaves a hole where it belongs, which is the narrower of the two gaps.
    ends = [(last, order > last), (first, order <= first)]
    for at, is_stray in sorted(ends, key=lambda end: -gaps[end[0]]):
        if gaps[at] <= 2 * step:
            continue
        line = int(is_stray[moments].argmax())
        own = moments[series == series[line]]
        is_far, is_few = gaps[at] > MIN_GAP * step, is_stray.sum() <= MAX_STRAYS
        is_misplaced = _interrupts(own, is_stray)
        has_place = _fits_another_year(times, own, is_stray)
        is_mistake = is_misplaced and (is_far or has_place)
        if options.resample is None and is_far:
            is_long = (~is_stray).sum() >= MIN_REST or gaps[at] > MIN_GAP**2 * step
            is_remote = is_long and gaps[at] > np.ptp(places[~is_stray])
            # It stands in for just those times that all other series have.
            is_missed = (~is_stray).sum() == len(np.unique(own))
            is_mistake |= has_place or (is_few and (is_remote or is_missed))
        if is_mistake:
            may_keep = times.dtype.kind == "M" and not is_misplaced
            raise RefusalError(
                f"{show_time(times[moments[line]])} at {where(line)} looks mistyped: there is "
                f"nothing between {show_time(times[at])} and {show_time(times[at + 1])}",
                *skipping(is_stray[moments]),
                *(resampling(times, "to keep it") if may_keep else ()),
                mend="correct or remove it",
            )


def _interrupts(moments: np.ndarray, is_stray: np.ndarray) -> bool:
    """Tell whether the stray lines stand amid lines that are otherwise in order."""
    strays = is_stray[moments]
    steps = np.diff(moments[~strays])
    is_ordered = len(steps) > 2 and ((steps >= 0).all() or (steps <= 0).all())
    return bool(is_ordered and not strays[0] and not strays[-1])


def _fits_another_year(times: pd.Index, moments: np.ndarray, is_stray: np.ndarray) -> bool:
    """Tell whether, in another year, the stray dates would fill a hole in their series."""
    if not isinstance(times, pd.DatetimeIndex):
        return False
    clock = times.tz_localize(None)
    strays, rest = clock[is_stray], clock[~is_stray]
    step = (rest[1:] - rest[:-1]).median()
    if step > pd.Timedelta(days=100) or rest[-1].year - rest[0].year > 300:
        return False
    own = clock[np.unique(moments)]
    # A single stray may also be the time just before the first or just after the last.
    margin = step * (1.2 if len(strays) <= MAX_STRAYS else 0)
    for year in range(rest[0].year - 1, rest[-1].year + 2):
        moved = strays + pd.DateOffset(years=year - strays[0].year)
        is_within = rest[0] - margin <= moved[0] and moved[-1] <= rest[-1] + margin
        if year != strays[0].year and is_within and not moved.isin(own).any():
            return True
    return False
