"""The spread of forecast errors, for any linear model and with no (pq)² covariance matrix.

An error h steps ahead is a sum of the model's responses to h innovations. Feeding each residual
through the model as an impulse, and averaging the squared responses, gives each cell's variance
whatever the residuals' correlation across cells.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from matdecorr.forecasting import gaps
from matdecorr.forecasting.combination import Combination

# More residuals than this add little precision, and older ones may describe another regime.
_MOST_RESIDUALS = 2000


@dataclass(frozen=True)
class Spread:
    """What the residuals say of the errors. It changes little with one more time."""

    variance: np.ndarray  # (horizon, p, q), of the undifferenced series
    overall: np.ndarray  # (p, q): the variance of the series itself
    seen: np.ndarray  # (p, q): the residuals of observed values
    count: int  # of all the residuals


def measure_spread(
    model: Combination, series: np.ndarray, missing: np.ndarray, difference: int, horizon: int
) -> Spread:
    start = max(model.order, len(series) - _MOST_RESIDUALS)
    unseen = np.bincount(
        missing[missing >= start * series[0].size] % series[0].size, minlength=series[0].size
    ).reshape(series.shape[1:])
    count = len(series) - start
    seen = np.maximum(count - unseen, 1)

    variance = np.zeros((horizon, *series.shape[1:]))
    for times, residuals in model.residuals(series, start):
        # A filled value is no observation, but it stays in the impulse: without it the cells
        # would break the relations that the model relies on.
        observed = ~gaps.mask(missing, series.shape, start + times.start, start + times.stop)
        responses = model.paths(residuals[None], horizon - 1)
        sums = [np.zeros_like(residuals) for _ in range(difference)]
        for step in range(horizon):
            response = next(responses) if step else residuals
            for total in sums:
                total += response
                response = total
            variance[step] += np.einsum("tij,tij->ij", response * observed, response) / seen
    overall = np.einsum("tij,tij->ij", series[start:], series[start:]) / seen
    return Spread(np.cumsum(variance, axis=0), overall, seen, count)


def half_widths(
    spread: Spread,
    stale: np.ndarray,
    persistence: np.ndarray,
    difference: int,
    length: int,
    parameters: float,
    level: float,
) -> np.ndarray:
    """Of the interval for each step and cell, whose last `stale` values are gaps."""
    variance, seen = spread.variance.copy(), spread.seen
    steps = np.arange(1, len(variance) + 1)[:, None, None]
    if difference:
        # The last observation may be old, and the error of the estimated drift accumulates.
        variance *= (1 + stale / steps) ** (2 * difference - 1) * (1 + (steps + stale - 1) / seen)
    elif stale.any():
        variance += (spread.overall - variance).clip(0) * (1 - persistence ** (2 * stale))

    # Residuals are too small, and forecasts too far off, by the share of parameters in the data.
    observations = seen * length / spread.count
    spent = np.minimum(parameters, 0.9 * observations)
    variance *= (observations + spent) / (observations - spent)
    freedom, where = np.unique(np.maximum(observations - spent, 1), return_inverse=True)
    return np.sqrt(variance) * stdtrit(freedom, (1 + level) / 2)[where]
