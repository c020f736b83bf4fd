"""From a series in the user's units to one of mean zero without gaps, and back.

    scale → seasonal mean → units → gaps filled   gives the `levels`, which are kept;
    selection of cells → differences              gives the stationary series, which models see.

The steps are fitted once, to the training data, and then only applied.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from matdecorr.preprocessing.cells import DETERMINISTIC, CellSelection
from matdecorr.preprocessing.differences import Differences
from matdecorr.preprocessing.filling import GapFilling
from matdecorr.preprocessing.last_values import LastValues
from matdecorr.preprocessing.scales import Scale
from matdecorr.preprocessing.seasons import SeasonalMean
from matdecorr.preprocessing.totals import Totals
from matdecorr.preprocessing.units import Units
from matdecorr.runtime import slabs
from matdecorr.runtime.history import LATEST_STEPS, History
from matdecorr.runtime.jobs import Array, Slabs, gather
from matdecorr.series.validation import in_memory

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

    scale: Scale
    mean: SeasonalMean
    units: Units
    filling: GapFilling
    cells: CellSelection
    differences: Differences
    totals: Totals
    constants: LastValues
    levels: History  # (T, p, q)
    gaps: np.ndarray  # sorted flat indices of the levels that were filled

    def extended(self, values: Array) -> "PreparedSeries":
        """With more raw (T, p, q) values. Gaps at the old end are filled again, from both sides."""
        start, (_, p, q), constant = len(self.levels), values.shape, self.cells.constant
        before = np.append(0, np.cumsum(constant.sum(axis=1)))

        def steps_of(rows: slice) -> tuple[Any, ...]:
            constants = self.constants.of_cells(slice(before[rows.start], before[rows.stop]))
            # The flat index of these rows' first value at each time.
            offsets = (np.arange(start, start + len(values)) * p + rows.start) * q
            steps = self.scale, self.mean.of_rows(rows), self.units.of_rows(rows)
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
            totals=self.totals.tested(values) if start else self.totals,
            constants=LastValues.joined(constants),
            levels=levels,
            gaps=gaps,
        )

    def gathered(self) -> "PreparedSeries":
        """With its levels as one array in memory."""
        return replace(self, levels=History((in_memory(self.levels[:]),)))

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
        if not len(self.gaps):
            return self.gaps
        shape, order = self.levels.shape, self.differences.order if order is None else order
        kept = self.cells.transform(np.arange(shape[1] * shape[2]).reshape(shape[1:])).ravel()
        time, cell = np.divmod(self.gaps, shape[1] * shape[2])
        flat = (time * len(kept) + np.searchsorted(kept, cell))[np.isin(cell, kept)]
        touched = np.unique(flat[:, None] - len(kept) * np.arange(order + 1))
        return touched[(touched >= 0) & (touched < (shape[0] - order) * len(kept))]

    def observation_counts(self) -> np.ndarray:
        """How often each cell was observed: (p, q)."""
        kinds, constants = self.cells.kinds, self.constants
        filled = np.bincount(self.gaps % kinds.size, minlength=kinds.size).reshape(kinds.shape)
        counts = len(self.levels) - filled
        counts[self.cells.constant] = constants.changes + ~np.isnan(constants.last)
        return counts

    def observed_on_scale(self, times: slice) -> np.ndarray:
        """The values at these times, on the scale and up to rounding. NaN marks a gap.

        Of a constant cell only the last value is kept, which stands at every time.
        """
        positions = np.arange(len(self.levels))[times]
        levels = self.filling.inverse_transform(gather(self.levels[times]), self.gaps, positions[0])
        return self.on_scale(levels, positions, self.constants.last)

    def with_noise(self, stationary: Array) -> Array:
        """The stationary series with seeded noise in the constant cells that were filled."""
        blank = self.cells.transform(self.cells.constant)
        if self.filling.joint is None or not blank.any():
            return stationary
        # Only a small series gets a joint model.
        noisy = partial(self.filling.joint.with_noise, cells=blank)
        return Slabs.whole(stationary, PROGRESS_LABEL).transform(noisy, stationary.dtype)

    def describe(self) -> list[str]:
        """A summary's line on the steps that the user can choose, if any is in use."""
        periods = self.mean.periods
        chosen = {
            "transform": self.scale.name,
            "season": periods[0] if len(periods) == 1 else periods,
            "difference": self.differences.order,
        }
        steps = [f"{name} {value}" for name, value in chosen.items() if value]
        return [f"Preparation: {', '.join(steps)}"] if steps else []

    def origin(self, lags: int) -> Origins:
        """The end of the series, for a model that looks back so many steps."""
        levels = gather(self.levels[-(lags + self.differences.order + 1) :])[:, None]
        return Origins(np.array([len(self.levels)]), levels.copy(), self.constants.last[None])

    def origins(self, values: Array, seen: Sequence[int], lags: int) -> Origins:
        """The origins at which `seen` (rising, from 0 up) of these further raw values are known.

        The series is extended from one origin to the next, because a gap that was filled from
        both sides would tell an origin of its future.
        """
        # About as many time steps come from a cluster in any case, and one journey is quicker.
        values = gather(values) if len(values) <= LATEST_STEPS * len(seen) else values
        series, first = self, self.origin(lags)
        steps, count = len(first.levels), len(seen)
        levels = np.empty((steps, count, *self.levels.shape[1:]), self.levels.dtype)
        constants = np.empty((count, first.constants.shape[1]))
        for number, (start, stop) in enumerate(pairwise([0, *seen])):
            series = series.extended(values[start:stop]) if stop > start else series
            levels[:, number] = gather(series.levels[-steps:])
            constants[number] = series.constants.last
        return Origins(len(self.levels) + np.array(seen), levels, constants)

    def future_levels(self, future: Iterable[np.ndarray], origins: Origins) -> Iterator[np.ndarray]:
        """The levels (N, p, q) that each next step of the stationary series implies."""
        changes = (self.cells.inverse_transform(step) * self.cells.random for step in future)
        return self.differences.inverse_transform(changes, origins.levels)

    def on_scale(self, levels: np.ndarray, times: np.ndarray, constants: np.ndarray) -> np.ndarray:
        """Levels (N, p, q) at these times, with their unit and their mean again."""
        values = self.mean.inverse_transform(self.units.inverse_transform(levels), times)
        values[:, self.cells.constant] = self.scale.transform(constants)
        return values

    def in_units(self, on_scale: np.ndarray, constants: np.ndarray) -> np.ndarray:
        """Values (N, p, q) in the user's units. Totals are not reconciled yet."""
        values, constant = self.scale.inverse_transform(on_scale.copy()), self.cells.constant
        # A constant must come back exactly, which the way through a scale would not do.
        is_exact = on_scale[:, constant] == self.scale.transform(constants)
        values[:, constant] = np.where(is_exact, constants, values[:, constant])
        return values


def _levels_of(
    values: np.ndarray,
    scale: Scale,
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
        new = scale.transform(np.asarray(values[piece], np.float64))
        new = units.transform(mean.transform(new, start + np.arange(piece.start, piece.stop)))
        if is_constant.any():
            new[:, is_constant] = 0
            constants = constants.extended(values[piece, is_constant], scale)
        levels[piece] = new
        times, cells = np.divmod(np.flatnonzero(np.isnan(new)), is_constant.size)
        gaps.append(offsets[piece][times] + cells)
    return levels, (np.concatenate(gaps), constants)
