"""Moving the cells' forecasts towards forecasts of their means: of all, and of each row and column.

The smoother of a noisy cell is rightly slow, and so lags behind a movement that many cells share.
In their mean the noise cancels, and that movement shows. A lag that is small in each cell is most
of the error of their total.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from matdecorr import tuning
from matdecorr.forecasting.models.smoothing import Smoother
from matdecorr.preprocessing.robust_filter import Cleaned
from matdecorr.preprocessing.seasonality.periods import Seasons
from matdecorr.preprocessing.transformer import Request
from matdecorr.runtime.jobs import Array, Slabs, joined


@dataclass(frozen=True)
class TopDown:
    """The means are of the cells in their own units. Forecasts are (origins, steps, cells).

    Those of the means are (origins, steps, 1 + p + q), or have only the first.
    """

    unit: np.ndarray  # (p, q), or flat without `lines`; zero for a cell that takes no part
    smoother: Smoother  # of the mean of all
    lines: Smoother | None  # of how far the means of the rows and the columns lie from it
    shares: tuple[float, float]  # of the way that the cells move towards each kind

    @classmethod
    def fit(
        cls, series: Cleaned, unit: np.ndarray, seasons: Seasons, held_out: Request, ties: float
    ) -> tuple["TopDown", np.ndarray] | tuple[None, None]:
        """The model and its held-out forecasts, if there are cells to average.

        The `unit` is the long-run volatility. The recent one rises with a cell's latest values,
        which would then weigh too little. `ties` is as for `Smoother.fit`.
        """
        takes_part, cycle = unit.ravel() > 0, seasons.main_period
        # A young mean is mostly its first values' noise.
        if len(series.filled) < cycle + sum(tuning.FILTER.maturing) // 2 or takes_part.sum() < 2:
            return None, None
        # In a single row or column, the lines would be the cells again.
        unit = unit.ravel() if 1 in unit.shape else unit
        means, known = _mean_series(series.filled, unit), series.conditions
        changes = np.diff(means[cycle:, 0] - means[:-cycle, 0])
        # Taking off the changes of a cycle before doubles the variance of those of noise.
        noise = np.abs(changes).mean() / 2**0.5
        wander = known["wander"][-1, 0, takes_part] / known.size[-1, 0, takes_part]
        cancels = noise <= tuning.TOP_DOWN_NOISE and np.median(wander) <= tuning.TOP_DOWN_WANDER
        shares = (1.0, tuning.TOP_DOWN[1]) if cancels else tuning.TOP_DOWN
        found = [Smoother.fit(x, seasons, held_out, None, ties) for x in _kinds(means)]
        model = cls(unit, found[0][0], found[1][0] if found[1:] else None, shares)
        return model, joined((x.point for _, x in found), axis=2)

    def run(self, series: Cleaned, request: Request) -> tuple["TopDown", np.ndarray]:
        means = _kinds(_mean_series(series.filled, self.unit))
        smoother, forecast = self.smoother.run(means[0], request)
        if self.lines is None:
            return replace(self, smoother=smoother), forecast.point
        lines, others = self.lines.run(means[1], request)
        found = np.concatenate([forecast.point, others.point], axis=2)
        return replace(self, smoother=smoother, lines=lines), found

    def moved(self, cells: np.ndarray, means: np.ndarray, series: Cleaned) -> np.ndarray:
        """The forecasts of the cells, given those of their means."""
        unit = self.unit
        gaps = (means - _means(series.standing(cells), _weights(unit))).astype(cells.dtype)
        change = self.shares[0] * gaps[..., :1]
        if self.lines is not None:
            # The lines move against each other, and leave the mean of all as it is.
            rows, cols = (
                self.shares[1] * (x - np.average(x, -1, counts, keepdims=True).astype(x.dtype))
                for x, counts in zip(
                    np.split(gaps[..., 1:], [len(unit)], axis=-1),
                    (np.count_nonzero(unit, axis) for axis in (1, 0)),
                    strict=True,
                )
            )
            change = ((change + rows)[..., None] + cols[..., None, :]).reshape(cells.shape)
        found = change * unit.ravel().astype(cells.dtype)
        found += cells
        return found


def _weights(unit: np.ndarray) -> np.ndarray:
    return np.divide(1, unit, np.zeros(unit.shape), where=unit > 0)


def _means(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Of (..., cells) values: the mean of all, and for a matrix of weights its lines' less that."""
    values, is_used = values.reshape(*values.shape[:-1], *weights.shape), weights > 0
    rows = np.einsum("...k,...k", values, weights)
    if weights.ndim == 1:
        return rows[..., None] / np.count_nonzero(is_used)
    cols = np.einsum("...ik,ik->...k", values, weights)
    sums = np.concatenate([rows.sum(axis=-1, keepdims=True), rows, cols], axis=-1)
    counts = np.hstack([np.count_nonzero(is_used, axis) for axis in (None, 1, 0)])
    means = sums / counts.clip(1)
    # What all cells share would drown the differences among the lines.
    means[..., 1:] -= means[..., :1] * (counts[1:] > 0)
    return means


def _mean_series(values: Array, unit: np.ndarray) -> np.ndarray:
    stretches = Slabs.of_times(values, "Averaging the cells")
    return np.concatenate([*stretches.map(partial(_means, weights=_weights(unit)))])


def _kinds(means: np.ndarray) -> list[np.ndarray]:
    return [np.ascontiguousarray(x) for x in np.split(means, [1], axis=1) if x.shape[1]]
