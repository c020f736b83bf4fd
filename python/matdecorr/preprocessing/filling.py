"""Filling gaps as a series grows: from each cell's own neighbours, then from the other cells."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from matdecorr.preprocessing.cells import DETERMINISTIC, CellSelection
from matdecorr.preprocessing.gaps import interpolate, mask, trailing_gaps, within
from matdecorr.preprocessing.kronecker import KroneckerAR, fit_kronecker, is_affordable
from matdecorr.runtime.history import History
from matdecorr.runtime.jobs import Array, Slabs, is_dask

# New values revise the gaps of this many earlier time steps, and any run of gaps that they end.
# They say little about older ones, and the cost of an update should not grow with the series.
_REVISED = 4
_LABEL = "Filling gaps"


@dataclass(frozen=True)
class GapFilling:
    persistence: np.ndarray  # (p, q): each cell's lag-1 autocorrelation
    difference: int
    joint: KroneckerAR | None = None  # fitted when the first gap is met, if it beats the cells
    may_be_joint: bool = True

    def transform(
        self, history: History, new: Array, gaps: np.ndarray, cells: CellSelection
    ) -> tuple["GapFilling", History]:
        """Append `new` levels, with their `gaps` filled and the older ones that they bear on.

        `new` may be overwritten. The step comes back with the joint model if these were the first
        gaps. To that model, a kept cell that is not random is one long gap.
        """
        blank, start, size = cells.transform(~cells.random), len(history), cells.kinds.size
        if not len(gaps) and not blank.any():
            return self, history.extended(new)
        old_gaps, new_gaps = np.split(gaps, [np.searchsorted(gaps, start * size)])
        resumed = np.bincount(new_gaps % size, minlength=size).reshape(new.shape[1:]) < len(new)
        since = max(0, start - trailing_gaps(old_gaps, history.shape, resumed).max() - _REVISED)
        recent, first = gaps[np.searchsorted(gaps, since * size) :], since - self.difference - 1

        is_first = not start or not (len(old_gaps) or blank.any())
        joint_first = 0 if is_first else max(first, 0)
        is_joint = self.may_be_joint and bool(is_first or self.joint)
        is_joint = is_joint and is_affordable(start + len(new) - joint_first, *blank.shape)
        if not is_joint and not len(recent):
            return self, history.extended(new)
        first = joint_first if is_joint else max(first, 0)
        window = np.concatenate([history[first:], new]) if start else new
        recent, is_shared = recent - first * size, is_dask(window)
        if is_joint:
            levels, (joint,) = Slabs.whole(window, _LABEL).unzip(
                self._jointly,
                [new.dtype],
                lambda _: (recent, is_shared, since - first, cells, is_first),
            )
            return replace(self, joint=joint), history.extended(levels, first)
        levels = Slabs.for_kernel(window, _LABEL).transform(
            partial(_interpolated, difference=self.difference),
            new.dtype,
            lambda rows: (within(recent, window.shape, rows), is_shared, self.persistence[rows]),
        )
        return self, history.extended(levels, first)

    def _jointly(
        self,
        levels: np.ndarray,
        gaps: np.ndarray,
        is_shared: bool,
        since: int,
        cells: CellSelection,
        is_first: bool,
    ) -> tuple[np.ndarray, KroneckerAR | None]:
        levels = _interpolated(levels, gaps, is_shared, self.persistence, self.difference)
        unknown = cells.transform(mask(gaps, levels.shape, 0, len(levels)) | ~cells.random)
        unknown[:since] = False
        window = cells.transform(levels).astype(np.float64)
        joint = fit_kronecker(window, unknown, self.difference) if is_first else self.joint
        if joint is not None and unknown.any():
            joint.fill(window, unknown)
            # A deterministic cell's levels carry its trend on, so they must stay.
            np.copyto(levels, cells.inverse_transform(window), where=cells.kinds != DETERMINISTIC)
        return levels, joint

    def inverse_transform(self, levels: np.ndarray, gaps: np.ndarray, start: int = 0) -> np.ndarray:
        """A copy of the `levels` that begin at time `start`, with NaN in the `gaps` again."""
        return np.where(mask(gaps, levels.shape, start, start + len(levels)), np.nan, levels)


def _interpolated(
    levels: np.ndarray, gaps: np.ndarray, is_shared: bool, slope: np.ndarray, difference: int
) -> np.ndarray:
    """In place, unless the levels are shared with other tasks."""
    levels = np.array(levels, order="C", copy=is_shared or None)
    interpolate(levels, gaps, slope, difference)
    return levels
