"""The paper's two statistics, for use on their own."""

from typing import Any

import numpy as np

from matdecorr.data.labels import strip
from matdecorr.data.validation import (
    check_choice,
    check_finite,
    check_integer,
    check_length,
    check_number,
    in_memory,
)
from matdecorr.decorrelation.moments import FUNCTIONS, Moment, kernel_sum
from matdecorr.decorrelation.panel import LocalPanel
from matdecorr.decorrelation.scan import announce_scan, scan
from matdecorr.runtime import require_memory, using_threads


def lag_moment(
    Y: Any,
    lags: int = 5,
    *,
    function: str | None = None,
    threshold: float = 0.0,
    n_jobs: int | None = None,
) -> np.ndarray:
    """The paper's Ŵ, (q, q), for a (T, p, q) series that is already centred and whitened.

    It is the sum of f(V Vᵀ) / p² over |τ| ≤ `lags` and pairs of rows i, j, where V is the mean of
    `outer(Y[t + τ, i], Y[t, j])`. `function` names f: None, "sqrt", "log1p" or "square". Entries
    of V below `threshold` in absolute value are dropped.
    """
    check_choice("function", function, FUNCTIONS)
    check_number("threshold", threshold, 0)
    panel = _checked(Y, lags)
    with using_threads(n_jobs):
        moment = kernel_sum(panel, Moment(int(lags), function, threshold)) / panel.shape[1] ** 2
    if not np.isfinite(moment).all():
        raise ValueError("W overflows at this scale. Whiten the series first.")
    return moment


def max_cross_correlation(Z: Any, lags: int = 15, *, n_jobs: int | None = None) -> np.ndarray:
    """The paper's ρ̂, (q, q), between the columns of a (T, p, q) series.

    Entry (k, l) is the largest absolute correlation between a cell of column k and a cell of
    column l, at lags up to `lags` either way. A constant cell has no correlation.
    """
    panel = _checked(Z, lags)
    with using_threads(n_jobs):
        announce_scan(panel.shape, int(lags), 1)
        return scan(panel.transposed(), int(lags))


def _checked(series: Any, lags: int) -> LocalPanel:
    values = in_memory(strip(series)[0])
    check_integer("lags", lags, 0)
    check_length(len(values), "lags", lags, spare=1)
    require_memory(16.0 * values.shape[2] ** 2, "A matrix of all pairs of columns", "Use fewer.")
    check_finite(values)
    return LocalPanel(values)
