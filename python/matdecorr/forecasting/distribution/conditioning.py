"""The law of the normal scores once some of them are known.

With C their correlation matrix and K the known ones, the mean is `C[:, K] C[K, K]⁻¹ z[K]`. A path
is a free one plus that mean of its misfit, by Matheron's rule. Arrays are (steps, paths, p, q).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.sparse.linalg import LinearOperator, cg

from matdecorr.forecasting.distribution.dependence import Dependence
from matdecorr.runtime import parallel_map, slices
from matdecorr.runtime.jobs import total

# C[:, K] is formed if it has at most so many entries, and work goes in pieces of about so many.
_MOST_ENTRIES, _PIECE = 2**23, 2**20
# Otherwise the spread is measured on paths that hold about so many values, within these counts.
_SAMPLED_VALUES, _SAMPLED_PATHS = 2**20, (4, 256)
# A variance from those leans on its row's and its column's, as if by so many more.
_POOLED_PATHS = 16
# Conjugate gradients stop at this relative residual, which is far below the errors' own size; or
# for a path, which is noise in any case, at the second.
_TOLERANCE, _PATH_TOLERANCE, _MOST_ITERATIONS = 1e-3, 1e-2, 300
# Keeps C[K, K] positive definite in float32.
_JITTER = 1e-5


class Conditional(ABC):
    def __init__(self, dependence: Dependence, scores: np.ndarray) -> None:
        """`scores` are (steps, p, q), with NaN where they are unknown."""
        self.dependence, self.is_known = dependence, ~np.isnan(scores)
        self.known = np.flatnonzero(self.is_known)
        self.scores, self.steps = scores.take(self.known), self.known // scores[0].size

    @staticmethod
    def of(dependence: Dependence, scores: np.ndarray) -> "Conditional":
        is_small = np.count_nonzero(~np.isnan(scores)) * scores.size <= _MOST_ENTRIES
        return (_Factorized if is_small else _Iterative)(dependence, scores)

    @property
    def size(self) -> int:
        return self.dependence.size

    @cached_property
    def mean(self) -> np.ndarray:
        """(steps, p, q)."""
        return self._explained(self._weights[None])[:, 0]

    @cached_property
    def deviation(self) -> np.ndarray:
        """(steps, p, q)."""
        return np.sqrt(self._moments[0].clip(0, 1)) * self._scale[:, None, None]

    def draw(self, count: int, generator: np.random.Generator) -> np.ndarray:
        misfit = self._misfit(self.dependence.draw(count, generator))[0]
        return self.mean[:, None] + misfit * self._scale[:, None, None, None]

    @abstractmethod
    def _solve(self, values: np.ndarray, tolerance: float) -> np.ndarray:
        """`values @ C[K, K]⁻¹`, for (paths, known) values."""

    @abstractmethod
    def _measure(self) -> tuple[np.ndarray, np.ndarray]:
        """The (steps, p, q) conditional variances, and the mean sizes of the `_weights`."""

    def _explained(self, weights: np.ndarray) -> np.ndarray:
        """`C[:, K] @ weights`, for each of the (paths, known) weights."""
        return self.dependence.times(self._scattered(weights, len(self.dependence.deviations)))

    @cached_property
    def _weights(self) -> np.ndarray:
        return self._solve(self.scores[None], _TOLERANCE)[0]

    @cached_property
    def _moments(self) -> tuple[np.ndarray, np.ndarray]:
        return self._measure()

    @cached_property
    def _scale(self) -> np.ndarray:
        """By step: the known cells show how calm or wild it is, as they would under Student's t.

        A weight is a cell's residual given all the others, over that residual's variance. They
        count by their absolute values, so that no fault decides.
        """
        count = len(self.dependence.deviations)
        known, found, usual = (
            np.bincount(self.steps, x, count)
            for x in (None, np.abs(self._weights), self._moments[1])
        )
        excess = np.divide(found - usual, usual, np.zeros(count), where=usual > 0)
        credibility = known / (known + self.dependence.steadiness)
        return (1 + credibility * excess).astype(self.mean.dtype)

    def _misfit(self, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Free paths less their mean given their own known scores, and the weights of that."""
        weights = self._solve(self._gathered(free), _PATH_TOLERANCE)
        return free - self._explained(weights), weights

    def _gathered(self, values: np.ndarray) -> np.ndarray:
        return values.swapaxes(0, 1).reshape(values.shape[1], -1).take(self.known, axis=1)

    def _scattered(self, values: np.ndarray, steps: int) -> np.ndarray:
        cells = self.dependence.variances
        found = np.zeros((len(values), steps * cells.size), cells.dtype)
        for path, known in zip(found, values, strict=True):
            path[self.known] = known
        return found.reshape(-1, steps, *cells.shape).swapaxes(0, 1)


