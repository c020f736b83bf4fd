"""Bases of the rows and of the columns in which a raw series can be smoothed.

Both are found from the series' changes, since its levels would show only its trends. They are then
applied to the series itself.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag
from scipy.signal import lfilter
from sklearn.base import clone

from matdecorr.decorrelation import Decorrelator
from matdecorr.decorrelation.base import fit_quietly
from matdecorr.decorrelation.transform.moments import eigenvectors
from matdecorr.decorrelation.transform.whitening import Basis
from matdecorr.runtime import slabs
from matdecorr.runtime.jobs import Array, Slabs, for_stretches, gather, joined
from matdecorr.runtime.products import bilinear

# Changes are clipped at this many units, so that no single event makes an axis.
_CLIP = 4.0
# The decorrelating transform acts on the leading principal axes: at most so many, each with at
# least this share of the mean variance. Whitening weaker ones would magnify rounding and gaps.
_MOST_AXES, _LEAST_SHARE = 24, 0.02
# It is fitted to about this many of the latest values, but at least so many time steps, and takes
# these iterations unless the user says otherwise. More did not forecast better.
_SAMPLED_VALUES, _FEWEST_STEPS, _ITERATIONS = 2**17, 100, 10
# Before that fit, the components lose an exponential mean of this rate.
_LEVEL_RATE = 0.3
# Even a small series is multiplied in so many stretches, for the workers of a cluster to share.
_FEWEST_STRETCHES = 4
_LABEL = "Finding principal axes"


@dataclass(frozen=True)
class Bases:
    rows: Basis
    cols: Basis

    def forward(self, values: Array) -> Array:
        """The components of flat (..., cells) values, flat too."""
        return _product(values, self.rows.unmixing, self.cols.unmixing)

    def backward(self, components: np.ndarray) -> np.ndarray:
        return _product(components, self.rows.mixing, self.cols.mixing)

    def loadings(self) -> np.ndarray:
        """The length of each component's pattern in the cells."""
        return np.outer(*(np.linalg.norm(x.mixing, axis=0) for x in (self.rows, self.cols))).ravel()


@dataclass(frozen=True)
class BasisFinder:
    """The bases of a cleaned (T, p, q) series whose main season has this period, or 1."""

    series: Array
    period: int
    decorrelator: Decorrelator

    def principal(self) -> Bases:
        return Bases(*(_signed(Basis(vectors.T, vectors)) for _, vectors in self._axes))

    def decorrelating(self) -> Bases:
        """The principal axes, of which the leading ones are then decorrelated."""
        leading = [vectors[:, : _count_leading(variances)] for variances, vectors in self._axes]
        cells = leading[0].shape[1] * leading[1].shape[1]
        recent = self.series[-max(_FEWEST_STEPS, 4 * self.period, _SAMPLED_VALUES // cells) :]
        components = _product(recent.reshape(len(recent), -1), leading[0].T, leading[1].T)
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
            lengths, rest = np.linalg.norm(mixing, axis=0), np.eye(len(vectors) - len(mixing))
            unmixing = block_diag(unmixing * lengths[:, None], rest) @ vectors.T
            bases.append(_signed(Basis(unmixing, vectors @ block_diag(mixing / lengths, rest))))
        return Bases(*bases)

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
            max_iter=given.max_iter or _ITERATIONS,
        )

    @cached_property
    def _axes(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Variances and vectors of the rows and the columns, of plain or seasonal changes."""
        lags = sorted({1, self.period if 2 * self.period <= len(self.series) else 1})
        _, *covariances = min(map(self._covariances, lags), key=lambda found: found[0])
        return [eigenvectors(covariance) for covariance in covariances]

    def _covariances(self, lag: int) -> tuple[float, np.ndarray, np.ndarray]:
        series = for_stretches(self.series)
        later, earlier = series[lag:], series[:-lag]

        stretches = Slabs.of_times(later, _LABEL)
        rows, cols = stretches.sum(_products_of_changes, lambda times: (earlier[times],))
        return float(np.trace(rows)) / len(later), rows, cols


def _products_of_changes(later: np.ndarray, earlier: np.ndarray) -> tuple[np.ndarray, ...]:
    """Among the rows, and among the columns.

    In float32 the sums would depend on the cut into stretches, and so would axes of like variance.
    """
    changes = (later - earlier).clip(-_CLIP, _CLIP).astype(np.float64, copy=False)
    lines = (x.reshape(-1, x.shape[2]) for x in (changes.mT, changes))
    return tuple(x.T @ x for x in lines)


def _count_leading(variances: np.ndarray) -> int:
    varying = variances[variances > 1e-9 * variances[0]]
    if not len(varying):
        return 1
    return min(_MOST_AXES, int(np.sum(varying >= _LEAST_SHARE * varying.mean())))


def _surprises(components: np.ndarray, period: int) -> np.ndarray:
    """The components less their mean season and their smoothed level, clipped."""
    components = components - components[0].astype(np.float64)
    if period > 1 and (cycles := len(components) // period) >= 3:
        by_cycle = components[-cycles * period :].reshape(cycles, period, *components.shape[1:])
        season = np.mean(by_cycle - by_cycle.mean(axis=1, keepdims=True), axis=0)
        components = (by_cycle - season).reshape(-1, *components.shape[1:])
    surprises = lfilter([1], [1, _LEVEL_RATE - 1], np.diff(components, axis=0), axis=0)
    limit = _CLIP * np.abs(surprises).mean(axis=0)
    return surprises.clip(-limit, limit)


def _signed(basis: Basis) -> Basis:
    """With patterns of positive sum, a drift that cells share has one sign in all components."""
    return basis.scaled(np.where(basis.mixing.sum(axis=0) < 0, -1.0, 1.0))


def _product(values: Array, left: np.ndarray, right: np.ndarray) -> Array:
    """`left @ x @ right.T` for each flat matrix x of the (..., cells) values."""
    left, right = (x.astype(values.dtype, copy=False) for x in (left, right))
    flat, size = values.reshape(-1, values.shape[-1]), len(left) * len(right)
    # A product rounds with its shape, which can move a component to another band. So a cluster
    # multiplies the same stretches as a single process does.
    step = min(slabs(len(flat), flat.size)[0].stop, -(-len(flat) // _FEWEST_STRETCHES))

    def mix(stretch: np.ndarray) -> np.ndarray:
        matrices = stretch.reshape(-1, left.shape[1], right.shape[1])
        pieces = (matrices[start : start + step] for start in range(0, len(matrices), step))
        return joined(bilinear(piece, left, right) for piece in pieces).reshape(-1, size)

    stretches = Slabs.of_times(flat, "Transforming", step)
    found = stretches.transform(mix, values.dtype, shape=(len(flat), size))
    return found.reshape(*values.shape[:-1], size)
