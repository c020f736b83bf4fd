"""The scales that the default forecaster works on. Values are flat: (..., cells)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from matdecorr import _core, tuning
from matdecorr.preprocessing.transformer import FixedTransformer, Forecast
from matdecorr.preprocessing.two_way import borrow_spread
from matdecorr.runtime import by_cells, threads
from matdecorr.runtime.jobs import Array, Slabs, joined
from matdecorr.runtime.precision import smoothing_dtype

# The smoothers together keep about so many numbers for each phase of each cell.
_STATES_PER_PHASE = 30
_LABEL = "Standardizing the series"


@dataclass(frozen=True)
class Standardization(FixedTransformer):
    """From a typical value of each cell and in its own range, no offset or unit costs precision."""

    origin: np.ndarray  # (p, q)
    extent: np.ndarray  # (p, q)
    dtype: str

    @classmethod
    def fit(
        cls, values: Array, low: np.ndarray, high: np.ndarray, phases: int
    ) -> "Standardization":
        """Of (T, p, q) values, whose least and largest are NaN in a cell that has none.

        Its seasons have so many `phases` together, which count towards the choice of precision.
        """
        with np.errstate(over="ignore"):
            extent = np.nan_to_num(high - low, posinf=np.inf)
        if not np.isfinite(extent).all():
            raise ValueError("The series is too large in magnitude to model. Change its units.")
        size = np.where(np.abs(high) > 0, np.abs(high), 1)
        borrowed = borrow_spread(extent, extent > 0)
        extent = np.where(extent > 0, extent, np.where(np.isnan(borrowed), size, borrowed))
        origin = joined(Slabs.of_lines(values, _LABEL).map(_first))
        return cls(
            np.nan_to_num(origin),
            extent,
            np.dtype(smoothing_dtype((len(values) + _STATES_PER_PHASE * phases) * low.size)).name,
        )

    def transform_series(self, values: Array) -> Array:
        """From (T, p, q) to (T, cells)."""
        found = Slabs.of_lines(values, _LABEL).transform(
            lambda slab, origin, extent: (slab - origin) / extent,
            self.dtype,
            lambda rows: (self.origin[rows], self.extent[rows]),
        )
        return found.reshape(len(values), self.origin.size)

    def inverse(self, forecast: Forecast) -> Forecast:
        def in_units(flat: np.ndarray) -> np.ndarray:
            found = flat.reshape(*flat.shape[:-1], *self.origin.shape) * self.extent
            found += self.origin
            return found

        return forecast.map(in_units)

    def of(self, values: np.ndarray | float) -> np.ndarray:
        """Where one value for each cell, such as a bound, comes to lie: (cells,)."""
        return ((values - self.origin) / self.extent).ravel()


@dataclass(frozen=True)
class Logarithm(FixedTransformer):
    """log(x + offset) of standardized values, in the cells that it `applies` to.

    It goes on as a straight line below the user's zero, so that a first negative value does no
    harm. So does its inverse far above the largest value seen, so that no forecast explodes.
    """

    zero: np.ndarray
    offset: np.ndarray
    applies: np.ndarray
    # The mean of a logarithm is below the logarithm of the mean by this many squared volatilities.
    smearing: float
    headroom: float

    @classmethod
    def fit(cls, values: Array, zero: np.ndarray, allowed: np.ndarray) -> "Logarithm":
        """It applies to the `allowed` cells, but not if mostly zero, which would lose the mean."""
        slabs = Slabs.of_lines(values, "Measuring the series")
        sums, counts, zeros = joined(slabs.map(_tally, lambda cells: (zero[cells],)), axis=1)
        level = sums / np.maximum(counts, 1) - zero
        offset = tuning.LOG_OFFSET * np.where(level > 0, level, 1.0)
        return cls(zero, offset, allowed & (2 * zeros <= counts), 0.0, tuning.LOG_HEADROOM)

    def transform(self, values: np.ndarray) -> np.ndarray:
        # Taken around the origin, the logarithm keeps the digits of a cell far from zero.
        lowest = self._lowest.astype(values.dtype).clip(np.finfo(values.dtype).eps - 1)
        ratio = values / self._at_origin.astype(values.dtype)
        logs = np.log1p(np.maximum(ratio, lowest))
        if (ratio < lowest).any():
            logs += np.minimum(ratio - lowest, 0) / (1 + lowest)
        return logs if self.applies.all() else np.where(self.applies, logs, values)

    def inverse_transform(self, logs: np.ndarray, largest: np.ndarray) -> np.ndarray:
        """`largest` is the largest logarithm that each cell has had."""
        # Where it does not apply, limits of zero leave only the straight line.
        highest = (np.maximum(largest, 0) + np.log(self.headroom)) * self.applies
        limits = np.array([np.log1p(self._lowest), highest, self._at_origin])
        lines = logs.reshape(-1, logs.shape[-1])
        return _core.continued_expm1(lines, limits, threads=threads()).reshape(logs.shape)

    def transform_series(self, values: Array) -> Array:
        return Slabs.of_lines(values, "Taking logarithms").transform(
            lambda slab, own: own.transform(slab), values.dtype, lambda x: (self.of_cells(x),)
        )

    def inverse(self, forecast: Forecast) -> Forecast:
        """To the mean, from a forecast of the logarithms that has its conditions."""
        known = forecast.conditions
        assert known is not None

        def means(cells: slice) -> np.ndarray:
            own, some = self.of_cells(cells), known.of_cells(cells)
            logs = forecast.point[..., cells] + own.smearing * own.applies * some["slow"] ** 2
            found = map(own.inverse_transform, logs, some["largest"][:, 0])
            return np.array([*found], forecast.point.dtype).reshape(logs.shape)

        return Forecast(by_cells(means, forecast.point.shape))

    def smeared(self, errors: np.ndarray, volatility: np.ndarray, cells: np.ndarray) -> "Logarithm":
        """With Duan's smearing estimate, from the logarithms' one-step errors (origins, cells)."""
        is_used = ~np.isnan(errors) & self.applies[cells] & (volatility > 0)
        if not is_used.any():
            return self
        errors, volatility = errors[is_used], volatility[is_used].astype(np.float64)
        errors = errors.clip(-tuning.ERROR_CAP * volatility, tuning.ERROR_CAP * volatility)
        excess = np.log1p(np.mean(np.expm1(errors) - errors))
        # Errors that are Laplace's give 1, and a few larger ones should not give more.
        return replace(self, smearing=float(min(excess / np.mean(volatility**2), 1)))

    def of_cells(self, cells: np.ndarray | slice) -> "Logarithm":
        return replace(
            self, zero=self.zero[cells], offset=self.offset[cells], applies=self.applies[cells]
        )

    @cached_property
    def _at_origin(self) -> np.ndarray:
        return np.where(self.applies, self.offset - self.zero, 1.0)

    @cached_property
    def _lowest(self) -> np.ndarray:
        """The ratio at the user's zero, a little above -1."""
        return np.where(self.applies, self.zero / self._at_origin, 0.0).clip(1e-12 - 1)


def _tally(values: np.ndarray, zero: np.ndarray) -> np.ndarray:
    """Each cell's sum, its number of values, and its number of zeros."""
    sums, counts = np.nansum(values, axis=0, dtype=np.float64), np.sum(~np.isnan(values), axis=0)
    return np.array([sums, counts, np.sum(values <= zero.astype(values.dtype), axis=0)])


def _first(values: np.ndarray) -> np.ndarray:
    """Each cell's first value, or NaN."""
    first = values[0].astype(np.float64)
    if (is_late := np.isnan(first)).any():
        late = values[:, is_late]
        first[is_late] = late[np.isnan(late).argmin(axis=0), np.arange(late.shape[1])]
    return first
