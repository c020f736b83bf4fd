"""Filling gaps from the other cells at the same times.

A value filled from its own cell alone breaks the relations among cells, and a transform that
whitens the series magnifies the break. So where cells move together, gaps get their conditional
mean under a simple joint model: one autoregressive filter for all cells, whose innovations have a
Kronecker product as their covariance. Because the filter is shared, a long gap is a regression on
the same time only, and carries nothing of the other cells' future for a model to find.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import solve_triangular, solveh_banded

from matdecorr.autoregression.regression import JITTER, equilibrate
from matdecorr.decorrelation.transform.centring import balance
from matdecorr.preprocessing.gaps import persistence
from matdecorr.runtime.products import bilinear

# Steps of the EM algorithm, for each trial and again for the winner. Each solves for all the gaps.
_ROUNDS = 3
# With fewer time steps, the joint model cannot be told from the cells alone.
_SHORTEST = 8
# Keeps the precision finite where a line is a total of others.
_RIDGE = 1e-9
# An axis with fewer observations than this for each of its lines is taken as uncorrelated.
_OBSERVATIONS_PER_LINE = 5
# Beyond these costs, which are seconds and some hundred megabytes, each cell is filled alone.
_MOST_VALUES = 2**23
_MOST_OPERATIONS = 1e9
_MOST_PAIRS = 4e6


@dataclass(frozen=True)
class KroneckerAR:
    """The innovations of `levels * weights` have the precision `kron(rows, cols)`."""

    slope: float
    difference: int
    weights: np.ndarray  # (p, q)
    rows: np.ndarray  # (p, p)
    cols: np.ndarray  # (q, q)

    def fill(self, levels: np.ndarray, unknown: np.ndarray) -> None:
        """Move the `unknown` values of a series to their conditional mean, if it is affordable."""
        time, row, col = np.nonzero(unknown)
        if not (width := _bandwidth(time, self.difference)):
            return
        weighted = bilinear(self._filtered(levels * self.weights), self.rows, self.cols)
        gradient = self._filter_transposed(weighted)[unknown]
        # Two unknown values interact as their times do, times their rows, times their columns.
        overlap = self._overlap(len(levels))
        lags = np.minimum(_following(time, width) - time[:, None], len(overlap) - 1)
        bands = _entries(overlap.T, time, lags)
        bands *= _entries(self.rows, row, _following(row, width))
        bands *= _entries(self.cols, col, _following(col, width))
        # Differences leave the level of a cell without data free.
        bands[:, 0] *= 1 + JITTER
        change = solveh_banded(
            bands.T, -gradient, overwrite_ab=True, lower=True, check_finite=False
        )
        levels[unknown] += change / self.weights[row, col]

    def with_noise(self, series: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """A stationary series with the variance restored that filling has denied these cells.

        A cell that is filled throughout is an exact function of the others. An estimator of the
        transform would take that for the strongest structure there is.
        """
        precision = np.outer(np.diagonal(self.rows), np.diagonal(self.cols)) * self.weights**2
        noise = np.random.default_rng(0).standard_normal((len(series), cells.sum()))
        series = series.copy()
        series[:, cells] += noise / np.sqrt(precision[cells] * (1 - self.slope**2))
        return series

    def _overlap(self, length: int) -> np.ndarray:
        """Entry (k, t) is how the filter ties time t to time t + k. The last line is zero."""
        reach = self.difference + 1
        period, times = 2 * reach + 1, np.arange(length)
        # The responses to impulses this far apart do not meet.
        impulses = (times[:, None] % period == np.arange(period)).astype(np.float64)
        responses = self._filter_transposed(self._filtered(impulses))
        responses = np.vstack([responses, np.zeros((reach, period))])
        ties = responses[times + np.arange(reach + 1)[:, None], times % period]
        return np.vstack([ties, np.zeros(length)])

    def _filter_transposed(self, values: np.ndarray) -> np.ndarray:
        """The transpose of `_filtered`."""
        values[:-1] -= self.slope * values[1:]
        for _ in range(self.difference):
            values = -np.diff(values, axis=0, prepend=0, append=0)
        return values

    def _filtered(self, values: np.ndarray) -> np.ndarray:
        changes = np.diff(values, self.difference, axis=0)
        found = np.empty_like(changes)
        found[:1] = changes[:1]
        np.multiply(changes[:-1], -self.slope, out=found[1:])
        found[1:] += changes[1:]
        return found

    def _after_em(
        self, levels: np.ndarray, unknown: np.ndarray
    ) -> tuple["KroneckerAR", np.ndarray]:
        """After some steps of the EM algorithm: the model, and the series as it fills it."""
        model, levels, counts = self, levels.copy(), unknown.sum(axis=0)
        for _ in range(_ROUNDS):
            innovations = model._filtered(levels * model.weights)
            rows = _column_precision(innovations.mT, model.cols, model.rows, counts.sum(axis=1))
            cols = _column_precision(innovations, rows, model.cols, counts.sum(axis=0))
            model = replace(model, rows=rows, cols=cols)
            model.fill(levels, unknown)
        return model, levels

    def _aic(self, unknown: np.ndarray) -> float:
        """AIC for the known values, less its constants."""
        length, p, q = unknown.shape
        volume = q * np.linalg.slogdet(self.rows)[1] + p * np.linalg.slogdet(self.cols)[1]
        own = np.log(np.outer(np.diagonal(self.rows), np.diagonal(self.cols)))
        counts = unknown.sum(axis=0)
        units = 2 * np.sum((length - counts) * np.log(self.weights))
        parameters = np.count_nonzero(self.rows) + np.count_nonzero(self.cols)
        return float(np.sum(counts * own) - length * volume - units + parameters)


def fit_kronecker(levels: np.ndarray, unknown: np.ndarray, difference: int) -> KroneckerAR | None:
    """The joint model of a roughly filled series, or None if cells are better filled alone."""
    length, p, q = levels.shape
    if (
        p * q == 1
        or length < difference + _SHORTEST
        or not _bandwidth(np.nonzero(unknown)[0], difference)
    ):
        return None
    changes = np.diff(np.where(unknown, np.nan, levels), difference, axis=0)
    seen = np.sum(~np.isnan(changes), axis=0)
    deviation = np.sqrt(np.nansum(changes**2, axis=0) / np.maximum(seen, 1))
    slopes, live = persistence(changes), deviation > 0
    if not live.any():
        return None
    alone = deviation[live] ** 2 * (1 - slopes[live] ** 2)
    slope = float(np.average(slopes, weights=seen * live))
    by_lines = np.outer(*balance(deviation))
    # A mixture of components keeps its structure only if whole lines are scaled, but measured
    # series may have units of their own.
    scales = (by_lines, np.where(live, deviation, by_lines))[: 1 + (min(p, q) > 1)]
    starts = (KroneckerAR(slope, difference, 1 / scale, np.eye(p), np.eye(q)) for scale in scales)
    trials = (start._after_em(levels, unknown) for start in starts)
    best, filled = min(trials, key=lambda trial: trial[0]._aic(unknown))
    if best._aic(unknown) >= np.sum((length - unknown.sum(axis=0))[live] * np.log(alone)):
        return None
    return best._after_em(filled, unknown)[0]


def _following(indices: np.ndarray, width: int) -> np.ndarray:
    """Each index with the next ones: (n, width). The last is repeated."""
    return sliding_window_view(np.append(indices, np.full(width - 1, indices[-1])), width)


def _entries(matrix: np.ndarray, lines: np.ndarray, places: np.ndarray) -> np.ndarray:
    """`matrix[lines[:, None], places]`, which flat indices give several times as fast."""
    return np.ravel(matrix).take(places + matrix.shape[1] * lines[:, None])


def _column_precision(
    innovations: np.ndarray, rows: np.ndarray, previous: np.ndarray, filled: np.ndarray
) -> np.ndarray:
    length, p, q = innovations.shape
    by_row = np.ascontiguousarray(innovations.swapaxes(0, 1))
    products = by_row.reshape(-1, q).T @ (rows @ by_row.reshape(p, -1)).reshape(-1, q)
    # A filled value lacks the variance that the others leave it.
    products += np.diag(filled / np.diagonal(previous))
    if length * p < _OBSERVATIONS_PER_LINE * q:
        products = np.diag(np.diagonal(products))
    unit, scale = equilibrate((products + products.T) / (2 * length * p), _RIDGE)
    half = solve_triangular(np.linalg.cholesky(unit), np.diag(1 / scale[:, 0]), lower=True)
    return half.T @ half


def is_affordable(length: int, p: int, q: int) -> bool:
    """Whether a series of this shape is worth copies and passes for the sake of its gaps."""
    return (
        length * p * q <= _MOST_VALUES
        and (length * p * q) * (p + q) + p**3 + q**3 <= _MOST_OPERATIONS
    )


def _bandwidth(time: np.ndarray, difference: int) -> int:
    """Of the equations for unknown values at these sorted times; 0 if they cost too much."""
    reach = np.searchsorted(time, time + difference + 1, "right") - np.arange(len(time))
    width = int(reach.max(initial=0))
    return width if width * len(time) <= _MOST_PAIRS else 0
