"""What the robust filter knew of each cell at the origins of some forecasts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from matdecorr import _core
from matdecorr.runtime.jobs import joined
from matdecorr.tuning import FilterRules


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

    def of_cells(self, cells: np.ndarray) -> "Conditions":
        names = "slots", "index", "seasonal_volatility"
        return replace(self, **{name: getattr(self, name)[..., cells] for name in names})

    def __getitem__(self, slot: str) -> np.ndarray:
        """One of `_core.SCREEN_SLOTS`."""
        return self.slots[_core.SCREEN_SLOTS.index(slot)]

    @property
    def expected(self) -> np.ndarray:
        """The filter's own forecasts."""
        return self["level"] + self.index

    @property
    def volatility(self) -> np.ndarray:
        """The usual absolute innovation: the long-run one, unless the recent ones dwarf it."""
        return np.maximum(self["slow"], self["fast"] / self.rules.dwarfing)

    @property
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
