"""Cell autoregressions whose p × q table of coefficients is smoothed along rows and columns.

After the transform, the cells of a row or a column tend to share their dynamics, so the table is
near a low rank. Its sampling errors are independent, and spread over all its singular values.
"""

import numpy as np

from matdecorr import _core
from matdecorr.autoregression.cells import LABEL, CellAR, extended_bic_penalty, stabilized
from matdecorr.autoregression.pooled import coefficients_of, partial_autocorrelations, reliability
from matdecorr.runtime import interruptible, threads
from matdecorr.runtime.jobs import Array, Slabs

# With a shorter side, a few singular values are most of the table, and little noise can be shed.
SHORTEST_SIDE = 8
# Noise of deviation σ has singular values up to about σ(√p + √q). This allows for that "about".
_EDGE = 1.1


def fit_low_rank(series: Array, orders: np.ndarray, common: int) -> CellAR:
    """Pool the cells whose order is `common`, and fit the others by least squares.

    It is the partial autocorrelations that are pooled, so every pooled model is stable.
    """
    length, p, q = series.shape
    longest = max(common, int(orders.max()))
    coefficients, partial = np.empty((longest, p, q)), np.empty((common, p, q))

    def solve(slab: np.ndarray, orders: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        found, _, autocovariance, _ = _core.fit_cells(
            slab, longest, orders=orders.astype(np.int64), threads=threads()
        )
        return found, partial_autocorrelations(autocovariance[: common + 1])

    slabs = Slabs.of_lines(series, LABEL)
    for rows, found in zip(slabs.parts, slabs.map(solve, lambda x: (orders[x],)), strict=True):
        coefficients[:, rows], partial[:, rows] = found
    for table in partial:
        # The arcsine gives each estimate the variance 1 / T.
        angles = np.arcsin(table)
        smooth = denoised(angles, length**-0.5)
        # A cell that stands out from all the others by more than chance keeps its own estimate.
        stands_out = length * (angles - smooth) ** 2 > extended_bic_penalty(length, p * q)
        np.copyto(table, np.sin(smooth), where=~stands_out)
    np.copyto(coefficients[:common], coefficients_of(partial), where=orders == common)
    return CellAR(stabilized(coefficients), orders.astype(np.int16))


@interruptible
def denoised(table: np.ndarray, noise: float) -> np.ndarray:
    """Drop the singular values that noise of this deviation explains, and shrink the others.

    The shrinkage is Gavish and Donoho's, which has the least squared error for a large table
    of low rank. If the dropped part holds more than noise, that share of all that was removed is
    put back.
    """
    p, q = table.shape
    if p < q:
        return denoised(table.T, noise).T
    squares, vectors = np.linalg.eigh(table.T @ table / noise**2)
    kept = squares > (_EDGE * (p**0.5 + q**0.5)) ** 2
    factors = np.sqrt((squares[kept] - p - q) ** 2 - 4 * p * q) / squares[kept]
    smooth = table @ (vectors[:, kept] * factors) @ vectors[:, kept].T
    rank = len(factors)
    own = reliability(squares[~kept].sum(), (p - rank) * (q - rank)) if rank < q else 1.0
    return np.asarray(smooth + own * (table - smooth))
