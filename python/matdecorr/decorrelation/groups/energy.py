"""How much dependence a series has: squared cross-correlations, summed over cells and lags.

The sums come from the identity behind the test, so their cost is linear in the cells. What chance
alone would give is their mean over all circular shifts of one cell against the other.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from matdecorr.decorrelation.groups.independence import cross_energy
from matdecorr.runtime.slabbed import SlabbedSeries

LABEL = "Measuring the dependence"
# Most shifts must lie beyond the lags, to show what chance gives.
_STEPS_PER_LAG = 8


@dataclass(frozen=True)
class Energy:
    """The squared cross-correlations of a series, at lags up to `lags` either way, less chance."""

    series: SlabbedSeries
    lags: int
    bands: tuple[np.ndarray, np.ndarray]  # each row's, and each column's, summed autocorrelations
    own: float  # the part of the sums in which a cell is paired with itself
    deviation: float  # the standard deviation of `total`, if the cells are independent

    @classmethod
    def of(cls, series: SlabbedSeries, lags: int) -> "Energy":
        """For a series whose cells are `normalized`."""
        length = series.shape[0]
        lags = min(lags, length // _STEPS_PER_LAG)
        rows, *sums = zip(*series.map(partial(_own_moments, lags=lags), LABEL), strict=True)
        cols, own, power, squares = (np.sum(parts, axis=0) for parts in sums)
        # Give each cell's Fourier coefficients random phases. A pair's sum then varies through
        # its products at nearby frequencies, for which those at adjacent ones stand in.
        width = 2 * lags + 1
        variance = 8 * width * (length - width) * np.sum(power**2 - squares) / length**4
        return cls(
            series, lags, (np.concatenate(rows), cols), float(own), float(np.sqrt(max(variance, 0)))
        )

    def total(self) -> float:
        """Over all ordered pairs of different cells."""
        _, p, q = self.series.shape
        return float(self.between(int(q < p)).sum()) - self.own

    def between(self, axis: int) -> np.ndarray:
        """Over the cells of each pair of rows (axis 0) or of columns (axis 1)."""
        series, bands = self.series.transposed() if axis else self.series, self.bands[axis]
        lags = self.lags
        tiles = series.pairs(partial(cross_energy, windows=[lags]), LABEL)
        sums = bands @ bands.T * (-(2 * lags + 1) / series.shape[0])
        for own, others, (tile,) in tiles:
            sums[own, others] += tile
            if own != others:
                sums[others, own] += tile.T
        return sums


def normalized(slab: np.ndarray) -> np.ndarray:
    """Each cell with mean 0 and length 1, unless it is constant."""
    # Measured from the first time, a constant cell is exactly zero.
    values = slab - slab[0]
    # By the largest value first, so that no unit overflows the squares.
    values /= _or_one(np.abs(values).max(axis=0))
    values -= values.mean(axis=0)
    values /= _or_one(np.sqrt(np.einsum("tij,tij->ij", values, values)))
    return values


def _or_one(sizes: np.ndarray) -> np.ndarray:
    return np.where(sizes > 0, sizes, 1)


def _own_moments(slab: np.ndarray, lags: int) -> tuple[np.ndarray, ...]:
    """What `Energy.of` needs of each cell alone."""
    length, width = len(slab), 2 * lags + 1
    power = np.square(np.abs(scipy.fft.rfft(slab, axis=0)))
    autocorrelation = scipy.fft.irfft(power, length, axis=0)
    energy = np.square(autocorrelation).sum(axis=(1, 2), dtype=np.float64)
    # The sums leave out the products of a time step with itself.
    squares = np.square(slab)
    same_step = np.sum(squares * uniform_filter1d(squares, width, 0, mode="wrap"), dtype=np.float64)
    own = (
        energy[0] + 2 * energy[1 : lags + 1].sum() - width * (same_step + energy[1:].sum() / length)
    )
    adjacent = power[1:] * power[:-1]
    return (
        autocorrelation[1:].sum(axis=2, dtype=np.float64).T,
        autocorrelation[1:].sum(axis=1, dtype=np.float64).T,
        own,
        adjacent.sum(axis=(1, 2), dtype=np.float64),
        np.square(adjacent).sum(axis=(1, 2), dtype=np.float64),
    )
