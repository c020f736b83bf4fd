"""Whether the best of several forecasters won by more than chance: a Diebold-Mariano test."""

import numpy as np
import scipy.fft
from scipy.special import stdtr

# With fewer degrees of freedom, the variance of a margin is anyone's guess.
_LEAST_FREEDOM = 2
# Mean losses that are this close, relatively, differ by rounding.
_TIE = 1e-9


def margin_pvalues(losses: np.ndarray, overlap: int) -> np.ndarray:
    """For losses (models, origins), each model's p-value against the one of least mean loss.

    The forecasts from `overlap` successive origins share a time step. The p-values are two-sided,
    which pays for the choice of the winner if it must then beat every rival. They are NaN where
    the origins are too few.
    """
    count, means = losses.shape[1], losses.mean(axis=1)
    # The variance of a mean is the spectrum near zero, which the slowest cosines estimate. They
    # must be slower than the overlap, and than whatever else makes losses persist.
    freedom = int(min(0.5 * count ** (2 / 3), count / (2 * overlap)))
    if freedom < _LEAST_FREEDOM:
        return np.full(len(losses), np.nan)
    cosines = scipy.fft.dct(losses - losses[np.argmin(means)], norm="ortho")
    deviations = np.sqrt(np.square(cosines[:, 1 : freedom + 1]).mean(axis=1))
    with np.errstate(divide="ignore", invalid="ignore"):
        pvalues = 2 * stdtr(freedom, -np.abs(cosines[:, 0]) / deviations)
    return np.where(is_tied(means), 1, pvalues)


def is_tied(means: np.ndarray) -> np.ndarray:
    """Which of these mean losses equal the least."""
    return means <= means.min() * (1 + _TIE) + _TIE**2
