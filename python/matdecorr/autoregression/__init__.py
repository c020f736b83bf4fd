"""AR, VAR and MAR models without intercepts, on plain arrays with time first, fitted in batches.

Each model has an `order`, a count of `parameters` per cell, `refit(series)`, which keeps its
orders, and `step(lags)`, the next value given `lags[k]`, the values k + 1 steps back. The leading
axis of each lag is free, so one call serves many origins.
"""

from matdecorr.autoregression.cells import CellAR
from matdecorr.autoregression.links import LinkedAR
from matdecorr.autoregression.matrix import MAR
from matdecorr.autoregression.pooled import PooledAR
from matdecorr.autoregression.vector import VAR

__all__ = ["MAR", "VAR", "CellAR", "LinkedAR", "PooledAR"]
