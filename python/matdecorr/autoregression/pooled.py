"""Cell autoregressions shrunk towards each other and towards zero, by empirical Bayes."""

from dataclasses import dataclass

import numpy as np

from matdecorr import _core
from matdecorr.autoregression.cells import LABEL, CellAR, sample_cells
from matdecorr.runtime import threads
from matdecorr.runtime.jobs import Array, Slabs, joined

# The pairs of this many cells give the mean squared correlation well enough.
_SAMPLED_CELLS = 256


@dataclass(frozen=True)
class PooledAR(CellAR):
    """Shrinks partial autocorrelations, so that every cell's model is stable by construction."""

    freedom: float

    @classmethod
    def estimate(cls, series: Array, order: int) -> "PooledAR":
        def measure(slab: np.ndarray) -> np.ndarray:
            autocovariance = _core.fit_cells(slab, order, threads=threads())[2]
            autocovariance[1:] = partial_autocorrelations(autocovariance)
            return autocovariance

        found = joined(Slabs.of_lines(series, LABEL).map(measure), axis=1)
        length, variance, partial = len(series), found[0], found[1:]
        live = variance > 0
        # Sampling errors of two cells correlate as the square of the cells' own correlation.
        shared = _mean_squared_correlation(series, live)
        freedom = 0.0
        for lag in range(order if live.any() else 0):
            # The arcsine gives each estimate the variance 1 / T.
            angles = np.arcsin(partial[lag][live])
            centre, spread = angles.mean(), angles.var()
            common = reliability(centre**2, shared / length)
            own = reliability(spread, (1 - shared) / length)
            partial[lag][live] = np.sin(common * centre + own * (angles - centre))
            freedom += common * shared + own * (1 - shared)
        return cls(coefficients_of(partial), np.full((1, 1), order, np.int16), freedom)

    @property
    def parameters(self) -> float:
        return self.freedom

    def refit(self, series: Array) -> "PooledAR":
        return self.estimate(series, self.order)

    def describe(self, unit: str) -> str:
        return f"shrunk AR({self.order}) per {unit}"


def reliability(observed: float, noise: float) -> float:
    """The share of an observed variance that is not noise."""
    return 1 - noise / observed if observed > max(noise, 0) else 0.0


def coefficients_of(partial: np.ndarray) -> np.ndarray:
    """Turn partial autocorrelations into coefficients in place, by Levinson's recursion."""
    for lag in range(1, len(partial)):
        partial[:lag] -= partial[lag] * partial[:lag][::-1]
    return partial


def partial_autocorrelations(autocovariance: np.ndarray) -> np.ndarray:
    """Partial autocorrelations by Durbin's recursion."""
    coefficients, partial = np.zeros_like(autocovariance[1:]), np.zeros_like(autocovariance[1:])
    error = autocovariance[0].copy()
    for lag in range(len(partial)):
        explained = np.sum(coefficients[:lag] * autocovariance[lag:0:-1], axis=0)
        np.divide(autocovariance[lag + 1] - explained, error, out=partial[lag], where=error > 0)
        coefficients[lag] = partial[lag] = partial[lag].clip(-1, 1)
        coefficients[:lag] -= partial[lag] * coefficients[:lag][::-1]
        error *= 1 - partial[lag] ** 2
    return partial


def _mean_squared_correlation(series: Array, live: np.ndarray) -> float:
    if live.sum() < 2:
        return 1.0
    sample = sample_cells(series, _SAMPLED_CELLS, live).astype(np.float64)
    (products,) = Slabs.of_times(sample, LABEL).sum(lambda part: (part.T @ part,))
    squares, count = np.diagonal(products), sample.shape[1]
    between = (np.sum(products**2 / np.outer(squares, squares)) - count) / (count * (count - 1))
    return float(between + (1 - between) / live.sum())
