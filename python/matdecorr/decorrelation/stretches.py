"""Keeping sums over pairs of time steps linear in the length of the series.

W and the test cost T² for each cell, or the square of the cells for each time step. So where both
are many, our estimator pairs only the time steps of one stretch, and adds up the stretches. A link
must then be stronger to be found, by the fourth root of their number.
"""

from matdecorr.runtime.slabbed import SlabbedSeries

# The longest stretch. With as few cells, the sums of the whole series cost no more than this way.
_LONGEST = 512
# A stretch may be only half that long, and must still be eight times its longest lag.
_STEPS_PER_LAG = 16


def stretches_of(series: SlabbedSeries, lags: int) -> list[slice]:
    """Equal stretches that end with the series, and leave out less than one time step for each."""
    length, p, q = series.shape
    count = 1 if p * q <= _LONGEST else -(-length // max(_LONGEST, _STEPS_PER_LAG * lags))
    steps = length // count
    return [slice(start, start + steps) for start in range(length % count, length, steps)]
