"""Predicting the size of a forecast's error from what is known at its origin."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from matdecorr.autoregression.bands import evenly
from matdecorr.preprocessing.outliers import Screen
from matdecorr.preprocessing.periods import Seasons

# A size enters as log((size / volatility + this) / (1 + this)), which keeps a zero finite.
_FLOOR = 0.1
# The regression takes up to this many errors, and this many steps of Fisher scoring.
_SAMPLED_ERRORS, _ITERATIONS = 30_000, 8
# An error counts as at most this many scales, so that one event does not set the coefficients.
_CAP = 6.0
# Slopes are shrunk as if by this many errors, plus this share of all over the number of origins,
# since the cells of one origin err together.
_RIDGE_ERRORS, _RIDGE_SHARE = 20.0, 2.0
# Without evidence, errors grow as this power of the step, and follow the recent volatility so far.
_PRIOR_GROWTH, _PRIOR_RECENCY = 0.25, 0.3


@dataclass(frozen=True)
class Conditions:
    """What is known of some cells at one origin, for each of some steps."""

    steps: np.ndarray  # (steps, 1)
    length: int  # the time steps seen
    age: np.ndarray  # (cells,): the time steps since each was last seen
    volatility: np.ndarray  # (cells,): the long-run mean absolute surprise
    size: np.ndarray  # (cells,): the unit in which a cell's errors count
    # The next three are logarithms of ratios. The effects of two may change with the step.
    recent: np.ndarray  # (3, cells): recent sizes of surprises, changes and wandering
    unrest: float  # the first of those, on average over all the cells
    specific: list[np.ndarray]  # sizes that belong to the step; each broadcasts to (steps, cells)
    heights: np.ndarray  # (steps, cells): of the forecast above a floor of zero, or infinite

    @classmethod
    def at(
        cls,
        screen: Screen,
        seasons: Seasons,
        steps: np.ndarray,
        forecast: np.ndarray,
        disagreement: np.ndarray,
        floor: np.ndarray,
        unrest: float | None = None,
        dtype: DTypeLike = np.float64,
    ) -> "Conditions":
        """`floor` (cells,) is where zero lies, or -∞ for a cell that may be negative.

        If the screen has only some of the cells, the `unrest` is that of all. Logarithms are taken
        in `dtype`.
        """
        volatility = screen.volatility
        relative = _relative_to(volatility, dtype)
        recent = relative(np.array([screen[slot] for slot in ("fast", "change", "wander")]))
        level, heights = screen.inverse_transform(screen["level"]), (forecast - floor).clip(0)
        has_floor = np.isfinite(floor) & (volatility > 0)
        usual = np.where(has_floor, screen.inverse_transform(screen["slow_level"]) - floor, 1)
        usual = usual.clip(0)
        margin = _FLOOR * (usual + volatility)
        seasonal = np.zeros(1, dtype)
        if seasons.main is not None:
            seasonal = relative(screen.seasonal_volatility(steps, seasons))
        discord = relative(disagreement)
        discord[:, screen.is_detached] = np.nan
        rise = logarithm((heights + margin) / (usual + margin), dtype)
        np.copyto(rise, 0, where=~has_floor)
        specific = [seasonal, relative(np.abs(forecast - level)), discord, rise]
        unrest = unrest_of(screen) if unrest is None else unrest
        origin = screen.length, screen["age"], volatility, screen.size, recent, unrest
        return cls(steps[:, None], *origin, specific, heights)

    def terms(self) -> np.ndarray:
        """The regressors (terms, steps, cells), as if every cell had been seen at the origin."""
        terms = [*_step_terms(self.steps, self.recent, self.unrest), *self.specific]
        found = np.empty((len(terms), *self.heights.shape))
        for place, term in zip(found, terms, strict=True):
            place[:] = term
        return found


def in_cell_units(sizes: np.ndarray, conditions: Sequence[Conditions]) -> np.ndarray:
    """Sizes (origins, steps, cells) over those of their cells, or zero for a constant cell."""
    units = np.array([one.size for one in conditions])[:, None]
    return np.divide(sizes, units, np.zeros(sizes.shape), where=units > 0)


def unrest_of(screen: Screen) -> float:
    """The mean over the cells just seen of their recent surprises' relative size."""
    volatility = screen.volatility
    is_current = (volatility > 0) & (screen["age"] == 0)
    sizes = _relative_to(volatility[is_current], np.float64)(screen["fast"][is_current])
    return float(sizes.sum() / max(len(sizes), 1))


