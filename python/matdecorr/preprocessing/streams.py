"""A standardized series on one working scale, screened and in balanced units.

    [logarithm] → outliers held back, jumps taken out → units

Values are flat, (T, cells), and nothing here looks ahead once the steps are fitted.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, starmap

import numpy as np

from matdecorr.autoregression.bands import evenly
from matdecorr.decorrelation.transform.centring import balance
from matdecorr.preprocessing.outliers import (
    DETACHED,
    GAP,
    HELD,
    JUMP,
    ORDINARY,
    Screen,
    find_shocks,
    first_cycles,
)
from matdecorr.preprocessing.periods import Seasons
from matdecorr.preprocessing.working_scales import Logarithm
from matdecorr.runtime import slabs
from matdecorr.runtime.jobs import Array, Slabs, distribute, gather, take_cells
from matdecorr.runtime.precision import smoothing_dtype

# A cell's unit is its row's times its column's, which a transform of rows and columns needs, but
# within this factor of its own size, so that no cell drowns in the others or drowns them.
_LEEWAY = 3.0
# A cell is dormant if its row and column imply more than this many times its own size.
_DORMANT = 10.0
# So many cells show well enough whether most were shocked.
_WITNESSES = 64
_LATEST = 100  # time steps
_LABEL = "Screening for outliers"


@dataclass(frozen=True)
class Batch:
    """Some cleaned values (T, cells), and what the screen made of each."""

    values: Array
    flags: Array
    shared: Array  # the same, but a detached cell stands still, for models that mix cells

    @cached_property
    def ties(self) -> float:
        """The share of the latest values that repeat the one before, among cells that change."""
        flags = self.flags[-_LATEST:]
        slabs = Slabs.of_lines(self.values[-_LATEST:], _LABEL)
        changes, pairs = slabs.sum(_count_changes, lambda cells: (flags[:, cells],))
        return float(1 - changes / pairs) if changes else 0.0

    def own(self) -> Array:
        """A copy with NaN in place of expectations, for a model of each cell alone."""
        return Slabs.of_lines(self.values, _LABEL).transform(
            lambda values, flags: np.where((flags == GAP) | (flags == HELD), np.nan, values),
            self.values.dtype,
            lambda cells: (self.flags[:, cells],),
        )


@dataclass(frozen=True)
class Stream:
    logarithm: Logarithm | None
    screen: Screen
    unit: np.ndarray  # (cells,)
    last_shared: np.ndarray  # (cells,)
    shocks: np.ndarray  # the time steps of the fit at which most cells were shocked

    @classmethod
    def fit(
        cls,
        values: Array,
        logarithm: Logarithm | None,
        extent: np.ndarray,
        seasons: Seasons,
        stops: Sequence[int],
        watched: np.ndarray,
    ) -> tuple["Stream", Batch, list["Stream"]]:
        """The stream, its cleaned values, and the `watched` cells' stream at each of the `stops`.

        `extent` (p, q) is the size of a standardized 1 in the user's units. The screen learns what
        is ordinary from the values before the first stop.
        """
        dtype = np.dtype(smoothing_dtype(values.size))
        shocks = _shocks(values, logarithm, seasons, dtype, stops[0], watched)
        cleaned, flags, screen, screens = _screened(
            values, logarithm, None, seasons, shocks, dtype, stops, watched
        )
        if logarithm is not None:
            extent = np.ones(extent.shape)
        own, by_lines = _sizes(screen, extent)
        unit = np.where(own > 0, by_lines.clip(own / _LEEWAY, own * _LEEWAY), 1)
        cleaned = _divided(cleaned, unit)
        screen.set_ceiling()
        stream = cls(logarithm, screen, unit, gather(cleaned[-1]).copy(), shocks)
        few = stream.of_cells(watched)
        return stream, Batch(cleaned, flags, cleaned), [replace(few, screen=x) for x in screens]

    def transform(self, values: Array, seasons: Seasons) -> tuple["Stream", Batch]:
        """The stream after more standardized values, and those values cleaned."""
        dtype = self.last_shared.dtype
        cleaned, flags, screen, _ = _screened(
            values, self.logarithm, self.screen, seasons, self.shocks, dtype
        )
        shared = cleaned = _divided(cleaned, self.unit)
        if (now := screen.is_detached).any():
            before, last = self.screen.is_detached, self.last_shared
            shared = Slabs.for_kernel(cleaned, _LABEL).transform(
                _standing_still, dtype, lambda x: (flags[:, x], now[x], before[x], last[x])
            )
        stream = replace(self, screen=screen, last_shared=gather(shared[-1]).copy())
        return stream, Batch(cleaned, flags, shared)

    def replayed(self, values: Array, seasons: Seasons, split: int, fitted: int) -> Batch:
        """All the values cleaned again, by a stream that `fit` made from the first `fitted`."""
        first = gather(values[:fitted][first_cycles(seasons)])
        first = _on_scale(first, self.logarithm, self.last_shared.dtype)
        stream, batches = replace(self, screen=Screen.unseen(first, seasons)), []
        for start, stop in pairwise(sorted({0, split, fitted, len(values)})):
            stream, batch = stream.transform(values[start:stop], seasons)
            batches.append((batch.values, batch.flags, batch.shared))
            if stop == fitted:
                stream.screen.set_ceiling()
        return Batch(*map(np.concatenate, zip(*batches, strict=True)))

    def offsets_before(self, values: np.ndarray, batch: Batch) -> np.ndarray:
        """The sum of the jumps that was known before each of the values which gave this batch."""
        offsets = (
            _on_scale(values, self.logarithm, self.last_shared.dtype) - batch.own() * self.unit
        )
        offsets = np.vstack([np.zeros(len(self.unit)), offsets[:-1]])
        latest = np.where(np.isnan(offsets), 0, np.arange(len(offsets))[:, None])
        return np.take_along_axis(offsets, np.maximum.accumulate(latest), axis=0)

    def inverse_transform(
        self, forecasts: np.ndarray, offsets: np.ndarray | None = None
    ) -> np.ndarray:
        """Forecasts (..., cells) of the cleaned values as standardized ones, jumps put back."""
        values = forecasts * self.unit
        values += np.ascontiguousarray(self.screen["offset"]) if offsets is None else offsets
        if self.logarithm is None:
            return values
        return self.logarithm.inverse_transform(values, self.screen["largest"])

    def dormant_cells(self, extent: np.ndarray) -> np.ndarray:
        """Those (p, q) that vary, but far less than their row and column imply."""
        own, by_lines = _sizes(self.screen, extent)
        return ((own > 0) & (_DORMANT * own < by_lines)).reshape(extent.shape)

    def of_cells(self, cells: np.ndarray | slice) -> "Stream":
        logarithm = self.logarithm and self.logarithm.of_cells(cells)
        return Stream(
            logarithm,
            self.screen.of_cells(cells),
            self.unit[cells],
            self.last_shared[cells],
            self.shocks,
        )


def _shocks(
    values: Array,
    logarithm: Logarithm | None,
    seasons: Seasons,
    dtype: np.dtype,
    split: int,
    watched: np.ndarray,
) -> np.ndarray:
    """The time steps that shocked most of a sample of the `watched` cells."""
    cells = evenly(watched, _WITNESSES)
    sample = gather(take_cells(values, cells))
    sample = _on_scale(sample, logarithm and logarithm.of_cells(cells), dtype)
    return find_shocks(sample, seasons, split)


def _screened(
    values: Array,
    logarithm: Logarithm | None,
    screen: Screen | None,
    seasons: Seasons,
    shocks: np.ndarray,
    dtype: np.dtype,
    stops: Sequence[int] = (),
    watched: np.ndarray | None = None,
) -> tuple[Array, Array, Screen, list[Screen]]:
    """The cleaned values, their flags, the last screen, and the `watched` cells' at each stop.

    Without a screen, these are the first values.
    """
    is_watched = np.zeros(values.shape[1], bool)
    if watched is not None:
        is_watched[watched] = True

    def run(
        slab: np.ndarray, logarithm: Logarithm | None, start: Screen | None, watched: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, list[Screen]]:
        cleaned, flags, screens = np.empty(slab.shape, dtype), np.empty(slab.shape, np.uint8), []
        if start is None:
            now = Screen.unseen(_on_scale(slab[first_cycles(seasons)], logarithm, dtype), seasons)
        else:
            now = start.copy()
        for times in starmap(slice, pairwise([0, *stops, len(slab)])):
            piece = _on_scale(slab[times], logarithm, dtype)
            now, cleaned[times], flags[times] = now.advance(piece, seasons, shocks)
            screens.append(now.of_cells(watched))
        return cleaned, flags, [*screens[:-1], now]

    def steps_of(cells: slice) -> tuple[Logarithm | None, Screen | None, np.ndarray]:
        own = logarithm and logarithm.of_cells(cells), screen and screen.of_cells(cells)
        return *own, np.flatnonzero(is_watched[cells])

    cleaned, flags, found = Slabs.of_lines(values, _LABEL).unzip(run, [dtype, np.uint8], steps_of)
    *screens, last = map(Screen.joined, zip(*found, strict=True))
    return cleaned, flags, last, screens


def _divided(cleaned: Array, unit: np.ndarray) -> Array:
    """In place, if it is in memory."""
    cleaned /= unit.astype(cleaned.dtype)
    return distribute(cleaned)


def _standing_still(
    cleaned: np.ndarray, flags: np.ndarray, now: np.ndarray, before: np.ndarray, last: np.ndarray
) -> np.ndarray:
    """A copy in which each cell that is `now` detached keeps its last value from `before` that."""
    shared, cells = cleaned.copy(), np.flatnonzero(now)
    is_apart = np.logical_or.accumulate(np.isin(flags[:, cells], (JUMP, DETACHED))) | before[cells]
    earlier = np.vstack([last[cells], cleaned[:, cells]])
    still = earlier[np.sum(~is_apart, axis=0), np.arange(len(cells))]
    shared[:, cells] = np.where(is_apart, still, cleaned[:, cells])
    return shared


def _count_changes(values: np.ndarray, flags: np.ndarray) -> tuple[int, int]:
    """The changes between ordinary values, and the pairs of such values in cells that change."""
    pairs = (flags[1:] == ORDINARY) & (flags[:-1] == ORDINARY)
    changes = np.sum(pairs & (values[1:] != values[:-1]), axis=0)
    return int(changes.sum()), int(pairs.sum(axis=0)[changes > 0].sum())


def _sizes(screen: Screen, extent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of each cell's surprises: its own, and what its row and column imply."""
    own = screen.size
    return own, (np.outer(*balance(own.reshape(extent.shape) * extent)) / extent).ravel()


def _on_scale(values: np.ndarray, logarithm: Logarithm | None, dtype: np.dtype) -> np.ndarray:
    if logarithm is None:
        return values.astype(dtype, copy=False)
    logs = np.empty(values.shape, dtype)
    for times in slabs(len(values), values.size):
        logs[times] = logarithm.transform(values[times])
    return logs
