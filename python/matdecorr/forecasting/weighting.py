"""The rule that turns the candidates' validation errors into weights."""

import numpy as np
from scipy.optimize import nnls

from matdecorr.autoregression.cells import AIC_PENALTY
from matdecorr.autoregression.regression import root

# A candidate with less weight is not worth fitting again.
_LEAST_WEIGHT = 0.02


def weigh(products: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Weights of the `allowed` candidates, from their errors' cross-products at each time.

    They are the least-squares weights, kept only as far as the evidence bears them out: first
    against the best single candidate, then against the last one, the mean.
    """
    total, single = products.sum(axis=0), np.eye(len(allowed))
    best = np.argmin(np.where(allowed, np.diagonal(total), np.inf))
    weights = _least_squares(total, allowed)
    for simpler in (single[best], single[-1]):
        weights = simpler + _borne_out(products, simpler, weights) * (weights - simpler)
    weights[weights < _LEAST_WEIGHT] = 0
    return weights / weights.sum()


def _least_squares(total: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Non-negative weights of sum 1 that minimize `weights @ total @ weights`."""
    # The ridge shares the weight among candidates that make the same forecasts.
    gram = total[np.ix_(allowed, allowed)] / total[-1, -1] + 1e-6 * np.eye(allowed.sum())
    design = np.vstack([root(gram).T, np.ones(len(gram))])
    weights = np.zeros(len(total))
    weights[allowed] = nnls(design, np.eye(len(design))[-1])[0]
    return weights / weights.sum()


def _borne_out(products: np.ndarray, simpler: np.ndarray, richer: np.ndarray) -> float:
    """How far to move from one forecast to another, from 0 to 1.

    Regress the first one's error on their difference, and shrink the slope by 1 - 2 / t². It
    vanishes where AIC would drop that regressor. Times are the independent units, not cells.
    """
    change = simpler - richer
    squares, gains = products @ change @ change, products @ simpler @ change
    if gains.sum() <= 0 or squares.sum() <= 1e-12 * products[:, -1, -1].sum():
        return 0.0
    slope = gains.sum() / squares.sum()
    variance = np.sum((gains - slope * squares) ** 2) / squares.sum() ** 2
    return float(np.clip(slope - AIC_PENALTY * variance / slope, 0, 1))
