"""Products of a series with a matrix for each axis, skipping the matrices' zero corners.

Whiteners are triangular and rescalings diagonal, so on a long axis this saves half or nearly all.
A vector stands for its diagonal matrix.
"""

import numpy as np

from matdecorr.runtime import slices

# The rows of a matrix that are multiplied at once: enough for BLAS to run at full speed.
_BAND = 128


def bilinear(values: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """`left @ values[t] @ right.T` for each t."""
    return mix_rows(mix_columns(values, right), left)


def mix_rows(values: np.ndarray, left: np.ndarray) -> np.ndarray:
    """`left @ values[t]` for each t."""
    if (diagonal := _diagonal(left)) is not None:
        return np.multiply(values, diagonal[:, None], order="C")
    result = np.empty((len(values), len(left), values.shape[2]), np.result_type(left, values))
    for rows, used in _bands(left):
        np.matmul(left[rows, used], values[:, used], out=result[:, rows])
    return result


def mix_columns(values: np.ndarray, right: np.ndarray) -> np.ndarray:
    """`values[t] @ right.T` for each t."""
    if (diagonal := _diagonal(right)) is not None:
        return np.multiply(values, diagonal, order="C")
    lines = values.reshape(-1, values.shape[2])
    result = np.empty((len(lines), len(right)), np.result_type(values, right))
    for rows, used in _bands(right):
        np.matmul(lines[:, used], right[rows, used].T, out=result[:, rows])
    return result.reshape(*values.shape[:2], len(right))


def _diagonal(matrix: np.ndarray) -> np.ndarray | None:
    """If the matrix has nothing else, and is large enough for that to matter."""
    if matrix.ndim == 1:
        return matrix
    if not _BAND <= len(matrix) == matrix.shape[1] or matrix[1, 0] != 0:
        return None
    diagonal = np.diagonal(matrix).copy()
    return diagonal if np.count_nonzero(matrix) == np.count_nonzero(diagonal) else None


def _bands(matrix: np.ndarray) -> list[tuple[slice, slice]]:
    """Bands of rows, each with the span of its non-zero columns."""
    if len(matrix) < 2 * _BAND or matrix[0, -1] != 0:
        return [(slice(None), slice(None))]
    bands = []
    for rows in slices(len(matrix), _BAND):
        used = np.flatnonzero(matrix[rows].any(axis=0))
        bands.append((rows, slice(used[0], used[-1] + 1) if len(used) else slice(None)))
    return bands
