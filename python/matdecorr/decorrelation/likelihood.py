"""Our estimator: the Gaussian quasi-likelihood of the transformed series, with an AR per cell."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from matdecorr import _core
from matdecorr.autoregression.cells import common_criteria, longest_order, sample_cells
from matdecorr.decorrelation.descent import Slope, log_volume, minimize
from matdecorr.decorrelation.moments import Moment, eigenvectors, moment_matrix
from matdecorr.decorrelation.panel import Panel
from matdecorr.decorrelation.products import mix_rows
from matdecorr.decorrelation.support import is_hopeless, price
from matdecorr.decorrelation.whitening import (
    Basis,
    covariance,
    nearest_rotation,
    rewhitener,
    whitener,
)
from matdecorr.runtime import interruptible, progress, threads

# White noise of this variance is imagined on top of each cell, whose mean square is near 1.
# It bounds the likelihood where some combination of cells is perfectly predictable.
VARIANCE_FLOOR = 1e-4
# A step that gains less than this in the log likelihood of the whole sample is not taken.
NEGLIGIBLE_GAIN = 1e-3
MAX_ORDER = 5
# From this many numbers up, the descent runs in float32.
SINGLE_PRECISION_SIZE = 2**21
# With fewer iterations than this, a hardly supported axis has no chance to earn its transform.
_FAIR_TRIAL = 30
_LONGEST_ROTATED = 1000
_LABEL = "Refining the transform"

# For the rows and for the columns.
Flags = tuple[bool, bool]


@dataclass
class Search:
    """The transformed series, and the changes that have led to it from its first whitening."""

    series: Panel
    left: np.ndarray
    right: np.ndarray
    held: Flags  # the axes that the descent leaves alone
    order: int = 1

    def move(self, left: np.ndarray, right: np.ndarray) -> None:
        """A 1 × 1 matrix stands for that multiple of the identity."""
        dtype, (_, p, q) = self.series.storage, self.series.shape
        self.left, self.right = _product(left, self.left), _product(right, self.right)
        left, right = (
            change if len(change) == size else np.diag(np.full(size, change.item(), dtype))
            for change, size in ((left, p), (right, q))
        )
        self.series = self.series.mixed(left, right, dtype, reuse=True)

    def slope(self) -> Slope:
        gradients: list[np.ndarray] = []
        curvatures: list[np.ndarray] = []
        for panel, held in zip((self.series.transposed(), self.series), self.held, strict=True):
            if held:
                # To the descent it is one component, which has nothing to be mixed with.
                gradients.append(np.zeros((1, 1)))
                curvatures.append(np.ones((1, 1)))
                continue
            loss, gradient, curvature = panel.sum(partial(_column_slope, order=self.order), _LABEL)
            gradient /= panel.shape[1] * (panel.shape[0] - self.order)
            curvature /= panel.shape[1]
            np.fill_diagonal(gradient, 0)
            gradients.append(gradient)
            curvatures.append(np.maximum(curvature, VARIANCE_FLOOR, out=curvature))
        cells = self.series.size // self.series.shape[0]
        return Slope(
            float(loss) / cells, (gradients[0], gradients[1]), (curvatures[0], curvatures[1])
        )

    def normalize(self) -> tuple[float, np.ndarray]:
        """Give rows and columns unit mean square. Returns the loss and the cells' strengths."""
        order = self.order

        def variances(slab: np.ndarray) -> np.ndarray:
            _, innovation, autocovariance, _ = _fit_cells(slab, order)
            return np.stack([autocovariance[0], innovation])

        total, innovation = np.concatenate(list(self.series.map(variances, _LABEL)), axis=1)
        total += VARIANCE_FLOOR
        cols = np.ones(total.shape[1])
        for _ in range(100):
            rows = len(cols) / (total @ cols)
            cols, previous = len(rows) / (rows @ total), cols
            if np.abs(cols / previous - 1).max() < 1e-9:
                break
        volume = log_volume(self.left) + log_volume(self.right)
        self.move(*(np.diag(np.sqrt(x).astype(self.left.dtype)) for x in (rows, cols)))
        return float(np.log(innovation).mean() / 2 - volume), np.log(total / innovation)


@dataclass(frozen=True)
class Estimate:
    """A finished search, the bases that it started from, and what `normalize` said of it."""

    search: Search
    rows: Basis
    cols: Basis
    iterations: int
    converged: bool
    loss: float
    predictability: np.ndarray


def estimate(panel: Panel, moment: Moment, max_iter: int | None) -> Estimate:
    """Fit both axes. One that the series hardly supports must earn its parameters, or is held."""
    length, p, q = panel.shape
    hopeless = is_hopeless(length, p, q), is_hopeless(length, q, p)

    def fit(held: Flags) -> Estimate:
        search, rows, cols = _whiten(panel, hopeless, held)
        _start(search, moment, rows, cols)
        iterations, converged = _descend(search, max_iter)
        return Estimate(search, rows, cols, iterations, converged, *search.normalize())

    prices = np.where(hopeless, 0, (price(length, p, q), price(length, q, p)))
    held = fit((hopeless[0] or bool(prices[0]), hopeless[1] or bool(prices[1])))
    if not prices.any() or (max_iter is None and _default_iterations(panel) < _FAIR_TRIAL):
        return held
    free = fit(hopeless)
    return free if (held.loss - free.loss) * length * p * q > prices.sum() else held


