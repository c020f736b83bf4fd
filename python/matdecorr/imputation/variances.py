"""A variance for each frequency and component, from one squared coefficient of each.

The variances are a product of tables, each of which is constant along some of the axes (frequency,
row component, column component) and may be smooth in frequency. The tables are fitted in turn, by
proportional scaling, and an entry is shrunk towards 1 unless the data clearly call for it.
"""

import numpy as np

# After the overall spectrum: the axes that each table averages over, and whether it is smooth.
_TABLES = (
    ((1, 2), False),
    ((0, 2), False),
    ((0, 1), False),
    ((0,), False),
    ((2,), True),
    ((1,), True),
    ((2,), False),
    ((1,), False),
)
_SWEEPS = 2
# A smooth table averages over frequencies within this share of its own, and within so many places.
_BANDWIDTH, _LEAST_BANDWIDTH = 0.4, 2
# An entry whose deviance from 1 is this large keeps half of its distance. By chance it is near 1.
_HALF_DEVIANCE = 8.0
# Single precision resolves nothing below this share of the mean square.
_RESOLUTION = 1e-10


def smooth_variances(squares: np.ndarray) -> np.ndarray:
    """From the (frequencies, p, q) squared coefficients, less those of frequency zero."""
    squares = squares + _RESOLUTION * (squares.mean() or 1.0)
    spectrum, _ = _moving_average(squares.mean((1, 2), np.float64, keepdims=True))
    ratios = squares / spectrum.astype(squares.dtype)
    tables = [np.ones(())] * len(_TABLES)
    for _ in range(_SWEEPS):
        for k, (axes, is_smooth) in enumerate(_TABLES):
            means = tables[k] * ratios.mean(axes, np.float64, keepdims=True)
            count = ratios.size / means.size
            means, width = _moving_average(means) if is_smooth else (means, 1)
            deviance = count * width * (means - 1 - np.log(means))
            table = 1 + (means - 1) * deviance / (deviance + _HALF_DEVIANCE)
            ratios *= (tables[k] / table).astype(ratios.dtype)
            tables[k] = table
    return squares / ratios


def _moving_average(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Over frequencies, and the width of each window, which grows as spectra flatten."""
    places = np.arange(len(table))
    reach = (_BANDWIDTH * (places + 1)).astype(int) + _LEAST_BANDWIDTH
    low, high = np.maximum(places - reach, 0), np.minimum(places + reach + 1, len(table))
    # Summed from the highest frequency, small terms are not lost in the large ones.
    tails = np.concatenate([np.cumsum(table[::-1], axis=0)[::-1], np.zeros_like(table[:1])])
    width = (high - low)[:, None, None]
    return np.maximum((tails[low] - tails[high]) / width, table / width), width
