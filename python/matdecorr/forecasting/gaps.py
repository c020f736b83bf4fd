"""Filling gaps from each cell's nearest observations."""

import numpy as np


def persistence(values: np.ndarray) -> np.ndarray:
    """Each cell's lag-1 autocorrelation over the pairs of times that it has, within ±0.99."""
    later, earlier = values[1:], values[:-1]
    products = later * earlier
    paired = ~np.isnan(products)
    energy = np.sum(later**2 + earlier**2, axis=0, where=paired) / 2
    ratio = np.sum(products, axis=0, where=paired) / np.where(energy > 0, energy, 1)
    return ratio.clip(-0.99, 0.99)


def fill(values: np.ndarray, gaps: np.ndarray, slope: np.ndarray, difference: int) -> None:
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
    cells = shape[1] * shape[2]
    result = np.zeros((stop - start, *shape[1:]), bool)
    first, last = np.searchsorted(gaps, (start * cells, stop * cells))
    result.flat[gaps[first:last] - start * cells] = True
    return result


def staleness(
    gaps: np.ndarray, shape: tuple[int, ...], among: np.ndarray | bool = True
) -> np.ndarray:
    """For each cell `among` those marked, the number of gaps at the very end of the series."""
    steps, stale = np.zeros(shape[1:], int), np.full(shape[1:], among)
    for time in reversed(range(shape[0])):
        stale &= mask(gaps, shape, time, time + 1)[0]
        if not stale.any():
            break
        steps += stale
    return steps
