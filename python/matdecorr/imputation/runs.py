"""Runs: stretches of consecutive times in one cell."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np


class Run(NamedTuple):
    cell: int  # a flat index
    start: int
    stop: int
    score: float

    def of(self, values: np.ndarray) -> np.ndarray:
        """Its part of a contiguous array whose first axis is time, as a view."""
        return values.reshape(len(values), -1)[self.start : self.stop, self.cell]


def runs(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cell, start and stop of each run of a mask whose first axis is time, sorted by cell."""
    edges = np.diff(mask.reshape(len(mask), -1).T, prepend=False, append=False)
    cells, times = np.nonzero(edges)
    return cells[::2], times[::2], times[1::2]


def painted(found: Iterable[Run], shape: tuple[int, ...]) -> np.ndarray:
    """An array with the highest score of the runs that cover each value, or 0."""
    scores = np.zeros(shape)
    for run in found:
        np.maximum(run.of(scores), run.score, out=run.of(scores))
    return scores
