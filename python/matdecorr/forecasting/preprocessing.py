"""From a series in the user's units to one of mean zero without gaps, and back.

Everything here is learned once, from the training data, and then only applied.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from matdecorr.decorrelation.centring import balance
from matdecorr.decorrelation.panel import storage_for
from matdecorr.forecasting import gaps, seasons
from matdecorr.forecasting.scales import SCALES
from matdecorr.forecasting.totals import Relations, find_relations, reconcile
from matdecorr.runtime import parallel_map, slabs

# From this many numbers up, the prepared series is float32: ample once centred and scaled.
_SINGLE_PRECISION_SIZE = 2**24
_LABEL = "Preparing the series"


@dataclass(frozen=True)
class History:
    """All that has been seen. `levels` is the series less its mean, scaled, with gaps filled."""

    levels: np.ndarray  # (T, p, q)
    gaps: np.ndarray  # sorted flat indices of the filled values
    constants: np.ndarray  # (p, q): the last value of each cell that is not modelled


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
    relations: tuple[Relations, ...]

    @classmethod
    def learn(
        cls, values: np.ndarray, transform: str | None, season: Any, difference: int, balanced: bool
    ) -> "Preparation":
        """`balanced` scales every row and column; otherwise one number scales all cells."""
        length, p, q = values.shape
        frequencies = seasons.frequencies_of(season, length - difference)
        regressors = seasons.design(frequencies, difference, length)

        def learn_rows(rows: slice) -> np.ndarray:
            raw = np.array(values[:, rows], np.float64).reshape(length, -1)
            spread = np.nan_to_num(np.fmax.reduce(raw) - np.fmin.reduce(raw))
            levels = SCALES[transform].forward(raw)
            # From its own first value and in its own range, no offset or unit costs precision.
            anchor = np.nan_to_num(levels[np.isnan(levels).argmin(axis=0), np.arange(len(spread))])
            levels -= anchor
            size = np.nan_to_num(np.fmax.reduce(np.abs(levels)))
            levels /= np.where(size > 0, size, 1)
            changes = np.diff(levels, difference, axis=0)
            coefficients = seasons.fit_mean(regressors, changes)
            changes -= regressors @ coefficients
            count = np.maximum(np.sum(~np.isnan(changes), axis=0), 1)
            deviation = np.sqrt(np.nansum(changes**2, axis=0) / count)
            # What an exact trend or season leaves is rounding error.
            deviation[deviation < 1e-13] = 0
            parts = [spread, anchor, size, deviation * size, gaps.persistence(changes)]
            return np.vstack([*parts, coefficients * size]).reshape(-1, rows.stop - rows.start, q)

        learned = np.concatenate(list(parallel_map(learn_rows, slabs(p, values.size), _LABEL)), 1)
        spread, anchor, size, deviation, persistence = learned[:5]
        if not np.isfinite(learned).all():
            raise ValueError("The series is too large in magnitude to model. Change its units.")
        unit = np.outer(*balance(deviation)) if balanced else np.full((p, q), deviation.max())
        noisy = deviation > 0
        # Without noise, levels matter only as the start from which differences are summed.
        unit = np.where(noisy, unit, size * (difference > 0))
        relations = find_relations(values, spread)
        return cls(
            transform,
            difference,
            frequencies,
            anchor,
            learned[5:],
            unit,
            spread > 0,
            noisy,
            persistence,
            relations,
        )

    def extend(self, history: History | None, values: np.ndarray) -> History:
        """Append raw values. Gaps at the old end are filled again, now from both sides."""
        if history is None:
            dtype = np.float32 if values.size >= _SINGLE_PRECISION_SIZE else storage_for(values)
            levels = np.empty((0, *values.shape[1:]), dtype)
            history = History(levels, np.empty(0, int), np.full(values.shape[1:], np.nan))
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
        gaps.fill(levels, missing, self.persistence, self.difference)

        constants, idle = history.constants.copy(), values[:, ~self.modelled]
        latest = idle[len(idle) - 1 - np.isnan(idle[::-1]).argmin(axis=0), np.arange(idle.shape[1])]
        constants[~self.modelled] = np.where(np.isnan(latest), constants[~self.modelled], latest)
        return History(levels, missing, constants)

    def stationary(self, history: History) -> np.ndarray:
        """The series that the models see."""
        return self.differenced(history.levels)

    def differenced(self, levels: np.ndarray) -> np.ndarray:
        if self.difference == 0:
            return levels
        changes = np.diff(levels, self.difference, axis=0)
        # A cell with no noise of its own has no say in the others' forecasts.
        changes *= self.noisy
        return changes

    def stationary_gaps(self, history: History) -> np.ndarray:
        """The flat indices of its values that rest on a filled one."""
        cells = self.unit.size
        touched = np.unique(history.gaps[:, None] - cells * np.arange(self.difference + 1))
        return touched[(touched >= 0) & (touched < history.levels.size - self.difference * cells)]

    def continued(self, history: History, future: np.ndarray) -> np.ndarray:
        """The transformed values that a future of the stationary series implies."""
        future = future * self.noisy
        for done in reversed(range(self.difference)):
            future = np.diff(history.levels[-done - 1 :], done, axis=0) + np.cumsum(future, axis=0)
        start = len(history.levels)
        regressors = seasons.design(self.frequencies, start, start + len(future), self.difference)
        return self.unit * future + np.tensordot(regressors, self.coefficients, 1) + self.anchor

    def restored(self, history: History, transformed: np.ndarray) -> np.ndarray:
        """In the user's units."""
        return np.where(
            self.modelled, SCALES[self.transform].backward(transformed), history.constants
        )

    def reconciled(self, forecast: np.ndarray) -> np.ndarray:
        return reconcile(forecast, self.relations)
