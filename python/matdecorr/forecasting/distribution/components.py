"""Independent components of all cells' one-step errors, with no matrix of cells by cells.

This is the paper's model, applied to the errors: `ε = B U Aᵀ`, where each cell of U is independent
and has a variance of its own. B and A are the principal axes of the rows and of the columns.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg.lapack import dgeqrt
from sklearn.utils.extmath import randomized_svd

from matdecorr.decorrelation.transform.moments import eigenvectors
from matdecorr.runtime import parallel_map
from matdecorr.runtime.jobs import Slabs
from matdecorr.tuning import DependenceRules

# Up to this length, an axis' covariance matrix is cheaper to factorize than its lines.
_LONGEST_DENSE = 2000
_LABEL = "Learning the dependence"


@dataclass(frozen=True)
class Rotation:
    """An orthogonal matrix `I - left @ right`, whose first columns are principal axes.

    Householder reflections complete the basis, so the cost is linear in the length of the axis.
    """

    left: np.ndarray  # (length, rank)
    right: np.ndarray  # (rank, length)

    @classmethod
    def of(cls, axes: np.ndarray, dtype: np.dtype) -> "Rotation":
        """From (length, rank) orthonormal columns."""
        factors, triangle, _ = dgeqrt(axes.shape[1], axes)
        left = np.tril(factors, -1) + np.eye(*factors.shape)
        return cls(left.astype(dtype), (triangle @ left.T).astype(dtype))

    def times_squares(self, values: np.ndarray) -> np.ndarray:
        """`values @ (Q ** 2).T` for this matrix Q and (..., length) values, without forming Q."""
        left, right = self.left, self.right
        if len(left) <= _LONGEST_DENSE:
            return values @ np.square(np.eye(len(left), dtype=left.dtype) - left @ right).T
        lines = values.reshape(-1, len(left))
        squares = np.array([np.vecdot(left @ (right * x @ right.T), left) for x in lines])
        return values * (1 - 2 * np.vecdot(left, right.T)) + squares.reshape(values.shape)


@dataclass(frozen=True)
class Axes:
    """Between (..., p, q) cells and as many components."""

    rows: Rotation
    cols: Rotation

    @classmethod
    def of(cls, errors: np.ndarray, rank: int, folds: int = 0) -> list["Axes"]:
        """Those of all the errors, and then those without each fold of the time steps."""
        sides = parallel_map(
            partial(_rotations, rank=rank, folds=folds), [errors.mT, errors], _LABEL
        )
        return [*map(cls, *sides)]

    def forward(self, cells: np.ndarray) -> np.ndarray:
        rows, cols = self.rows, self.cols
        return _reflected(cells, rows.right.T, rows.left.T, cols.left, cols.right)

    def backward(self, components: np.ndarray) -> np.ndarray:
        rows, cols = self.rows, self.cols
        return _reflected(components, rows.left, rows.right, cols.right.T, cols.left.T)

    def cell_variances(self, variances: np.ndarray) -> np.ndarray:
        """From those of independent components."""
        return self.rows.times_squares(self.cols.times_squares(variances).mT).mT


def _rotations(errors: np.ndarray, rank: int, folds: int) -> list[Rotation]:
    """For the columns, as `Axes.of` lists them."""
    (_, p, q), owners = errors.shape, np.arange(len(errors)) % max(folds, 1)
    subsets = [owners != fold for fold in range(-1, folds)]
    ranks = [min(np.sum(some) * p, q, rank) for some in subsets]
    if q > _LONGEST_DENSE:
        lines = (errors[some].reshape(-1, q) for some in subsets)
        axes = [
            randomized_svd(x, k, n_iter=2, random_state=0)[2].T
            for x, k in zip(lines, ranks, strict=True)
        ]
    else:
        lines = (errors[fold :: max(folds, 1)].reshape(-1, q) for fold in range(max(folds, 1)))
        grams = [(x.T @ x).astype(np.float64) for x in lines]
        sums = (sum(x for k, x in enumerate(grams) if k != fold) for fold in range(-1, folds))
        axes = [eigenvectors(np.asarray(x))[1][:, :k] for x, k in zip(sums, ranks, strict=True)]
    return [Rotation.of(x, errors.dtype) for x in axes]


def _reflected(
    values: np.ndarray, a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray
) -> np.ndarray:
    """`(I - a @ b) @ values @ (I - c @ d)`."""

    def reflect(some: np.ndarray) -> np.ndarray:
        lines = some.reshape(-1, some.shape[-1])
        found = (lines - lines @ c @ d).reshape(some.shape)
        found -= a @ (b @ found)
        return found

    if values.ndim == 3:
        return Slabs.of_times(values, _LABEL).transform(reflect, np.result_type(values, a))
    return reflect(values)


def held_out_variances(
    errors: np.ndarray, without: Sequence[Axes], rules: DependenceRules
) -> np.ndarray:
    """Each component's sum of squares, in the axes that were found `without` its fold.

    In their own axes, the leading components would look too large and the last far too small.
    """
    count, found = len(errors), np.zeros(errors.shape[1:], errors.dtype)
    for fold, axes in enumerate(without):
        components = axes.forward(errors[fold :: len(without)])
        found += np.einsum("tik,tik->ik", components, components)
    # A variance from few time steps is noisy, so it leans on its row's and its column's.
    found += rules.least_variance * (found.mean() or 1)
    implied = found.mean(axis=1, keepdims=True) * found.mean(axis=0) / found.mean()
    trust = count / (count + rules.pooling)
    return trust * found + (1 - trust) * implied


def misfit(components: np.ndarray) -> float:
    """The share of their squared sample correlations that is beyond chance.

    It is the weight that Schäfer and Strimmer's shrinkage leaves to the sample.
    """
    lines = components.reshape(len(components), -1)
    lengths = np.linalg.norm(lines, axis=0)
    lines = lines / np.where(lengths > 0, lengths, 1)
    gram = (lines @ lines.T if len(lines) < lines.shape[1] else lines.T @ lines).astype(np.float64)
    squares = np.square(lines, out=lines)
    chance = np.sum(squares.sum(axis=1, dtype=np.float64) ** 2) - np.vdot(squares, squares)
    total = np.vdot(gram, gram) - np.count_nonzero(lengths)
    return float(np.clip(1 - chance / total, 0, 1)) if total > 1e-6 else 0.0
