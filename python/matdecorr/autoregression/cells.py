"""An autoregression for each cell of a matrix series."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from matdecorr import _core
from matdecorr.autoregression.bands import evenly
from matdecorr.autoregression.stability import damping, explosive_radius
from matdecorr.runtime import slabs, threads
from matdecorr.runtime.jobs import Array, Slabs, joined, take_cells

AIC_PENALTY = 2.0
# The paper prewhitens up to this order. The likelihood and the joint block models stop there too,
# because each further lag costs them a pass over the series or a matrix of parameters.
MAX_ORDER = 5
# An AR of one cell costs little, so it may reach back further: a week of days, or two years of
# quarters.
_LONGEST = 8
# Each lag that is tried needs this many time steps, or the criteria would choose among noise.
STEPS_PER_LAG = 12
# This many cells settle the order that suits all of them.
_SAMPLED_CELLS = 4096
LABEL = "Fitting the cells"


def longest_order(length: int, limit: int = _LONGEST) -> int:
    """The highest order worth trying on a series of this length."""
    return min(limit, max(1, length // STEPS_PER_LAG), (length - 2) // 2)


def hannan_quinn_penalty(length: int) -> float:
    return max(AIC_PENALTY, 2 * float(np.log(np.log(length))))


def extended_bic_penalty(length: int, count: int) -> float:
    """A cost per parameter that chance pays in hardly any of `count` models."""
    return float(np.log(length) + 2 * np.log(count))


def sample_cells(series: Array, most: int, among: np.ndarray | bool = True) -> Array:
    """A (T, cells) copy of up to `most` evenly spaced cells, `among` those marked."""
    return take_cells(
        series, evenly(np.flatnonzero(np.broadcast_to(among, series.shape[1:])), most)
    )


def common_criteria(series: Array, longest: int, floor: float = 0.0) -> np.ndarray:
    """The Hannan-Quinn criterion per value, if all cells had order 0, 1, ..., `longest`."""
    orders, count = np.arange(longest + 1), len(series) - longest

    def by_order(slab: np.ndarray) -> np.ndarray:
        fits = (
            _core.fit_cells(slab[longest - k :], k, floor=floor, threads=threads())
            for k in range(longest + 1)
        )
        return np.array([variance.ravel() for _, variance, *_ in fits])

    variances = joined(Slabs.for_kernel(series, LABEL, axis=2).map(by_order), axis=1)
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
    def fit(cls, series: Array, orders: int | np.ndarray) -> "CellAR":
        """Least squares with the given orders."""
        orders = np.full(series.shape[1:], orders, np.int64)
        longest = int(orders.max())

        def solve(slab: np.ndarray, orders: np.ndarray) -> np.ndarray:
            return _core.fit_cells(slab, longest, orders=orders, threads=threads())[0]

        parts = Slabs.for_kernel(series, LABEL).map(solve, lambda rows: (orders[rows],))
        coefficients = joined(parts, axis=1)
        return cls(stabilized(coefficients), orders.astype(np.int16))

    @classmethod
    def select(cls, series: Array, penalty: float = AIC_PENALTY) -> "CellAR":
        """Each cell's order from 0 up, at `penalty` per coefficient."""
        return cls.fit(series, _best_orders(series, longest_order(len(series)), penalty))

    @classmethod
    def select_among(cls, series: Array, chosen: np.ndarray) -> "CellAR":
        """Orders for the `chosen` cells (a p × q mask) in the light of each other; 0 elsewhere.

        Among many cells, AIC lets in many lags by chance. So it goes only up to the order that
        suits them as a whole, and a longer one must pass the extended BIC.
        """
        if not chosen.any():
            return cls.fit(series, 0)
        common, strict = common_and_strict_orders(series, chosen)
        orders = np.maximum(strict, _best_orders(series, common, AIC_PENALTY))
        return cls.fit(series, orders * chosen)

    @property
    def order(self) -> int:
        return len(self.coefficients)

    @property
    def parameters(self) -> float:
        return float(self.orders.mean())

    def refit(self, series: Array) -> "CellAR":
        return self.fit(series, self.orders)

    def step(self, lags: Sequence[np.ndarray]) -> np.ndarray:
        if isinstance(lags, np.ndarray):
            return np.einsum("k...,kn...->n...", self.coefficients, lags[: self.order])
        result = np.zeros_like(lags[0])
        for coefficient, lag in zip(self.coefficients, lags, strict=False):
            result += coefficient * lag
        return result


def common_and_strict_orders(series: Array, chosen: np.ndarray) -> tuple[int, np.ndarray]:
    """The order that suits the `chosen` cells as a whole, and each cell's by the extended BIC."""
    length, longest = len(series), longest_order(len(series))
    sample = sample_cells(series, _SAMPLED_CELLS, chosen)[:, None]
    strict = _best_orders(series, longest, extended_bic_penalty(length, int(chosen.sum())))
    return int(np.argmin(common_criteria(sample, longest))), strict


def _best_orders(series: Array, longest: int, penalty: float) -> np.ndarray:
    def select(slab: np.ndarray) -> np.ndarray:
        return _core.fit_cells(slab, longest, penalty=penalty, threads=threads())[3]

    return joined(Slabs.of_lines(series, LABEL).map(select))


def stabilized(coefficients: np.ndarray) -> np.ndarray:
    # Coefficients whose absolute values sum to less than 1 are stable.
    rows, cols = np.nonzero(sum(np.abs(c) for c in coefficients) + np.zeros((1, 1)) >= 1)
    if len(rows):
        for some in slabs(len(rows), len(rows) * len(coefficients) ** 2):
            doubtful = coefficients[:, rows[some], cols[some]].T
            factors = damping(explosive_radius(doubtful[..., None, None]), len(coefficients))
            coefficients[:, rows[some], cols[some]] = (doubtful * factors).T
    return coefficients
