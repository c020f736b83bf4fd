"""How much each pair of columns depends on each other, by the scan or by the test."""

import numpy as np

from matdecorr.decorrelation.groups.independence import score_pairs, winsorized
from matdecorr.decorrelation.groups.prewhitening import prewhiten
from matdecorr.decorrelation.groups.scan import scan, scan_pvalues
from matdecorr.runtime.slabbed import SlabbedSeries

# The score of each pair, and its p-value.
Dependence = tuple[np.ndarray, np.ndarray]


def count_pairs(p: int, q: int) -> int:
    """The size of the family of tests: all pairs of rows, and all pairs of columns."""
    return (p * (p - 1) + q * (q - 1)) // 2


def measure(
    series: SlabbedSeries,
    grouping: str,
    prewhitening: str,
    lags: int,
    pairs: int,
    *,
    reuse: bool = False,
) -> Dependence:
    """Scores of the pairs of columns, and their p-values in a family of `pairs` tests.

    With `reuse`, the test may overwrite the series.
    """
    length, _, q = series.shape
    if q == 1:
        return _no_pairs()
    columns = series.transposed()
    if grouping == "test":
        return _test(_residuals(columns, prewhitening, reuse=reuse), lags, pairs)
    residuals = prewhiten(columns, prewhitening, length - lags - 2)
    scores = scan(residuals, lags)
    if q == 2:
        # The ratio rule needs two pairs to compare, so the test decides.
        return scores, _test(_residuals(columns, "ar"), lags, pairs)[1]
    return scores, _family_wise(scan_pvalues(scores, residuals.shape, lags), pairs)


def measure_both(
    series: SlabbedSeries, grouping: str, prewhitening: str, lags: int, *, reuse: bool = False
) -> tuple[Dependence, Dependence]:
    """`measure` the rows and the columns, as one family of tests."""
    pairs = count_pairs(*series.shape[1:])
    if grouping == "test" and prewhitening != "var":
        # Each cell is prewhitened alone, so the two axes can share the residuals.
        residuals = _residuals(series, prewhitening, reuse=reuse)
        return _test(residuals, lags, pairs), _test(residuals.transposed(), lags, pairs)
    cols = measure(series, grouping, prewhitening, lags, pairs)
    return measure(series.transposed(), grouping, prewhitening, lags, pairs, reuse=reuse), cols


def _residuals(columns: SlabbedSeries, prewhitening: str, *, reuse: bool = False) -> SlabbedSeries:
    return winsorized(prewhiten(columns, prewhitening, columns.shape[0], reuse=reuse))


def _test(residuals: SlabbedSeries, lags: int, pairs: int) -> Dependence:
    if residuals.shape[1] == 1:
        return _no_pairs()
    scores, pvalues = score_pairs(residuals, lags)
    return scores, _family_wise(pvalues, pairs)


def _no_pairs() -> Dependence:
    return np.zeros((1, 1)), np.zeros((1, 1))


def _family_wise(pvalues: np.ndarray, pairs: int) -> np.ndarray:
    pvalues *= pairs
    np.fill_diagonal(pvalues, 0)
    return np.minimum(pvalues, 1, out=pvalues)
