"""`impute`: a series with its gaps filled."""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from matdecorr.exceptions import EmptyCellWarning
from matdecorr.imputation.filling import fill
from matdecorr.imputation.layout import Layout
from matdecorr.imputation.scales import observed_mean
from matdecorr.preprocessing.two_way import borrow_spread
from matdecorr.runtime import using_threads
from matdecorr.series.phrases import show_count
from matdecorr.series.validation import as_probabilities


def impute(
    X: Any, quantiles: Sequence[float] | np.ndarray | None = None, *, n_jobs: int | None = None
) -> Any:
    """Fill the gaps of a series, from each cell's own past and future and from the other cells.

    Parameters
    ----------
    X : ndarray, DataArray or DataFrame of shape (T, p, q) or (T, q), or Series
        The series, with NaN in its gaps. Dates that are absent from it count as gaps too, but are
        not added to the result.
    quantiles : sequence of float, optional
        Probabilities strictly between 0 and 1, in any order. By default, gaps get their means.
    n_jobs : int, optional
        The most threads to use; by default all cores. The result does not depend on it.

    Returns
    -------
    filled : series like X, or a tuple with one for each quantile
        Observed values stay as they are, and quantiles never cross. A series without negative
        values gets none.

    Warns
    -----
    EmptyCellWarning
        If a cell has no value at any time. It gets a guess: the size that its row and column
        imply, and the course of the other cells in its column.

    Examples
    --------
    >>> import numpy as np
    >>> import matdecorr as md
    >>> X = np.tile([1.0, 5.0, 2.0, 8.0], 20)[:, None] * [1, 10]
    >>> X[41:44, 1] = np.nan
    >>> md.impute(X)[41:44, 1].round()
    array([50., 20., 80.])
    """
    probabilities = None if quantiles is None else as_probabilities(quantiles)
    count = len(probabilities or [None])
    with using_threads(n_jobs):
        layout = Layout.of(X, count)
        results = [layout.values[layout.steps] for _ in range(count)]
        if np.isnan(results[0]).any():
            for tile, fills in layout.map(partial(fill, probabilities=probabilities), "Filling"):
                for result, filled in zip(results, fills, strict=True):
                    part = result[:, *tile]
                    np.copyto(part, filled[layout.steps], where=np.isnan(part))
        if (is_empty := np.isnan(results[0][0])).any():
            _guess_empty_cells(results, is_empty, layout.values, probabilities)
            _warn_of_empty_cells(is_empty, layout)
    restored = tuple(map(layout.restore, results))
    return restored if probabilities else restored[0]


def _guess_empty_cells(
    results: list[np.ndarray],
    is_empty: np.ndarray,
    values: np.ndarray,
    probabilities: list[float] | None,
) -> None:
    """Overwrite them with the mean or quantiles of like cells, each over its implied size."""
    sizes = np.nan_to_num(borrow_spread(observed_mean(np.abs(values)), ~is_empty), nan=1.0)
    for col in np.flatnonzero(is_empty.any(axis=0)):
        rows = is_empty[:, col]
        donors = np.nonzero(~is_empty) if rows.all() else (~rows, col)
        for k, result in enumerate(results):
            like = result[:, *donors] / sizes[donors]
            course = np.quantile(like, probabilities[k], axis=1) if probabilities else like.mean(1)
            result[:, rows, col] = np.outer(course, sizes[rows, col])


def _warn_of_empty_cells(is_empty: np.ndarray, layout: Layout) -> None:
    cells = np.flatnonzero(is_empty)
    if layout.labels.cells is not None:
        # A frame need not have a column for every pair of labels.
        cells = np.intersect1d(cells, layout.labels.cells)
    if len(cells):
        example = layout.labels.describe(*divmod(int(cells[0]), is_empty.shape[1]))
        message = (
            f"No value was ever observed in {show_count(len(cells), 'cell')}, such as {example}. "
            "Such a cell is only guessed from its row and column: drop it if it does not exist."
        )
        warnings.warn(EmptyCellWarning(message, count=len(cells), example=example), stacklevel=3)
