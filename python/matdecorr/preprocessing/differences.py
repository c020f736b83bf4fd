"""Differencing a series, and summing forecasts of its changes."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Differences:
    order: int

    def transform(self, levels: np.ndarray) -> np.ndarray:
        """Shorter by `order` time steps. With order 0 it is `levels` itself, not a copy."""
        return np.diff(levels, self.order, axis=0)

    def inverse_transform(
        self, changes: Iterable[np.ndarray], past: np.ndarray | None = None
    ) -> Iterator[np.ndarray]:
        """The level after each of the changes, going on from the `past` levels or from zero."""
        starts = [
            0.0 if past is None else np.diff(past[-done - 1 :], done, axis=0)[0]
            for done in reversed(range(self.order))
        ]
        sums: list[np.ndarray | float] = [0.0] * self.order
        for value in changes:
            for k, start in enumerate(starts):
                sums[k] = total = sums[k] + value
                value = start + total
            yield value
