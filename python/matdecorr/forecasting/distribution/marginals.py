"""Each future value as a rising function of a normal score: the margins of a Gaussian copula.

Any model's quantiles are tabulated at even scores, and joined by straight lines that go on at the
ends. Arrays are (steps, p, q), or have further axes in front.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from matdecorr.forecasting.distribution.limits import Limits
from matdecorr.preprocessing.transformer import Forecast
from matdecorr.runtime import parallel_map, slabs

_SCORES, _SPACING = np.linspace(-4, 4, 33, retstep=True)
# A law is moved by at most this much in score, for its mean to be the point forecast.
_SHIFTS = np.linspace(-0.5, 0.5, 21)
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
_LABEL = "Tabulating the quantiles"


@dataclass(frozen=True)
class Marginals:
    """A value is `median + unit * table(score + shift)`, before any limit."""

    median: np.ndarray
    unit: np.ndarray  # zero for a value that is certain, and NaN for a cell without data
    table: np.ndarray  # (scores, steps, p, q)
    shift: np.ndarray

    @classmethod
    def of(cls, forecast: Forecast, dtype: np.dtype) -> "Marginals":
        """Of a forecast from one origin."""
        median, lower, upper = (forecast.at(float(ndtr(x)))[0] for x in (0, -4, 4))
        unit = (upper - lower) / 8
        table = np.zeros((len(_SCORES), *median.shape), dtype)

        def tabulate(number: int) -> None:
            found = forecast.at(float(ndtr(_SCORES[number])))[0] - median
            np.divide(found, unit, table[number], where=unit > 0, casting="same_kind")

        list(parallel_map(tabulate, range(len(table)), _LABEL))
        return cls(median, unit, table, np.zeros(median.shape, dtype))

    def centred(self, point: np.ndarray, limits: Limits) -> "Marginals":
        """With the `point` as the mean of its values within the limits.

        The two are estimated apart. A small gap in each of many cells would put their sum far from
        the sum of the forecasts. A shift of the scores closes it, and keeps zeros as zeros.
        """
        inner = _SCORES[1:-1] - _SHIFTS[:, None]
        masses = np.diff(ndtr(inner), prepend=0, append=1)

        def shifts(rows: slice) -> np.ndarray:
            values = self.median[:, rows] + self.unit[:, rows] * self.table[:, :, rows]
            means = np.tensordot(masses, limits.mean_between(values[:-1], values[1:], rows), 1)
            return _inverse(means, point[:, rows], _SHIFTS).clip(_SHIFTS[0], _SHIFTS[-1])

        found = parallel_map(shifts, slabs(point.shape[1], self.table.size), _LABEL)
        shift = np.concatenate([*found], axis=1, dtype=self.table.dtype)
        # A forecast that is held on a bound is the mean of no law.
        return replace(self, shift=np.nan_to_num(shift) * ~limits.is_on_bound(point))

    def values(self, scores: np.ndarray) -> np.ndarray:
        positions = (scores + (self.shift - float(_SCORES[0]))) * float(1 / _SPACING)
        lines = np.floor(positions).clip(0, len(_SCORES) - 2)
        positions -= lines
        index = lines.astype(np.intp, order="C")
        index *= self.median.size
        index += np.arange(self.median.size).reshape(self.median.shape)
        flat = self.table.ravel()
        below = flat.take(index)
        return self.median + self.unit * (
            below + positions * (flat[self.median.size :].take(index) - below)
        )

    def scores(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """The mean score of a value between these two. NaN where it would say nothing."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            a, b = (
                _inverse(self.table, (x - self.median) / self.unit, _SCORES) - self.shift
                for x in (lower, upper)
            )
            a, b = np.where(lower == -np.inf, lower, a), np.where(upper == np.inf, upper, b)
            mass = ndtr(b) - ndtr(a)
            mean = (np.exp(-(a**2) / 2) - np.exp(-(b**2) / 2)) / (np.sqrt(2 * np.pi) * mass)
        found = np.where(mass > 1e-6, mean, np.clip(0, a, b))
        return np.where(np.isfinite(found) & (self.unit > 0), found, np.nan)

    def mean(self, centre: np.ndarray, deviation: np.ndarray, limits: Limits) -> np.ndarray:
        """Of the bounded values of normal scores, by Gauss-Hermite quadrature."""
        terms = (limits.bounded(self.values(centre + deviation * x)) for x in _NODES)
        return np.asarray(sum(x * w for x, w in zip(terms, _WEIGHTS / _WEIGHTS.sum(), strict=True)))


def _inverse(table: np.ndarray, values: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Where a function that rises along the first axis has these values. NaN where it is flat."""
    lines = np.count_nonzero(table[1:-1] < values, axis=0)[None]
    below, above = (np.take_along_axis(table, lines + k, axis=0)[0] for k in (0, 1))
    share = np.divide(
        values - below, above - below, np.full(below.shape, np.nan), where=above > below
    )
    return grid[lines[0]] + share * (grid[1] - grid[0])
