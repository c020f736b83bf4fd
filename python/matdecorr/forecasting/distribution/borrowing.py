"""The spread of a cell that was seen too seldom to have one of its own."""

import numpy as np

from matdecorr.preprocessing.gaps import trailing_gaps
from matdecorr.preprocessing.pipeline import PreparedSeries
from matdecorr.preprocessing.two_way import borrow_spread

# Two values give one difference, which may be near zero by chance.
_MOST_OBSERVATIONS = 2
# The other cells' changes are measured over the latest time steps: up to the first number, and
# down to the second for a matrix so large that they would hold more values than the third.
_LONGEST_WINDOW, _SHORTEST_WINDOW, _MOST_VALUES = 200, 24, 2**22


def borrowed_deviations(series: PreparedSeries, horizon: int) -> tuple[np.ndarray, np.ndarray]:
    """The cells seen once or twice (p, q), and their errors' deviations (horizon, those cells).

    Such a cell knows nothing of its trend or season, so its error is taken to be the change that
    the cells of its row and column make over as many steps as have passed since it was seen.
    The deviations are on the series' scale, and NaN where no cell can lend one.
    """
    length, constant = len(series.levels), series.cells.constant
    counts = series.observation_counts()
    is_rare = (counts > 0) & (counts <= min(_MOST_OBSERVATIONS, length - 1))
    if not is_rare.any():
        return is_rare, np.empty((horizon, 0))
    age = trailing_gaps(series.gaps, series.levels.shape, is_rare)
    age[constant] = series.constants.age
    window = min(length, np.clip(_MOST_VALUES // counts.size, _SHORTEST_WINDOW, _LONGEST_WINDOW))
    values = series.observed(slice(length - window, length))

    steps = age[is_rare] + np.arange(1, horizon + 1)[:, None]
    lags, where = np.unique(np.minimum(steps, window // 2), return_inverse=True)
    lenders = ~constant & ~is_rare
    table = np.array([borrow_spread(_change(values, lag), lenders)[is_rare] for lag in lags])
    deviations = np.take_along_axis(table, where, axis=0)
    if order := series.differences.order:
        # Beyond the lags that were measured, the error grows as a summed noise does.
        deviations *= (steps / lags[where]) ** (order - 0.5)
    # Two values that lie far apart show a cell with larger units than its neighbours'.
    own = np.nan_to_num(np.fmax.reduce(values) - np.fmin.reduce(values))
    own[constant] = series.constants.movement
    return is_rare, np.maximum(deviations, own[is_rare] / 2)


def _change(values: np.ndarray, lag: int) -> np.ndarray:
    """Each cell's root mean square change over `lag` steps; 0 if it has no such pair of values."""
    changes = values[lag:] - values[:-lag]
    pairs = np.maximum(np.sum(~np.isnan(changes), axis=0), 1)
    return np.hypot.reduce(np.nan_to_num(changes)) / np.sqrt(pairs)
