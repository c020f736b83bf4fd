"""Holding back additive outliers, and taking level shifts out of a series.

A Holt-Winters filter follows each cell, and `_core.screen` has its rule. Values are flat,
(T, cells), and once the filter is fitted nothing here looks ahead.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from matdecorr import _core, tuning
from matdecorr.autoregression.bands import evenly
from matdecorr.preprocessing.conditions import Conditions
from matdecorr.preprocessing.seasonality.periods import Seasons
from matdecorr.preprocessing.transformer import Forecast, Inverse, Request
from matdecorr.runtime import threads
from matdecorr.runtime.jobs import Array, Slabs, gather, joined, take_cells
from matdecorr.tuning import FilterRules

# What `_core.screen` made of a value.
ORDINARY, GAP, HELD, JUMP, DETACHED = range(5)
_SLOTS, _PHASE_SLOTS = len(_core.SCREEN_SLOTS), 3
_ENVELOPE, _CEILING = map(_core.SCREEN_SLOTS.index, ("envelope", "ceiling"))
# The slots that a cell's first values decide.
_INITIAL = [_core.SCREEN_SLOTS.index(x) for x in ("level", "envelope", "trial", "ordinary")]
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


@dataclass(frozen=True)
class RobustFilter:
    """A `Transformer`, from values to `Cleaned`."""

    rules: FilterRules
    seasons: Seasons
    initial: np.ndarray  # (cells, 4)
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
        slabs = Slabs.of_lines(values, _LABEL)
        initial = joined(
            slabs.map(lambda slab: initial_state(slab, split, period, rules)[:, _INITIAL])
        )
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

        cleaned, filled, found = Slabs.of_lines(values, _LABEL).unzip(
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

        def inverse(forecast: Forecast) -> Forecast:
            offset = conditions["offset"] if self.cleans else 0
            return Forecast(forecast.point + offset, conditions=conditions)

        if not self.cleans:
            cleaned, attached = values, np.full(size, len(values))
        return moved, Cleaned(cleaned, filled, attached, still, conditions), inverse

    @property
    def is_detached(self) -> np.ndarray:
        assert self.state is not None
        return (self.state[:, _ENVELOPE] > self.state[:, _CEILING]) & self.cleans

    def _working_state(self) -> np.ndarray:
        if self.state is not None:
            return self.state.astype(np.float64)
        state = np.zeros((len(self.initial), _SLOTS + _PHASE_SLOTS * self.seasons.main_period))
        state[:, _INITIAL], state[:, _CEILING] = self.initial, np.inf
        return state

    def _find_shocks(self, values: np.ndarray) -> np.ndarray:
        """The time steps that surprise most of these cells. Together they show what none could.

        The last time step is never a shock, since nothing shows yet whether it will last.
        """
        times = np.arange(len(values))
        is_known = times >= self.rules.learning_cycles * self.seasons.main_period
        _, flags = _core.screen(
            values,
            self._working_state(),
            self.seasons.main_phases(0, len(values)),
            limits=np.where(is_known, tuning.SHOCK, self.rules.wild),
            rules=self.rules,
            threads=threads(),
        )
        shocked, seen = np.sum(flags == HELD, axis=1), np.sum(flags != GAP, axis=1)
        is_shock = is_known & (2 * shocked > seen) & (shocked >= tuning.FEWEST_SHOCKED)
        return np.flatnonzero(is_shock[:-1])


def initial_state(values: np.ndarray, split: int, period: int, rules: FilterRules) -> np.ndarray:
    """(cells, `SCREEN_SLOTS`), from the values before the `split`, which show what is ordinary."""
    state = np.zeros((values.shape[1], _SLOTS))
    if period > 1:
        # A change that comes back a cycle later is the season, however rare, and is not wild.
        changes = np.diff(values[: (rules.learning_cycles + 1) * period], axis=0)
        pairs = changes[period:], changes[:-period]
        repeated = np.maximum(np.minimum(*pairs), -np.maximum(*pairs))
        state[:, _ENVELOPE] = np.fmax.reduce(repeated, initial=0)
    _core.start_screen(values[:split], state, period, rules=rules, threads=threads())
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
    (length, count), rules, state = values.shape, step.rules, step._working_state()
    phases = step.seasons.main_phases(step.length, step.length + length + steps[-1])
    # In a shock every innovation beyond the envelope is wild, and so is the one that follows.
    is_shock = np.isin(step.length + np.arange(length), [step.shocks, step.shocks + 1])
    limits = np.where(is_shock, 1, rules.wild)
    filled, flags = np.empty_like(values, order="C"), np.empty(values.shape, np.uint8)
    slots = np.empty((_SLOTS, len(origins), 1, count), values.dtype)
    volatility, index = np.empty((2, len(origins), len(steps), count), values.dtype)

    numbers = {x: k for k, x in enumerate(origins.tolist())}
    split, done = step.split - step.length, 0
    for stop in sorted({*numbers, length, *[split] * (0 < split <= length)}):
        if stop > done:
            times, done = slice(done, stop), stop
            filled[times], flags[times] = _core.screen(
                values[times],
                state,
                phases[times],
                limits=limits[times],
                rules=rules,
                threads=threads(),
            )
            if stop == split:
                # A cell that has never varied is detached from the start.
                envelope = state[:, _ENVELOPE]
                state[:, _CEILING] = np.where(envelope > 0, rules.ceiling * envelope, -1)
        if (number := numbers.get(stop)) is not None:
            ahead = _SLOTS + _PHASE_SLOTS * phases[stop + steps - 1]
            slots[:, number, 0] = state[:, :_SLOTS].T
            volatility[number], index[number] = state.T[ahead], state.T[ahead + 1]

    cleaned = np.where((flags == GAP) | (flags == HELD), np.nan, filled)
    # A jump detaches its cell at once, unless it is part of a shock.
    detaches = (np.arange(length) >= split) & ~is_shock
    is_loose = (flags == DETACHED) | ((flags == JUMP) & detaches[:, None])
    still, attached = _stand_still(filled, is_loose, step)
    marked = (np.divmod(np.flatnonzero(flags == flag), count) for flag in (HELD, JUMP))
    held, jumps = ((step.length + time) * size + first + cell for time, cell in marked)
    conditions = Conditions(rules, step.seasons.main_period, slots, index, volatility)
    return cleaned, filled, (state.astype(values.dtype), still, attached, held, jumps, conditions)


def _stand_still(
    filled: np.ndarray, is_loose: np.ndarray, step: RobustFilter
) -> tuple[np.ndarray, np.ndarray]:
    """Hold each detached cell at its last value before that. Returns those values and times."""
    length, count = filled.shape
    attached, before = np.full(count, length), np.zeros(count, filled.dtype)
    if len(cells := np.flatnonzero(is_loose.any(axis=0))):
        attached[cells] = is_loose[:, cells].argmax(axis=0)
    if step.state is not None and step.still is not None:
        attached[step.is_detached], before = 0, step.still
    if not length:
        return before, attached
    still = np.where(attached > 0, filled[attached - 1, np.arange(count)], before)
    cells = np.flatnonzero(attached < length)
    is_attached = np.arange(length)[:, None] < attached[cells]
    filled[:, cells] = np.where(is_attached, filled[:, cells], still[cells])
    return still, attached