def logarithm(ratios: np.ndarray, dtype: DTypeLike) -> np.ndarray:
    """In float32 it is several times quicker. Ratios beyond the dtype's range give ±∞."""
    with np.errstate(over="ignore", divide="ignore"):
        return np.log(ratios, dtype=dtype)


def _relative_to(volatility: np.ndarray, dtype: DTypeLike) -> Callable[[np.ndarray], np.ndarray]:
    """A function from sizes (..., cells) to the regressors that they enter as."""
    unit = (1 + _FLOOR) * volatility
    inverse = np.divide(1, unit, np.zeros_like(unit), where=unit > 0)
    return lambda sizes: logarithm(sizes * inverse + _FLOOR / (1 + _FLOOR), dtype)


def _step_terms(steps: np.ndarray, recent: np.ndarray, unrest: float) -> list[np.ndarray]:
    """The first regressors: those known for any number of steps ahead."""
    steps = steps.astype(recent.dtype)
    nearness, known = steps**-0.5, [*recent, np.array([unrest], recent.dtype)]
    return [np.log(steps), nearness, *known, *(term * nearness for term in known)]


@dataclass(frozen=True)
class ScaleModel:
    """The mean absolute error is the volatility times exp(effect + coefficients @ terms)."""

    coefficients: np.ndarray  # the intercept first
    ranges: np.ndarray  # (3, terms): each one's least, mean and largest value in validation
    effects: np.ndarray  # (cells,)
    longest: int  # the longest step that was validated

    @classmethod
    def fit(
        cls, errors: np.ndarray, conditions: Sequence[Conditions], cells: np.ndarray, count: int
    ) -> tuple["ScaleModel", np.ndarray]:
        """The model, and the errors' own scales, in which no cell's effect knows its own error."""
        volatility = np.array([one.volatility for one in conditions])[:, None]
        is_fresh = np.array([one.age == 0 for one in conditions])[:, None]
        known = ~np.isnan(errors) & (volatility > 0) & is_fresh
        sizes = np.abs(np.divide(errors, volatility, np.zeros_like(errors), where=known))
        terms = np.moveaxis(np.array([one.terms() for one in conditions]), 1, -1)
        chosen = np.unravel_index(evenly(np.flatnonzero(known), _SAMPLED_ERRORS), known.shape)
        sample = terms[chosen] if known.any() else np.zeros((1, terms.shape[-1]))
        ranges = np.array(
            [np.fmin.reduce(sample), np.nanmean(sample, axis=0), np.fmax.reduce(sample)]
        )
        design = np.column_stack([np.ones(len(sample)), _centred(sample, ranges)])[: known.sum()]
        weights = in_cell_units(np.broadcast_to(volatility, known.shape), conditions)
        coefficients = _poisson_regression(design, sizes[chosen], weights[chosen], len(errors))
        relative = np.exp(coefficients[0] + _centred(terms, ranges) @ coefficients[1:])
        own, crossed = _cell_effects(np.minimum(sizes / relative, _CAP), known)
        effects = np.zeros(count)
        effects[cells] = own
        model = cls(coefficients, ranges, effects, int(conditions[0].steps.max()))
        return model, volatility * relative * np.exp(crossed) * is_fresh

    def scales(self, conditions: Conditions, cells: slice) -> np.ndarray:
        """(steps, cells), from the conditions of these cells."""
        steps, age, volatility = conditions.steps, conditions.age, conditions.volatility
        logs = self._logs_ahead(conditions, steps, slice(None))
        # A cell that ends in a gap is forecast from further back. Such cells are usually few.
        if len(stale := np.flatnonzero((age > 0) & (volatility > 0))):
            logs[:, stale] = self._logs_ahead(conditions, steps + age[stale], stale)
        logs += self._effect(conditions.specific, slice(-len(conditions.specific), None))
        return volatility * np.exp(self.coefficients[0] + self.effects[cells]) * np.exp(logs)

    def _logs_ahead(
        self, conditions: Conditions, steps: np.ndarray, cells: np.ndarray | slice
    ) -> np.ndarray:
        """The effect of the `_step_terms`. Beyond the validated steps, scales grow as a power."""

        def effect_at(ahead: np.ndarray) -> np.ndarray:
            terms = _step_terms(ahead, conditions.recent[:, cells], conditions.unrest)
            return self._effect(terms, slice(len(terms)))

        logs = effect_at(np.minimum(steps, self.longest))
        if steps.max() > self.longest:
            power = np.array(0.5)
            if self.longest > 2:
                last, earlier = (effect_at(np.full((1, 1), self.longest / k)) for k in (1, 3))
                power = ((last - earlier) / np.log(3)).clip(0, 1)
            # What wanders also has an uncertain drift, whose error adds h² / T to the variance.
            further = np.maximum(steps - self.longest, 0)
            logs += power * (
                np.log1p(further / self.longest) + np.log1p(further / conditions.length)
            )
        return logs

    def _effect(self, terms: Sequence[np.ndarray], positions: slice) -> np.ndarray:
        """On the logarithm of the scale, of the regressors at these positions."""
        dtype = terms[0].dtype
        ranges = self.ranges.T[positions].astype(dtype)
        slopes = self.coefficients[1:][positions].astype(dtype)
        total = np.zeros(np.broadcast_shapes(*(term.shape for term in terms)), dtype)
        for term, span, slope in zip(terms, ranges, slopes, strict=True):
            total += slope * _centred(term, span)
        return total