def _whiten(panel: Panel, hopeless: Flags, held: Flags) -> tuple[Search, Basis, Basis]:
    """Whiten the two axes in turn. Returns the search, and the bases that it starts from."""
    rows, cols = (
        whitener(np.diag(np.diagonal(matrix)) if scaled_only else matrix)
        for matrix, scaled_only in zip(
            map(covariance, (panel.transposed(), panel)), hopeless, strict=True
        )
    )
    dtype = np.float32 if panel.size >= SINGLE_PRECISION_SIZE else panel.storage
    series = panel.mixed(rows.unmixing, cols.unmixing, dtype)
    _, p, q = series.shape
    search = Search(series, np.eye(p, dtype=dtype), np.eye(q, dtype=dtype), held)
    for _ in range(_sweeps(series)):
        if not hopeless[0]:
            search.move(rewhitener(search.series.transposed()), np.eye(1))
        if not hopeless[1]:
            search.move(np.eye(1), rewhitener(search.series))
    return search, rows, cols


def _start(search: Search, moment: Moment, rows: Basis, cols: Basis) -> None:
    """Rotate the whitened series to the eigenvectors of its two W.

    An axis that is held goes instead as near to its original rows or columns as it cheaply can.
    """
    series, rotations = search.series, []
    axes = ((series.transposed(), rows, search.left), (series, cols, search.right))
    for (panel, basis, change), held in zip(axes, search.held, strict=True):
        if not held:
            matrix = moment_matrix(panel, moment).astype(series.storage)
            rotations.append(eigenvectors(matrix)[1].T)
        elif len(basis.mixing) == len(change) <= _LONGEST_ROTATED:
            rotations.append(nearest_rotation(basis.followed_by(change).mixing))
        else:
            rotations.append(np.eye(1))
    search.move(*rotations)


def _descend(search: Search, max_iter: int | None) -> tuple[int, bool]:
    """Minimize the loss, at the order that suits the result. Returns iterations and convergence."""
    if all(search.held):
        return 0, True
    budget = max_iter or _default_iterations(search.series)
    parameters = int(np.sum(np.square(search.series.shape[1:]), where=np.logical_not(search.held)))
    # The history is two pairs of matrices per step, and may take half the room of the series.
    memory = min(10, max(search.series.size, 2**24) // (4 * parameters))
    tolerance = max(NEGLIGIBLE_GAIN, 1e-4 * parameters) / search.series.size
    search.order = _best_order(search)
    with progress(_LABEL) as report:
        first = minimize(
            search,
            tolerance=100 * tolerance,
            iterations=budget // 2,
            memory=memory,
            report=lambda fraction: report(fraction / 2),
        )
        search.order = _best_order(search)
        second = minimize(
            search,
            tolerance=tolerance,
            iterations=budget - first.iterations,
            memory=memory,
            report=lambda fraction: report(0.5 + fraction / 2),
        )
    return first.iterations + second.iterations, second.converged


@interruptible
def _product(change: np.ndarray, total: np.ndarray) -> np.ndarray:
    change = change.astype(total.dtype, copy=False)
    return change * total if len(change) == 1 else mix_rows(total[None], change)[0]


def _default_iterations(series: Panel) -> int:
    """As many as about 2·10¹² operations allow, from 8 to 300."""
    _, p, q = series.shape
    return int(np.clip(2e12 / (4 * series.size * (p + q) + 4 * (p**3 + q**3)), 8, 300))


def _sweeps(series: Panel) -> int:
    return 2 if series.storage == np.float32 else 6


def _fit_cells(slab: np.ndarray, order: int) -> tuple[np.ndarray, ...]:
    return _core.fit_cells(slab, order, floor=VARIANCE_FLOOR, threads=threads())


def _best_order(search: Search) -> int:
    """The order from 1 up, that suits the cells as a whole."""
    series = search.series
    length, p, q = series.shape
    longest = longest_order(length, MAX_ORDER)

    def criteria(slab: np.ndarray) -> tuple[np.ndarray]:
        # A large series' cells are so many that a few of each slab settle the matter.
        sample = sample_cells(slab, 4096)[:, None] if series.size > 2**24 else slab
        return (common_criteria(sample, longest, VARIANCE_FLOOR) * slab.shape[1],)

    (total,) = series.sum(criteria, _LABEL)
    # Rotations that the other lags leave free can fit so much of each lag's noise, per value.
    overfit = np.sum([(p - 1) / q, (q - 1) / p], where=np.logical_not(search.held)) / (2 * length)
    return 1 + int(np.argmin(total[1:] / p + overfit * np.arange(longest)))


def _column_slope(slab: np.ndarray, order: int) -> tuple[float, np.ndarray, np.ndarray]:
    """A slab's terms of the loss, and of its gradient and curvature for the columns."""
    coefficients, variance, autocovariance, _ = _fit_cells(slab, order)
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
    return float(np.log(variance).sum() / 2), gradient, weights.T @ moments
