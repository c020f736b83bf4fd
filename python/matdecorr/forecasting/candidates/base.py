"""What a candidate is, and what it is fitted to."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from matdecorr.autoregression.cells import longest_order
from matdecorr.decorrelation import TSPCA, Decorrelator
from matdecorr.decorrelation.base import segmentation_of
from matdecorr.decorrelation.segmentation import Segmentation
from matdecorr.exceptions import MatdecorrWarning
from matdecorr.forecasting.candidates.linear import LinearModel
from matdecorr.runtime.jobs import Array, Slabs

# A shorter series leaves too few pairs of values at the lags in which dependence is sought.
_SHORTEST_DECORRELATED = 24
# The transform factorizes matrices as wide as an axis, which beyond this takes minutes.
_LONGEST_AXIS = 5000


def can_transform(shape: tuple[float, ...]) -> bool:
    length, p, q = shape
    return length >= _SHORTEST_DECORRELATED and 1 < max(p, q) <= _LONGEST_AXIS


def _varies(slab: np.ndarray) -> bool:
    return any((values != slab[0]).any() for values in slab)


@dataclass(frozen=True)
class Training:
    """A stationary series and the user's options. Its transform is fitted once, when needed."""

    series: Array  # (T, p, q), of mean zero and without gaps
    order: int | None  # None leaves it to each candidate
    mar_method: str
    fit_transformer: Callable[[Array], Decorrelator | TSPCA]

    @cached_property
    def transformer(self) -> Decorrelator | TSPCA:
        return self.fit_transformer(self.series)

    @property
    def segmentation(self) -> Segmentation:
        return segmentation_of(self.transformer)

    @property
    def shrunk_order(self) -> int:
        """The order of a model that shrinks needless lags, and so need not choose among them."""
        return self.order or longest_order(len(self.series))

    @cached_property
    def varies(self) -> bool:
        return any([*Slabs.of_lines(self.series, "Measuring the series").map(_varies)])

    @property
    def supports_transform(self) -> bool:
        return can_transform(self.series.shape) and self.varies


@dataclass(frozen=True)
class Candidate(ABC):
    """A way to fit a stationary series. The fitted model takes new values and forecasts."""

    name: str  # which model files hold, so it never changes
    transformer: type[Decorrelator] | type[TSPCA] | None = None  # if it models components
    is_named: bool = True  # whether a user can ask for it as `model`
    is_combined: bool = True  # whether model="auto" tries it

    has_lags: ClassVar[bool] = True
    is_cellwise: ClassVar[bool] = False  # whether no cell's forecast uses another's values
    runs_on_dask: ClassVar[bool] = True  # unless its fit needs the whole series in one place
    # The memory that a fit needs for each value of the series, for the guard against running out.
    bytes_per_value: ClassVar[float] = 12.0

    @property
    def decorrelates(self) -> bool:
        return self.transformer is not None

    def suits(self, training: Training) -> bool:
        """Whether it is worth trying unasked: distinct here, supported by the data, affordable."""
        return True

    @abstractmethod
    def fit(self, training: Training) -> LinearModel: ...

    def diagnose(self, model: LinearModel, length: int) -> list[MatdecorrWarning]:
        """What a user who asked for this model should know of its fit to `length` time steps."""
        return []
