"""Filling gaps from each cell's nearest observations."""

import numpy as np

# At 1, the conditional mean between two observations would be 0 / 0.
_MOST_PERSISTENT = 0.99


def persistence(values: np.ndarray) -> np.ndarray:
    """Each cell's lag-1 autocorrelation over the pairs of times that it has."""
    later, earlier = values[1:], values[:-1]
    products = later * earlier
    paired = ~np.isnan(products)
    energy = np.sum(later**2 + earlier**2, axis=0, where=paired) / 2
    ratio = np.sum(products, axis=0, where=paired) / np.where(energy > 0, energy, 1)
    return ratio.clip(-_MOST_PERSISTENT, _MOST_PERSISTENT)


def interpolate(values: np.ndarray, gaps: np.ndarray, slope: np.ndarray, difference: int) -> None:
    """Overwrite the `gaps` (flat indices) of a contiguous (T, p, q) series.

    A stationary cell gets the conditional mean of an AR(1) with its `slope`, given the
    observations on either side. A differenced one gets the straight line between them.
    """
    if not len(gaps):
        return
    length, flat = len(values), values.reshape(len(values), -1)
    time, cell = np.divmod(gaps, flat.shape[1])
    order = np.lexsort((time, cell))
    time, cell = time[order], cell[order]
    opens = np.flatnonzero((np.diff(cell, prepend=-1) != 0) | (np.diff(time, prepend=-2) != 1))
    runs = np.diff(opens, append=len(time))
    before = np.repeat(time[opens] - 1, runs)
    after = before + np.repeat(runs, runs) + 1
    has_left, has_right = before >= 0, after < length
    left = np.where(has_left, flat[before, cell], 0)
    right = np.where(has_right, flat[after % length, cell], 0)

    if difference == 0:
        a = slope.ravel()[cell] ** (time - before) * has_left
        b = slope.ravel()[cell] ** (after - time) * has_right
        flat[time, cell] = (a * (1 - b**2) * left + b * (1 - a**2) * right) / (1 - (a * b) ** 2)
        return
    share = np.where(has_left & has_right, (time - before) / (after - before), has_right)
    flat[time, cell] = left + share * (right - left)
    if difference == 2:
        # At the ends, the nearest slope goes on.
        for outer, edge, inward in ((~has_right, before, -1), (~has_left, after, 1)):
            at = outer & (edge + inward >= 0) & (edge + inward < length) & (has_left | has_right)
            step = flat[edge[at], cell[at]] - flat[edge[at] + inward, cell[at]]
            flat[time[at], cell[at]] += step * np.abs(time[at] - edge[at])


def mask(gaps: np.ndarray, shape: tuple[int, ...], start: int, stop: int) -> np.ndarray:
    """The gaps among these times, as booleans. `gaps` is sorted."""
    result = np.zeros((stop - start, *shape[1:]), bool)
    result.flat[during(gaps, shape, start, stop) - start * shape[1] * shape[2]] = True
    return result


def during(gaps: np.ndarray, shape: tuple[int, ...], start: int, stop: int) -> np.ndarray:
    """Those of the sorted gaps that lie among these times."""
    first, last = np.searchsorted(gaps, np.array([start, stop]) * shape[1] * shape[2])
    return gaps[first:last]


def within(gaps: np.ndarray, shape: tuple[int, ...], rows: slice) -> np.ndarray:
    """The gaps in these rows, as flat indices of those rows alone."""
    _, p, q = shape
    if rows.stop - rows.start == p:
        return gaps
    line, col = np.divmod(gaps, q)
    time, row = np.divmod(line, p)
    inside = (rows.start <= row) & (row < rows.stop)
    return (time[inside] * (rows.stop - rows.start) + row[inside] - rows.start) * q + col[inside]


def trailing_gaps(
    gaps: np.ndarray, shape: tuple[int, ...], among: np.ndarray | bool = True
) -> np.ndarray:
    """For each cell `among` those marked, the number of gaps at the very end of the series."""
    steps, unseen = np.zeros(shape[1:], int), np.full(shape[1:], among)
    for time in reversed(range(shape[0])):
        unseen &= mask(gaps, shape, time, time + 1)[0]
        if not unseen.any():
            break
        steps += unseen
    return steps
