"""From a series in the user's units to one of mean zero without gaps, and back.

Everything here is learned once, from the training data, and then only applied.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from matdecorr.autoregression.cells import sample_cells
from matdecorr.decorrelation.centring import balance
from matdecorr.decorrelation.panel import storage_for
from matdecorr.forecasting import gaps, seasons
from matdecorr.forecasting.coupling import Coupling, is_small, learn_coupling
from matdecorr.forecasting.idle import Idle
from matdecorr.forecasting.scales import SCALES
from matdecorr.forecasting.totals import Relations, find_relations, surviving
from matdecorr.runtime import parallel_map, slabs

# From this many numbers up, the prepared series is float32: ample once centred and scaled.
_SINGLE_PRECISION_SIZE = 2**24
# New values revise the gaps of this many earlier times, and any run of gaps that they end.
_REVISED = 4
_SAMPLED_VALUES = 2**17
_LABEL = "Preparing the series"


@dataclass(frozen=True)
class History:
    """All that has been seen. `levels` is the series less its mean, scaled, with gaps filled."""

    levels: np.ndarray  # (T, p, q)
    gaps: np.ndarray  # sorted flat indices of the filled values
    idle: Idle  # the cells that are not modelled
    relations: tuple[Relations, ...]  # those that have held throughout
    coupling: Coupling | None = None  # learned when the first gap is met


@dataclass(frozen=True)
class Preparation:
    """transform(x[t]) = anchor + design(t) @ coefficients + unit * levels[t]."""

    transform: str | None
    difference: int
    frequencies: np.ndarray
    anchor: np.ndarray  # (p, q)
    coefficients: np.ndarray  # (k, p, q)
    unit: np.ndarray  # (p, q)
    modelled: np.ndarray  # (p, q): false for cells that were constant or empty
    noisy: np.ndarray  # (p, q): false also for those that a trend and a season explain exactly
    persistence: np.ndarray  # (p, q)

    @classmethod
    def learn(
        cls, values: np.ndarray, transform: str | None, season: Any, difference: int, balanced: bool
    ) -> "Preparation":
        """`balanced` scales every row and column; otherwise one number scales all cells."""
        length, p, q = values.shape
        frequencies = seasons.frequencies_of(season, length - difference)
        if len(frequencies):
            sample = _sample(values, transform)
            frequencies = seasons.with_peaks(
                frequencies, season, np.diff(sample, difference, axis=0)
            )
        regressors = seasons.design(frequencies, difference, length)

        def learn_rows(rows: slice) -> np.ndarray:
            raw = np.array(values[:, rows], np.float64).reshape(length, -1)
            levels = SCALES[transform].forward(raw)
            # From its own first value and in its own range, no offset or unit costs precision.
            anchor = np.nan_to_num(levels[np.isnan(levels).argmin(axis=0), np.arange(raw.shape[1])])
            levels -= anchor
            size = np.nan_to_num(np.fmax.reduce(np.abs(levels)))
            levels /= np.where(size > 0, size, 1)
            changes = np.diff(levels, difference, axis=0)
            coefficients = seasons.fit_mean(regressors, changes)
            changes -= regressors @ coefficients
            count = np.sum(~np.isnan(changes), axis=0)
            deviation = np.sqrt(np.nansum(changes**2, axis=0) / np.maximum(count, 1))
            # What an exact trend or season leaves is rounding error.
            deviation[deviation < 1e-13] = 0
            modelled = (size > 0) & (count > 1)
            parts = [modelled, anchor, size, deviation * size, gaps.persistence(changes)]
            return np.vstack([*parts, coefficients * size]).reshape(-1, rows.stop - rows.start, q)

        learned = np.concatenate(list(parallel_map(learn_rows, slabs(p, values.size), _LABEL)), 1)
        modelled, anchor, size, deviation, persistence = learned[:5]
        if not np.isfinite(learned).all():
            raise ValueError("The series is too large in magnitude to model. Change its units.")
        unit = np.outer(*balance(deviation)) if balanced else np.full((p, q), deviation.max())
        noisy = deviation > 0
        # Without noise, levels matter only as the start from which differences are summed.
        unit = np.where(noisy, unit, size * (difference > 0))
        return cls(
            transform,
            difference,
            frequencies,
            anchor,
            learned[5:],
            unit,
            modelled > 0,
            noisy,
            persistence,
        )

    def extend(self, history: History | None, values: np.ndarray) -> History:
        """Append raw values. Gaps at the old end are filled again, now from both sides."""
        if history is None:
            dtype = np.float32 if values.size >= _SINGLE_PRECISION_SIZE else storage_for(values)
            levels = np.empty((0, *values.shape[1:]), dtype)
            idle = Idle.unseen(int(np.sum(~self.modelled)))
            relations = find_relations(values)
            history = History(levels, np.empty(0, int), idle, relations)
        else:
            relations = surviving(history.relations, values)
        start = len(history.levels)
        levels = np.empty((start + len(values), *values.shape[1:]), history.levels.dtype)
        levels[:start] = history.levels
        regressors = seasons.design(self.frequencies, start, len(levels), self.difference)
        inverse = np.divide(1, self.unit, out=np.zeros_like(self.unit), where=self.unit > 0)

        def prepare(times: slice) -> np.ndarray:
            new = SCALES[self.transform].forward(np.array(values[times], np.float64))
            new -= self.anchor
            new -= np.tensordot(regressors[times], self.coefficients, 1)
            new *= inverse
            new[:, ~self.modelled] = 0
            levels[start:][times] = new
            return np.flatnonzero(np.isnan(new)) + (start + times.start) * inverse.size

        found = parallel_map(prepare, slabs(len(values), values.size), _LABEL)
        missing = np.concatenate([history.gaps, *found])
        idle, forward = history.idle, SCALES[self.transform].forward
        for times in slabs(len(values), values.size) if len(idle.last) else ():
            idle = idle.extended(values[times, ~self.modelled], forward)
        return History(levels, missing, idle, relations, self._fill(levels, missing, history))

    def _fill(self, levels: np.ndarray, missing: np.ndarray, old: History) -> Coupling | None:
        """Fill the new gaps, and the old ones that they bear on. Returns the coupling used."""
        start, spare = len(old.levels), self.cropped(~self.noisy)
        if not len(missing) and not spare.any():
            return None
        resumed = ~np.isnan(levels[start:]).all(axis=0)
        longest = gaps.staleness(old.gaps, old.levels.shape, resumed).max()
        since = max(0, start - longest - _REVISED)
        recent = missing[np.searchsorted(missing, since * self.unit.size) :]
        gaps.fill(levels, recent, self.persistence, self.difference)
        is_first = not start or not (len(old.gaps) or spare.any())
        first = 0 if is_first else max(0, since - self.difference - 1)
        if not (is_first or old.coupling) or not is_small(len(levels) - first, *spare.shape):
            return old.coupling
        unknown = self.cropped(gaps.mask(recent, levels.shape, first, len(levels))) | spare
        unknown[: since - first] = False
        window = self.cropped(levels[first:]).astype(np.float64)
        coupling = learn_coupling(window, unknown, self.difference) if is_first else old.coupling
        if coupling is not None and unknown.any():
            coupling.fill(window, unknown)
            np.copyto(levels[first:], self.padded(window), where=self._visible)
        return coupling

    @cached_property
    def lines(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows and the columns that the models see: those with any noise, if there are any."""
        noisy = self.noisy | ~self.noisy.any()
        return np.flatnonzero(noisy.any(axis=1)), np.flatnonzero(noisy.any(axis=0))

    @property
    def _visible(self) -> np.ndarray:
        """A noiseless cell's levels only carry its trend on; an idle one's stand in for data."""
        return self.noisy | ~self.modelled

    def cropped(self, values: np.ndarray) -> np.ndarray:
        """The `lines` of a (..., p, q) array."""
        for axis, kept in zip((-2, -1), self.lines, strict=True):
            values = values if len(kept) == values.shape[axis] else values.take(kept, axis)
        return values

    def padded(self, values: np.ndarray) -> np.ndarray:
        """Undo `cropped`, with zeros."""
        if values.shape[1:] == self.unit.shape:
            return values
        whole = np.zeros((len(values), *self.unit.shape), values.dtype)
        whole[:, self.lines[0][:, None], self.lines[1]] = values
        return whole

    def stationary(self, history: History) -> np.ndarray:
        """The series that the models see."""
        return self.differenced(history.levels)

    def differenced(self, levels: np.ndarray) -> np.ndarray:
        if self.difference == 0:
            return self.cropped(levels)
        changes = np.diff(self.cropped(levels), self.difference, axis=0)
        changes *= self.cropped(self._visible)
        return changes

    def stationary_gaps(self, history: History) -> np.ndarray:
        """The flat indices of its values that rest on a filled one."""
        if not len(history.gaps):
            return history.gaps
        kept = self.cropped(np.arange(self.unit.size).reshape(self.unit.shape)).ravel()
        time, cell = np.divmod(history.gaps, self.unit.size)
        flat = (time * len(kept) + np.searchsorted(kept, cell))[np.isin(cell, kept)]
        touched = np.unique(flat[:, None] - len(kept) * np.arange(self.difference + 1))
        end = (len(history.levels) - self.difference) * len(kept)
        return touched[(touched >= 0) & (touched < end)]

    def continued(self, history: History, future: np.ndarray) -> np.ndarray:
        """The transformed values that a future of the stationary series implies."""
        future = self.padded(future) * self.noisy
        for done in reversed(range(self.difference)):
            future = np.diff(history.levels[-done - 1 :], done, axis=0) + np.cumsum(future, axis=0)
        start = len(history.levels)
        regressors = seasons.design(self.frequencies, start, start + len(future), self.difference)
        future = self.unit * future + np.tensordot(regressors, self.coefficients, 1) + self.anchor
        future[:, ~self.modelled] = SCALES[self.transform].forward(history.idle.last)
        return future

    def restored(self, history: History, transformed: np.ndarray) -> np.ndarray:
        """In the user's units."""
        scale, last = SCALES[self.transform], history.idle.last
        values, idle = scale.backward(transformed.copy()), transformed[:, ~self.modelled]
        # A constant must come back exactly, which the way through a transform would not do.
        values[:, ~self.modelled] = np.where(
            idle == scale.forward(last), last, scale.backward(idle)
        )
        return values


def _sample(values: np.ndarray, transform: str | None) -> np.ndarray:
    """Some cells, transformed and scaled to run from 0 to 1: (T, cells)."""
    sample = sample_cells(values, max(8, _SAMPLED_VALUES // len(values)))
    sample = SCALES[transform].forward(sample.astype(np.float64))
    sample -= np.fmin.reduce(sample)
    size = np.fmax.reduce(sample)
    return sample / np.where(size > 0, size, 1)
