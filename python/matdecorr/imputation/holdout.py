"""Hiding observed values in patterns like the real gaps, to see how well they are filled."""

import math

import numpy as np

from matdecorr.imputation.runs import runs

# About this share of the values is hidden within the series, and this share of the cells' ends.
_INNER_SHARE, _END_SHARE = 0.1, 0.2
# No run hides more than this share of the times, or at an end, of its cell's observations.
_LONGEST = 0.25
# Scales are compared on about so many values, but on no fewer cells than the second number.
_SAMPLED_VALUES, _FEWEST_CELLS = 2**16, 36
# A small series is hidden from again, until runs have started at so many times, or so many values
# have been worked on, or so often.
_ENOUGH_STARTS, _MOST_VALUES, _MOST_FOLDS = 30, 2**16, 4


def folds_like(is_gap: np.ndarray) -> list[np.ndarray]:
    """Masks of observed values of a (T, p, q) series, to be hidden one mask at a time."""
    rng, folds = np.random.default_rng(0), []
    for _ in range(np.clip(_MOST_VALUES // is_gap.size, 1, _MOST_FOLDS)):
        folds.append(_like_gaps(is_gap, rng))
        if count_starts(folds) >= _ENOUGH_STARTS:
            break
    return folds


def count_starts(folds: list[np.ndarray]) -> int:
    """The times at which hidden runs start. Errors of runs that start together go together."""
    return len(np.unique(np.concatenate([runs(fold)[1] for fold in folds])))


def sample_of(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An open mesh of rows and columns, spread evenly over those that a (T, p, q) mask marks."""
    rows, cols = np.flatnonzero(mask.any(axis=(0, 2))), np.flatnonzero(mask.any(axis=(0, 1)))
    cells = max(_FEWEST_CELLS, _SAMPLED_VALUES // len(mask))
    height = min(len(rows), max(math.isqrt(cells), cells // max(len(cols), 1)))
    width = min(len(cols), cells // max(height, 1))
    rows = rows[np.arange(height) * len(rows) // max(height, 1)]
    return rows[:, None], cols[np.arange(width) * len(cols) // max(width, 1)]


def _like_gaps(is_gap: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Leaves at least half of each cell's values."""
    is_seen = ~is_gap
    hidden = is_seen & (_moved_runs(is_gap, rng) | _first(is_seen, rng))
    hidden |= _first(is_seen[::-1], rng)[::-1]
    return hidden & (2 * hidden.sum(axis=0) <= is_seen.sum(axis=0))


def _moved_runs(is_gap: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Copies of the inner runs of gaps. Those that start together move together, and so keep the
    shape of a missing row or time step."""
    length, p, q = is_gap.shape
    cells, starts, stops = runs(is_gap)
    is_inner = (starts > 0) & (stops < length)
    if not is_inner.any():
        return np.zeros_like(is_gap)
    cells, starts, stops = cells[is_inner], starts[is_inner], stops[is_inner]
    spans = np.minimum(stops - starts, max(1, int(_LONGEST * length)))
    order = np.argsort(starts, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(starts[order])) + 1)
    count = int(np.ceil(_INNER_SHARE * is_gap.size * len(groups) / spans.sum()))
    hidden = np.zeros((length + 1, p, q), np.int32)
    # More copies than times would add little but cost.
    for turn, k in enumerate(np.resize(rng.permutation(len(groups)), min(count, length))):
        span, (rows, cols) = spans[groups[k]], np.divmod(cells[groups[k]], q)
        if turn >= len(groups):
            rows, cols = (rows + rng.integers(p)) % p, (cols + rng.integers(q)) % q
        start = rng.integers(1, length - span.max())
        hidden[start, rows, cols] += 1
        hidden[start + span, rows, cols] -= 1
    return np.cumsum(hidden[:-1], axis=0) > 0


def _first(is_seen: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The first observations of the cells that start late, and if those are few, of others too."""
    delays = own = is_seen.argmax(axis=0)
    for _ in range(int(_END_SHARE * own.size / (np.count_nonzero(own) or np.inf))):
        delays = np.maximum(delays, np.roll(own, rng.integers(own.shape), axis=(0, 1)))
    ranks = np.cumsum(is_seen, axis=0)
    return is_seen & (ranks <= np.minimum(delays, np.ceil(_LONGEST * ranks[-1])))
