"""The scales that the default forecaster works on. Values are flat: (..., cells)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from matdecorr import _core
from matdecorr.preprocessing.two_way import borrow_spread
from matdecorr.runtime import threads
from matdecorr.runtime.jobs import Array, Slabs, joined

# The logarithm is of x / level plus this, so that zeros and small counts make no outliers.
_OFFSET = 0.1


@dataclass(frozen=True)
class Standardization:
    """From each cell's first value and in its own range, no offset or unit costs precision."""

    first: np.ndarray
    extent: np.ndarray

    @classmethod
    def fit(cls, first: np.ndarray, low: np.ndarray, high: np.ndarray) -> "Standardization":
        """From each cell's first, least and largest value (p, q), which are NaN if it has none."""
        with np.errstate(over="ignore"):
            extent = np.nan_to_num(high - low, posinf=np.inf)
        if not np.isfinite(extent).all():
            raise ValueError("The series is too large in magnitude to model. Change its units.")
        borrowed = np.nan_to_num(borrow_spread(extent, extent > 0), nan=1.0)
        return cls(np.nan_to_num(first).ravel(), np.where(extent > 0, extent, borrowed).ravel())

    def transform(self, values: np.ndarray) -> np.ndarray:
        return (values - self.first) / self.extent

    def inverse_transform(self, values: np.ndarray) -> np.ndarray:
        found = values * self.extent
        found += self.first
        return found

    @property
    def zero(self) -> np.ndarray:
        """Where the user's zero lies."""
        return -self.first / self.extent


@dataclass(frozen=True)
class Logarithm:
    """log(x / level + 0.1) of standardized values, in the cells that it `applies` to.

    It goes on as a straight line below the user's zero, so that a first negative value does no
    harm. So does its inverse above twice the largest value seen, so that no forecast explodes.
    """

    zero: np.ndarray
    level: np.ndarray  # the mean distance from zero
    applies: np.ndarray

    @classmethod
    def fit(cls, values: Array, zero: np.ndarray, allowed: np.ndarray) -> "Logarithm":
        """It applies to the `allowed` cells, but not if mostly zero, which would lose the mean."""
        slabs = Slabs.of_lines(values, "Measuring the series")
        sums, counts, zeros = joined(slabs.map(_tally, lambda cells: (zero[cells],)), axis=1)
        level = sums / np.maximum(counts, 1) - zero
        return cls(zero, np.where(level > 0, level, 1.0), allowed & (2 * zeros <= counts))

    def transform(self, values: np.ndarray) -> np.ndarray:
        # Taken around the first value, the logarithm keeps the digits of a cell far from zero.
        lowest, ratio = self._lowest, values / self._at_first
        logs = np.log1p(np.maximum(ratio, lowest)) + np.minimum(ratio - lowest, 0) / (1 + lowest)
        return np.where(self.applies, logs, values)

    def inverse_transform(self, logs: np.ndarray, largest: np.ndarray) -> np.ndarray:
        """`largest` is the largest logarithm that each cell has had."""
        # Where it does not apply, limits of zero leave only the straight line.
        highest = (np.maximum(largest, 0) + np.log(2)) * self.applies
        limits = np.array([np.log1p(self._lowest), highest, self._at_first])
        lines = logs.reshape(-1, logs.shape[-1])
        return _core.continued_expm1(lines, limits, threads=threads()).reshape(logs.shape)

    def of_cells(self, cells: np.ndarray | slice) -> "Logarithm":
        return Logarithm(self.zero[cells], self.level[cells], self.applies[cells])

    @cached_property
    def _at_first(self) -> np.ndarray:
        return np.where(self.applies, _OFFSET * self.level - self.zero, 1.0)

    @cached_property
    def _lowest(self) -> np.ndarray:
        """The ratio at the user's zero, a little above -1."""
        return np.where(self.applies, self.zero / self._at_first, 0.0).clip(1e-12 - 1)


def _tally(values: np.ndarray, zero: np.ndarray) -> np.ndarray:
    """Each cell's sum, its number of values, and its number of zeros."""
    sums, counts = np.nansum(values, axis=0, dtype=np.float64), np.sum(~np.isnan(values), axis=0)
    return np.array([sums, counts, np.sum(values <= zero.astype(values.dtype), axis=0)])
