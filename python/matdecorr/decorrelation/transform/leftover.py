"""Whether a start leaves dependence among its cells, which a descent might yet remove.

If the cells' residuals are independent, the entries of their Gram matrix G[s, t] = <e[s], e[t]>
are uncorrelated, with a variance equal to the number of cells. Correlation between cells raises
that variance, and correlation at lag τ makes G[s, t] and G[s + τ, t + τ] covary. Neither depends
on how the cells are mixed, so this sees dependence that is spread too thinly for any one pair.
"""

import numpy as np

from matdecorr import _core
from matdecorr.decorrelation.transform.cell_likelihood import LABEL, fit_cells
from matdecorr.runtime import threads
from matdecorr.runtime.slabbed import SlabbedSeries

# A start confuses components with their neighbours, so a tile of so many on each axis will show
# it. Among far more cells, the small bias from fitting each cell's AR would add up and hide it.
_TILE = 128
# The Gram matrix costs the square of the time steps, and so many are ample.
_LONGEST = 256
_LAGS = 2
# A signed start that is as good as can be had leaves about one standard error.
_STANDARD_ERRORS = 4


def leaves_dependence(series: SlabbedSeries, left: np.ndarray, right: np.ndarray) -> bool:
    """For the components `left @ x[t] @ right.T`. A 1 × 1 matrix stands for the identity."""
    tiles = []
    for rotation, size in zip((left, right), series.shape[1:], strict=True):
        side = min(size, _TILE)
        middle = rotation[(size - side) // 2 :][:side]
        tiles.append(middle if len(rotation) == size else np.eye(side, size))
    tile = series.during(slice(-_LONGEST, None)).mixed(tiles[0], tiles[1], series.storage)
    (gram,) = tile.sum(_residual_gram, LABEL)
    gram /= np.sqrt(tile.shape[1] * tile.shape[2])
    # Entry (t, k) is G[t, t + k + 1], so that each column is a band of G.
    size, times = len(gram), np.arange(len(gram))
    is_inside = times[:, None] + times[1:-1] < size
    bands = np.append(gram, np.zeros(size)).reshape(size, size + 1)[:, 1 : size - 1] * is_inside
    # Fitting the means and the ARs shifts each band by a constant.
    bands -= bands.sum(axis=0) / (size - times[1:-1]) * is_inside
    freedom = np.sum(size - times[1:-1] - 1)
    excess = (np.vdot(bands, bands) - freedom) / np.sqrt(2)
    lagged = (np.vdot(bands[lag:], bands[:-lag]) for lag in range(1, _LAGS + 1))
    return bool(max(excess, *lagged) > _STANDARD_ERRORS * np.sqrt(freedom))


def _residual_gram(slab: np.ndarray) -> tuple[np.ndarray]:
    coefficients, variance, *_ = fit_cells(slab, _LAGS)
    residuals = _core.filter_cells(slab, coefficients, threads=threads())[_LAGS:]
    lines = (residuals / np.sqrt(variance)).reshape(len(residuals), -1)
    return (lines @ lines.T,)
