"""Lagged designs, and normal equations that survive collinearity."""

import numpy as np

# Added to the diagonal of equilibrated normal equations: above their rounding error, so that
# collinear regressors share a coefficient, and far below any sampling error.
JITTER = 1e-12


def lagged(series: np.ndarray, order: int, start: int | None = None) -> list[np.ndarray]:
    """Views of the series 1 to `order` steps before each time from `start` (or `order`) on."""
    start = order if start is None else start
    return [series[start - lag : len(series) - lag] for lag in range(1, order + 1)]


def lag_gram(series: np.ndarray, order: int) -> np.ndarray:
    """Cross-products of (x[t-1], ..., x[t-order], x[t]) over t ≥ order, for (T, B, d) series."""
    length, batch, size = series.shape
    gram = np.zeros((batch, (order + 1) * size, (order + 1) * size))
    # Long series go in pieces, because the design is order + 1 copies of them.
    step = max(4096, 2**20 // (batch * size))
    for start in range(0, length - order, step):
        piece = series[start : start + step + order]
        parts = [part.transpose(1, 0, 2) for part in (*lagged(piece, order), piece[order:])]
        design = np.concatenate(parts, axis=2, dtype=np.float64)
        gram += design.mT @ design
    return gram


def equilibrate(gram: np.ndarray, ridge: float = JITTER) -> tuple[np.ndarray, np.ndarray]:
    """Gram matrices scaled to unit diagonal plus `ridge`, and the scales as column vectors."""
    scale = np.sqrt(np.einsum("...ii->...i", gram))[..., None]
    scale[scale == 0] = 1.0
    unit = gram / scale / scale.mT
    np.einsum("...ii->...i", unit)[...] = 1 + ridge
    return unit, scale


def solve_normal(gram: np.ndarray, cross: np.ndarray, ridge: float = JITTER) -> np.ndarray:
    """Solve `gram @ coefficients = cross`, whatever the units or the rank of the regressors."""
    unit, scale = equilibrate(gram, ridge)
    return np.linalg.solve(unit, cross / scale) / scale


def root(gram: np.ndarray) -> np.ndarray:
    """A lower triangular L with `L @ L.T = gram`, which may be singular."""
    unit, scale = equilibrate(gram, JITTER * gram.shape[-1])
    present = np.einsum("...ii->...i", gram)[..., None] > 0
    return np.linalg.cholesky(unit) * (scale * present)
