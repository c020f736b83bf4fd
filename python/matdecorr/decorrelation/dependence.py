"""How much each pair of columns depends on each other, by the scan or by the test."""

import numpy as np

from matdecorr.decorrelation.independence import score_pairs
from matdecorr.decorrelation.panel import Panel
from matdecorr.decorrelation.prewhitening import prewhiten
from matdecorr.decorrelation.scan import scan, scan_pvalues


def measure(
    series: Panel, grouping: str, prewhitening: str, lags: int, pairs: int, *, reuse: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Scores of the pairs of columns, and their p-values in a family of `pairs` tests.

    With `reuse`, the test may overwrite the series.
    """
    length, _, q = series.shape
    if q == 1:
        return np.zeros((1, 1)), np.zeros((1, 1))
    columns = series.transposed()
    if grouping == "test":
        scores, pvalues = score_pairs(prewhiten(columns, prewhitening, length, reuse=reuse), lags)
    else:
        residuals = prewhiten(columns, prewhitening, length - lags - 2)
        scores = scan(residuals, lags)
        if q == 2:
            # The ratio rule needs two pairs to compare, so the test decides.
            pvalues = score_pairs(prewhiten(columns, "ar", length), lags)[1]
        else:
            pvalues = scan_pvalues(scores, residuals.shape, lags)
    pvalues *= pairs
    np.fill_diagonal(pvalues, 0)
    return scores, np.minimum(pvalues, 1, out=pvalues)
