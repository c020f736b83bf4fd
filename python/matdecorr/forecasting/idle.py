"""Cells that gave the fit nothing to model: constant, empty or all but empty.

Each forecasts its last value. If it moves after all, its interval is that of a random walk.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit


@dataclass(frozen=True)
class Idle:
    """Running totals, with one entry for each such cell."""

    last: np.ndarray  # NaN before the first value
    age: np.ndarray  # steps since then
    movement: np.ndarray  # the norm of the changes per root step, on the transformed scale
    changes: np.ndarray  # their number

    @classmethod
    def unseen(cls, count: int) -> "Idle":
        return cls(np.full(count, np.nan), np.zeros(count, int), np.zeros(count), np.zeros(count))

    def extended(self, values: np.ndarray, forward: Callable[[np.ndarray], np.ndarray]) -> "Idle":
        """After (T, cells) more values, in the user's units."""
        values = np.vstack([self.last, values])
        position = np.arange(len(values))[:, None]
        latest = np.maximum.accumulate(np.where(np.isnan(values), 0, position))
        held = np.take_along_axis(values, latest, axis=0)
        times = np.where(latest == 0, -self.age, latest)
        steps = (forward(values[1:]) - forward(held[:-1])) / np.sqrt(position[1:] - times[:-1])
        movement = np.hypot(self.movement, np.hypot.reduce(np.nan_to_num(steps)))
        changes = self.changes + np.sum(~np.isnan(steps), axis=0)
        return Idle(held[-1].copy(), len(values) - 1 - times[-1], movement, changes)

    def half_widths(self, horizon: int, level: float) -> np.ndarray:
        steps, freedom = self.age + np.arange(1, horizon + 1)[:, None], np.maximum(self.changes, 1)
        return self.movement * np.sqrt(steps / freedom) * stdtrit(freedom, (1 + level) / 2)
