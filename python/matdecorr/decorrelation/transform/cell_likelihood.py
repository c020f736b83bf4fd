"""The Gaussian quasi-likelihood of the transformed series, with an AR for each cell."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from matdecorr import _core
from matdecorr.autoregression.cells import MAX_ORDER, common_criteria, longest_order, sample_cells
from matdecorr.decorrelation.transform.descent import (
    HISTORY,
    Derivatives,
    Pair,
    mean_log_determinant,
)
from matdecorr.runtime import interruptible, threads
from matdecorr.runtime.products import mix_rows
from matdecorr.runtime.slabbed import SlabbedSeries

# White noise of this variance is imagined on top of each cell, whose mean square is near 1.
# It bounds the likelihood where some combination of cells is perfectly predictable.
VARIANCE_FLOOR = 1e-4
# A step that gains less than this in the log likelihood of the whole sample is not taken...
NEGLIGIBLE_GAIN = 1e-3
# ...nor one that gains less than this for each parameter. Sampling error alone is worth ½.
_NEGLIGIBLE_GAIN_PER_PARAMETER = 1e-4
LABEL = "Refining the transform"

# For the rows and for the columns.
Flags = tuple[bool, bool]


@dataclass
class CellLikelihood:
    """The transformed series, and the changes that have led to it from its first whitening.

    With a `split`, only the time steps before it are fitted, and the others are held out.
    """

    series: SlabbedSeries
    left: np.ndarray
    right: np.ndarray
    fixed: Flags = (False, False)  # the axes that the descent leaves alone
    order: int = 1
    split: int | None = None
    _held_out_fit: float = np.nan

    @classmethod
    def of(cls, series: SlabbedSeries, fixed: Flags = (False, False)) -> "CellLikelihood":
        _, p, q = series.shape
        return cls(series, np.eye(p, dtype=series.storage), np.eye(q, dtype=series.storage), fixed)

    @property
    def position(self) -> Pair:
        return self.left, self.right

    @property
    def training(self) -> SlabbedSeries:
        return self.series if self.split is None else self.series.during(slice(self.split))

    @property
    def parameters(self) -> int:
        return int(np.sum(np.square(self.series.shape[1:]), where=np.logical_not(self.fixed)))

    @property
    def tolerance(self) -> float:
        """The fall in the loss that is not worth a step."""
        gain = max(NEGLIGIBLE_GAIN, _NEGLIGIBLE_GAIN_PER_PARAMETER * self.parameters)
        return gain / self.series.size

    @property
    def history(self) -> int:
        """The steps that L-BFGS may keep: two matrices for each, in half the series' room."""
        return min(HISTORY, max(self.series.size, 2**24) // (4 * self.parameters))

    def move(self, left: np.ndarray, right: np.ndarray) -> None:
        """A 1 × 1 matrix stands for that multiple of the identity."""
        dtype, (_, p, q) = self.series.storage, self.series.shape
        self.left, self.right = product(left, self.left), product(right, self.right)
        left, right = (
            change if len(change) == size else np.full(size, change.item(), dtype)
            for change, size in ((left, p), (right, q))
        )
        self.series = self.series.mixed(left, right, dtype, reuse=True)

    def move_to(self, left: np.ndarray, right: np.ndarray) -> None:
        """Go to a `position`, such as an earlier one."""
        if left is not self.left or right is not self.right:
            self.move(_quotient(left, self.left), _quotient(right, self.right))

    def derivatives(self) -> Derivatives:
        length, p, q = self.series.shape
        split = self.split or length
        terms = partial(_column_derivatives, order=self.order, split=split)
        gradients: list[np.ndarray] = []
        hessians: list[np.ndarray] = []
        for columns, fixed in zip((self.series.transposed(), self.series), self.fixed, strict=True):
            if fixed:
                # To the descent it is one component, which has nothing to be mixed with.
                gradients.append(np.zeros((1, 1)))
                hessians.append(np.ones((1, 1)))
                continue
            loss, held_out, gradient, hessian = columns.sum(terms, LABEL)
            gradient /= columns.shape[1] * (split - self.order)
            hessian /= columns.shape[1]
            np.fill_diagonal(gradient, 0)
            gradients.append(gradient)
            hessians.append(np.maximum(hessian, VARIANCE_FLOOR, out=hessian))
        self._held_out_fit = float(held_out) / (p * q)
        return Derivatives(
            float(loss) / (p * q), (gradients[0], gradients[1]), (hessians[0], hessians[1])
        )

    def held_out_loss(self) -> float:
        """The loss on the held-out time steps, at the position of the last `derivatives`.

        The cells' variances are those of the held-out errors, so that it does not matter whether
        that stretch is a calm or a wild one.
        """
        return self._held_out_fit - sum(map(mean_log_determinant, self.position))

    def choose_order(self) -> None:
        """Take the order, from 1 up, that suits the cells as a whole."""
        series = self.training
        length, p, q = series.shape
        longest = longest_order(length, MAX_ORDER)
        # So many cells settle the matter, however large the series.
        stride = max(1, p * q // 2**16)

        def criteria(slab: np.ndarray) -> tuple[np.ndarray]:
            sample = sample_cells(slab, -(-slab[0].size // stride))[:, None] if stride > 1 else slab
            return (common_criteria(sample, longest, VARIANCE_FLOOR) * slab.shape[1],)

        (total,) = series.sum(criteria, LABEL)
        # Rotations that the other lags leave free can fit so much of each lag's noise, per value.
        shares = np.sum([(p - 1) / q, (q - 1) / p], where=np.logical_not(self.fixed))
        self.order = 1 + int(np.argmin(total[1:] / p + shares / (2 * length) * np.arange(longest)))

    def normalize(self) -> tuple[float, np.ndarray]:
        """Give rows and columns unit mean square. Returns the loss and the cells' strengths."""
        order = self.order

        def variances(slab: np.ndarray) -> np.ndarray:
            _, innovation, autocovariance, _ = fit_cells(slab, order)
            return np.stack([autocovariance[0], innovation])

        total, innovation = np.concatenate(list(self.series.map(variances, LABEL)), axis=1)
        total += VARIANCE_FLOOR
        cols = np.ones(total.shape[1])
        for _ in range(100):
            rows = len(cols) / (total @ cols)
            cols, previous = len(rows) / (rows @ total), cols
            if np.abs(cols / previous - 1).max() < 1e-9:
                break
        log_determinant = mean_log_determinant(self.left) + mean_log_determinant(self.right)
        self.move(*(np.diag(np.sqrt(x).astype(self.left.dtype)) for x in (rows, cols)))
        return float(np.log(innovation).mean() / 2 - log_determinant), np.log(total / innovation)


@interruptible
def product(change: np.ndarray, total: np.ndarray) -> np.ndarray:
    """`change @ total`, where a 1 × 1 change stands for a multiple of the identity."""
    change = change.astype(total.dtype, copy=False)
    return change * total if len(change) == 1 else mix_rows(total[None], change)[0]


@interruptible
def _quotient(target: np.ndarray, current: np.ndarray) -> np.ndarray:
    return np.eye(1) if target is current else np.linalg.solve(current.T, target.T).T


def fit_cells(slab: np.ndarray, order: int) -> tuple[np.ndarray, ...]:
    return _core.fit_cells(slab, order, floor=VARIANCE_FLOOR, threads=threads())


def held_out_errors(slab: np.ndarray, coefficients: np.ndarray, split: int) -> np.ndarray:
    """The cells' one-step errors from the time `split` on."""
    order = len(coefficients)
    return _core.filter_cells(slab[split - order :], coefficients, threads=threads())[order:]


def _column_derivatives(
    whole: np.ndarray, order: int, split: int
) -> tuple[float, float, np.ndarray, np.ndarray]:
    """A slab's terms of the loss, the held-out loss, and the columns' gradient and Hessian."""
    slab, held_out = whole[:split], 0.0
    coefficients, variance, autocovariance, _ = fit_cells(slab, order)
    if split < len(whole):
        squares = np.square(held_out_errors(whole, coefficients, split), dtype=np.float64)
        held_out = float(np.log(squares.mean(axis=0) + VARIANCE_FLOOR).sum() / 2)
    precision = 1 / variance
    score = _core.filter_cells(slab, coefficients, precision=precision, threads=threads())
    q = slab.shape[2]
    gradient = score.reshape(-1, q).T @ slab.reshape(-1, q)
    taps = np.concatenate([np.ones_like(variance)[None], -coefficients])
    overlap = np.stack([(taps[k:] * taps[: len(taps) - k]).sum(axis=0) for k in range(len(taps))])
    overlap *= precision
    overlap[1:] *= 2
    weights, moments = (
        x.reshape(-1, q).astype(slab.dtype, copy=False) for x in (overlap, autocovariance)
    )
    return float(np.log(variance).sum() / 2), held_out, gradient, weights.T @ moments
