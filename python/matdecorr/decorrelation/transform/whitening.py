"""Normalization: making the covariance along an axis the identity, where it has variance."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from matdecorr.autoregression.regression import equilibrate
from matdecorr.runtime import interruptible
from matdecorr.runtime.products import mix_rows
from matdecorr.runtime.slabbed import SlabbedSeries

# A direction is an exact relation, such as a total, if its share of the variance is below this.
RANK_TOLERANCE = 1e-13
# Above the rounding error of a covariance summed in float32. Float64 gets its square.
_SINGLE_RIDGE = 1e-4


@dataclass(frozen=True)
class Basis:
    """New coordinates for one axis. `unmixing @ mixing` is the identity, of the axis's rank."""

    unmixing: np.ndarray  # (rank, n)
    mixing: np.ndarray  # (n, rank)

    @interruptible
    def rotated(self, vectors: np.ndarray) -> "Basis":
        return Basis(vectors.T @ self.unmixing, self.mixing @ vectors)

    @interruptible
    def followed_by(self, change: np.ndarray) -> "Basis":
        # One copy at a time, where NumPy's solver would make three of a long axis's matrices.
        factors = scipy.linalg.lu_factor(change.T.astype(np.float64), overwrite_a=True)
        mixing = scipy.linalg.lu_solve(factors, self.mixing.T).T
        del factors
        return Basis(mix_rows(self.unmixing[None], change)[0], mixing)

    def scaled(self, factors: np.ndarray | float) -> "Basis":
        return Basis(self.unmixing * np.reshape(factors, (-1, 1)), self.mixing / factors)

    def reordered(self, order: np.ndarray) -> "Basis":
        return Basis(self.unmixing[order], self.mixing[:, order])

    def finish(self, scale: np.ndarray) -> None:
        """Adapt in place to a series `scale` times as large, and fix the signs.

        The largest entry of each unmixing row becomes positive.
        """
        unmixing, mixing = self.unmixing, self.mixing
        unmixing /= scale
        signs = np.where(unmixing.max(axis=1) >= -unmixing.min(axis=1), 1.0, -1.0)
        unmixing *= signs[:, None]
        mixing *= scale[:, None]
        mixing *= signs


def covariance(series: SlabbedSeries) -> np.ndarray:
    """The paper's Σ₁: the mean of x xᵀ over the rows x of every time."""

    def products(slab: np.ndarray) -> tuple[np.ndarray]:
        lines = slab.reshape(-1, slab.shape[2])
        return (lines.T @ lines,)

    (total,) = series.sum_lines(products, "Normalizing")
    total /= series.shape[0] * series.shape[1]
    return total


@interruptible
def whitener(matrix: np.ndarray, *, symmetric: bool = False) -> Basis:
    """A basis in which a covariance matrix is the identity, whatever the units of its variables.

    Whiteners differ by a rotation, which the eigenvectors of W absorb. Only a thresholded W
    needs the `symmetric` one, Σ^(-1/2) itself.
    """
    unit, scale = equilibrate(matrix, 0.0)
    dead = np.diagonal(matrix) == 0
    unit[dead, dead] = 0.0
    lower, inverse = _cholesky_root(unit) or _eigen_root(unit, dead)
    inverse /= scale.T
    lower *= scale
    basis = Basis(inverse, lower)
    if symmetric and len(inverse) == len(unit):
        return basis.rotated(nearest_rotation(lower).T)
    return basis


def _cholesky_root(unit: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """A factor and its inverse, if the matrix plainly has full rank."""
    lower, failed = scipy.linalg.lapack.dpotrf(unit, lower=True)
    if failed:
        return None
    inverse = scipy.linalg.lapack.dtrtri(lower, lower=True)[0]
    # The sum is the trace of the inverse covariance, which bounds its largest eigenvalue.
    is_full = np.einsum("ij,ij", inverse, inverse) * RANK_TOLERANCE * len(unit) < 1
    return (lower, inverse) if is_full else None


def _eigen_root(unit: np.ndarray, dead: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = np.linalg.eigh(unit)
    kept = values > RANK_TOLERANCE * values[-1]
    vectors[dead] = 0.0
    lower = vectors[:, kept] * np.sqrt(values[kept])
    return lower, (lower / values[kept]).T


@interruptible
def nearest_rotation(matrix: np.ndarray) -> np.ndarray:
    """The orthogonal Q for which `matrix @ Q.T` is symmetric and positive definite."""
    # SciPy's `polar` holds the interpreter's lock, and with it Ctrl-C.
    left, _, right = np.linalg.svd(matrix)
    return np.asarray(left @ right)


def symmetric_rewhitener(series: SlabbedSeries) -> np.ndarray:
    """The least change of columns that whitens a nearly white series, up to its overall scale."""
    values, vectors = interruptible(np.linalg.eigh)(covariance(series))
    values = np.maximum(values / (values.mean() or 1), _SINGLE_RIDGE)
    return np.asarray(vectors / np.sqrt(values) @ vectors.T)


def rewhitener(series: SlabbedSeries) -> np.ndarray:
    """The change of columns that whitens a series already near full rank and unit scale."""
    matrix = covariance(series)
    # The ridge keeps the factor finite when too few times make the two axes fight.
    ridge = _SINGLE_RIDGE if matrix.dtype == np.float32 else _SINGLE_RIDGE**2
    np.einsum("ii->i", matrix)[...] *= 1 + ridge
    factor, invert = scipy.linalg.lapack.get_lapack_funcs(("potrf", "trtri"), (matrix,))
    lower, failed = factor(matrix, lower=True, overwrite_a=True)
    return np.eye(len(matrix), dtype=matrix.dtype) if failed else invert(lower, lower=True)[0]
