"""Fitting the steps of the preparation, in one pass over the series."""

from typing import NamedTuple

import numpy as np

from matdecorr.autoregression.cells import sample_cells
from matdecorr.decorrelation.transform.centring import balance
from matdecorr.preprocessing.cells import CONSTANT, DETERMINISTIC, RANDOM, CellSelection
from matdecorr.preprocessing.differences import Differences
from matdecorr.preprocessing.filling import GapFilling
from matdecorr.preprocessing.gaps import persistence
from matdecorr.preprocessing.last_values import LastValues
from matdecorr.preprocessing.pipeline import PROGRESS_LABEL, PreparedSeries
from matdecorr.preprocessing.seasonality import harmonics
from matdecorr.preprocessing.seasonality.clock import LocalClock
from matdecorr.preprocessing.units import Units
from matdecorr.runtime.history import History
from matdecorr.runtime.jobs import Array, Slabs, gather
from matdecorr.runtime.precision import prepared_dtype

# Harmonics are sought in about this many values. More would hardly sharpen the mean spectrum.
_SAMPLED_VALUES = 2**17
# Relative to a cell's range, what an exact trend or season leaves is below this: rounding error.
_ROUNDING = 1e-13


class _CellStatistics(NamedTuple):
    """Of each cell. The last two axes of every array are rows and columns."""

    kinds: np.ndarray
    first: np.ndarray  # the first value
    extent: np.ndarray  # the largest distance from it
    deviation: np.ndarray  # of the differences, around their seasonal mean
    persistence: np.ndarray
    coefficients: np.ndarray  # of that mean


def prepare(
    values: Array,
    periods: tuple[float, ...] = (),
    difference: int = 0,
    *,
    balanced: bool = True,
    clock: LocalClock | None = None,
    fills_jointly: bool = True,
) -> PreparedSeries:
    """Fit every step to a (T, p, q) series, and apply it.

    `balanced` gives each row and column a unit of its own; otherwise all cells share one.
    """
    length, p, q = values.shape
    differences = Differences(difference)
    frequencies = harmonics.frequencies_of(periods, length - difference)
    if periods:
        sample = differences.transform(_sample(values))
        frequencies = harmonics.with_peaks(frequencies, periods, sample)
    regressors = harmonics.design(frequencies, np.arange(difference, length), clock=clock)

    def measure(slab: np.ndarray) -> _CellStatistics:
        return _measure(np.array(slab, float), differences, regressors)

    parts = Slabs.of_lines(values, PROGRESS_LABEL).map(measure)
    found = _CellStatistics(*(np.concatenate(x, axis=-2) for x in zip(*parts, strict=True)))
    if not all(np.isfinite(statistic).all() for statistic in found):
        raise ValueError("The series is too large in magnitude to model. Change its units.")
    cells, deviation = CellSelection(found.kinds), found.deviation
    unit = np.outer(*balance(deviation)) if balanced else np.full((p, q), deviation.max())
    # Without noise, levels matter only as the start from which differences are summed.
    unit = np.where(cells.random, unit, found.extent * (difference > 0))
    return PreparedSeries(
        harmonics.SeasonalMean(
            periods, frequencies, found.first, found.coefficients, difference, clock
        ),
        Units(unit),
        GapFilling(found.persistence, difference, may_be_joint=fills_jointly),
        cells,
        differences,
        LastValues.unseen(int(cells.constant.sum())),
        levels=History.empty((p, q), prepared_dtype(values)),
        gaps=np.empty(0, int),
    ).extended(values)


def _measure(
    values: np.ndarray, differences: Differences, regressors: np.ndarray
) -> _CellStatistics:
    """Overwrites the (T, rows, q) `values`."""
    levels = values.reshape(len(values), -1)
    # From its own first value and in its own range, no offset or unit costs precision.
    first = np.nan_to_num(levels[np.isnan(levels).argmin(axis=0), np.arange(levels.shape[1])])
    levels -= first
    extent = np.nan_to_num(np.fmax.reduce(np.abs(levels)))
    levels /= np.where(extent > 0, extent, 1)
    changes = differences.transform(levels)
    coefficients = harmonics.fit_mean(regressors, changes)
    changes -= regressors @ coefficients
    count = np.sum(~np.isnan(changes), axis=0)
    deviation = np.sqrt(np.nansum(changes**2, axis=0) / np.maximum(count, 1))
    deviation[deviation < _ROUNDING] = 0
    deviation *= extent
    kinds = np.where(deviation > 0, RANDOM, DETERMINISTIC).astype(np.int8)
    kinds[(extent == 0) | (count < 2)] = CONSTANT
    flat = (kinds, first, extent, deviation, persistence(changes), coefficients * extent)
    return _CellStatistics(*(x.reshape(*x.shape[:-1], *values.shape[1:]) for x in flat))


def _sample(values: Array) -> np.ndarray:
    """Some cells, each made to run from 0 to 1: (T, cells)."""
    sample = gather(sample_cells(values, max(8, _SAMPLED_VALUES // len(values))))
    sample = sample.astype(np.float64)
    sample -= np.fmin.reduce(sample)
    size = np.fmax.reduce(sample)
    return sample / np.where(size > 0, size, 1)
