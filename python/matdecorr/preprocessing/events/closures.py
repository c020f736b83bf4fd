"""Finding the flags under which a cell is exactly zero, as a shop's sales are when it is closed."""

import numpy as np

# Of the cells that a flag is said to close, at most this share are expected to be so by chance.
_FALSE_DISCOVERIES = 0.01


def closed_cells(values: np.ndarray, change: np.ndarray) -> np.ndarray:
    """A (p, q) mask, given (T, p, q) values and a regressor's changes from its usual value.

    The regressor must take one other value only, and the cell be zero whenever it does. Sparse
    counts do that by luck, so the chance of it must pass Benjamini and Hochberg's test.
    """
    is_on, is_zero, is_seen = change != 0, values == 0, ~np.isnan(values)
    is_flag = (~is_on | (change == change.max(axis=0) + change.min(axis=0))).all(axis=0)
    occasions, zeros = np.sum(is_seen & is_on, axis=0), np.sum(is_zero & is_on, axis=0)
    # Laplace's rule of succession gives a cell that was never zero otherwise a chance of being so.
    share = (is_zero.sum(axis=0) - zeros + 1) / (is_seen.sum(axis=0) - occasions + 2)
    is_tested = is_flag & (occasions > 0)
    chances = np.where(is_tested & (zeros == occasions), share**occasions, 1)
    ranked = np.sort(chances[is_tested])
    passes = ranked * len(ranked) <= _FALSE_DISCOVERIES * np.arange(1, len(ranked) + 1)
    return np.asarray(chances <= ranked[passes].max(initial=-1))
