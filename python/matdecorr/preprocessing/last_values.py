"""Cells that gave the fit nothing to model: constant, empty or all but empty.

Each forecasts its last value. If it moves after all, its interval is that of a random walk.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class LastValues:
    """Running totals, with one entry for each such cell."""

    last: np.ndarray  # NaN before the first value
    age: np.ndarray  # steps since then
    movement: np.ndarray  # the norm of the changes per root step
    changes: np.ndarray  # their number

    @classmethod
    def unseen(cls, count: int) -> "LastValues":
        return cls(np.full(count, np.nan), np.zeros(count, int), np.zeros(count), np.zeros(count))

    @classmethod
    def joined(cls, parts: Sequence["LastValues"]) -> "LastValues":
        return cls(*map(np.concatenate, zip(*(vars(x).values() for x in parts), strict=True)))

    def of_cells(self, cells: slice) -> "LastValues":
        return LastValues(*(x[cells] for x in vars(self).values()))

    def extended(self, values: np.ndarray) -> "LastValues":
        """After (T, cells) more values."""
        values = np.vstack([self.last, values])
        position = np.arange(len(values))[:, None]
        latest = np.maximum.accumulate(np.where(np.isnan(values), 0, position))
        held = np.take_along_axis(values, latest, axis=0)
        times = np.where(latest == 0, -self.age, latest)
        steps = values[1:] - held[:-1]
        steps /= np.sqrt(position[1:] - times[:-1])
        movement = np.hypot(self.movement, np.hypot.reduce(np.nan_to_num(steps)))
        changes = self.changes + np.sum(~np.isnan(steps), axis=0)
        return LastValues(held[-1].copy(), len(values) - 1 - times[-1], movement, changes)

    def deviations(self, horizon: int) -> tuple[np.ndarray, np.ndarray]:
        """Of the errors (horizon, cells), with their degrees of freedom (cells,)."""
        steps, freedom = self.age + np.arange(1, horizon + 1)[:, None], np.maximum(self.changes, 1)
        return self.movement * np.sqrt(steps / freedom), freedom
