"""Cell autoregressions shrunk towards each other and towards zero, by empirical Bayes."""

from dataclasses import dataclass

import numpy as np

from matdecorr import _core
from matdecorr.autoregression.cells import CellAR, sample_cells
from matdecorr.runtime import slabs, threads

_SAMPLED_CELLS = 256


@dataclass(frozen=True)
class PooledAR(CellAR):
    """Shrinks partial autocorrelations, so that every cell's model is stable by construction."""

    freedom: float

    @classmethod
    def estimate(cls, series: np.ndarray, order: int) -> "PooledAR":
        length, p, q = series.shape
        partial, variance = np.empty((order, p, q)), np.empty((p, q))
        for rows in slabs(p, series.size):
            autocovariance = _core.fit_cells(series[:, rows], order, threads=threads())[2]
            partial[:, rows], variance[rows] = _partial(autocovariance), autocovariance[0]
        live = variance > 0
        # Sampling errors of two cells correlate as the square of the cells' own correlation.
        shared = _mean_squared_correlation(series, live)
        freedom = 0.0
        for lag in range(order if live.any() else 0):
            # The arcsine gives each estimate the variance 1 / T.
            angles = np.arcsin(partial[lag][live])
            centre, spread = angles.mean(), angles.var()
            common = _reliability(centre**2, shared / length)
            own = _reliability(spread, (1 - shared) / length)
            partial[lag][live] = np.sin(common * centre + own * (angles - centre))
            freedom += common * shared + own * (1 - shared)
        # Levinson's recursion turns partial autocorrelations into coefficients, in place.
        for lag in range(1, order):
            partial[:lag] -= partial[lag] * partial[:lag][::-1]
        return cls(partial, np.full((1, 1), order, np.int16), freedom)

    @property
    def parameters(self) -> float:
        return self.freedom

    def refit(self, series: np.ndarray) -> "PooledAR":
        return self.estimate(series, self.order)


def _reliability(observed: float, noise: float) -> float:
    """The share of an observed variance that is not noise."""
    return 1 - noise / observed if observed > max(noise, 0) else 0.0


def _partial(autocovariance: np.ndarray) -> np.ndarray:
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


def _mean_squared_correlation(series: np.ndarray, live: np.ndarray) -> float:
    if live.sum() < 2:
        return 1.0
    sample = sample_cells(series, _SAMPLED_CELLS, live).astype(np.float64)
    sample /= np.linalg.norm(sample, axis=0)
    count = sample.shape[1]
    between = (np.sum((sample.T @ sample) ** 2) - count) / (count * (count - 1))
    return float(between + (1 - between) / live.sum())
