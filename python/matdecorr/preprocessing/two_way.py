"""Sizes that a cell's row and column imply, for a cell that has none of its own."""

from collections.abc import Callable

import numpy as np

# Row and column effects alternate until none moves by this much in the logarithm, or this often.
_TOLERANCE, _SWEEPS = 1e-9, 100


def borrow_spread(spread: np.ndarray, is_known: np.ndarray) -> np.ndarray:
    """The spread that each cell's row and column imply: a row's factor times a column's.

    The factors are fitted by least squares to the logarithms of the positive spreads that are
    known, so rescaling a line rescales its result. A line with none gets a typical factor. Arrays
    have shape (..., p, q), and a matrix in which no spread is known gives NaN.
    """
    is_known = is_known & (spread > 0)
    logs = np.log(spread, out=np.zeros(is_known.shape), where=is_known)
    weights = is_known.astype(float)
    row_effects, col_effects = _effects(logs, weights), _effects(logs.mT, weights.mT)
    cols = np.zeros((logs.shape[-1], 1))
    for _ in range(_SWEEPS):
        rows = row_effects(cols)
        previous, cols = cols, col_effects(rows)
        if np.abs(cols - previous).max() < _TOLERANCE:
            break
    return np.where(is_known.any((-2, -1), keepdims=True), np.exp(rows + cols.mT), np.nan)


def _effects(logs: np.ndarray, weights: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """A function from the columns' effects (..., q, 1) to the rows' best ones (..., p, 1)."""
    sums, counts = logs.sum(-1, keepdims=True), weights.sum(-1, keepdims=True)
    lines = np.maximum(np.sum(counts > 0, -2, keepdims=True), 1)

    def given(others: np.ndarray) -> np.ndarray:
        means = (sums - weights @ others) / np.maximum(counts, 1)
        return np.where(counts > 0, means, means.sum(-2, keepdims=True) / lines)

    return given
