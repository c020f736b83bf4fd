"""An autoregression for each cell of a matrix series."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from matdecorr import _core
from matdecorr.autoregression.stability import damping, explosive_radius
from matdecorr.runtime import slabs, threads

AIC_PENALTY = 2.0
_LONGEST = 8
_SAMPLED_CELLS = 4096


def longest_order(length: int, limit: int = _LONGEST) -> int:
    """The highest order worth trying on a series of this length."""
    return min(limit, max(1, length // 12), (length - 2) // 2)


def hannan_quinn_penalty(length: int) -> float:
    return max(AIC_PENALTY, 2 * float(np.log(np.log(length))))


def sample_cells(series: np.ndarray, most: int, among: np.ndarray | bool = True) -> np.ndarray:
    """A (T, cells) copy of up to `most` evenly spaced cells, `among` those marked."""
    rows, cols = np.nonzero(np.broadcast_to(among, series.shape[1:]))
    chosen = np.linspace(0, len(rows) - 1, min(len(rows), most)).astype(int)
    return np.asarray(series[:, rows[chosen], cols[chosen]])


def common_criteria(series: np.ndarray, longest: int, floor: float = 0.0) -> np.ndarray:
    """The Hannan-Quinn criterion per value, if all cells had order 0, 1, ..., `longest`."""
    orders, count = np.arange(longest + 1), len(series) - longest
    variances = np.array(
        [
            _core.fit_cells(series[longest - k :], k, floor=floor, threads=threads())[1]
            for k in range(longest + 1)
        ]
    ).reshape(longest + 1, -1)
    live = variances[:, variances[0] > 0]
    # A cell that is predicted exactly must not decide for the rest.
    fit = np.log(live / live[0] + 1e-10).sum(axis=1) / max(live.shape[1], 1)
    return fit + hannan_quinn_penalty(len(series)) * orders / np.maximum(count - orders - 1, 1)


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
    def select(cls, series: np.ndarray, penalty: float = AIC_PENALTY) -> "CellAR":
        """Each cell's order from 0 up, at `penalty` per coefficient."""
        return cls.fit(series, _best_orders(series, longest_order(len(series)), penalty))

    @classmethod
    def select_among(cls, series: np.ndarray, chosen: np.ndarray) -> "CellAR":
        """Orders for the `chosen` cells (a p × q mask) in the light of each other; 0 elsewhere.

        Among many cells, AIC lets in many lags by chance. So it goes only up to the order that
        suits them as a whole, and a longer one must pass the extended BIC.
        """
        count, longest = np.count_nonzero(chosen), longest_order(len(series))
        if not count:
            return cls.fit(series, 0)
        sample = sample_cells(series, _SAMPLED_CELLS, chosen)[:, None]
        common = int(np.argmin(common_criteria(sample, longest)))
        strict = _best_orders(series, longest, np.log(len(series)) + 2 * np.log(count))
        orders = np.maximum(strict, _best_orders(series, common, AIC_PENALTY))
        return cls.fit(series, orders * chosen)

    @property
    def order(self) -> int:
        return len(self.coefficients)

    @property
    def parameters(self) -> float:
        return float(self.orders.mean())

    def refit(self, series: np.ndarray) -> "CellAR":
        return self.fit(series, self.orders)

    def step(self, lags: Sequence[np.ndarray]) -> np.ndarray:
        if isinstance(lags, np.ndarray):
            return np.einsum("k...,kn...->n...", self.coefficients, lags[: self.order])
        result = np.zeros_like(lags[0])
        for coefficient, lag in zip(self.coefficients, lags, strict=False):
            result += coefficient * lag
        return result


def _best_orders(series: np.ndarray, longest: int, penalty: float) -> np.ndarray:
    parts = (series[:, rows] for rows in slabs(series.shape[1], series.size))
    return np.concatenate(
        [_core.fit_cells(part, longest, penalty=penalty, threads=threads())[3] for part in parts]
    )


def _stabilized(coefficients: np.ndarray) -> np.ndarray:
    # Coefficients whose absolute values sum to less than 1 are stable.
    rows, cols = np.nonzero(sum(np.abs(c) for c in coefficients) + np.zeros((1, 1)) >= 1)
    if len(rows):
        for some in slabs(len(rows), len(rows) * len(coefficients) ** 2):
            doubtful = coefficients[:, rows[some], cols[some]].T
            factors = damping(explosive_radius(doubtful[..., None, None]), len(coefficients))
            coefficients[:, rows[some], cols[some]] = (doubtful * factors).T
    return coefficients
