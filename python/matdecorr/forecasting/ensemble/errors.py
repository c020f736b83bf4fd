"""The distribution of the combination's errors, learned from the held-out time steps.

An error is a scale times a standardized error. The scale is log-linear in what is known at the
origin. The standardized errors' quantiles are pooled over cells and steps, apart from how near
the forecast lies to a floor of zero, where they are skewed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import DTypeLike
from scipy.special import ndtr, ndtri, stdtrit

from matdecorr.forecasting.ensemble.holdout import spanning
from matdecorr.forecasting.ensemble.scale_model import (
    Conditions,
    ScaleModel,
    in_cell_units,
    logarithm,
)
from matdecorr.forecasting.ensemble.weighting import proven_share
from matdecorr.preprocessing.outliers import LARGEST_EVENT

# Quantiles are kept at these normal scores, and beyond them follow the tails of the prior.
_SCORES = np.linspace(-2.5, 2.5, 21)
# The prior is Student's t of these degrees of freedom, with a mean absolute value of 1. It counts
# as so many errors for all together, and all together count as the second number for each class.
_FREEDOM, _PRIOR_ERRORS, _POOLED_ERRORS = 6, 30, 200
_MEAN_ABSOLUTE = 0.9186
# The classes' centres: the logarithm of the forecast's height above zero, in scales.
_HEIGHTS = np.log([0.35, 0.7, 1.4, 3, 8, 25])
# Standardized errors are centred by Huber's estimate with this threshold, as the regressions are.
_HUBER = 1.8
# A value of zero is censored. It counts as lying this many of its class's heights below the
# forecast, so that a quantile among the zeros is zero for every forecast of the class.
_CENSORED = 1.5
# Within this share of the height, an error has reached zero.
_ROUNDING = 1e-4
# A shock makes the median cell's error this many times its usual size, which for a single normal
# error is four standard deviations.
_SHOCK, _LEAST_USUAL = 6.0, 0.5
# The models that made these errors lacked the latest fifth, which matters if the series drifts. On
# real series, the final models' errors are then smaller by about this factor.
_DRIFTING = 0.94


@dataclass(frozen=True)
class ErrorModel:
    scale: ScaleModel
    quantiles: np.ndarray  # (classes, scores)
    means: np.ndarray  # (classes,)

    @classmethod
    def fit(
        cls,
        errors: np.ndarray,
        conditions: Sequence[Conditions],
        cells: np.ndarray,
        count: int,
        is_stationary: bool,
    ) -> "ErrorModel":
        """From the errors (origins, steps, cells) of these `cells` among `count`. NaN is a gap."""
        errors = _without_shocks(errors, conditions)
        scale, scales = ScaleModel.fit(errors, conditions, cells, count)
        heights = np.array([one.heights for one in conditions])
        known = ~np.isnan(errors) & (scales > 0)
        standard = np.divide(errors, scales, np.zeros_like(errors), where=known)
        nearest = _memberships(heights, scales, np.float64).argmax(axis=0)
        # An error counts by its scale, as in an interval score, but all steps count alike.
        relative = in_cell_units(scales * known, conditions)
        totals = relative.sum(axis=(0, 2), keepdims=True)
        weights = relative * (known.sum(axis=(0, 2), keepdims=True) / np.maximum(totals, 1e-300))
        members = [weights * (nearest == number) for number in range(len(_HEIGHTS))]

        # Whether the held-out stretch happened to rise or fall says nothing of the next one. So
        # only the bias that the first step proves is kept, since its errors do not overlap.
        first, far = standard[:, 0], LARGEST_EVENT / np.maximum(relative[:, 0], 1e-300)
        means = np.array([_proven_mean(first.clip(-far, far), some[:, 0]) for some in members])
        location = _location(first, weights[:, 0])
        bias = _proven_mean(location + (first - location).clip(-_HUBER, _HUBER), weights[:, 0])
        standard += bias - _location(standard, weights)

        is_zero = errors <= -(1 - _ROUNDING) * heights
        np.minimum(standard, -_CENSORED * np.exp(_HEIGHTS)[nearest], out=standard, where=is_zero)
        # The errors of one origin are much alike over its steps.
        repeats, order = errors.shape[1] ** 0.5, np.argsort(standard, axis=None)
        ordered = standard.take(order)
        pooled = _blended(ordered, weights.take(order), _prior(_SCORES), _PRIOR_ERRORS * repeats)
        table = [
            _blended(ordered, x.take(order), pooled, _POOLED_ERRORS * repeats) for x in members
        ]
        return cls(scale, np.array(table) * (1 if is_stationary else _DRIFTING), means)

    def distribution(self, scales: np.ndarray, heights: np.ndarray, dtype: DTypeLike) -> "Errors":
        """Of errors with these scales (steps, cells), whose classes are weighed in `dtype`."""
        memberships = _memberships(heights, scales, dtype)
        mean, longest = scales * _mixed(self.means, memberships), self.scale.longest
        if len(scales) > longest:
            # The mean grows no further than was validated.
            last = scales[longest - 1]
            mean[longest:] = last * _mixed(self.means, _memberships(heights[longest:], last, dtype))
        return Errors(self.quantiles, scales, memberships, mean)


@dataclass(frozen=True)
class Errors:
    """The distribution of the errors of forecasts (steps, cells)."""

    table: np.ndarray  # (classes, scores): the standardized errors' quantiles
    scales: np.ndarray
    memberships: np.ndarray  # (classes, steps, cells)
    mean: np.ndarray

    def quantile(self, probability: float) -> np.ndarray:
        """It rises with the probability, so quantiles never cross."""
        score = float(ndtri(probability))
        within = np.clip(score, _SCORES[0], _SCORES[-1])
        found = np.array([np.interp(within, _SCORES, line) for line in self.table])
        if score != within:
            tail = stdtrit(_FREEDOM, probability) / _MEAN_ABSOLUTE - _prior(within)
            found += tail * np.ptp(self.table, axis=1) / np.ptp(_prior(_SCORES))
        return self.scales * _mixed(found, self.memberships)


def _without_shocks(errors: np.ndarray, conditions: Sequence[Conditions]) -> np.ndarray:
    """With NaN where a shock to most cells has spoiled a forecast. No interval foresees one."""
    volatility = np.array([one.volatility for one in conditions])[:, None]
    sizes = np.divide(
        np.abs(errors), volatility, np.full_like(errors, np.nan), where=volatility > 0
    )
    typical = np.ma.median(np.ma.masked_invalid(sizes), axis=2)
    # A long shock spoils most forecasts of far steps, so the first step says when it came and went.
    origins = np.array([one.length for one in conditions])
    is_spanned = spanning(origins, conditions[0].steps.T, origins[_stands_out(typical[:, 0])])
    is_spoiled = is_spanned | _stands_out(np.ma.masked_where(is_spanned, typical))
    return np.where(is_spoiled[..., None], np.nan, errors)


def _stands_out(sizes: np.ma.MaskedArray) -> np.ndarray:
    """Among the origins. The usual size is at least near the volatility, as most may be zero."""
    usual = np.ma.maximum(np.ma.median(sizes, axis=0), _LEAST_USUAL)
    return np.ma.filled(sizes > _SHOCK * usual, False)


def _memberships(heights: np.ndarray, scales: np.ndarray, dtype: DTypeLike) -> np.ndarray:
    """Each forecast's share in each class, (classes, ...): weights that interpolate linearly.

    Without a floor the height is infinite. That, or a scale of zero, means the last class.
    """
    ratios = np.divide(heights, scales, np.full(heights.shape, np.inf), where=scales > 0)
    logs, shares = logarithm(ratios, dtype), np.empty((len(_HEIGHTS), *heights.shape), dtype)
    shares[0] = 1
    for number, (low, high) in enumerate(pairwise(_HEIGHTS.tolist())):
        # This much of the way to the next class's centre has been covered.
        np.clip((logs - low) / (high - low), 0, 1, out=shares[number + 1])
        shares[number] -= shares[number + 1]
    return shares


def _mixed(by_class: np.ndarray, memberships: np.ndarray) -> np.ndarray:
    return np.tensordot(by_class.astype(memberships.dtype), memberships, 1)


def _prior(scores: np.ndarray) -> np.ndarray:
    return stdtrit(_FREEDOM, ndtr(scores)) / _MEAN_ABSOLUTE


def _blended(
    errors: np.ndarray, weights: np.ndarray, prior: np.ndarray, prior_count: float
) -> np.ndarray:
    """The weighted quantiles of sorted errors, shrunk towards the prior's."""
    errors, weights, total = errors[weights > 0], weights[weights > 0], weights.sum()
    if not total:
        return prior
    # With weights of 1, these are Weibull's positions.
    positions = (np.cumsum(weights) + (1 - weights) / 2) / (total + 1)
    share = total / (total + prior_count)
    return share * np.interp(ndtr(_SCORES), positions, errors) + (1 - share) * prior


def _location(errors: np.ndarray, weights: np.ndarray) -> float:
    location, total = 0.0, max(weights.sum(), 1)
    for _ in range(5):
        location += np.vdot((errors - location).clip(-_HUBER, _HUBER), weights) / total
    return location


def _proven_mean(errors: np.ndarray, weights: np.ndarray) -> float:
    """The weighted mean of errors (origins, cells), as far as the origins agree on it."""
    sums, counts = np.sum(errors * weights, axis=1), weights.sum(axis=1)
    mean = sums.sum() / max(counts.sum(), 1)
    return float(mean * proven_share(sums, counts, int(np.count_nonzero(counts))))
