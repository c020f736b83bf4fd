"""`anomalies`: a table of the runs of values that look faulty."""

from typing import Any

import numpy as np
import pandas as pd

from matdecorr.imputation.layout import Layout, Tile
from matdecorr.imputation.runs import runs
from matdecorr.imputation.screening import screen
from matdecorr.runtime import using_threads


def anomalies(X: Any, *, n_jobs: int | None = None) -> pd.DataFrame:
    """Find runs of values that disagree with their own past and with the other cells.

    Such are a stuck sensor, a wrong gain or unit, zeros and a spike. An event that most cells
    share is not marked.

    Parameters
    ----------
    X : ndarray, DataArray or DataFrame of shape (T, p, q) or (T, q), or Series
        The series. It may have gaps. A cell with fewer than 12 values is not checked.
    n_jobs : int, optional
        The most threads to use; by default all cores. The result does not depend on it.

    Returns
    -------
    DataFrame
        A line for each run, the highest score first. `row` and `column` name its cell, and `start`
        and `end` its first and last time; they are positions where X has no labels. `observed` is
        the mean of its values, and `expected` the mean of what the rest of the series implies.
        `score` is the evidence in standard deviations, and at least 7.

    Examples
    --------
    >>> import numpy as np
    >>> import matdecorr as md
    >>> X = 20 + np.random.default_rng(0).normal(size=(200, 3, 4))
    >>> X[50:60, 1, 2] *= 10
    >>> md.anomalies(X)[["row", "column", "start", "end"]]
       row  column  start  end
    0    1       2     50   59
    """
    with using_threads(n_jobs):
        layout = Layout.of(X, 2)
        observed = layout.values[layout.steps]
        lines = [
            _lines(observed[:, *tile], scores[layout.steps], expected[layout.steps], tile)
            for tile, (scores, expected) in layout.map(screen, "Checking")
        ]
    table = pd.concat(lines).sort_values("score", ascending=False, kind="stable", ignore_index=True)
    times = pd.RangeIndex(len(observed)) if layout.times is None else layout.times
    axes = {
        "row": layout.labels.index(0),
        "column": layout.labels.index(1),
        "start": times,
        "end": times,
    }
    return table.assign(**{name: axis.to_flat_index()[table[name]] for name, axis in axes.items()})


def _lines(
    observed: np.ndarray, scores: np.ndarray, expected: np.ndarray, tile: Tile
) -> pd.DataFrame:
    """With positions for labels. A run goes on through gaps, but starts and ends at a value."""
    times = np.arange(len(observed))[:, None, None]
    latest = np.maximum.accumulate(np.where(np.isnan(observed), 0, times))
    is_marked = (scores > 0) & ~np.isnan(observed)
    cells, starts, stops = runs(np.take_along_axis(is_marked, latest, axis=0))
    rows, cols = np.divmod(cells, observed.shape[2])
    ends = latest[stops - 1, rows, cols]
    numbers = np.empty((len(cells), 3))
    for k, place in enumerate(zip(map(slice, starts, stops), rows, cols, strict=True)):
        seen, wanted, score = (x[place][is_marked[place]] for x in (observed, expected, scores))
        numbers[k] = seen.mean(), wanted.mean(), score.max()
    positions = {
        "row": rows + tile[0].start,
        "column": cols + tile[1].start,
        "start": starts,
        "end": ends,
    }
    return pd.DataFrame(
        positions | dict(zip(("observed", "expected", "score"), numbers.T, strict=True))
    )
