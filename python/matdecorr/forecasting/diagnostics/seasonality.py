"""Telling whether a series plainly has a season, in many of its cells or in a single one."""

import numpy as np
import scipy.fft

from matdecorr.autoregression.bands import evenly
from matdecorr.preprocessing.differences import Differences
from matdecorr.preprocessing.pipeline import PreparedSeries
from matdecorr.preprocessing.seasonality.periodicity import find_periods
from matdecorr.runtime import slices
from matdecorr.runtime.jobs import Jobs, gather, take_cells

# The cells that are searched hold about this many values, and those that are pooled the second.
_SEARCHED_VALUES, _POOLED_VALUES = 2**21, 2**13
_AT_ONCE = 2**15
# The usual periods need fewer cycles than others, if they reach this normal score.
_USUAL = {7: "week", 12: "year", 24: "day", 52.18: "year", 365.25: "year"}
_LEAST_SCORE = 3.7
# A season is plain if the phases' means explain this share of a cell's variance around a line,
# beyond what they would by chance.
_PLAIN = 0.2
_SHORTEST, _LONGEST_PERIOD = 16, 1000


def plain_periods(series: PreparedSeries) -> tuple[float, ...]:
    """The periods that the series plainly has, once it is prepared."""
    length = len(series.levels) - series.differences.order
    # What is mostly filled shows the filling.
    judged = series.cells.random & (2 * series.observation_counts() > length)
    if length < _SHORTEST or not judged.any():
        return ()
    cells = evenly(np.flatnonzero(judged), max(1, _SEARCHED_VALUES // length))
    step = max(1, _POOLED_VALUES // length)

    levels, differences = series.levels[:], series.differences
    strengths = Jobs(levels, "Looking for seasons", is_parallel=False).map(
        lambda sample: _periodicity(_detrended(sample, differences)),
        slices(len(cells), _AT_ONCE // length),
        lambda some: (take_cells(levels, cells[some]),),
    )
    for chosen in evenly(cells, step), cells[[np.concatenate([*strengths]).argmax()]]:
        some = _detrended(gather(take_cells(levels, chosen)), differences)
        periods = find_periods(some, _USUAL, _LONGEST_PERIOD, _LEAST_SCORE)
        if plain := tuple(x for x in periods if _explained(some, x).max() > _PLAIN):
            return plain
    return ()


def _detrended(levels: np.ndarray, differences: Differences) -> np.ndarray:
    values = differences.transform(levels.astype(np.float64))
    time = np.linspace(-1, 1, len(values))[:, None]
    values = values - values.mean(axis=0) - time * (time.T @ values) / np.sum(time**2)
    return values / np.maximum(np.abs(values).max(axis=0), np.finfo(float).tiny)


def _periodicity(values: np.ndarray) -> np.ndarray:
    """The largest autocorrelation of each cell's changes, at any lag beyond the first few."""
    changes = np.diff(values, axis=0)
    size = scipy.fft.next_fast_len(2 * len(changes), real=True)
    products = scipy.fft.irfft(np.abs(scipy.fft.rfft(changes, size, axis=0)) ** 2, size, axis=0)
    return products[4 : len(changes)].max(axis=0) / (products[0] + 1e-300)


def _explained(values: np.ndarray, period: float) -> np.ndarray:
    """Each cell's adjusted R² of a mean for each phase."""
    phases = (np.arange(len(values)) % period).astype(int)
    counts, sums = np.bincount(phases), np.zeros((phases.max() + 1, values.shape[1]))
    np.add.at(sums, phases, values)
    left = values - sums[phases] / counts[phases, None]
    unexplained = np.sum(left**2, axis=0) / (np.sum(values**2, axis=0) + 1e-300)
    return 1 - unexplained * (len(values) - 1) / (len(values) - len(counts))
