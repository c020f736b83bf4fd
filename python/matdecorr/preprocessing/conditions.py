"""What the robust filter knew of each cell at the origins of some forecasts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from matdecorr.runtime.jobs import joined
from matdecorr.tuning import FilterRules

# Those of `_core.SCREEN_SLOTS` that are read: first to combine the smoothers, and then elsewhere.
_COMBINING = ("count", "age", "level", "envelope", "fast", "slow", "wander", "ceiling")
SLOTS = (*_COMBINING, "slow_level", "offset", "change", "largest")


@dataclass(frozen=True)
class Conditions:
    """Every array is (origins, steps, cells), or broadcasts to that. Jumps are left out."""

    rules: FilterRules
    period: int
    slots: np.ndarray  # (slots, origins, 1, cells)
    index: np.ndarray  # the seasonal index of each step's phase
    seasonal_volatility: np.ndarray  # the mean absolute innovation there

    @classmethod
    def joined(cls, parts: Sequence["Conditions"]) -> "Conditions":
        arrays = zip(*((x.slots, x.index, x.seasonal_volatility) for x in parts), strict=True)
        return cls(parts[0].rules, parts[0].period, *(joined(x, axis=-1) for x in arrays))

    def of_cells(self, cells: np.ndarray | slice) -> "Conditions":
        names = "slots", "index", "seasonal_volatility"
        return replace(self, **{name: getattr(self, name)[..., cells] for name in names})

    def of_origins(self, some: slice) -> "Conditions":
        index, volatility = self.index[some], self.seasonal_volatility[some]
        return replace(self, slots=self.slots[:, some], index=index, seasonal_volatility=volatility)

    def for_combining(self) -> "Conditions":
        """A copy of half the size, which serves only to fit and combine the smoothers."""
        slots, index = self.slots[: len(_COMBINING)].copy(), self.index.copy()
        return replace(self, slots=slots, index=index, seasonal_volatility=index[:, :0])

    def __getitem__(self, slot: str) -> np.ndarray:
        return self.slots[SLOTS.index(slot)]

    @property
    def expected(self) -> np.ndarray:
        """The filter's own forecasts."""
        return self["level"] + self.index

    @cached_property
    def volatility(self) -> np.ndarray:
        """The usual absolute innovation: the long-run one, unless the recent ones dwarf it."""
        return np.maximum(self["slow"], self["fast"] / self.rules.dwarfing)

    @cached_property
    def precision(self) -> np.ndarray:
        """One over the volatility, or zero in a cell that has none."""
        unit = self.volatility
        return np.divide(1, unit, np.zeros_like(unit), where=unit > 1e-30)

    @cached_property
    def size(self) -> np.ndarray:
        """The volatility, but a cell that has fallen still keeps some size from its rare events."""
        return np.maximum(self.volatility, self["envelope"] / self.rules.largest_event)

    @property
    def is_detached(self) -> np.ndarray:
        """The cells that have jumped or turned wild since the relations among them were learned."""
        return self["envelope"] > self["ceiling"]

    @property
    def is_unknown(self) -> np.ndarray:
        """The cells that are now so unlike their past that the fit learned nothing of them."""
        return self["envelope"] > self.rules.dwarfing * self["ceiling"]

    @property
    def maturity(self) -> np.ndarray:
        """From 0 for a cell that was hardly seen, to 1 for one whose past can be relied on."""
        unknown, learned = self.rules.maturing
        return ((self["count"] - unknown) / max(learned, self.period)).clip(0, 1)
