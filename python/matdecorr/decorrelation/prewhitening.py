"""Removing each column's own dynamics, so that dependence between columns is comparable."""

import numpy as np

from matdecorr import _core
from matdecorr.autoregression.cells import AIC_PENALTY, longest_order
from matdecorr.autoregression.vector import aic_residuals
from matdecorr.decorrelation.panel import Panel
from matdecorr.runtime import threads

_MAX_ORDER = 5
# A VAR gets this many times per regressor, or AIC would mistake noise for dynamics.
_TIMES_PER_REGRESSOR = 4
_TIMES_PER_SERIES = 8


def prewhiten(columns: Panel, how: str, spare: int, *, reuse: bool = False) -> Panel:
    """The residuals of a (T, q, p) series of q columns, less at most `spare` times.

    `how` is "var", a VAR for each column, "ar", an AR for each cell, or "none". Orders are
    AIC's, from 0 to 5. A series too short for a VAR gets the AR. The result is a copy, which
    with `reuse` may take the place of the series.
    """
    length, _, size = columns.shape
    if how == "none":
        return columns.apply(lambda slab: slab, "Copying", reuse=reuse)
    if how == "var" and size > 1 and length >= _TIMES_PER_SERIES * size and spare > 0:
        order = min(_MAX_ORDER, length // (_TIMES_PER_REGRESSOR * size), spare)
        return columns.apply(lambda slab: _var_residuals(slab, order), "Prewhitening", reuse=reuse)
    longest = min(longest_order(length, _MAX_ORDER), spare)
    return columns.apply(lambda slab: _ar_residuals(slab, longest), "Prewhitening", reuse=reuse)


def _var_residuals(slab: np.ndarray, longest: int) -> np.ndarray:
    return np.stack([aic_residuals(slab[:, k], longest) for k in range(slab.shape[1])], axis=1)


def _ar_residuals(slab: np.ndarray, longest: int) -> np.ndarray:
    coefficients, *_ = _core.fit_cells(slab, longest, penalty=AIC_PENALTY, threads=threads())
    return _core.filter_cells(slab, coefficients, threads=threads())[longest:]
