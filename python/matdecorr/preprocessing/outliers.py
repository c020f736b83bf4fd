"""Holding back wild values, and taking jumps out of a series. `_core.screen` has the rule."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from matdecorr import _core
from matdecorr.preprocessing.periods import Seasons
from matdecorr.runtime import threads
from matdecorr.runtime.jobs import joined

# What became of a value. A detached cell is one that has turned wild since the fit.
ORDINARY, GAP, HELD, JUMP, DETACHED = range(5)
# A surprise of this many envelopes is wild: for normal noise, about ten standard deviations.
WILD = 3.0
# Many cells together show what none could alone. A shock surprises most cells, and at least a few,
# by this many envelopes. During one, every surprise beyond a cell's envelope is wild.
_SHOCK, _FEWEST_SHOCKED = 1.5, 3
# A cell is detached once its envelope is this many times that of the fit.
_CEILING = 3.0
# A cell that is mostly still has an envelope of at most this many times its size.
LARGEST_EVENT = 30.0
# A cell seen twice has no spread or dynamics of its own. It comes to have them over a further cycle
# of its season, or over this many values if that is more.
_UNKNOWN, _LEARNED = 2, 6
# Until so many cycles have passed, a surprise may be the season.
_LEARNING_CYCLES = 2
_PHASE_SLOTS = 3


@dataclass(frozen=True)
class Screen:
    """A Holt-Winters filter of each cell, after `length` time steps."""

    state: np.ndarray  # (cells, slots)
    length: int = 0

    @classmethod
    def unseen(cls, first: np.ndarray, seasons: Seasons) -> "Screen":
        """For a series whose `first_cycles` (T, cells) are these.

        A change that comes back a cycle later is the season, however rare, and must not be wild.
        """
        period, changes = seasons.main_period, np.diff(first, axis=0)
        pairs = changes[period:], changes[:-period]
        repeated = np.maximum(np.minimum(*pairs), -np.maximum(*pairs))
        screen = cls(np.zeros((first.shape[1], len(_core.SCREEN_SLOTS) + _PHASE_SLOTS * period)))
        screen["envelope"][:] = np.fmax.reduce(repeated, initial=0)
        return screen

    @classmethod
    def joined(cls, parts: Sequence["Screen"]) -> "Screen":
        return cls(joined(part.state for part in parts), parts[0].length)

    def copy(self) -> "Screen":
        return replace(self, state=self.state.copy())

    def __getitem__(self, slot: str) -> np.ndarray:
        """One of `_core.SCREEN_SLOTS`, for each cell."""
        return self.state[:, _core.SCREEN_SLOTS.index(slot)]

    def advance(
        self, values: np.ndarray, seasons: Seasons, shocks: np.ndarray, limit: float = WILD
    ) -> tuple["Screen", np.ndarray, np.ndarray]:
        """After (T, cells) more values: the screen, the cleaned values, and what became of each.

        The state is overwritten. The first values tell a screen how large a surprise is ordinary.
        Outside the `shocks`, one is held back if it is beyond the `limit`, in envelopes.
        """
        state, stop = self.state, self.length + len(values)
        phases = seasons.main_phases(self.length, stop)
        # The value after a shock's first tells a jump from a spike.
        times = np.arange(self.length, stop)
        limits = np.where(times < _LEARNING_CYCLES * seasons.main_period, WILD, limit)
        limits[np.isin(times, [shocks, shocks + 1])] = 1
        cleaned, flags = _core.screen(
            values, state, phases, limits=limits, start=not self.length, threads=threads()
        )
        return Screen(state, stop), cleaned, flags

    def inverse_transform(self, forecasts: np.ndarray) -> np.ndarray:
        """Forecasts (..., cells) of the cleaned values, with the jumps put back."""
        return forecasts + np.ascontiguousarray(self["offset"])

    def set_ceiling(self) -> None:
        """From now on, a cell is detached if it jumps or turns wild, or has never varied so far."""
        self["ceiling"][:] = np.where(self["envelope"] > 0, _CEILING * self["envelope"], -1)

    def of_cells(self, cells: np.ndarray | slice) -> "Screen":
        return replace(self, state=self.state[cells])

    @property
    def is_detached(self) -> np.ndarray:
        return self["envelope"] > self["ceiling"]

    @property
    def is_unknown(self) -> np.ndarray:
        """The cells that are now so unlike what the fit saw that it learned nothing of them."""
        return self["envelope"] > _CEILING * self["ceiling"]

    @property
    def volatility(self) -> np.ndarray:
        """The usual absolute surprise: the long-run one, unless the recent ones dwarf it."""
        return np.maximum(self["slow"], self["fast"] / _CEILING)

    @property
    def size(self) -> np.ndarray:
        """The volatility, but a cell that has fallen still keeps some size from its rare events."""
        return np.maximum(self.volatility, self["envelope"] / LARGEST_EVENT)

    def maturity(self, seasons: Seasons) -> np.ndarray:
        """From 0 for a cell seen at most twice, to 1 for one whose own past can be relied on."""
        return ((self["count"] - _UNKNOWN) / max(_LEARNED, seasons.main_period)).clip(0, 1)

    def expected(self, steps: np.ndarray, seasons: Seasons) -> np.ndarray:
        """The filter's own forecasts: (steps, cells)."""
        level = np.ascontiguousarray(self["level"])
        return self.inverse_transform(level + self._by_phase(1, steps, seasons))

    def seasonal_volatility(self, steps: np.ndarray, seasons: Seasons) -> np.ndarray:
        """The mean absolute surprise at the phase of each step ahead: (steps, cells)."""
        return self._by_phase(0, steps, seasons)

    def _by_phase(self, slot: int, steps: np.ndarray, seasons: Seasons) -> np.ndarray:
        phases = seasons.main_phases(self.length, self.length + steps.max())[steps - 1]
        return self.state.T[len(_core.SCREEN_SLOTS) + _PHASE_SLOTS * phases + slot]


def find_shocks(values: np.ndarray, seasons: Seasons, split: int) -> np.ndarray:
    """The time steps at which most of these cells (T, cells) are shocked.

    What is ordinary is learned before the `split`. The last time step is never a shock, since
    nothing shows yet whether it will last.
    """
    screen, none = Screen.unseen(values[first_cycles(seasons)], seasons), np.empty(0, np.int64)
    screen, _, early = screen.advance(values[:split], seasons, none, _SHOCK)
    flags = np.vstack([early, screen.advance(values[split:], seasons, none, _SHOCK)[2]])[:-1]
    shocked, seen = np.sum(flags == HELD, axis=1), np.sum(flags != GAP, axis=1)
    times = np.flatnonzero((2 * shocked > seen) & (shocked >= _FEWEST_SHOCKED))
    return times[times >= _LEARNING_CYCLES * seasons.main_period]


def first_cycles(seasons: Seasons) -> slice:
    """The time steps that `Screen.unseen` looks at."""
    return slice(0 if seasons.main is None else (_LEARNING_CYCLES + 1) * seasons.main_period)