class _Factorized(Conditional):
    """Exact, by Cholesky's factor of C[K, K]."""

    @cached_property
    def _columns(self) -> np.ndarray:
        count, size = len(self.scores), self.size

        def some_of(some: slice) -> np.ndarray:
            return Conditional._explained(self, np.eye(some.stop - some.start, count, some.start))

        found = parallel_map(some_of, slices(count, _PIECE // size), "Conditioning")
        return np.concatenate([*found], axis=1, dtype=np.float64)

    @cached_property
    def _whitener(self) -> np.ndarray:
        identity = np.eye(len(self.scores))
        factor = cholesky(self._gathered(self._columns) + _JITTER * identity, lower=True)
        return solve_triangular(factor, identity, lower=True)

    def _solve(self, values: np.ndarray, tolerance: float) -> np.ndarray:
        return values @ self._whitener.T @ self._whitener

    def _explained(self, weights: np.ndarray) -> np.ndarray:
        steps, count, *cells = self._columns.shape
        return (weights @ self._columns.reshape(steps, count, -1)).reshape(steps, -1, *cells)

    def _measure(self) -> tuple[np.ndarray, np.ndarray]:
        explained = np.square(self._explained(self._whitener)).sum(axis=1)
        return 1 - explained, np.linalg.norm(self._whitener, axis=0) * np.sqrt(2 / np.pi)


class _Iterative(Conditional):
    """By preconditioned conjugate gradients, with the spread from seeded paths."""

    @cached_property
    def _early(self) -> Dependence:
        return self.dependence.first(self.steps.max() + 1)

    def _solve(self, values: np.ndarray, tolerance: float) -> np.ndarray:
        early, dtype = self._early, self._early.variances.dtype

        def among_known(product: Callable[[np.ndarray], np.ndarray]) -> LinearOperator:
            def apply(flat: np.ndarray) -> np.ndarray:
                paths = self._scattered(flat.reshape(values.shape), len(early.deviations))
                return self._gathered(product(paths)).ravel()

            return LinearOperator((values.size, values.size), apply, dtype=dtype)

        found, _ = cg(
            among_known(early.times),
            values.ravel().astype(dtype),
            rtol=tolerance,
            maxiter=_MOST_ITERATIONS,
            M=among_known(early.roughly_solve),
        )
        return found.reshape(values.shape)

    def _measure(self) -> tuple[np.ndarray, np.ndarray]:
        count = int(np.clip(_SAMPLED_VALUES // self.size, *_SAMPLED_PATHS))

        def squares(some: slice) -> tuple[np.ndarray, ...]:
            free = self.dependence.draw(some.stop - some.start, np.random.default_rng(some.start))
            misfit, weights = self._misfit(free)
            return np.sum(misfit**2, axis=1), np.sum(free**2, axis=1), np.abs(weights).sum(axis=0)

        pieces = slices(count, _PIECE // self.size)
        misfit, free, weights = total(parallel_map(squares, pieces, "Conditioning"))
        # As a ratio, the variance is exact where the known cells say nothing, or all.
        misfit, free = (np.where(self.is_known, 1e-12, x) for x in (misfit, free))
        rows, cols, both = (
            misfit.sum(axis, keepdims=True) / free.sum(axis, keepdims=True)
            for axis in (2, 1, (1, 2))
        )
        pooled = _POOLED_PATHS * rows * cols / both
        return (misfit + pooled) / (free + _POOLED_PATHS) * ~self.is_known, weights / count
