"""A panel for each cell that matters: its filled gaps, or its anomalies."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from matdecorr.plot._canvas import RED, time_values
from matdecorr.plot._selection import positions
from matdecorr.plot._series import _aligned, _draw_line, _Grid
from matdecorr.runtime.jobs import gather
from matdecorr.series.labels import Labels, strip
from matdecorr.series.phrases import show_count
from matdecorr.series.validation import check_probability

# Fewer than for a whole series, since gaps and faults are small details.
_MOST_ALONG, _MOST_WRAPPED = 3, 8
_RUN_COLUMNS = ("row", "column", "start", "end", "expected", "score")


def imputed(
    X: Any,
    filled: Any,
    interval: tuple[Any, Any] | None = None,
    *,
    level: float | None = None,
    rows: Any = None,
    cols: Any = None,
) -> Figure:
    """Draw a series with its filled gaps in red.

    Parameters
    ----------
    X : ndarray, DataArray or DataFrame of shape (T, p, q) or (T, q)
        The series with its gaps.
    filled : series shaped like `X`
        From `md.impute`.
    interval : pair of series shaped like `X`, optional
        From `md.impute` with two quantiles.
    level : float, optional
        The interval's level, to name in the title.
    rows, cols : label or list of labels, optional
        What to show. By default up to three of each, those of the cells with the most gaps.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each cell shown.
    """
    values, index, labels = strip(X)
    if interval is not None and len(interval) != 2:
        raise ValueError("interval must be (lower, upper), from md.impute with two quantiles.")
    others = [_aligned(x, labels)[0] for x in (filled, *(interval or ()))]
    if any(len(x) != len(values) for x in others):
        raise ValueError(f"filled and interval must have the {len(values)} times of X.")
    if level is not None:
        check_probability("level", level)
    title = "Filled gaps"
    if interval is not None:
        title += " with intervals" if level is None else f" with {100 * level:g}% intervals"
    # A cell without any value is a guess that nothing in its panel would bear on.
    gaps = gather(np.isnan(values).sum(axis=0)) % len(values)
    grid, times = _grid(labels, gaps, rows, cols, title), _times(index, len(values))
    for axes, seen, line, *band in grid.panels(times, values, *others):
        _draw_line(axes, times, seen)
        # Each filled stretch is joined to the observations on either side.
        is_gap = np.pad(np.isnan(seen), 1)
        is_drawn = is_gap[:-2] | is_gap[1:-1] | is_gap[2:]
        if band:
            axes.fill_between(times, *band, where=is_drawn, color=RED, alpha=0.25, linewidth=0)
        axes.plot(times, np.where(is_drawn, line, np.nan), color=RED, linewidth=0.5)
        axes.plot(times[is_gap[1:-1]], line[is_gap[1:-1]], ".", color=RED, markersize=2.5)
    return grid.figure


def anomalies(X: Any, found: pd.DataFrame, *, rows: Any = None, cols: Any = None) -> Figure:
    """Draw a series with its faulty runs in red, and their expected means in black.

    Parameters
    ----------
    X : ndarray, DataArray or DataFrame of shape (T, p, q) or (T, q)
        The series, or if it has labels, any part of it.
    found : DataFrame
        From `md.anomalies`, or some of its lines.
    rows, cols : label or list of labels, optional
        What to show. By default up to three of each, those of the cells with the highest scores.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each cell shown.
    """
    values, index, labels = strip(X)
    if not (isinstance(found, pd.DataFrame) and set(_RUN_COLUMNS) <= set(found)):
        raise TypeError("found must be a table from md.anomalies.")
    steps = pd.RangeIndex(len(values)) if index is None else index
    places = [{label: k for k, label in enumerate(labels.index(axis))} for axis in (0, 1)]
    runs: dict[tuple[int, int], list[tuple[slice, float]]] = {}
    scores = np.zeros(labels.shape)
    for row, col, start, end, expected, score in found[list(_RUN_COLUMNS)].itertuples(index=False):
        span = slice(*steps.slice_locs(start, end))
        if row in places[0] and col in places[1] and span.start < span.stop:
            cell = places[0][row], places[1][col]
            runs.setdefault(cell, []).append((span, expected))
            scores[cell] = max(scores[cell], score)
    title = show_count(sum(map(len, runs.values())), "anomalous run")
    grid, times = _grid(labels, scores, rows, cols, title), _times(index, len(values))
    shown = [(row, col) for row in grid.rows for col in grid.cols]
    for k, (axes, line) in enumerate(grid.panels(times, values)):
        _draw_line(axes, times, line)
        for span, expected in runs.get(shown[k], []):
            ends = times[span][[0, -1]]
            axes.axvspan(*ends, color=RED, alpha=0.15, linewidth=1.5)
            axes.plot(times[span], line[span], ".-", color=RED, linewidth=0.9, markersize=2.5)
            axes.plot(ends, [expected] * 2, "_-", color="black", linewidth=1, markersize=4)
    return grid.figure


def _grid(labels: Labels, weights: np.ndarray, rows: Any, cols: Any, title: str) -> _Grid:
    """With the rows and columns of the weightiest cells, where the user has chosen none."""
    most = _MOST_WRAPPED if 1 in labels.shape else _MOST_ALONG
    chosen = [rows, cols]
    for axis in (0, 1):
        if chosen[axis] is not None:
            others = np.delete(
                np.arange(labels.shape[axis]), positions(labels, axis, chosen[axis], most)
            )
            np.moveaxis(weights, axis, 0)[others] = 0
    for axis in (0, 1):
        if chosen[axis] is None and weights.any():
            heaviest = weights.max(axis=1 - axis)
            first = np.argsort(-heaviest, kind="stable")[: min(most, np.count_nonzero(heaviest))]
            chosen[axis] = labels.index(axis)[np.sort(first)]
    return _Grid(labels, chosen[0], chosen[1], title)


def _times(index: pd.Index | None, length: int) -> np.ndarray:
    times = time_values(index)
    return np.arange(length) if times is None else times
