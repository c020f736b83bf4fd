"""Normalization: making the covariance along an axis the identity, where it has variance."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from matdecorr.autoregression.regression import equilibrate
from matdecorr.decorrelation.panel import Panel

# A direction is an exact relation, such as a total, if its share of the variance is below this.
RANK_TOLERANCE = 1e-13
_SINGLE_RIDGE = 1e-4


@dataclass(frozen=True)
class Basis:
    """New coordinates for one axis. `unmixing @ mixing` is the identity, of the axis's rank."""

    unmixing: np.ndarray  # (rank, n)
    mixing: np.ndarray  # (n, rank)

    def rotated(self, vectors: np.ndarray) -> "Basis":
        return Basis(vectors.T @ self.unmixing, self.mixing @ vectors)

    def followed_by(self, change: np.ndarray) -> "Basis":
        return Basis(change @ self.unmixing, np.linalg.solve(change.T, self.mixing.T).T)

    def scaled(self, factors: np.ndarray | float) -> "Basis":
        return Basis(self.unmixing * np.reshape(factors, (-1, 1)), self.mixing / factors)

    def in_units(self, scale: np.ndarray) -> "Basis":
        """The same components, of a series that is `scale` times the one this basis is for."""
        return Basis(self.unmixing / scale, self.mixing * scale[:, None])

    def reordered(self, order: np.ndarray) -> "Basis":
        return Basis(self.unmixing[order], self.mixing[:, order])

    def signed(self) -> "Basis":
        """With the largest entry of each unmixing row positive."""
        largest = np.abs(self.unmixing).argmax(axis=1)
        return self.scaled(np.sign(self.unmixing[np.arange(len(largest)), largest]))


def covariance(panel: Panel) -> np.ndarray:
    """The paper's Σ₁: the mean of x xᵀ over the rows x of every time."""

    def products(slab: np.ndarray) -> tuple[np.ndarray]:
        lines = slab.reshape(-1, slab.shape[2])
        return (lines.T @ lines,)

    (total,) = panel.sum(products, "Normalizing")
    total /= panel.shape[0] * panel.shape[1]
    return total


def whitener(matrix: np.ndarray, *, symmetric: bool = False) -> Basis:
    """A basis in which a covariance matrix is the identity, whatever the units of its variables.

    Whiteners differ by a rotation, which the eigenvectors of W absorb. Only a thresholded W
    needs the `symmetric` one, Σ^(-1/2) itself.
    """
    unit, scale = equilibrate(matrix, 0.0)
    dead = np.diagonal(matrix) == 0
    unit[dead, dead] = 0.0
    lower, failed = scipy.linalg.lapack.dpotrf(unit, lower=True)
    if not failed:
        inverse = scipy.linalg.lapack.dtrtri(lower, lower=True)[0]
        # The sum is the trace of the inverse covariance, which bounds its largest eigenvalue.
        failed = not np.einsum("ij,ij", inverse, inverse) * RANK_TOLERANCE * len(unit) < 1
    if failed:
        values, vectors = np.linalg.eigh(unit)
        kept = values > RANK_TOLERANCE * values[-1]
        vectors[dead] = 0.0
        lower = vectors[:, kept] * np.sqrt(values[kept])
        inverse = (lower / values[kept]).T
    inverse /= scale.T
    lower *= scale
    basis = Basis(inverse, lower)
    if symmetric and len(inverse) == len(unit):
        return basis.rotated(nearest_rotation(lower).T)
    return basis


def nearest_rotation(matrix: np.ndarray) -> np.ndarray:
    """The orthogonal Q for which `matrix @ Q.T` is symmetric and positive definite."""
    return scipy.linalg.polar(matrix)[0]


def rewhitener(panel: Panel) -> np.ndarray:
    """The change of columns that whitens a series already near full rank and unit scale."""
    matrix = covariance(panel)
    # The ridge keeps the factor finite when too few times make the two axes fight.
    ridge = _SINGLE_RIDGE if matrix.dtype == np.float32 else _SINGLE_RIDGE**2
    np.einsum("ii->i", matrix)[...] *= 1 + ridge
    factor, invert = scipy.linalg.lapack.get_lapack_funcs(("potrf", "trtri"), (matrix,))
    lower, failed = factor(matrix, lower=True, overwrite_a=True)
    return np.eye(len(matrix), dtype=matrix.dtype) if failed else invert(lower, lower=True)[0]
