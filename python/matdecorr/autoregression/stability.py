"""Pulling explosive estimates back inside the unit circle."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from matdecorr.runtime import interruptible

# Multiplying the lag-k coefficients by c^k multiplies every root of the model by c.
_LARGEST_ROOT = 0.999
# The 128th power shows all but the most persistent models to be stable.
_SQUARINGS = 7
# The growth over the second half of these steps gives the largest root to a few thousandths.
_POWER_STEPS = 400


def damping(radius: np.ndarray, order: int) -> np.ndarray:
    """Factors (B, order) for the coefficients of each lag; all 1 for a stable model."""
    factor = np.where(radius >= 1, _LARGEST_ROOT / np.maximum(radius, 1), 1.0)
    return factor[:, None] ** np.arange(1, order + 1)


def explosive_radius(coefficients: np.ndarray) -> np.ndarray:
    """The spectral radius of each VAR (B, order, d, d), or 0 where it is plainly below 1."""
    batch, order, size, _ = coefficients.shape
    companion = np.tile(np.eye(order * size, k=-size), (batch, 1, 1))
    companion[:, :size] = coefficients.transpose(0, 2, 1, 3).reshape(batch, size, -1)
    # Any power of norm below 1 proves stability, at a small part of the eigenvalues' cost.
    doubtful, power = np.arange(batch), companion
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(_SQUARINGS):
            open_question = ~(np.einsum("bij,bij->b", power, power) < 1)
            doubtful, power = doubtful[open_question], power[open_question]
            power = power @ power
    radius = np.zeros(batch)
    radius[doubtful] = spectral_radius(companion[doubtful])
    return radius


@interruptible
def spectral_radius(matrices: np.ndarray) -> np.ndarray:
    return np.abs(np.linalg.eigvals(matrices)).max(axis=-1)


def growth_rate(
    step: Callable[[Sequence[np.ndarray]], np.ndarray], order: int, shape: tuple[int, ...]
) -> float:
    """The spectral radius by power iteration, for a model too large for its companion matrix.

    It is 0 once a generic start has all but died out.
    """
    lags: Any = np.random.default_rng(0).standard_normal((order, 1, *shape))
    start = float(np.linalg.norm(lags))
    halfway, rescaled = 0.0, 0.0
    for count in range(1, _POWER_STEPS + 1):
        lags = np.concatenate([step(lags)[None], lags[:-1]])
        if count % 10 == 0:
            change = float(np.linalg.norm(lags)) / start
            if change * np.exp(min(rescaled, 0)) < 1e-4:
                return 0.0
            lags, rescaled = lags / change, rescaled + np.log(change)
            halfway = rescaled if 2 * count <= _POWER_STEPS else halfway
    return float(np.exp((rescaled - halfway) * 2 / _POWER_STEPS))
