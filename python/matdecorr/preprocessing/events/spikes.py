"""Finding the wild values that known events do not explain. Arrays are (T, ...), with gaps."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from matdecorr.runtime import slabs

# As in the robust filter, a value is wild beyond three envelopes, and a cell's envelope leaves out
# its two largest surprises, or one in 50, but at most one in 8.
_WILD, _IGNORED, _IGNORED_SHARE, _MOST_IGNORED_SHARE = 3.0, 2, 50, 8
# An event's size may vary by this share of its effect. It is just below 1, since least squares
# splits a spike evenly between the effect and the surprise of an event that is seen twice.
_LEEWAY = 0.8
# A running median of so many steps follows a jump, and ignores up to three wild values in a row.
WINDOW = 7


def surprises(values: np.ndarray, phases: np.ndarray, window: int = WINDOW) -> np.ndarray:
    """(T, ...) values less their phases' medians, and then less a running median."""
    found = values.reshape(len(values), -1).copy()
    for phase in np.unique(phases):
        found[phases == phase] -= lower_median(found[phases == phase])
    for cells in slabs(found.shape[1], window * found.size):
        padded = np.pad(found[:, cells], [(window // 2,) * 2, (0, 0)], "reflect")
        found[:, cells] -= lower_median(sliding_window_view(padded, window, axis=0), axis=-1)
    return found.reshape(values.shape)


def envelope(errors: np.ndarray) -> np.ndarray:
    """Each cell's largest ordinary error. Zeros do not count, so that sparse counts have one."""
    sizes = np.sort(np.nan_to_num(np.abs(errors)), axis=0)[::-1]
    counts = np.count_nonzero(sizes, axis=0, keepdims=True)
    ignored = np.maximum(counts // _IGNORED_SHARE, _IGNORED)
    ignored = np.minimum(ignored, -(-counts // _MOST_IGNORED_SHARE)).clip(max=len(sizes) - 1)
    return np.asarray(np.take_along_axis(sizes, ignored, axis=0)[0])


def is_wild(errors: np.ndarray, ordinary: np.ndarray, effects: np.ndarray) -> np.ndarray:
    """Whether errors are beyond both the `ordinary` envelope and what their events could do."""
    return np.asarray(np.abs(errors) > _WILD * ordinary + _LEEWAY * np.abs(effects))


def worst_spikes(values: np.ndarray, effects: np.ndarray, phases: np.ndarray) -> np.ndarray:
    """A mask of each cell's wildest values, under effects that were fitted with them.

    A spike distorts the effects, and so makes sound values look wild too. They look less so, above
    all in the series as it is, and are left to be judged by a fit without the spike.
    """
    before, after = surprises(values, phases), surprises(values - effects, phases)
    ordinary = np.minimum(envelope(before), envelope(after))
    sizes = np.where(is_wild(after, ordinary, effects), np.abs(before) + np.abs(after), 0)
    return np.asarray(sizes > sizes.max(axis=0) / 2)


def lower_median(values: np.ndarray, axis: int = 0) -> np.ndarray:
    """Of the values that are not gaps, or 0 if there are none."""
    middle = np.maximum(np.sum(~np.isnan(values), axis=axis, keepdims=True) - 1, 0) // 2
    found = np.take_along_axis(np.sort(values, axis=axis), middle, axis=axis)
    return np.nan_to_num(found.squeeze(axis))
