"""The scales on which a series may be close to Gaussian: a power, then a centre and a unit."""

from dataclasses import dataclass

import numpy as np
from scipy.special import boxcox, inv_boxcox

from matdecorr.preprocessing.two_way import borrow_spread

# Of Box and Cox: the square root, the logarithm and none. A tie goes to the first.
POWERS = (0.5, 0.0, 1.0)
# A shared unit stays within this factor of the cell's own, which may be measured in other units.
_MOST_APART = 4.0


@dataclass(frozen=True)
class WorkingScale:
    """z = (boxcox(x / size + shift, power) - centre) / unit. Each field has shape (p, q)."""

    power: np.ndarray
    size: np.ndarray
    shift: np.ndarray
    centre: np.ndarray
    unit: np.ndarray

    @classmethod
    def fit(
        cls,
        values: np.ndarray,
        is_signed: np.ndarray,
        power: float | np.ndarray,
        shares_units: bool = False,
    ) -> "WorkingScale":
        """To a (T, p, q) series with gaps, whose signed cells take no power.

        A cell's unit is its mean absolute change. A shared unit is the product of a row's factor
        and a column's, which keeps more of the structure if the cells measure like things.
        """
        powers = np.where(is_signed, 1.0, power)
        size = _or_one(np.fmax.reduce(np.abs(values)))
        # The more zeros a cell has, the closer to its other values the logarithm puts them.
        zeros = observed_mean(1 - np.sign(values))
        shift = np.where(powers == 0, zeros * _or_one(observed_mean(values / size)), 0)
        powered = cls(powers, size, shift, 0 * size, 1 + 0 * size).transform(values)
        unit = mean_change(powered)
        if shares_units:
            shared = borrow_spread(unit * size**powers, unit > 0) / size**powers
            unit = shared.clip(unit / _MOST_APART, unit * _MOST_APART)
        return cls(powers, size, shift, observed_mean(powered), _or_one(unit))

    def transform(self, values: np.ndarray) -> np.ndarray:
        return (self._powered(values) - self.centre) / self.unit

    def inverse_transform(self, values: np.ndarray) -> np.ndarray:
        powered = self.centre + self.unit * values
        # A root ends at -1 / power. A logarithm gets room for any growth, short of overflow.
        bounded = np.clip(powered, -1 / np.maximum(self.power, 1e-9), 40)
        plain = np.where(self.power == 1, powered, inv_boxcox(bounded, self.power))
        return self.size * (plain - self.shift)

    def _powered(self, values: np.ndarray) -> np.ndarray:
        plain = values / self.size + self.shift
        return np.where(self.power == 1, plain, boxcox(plain, self.power))


def signed_cells(values: np.ndarray) -> np.ndarray:
    """Which cells may be negative. One that never was may, if its row and column have been."""
    was_negative = np.fmin.reduce(values) < 0
    return was_negative.any(axis=0) & was_negative.any(axis=1, keepdims=True)


def mean_change(values: np.ndarray) -> np.ndarray:
    """Each cell's mean absolute change from one observation to the next, or 0 if it has none."""
    times = np.arange(len(values))[:, None, None]
    latest = np.maximum.accumulate(np.where(np.isnan(values), 0, times))
    return observed_mean(np.abs(values[1:] - np.take_along_axis(values, latest[:-1], axis=0)))


def observed_mean(values: np.ndarray) -> np.ndarray:
    """Of each cell, or 0 if it is empty."""
    return np.nansum(values, axis=0) / np.maximum(np.sum(~np.isnan(values), axis=0), 1)


def observed_median(values: np.ndarray) -> np.ndarray:
    """The lower median of each cell, or NaN if it is empty. NumPy's own is slow, and warns."""
    middle = (np.sum(~np.isnan(values), axis=0, keepdims=True) - 1) // 2
    return np.take_along_axis(np.sort(values, axis=0), middle, axis=0)[0]


def _or_one(sizes: np.ndarray) -> np.ndarray:
    return np.where(sizes > 0, sizes, 1.0)
