"""A last refinement of the transform, under a VAR for each block in place of an AR for each cell.

Dependence inside a block then helps to separate it from the others. The loss depends on the data
only through the covariance of (u[t], ..., u[t - r]), so this step is for series of few cells.
"""

from collections import defaultdict
from dataclasses import dataclass
from itertools import product

import numpy as np

from matdecorr.autoregression.cells import hannan_quinn_penalty
from matdecorr.autoregression.regression import lagged
from matdecorr.decorrelation.transform.cell_likelihood import NEGLIGIBLE_GAIN, VARIANCE_FLOOR
from matdecorr.decorrelation.transform.descent import Derivatives, minimize
from matdecorr.runtime.slabbed import SlabbedSeries

# An iteration multiplies the whole covariance matrix, which past this side outweighs the main fit.
_LARGEST_COVARIANCE = 1000
# With fewer time steps for each regressor, the transform would adapt to the VAR's own noise.
_STEPS_PER_REGRESSOR = 8
# The descent starts next to its optimum, so this only bounds the cost.
_MAX_ITER = 50


def is_affordable(shape: tuple[int, int, int], order: int) -> bool:
    return (order + 1) * shape[1] * shape[2] <= _LARGEST_COVARIANCE


def is_worthwhile(length: int, rows: np.ndarray, cols: np.ndarray) -> bool:
    """Whether there are several blocks, some of several cells, and data enough for them all."""
    largest = int(np.bincount(rows).max() * np.bincount(cols).max())
    return 1 < largest < len(rows) * len(cols) and _STEPS_PER_REGRESSOR * largest <= length


def refine(
    series: SlabbedSeries, order: int, rows: np.ndarray, cols: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The changes of rows and columns that best separate blocks with these group numbers."""
    objective = BlockLikelihood.of(series, order, rows, cols)
    minimize(objective, tolerance=10 * NEGLIGIBLE_GAIN / series.size, max_iter=_MAX_ITER)
    return objective.left, objective.right


@dataclass
class BlockLikelihood:
    """The loss under a VAR for each block, and the changes of rows and columns made so far."""

    covariance: np.ndarray
    batches: list[tuple[int, np.ndarray]]  # a block size, and each block's cells with their lags
    free: tuple[np.ndarray, np.ndarray]  # mixing within a group does not change the loss
    left: np.ndarray
    right: np.ndarray

    @classmethod
    def of(
        cls, series: SlabbedSeries, order: int, rows: np.ndarray, cols: np.ndarray
    ) -> "BlockLikelihood":
        length, p, q = series.shape
        covariance = _lag_covariance(series, order)
        batches = defaultdict(list)
        for i, k in product(range(rows.max() + 1), range(cols.max() + 1)):
            cells = (np.flatnonzero(rows == i)[:, None] * q + np.flatnonzero(cols == k)).ravel()
            index = _with_lags(cells, _order(covariance, cells, order, length, p * q), p * q)
            batches[len(cells), len(index)].append(index)
        return cls(
            covariance,
            [(size, np.array(indices)) for (size, _), indices in batches.items()],
            (rows[:, None] != rows, cols[:, None] != cols),
            np.eye(p),
            np.eye(q),
        )

    def move(self, left: np.ndarray, right: np.ndarray) -> None:
        size = len(self.covariance)
        for _ in range(2):
            mixed = right @ self.covariance.reshape(-1, len(right), size)
            mixed = left @ mixed.reshape(-1, len(left), len(right) * size)
            self.covariance = np.ascontiguousarray(mixed.reshape(size, size).T)
        self.left, self.right = left @ self.left, right @ self.right

    def derivatives(self) -> Derivatives:
        p, q, size = len(self.left), len(self.right), len(self.covariance)
        loss, form = 0.0, np.zeros((size, size))
        for cells, index in self.batches:
            where = index[:, :, None], index[:, None, :]
            taps, innovation = _innovations(self.covariance[where], cells)
            loss += np.linalg.slogdet(innovation)[1].sum() / 2
            form[where] = taps.mT @ np.linalg.solve(innovation, taps)
        shape = (size // (p * q), p, q)
        form, moments = form.reshape(shape * 2), self.covariance.reshape(shape * 2)
        swap = (0, 2, 1, 3, 5, 4)
        by_rows = _column_derivatives(form.transpose(swap), moments.transpose(swap), self.free[0])
        by_cols = _column_derivatives(form, moments, self.free[1])
        return Derivatives(loss / (p * q), (by_rows[0], by_cols[0]), (by_rows[1], by_cols[1]))


def _column_derivatives(
    form: np.ndarray, moments: np.ndarray, free: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Gradient and Hessian of ½ trace(form @ moments), both indexed (lag, row, column) twice."""
    p, q = form.shape[1:3]
    lines = [np.moveaxis(x, 2, 0).reshape(q, -1) for x in (form, moments)]
    diagonals = [np.einsum("aikbjk->kaibj", x).reshape(q, -1) for x in (form, moments)]
    hessian = np.maximum(diagonals[0] @ diagonals[1].T / p, VARIANCE_FLOOR)
    return lines[0] @ lines[1].T / p * free, hessian


def _innovations(covariance: np.ndarray, cells: int) -> tuple[np.ndarray, np.ndarray]:
    """The filter from a block's present and past to its innovations, and their covariance."""
    covariance = covariance + VARIANCE_FLOOR * np.eye(covariance.shape[-1])
    past = np.linalg.solve(covariance[..., cells:, cells:], covariance[..., cells:, :cells]).mT
    present = np.broadcast_to(np.eye(cells), (*past.shape[:-1], cells))
    taps = np.concatenate([present, -past], axis=-1)
    return taps, taps @ covariance[..., :cells]


def _order(covariance: np.ndarray, cells: np.ndarray, longest: int, length: int, size: int) -> int:
    """The block's order by the Hannan-Quinn criterion, from 1 up."""
    criteria = []
    for order in range(1, min(longest, length // (_STEPS_PER_REGRESSOR * len(cells))) + 1):
        index = _with_lags(cells, order, size)
        innovation = _innovations(covariance[np.ix_(index, index)], len(cells))[1]
        penalty = hannan_quinn_penalty(length) * order * len(cells) ** 2
        criteria.append(length * np.linalg.slogdet(innovation)[1] + penalty)
    return 1 + int(np.argmin(criteria))


def _with_lags(cells: np.ndarray, order: int, size: int) -> np.ndarray:
    return (np.arange(order + 1)[:, None] * size + cells).ravel()


def _lag_covariance(series: SlabbedSeries, order: int) -> np.ndarray:
    length, p, q = series.shape

    def products(slab: np.ndarray, other: np.ndarray | None, report: object) -> np.ndarray:
        first, second = (
            [part.reshape(length - order, -1) for part in (x[order:], *lagged(x, order))]
            for x in (slab, slab if other is None else other)
        )
        return np.block([[a.T @ b for b in second] for a in first])

    whole = np.empty((order + 1, p, q) * 2)
    for rows, others, flat in series.pairs(products, "Refining the blocks"):
        tile = flat.reshape(whole[:, rows, :, :, others].shape)
        whole[:, rows, :, :, others] = tile
        whole[:, others, :, :, rows] = tile.transpose(3, 4, 5, 0, 1, 2)
    return whole.reshape((order + 1) * p * q, -1) / (length - order)
