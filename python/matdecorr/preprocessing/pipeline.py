"""From a series to one of mean zero without gaps, which autoregressions can take, and back.

    seasonal mean → units → gaps filled   gives the `levels`, which are kept;
    selection of cells → differences      gives the stationary series, which models see.

The steps are fitted once, to the training data, and then only applied.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from matdecorr.preprocessing.cells import DETERMINISTIC, CellSelection
from matdecorr.preprocessing.differences import Differences
from matdecorr.preprocessing.filling import GapFilling
from matdecorr.preprocessing.last_values import LastValues
from matdecorr.preprocessing.seasonality.harmonics import SeasonalMean
from matdecorr.preprocessing.units import Units
from matdecorr.runtime import slabs
from matdecorr.runtime.history import LATEST_STEPS, History
from matdecorr.runtime.jobs import Array, Slabs, gather, is_dask, joined

PROGRESS_LABEL = "Preparing the series"


@dataclass(frozen=True)
class Origins:
    """What was known at each of N origins, which is all that a forecast from there may use."""

    lengths: np.ndarray  # (N,): the time steps seen
    levels: np.ndarray  # (steps, N, p, q): the last of them
    constants: np.ndarray  # (N, constant cells): their last values

    def __getitem__(self, some: slice) -> "Origins":
        return Origins(self.lengths[some], self.levels[:, some], self.constants[some])


@dataclass(frozen=True)
class PreparedSeries:
    """The fitted steps, and all the values seen so far. `prepare` makes one."""

    mean: SeasonalMean
    units: Units
    filling: GapFilling
    cells: CellSelection
    differences: Differences
    constants: LastValues
    levels: History  # (T, p, q)
    gaps: np.ndarray  # sorted flat indices of the levels that were filled

    def extended(self, values: Array) -> "PreparedSeries":
        """With more (T, p, q) values. Gaps at the old end are filled again, from both sides."""
        if not len(values):
            return self
        start, (_, p, q), constant = len(self.levels), values.shape, self.cells.constant
        before = np.append(0, np.cumsum(constant.sum(axis=1)))

        def steps_of(rows: slice) -> tuple[Any, ...]:
            constants = self.constants.of_cells(slice(before[rows.start], before[rows.stop]))
            # The flat index of these rows' first value at each time.
            offsets = (np.arange(start, start + len(values)) * p + rows.start) * q
            steps = self.mean.of_rows(rows), self.units.of_rows(rows)
            return *steps, constant[rows], constants, start, offsets, self.levels.dtype

        new, found = Slabs.of_lines(values, PROGRESS_LABEL).unzip(
            _levels_of, [self.levels.dtype], steps_of
        )
        new_gaps, constants = zip(*found, strict=True)
        gaps = np.concatenate([self.gaps, np.sort(np.concatenate(new_gaps), kind="stable")])
        filling, levels = self.filling.transform(self.levels, new, gaps, self.cells)
        return replace(
            self,
            filling=filling,
            constants=LastValues.joined(constants),
            levels=levels,
            gaps=gaps,
        )

    def stationary(self, levels: np.ndarray | None = None) -> Array:
        """The series that the models see, or that of other `levels` (T, ..., p, q)."""
        kept = self.cells.transform(self.levels[:] if levels is None else levels)
        changes = self.differences.transform(kept)
        if self.differences.order:
            # A deterministic cell's levels are only the start from which its trend goes on.
            changes *= self.cells.transform(self.cells.kinds != DETERMINISTIC)
        return changes

    def stationary_gaps(self, order: int | None = None) -> np.ndarray:
        """The sorted flat indices of the stationary series' values that rest on a filled one.

        With an `order`, they are those of the kept cells differenced so often.
        """
        shape, order = self.levels.shape, self.differences.order if order is None else order
        if not len(self.gaps) or (not order and self.cells.random.all()):
            return self.gaps
        kept = self.cells.transform(np.arange(shape[1] * shape[2]).reshape(shape[1:])).ravel()
        time, cell = np.divmod(self.gaps, shape[1] * shape[2])
        flat = (time * len(kept) + np.searchsorted(kept, cell))[np.isin(cell, kept)]
        touched = np.unique(flat[:, None] - len(kept) * np.arange(order + 1)) if order else flat
        return touched[(touched >= 0) & (touched < (shape[0] - order) * len(kept))]

    def observation_counts(self) -> np.ndarray:
        """How often each cell was observed: (p, q)."""
        kinds, constants = self.cells.kinds, self.constants
        filled = np.bincount(self.gaps % kinds.size, minlength=kinds.size).reshape(kinds.shape)
        counts = len(self.levels) - filled
        counts[self.cells.constant] = constants.changes + ~np.isnan(constants.last)
        return counts

    def observed(self, times: slice) -> np.ndarray:
        """The values at these times, up to rounding. NaN marks a gap.

        Of a constant cell only the last value is kept, which stands at every time.
        """
        positions = np.arange(len(self.levels))[times]
        levels = self.filling.inverse_transform(gather(self.levels[times]), self.gaps, positions[0])
        return self.restored(levels, positions, self.constants.last)

    def with_noise(self, stationary: Array) -> Array:
        """The stationary series with seeded noise in the constant cells that were filled."""
        blank = self.cells.transform(self.cells.constant)
        if self.filling.joint is None or not blank.any():
            return stationary
        # Only a small series gets a joint model.
        noisy = partial(self.filling.joint.with_noise, cells=blank)
        return Slabs.whole(stationary, PROGRESS_LABEL).transform(noisy, stationary.dtype)

    def emptied(self) -> "PreparedSeries":
        """The fitted steps, before any value."""
        return replace(
            self,
            constants=LastValues.unseen(len(self.constants.last)),
            levels=History.empty(self.levels.shape[1:], self.levels.dtype.type),
            gaps=self.gaps[:0],
        )

    def past_origins(self, lengths: np.ndarray, lags: int) -> Origins:
        """The origins that had seen so many time steps, with the gaps as they are filled now."""
        # The differences need one level more than they use, so the first may be repeated.
        times = (lengths + np.arange(-lags - self.differences.order - 1, 0)[:, None]).clip(0)
        levels = gather(self.levels[times.min() : times.max() + 1])[times - times.min()]
        return Origins(lengths, levels, np.tile(self.constants.last, (len(lengths), 1)))

    def through(
        self, values: Array, seen: np.ndarray, lags: int
    ) -> tuple["PreparedSeries", Origins]:
        """The series after these values, and the origins that have `seen` so many of them.

        With gaps, it is extended from one origin to the next, because a gap that was filled from
        both sides would tell an origin of its future.
        """
        # About as many time steps come from a cluster in any case, and one journey is quicker.
        values = gather(values) if len(values) <= LATEST_STEPS * len(seen) else values
        lengths, is_plain = len(self.levels) + seen, self.cells.random.all() and not len(self.gaps)
        if is_plain and not is_dask(values) and not np.isnan(values).any():
            series = self.extended(values)
            return series, series.past_origins(lengths, lags)
        series, found = self, []
        for number, (start, stop) in enumerate(pairwise([0, *seen])):
            series = series.extended(values[start:stop])
            found.append(series.past_origins(lengths[[number]], lags))
        levels, constants = joined((x.levels for x in found), 1), joined(x.constants for x in found)
        return series.extended(values[seen[-1] :]), Origins(lengths, levels, constants)

    def future_levels(self, future: Iterable[np.ndarray], origins: Origins) -> Iterator[np.ndarray]:
        """The levels (N, p, q) that each next step of the stationary series implies."""
        changes = (self.cells.inverse_transform(step) * self.cells.random for step in future)
        return self.differences.inverse_transform(changes, origins.levels)

    def restored(self, levels: np.ndarray, times: np.ndarray, constants: np.ndarray) -> np.ndarray:
        """Levels (N, p, q) at these times, with their unit and their mean again."""
        values = self.mean.inverse_transform(self.units.inverse_transform(levels), times)
        values[:, self.cells.constant] = constants
        return values


def _levels_of(
    values: np.ndarray,
    mean: SeasonalMean,
    units: Units,
    is_constant: np.ndarray,
    constants: LastValues,
    start: int,
    offsets: np.ndarray,
    dtype: np.dtype,
) -> tuple[np.ndarray, tuple[np.ndarray, LastValues]]:
    """Of some rows from time `start` on: their levels, their gaps, and their constant cells."""
    levels, gaps = np.empty(values.shape, dtype), []
    for piece in slabs(len(values), values.size):
        new = np.asarray(values[piece], np.float64)
        new = units.transform(mean.transform(new, start + np.arange(piece.start, piece.stop)))
        if is_constant.any():
            new[:, is_constant] = 0
            constants = constants.extended(values[piece, is_constant])
        levels[piece] = new
        times, cells = np.divmod(np.flatnonzero(np.isnan(new)), is_constant.size)
        gaps.append(offsets[piece][times] + cells)
    return levels, (np.concatenate(gaps), constants)
