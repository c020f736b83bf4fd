"""The size of a forecast's error, from what was known at its origin.

The mean absolute error is the cell's volatility times `exp(coefficients @ terms)`. The terms are
logarithms of ratios, and the coefficients come from a Poisson regression on the held-out errors.
Arrays are (origins, steps, cells), or broadcast to that.
"""

from dataclasses import dataclass, replace

import numpy as np

from matdecorr import tuning
from matdecorr.autoregression.bands import evenly
from matdecorr.preprocessing.conditions import Conditions
from matdecorr.runtime import by_cells

# The regression takes up to so many errors, and so many steps of Fisher scoring. It has settled
# when no coefficient moves by this much.
_SAMPLED_ERRORS, _ITERATIONS, _SETTLED = 15_000, 8, 1e-3

Terms = dict[str, np.ndarray]


@dataclass(frozen=True)
class ScaleModel:
    intercept: float
    slopes: dict[str, tuple[float, float, float]]  # each with the range in which it is trusted
    longest: int  # the longest step that was validated
    size_floor: float

    @classmethod
    def fit(
        cls,
        errors: np.ndarray,
        known: Conditions,
        steps: np.ndarray,
        point: np.ndarray,
        floor: np.ndarray,
    ) -> tuple["ScaleModel", np.ndarray]:
        """The model, and the scales of these errors, which are zero where they say nothing."""
        model, volatility = cls(0.0, {}, int(steps[-1]), tuning.SIZE_FLOOR), known.volatility
        is_used = ~np.isnan(errors) & (volatility > 0) & (known["age"] == 0)
        ahead, shared = steps[:, None].astype(point.dtype), model._recent_in_all(known)
        terms = model._terms(known, ahead, point, floor, shared)
        chosen = np.unravel_index(evenly(np.flatnonzero(is_used), _SAMPLED_ERRORS), is_used.shape)
        # Far steps repeat one another, and would otherwise drown what matters to the near ones.
        weights = (steps**-0.5 / np.mean(steps**-0.5))[chosen[1]]
        unit, size, *columns = (
            np.broadcast_to(x, errors.shape)[chosen]
            for x in (volatility, known.size, np.ones(1), *terms.values())
        )
        prior = np.array([0.0, *(tuning.SCALE_PRIOR.get(name, 0) for name in terms)])
        intercept, *found = _poisson_regression(
            np.array(columns, np.float64).T,
            np.abs(errors[chosen]) / unit,
            weights * unit / size,
            prior,
            len(errors),
        ).tolist()
        slopes = {
            name: (slope, float(column.min(initial=0)) - 1, float(column.max(initial=0)) + 1)
            for name, slope, column in zip(terms, found, columns[1:], strict=True)
        }
        model = replace(model, intercept=intercept, slopes=slopes)
        return model, volatility * np.exp(model._effect(terms)) * is_used

    def scales(
        self, known: Conditions, steps: np.ndarray, point: np.ndarray, floor: np.ndarray
    ) -> np.ndarray:
        """Of the errors of these forecasts. Beyond the validated steps, they grow as a power."""
        shared = self._recent_in_all(known)

        def of_cells(cells: slice) -> np.ndarray:
            return self._scales(
                known.of_cells(cells), steps, point[..., cells], floor[cells], shared
            )

        return by_cells(of_cells, point.shape)

    def _scales(
        self,
        known: Conditions,
        steps: np.ndarray,
        point: np.ndarray,
        floor: np.ndarray,
        shared: np.ndarray,
    ) -> np.ndarray:
        ahead = steps[:, None].astype(point.dtype)
        # A cell that ends in a gap is forecast from further back.
        ahead = ahead + known["age"] if known["age"].any() else ahead
        logs = self._effect(
            self._terms(known, np.minimum(ahead, self.longest), point, floor, shared)
        )
        if ahead.max() > self.longest:
            # The power is that of the last validated steps, or of a random walk if those are few.
            power = np.array(0.5)
            if self.longest > 2:
                last, earlier = (
                    self._effect(self._step_terms(known, np.array(self.longest / k)))
                    for k in (1, 3)
                )
                power = ((last - earlier) / np.log(3)).clip(0, 1)
            # What wanders also has an uncertain drift, whose error adds h² / T to the variance.
            further = np.maximum(ahead - self.longest, 0)
            logs = logs + power * (
                np.log1p(further / self.longest) + np.log1p(further / known["count"].clip(1))
            )
        return known.volatility * np.exp(logs)

    def _effect(self, terms: Terms) -> np.ndarray:
        found = (self.slopes[name][0] * x.clip(*self.slopes[name][1:]) for name, x in terms.items())
        return np.asarray(sum(found, self.intercept))

    def _recent_in_all(self, known: Conditions) -> np.ndarray:
        recent = self._relative(known["fast"], known)
        is_current = (known.volatility > 0) & (known["age"] == 0)
        counts = is_current.sum(axis=2, keepdims=True, dtype=recent.dtype).clip(1)
        return np.sum(recent * is_current, axis=2, keepdims=True) / counts

    def _terms(
        self,
        known: Conditions,
        ahead: np.ndarray,
        point: np.ndarray,
        floor: np.ndarray,
        shared: np.ndarray,
    ) -> Terms:
        has_floor = np.isfinite(floor) & (known.volatility > 0)
        floor = np.where(np.isfinite(floor), floor, 0).astype(point.dtype)
        usual = (known["slow_level"] + known["offset"] - floor).clip(0)
        margin = np.where(has_floor, self.size_floor * (usual + known.volatility) + 1e-30, 1)
        return self._step_terms(known, ahead) | {
            "recent": self._relative(known["fast"], known),
            "recent in all cells": shared,
            "change": self._relative(known["change"], known),
            "season": self._relative(known.seasonal_volatility, known) * (known.period > 1),
            "movement": self._relative(np.abs(point - known["level"] - known["offset"]), known),
            "height": np.log(((point - floor).clip(0) + margin) / (usual + margin)) * has_floor,
        }

    def _step_terms(self, known: Conditions, ahead: np.ndarray) -> Terms:
        """Those that change with the number of steps ahead."""
        # For a random walk, an exponential mean at rate r errs as the last value does 1 / 2r steps
        # on. So the filter and its slow level are two points of the cell's variogram, which is
        # taken to be a line, and no steeper than a random walk's.
        near, far = (
            1 / (rate * (2 - rate)) for rate in (known.rules.level_rate, known.rules.slow_rate)
        )
        excess = np.expm1(2 * self._relative(known["wander"], known).clip(0, 9))
        slope = np.minimum(excess / (np.clip(known["count"] / 3, 2 * near, far) - near), 1 / near)
        return {
            "step": np.log(ahead),
            "nearness": ahead**-0.5,
            "growth": np.log1p(slope * (ahead - near)) / 2,
            "recent, when near": self._relative(known["fast"], known) * ahead**-0.5,
        }

    def _relative(self, sizes: np.ndarray, known: Conditions) -> np.ndarray:
        return np.log((sizes * known.precision + self.size_floor) / (1 + self.size_floor))


