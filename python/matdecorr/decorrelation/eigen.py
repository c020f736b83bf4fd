"""The published estimator: normalize each axis, then take the eigenvectors of its W."""

import numpy as np

from matdecorr.decorrelation.moments import Moment, eigenvectors, moment_matrix
from matdecorr.decorrelation.panel import Panel, bilinear
from matdecorr.decorrelation.whitening import Basis, covariance, whitener


def column_basis(panel: Panel, moment: Moment) -> tuple[Basis, np.ndarray]:
    """The transform of the columns, and the eigenvalues of W in falling order."""
    white = whitener(covariance(panel), symmetric=moment.threshold > 0)
    values, vectors = eigenvectors(moment_matrix(panel, moment, white.unmixing))
    return white.rotated(vectors), values


def root_mean_square(panel: Panel, rows: Basis, cols: Basis) -> float:
    """Of the transformed series, which the paper's two normalizations leave at no fixed scale."""

    def energy(stretch: np.ndarray) -> float:
        transformed = bilinear(stretch, rows.unmixing, cols.unmixing)
        return float(np.vdot(transformed, transformed))

    count = panel.shape[0] * len(rows.unmixing) * len(cols.unmixing)
    return float(np.sqrt(sum(panel.map_times(energy, "Scaling")) / count))


def eigen_gap(values: np.ndarray, groups: list[np.ndarray]) -> tuple[float, float]:
    """The least distance between eigenvalues of different groups, and the least relative one."""
    group_of = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    order = np.argsort(values)
    apart = np.diff(group_of[order]) != 0
    gaps, sizes = np.diff(values[order])[apart], np.abs(values[order][1:][apart])
    relative = np.divide(gaps, sizes, out=np.zeros_like(gaps), where=sizes > 0)
    return float(gaps.min(initial=np.inf)), float(relative.min(initial=np.inf))
