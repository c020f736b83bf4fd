"""Telling whether a series plainly trends or wanders, in many of its cells or in a single one."""

import numpy as np
from scipy.special import stdtr

from matdecorr.preprocessing.pipeline import PreparedSeries
from matdecorr.runtime.jobs import Slabs, joined

# In fewer time steps, no trend is plain.
_SHORTEST = 12
# A cell is mostly a straight line if a line explains more than this share of its variance.
_MOSTLY = 0.5
# Dickey and Fuller's 5% point for T(1 - ρ) is 14; a random walk's median is near 4.
_UNIT_ROOT = 9
# A short stationary series passes that test by chance, so 1 - ρ must be small as well: below the
# first of these if half of the cells agree, and below the second for a cell on its own.
_SLOW, _VERY_SLOW = 0.1, 0.005
# The nominal chance that the slope of any stationary cell passes for a trend.
_FALSE_ALARM = 1e-3


def trending_cells(series: PreparedSeries) -> np.ndarray:
    """A (p, q) mask of the cells whose levels plainly do not return to their mean.

    Weak signs count if many cells show them. A cell on its own needs strong ones, since among many
    stationary cells some always look like a trend.
    """
    length = len(series.levels)
    # What is mostly filled is smooth, whatever the cell did.
    judged = series.cells.random & (2 * series.observation_counts() > length)
    if length < _SHORTEST or not judged.any():
        return np.zeros_like(judged)
    parts = Slabs.of_lines(series.levels[:], "Looking for trends").map(_statistics)
    explained, reversion, pvalue = joined(parts, axis=1)
    is_line = judged & (explained > _MOSTLY)
    wanders = judged & (length * reversion < _UNIT_ROOT) & (reversion < _SLOW)
    found = is_line & (pvalue < _FALSE_ALARM / judged.sum()) | wanders & (reversion < _VERY_SLOW)
    if is_line.sum() >= judged.sum() / 4:
        found |= is_line
    if wanders.sum() >= judged.sum() / 2:
        found |= wanders
    return found


def _statistics(levels: np.ndarray) -> np.ndarray:
    """Of each cell: the share that a line explains, 1 - ρ, and the p-value of its slope."""
    length, tiny = len(levels), 1e-12
    values = levels - levels.mean(axis=0, dtype=np.float64)
    values /= np.maximum(np.abs(values).max(axis=0), np.finfo(float).tiny)
    values /= np.maximum(np.linalg.norm(values, axis=0), tiny)
    time = np.arange(length) - (length - 1) / 2
    time /= np.linalg.norm(time)
    slope = np.tensordot(time, values, 1)
    changes = np.diff(values, axis=0)
    reversion = np.sum(changes**2, axis=0) / 2

    # Around a line, autocorrelated residuals are worth fewer observations. Fitting the line lowers
    # their autocorrelation, by about (2 + 4ρ) / T. Among many cells, those that look most like a
    # trend also have it underestimated by chance, so half a standard error is added.
    unexplained = np.maximum(1 - slope**2, tiny)
    rho = 1 - np.sum((changes - slope * (time[1] - time[0])) ** 2, axis=0) / (2 * unexplained)
    error = np.sqrt(np.clip(1 - rho**2, 0, 1) / length)
    rho = np.clip(rho + (2 + 4 * rho) / length + error / 2, 0, 1)
    freedom = np.maximum(length * (1 - rho) / (1 + rho) - 2, 1)
    around_line = stdtr(freedom, -np.abs(slope) * np.sqrt(freedom / unexplained))
    # Growth that bends or wanders shows in the mean of the changes instead.
    drift = np.abs(changes.mean(axis=0)) / np.maximum(changes.std(axis=0), tiny)
    with_drift = stdtr(length - 2, -drift * np.sqrt(length - 2))
    return np.array([slope**2, reversion, 2 * np.minimum(around_line, with_drift)])
