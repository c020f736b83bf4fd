"""The paper's two statistics, for use on their own."""

from typing import Any

import numpy as np

from matdecorr.decorrelation.groups.scan import announce_scan, scan
from matdecorr.decorrelation.transform.moments import FUNCTIONS, Moment, kernel_sum
from matdecorr.runtime import require_memory, using_threads
from matdecorr.runtime.slabbed import LocalSeries
from matdecorr.series.labels import strip
from matdecorr.series.validation import (
    check_choice,
    check_finite,
    check_integer,
    check_length,
    check_number,
    in_memory,
)


def lag_moment(
    Y: Any,
    lags: int = 5,
    *,
    function: str | None = None,
    threshold: float = 0.0,
    n_jobs: int | None = None,
) -> np.ndarray:
    """Sum the squared lagged covariances between columns: the paper's Ŵ.

    It is the sum of f(V Vᵀ) / p² over |τ| ≤ `lags` and pairs of rows i, j, where V is the mean of
    `outer(Y[t + τ, i], Y[t, j])`.

    Parameters
    ----------
    Y : ndarray, DataArray or DataFrame of shape (T, p, q) or (T, q)
        A series that is already centred and whitened.
    lags : int
        The longest lag, τ₀.
    function : {None, "sqrt", "log1p", "square"}
        The f that acts on the eigenvalues of each V Vᵀ.
    threshold : float
        Entries of V below this in absolute value are dropped.
    n_jobs : int, optional
        The most threads to use. All cores by default.

    Returns
    -------
    ndarray of shape (q, q)
        Ŵ, which is symmetric and positive semi-definite.

    Examples
    --------
    >>> import matdecorr as md
    >>> md.lag_moment([[1.0], [-1.0], [1.0], [-1.0]], lags=1)
    array([[3.]])
    """
    check_choice("function", function, FUNCTIONS)
    check_number("threshold", threshold, 0)
    series = _checked(Y, lags)
    with using_threads(n_jobs):
        moment = kernel_sum(series, Moment(int(lags), function, threshold)) / series.shape[1] ** 2
    if not np.isfinite(moment).all():
        raise ValueError("W overflows at this scale. Whiten the series first.")
    return moment


def max_cross_correlation(Z: Any, lags: int = 15, *, n_jobs: int | None = None) -> np.ndarray:
    """Find the largest cross-correlation between each pair of columns: the paper's ρ̂.

    Parameters
    ----------
    Z : ndarray, DataArray or DataFrame of shape (T, p, q) or (T, q)
        A series without gaps. A constant cell has no correlation.
    lags : int
        The longest lag either way, τ₁.
    n_jobs : int, optional
        The most threads to use. All cores by default.

    Returns
    -------
    ndarray of shape (q, q)
        Entry (k, l) is the largest absolute correlation between a cell of column k and a cell of
        column l, over the lags.

    Examples
    --------
    >>> import matdecorr as md
    >>> md.max_cross_correlation([[1, 1], [1, -1], [-1, 1], [-1, -1]], lags=0).round(3)
    array([[1., 0.],
           [0., 1.]])
    """
    series = _checked(Z, lags)
    with using_threads(n_jobs):
        announce_scan(series.shape, int(lags), 1)
        return scan(series.transposed(), int(lags))


def _checked(series: Any, lags: int) -> LocalSeries:
    values = in_memory(strip(series)[0])
    check_integer("lags", lags, 0)
    check_length(len(values), "lags", lags, spare=1)
    require_memory(16.0 * values.shape[2] ** 2, "A matrix of all pairs of columns", "Use fewer.")
    check_finite(values)
    return LocalSeries(values)
