"""Bases of the rows and of the columns in which a raw series can be smoothed.

Both are found from the series' changes, since its levels would show only its trends. They are then
applied to the series itself.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, solve_banded
from sklearn.base import clone

from matdecorr import tuning
from matdecorr.autoregression.cells import sample_cells
from matdecorr.decorrelation import Decorrelator
from matdecorr.decorrelation.base import fit_quietly
from matdecorr.decorrelation.transform.centring import balance
from matdecorr.decorrelation.transform.moments import eigenvectors
from matdecorr.decorrelation.transform.whitening import Basis
from matdecorr.runtime import slabs
from matdecorr.runtime.jobs import Array, Slabs, for_stretches, gather, joined, total
from matdecorr.runtime.products import bilinear

# Even a small series is multiplied in so many stretches, for the workers of a cluster to share.
_FEWEST_STRETCHES = 4
_LABEL = "Finding principal axes"


@dataclass(frozen=True)
class Bases:
    """From flat (..., cells) values to flat components, and back. A large matrix has fewer."""

    rows: Basis
    cols: Basis
    unit: np.ndarray  # (cells,)

    @property
    def is_complete(self) -> bool:
        return len(self.rows.unmixing) * len(self.cols.unmixing) == len(self.unit)

    def forward(self, values: Array) -> Array:
        return product(values, self.rows.unmixing, self.cols.unmixing, self.unit)

    def backward(self, components: np.ndarray) -> np.ndarray:
        found = product(components, self.rows.mixing, self.cols.mixing)
        found *= self.unit.astype(found.dtype, copy=False)
        return found

    def loadings(self) -> np.ndarray:
        """The length of each component's pattern in the cells."""
        return np.outer(*(np.linalg.norm(x.mixing, axis=0) for x in (self.rows, self.cols))).ravel()


def line_sizes(sizes: np.ndarray, extent: np.ndarray) -> np.ndarray:
    """The sizes (cells,) that each cell's row and column imply, if 1 stands for `extent` (p, q)."""
    return (np.outer(*balance(sizes.reshape(extent.shape) * extent)) / extent).ravel()


