"""What the errors at hidden values say of each kind of gap, as in split conformal prediction."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np
from scipy import stats

# What is known of all gaps counts as so many hidden values of any one kind of gap.
_PRIOR_COUNT = 20
# Errors follow this law beyond the most extreme hidden one. It counts as so many hidden runs.
_LAW, _PRIOR_STARTS = stats.t(4), 5


def kinds_of(is_gap: np.ndarray) -> np.ndarray:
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
class GroupedRatio:
    """A ratio of two sums over hidden values, times a factor for each kind of gap.

    Each factor is shrunk towards 1, which is also the factor of a kind that was never hidden.
    """

    overall: float
    factors: list[np.ndarray]

    @classmethod
    def fit(cls, top: np.ndarray, bottom: np.ndarray, kinds: np.ndarray) -> "GroupedRatio":
        if not bottom.any():
            return cls(1.0, [])
        # A ratio of 1 counts as one more value. The factors need a positive ratio to act on.
        overall = max((top.sum() + bottom.mean()) / (bottom.sum() + bottom.mean()), 1e-6)
        bottom, factors = bottom * overall, []
        for codes in kinds.T:
            prior = _PRIOR_COUNT * bottom.mean()
            tops, bottoms = np.bincount(codes, top).clip(0), np.bincount(codes, bottom)
            factor = (tops + prior) / (bottoms + prior)
            factors.append(np.append(factor, 1.0))
            bottom = bottom * factor[codes]
        return cls(overall, factors)

    def at(self, kinds: np.ndarray) -> np.ndarray:
        ratio = np.full(kinds.shape[:-1], self.overall)
        for k, factor in enumerate(self.factors):
            ratio *= factor.take(kinds[..., k], mode="clip")
        return ratio


def error_quantiles(
    errors: np.ndarray,
    kinds: np.ndarray,
    starts: int,
    wanted: np.ndarray,
    probabilities: Sequence[float],
) -> Iterator[np.ndarray]:
    """Each quantile of the error, in standard deviations, for gaps of the `wanted` kinds.

    The fewer `starts` the hidden runs have, the less their errors count against Student's t.
    """

    def sizes(part: slice) -> GroupedRatio:
        return GroupedRatio.fit(np.abs(errors[part]), np.ones_like(errors[part]), kinds[part])

    # Each half is measured by the other's sizes, since its own would flatter it.
    halves = slice(len(errors) // 2), slice(len(errors) // 2, None)
    scores = [errors[own] / sizes(other).at(kinds[own]) for own, other in permutations(halves)]
    ordered = np.sort(np.concatenate([*scores, [0]]))
    places = _LAW.ppf(np.arange(1, len(ordered) + 1) / (len(ordered) + 1))
    size, trust = sizes(slice(None)).at(wanted), starts / (starts + _PRIOR_STARTS)
    for t in _LAW.ppf(probabilities):
        found = np.interp(t, places, ordered) + t - t.clip(places[0], places[-1])
        yield trust * found * size + (1 - trust) * t * np.maximum(size, 1)
