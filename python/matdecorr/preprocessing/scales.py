"""The scales on which a series can be modelled."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from matdecorr.preprocessing.transformer import FixedTransformer, Forecast
from matdecorr.runtime import option
from matdecorr.runtime.jobs import Array, Slabs
from matdecorr.series.labels import Labels
from matdecorr.series.phrases import show_time
from matdecorr.series.validation import first_where

# exp overflows just above the first, and expm1 rounds to -1 just below the second.
_LARGEST_LOG = 709.0
_LEAST_LOG1P = -36.0


class _Functions(NamedTuple):
    forward: Callable[[np.ndarray], np.ndarray]
    inverse: Callable[[np.ndarray], np.ndarray]
    floor: float = -np.inf
    includes_floor: bool = True


_FUNCTIONS = {
    None: _Functions(np.asarray, np.asarray),
    "log": _Functions(np.log, lambda y: np.exp(y.clip(-_LARGEST_LOG, _LARGEST_LOG)), 0, False),
    "log1p": _Functions(
        np.log1p, lambda y: np.expm1(y.clip(_LEAST_LOG1P, _LARGEST_LOG)), -1, False
    ),
    "sqrt": _Functions(np.sqrt, lambda y: np.maximum(y, 0) ** 2, 0),
}
TRANSFORMS = tuple(_FUNCTIONS)


@dataclass(frozen=True)
class Scale(FixedTransformer):
    """One of `TRANSFORMS`. With None, values come back as they are and are not copied."""

    name: str | None

    @property
    def floor(self) -> float:
        """The lower end of its domain."""
        return _FUNCTIONS[self.name].floor

    @property
    def keeps_zeros(self) -> bool:
        """Whether it is a transform that takes zero, and leaves it zero."""
        return self.name in ("log1p", "sqrt")

    def transform(self, values: np.ndarray) -> np.ndarray:
        return _FUNCTIONS[self.name].forward(values)

    def inverse_transform(self, values: np.ndarray) -> np.ndarray:
        return _FUNCTIONS[self.name].inverse(values)

    def transform_series(self, values: Array) -> Array:
        if self.name is None:
            return values
        slabs = Slabs.of_lines(values, "Changing the scale")
        return slabs.transform(lambda slab: self.transform(slab.astype(np.float64)), np.float64)

    def inverse(self, forecast: Forecast) -> Forecast:
        return forecast.map(self.inverse_transform)

    def check(self, values: Array, times: pd.Index | None, labels: Labels) -> None:
        """Refuse (T, p, q) values outside the domain, naming the first."""
        if self.name is None:
            return
        floor, is_closed = self.floor, _FUNCTIONS[self.name].includes_floor
        found = first_where(values, lambda slab: slab < floor if is_closed else slab <= floor)
        if found is None:
            return
        (time, row, col), value = found
        when = time if times is None else show_time(times[time])
        remedy = f"{option('transform', 'log1p')}, which allows zeros"
        raise ValueError(
            f"{option('transform', self.name)} needs values "
            f"{'of at least' if is_closed else 'above'} {floor:g}, but "
            f"{labels.describe(row, col)} is {value:g} at time {when}. "
            f"Use {remedy if value == 0 else 'no transform'}."
        )
