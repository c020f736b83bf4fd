"""Filling the gaps of a plain array, with every choice left to hidden values.

They choose the working scale, weigh the model against linear interpolation, and turn the model's
standard deviations into quantiles, as in split conformal prediction.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import permutations, product

import numpy as np
from scipy import stats

from matdecorr.imputation.holdout import like_gaps
from matdecorr.imputation.layout import sample_of
from matdecorr.imputation.runs import runs
from matdecorr.imputation.scales import POWERS, WorkingScale, mean_change, signed_cells
from matdecorr.imputation.spectral import complete, interpolated, with_margins

# Draws for comparing scales, for a mean, and for a standard deviation smooth enough to plot.
_TRIAL_DRAWS, _MEAN_DRAWS, _QUANTILE_DRAWS = 1, 6, 24
# A series of fewer values than this is hidden from several times, but not more often than that.
_SMALL, _MOST_FOLDS = 2**13, 4
# The first scale is the safest, so another must beat it by this factor on the sample of cells.
_HANDICAP = 1.05
# The model's least-squares weight is raised by this factor. Hidden values handicap the model more
# than the straight line, and a small share of a poor line costs much in the largest cells.
_LEANING = 1.5
# What is known of all gaps counts as so many hidden values of any one kind of gap.
_PRIOR_COUNT = 20
# Errors follow this law beyond the most extreme hidden one. It counts as so many hidden runs.
_LAW, _PRIOR_STARTS = stats.t(4), 5


@dataclass(frozen=True)
class _Fills:
    """What is known of some gaps. Each field has the shape of the series, or a line per gap."""

    modelled: np.ndarray
    linear: np.ndarray
    spread: np.ndarray  # on the working scale
    kinds: np.ndarray  # a last axis of ways to group the gaps, each with codes from 0


def fill(values: np.ndarray, probabilities: Sequence[float] | None) -> list[np.ndarray]:
    """The mean or the quantiles at every gap of a (T, p, q) series. Other entries mean nothing."""
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    varies = low < high
    if not np.isnan(values[:, varies]).any():
        return [np.broadcast_to(low, values.shape)] * len(probabilities or [None])
    is_signed, rng = signed_cells(values), np.random.default_rng(0)
    # A constant cell says nothing of the others, and needs nothing from them.
    values = np.where(varies, values, np.nan)
    folds = [
        like_gaps(np.isnan(values), rng)
        for _ in range(np.clip(_SMALL // values.size, 1, _MOST_FOLDS))
    ]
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
    weight = _GroupedRatio.fit(steps * misses, steps**2, kinds)

    def blend(x: _Fills) -> np.ndarray:
        return x.linear + np.minimum(_LEANING * weight.at(x.kinds), 1) * (x.modelled - x.linear)

    results = [blend(final)]
    if probabilities:
        truth = scale.transform(values)
        errors = hidden([truth - scale.transform(blend(x)) for x in trials])
        errors /= hidden([x.spread for x in trials])
        starts = sum(len(np.unique(runs(fold)[1])) for fold in folds)
        multiples = _multiples(errors, kinds, starts, final.kinds, probabilities)
        centre = scale.transform(results[0])
        results = [scale.inverse_transform(centre + k * final.spread) for k in multiples]
    return [np.where(varies, np.maximum(result, floor), low) for result in results]


def _best_scale(
    values: np.ndarray, is_signed: np.ndarray, unit: np.ndarray, folds: list[np.ndarray]
) -> WorkingScale:
    """The one with the least absolute error at the hidden values of a sample of the cells."""
    cells = sample_of(folds[0])
    sample, signs = values[:, *cells], is_signed[cells]

    def error(choice: tuple[float, bool]) -> float:
        total = 0.0
        for fold in (fold[:, *cells] for fold in folds):
            rest = np.where(fold, np.nan, sample)
            scale = WorkingScale.fit(rest, signs, *choice)
            mean, _ = _moments(scale.transform(rest), _TRIAL_DRAWS)
            total += np.sum((np.abs(scale.inverse_transform(mean) - sample) / unit[cells])[fold])
        return total if choice == choices[0] else total * _HANDICAP

    sharing = (False,) if 1 in is_signed.shape else (True, False)
    choices = list(product((1.0,) if signs.all() else POWERS, sharing))
    best = min(choices, key=error) if len(choices) > 1 else choices[0]
    return WorkingScale.fit(values, is_signed, *best)


def _fills(values: np.ndarray, scale: WorkingScale, floor: np.ndarray, draws: int) -> _Fills:
    mean, spread = _moments(scale.transform(values), draws)
    # This two-point rule is exact for the mean of a square, and cannot explode for an exponential.
    modelled = (scale.inverse_transform(mean - spread) + scale.inverse_transform(mean + spread)) / 2
    return _Fills(
        np.maximum(modelled, floor), interpolated(values), spread, _kinds(np.isnan(values))
    )


def _moments(values: np.ndarray, draws: int) -> tuple[np.ndarray, np.ndarray]:
    padded, inner = with_margins(values)
    mean, spread = complete(padded, draws)
    return mean[inner], spread[inner]


def _kinds(is_gap: np.ndarray) -> np.ndarray:
    """For each gap: whether its whole time step is missing, whether it lies at an end, the binary
    order of its distance from an observation, and its cell."""
    length, p, q = is_gap.shape
    times = np.arange(length, dtype=np.int32)[:, None, None]
    before = times - np.maximum.accumulate(np.where(is_gap, -length, times))
    after = np.minimum.accumulate(np.where(is_gap, 2 * length, times)[::-1])[::-1] - times
    kinds = (
        is_gap.all(axis=(1, 2), keepdims=True),
        np.maximum(before, after) >= length,
        np.frexp(np.minimum(before, after))[1],
        np.arange(p * q, dtype=np.int32).reshape(p, q),
    )
    return np.stack(np.broadcast_arrays(*kinds), axis=-1)


@dataclass(frozen=True)
class _GroupedRatio:
    """A ratio of two sums over hidden values, times a factor for each kind of gap.

    Each factor is shrunk towards 1, which is also the factor of a kind that was never hidden.
    """

    overall: float
    factors: list[np.ndarray]

    @classmethod
    def fit(cls, top: np.ndarray, bottom: np.ndarray, kinds: np.ndarray) -> "_GroupedRatio":
        if not bottom.any():
            return cls(1.0, [])
        overall = max((top.sum() + bottom.mean()) / (bottom.sum() + bottom.mean()), 1e-6)
        bottom, factors = bottom * overall, []
        for codes in kinds.T:
            prior = _PRIOR_COUNT * bottom.mean()
            factor = (np.bincount(codes, top).clip(0) + prior) / (
                np.bincount(codes, bottom) + prior
            )
            factors.append(np.append(factor, 1.0))
            bottom = bottom * factor[codes]
        return cls(overall, factors)

    def at(self, kinds: np.ndarray) -> np.ndarray:
        ratio = np.full(kinds.shape[:-1], self.overall)
        for k, factor in enumerate(self.factors):
            ratio *= factor.take(kinds[..., k], mode="clip")
        return ratio


def _multiples(
    errors: np.ndarray,
    kinds: np.ndarray,
    starts: int,
    wanted: np.ndarray,
    probabilities: Sequence[float],
) -> Iterator[np.ndarray]:
    """Each quantile of the error, in standard deviations, for gaps of the `wanted` kinds.

    Errors that start at one time are far from independent, so the fewer `starts` they have, the
    less they count against Student's t.
    """

    def sizes(part: slice) -> _GroupedRatio:
        return _GroupedRatio.fit(np.abs(errors[part]), np.ones_like(errors[part]), kinds[part])

    # Each half is measured by the other's sizes, since its own would flatter it.
    halves = slice(len(errors) // 2), slice(len(errors) // 2, None)
    scores = [errors[own] / sizes(other).at(kinds[own]) for own, other in permutations(halves)]
    ordered = np.sort(np.concatenate([*scores, [0]]))
    places = _LAW.ppf(np.arange(1, len(ordered) + 1) / (len(ordered) + 1))
    size, trust = sizes(slice(None)).at(wanted), starts / (starts + _PRIOR_STARTS)
    for t in _LAW.ppf(probabilities):
        found = np.interp(t, places, ordered) + t - t.clip(places[0], places[-1])
        yield trust * found * size + (1 - trust) * t * np.maximum(size, 1)
