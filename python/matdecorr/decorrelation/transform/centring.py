"""The first step of a fit: the mean, and the centred series."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from matdecorr.runtime.precision import storage_for
from matdecorr.runtime.slabbed import LocalSeries, SlabbedSeries
from matdecorr.series.validation import check_finite, is_dask

# Within this range of magnitudes, fourth powers of the data neither overflow nor vanish.
_SAFE = (1e-6, 1e6)


@dataclass(frozen=True)
class Centred:
    """`series` is `(X - mean) / outer(row_scale, col_scale)`."""

    series: SlabbedSeries
    mean: np.ndarray
    row_scale: np.ndarray
    col_scale: np.ndarray


def slabbed(values: Any, storage: type[np.floating]) -> SlabbedSeries:
    """Of a NumPy or a Dask array."""
    if not is_dask(values):
        return LocalSeries(values, storage)
    from matdecorr.runtime.dask_series import DaskSeries

    return DaskSeries(values, storage)


def centre_series(values: Any, *, balanced: bool) -> Centred:
    """Centre and scale: every row and column if `balanced`, else all cells by one number."""
    raw = slabbed(values, storage_for(values))
    mean, deviation = np.concatenate(list(raw.map(_mean_and_deviation, "Centring")), axis=1)
    if not np.isfinite(deviation).all():
        if not is_dask(values):
            check_finite(values)
        row, col = np.argwhere(~np.isfinite(deviation))[0]
        raise ValueError(
            f"Cell ({row}, {col}) has a missing (NaN), infinite or overflowing value. "
            "Fill or correct it first."
        )
    largest = deviation.max()
    if largest == 0:
        raise ValueError(
            "Every cell of the series is constant, so there is nothing to decorrelate."
        )
    rows, cols = np.ones(len(mean)), np.ones(mean.shape[1])
    if balanced:
        rows, cols = balance(deviation)
    elif _SAFE[0] < largest < _SAFE[1]:
        return Centred(raw.centred(mean, None), mean, rows, cols)
    else:
        rows *= largest
    return Centred(raw.centred(mean, 1 / np.outer(rows, cols)), mean, rows, cols)


def _mean_and_deviation(slab: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore", over="ignore"):
        # Measured from the first time, a constant cell is exactly zero.
        shifted = np.subtract(slab, slab[0], dtype=np.float64)
        offset = shifted.mean(axis=0)
        shifted -= offset
        unit = np.maximum(shifted.max(), np.finfo(np.float64).tiny)
        if not _SAFE[0] < unit < _SAFE[1] and np.isfinite(unit):
            shifted /= unit
        else:
            unit = 1.0
        variance = np.einsum("tij,tij->ij", shifted, shifted) / len(slab)
        return np.stack([slab[0] + offset, np.sqrt(variance) * unit])


def balance(deviation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Scales of the rows and the columns whose product fits the cells' standard deviations.

    The fit is additive in logarithms, so it follows any change of units exactly.
    """
    live = deviation > 0
    logs = np.log(deviation, out=np.zeros_like(deviation), where=live)
    rows, cols = np.zeros(len(logs)), np.zeros(logs.shape[1])
    weights = live.astype(np.float64)
    row_counts, col_counts = (np.maximum(weights.sum(axis), 1) for axis in (1, 0))
    row_sums, col_sums = logs.sum(axis=1), logs.sum(axis=0)
    for _ in range(500):
        rows = (row_sums - weights @ cols) / row_counts
        cols, previous = (col_sums - rows @ weights) / col_counts, cols
        if np.abs(cols - previous).max() < 1e-13:
            break
    return np.exp(rows), np.exp(cols)
