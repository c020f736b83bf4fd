"""All that the default forecaster has seen, and the rules that the user's values have kept."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from matdecorr.preprocessing.scales import Scale
from matdecorr.preprocessing.totals import Totals
from matdecorr.preprocessing.working_scales import Standardization
from matdecorr.runtime import slabs
from matdecorr.runtime.history import History
from matdecorr.runtime.jobs import Array, Slabs, joined
from matdecorr.runtime.precision import prepared_dtype

_LABEL = "Standardizing the series"


@dataclass(frozen=True)
class Observations:
    """The values on the user's `scale`, standardized and flat. Arrays of cells are flat too."""

    scale: Scale
    standardization: Standardization
    matrix: tuple[int, ...]
    history: History  # (T, cells)
    last: np.ndarray  # each cell's last value in the user's units, or NaN
    is_constant: np.ndarray
    was_negative: np.ndarray
    totals: Totals

    @classmethod
    def of(cls, values: Array, scale: Scale) -> "Observations":
        """Of raw (T, p, q) values, but with an empty history until `with_history` adds them."""
        ends = _ends(values)
        if np.isnan(ends[0]).all():
            raise ValueError("The series has no data: every value is missing.")
        standardization = Standardization.fit(*scale.transform(ends[:3]))
        _, low, high, last = ends.reshape(len(ends), -1)
        history = History.empty(last.shape, prepared_dtype(values))
        flags = ~(high > low), low < 0
        return cls(
            scale, standardization, ends.shape[1:], history, last.copy(), *flags, Totals.fit(values)
        )

    def standardized(self, values: Array) -> Array:
        """Raw (T, p, q) values as they are kept: (T, cells)."""
        scale, dtype, whole = self.scale, self.history.dtype, self.standardization
        first, extent = (x.reshape(self.matrix) for x in (whole.first, whole.extent))

        def standardize(slab: np.ndarray, own: Standardization) -> np.ndarray:
            result = np.empty(slab.shape, dtype)
            for times in slabs(len(slab), slab.size):
                result[times] = own.transform(scale.transform(np.asarray(slab[times], np.float64)))
            return result

        found = Slabs.of_lines(values, _LABEL).transform(
            standardize, dtype, lambda rows: (Standardization(first[rows], extent[rows]),)
        )
        return found.reshape(len(values), -1)

    def with_history(self, values: Array) -> "Observations":
        """With the raw values that `of` was given. A fit adds them last, to save memory."""
        return replace(self, history=self.history.extended(self.standardized(values)))

    def extended(self, values: Array) -> tuple["Observations", Array]:
        """With more raw (T, p, q) values; and those values standardized."""
        _, low, high, last = _ends(values).reshape(-1, self.last.size)
        new, varies = self.standardized(values), np.fmax(high, self.last) > np.fmin(low, self.last)
        extended = replace(
            self,
            history=self.history.extended(new),
            last=np.where(np.isnan(last), self.last, last),
            is_constant=self.is_constant & ~varies,
            was_negative=self.was_negative | (low < 0),
            totals=self.totals.tested(values),
        )
        return extended, new

    @cached_property
    def is_non_negative(self) -> np.ndarray:
        """The cells whose whole row or whole column has never been negative.

        A single cell may have stayed above zero by chance. In a vector series, each is a column.
        """
        negative, varies = (x.reshape(self.matrix) for x in (self.was_negative, ~self.is_constant))
        rows, cols = (
            ~negative.any(axis, keepdims=True) & varies.any(axis, keepdims=True) for axis in (1, 0)
        )
        if 1 in self.matrix or not negative.any():
            return ~negative.ravel()
        return (rows | cols).ravel()

    def in_units(self, standardized: np.ndarray) -> np.ndarray:
        """(..., cells) as (..., p, q) in the user's units. What was never negative stays so."""
        values = self.scale.inverse_transform(self.standardization.inverse_transform(standardized))
        np.maximum(values, np.where(self.is_non_negative, 0, -np.inf), out=values)
        # A constant must come back exactly, and a cell that was never seen as NaN.
        is_exact = self.is_constant & (standardized == self.standardized_last)
        np.copyto(values, self.last, where=is_exact | np.isnan(self.last))
        return values.reshape(*values.shape[:-1], *self.matrix)

    @cached_property
    def standardized_last(self) -> np.ndarray:
        return np.nan_to_num(self.standardization.transform(self.scale.transform(self.last)))

    def reconciled(self, forecast: np.ndarray) -> np.ndarray:
        """A (horizon, p, q) forecast whose totals add up."""
        if not self.totals.relations:
            return forecast
        floored = self.is_non_negative.reshape(self.matrix)
        found = self.totals.reconcile(forecast, self.scale.floor)
        # The plain projection does not depend on where zero lies, so it is tried first.
        steps = ((found < 0) & floored).any(axis=(1, 2))
        if steps.any() and not self.was_negative.any():
            found[steps] = self.totals.reconcile(forecast[steps], 0.0)
        return np.where(floored, np.maximum(found, 0), found)


def _ends(values: Array) -> np.ndarray:
    """Each cell's first, least, largest and last value, or NaN: (4, p, q)."""

    def measure(slab: np.ndarray) -> np.ndarray:
        found = _first(slab), np.fmin.reduce(slab), np.fmax.reduce(slab), _first(slab[::-1])
        return np.array(found, np.float64)

    return joined(Slabs.of_lines(values, _LABEL).map(measure), axis=1)


def _first(values: np.ndarray) -> np.ndarray:
    first = np.array(values[0])
    if len(values) > 1 and (is_late := np.isnan(first)).any():
        late = values[:, is_late]
        first[is_late] = late[np.isnan(late).argmin(axis=0), np.arange(late.shape[1])]
    return first
