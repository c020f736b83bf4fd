"""The published estimator: normalize each axis, then take the eigenvectors of its W."""

import numpy as np

from matdecorr.decorrelation.moments import Moment, eigenvectors, moment_matrix
from matdecorr.decorrelation.panel import Panel
from matdecorr.decorrelation.products import bilinear
from matdecorr.decorrelation.whitening import Basis, covariance, whitener

# An eigenvalue λ of W is about the sum of squared autocorrelations over the effective number of
# rows, so T / λ counts its independent observations and its relative error goes as sqrt(λ / T).
# In simulations, nine ties in ten come apart by less than this many such units.
_CHANCE_GAP = 6.0


def column_basis(panel: Panel, moment: Moment) -> tuple[Basis, Basis, np.ndarray]:
    """The columns' whitener, their transform, and the eigenvalues of W in falling order."""
    white = whitener(covariance(panel), symmetric=moment.threshold > 0)
    values, vectors = eigenvectors(moment_matrix(panel, moment, white.unmixing))
    return white, white.rotated(vectors), values


def root_mean_square(panel: Panel, rows: Basis, cols: Basis) -> float:
    """Of the transformed series, which the paper's two normalizations leave at no fixed scale.

    Rotations do not change it, so the whiteners serve, and being triangular they cost half.
    """

    def energy(stretch: np.ndarray) -> float:
        transformed = bilinear(stretch, rows.unmixing, cols.unmixing)
        return float(np.vdot(transformed, transformed))

    count = panel.shape[0] * len(rows.unmixing) * len(cols.unmixing)
    return float(np.sqrt(sum(panel.map_times(energy, "Scaling")) / count))


def eigen_gap(values: np.ndarray, groups: list[np.ndarray]) -> float:
    """The paper's Δ: the least distance between eigenvalues of different groups."""
    lower, upper = _neighbours(values, groups)
    return float((upper - lower).min(initial=np.inf))


def has_tie(values: np.ndarray, groups: list[np.ndarray], length: int) -> bool:
    """Whether eigenvalues of two groups are no further apart than chance would put tied ones."""
    lower, upper = _neighbours(values, groups)
    return bool(np.any(upper - lower <= _CHANCE_GAP * np.sqrt(np.abs(upper) ** 3 / length)))


def _neighbours(values: np.ndarray, groups: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of adjacent eigenvalues that belong to different groups."""
    group_of = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    order = np.argsort(values)
    apart = np.diff(group_of[order]) != 0
    return values[order[:-1][apart]], values[order[1:][apart]]
