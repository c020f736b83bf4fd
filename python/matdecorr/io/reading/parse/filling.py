"""Put the records in their places, combining those that share one and filling those with none."""

from dataclasses import replace

import numpy as np
import pandas as pd

from matdecorr.io.reading.axis import aggregated, are_unseen, time_axis
from matdecorr.io.reading.options import Options
from matdecorr.io.reading.parse.cautions import warn_of_absent_counts
from matdecorr.io.reading.parse.records import Records
from matdecorr.series.calendars import regular_times


def filled(
    records: Records, slots: np.ndarray, axis: pd.Index, size: int, options: Options
) -> np.ndarray:
    """An array of (times, series, values), whose first two axes the `slots` count together."""
    if options.absent == "zero" and options.resample and options.aggregate != "sum":
        return _resampled_with_zeros(records, slots % size, size, options)
    flat = np.full((len(axis) * size, records.values.shape[1]), np.nan)
    if options.aggregate or options.resample:
        order = np.argsort(records.moments, kind="stable")
        combined = aggregated(records.values[order], slots[order], options)
        flat[combined.index] = combined.to_numpy()
    else:
        flat[slots] = records.values
    cube = flat.reshape(len(axis), size, -1)
    may_share = options.aggregate or options.resample or options.known
    if len(slots) == len(flat) and not may_share:
        return cube
    has_line = np.zeros((len(axis), size), dtype=bool)
    has_line.ravel()[slots] = True
    if options.absent == "zero":
        # A late line for a time that a saved model has seen says nothing of that time's others.
        is_new = are_unseen(axis, options.seen[0]) if options.seen else np.ones(len(axis), bool)
        cube[~has_line & is_new[:, None]] = 0
    elif not options.absent:
        if options.resample and options.aggregate != "sum" and _is_dense(records, size):
            # A mean is too high for each line that its step lacks.
            has_line = np.zeros((len(records.times), size), dtype=bool)
            has_line[records.moments, slots % size] = True
        warn_of_absent_counts(has_line, records.values, options)
    return cube


def _is_dense(records: Records, size: int) -> bool:
    """Tell lines that share their times from events, each of which has its own."""
    lines_per_time = len(records.lines) / len(records.times)
    return lines_per_time > max(1.1, size / 100)


def _resampled_with_zeros(
    records: Records, series: np.ndarray, size: int, options: Options
) -> np.ndarray:
    """The mean of a week counts its days with no line, so those are filled at their own step."""
    try:
        steps = regular_times(records.times)
    except ValueError:
        # Events at any moment have no step of their own, and only a whole period can be absent.
        axis, places = time_axis(records.times, options.silent())
        own = replace(options.silent(), resample=None, aggregate=options.aggregate or "mean")
        return filled(records, places[records.moments] * size + series, axis, size, own)
    slots = steps.get_indexer(records.times)[records.moments] * size + series
    flat = filled(records, slots, steps, size, replace(options.silent(), resample=None))
    axis, places = time_axis(steps, options.silent())
    combined = aggregated(flat.reshape(len(steps), -1), places, options)
    whole = combined.reindex(range(len(axis)), fill_value=0)
    return whole.to_numpy(copy=True).reshape(len(axis), size, -1)