def _poisson_regression(
    design: np.ndarray, sizes: np.ndarray, weights: np.ndarray, prior: np.ndarray, origins: int
) -> np.ndarray:
    """Coefficients for which the sizes have the mean exp(design @ coefficients), with a ridge.

    As in an interval score, a size counts in proportion to its mean. Otherwise the many errors of
    idle hours and dormant cells, which are tiny, would set the slopes.
    """
    if not (total := weights.sum()):
        return prior
    errors, alike = tuning.SCALE_RIDGE
    ridge = np.full(len(prior), errors + alike * total / origins)
    # The intercept and the two terms in the step alone are measured at every origin.
    ridge[:3] = 1, errors, errors
    prior = np.r_[
        np.log(max(sizes @ weights / (np.exp(design @ prior) @ weights), 1e-9)), prior[1:]
    ]
    coefficients = prior.copy()
    for _ in range(_ITERATIONS):
        means = np.exp(design @ coefficients)
        weighted = design.T * (weights * means * total / (weights @ means))
        score = weighted @ (np.minimum(sizes / means, tuning.ERROR_CAP) - 1) - ridge * (
            coefficients - prior
        )
        step = np.linalg.solve(weighted @ design + np.diag(ridge), score)
        coefficients += step
        if np.abs(step).max() < _SETTLED:
            break
    return coefficients
