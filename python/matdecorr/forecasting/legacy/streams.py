"""The robust filter of format 2, on one scale and in balanced units. Values are (T, cells)."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from matdecorr import _core
from matdecorr.preprocessing.robust_filter import DETACHED, GAP, HELD, JUMP, first_state
from matdecorr.preprocessing.seasonality.periods import Seasons
from matdecorr.preprocessing.working_scales import Logarithm
from matdecorr.runtime import threads
from matdecorr.tuning import FilterRules

_RULES = FilterRules(
    3, 3, 3, 1.5, (4, 50, 8), 10, 1.02, 8, 2, 0.3, 0.2, 0.08, 0.15, 0.02, 30, (2, 6)
)


@dataclass(frozen=True)
class Screen:
    state: np.ndarray  # (cells, slots)
    length: int

    def __getitem__(self, slot: str) -> np.ndarray:
        return self.state[:, _core.SCREEN_SLOTS.index(slot)]

    @property
    def is_detached(self) -> np.ndarray:
        return self["envelope"] > self["ceiling"]

    @property
    def volatility(self) -> np.ndarray:
        return np.maximum(self["slow"], self["fast"] / 3)

    def maturity(self, seasons: Seasons) -> np.ndarray:
        return ((self["count"] - 2) / max(6, seasons.main_period)).clip(0, 1)

    def by_phase(self, slot: int, horizon: int, seasons: Seasons) -> np.ndarray:
        """(horizon, cells): slot 0 is the volatility of each step's phase, and slot 1 its index."""
        phases = seasons.main_phases(self.length, self.length + horizon)
        return self.state.T[len(_core.SCREEN_SLOTS) + 3 * phases + slot]


class Batch(NamedTuple):
    values: np.ndarray
    flags: np.ndarray
    shared: np.ndarray  # the same, but a detached cell stands still

    @property
    def own(self) -> np.ndarray:
        return np.where((self.flags == GAP) | (self.flags == HELD), np.nan, self.values)


@dataclass(frozen=True)
class Stream:
    logarithm: Logarithm | None
    screen: Screen
    unit: np.ndarray
    last_shared: np.ndarray
    shocks: np.ndarray

    def transform(self, values: np.ndarray, seasons: Seasons) -> tuple["Stream", Batch]:
        start, dtype = self.screen.length, self.last_shared.dtype
        is_shock = np.isin(start + np.arange(len(values)), [self.shocks, self.shocks + 1])
        phases, limits = seasons.main_phases(start, start + len(values)), np.where(is_shock, 1.0, 3)
        values, state = self._on_scale(values).astype(np.float64), self.screen.state.T
        _, cleaned, flags, state, *_ = _core.screen(
            values, state, phases, limits=limits, rules=_RULES, threads=threads()
        )
        cleaned = cleaned.astype(dtype) / self.unit.astype(dtype)
        screen, shared = Screen(state.T, start + len(values)), cleaned.copy()
        cells = np.flatnonzero(screen.is_detached)
        is_apart = np.logical_or.accumulate(np.isin(flags[:, cells], (JUMP, DETACHED)))
        is_apart |= self.screen.is_detached[cells]
        earlier = np.vstack([self.last_shared[cells], cleaned[:, cells]])
        still = earlier[np.sum(~is_apart, axis=0), np.arange(len(cells))]
        shared[:, cells] = np.where(is_apart, still, cleaned[:, cells])
        return replace(self, screen=screen, last_shared=shared[-1].copy()), Batch(
            cleaned, flags, shared
        )

    def replayed(
        self, values: np.ndarray, seasons: Seasons, fitted: int
    ) -> tuple[Batch, np.ndarray]:
        """All the values cleaned again, and the sum of the jumps that was known before each."""
        on_scale, period = self._on_scale(values), seasons.main_period
        split = max(fitted - max(fitted // 5, 2), 0)
        first = _core.start_screen(
            on_scale[:fitted], split, period, rules=_RULES, threads=threads()
        )
        state = first_state(first, period).T
        stream, batches = replace(self, screen=Screen(state, 0)), []
        for start, stop in pairwise(sorted({0, fitted, len(values)})):
            stream, batch = stream.transform(values[start:stop], seasons)
            batches.append(batch)
            envelope = stream.screen["envelope"]
            stream.screen["ceiling"][:] = np.where(envelope > 0, 3 * envelope, -1)
        batch = Batch(*map(np.concatenate, zip(*batches, strict=True)))
        offsets = np.vstack([np.zeros(len(self.unit)), (on_scale - batch.own * self.unit)[:-1]])
        latest = np.where(np.isnan(offsets), 0, np.arange(len(offsets))[:, None])
        return batch, np.take_along_axis(offsets, np.maximum.accumulate(latest), axis=0)

    def inverse_transform(self, forecasts: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        values = forecasts * self.unit + offsets
        if self.logarithm is None:
            return values
        return self.logarithm.inverse_transform(values, self.screen["largest"])

    def _on_scale(self, values: np.ndarray) -> np.ndarray:
        if self.logarithm is not None:
            values = self.logarithm.transform(values.astype(np.float64))
        return values.astype(self.last_shared.dtype)
