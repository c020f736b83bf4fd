"""Imposing bounds, exact totals and known values: once and last, on points, quantiles and paths.

Arrays are (origins or paths, steps, p, q), or broadcast to that.
"""

from dataclasses import dataclass, replace

import numpy as np

from matdecorr.preprocessing.totals import Totals
from matdecorr.preprocessing.transformer import Forecast

# Adding up moves cells past their bounds, so the two are imposed in turn, at most this often.
_ROUNDS = 50
# A constant comes back through the scales within this relative distance.
_ROUNDING = 1e-12
# A total is rather worked out from its parts if it is no count, by far.
_FRACTIONAL_FIRST = 1e3
# In standard deviations: far above rounding, and too small to reach a bound.
_NUDGE = 1e-3


@dataclass(frozen=True)
class Limits:
    """What `Constraints` come to for some forecasts. A known value is both of its bounds."""

    lower: np.ndarray
    upper: np.ndarray
    constants: np.ndarray  # (p, q): ∞ in a cell that varies, and NaN in one without data
    is_running: np.ndarray  # (p, q)
    is_whole: np.ndarray  # (p, q)
    totals: Totals
    domain: float
    is_median: bool
    moves_quantiles: bool
    has_negatives: bool
    known: np.ndarray | None = None  # (steps, p, q), with NaN where a value is not

    def knowing(self, given: np.ndarray) -> "Limits":
        """Of one origin. A running total also lies between its known values."""
        lower = np.fmax(self.lower, np.where(self.is_running, np.fmax.accumulate(given), np.nan))
        later = np.fmin.accumulate(given[::-1])[::-1]
        upper = np.fmin(self.upper, np.where(self.is_running, later, np.nan))
        lower, upper = (np.where(np.isnan(given), x, given) for x in (lower, upper))
        return replace(self, lower=lower, upper=upper, known=given)

    def with_implied(self, point: np.ndarray, unit: np.ndarray) -> "Limits":
        """Knowing also the values that exact totals then fix, which no nudge can move."""
        if self.known is None or not self.totals.relations:
            return self
        point = self._added_up(self.bounded(point))
        nudge = _NUDGE * unit * np.random.default_rng(0).standard_normal((4, *unit.shape))
        moved = self._added_up(self.bounded(np.concatenate([point + nudge, point - nudge])))
        is_fixed = np.ptp(moved, axis=0) < _NUDGE**2 * unit
        return self.knowing(np.where(is_fixed & np.isnan(self.known), point[0], self.known))

    def bounded(self, values: np.ndarray) -> np.ndarray:
        values, exact = np.array(values, np.float64), ~np.isinf(self.constants)
        # A constant comes back exactly, and a cell that was never seen as NaN.
        if exact.any():
            found, constant = values[..., exact], self.constants[exact]
            is_other = np.isnan(found) | (np.abs(found - constant) > _ROUNDING * np.abs(constant))
            values[..., exact] = np.where(is_other, found + 0 * constant, constant)
        np.minimum(np.maximum(values, self.lower, out=values), self.upper, out=values)
        if self.known is not None:
            np.copyto(values, self.known, where=~np.isnan(self.known))
        return values

    def nearest(self, values: np.ndarray) -> np.ndarray:
        """Within the bounds, and whole in the cells that hold counts."""
        return self._rounded(self.bounded(values))

    def imposed(self, forecast: Forecast) -> Forecast:
        alone = self._rising(self.bounded(forecast.point))
        point = self._added_up(alone)

        def quantile(probability: float) -> np.ndarray:
            found = self.bounded(forecast.at(probability))
            if self.moves_quantiles and self.totals.relations:
                found = self.bounded(np.maximum(found + np.nan_to_num(point - alone), self.domain))
            found = self._rounded(found)
            if self.is_median:
                found = np.minimum(found, point) if probability <= 0.5 else found
                found = np.maximum(found, point) if probability >= 0.5 else found
            return found

        return Forecast(point, quantile)

    def paths(self, values: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        """Values that the series could take. The `generator` rounds counts that must add up."""
        if np.isfinite(self.domain):
            values = np.maximum(values, np.nextafter(self.domain, np.inf))
        values = self._added_up(self._rising(self.bounded(values)))
        if not (self.totals.relations and self.is_whole.any()):
            return self._rounded(values)
        found = self._rounded_to_add_up(values, 0.0)
        for _ in range(_ROUNDS):
            # Rounding the parts can push their total past a bound. Another rounding will not.
            is_out = (found < self.lower) | (found > self.upper)
            if not (some := np.count_nonzero(is_out, axis=(1, 2, 3)) > 0).any():
                break
            offsets = generator.uniform(-0.5, 0.5, values[some].shape)
            again = self._rounded_to_add_up(values[some], offsets)
            found[some] = np.where(is_out[some].any(axis=(2, 3), keepdims=True), again, found[some])
        return self._rising(self.bounded(found))

    def span_of(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and the largest free values that the limits of one origin turn into these.

        A cell that has never varied has no law, and gets NaN.
        """
        lower, upper = self._of_steps(values.shape)
        values = np.where(np.isinf(self.constants), values, np.nan)
        half = self.is_whole * (np.rint(values) == values) / 2
        return (
            np.where(values == lower, -np.inf, values - half),
            np.where(values == upper, np.inf, values + half),
        )

    def mean_between(self, a: np.ndarray, b: np.ndarray, rows: slice) -> np.ndarray:
        """What becomes, on average, of values spread evenly from a to b, in some rows' cells."""
        lower, upper = (x[:, rows] for x in self._of_steps((a.shape[1], *self.constants.shape)))
        is_whole, width = self.is_whole[rows], np.where(b > a, b - a, 1)

        def moved(values: np.ndarray) -> np.ndarray:
            """The integral up to these values of how far one is moved, over the width."""
            inside = np.minimum(np.maximum(values, lower), upper)
            beyond, fraction = values - inside, (inside - np.rint(inside)) * is_whole
            return -(beyond / width * beyond + fraction / width * fraction) / 2

        return (a + b) / 2 + moved(b) - moved(a)

    def is_on_bound(self, values: np.ndarray) -> np.ndarray:
        lower, upper = self._of_steps(values.shape)
        return np.asarray((values <= lower) | (values >= upper))

    def _of_steps(self, shape: tuple[int, ...]) -> tuple[np.ndarray, ...]:
        return tuple(np.broadcast_to(x, (1, *shape))[0] for x in (self.lower, self.upper))

    def _rising(self, values: np.ndarray) -> np.ndarray:
        if not self.is_running.any():
            return values
        return self.bounded(np.where(self.is_running, np.fmax.accumulate(values, axis=1), values))

    def _rounded(self, values: np.ndarray) -> np.ndarray:
        if not self.is_whole.any():
            return values
        whole = np.rint(values)
        if self.is_median:
            np.maximum(whole, np.floor(self.domain) + 1, out=whole)
        np.copyto(whole, values, where=~self.is_whole)
        whole = self.bounded(whole)
        whole += 0.0  # which turns -0 into 0
        return whole

    def _rounded_to_add_up(self, values: np.ndarray, offsets: np.ndarray | float) -> np.ndarray:
        """The counts are rounded, and one cell of each relation is worked out from the rest."""
        found = self._rounded(values + offsets * self.is_whole)
        preference = np.where(self.is_whole, 1, _FRACTIONAL_FIRST) * self._is_free(values.shape[1])
        for one_axis in self.totals.relations:
            found += one_axis.correction(found, -np.inf, one_axis.dependent(preference))
        whole = np.rint(found) + 0.0
        return np.where(self.is_whole & (np.abs(found - whole) < 1e-3), whole, found)

    def _is_free(self, steps: int) -> np.ndarray:
        shape = (steps, *self.constants.shape)
        return np.ones(shape, bool) if self.known is None else np.isnan(self.known)

    def _added_up(self, point: np.ndarray) -> np.ndarray:
        """The nearest values that keep the totals and the bounds, by alternating projections."""
        if not self.totals.relations:
            return point
        found, lower, upper, is_free = (
            np.broadcast_to(x, point.shape).reshape(-1, *point.shape[2:])
            for x in (point, self.lower, self.upper, self._is_free(point.shape[1]))
        )
        found, steps = found.copy(), np.arange(len(found))
        for _ in range(_ROUNDS):
            free = is_free[0] if self.known is None else is_free[steps]
            moved = self.totals.reconcile(found[steps], self.domain, free)
            # The plain projection does not depend on where zero lies, so it is tried first.
            is_below = ((moved < 0) & (lower[steps] == 0)).any(axis=(1, 2))
            if is_below.any() and not self.has_negatives:
                below = steps[is_below]
                moved[is_below] = self.totals.reconcile(found[below], 0.0, is_free[below])
            found[steps] = moved.clip(lower[steps], upper[steps])
            largest = np.fmax.reduce(np.abs(moved), axis=None)
            excess = np.abs(found[steps] - moved) > _ROUNDING * largest
            if not len(steps := steps[excess.any(axis=(1, 2))]):
                break
        return found.reshape(point.shape)
