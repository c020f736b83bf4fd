"""Runs of one repeated value that are too long to be chance."""

from collections.abc import Iterator

import numpy as np

from matdecorr.imputation.runs import Run, runs

# So many runs of the shortest length are added to a cell's, so that a few faults set no norm.
_PRIOR_RUNS = 3


def stuck_runs(values: np.ndarray, threshold: float) -> Iterator[Run]:
    """Of a (T, p, q) series. A run of probability P scores √(-2 log P), as a normal deviate would.

    The chance of each repeat is the largest of three: the cell's rate of repeats elsewhere, the
    rate that its median run implies, and the share of the other cells that repeat at that time.
    """
    changes = np.diff(values.reshape(len(values), -1), axis=0)
    repeats, pairs = changes == 0, ~np.isnan(changes)
    shared = (repeats.sum(axis=1) - 1) / np.maximum(pairs.sum(axis=1) - 1, 1)
    cells, starts, stops = runs(repeats)
    lengths = stops - starts
    other_pairs = pairs.sum(axis=0)[cells] - lengths
    rates = (repeats.sum(axis=0)[cells] - lengths + 1) / (other_pairs + 2)
    # A run that covers most of its cell is that cell's norm.
    is_suspect = (-2 * lengths * np.log(rates) > threshold**2) & (lengths < other_pairs)
    for k in np.flatnonzero(is_suspect):
        own = slice(*np.searchsorted(cells, [cells[k], cells[k] + 1]))
        median = np.median(np.append(lengths[own], [1] * _PRIOR_RUNS))
        chances = np.maximum(shared[starts[k] : stops[k]], max(rates[k], 1 - 1 / median))
        if (score := np.sqrt(-2 * np.log(chances).sum())) > threshold:
            yield Run(cells[k], starts[k], stops[k] + 1, score)
