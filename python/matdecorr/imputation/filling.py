"""Filling the gaps of a plain array, with every choice left to hidden values.

They choose the working scale, weigh the model against linear interpolation, and turn the model's
standard deviations into quantiles.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from matdecorr.imputation.calibration import GroupedRatio, error_quantiles, kinds_of
from matdecorr.imputation.holdout import count_starts, folds_like, sample_of
from matdecorr.imputation.scales import POWERS, WorkingScale, mean_change, signed_cells
from matdecorr.imputation.spectral import complete, interpolated, with_margins

# Draws for comparing scales, for a mean, and for a standard deviation smooth enough to plot.
_TRIAL_DRAWS, _MEAN_DRAWS, _QUANTILE_DRAWS = 1, 6, 24
# The first scale is the safest, so another must beat it by this factor on the sample of cells.
_HANDICAP = 1.05
# The model and the straight line are blended only while the model's least-squares weight is in this
# range. The weight is noisy, and a small share of a poor fill costs much in the largest cells.
_BLENDED = (0.2, 0.7)
# A value is left out if it lies this many times its cell's range between deciles from the median.
_WILD = 50


@dataclass(frozen=True)
class _Fills:
    """The two fills of a series, and what decides how far each gap's can be trusted."""

    modelled: np.ndarray
    linear: np.ndarray
    spread: np.ndarray  # on the working scale
    kinds: np.ndarray  # a last axis of ways to group the gaps, each with codes from 0


def fill(values: np.ndarray, probabilities: Sequence[float] | None) -> list[np.ndarray]:
    """The mean or the quantiles at every gap of a (T, p, q) series. Other entries mean nothing."""
    values = _without_outliers(values)
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    varies = low < high
    if not np.isnan(values[:, varies]).any():
        return [np.broadcast_to(low, values.shape)] * len(probabilities or [None])
    is_signed = signed_cells(values)
    # A constant cell says nothing of the others, and needs nothing from them.
    values = np.where(varies, values, np.nan)
    folds = folds_like(np.isnan(values))
    unit = np.where(varies, mean_change(values), 1)
    scale = _best_scale(values, is_signed, unit, folds)
    floor = np.where(is_signed, -np.inf, 0)
    draws = _QUANTILE_DRAWS if probabilities else _TRIAL_DRAWS
    trials = [_fills(np.where(fold, np.nan, values), scale, floor, draws) for fold in folds]
    final = _fills(values, scale, floor, max(draws, _MEAN_DRAWS))

    def hidden(arrays: Sequence[np.ndarray]) -> np.ndarray:
        return np.concatenate([array[fold] for array, fold in zip(arrays, folds, strict=True)])

    kinds = hidden([x.kinds for x in trials])
    steps = hidden([(x.modelled - x.linear) / unit for x in trials])
    misses = hidden([(values - x.linear) / unit for x in trials])
    weight = GroupedRatio.fit(steps * misses, steps**2, kinds)

    def blend(x: _Fills) -> np.ndarray:
        share = np.interp(weight.at(x.kinds), _BLENDED, (0, 1))
        return x.linear + share * (x.modelled - x.linear)

    results = [blend(final)]
    if probabilities:
        truth = scale.transform(values)
        errors = hidden([truth - scale.transform(blend(x)) for x in trials])
        errors /= hidden([x.spread for x in trials])
        multiples = error_quantiles(errors, kinds, count_starts(folds), final.kinds, probabilities)
        centre = scale.transform(results[0])
        results = [scale.inverse_transform(centre + k * final.spread) for k in multiples]
    return [np.where(varies, np.maximum(result, floor), low) for result in results]


def _without_outliers(values: np.ndarray) -> np.ndarray:
    """With gaps for values such as a code of -9999, which would ring through a cell's spectrum."""
    ranks = np.array([0.1, 0.5, 0.9])[:, None, None] * (np.sum(~np.isnan(values), axis=0) - 1)
    low, median, high = np.take_along_axis(np.sort(values, axis=0), ranks.astype(int), axis=0)
    # In a cell that is mostly on its floor, rare large values are the norm.
    return np.where((low < median) & (abs(values - median) > _WILD * (high - low)), np.nan, values)


def _best_scale(
    values: np.ndarray, is_signed: np.ndarray, unit: np.ndarray, folds: list[np.ndarray]
) -> WorkingScale:
    """The one with the least absolute error at the hidden values of a sample of the cells."""
    rows, cols = sample_of(np.any(folds, axis=0))
    sample, signs = values[:, rows, cols], is_signed[rows, cols]

    def error(choice: tuple[float, bool]) -> float:
        total = 0.0
        for fold in (fold[:, rows, cols] for fold in folds):
            rest = np.where(fold, np.nan, sample)
            scale = WorkingScale.fit(rest, signs, *choice)
            mean, _ = _moments(scale.transform(rest), _TRIAL_DRAWS)
            errors = (scale.inverse_transform(mean) - sample) / unit[rows, cols]
            total += np.abs(errors[fold]).sum()
        return total if choice == choices[0] else total * _HANDICAP

    if not sample.size:
        return WorkingScale.fit(values, is_signed, 1.0)
    sharing = (False,) if 1 in is_signed.shape else (True, False)
    choices = list(product((1.0,) if signs.all() else POWERS, sharing))
    best = min(choices, key=error) if len(choices) > 1 else choices[0]
    return WorkingScale.fit(values, is_signed, *best)


def _fills(values: np.ndarray, scale: WorkingScale, floor: np.ndarray, draws: int) -> _Fills:
    mean, spread = _moments(scale.transform(values), draws)
    # This two-point rule is exact for the mean of a square, and cannot explode for an exponential.
    modelled = (scale.inverse_transform(mean - spread) + scale.inverse_transform(mean + spread)) / 2
    kinds = kinds_of(np.isnan(values))
    return _Fills(np.maximum(modelled, floor), interpolated(values), spread, kinds)


def _moments(values: np.ndarray, draws: int) -> tuple[np.ndarray, np.ndarray]:
    padded, inner = with_margins(values)
    mean, spread = complete(padded, draws)
    return mean[inner], spread[inner]
