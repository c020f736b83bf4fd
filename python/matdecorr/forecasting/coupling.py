"""Filling gaps from the other cells at the same times.

A value filled from its own cell alone breaks the relations among cells, and a transform that
whitens the series magnifies the break. So where cells move together, gaps get their conditional
mean under a simple joint model: one autoregressive filter for all cells, whose innovations have a
Kronecker product as their covariance. Because the filter is shared, a long gap is a regression on
the same time only, and carries nothing of the other cells' future for a model to find.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import spsolve

from matdecorr.autoregression.regression import equilibrate
from matdecorr.decorrelation.centring import balance
from matdecorr.forecasting.gaps import persistence

_ROUNDS = 6
# Keeps the precision finite where a line is a total of others.
_RIDGE = 1e-9
# An axis with fewer observations than this for each of its lines is taken as uncorrelated.
_OBSERVATIONS_PER_LINE = 5
# Beyond these costs, each cell is filled alone.
_MOST_VALUES = 2**23
_MOST_OPERATIONS = 1e9
_MOST_PAIRS = 3e6


@dataclass(frozen=True)
class Coupling:
    """The innovations of `levels * weights` have the precision `kron(rows, cols)`."""

    slope: float
    difference: int
    weights: np.ndarray  # (p, q)
    rows: np.ndarray  # (p, p)
    cols: np.ndarray  # (q, q)

    def fill(self, levels: np.ndarray, unknown: np.ndarray) -> None:
        """Move the `unknown` values of a series to their conditional mean, if that is affordable."""
        if not _is_affordable(unknown):
            return
        time, row, col = np.nonzero(unknown)
        taps = self._filter(len(levels))
        pull = self.rows @ self._innovations(levels) @ self.cols
        gradient = (taps.T @ pull.reshape(len(pull), -1)).reshape(levels.shape)[unknown]
        # Two unknown values interact as their times do, times their rows, times their columns.
        times = scipy.sparse.csr_array((np.ones(len(time)), (np.arange(len(time)), time)))
        span = times.shape[1]
        system = (times @ (taps.T @ taps).tocsr()[:span, :span] @ times.T).tocoo()
        first, second = system.coords
        system.data *= self.rows[row[first], row[second]] * self.cols[col[first], col[second]]
        # Differences leave the level of a cell without data free.
        system.data[first == second] *= 1 + 1e-13
        change = spsolve(system.tocsc(), -gradient, permc_spec="NATURAL")
        levels[unknown] += change / self.weights[row, col]

    def dithered(self, series: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """A stationary series with the variance restored that filling has denied these cells.

        A cell that is filled throughout is an exact function of the others. An estimator of the
        transform would take that for the strongest structure there is.
        """
        precision = np.outer(np.diagonal(self.rows), np.diagonal(self.cols)) * self.weights**2
        noise = np.random.default_rng(0).standard_normal((len(series), cells.sum()))
        series = series.copy()
        series[:, cells] += noise / np.sqrt(precision[cells] * (1 - self.slope**2))
        return series

    def _filter(self, length: int) -> scipy.sparse.csr_array:
        """The matrix that takes a cell's levels to its innovations."""
        taps = scipy.sparse.eye_array(length, format="csr")
        for _ in range(self.difference):
            taps = taps[1:] - taps[:-1]
        size = taps.shape[0]
        return taps - self.slope * scipy.sparse.eye_array(size, k=-1, format="csr") @ taps

    def _innovations(self, levels: np.ndarray) -> np.ndarray:
        changes = np.diff(levels * self.weights, self.difference, axis=0)
        changes[1:] -= self.slope * changes[:-1]
        return changes

    def _improved(self, levels: np.ndarray, unknown: np.ndarray) -> "Coupling":
        """One step of the EM algorithm for each axis."""
        innovations, counts = self._innovations(levels), unknown.sum(axis=0)
        rows = _column_precision(innovations.mT, self.cols, self.rows, counts.sum(axis=1))
        cols = _column_precision(innovations, rows, self.cols, counts.sum(axis=0))
        return replace(self, rows=rows, cols=cols)

    def _loss(self, unknown: np.ndarray) -> float:
        """Minus twice the log likelihood of the known values, with AIC's penalty, less constants."""
        length, p, q = unknown.shape
        volume = q * np.linalg.slogdet(self.rows)[1] + p * np.linalg.slogdet(self.cols)[1]
        own = np.log(np.outer(np.diagonal(self.rows), np.diagonal(self.cols)))
        counts = unknown.sum(axis=0)
        units = 2 * np.sum((length - counts) * np.log(self.weights))
        parameters = np.count_nonzero(self.rows) + np.count_nonzero(self.cols)
        return float(np.sum(counts * own) - length * volume - units + parameters)


def learn_coupling(levels: np.ndarray, unknown: np.ndarray, difference: int) -> Coupling | None:
    """The joint model of a roughly filled series, or None if cells are better filled alone."""
    length, p, q = levels.shape
    if p * q == 1 or length < difference + 8 or not _is_affordable(unknown):
        return None
    changes = np.diff(np.where(unknown, np.nan, levels), difference, axis=0)
    seen = np.sum(~np.isnan(changes), axis=0)
    deviation = np.sqrt(np.nansum(changes**2, axis=0) / np.maximum(seen, 1))
    slopes, live = persistence(changes), deviation > 0
    if not live.any():
        return None
    alone = deviation[live] ** 2 * (1 - slopes[live] ** 2)
    best, least = None, float(np.sum((length - unknown.sum(axis=0))[live] * np.log(alone)))
    slope = float(np.average(slopes, weights=seen * live))
    by_lines = np.outer(*balance(deviation))
    # A mixture of components keeps its structure only if whole lines are scaled, but measured
    # series may have units of their own.
    for scale in (by_lines, np.where(live, deviation, by_lines))[: 1 + (min(p, q) > 1)]:
        coupling = Coupling(slope, difference, 1 / scale, np.eye(p), np.eye(q))
        filled = levels.astype(np.float64)
        for _ in range(_ROUNDS):
            coupling = coupling._improved(filled, unknown)
            coupling.fill(filled, unknown)
        if (loss := coupling._loss(unknown)) < least:
            best, least = coupling, loss
    return best


def _column_precision(
    innovations: np.ndarray, rows: np.ndarray, previous: np.ndarray, filled: np.ndarray
) -> np.ndarray:
    length, p, q = innovations.shape
    products = innovations.reshape(-1, q).T @ (rows @ innovations).reshape(-1, q)
    # A filled value lacks the variance that the others leave it.
    products += np.diag(filled / np.diagonal(previous))
    if length * p < _OBSERVATIONS_PER_LINE * q:
        products = np.diag(np.diagonal(products))
    unit, scale = equilibrate((products + products.T) / (2 * length * p), _RIDGE)
    return np.linalg.inv(unit) / scale / scale.T


def is_small(length: int, p: int, q: int) -> bool:
    """Whether a series of this shape is worth copies and passes for the sake of its gaps."""
    return (
        length * p * q <= _MOST_VALUES
        and (length * p * q) * (p + q) + p**3 + q**3 <= _MOST_OPERATIONS
    )


def _is_affordable(unknown: np.ndarray) -> bool:
    counts = unknown.sum(axis=(1, 2), dtype=np.float64)
    return bool(np.sum(counts**2) <= _MOST_PAIRS and np.sum(counts**3) <= _MOST_OPERATIONS)