def _centred(terms: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    """The regression is not trusted far outside the range that it has seen. NaN is typical."""
    low, mean, high = ranges
    centred = terms.clip(low - 1, high + 1)
    centred -= mean
    np.copyto(centred, 0, where=np.isnan(centred))
    return centred


def _poisson_regression(
    design: np.ndarray, sizes: np.ndarray, weights: np.ndarray, origins: int
) -> np.ndarray:
    """Coefficients for which the sizes have the mean exp(design @ coefficients), with a ridge.

    As in an interval score, a size counts in proportion to its mean. Otherwise the many errors of
    idle hours and dormant cells, which are tiny, would set the slopes.
    """
    prior = np.zeros(design.shape[1])
    prior[1], prior[3] = _PRIOR_GROWTH, _PRIOR_RECENCY
    if not (total := weights.sum()):
        return prior
    prior[0] = np.log(max(sizes @ weights / total, 1e-9))
    ridge = np.eye(len(prior)) * (_RIDGE_ERRORS + _RIDGE_SHARE * total / origins)
    # The intercept and the two terms in the step alone are measured at every origin.
    ridge[:3, :3] = np.eye(3)
    coefficients = prior.copy()
    for _ in range(_ITERATIONS):
        means = np.exp(design @ coefficients)
        weighted = design.T * (weights * means * total / (weights @ means))
        score = weighted @ (np.minimum(sizes / means, _CAP) - 1) - ridge @ (coefficients - prior)
        coefficients += np.linalg.solve(weighted @ design + ridge, score)
    return coefficients


def _cell_effects(ratios: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's lasting excess of log size; and for each origin, that of the other half.

    An excess is believed as far as the earlier half of the origins predicts the later half.
    """
    is_late = np.arange(len(ratios)) >= len(ratios) / 2
    sums, counts = (
        np.array([x[half].sum(axis=(0, 1)) for half in (~is_late, is_late)])
        for x in (ratios * known, known)
    )
    # One imagined origin of typical errors keeps a cell without any near zero.
    halves = np.log((sums + ratios.shape[1]) / (counts + ratios.shape[1]))
    shared = np.clip(2 * (halves[0] @ halves[1]) / (np.sum(halves**2) + 1e-12), 0, 1)
    both = 2 * shared / (1 + shared) * halves.mean(axis=0)
    return both, shared * halves[1 - is_late][:, None]
