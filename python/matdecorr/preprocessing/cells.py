"""Leaving out the rows and columns that give a model nothing to learn."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

# The kinds of cell. A constant one includes one that is empty or all but empty. A deterministic
# one is explained exactly by its trend and season. Only a random one is forecast by a model.
CONSTANT, DETERMINISTIC, RANDOM = range(3)


@dataclass(frozen=True)
class CellSelection:
    """The smallest grid of rows and columns that holds every random cell."""

    kinds: np.ndarray  # (p, q)

    @cached_property
    def constant(self) -> np.ndarray:
        return self.kinds == CONSTANT

    @cached_property
    def random(self) -> np.ndarray:
        return self.kinds == RANDOM

    @cached_property
    def lines(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows and the columns that are kept: all of them if no cell is random."""
        kept = self.random | ~self.random.any()
        return np.flatnonzero(kept.any(axis=1)), np.flatnonzero(kept.any(axis=0))

    def transform(self, values: np.ndarray) -> np.ndarray:
        """The kept lines of a (..., p, q) array."""
        for axis, kept in zip((-2, -1), self.lines, strict=True):
            values = values if len(kept) == values.shape[axis] else np.take(values, kept, axis)
        return values

    def inverse_transform(self, values: np.ndarray) -> np.ndarray:
        """The whole (N, p, q) array, with zeros in the lines that were left out."""
        if values.shape[1:] == self.kinds.shape:
            return values
        whole = np.zeros((len(values), *self.kinds.shape), values.dtype)
        whole[:, self.lines[0][:, None], self.lines[1]] = values
        return whole
