"""Removing each column's own dynamics, so that dependence between columns is comparable."""

import numpy as np

from matdecorr import _core
from matdecorr.autoregression.cells import AIC_PENALTY, MAX_ORDER, longest_order
from matdecorr.autoregression.vector import aic_residuals
from matdecorr.runtime import threads
from matdecorr.runtime.slabbed import SlabbedSeries

# A VAR's order leaves this many time steps for each regressor, or AIC would fit noise.
_STEPS_PER_REGRESSOR = 4
# Below this many time steps for each cell of a column, AIC would have only order 1 to try.
_STEPS_PER_CELL = 2 * _STEPS_PER_REGRESSOR


def prewhiten(
    columns: SlabbedSeries, how: str, spare: int, *, reuse: bool = False
) -> SlabbedSeries:
    """The residuals of a (T, q, p) series of q columns, less at most `spare` times.

    `how` is "var", a VAR for each column, "ar", an AR for each cell, or "none". Orders are
    AIC's, from 0 to 5. A series too short for a VAR gets the AR. The result is a copy, which
    with `reuse` may take the place of the series.
    """
    length, _, size = columns.shape
    if how == "none":
        return columns.apply(lambda slab: slab, "Copying", reuse=reuse)
    if how == "var" and size > 1 and length >= _STEPS_PER_CELL * size and spare > 0:
        order = min(MAX_ORDER, length // (_STEPS_PER_REGRESSOR * size), spare)
        return columns.apply(lambda slab: _var_residuals(slab, order), "Prewhitening", reuse=reuse)
    longest = min(longest_order(length, MAX_ORDER), spare)
    return columns.apply(lambda slab: _ar_residuals(slab, longest), "Prewhitening", reuse=reuse)


def _var_residuals(slab: np.ndarray, longest: int) -> np.ndarray:
    return np.stack([aic_residuals(slab[:, k], longest) for k in range(slab.shape[1])], axis=1)


def _ar_residuals(slab: np.ndarray, longest: int) -> np.ndarray:
    coefficients, *_ = _core.fit_cells(slab, longest, penalty=AIC_PENALTY, threads=threads())
    return _core.filter_cells(slab, coefficients, threads=threads())[longest:]
