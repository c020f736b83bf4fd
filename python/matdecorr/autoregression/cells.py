"""An autoregression for each cell of a matrix series."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from matdecorr import _core
from matdecorr.autoregression.stability import damping, explosive_radius
from matdecorr.runtime import slabs, threads

_LONGEST = 8


def longest_order(length: int, limit: int = _LONGEST) -> int:
    """The highest order worth trying on a series of this length."""
    return min(limit, max(1, length // 12), (length - 2) // 2)


@dataclass(frozen=True)
class CellAR:
    """x[t] = Σ_k coefficients[k - 1] * x[t - k], cell by cell, for series (T, p, q)."""

    coefficients: np.ndarray  # (order, p, q)
    orders: np.ndarray  # (p, q)

    @classmethod
    def fit(cls, series: np.ndarray, orders: int | np.ndarray) -> "CellAR":
        """Least squares with the given orders."""
        orders = np.full(series.shape[1:], orders, np.int64)
        coefficients, *_ = _core.fit_cells(
            series, int(orders.max()), orders=orders, threads=threads()
        )
        return cls(_stabilized(coefficients), orders.astype(np.int16))

    @classmethod
    def select(cls, series: np.ndarray, penalty: float) -> "CellAR":
        """Each cell's order from 0 up, at `penalty` per coefficient (2 is AIC)."""
        longest = longest_order(len(series))
        orders = np.empty(series.shape[1:], np.int64)
        for rows in slabs(series.shape[1], series.size):
            fit = _core.fit_cells(series[:, rows], longest, penalty=penalty, threads=threads())
            orders[rows] = fit[3]
        return cls.fit(series, orders)

    @property
    def order(self) -> int:
        return len(self.coefficients)

    @property
    def parameters(self) -> float:
        return float(self.orders.mean())

    def refit(self, series: np.ndarray) -> "CellAR":
        return self.fit(series, self.orders)

    def step(self, lags: Sequence[np.ndarray]) -> np.ndarray:
        result = np.zeros_like(lags[0])
        for coefficient, lag in zip(self.coefficients, lags, strict=False):
            result += coefficient * lag
        return result


def _stabilized(coefficients: np.ndarray) -> np.ndarray:
    # Coefficients whose absolute values sum to less than 1 are stable.
    rows, cols = np.nonzero(sum(np.abs(c) for c in coefficients) + np.zeros((1, 1)) >= 1)
    if len(rows):
        for some in slabs(len(rows), len(rows) * len(coefficients) ** 2):
            doubtful = coefficients[:, rows[some], cols[some]].T
            factors = damping(explosive_radius(doubtful[..., None, None]), len(coefficients))
            coefficients[:, rows[some], cols[some]] = (doubtful * factors).T
    return coefficients
