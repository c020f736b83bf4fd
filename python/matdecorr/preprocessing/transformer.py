"""What passes through a forecaster: a request goes down with the values, a forecast comes up."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Protocol, Self

import numpy as np

from matdecorr.preprocessing.conditions import Conditions
from matdecorr.runtime.jobs import Array


def _no_origins() -> np.ndarray:
    return np.empty(0, int)


def _first_step() -> np.ndarray:
    return np.ones(1, int)


@dataclass(frozen=True)
class Request:
    """What to do with some values, and which forecasts to make on the way.

    Attributes
    ----------
    origins : array of int
        How many of the values each origin has seen, rising. An update needs none.
    steps : array of int
        The steps ahead, rising.
    values_are : {"new", "seen", "revised"}
        New values follow those taken so far. Otherwise they are the whole series from its start:
        the one already seen, or one that takes its place.
    refits : bool
        Whether autoregressions estimate their coefficients again.
    memo : dict
        Keeps costly results that stay good for a few updates, for a backtest to share.
    is_rough : bool
        Whether an average may run only its first model, and drop the others.
    start : int
        Values that were seen may also come in pieces. This is the time at which a later one starts.
    """

    origins: np.ndarray = field(default_factory=_no_origins)
    steps: np.ndarray = field(default_factory=_first_step)
    values_are: Literal["new", "seen", "revised"] = "new"
    refits: bool = False
    memo: dict[str, Any] = field(default_factory=dict)
    is_rough: bool = False
    start: int = 0

    @property
    def continues(self) -> bool:
        return self.values_are == "new" or self.start > 0


@dataclass(frozen=True)
class Forecast:
    """Arrays are (origins, steps, ...). The quantiles are computed only when they are asked for."""

    point: np.ndarray
    quantile: Callable[[float], np.ndarray] | None = None
    conditions: Conditions | None = None  # if the values went through a robust filter

    def at(self, probability: float) -> np.ndarray:
        assert self.quantile is not None, "every complete model gives its quantiles"
        return self.quantile(probability)

    def map(self, rising: Callable[[np.ndarray], np.ndarray]) -> "Forecast":
        """Through a function that keeps the order of values, and so turns quantiles into such."""
        return replace(self, point=rising(self.point), quantile=lambda x: rising(self.at(x)))

    def merged(
        self, other: "Forecast", merge: Callable[[np.ndarray, np.ndarray], np.ndarray]
    ) -> "Forecast":
        """With some of its values taken from another forecast."""
        return Forecast(merge(self.point, other.point), lambda x: merge(self.at(x), other.at(x)))


Inverse = Callable[[Forecast], Forecast]


class Transformer(Protocol):
    """A fitted step between a series and its model. It never changes: a run makes a new one."""

    def run(self, values: Array, request: Request) -> tuple[Self, Any, Inverse]:
        """The step after these values, what it made of them, and the way back for forecasts."""


class FixedTransformer(ABC):
    """A `Transformer` that new values do not move."""

    @abstractmethod
    def transform_series(self, values: Array) -> Array:
        """Of a series, which may lie on a cluster."""

    @abstractmethod
    def inverse(self, forecast: Forecast) -> Forecast: ...

    def run(self, values: Array, request: Request) -> tuple[Self, Array, Inverse]:
        return self, self.transform_series(values), self.inverse