@dataclass(frozen=True)
class BasisFinder:
    """The bases of a (T, p, q) series without gaps, whose main season has this period, or 1."""

    series: Array
    unit: np.ndarray  # (cells,)
    period: int
    decorrelator: Decorrelator

    def principal(self) -> Bases:
        rows, cols = (_signed(Basis(vectors.T, vectors)) for _, vectors in self._axes)
        return Bases(rows, cols, self.unit)

    def decorrelating(self) -> Bases:
        """The principal axes, of which the leading ones are then decorrelated."""
        leading = [vectors[:, : _count_leading(variances)] for variances, vectors in self._axes]
        cells = leading[0].shape[1] * leading[1].shape[1]
        recent = self.series[
            -max(tuning.DECORRELATED_STEPS, 4 * self.period, tuning.DECORRELATED_VALUES // cells) :
        ]
        components = product(recent.reshape(len(recent), -1), leading[0].T, leading[1].T, self.unit)
        shape = (len(recent), leading[0].shape[1], leading[1].shape[1])
        surprises = _surprises(gather(components).reshape(shape), self.period)
        if cells == 1 or not surprises.any():
            return self.principal()
        fitted = fit_quietly(self._quick_decorrelator(len(surprises)), surprises)
        changes = (
            (fitted.row_unmixing_, fitted.row_mixing_),
            (fitted.col_unmixing_, fitted.col_mixing_),
        )
        bases = []
        for (_, vectors), (unmixing, mixing) in zip(self._axes, changes, strict=True):
            if unmixing.shape[0] < unmixing.shape[1]:
                return self.principal()
            # Each component keeps the size that it has in the cells.
            lengths, rest = np.linalg.norm(mixing, axis=0), np.eye(vectors.shape[1] - len(mixing))
            unmixing = block_diag(unmixing * lengths[:, None], rest) @ vectors.T
            bases.append(_signed(Basis(unmixing, vectors @ block_diag(mixing / lengths, rest))))
        return Bases(bases[0], bases[1], self.unit)

    def _quick_decorrelator(self, length: int) -> Decorrelator:
        """The user's estimator, without the groups that smoothing has no use for."""
        given = self.decorrelator
        return clone(given).set_params(
            grouping="none",
            threshold=None,
            n_groups=None,
            extra_groups=0,
            depth=1,
            lags=min(given.lags, length // 4),
            max_iter=given.max_iter or tuning.ITERATIONS,
        )

    @cached_property
    def _axes(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Variances and vectors of the rows and the columns, of plain or seasonal changes."""
        covariances = self._covariances(self._lag())
        # Each axis keeps its share of the components, and what the other one has no use for.
        most, others = tuning.MOST_COMPONENTS, self.series.shape[:0:-1]
        counts = [max(math.isqrt(most), most // other) for other in others]
        axes = zip(map(eigenvectors, covariances), counts, strict=True)
        return [(variances[:count], vectors[:, :count]) for (variances, vectors), count in axes]

    def _lag(self) -> int:
        """1 or the period, whichever has the smaller changes."""
        if self.period == 1 or 2 * self.period > len(self.series):
            return 1
        units = self.unit.reshape(1, *self.series.shape[1:])
        sample = gather(sample_cells(self.series, tuning.SCORED_CELLS))
        sample = sample / sample_cells(units, tuning.SCORED_CELLS)

        def mean_square(lag: int) -> float:
            changes = (sample[lag:] - sample[:-lag]).clip(-tuning.CLIP, tuning.CLIP)
            return float(np.mean(changes**2))

        return min((1, self.period), key=mean_square)

    def _covariances(self, lag: int) -> list[np.ndarray]:
        series = for_stretches(self.series)
        later, earlier = series[lag:], series[:-lag]
        unit = self.unit.reshape(series.shape[1:]).astype(series.dtype)
        step = _steps_at_once(later)
        stretches = Slabs.of_times(later, _LABEL, step)
        sums = stretches.sum(_products_of_changes, lambda times: (earlier[times], unit, step))
        # Rounded to the series' precision, they no longer show the order in which they were added.
        return [x.astype(series.dtype).astype(np.float64) for x in sums]


def _products_of_changes(
    later: np.ndarray, earlier: np.ndarray, unit: np.ndarray, step: int
) -> tuple[np.ndarray, ...]:
    """Among the rows, and among the columns."""

    def products(times: slice) -> tuple[np.ndarray, ...]:
        changes = ((later[times] - earlier[times]) / unit).clip(-tuning.CLIP, tuning.CLIP)
        lines = (x.reshape(-1, x.shape[2]) for x in (changes.mT, changes))
        return tuple((x.T @ x).astype(np.float64) for x in lines)

    return tuple(total(products(slice(x, x + step)) for x in range(0, len(later), step)))


def _steps_at_once(series: Array) -> int:
    """A product rounds with its shape, which can move a component to another band. So a cluster
    multiplies the same stretches as a single process does."""
    return min(slabs(len(series), series.size)[0].stop, -(-len(series) // _FEWEST_STRETCHES))


def _count_leading(variances: np.ndarray) -> int:
    varying = variances[variances > 1e-9 * variances[0]]
    if not len(varying):
        return 1
    return min(
        tuning.DECORRELATED_AXES, int(np.sum(varying >= tuning.LEAST_SHARE * varying.mean()))
    )


def _surprises(components: np.ndarray, period: int) -> np.ndarray:
    """The components less their mean season and their smoothed level, clipped."""
    components = components - components[0].astype(np.float64)
    if period > 1 and (cycles := len(components) // period) >= 3:
        by_cycle = components[-cycles * period :].reshape(cycles, period, *components.shape[1:])
        season = np.mean(by_cycle - by_cycle.mean(axis=1, keepdims=True), axis=0)
        components = (by_cycle - season).reshape(-1, *components.shape[1:])
    # Each surprise is the change plus a share of the surprise before: a bidiagonal system.
    changes = np.diff(components, axis=0)
    bands = np.outer([1, tuning.FILTER.level_rate - 1], np.ones(len(changes)))
    surprises = solve_banded((1, 0), bands, changes.reshape(len(changes), -1)).reshape(
        changes.shape
    )
    limit = tuning.CLIP * np.abs(surprises).mean(axis=0)
    return surprises.clip(-limit, limit)


def _signed(basis: Basis) -> Basis:
    """With patterns of positive sum, a drift that cells share has one sign in all components."""
    return basis.scaled(np.where(basis.mixing.sum(axis=0) < 0, -1.0, 1.0))


def product(
    values: Array, left: np.ndarray, right: np.ndarray, unit: np.ndarray | None = None
) -> Array:
    """`left @ (x / unit) @ right.T` for each flat matrix x of the (..., cells) values."""
    left, right = (x.astype(values.dtype, copy=False) for x in (left, right))
    unit = None if unit is None else unit.astype(values.dtype, copy=False)
    flat, size = values.reshape(-1, values.shape[-1]), len(left) * len(right)
    if not len(flat):
        return np.empty((*values.shape[:-1], size), values.dtype)
    step = _steps_at_once(flat)

    def mix(stretch: np.ndarray) -> np.ndarray:
        stretch = stretch if unit is None else stretch / unit
        matrices = stretch.reshape(-1, left.shape[1], right.shape[1])
        pieces = (matrices[start : start + step] for start in range(0, len(matrices), step))
        return joined(bilinear(piece, left, right) for piece in pieces).reshape(-1, size)

    stretches = Slabs.of_times(flat, "Transforming", step)
    found = stretches.transform(mix, values.dtype, shape=(len(flat), size))
    return found.reshape(*values.shape[:-1], size)
