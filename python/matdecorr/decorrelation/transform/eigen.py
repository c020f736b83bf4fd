"""The published estimator: normalize each axis, then take the eigenvectors of its W."""

from dataclasses import dataclass

import numpy as np

from matdecorr.decorrelation.transform.moments import Moment, eigenvectors, moment_matrix
from matdecorr.decorrelation.transform.whitening import Basis, covariance, whitener
from matdecorr.runtime.products import bilinear
from matdecorr.runtime.slabbed import SlabbedSeries

# An eigenvalue λ of W is about the sum of squared autocorrelations over the effective number of
# rows, so T / λ counts its independent observations and its relative error goes as sqrt(λ / T).
# In simulations, nine ties in ten come apart by less than this many such units.
_CHANCE_GAP = 6.0


@dataclass(frozen=True)
class Whitened:
    """The centred series, and the whiteners of its rows and its columns."""

    centred: SlabbedSeries
    rows: Basis
    cols: Basis


@dataclass(frozen=True)
class Estimate:
    """The two transforms, and the eigenvalues of each W in falling order.

    The paper's two normalizations leave U at no fixed scale: `scale` is its root mean square.
    """

    centred: SlabbedSeries
    rows: Basis
    cols: Basis
    eigenvalues: tuple[np.ndarray, np.ndarray]
    scale: float


def whiten(centred: SlabbedSeries, moment: Moment) -> Whitened:
    """Whiten each axis without regard to the other."""
    rows, cols = (
        whitener(covariance(columns), symmetric=moment.threshold > 0)
        for columns in (centred.transposed(), centred)
    )
    return Whitened(centred, rows, cols)


def estimate(whitened: Whitened, moment: Moment) -> Estimate:
    """Rotate each whitened axis to the eigenvectors of its W."""

    def rotated(columns: SlabbedSeries, white: Basis) -> tuple[Basis, np.ndarray]:
        values, vectors = eigenvectors(moment_matrix(columns, moment, white.unmixing))
        return white.rotated(vectors), values

    centred = whitened.centred
    rows, row_values = rotated(centred.transposed(), whitened.rows)
    cols, col_values = rotated(centred, whitened.cols)
    return Estimate(centred, rows, cols, (row_values, col_values), _root_mean_square(whitened))


def _root_mean_square(whitened: Whitened) -> float:
    """Rotations do not change it, so the whiteners serve, and being triangular they cost half."""
    centred, rows, cols = whitened.centred, whitened.rows, whitened.cols

    def energy(stretch: np.ndarray) -> float:
        transformed = bilinear(stretch, rows.unmixing, cols.unmixing)
        return float(np.vdot(transformed, transformed))

    count = centred.shape[0] * len(rows.unmixing) * len(cols.unmixing)
    return float(np.sqrt(sum(centred.map_times(energy, "Scaling")) / count))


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
