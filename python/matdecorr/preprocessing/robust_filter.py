"""Holding back additive outliers, and taking level shifts out of a series.

A Holt-Winters filter follows each cell, and `_core.screen` has its rule. Values are flat,
(T, cells), and once the filter is fitted nothing here looks ahead.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from matdecorr import _core, tuning
from matdecorr.autoregression.bands import evenly
from matdecorr.preprocessing.conditions import SLOTS, Conditions
from matdecorr.preprocessing.seasonality.periods import Seasons
from matdecorr.preprocessing.transformer import Forecast, Inverse, Request
from matdecorr.runtime import release_memory, threads
from matdecorr.runtime.jobs import Array, Slabs, gather, joined, take_cells
from matdecorr.tuning import FilterRules

# What `_core.screen` made of a value.
ORDINARY, GAP, HELD, JUMP, DETACHED = range(5)
_ENVELOPE, _CEILING = map(_core.SCREEN_SLOTS.index, ("envelope", "ceiling"))
_INITIAL, _NOTED = ([*map(_core.SCREEN_SLOTS.index, x)] for x in (_core.INITIAL_SLOTS, SLOTS))
_LABEL = "Screening for outliers"


class Cleaned(NamedTuple):
    """A series without its level shifts."""

    values: Array  # with gaps for the outliers too
    # For models that mix cells: with the filter's expectation in each gap, and standing still in a
    # cell that is detached.
    filled: Array
    attached: np.ndarray  # (cells,): the time steps before each is detached
    still: np.ndarray  # (cells,): where it stands from then on
    conditions: Conditions

    def standing(self, forecasts: np.ndarray) -> np.ndarray:
        """Forecasts of the `filled` values, from those of the cells."""
        is_detached = self.conditions.is_detached
        return np.where(is_detached, self.still, forecasts) if is_detached.any() else forecasts


@dataclass(frozen=True)
class RobustFilter:
    """A `Transformer`, from values to `Cleaned`."""

    rules: FilterRules
    seasons: Seasons
    initial: np.ndarray  # (cells, `_core.INITIAL_SLOTS`)
    split: int  # a cell that jumps or turns wild after so many time steps is detached
    shocks: np.ndarray  # the time steps of the fit at which most cells were shocked
    cleans: bool  # if not, values pass as they are, and only their conditions are measured
    length: int = 0
    state: np.ndarray | None = None  # (cells, slots)
    still: np.ndarray | None = None
    outliers: np.ndarray | None = None  # flat indices

    @classmethod
    def fit(
        cls, values: Array, seasons: Seasons, split: int, varies: np.ndarray, *, cleans: bool = True
    ) -> "RobustFilter":
        """It learns what is ordinary from the values before the `split`, and has taken none yet."""
        rules, period = tuning.FILTER, seasons.main_period

        def start(slab: np.ndarray) -> np.ndarray:
            found = _core.start_screen(slab, split, period, rules=rules, threads=threads())
            return found.astype(slab.dtype)

        initial = joined(Slabs.for_kernel(values, _LABEL).map(start))
        fitted = cls(rules, seasons, initial, split, np.empty(0, int), cleans)
        witnesses = evenly(np.flatnonzero(varies), tuning.WITNESSES)
        if len(witnesses) < tuning.FEWEST_SHOCKED:
            return fitted
        few = replace(fitted, initial=initial[witnesses])
        return replace(fitted, shocks=few._find_shocks(gather(take_cells(values, witnesses))))

    def run(self, values: Array, request: Request) -> tuple["RobustFilter", Cleaned, Inverse]:
        start = self if request.continues else replace(self, length=0, state=None, outliers=None)
        size = values.shape[1]

        def of_cells(cells: slice) -> tuple[Any, ...]:
            names = [x for x in ("initial", "state", "still") if getattr(start, x) is not None]
            own = {name: getattr(start, name)[cells] for name in names}
            return (
                replace(start, outliers=None, **own),
                request.origins,
                request.steps,
                cells.start,
                size,
            )

        release_memory(values.nbytes)
        cleaned, filled, found = Slabs.for_kernel(values, _LABEL, multiple=_core.LANES).unzip(
            _follow, [values.dtype] * 2, of_cells
        )
        *parts, snapshots = zip(*found, strict=True)
        state, still, attached, held, jumps = map(joined, parts)
        conditions = Conditions.joined(snapshots)
        # A value that the next one confirms was the start of a level shift.
        held = held if start.outliers is None else np.append(start.outliers, held)
        outliers = np.setdiff1d(held, jumps - size) if self.cleans else None
        moved = replace(
            self, length=start.length + len(values), state=state, still=still, outliers=outliers
        )
        if not self.cleans:
            cleaned, attached = values, np.full(size, len(values))
        inverse = partial(self.restored, conditions=conditions)
        return moved, Cleaned(cleaned, filled, attached, still, conditions), inverse

    def restored(self, forecast: Forecast, conditions: Conditions) -> Forecast:
        """With the jumps that were known at its origins."""
        offset = conditions["offset"] if self.cleans else 0
        return Forecast(forecast.point + offset, conditions=conditions)

    @property
    def is_detached(self) -> np.ndarray:
        assert self.state is not None
        return (self.state[:, _ENVELOPE] > self.state[:, _CEILING]) & self.cleans

    def _find_shocks(self, values: np.ndarray) -> np.ndarray:
        """The time steps that surprise most of these cells. Together they show what none could.

        The last time step is never a shock, since nothing shows yet whether it will last.
        """
        times = np.arange(len(values))
        is_known = times >= self.rules.learning_cycles * self.seasons.main_period
        flags = _core.screen(
            values,
            first_state(self.initial, self.seasons.main_period),
            self.seasons.main_phases(0, len(values)),
            limits=np.where(is_known, tuning.SHOCK, self.rules.wild),
            rules=self.rules,
            threads=threads(),
        )[2]
        shocked, seen = np.sum(flags == HELD, axis=1), np.sum(flags != GAP, axis=1)
        is_shock = is_known & (2 * shocked > seen) & (shocked >= tuning.FEWEST_SHOCKED)
        return np.flatnonzero(is_shock[:-1])


def slots_of(period: int) -> int:
    return len(_core.SCREEN_SLOTS) + 3 * period


def first_state(initial: np.ndarray, period: int) -> np.ndarray:
    """(slots, cells), as `_core.screen` takes it."""
    state = np.zeros((slots_of(period), len(initial)), initial.dtype)
    state[_INITIAL], state[_CEILING] = initial.T, np.inf
    return state


def _follow(
    values: np.ndarray,
    step: RobustFilter,
    origins: np.ndarray,
    steps: np.ndarray,
    first: int,
    size: int,
) -> tuple[np.ndarray, np.ndarray, tuple[Any, ...]]:
    """Run over the cells from the `first` on, of a series that has `size` cells."""
    length, rules, period = len(values), step.rules, step.seasons.main_period
    state = first_state(step.initial, period) if step.state is None else step.state.T
    # In a shock every innovation beyond the envelope is wild, and so is the one that follows.
    is_shock = np.isin(step.length + np.arange(length), [step.shocks, step.shocks + 1])
    split = step.split - step.length
    cleaned, filled, flags, moved, slots, (volatility, index) = _core.screen(
        values,
        state.astype(values.dtype, copy=False),
        step.seasons.main_phases(step.length, step.length + length + steps[-1]),
        limits=np.where(is_shock, 1.0, rules.wild),
        rules=rules,
        split=split if split > 0 else None,
        origins=origins.tolist(),
        steps=steps.tolist(),
        noted=_NOTED,
        keeps_state=length > 0 or step.state is None,
        threads=threads(),
    )
    eventful = np.flatnonzero(flags.max(axis=0, initial=ORDINARY) > GAP)
    flags, attached = flags[:, eventful], np.full(values.shape[1], length)
    # A jump detaches its cell at once, unless it is part of a shock.
    detaches = (np.arange(length) >= split) & ~is_shock
    is_loose = (flags == DETACHED) | ((flags == JUMP) & detaches[:, None])
    attached[eventful] -= np.logical_or.accumulate(is_loose).sum(axis=0)
    still = _stand_still(filled, attached, step)
    marked = (np.nonzero(flags == flag) for flag in (HELD, JUMP))
    held, jumps = ((step.length + time) * size + first + eventful[k] for time, k in marked)
    conditions = Conditions(rules, period, slots[:, :, None], index, volatility)
    return (
        cleaned,
        filled,
        ((moved if len(moved) else state).T, still, attached, held, jumps, conditions),
    )


def _stand_still(filled: np.ndarray, attached: np.ndarray, step: RobustFilter) -> np.ndarray:
    """Hold each cell, from the time that it is detached, at its last value. Returns those."""
    length, count = filled.shape
    before = np.zeros(count, filled.dtype)
    if step.state is not None and step.still is not None:
        attached[step.is_detached], before = 0, step.still
    if not length:
        return before
    still = np.where(attached > 0, filled[attached - 1, np.arange(count)], before)
    times = np.arange(attached.min(), length)
    np.copyto(filled[attached.min() :], still, where=times[:, None] >= attached)
    return still
