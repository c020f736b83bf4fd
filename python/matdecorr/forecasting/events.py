"""Known events around any fitted state, which sees the series without their effects."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from matdecorr.autoregression.cells import sample_cells
from matdecorr.decorrelation import TSPCA, Decorrelator
from matdecorr.exceptions import GapWarning, MatdecorrWarning
from matdecorr.forecasting.diagnostics import gap_warning
from matdecorr.forecasting.event_errors import relative_variances, widened
from matdecorr.forecasting.options import Options
from matdecorr.forecasting.state import State, fit_state
from matdecorr.preprocessing.effects import Effects, best_design, floor_of
from matdecorr.preprocessing.peaks import Peaks, find_peaks, week_of, year_of
from matdecorr.preprocessing.periods import Seasons
from matdecorr.preprocessing.scales import Scale
from matdecorr.preprocessing.totals import Totals
from matdecorr.runtime.jobs import Array, extremes, gather
from matdecorr.series.holidays import Holidays
from matdecorr.series.labels import Labels
from matdecorr.series.regressors import Regressors
from matdecorr.series.timeline import Timeline
from matdecorr.series.validation import in_memory

# Adding up moves closed cells off zero, so the two are imposed in turn, at most this often.
_CLOSING_ROUNDS = 50
# Peaks are sought in so many cells. Estimating their effects takes many copies of the series,
# so they are not sought in one of over so many values.
_SAMPLED_CELLS, _MOST_VALUES = 64, 2**23


@dataclass(frozen=True)
class EventState:
    """A `State`. It forecasts and updates only as far as `expecting` has told it of the events."""

    inner: State
    effects: Effects
    count: int  # of the user's regressors, which come before those of the holidays
    names: tuple[str, ...] | None
    holidays: Holidays | Peaks | None
    totals: Totals
    lowest: np.ndarray  # (p, q): each cell's least value, or NaN
    past: tuple[tuple[np.ndarray, np.ndarray], ...]  # pieces of the values, with their effects
    coming: np.ndarray  # the effects on the next time steps

    @property
    def shape(self) -> tuple[int, ...]:
        return self.inner.shape

    @property
    def scale(self) -> Scale:
        return self.inner.scale

    @property
    def periods(self) -> tuple[float, ...]:
        return self.inner.periods

    @property
    def weights(self) -> dict[str, float]:
        return self.inner.weights

    @property
    def transformer(self) -> Decorrelator | TSPCA | None:
        return self.inner.transformer

    @property
    def refit_is_costly(self) -> bool:
        return self.inner.refit_is_costly

    def updated(self, values: np.ndarray, refit: bool) -> "EventState":
        effects = self.coming[: len(values)]
        return replace(
            self,
            inner=self.inner.updated(self.effects.transform(values, effects), refit),
            totals=self.totals.tested(values),
            lowest=np.fmin(self.lowest, np.fmin.reduce(values)),
            past=(*self.past, (values.copy(), effects)),
            coming=self.coming[len(values) :],
        )

    def forecast(self, horizon: int) -> np.ndarray:
        return self._reconciled(self._restored(self.inner.forecast(horizon)))

    def calibrate(self, horizon: int) -> tuple[Any, np.ndarray]:
        return self.inner.calibrate(horizon), self._relative_variances()

    def interval(
        self, horizon: int, level: float, calibration: tuple[Any, np.ndarray] | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        inner, variances = calibration or (None, None)
        bounds = self.inner.interval(horizon, level, inner)
        lower, upper = self._bounds(bounds, [(1 - level) / 2, (1 + level) / 2], variances)
        return lower, upper

    def quantiles(self, horizon: int, probabilities: Sequence[float]) -> list[np.ndarray]:
        return self._bounds(self.inner.quantiles(horizon, probabilities), probabilities)

    def residuals(self) -> np.ndarray:
        values, effects, fitted = self._history()
        return values - self.effects.inverse_transform(fitted, effects)

    def prepared(self, labels: Labels) -> tuple[Array, Labels]:
        return self.inner.prepared(labels)

    def describe(self) -> list[str]:
        events = [*(self.names or (f"regressor {number}" for number in range(self.count)))]
        if self.holidays is not None:
            events.append(self.holidays.describe())
        form = "factors" if self.effects.multiplies else "additions"
        return [f"Known events, as {form}: {', '.join(events)}", *self.inner.describe()]

    def findings(self, labels: Labels) -> list[MatdecorrWarning]:
        return self._without_closures(self.inner.findings(labels), 0)

    def findings_since(self, start: int, labels: Labels) -> list[MatdecorrWarning]:
        return self._without_closures(self.inner.findings_since(start, labels), start)

    def forecast_findings(self, forecast: np.ndarray, labels: Labels) -> list[MatdecorrWarning]:
        return self.inner.forecast_findings(self.inner.forecast(len(forecast)), labels)

    @property
    def _floor(self) -> np.ndarray:
        return floor_of(self.lowest)

    def _without_closures(
        self, findings: list[MatdecorrWarning], start: int
    ) -> list[MatdecorrWarning]:
        """The models take a closure for a gap, but the user's value is not missing."""
        if not np.isinf(self.effects.coefficients).any():
            return findings
        values = np.concatenate([values for values, _ in self.past])[start:]
        count = int(np.isnan(values).sum(where=~np.isnan(self.lowest)))
        others = [finding for finding in findings if not isinstance(finding, GapWarning)]
        return [gap_warning(count, values.size), *others] if count else others

    def _history(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The values, their effects, and their one-step forecasts before those effects."""
        values, effects = (np.concatenate(pieces) for pieces in zip(*self.past, strict=True))
        fitted = self.effects.transform(values, effects) - self.inner.residuals()
        return values, effects, self._in_domain(fitted)

    def _relative_variances(self) -> np.ndarray:
        values, effects, fitted = self._history()
        effects, scale = np.where(np.isinf(effects), np.nan, effects), self.effects.scale
        if self.effects.multiplies:
            errors = values * np.exp(-effects) - fitted
        else:
            errors = scale.transform(values) - effects - scale.transform(fitted)
        # A model cannot forecast a season before it has seen one.
        errors[: min(round(max(self.periods, default=0)), len(errors) // 4)] = np.nan
        return relative_variances(errors, self._sizes(effects, fitted))

    def _sizes(self, effects: np.ndarray, forecasts: np.ndarray) -> np.ndarray:
        """How far effects reach, on their scale, in the series that the models see."""
        return np.abs(effects * forecasts if self.effects.multiplies else effects)

    def _in_domain(self, values: np.ndarray) -> np.ndarray:
        return np.maximum(values, np.nextafter(self.scale.floor, 1)) if self.scale.name else values

    def _restored(self, values: np.ndarray, shift: np.ndarray | float = 0.0) -> np.ndarray:
        """With the coming effects, after a `shift` on their scale."""
        values, effects = self._in_domain(values), self.coming[: len(values)]
        if self.effects.multiplies:
            found = self.effects.inverse_transform(values + shift, effects)
        else:
            found = self.effects.inverse_transform(values, effects + shift)
        return np.maximum(found, self._floor.astype(found.dtype))

    def _reconciled(self, forecast: np.ndarray) -> np.ndarray:
        """Shrunk effects need not add up as the cells do."""
        if not self.totals.relations:
            return forecast
        found, is_closed = self._added_up(forecast), np.isinf(self.coming[: len(forecast)])
        for _ in range(_CLOSING_ROUNDS):
            if not found[is_closed].any():
                break
            found = self._added_up(np.where(is_closed, 0, found))
        return np.where(is_closed, 0, found)

    def _added_up(self, forecast: np.ndarray) -> np.ndarray:
        found = self.totals.reconcile(forecast, self.scale.floor)
        if (steps := (found < self._floor).any(axis=(1, 2))).any() and not (self.lowest < 0).any():
            found[steps] = self.totals.reconcile(forecast[steps], 0.0)
        return np.maximum(found, self._floor)

    def _bounds(
        self,
        bounds: Sequence[np.ndarray],
        probabilities: Sequence[float],
        variances: np.ndarray | None = None,
    ) -> list[np.ndarray]:
        """The models' quantiles, with the effects and with the errors that those bring."""
        forecast, scale = self._in_domain(self.inner.forecast(len(bounds[0]))), self.effects.scale
        effects = np.nan_to_num(self.coming[: len(forecast)], neginf=0)
        if effects.any():
            variances = self._relative_variances() if variances is None else variances
            deviation = np.sqrt(variances) * self._sizes(effects, forecast)
            centre, found = scale.transform(forecast), []
            for bound, probability in zip(bounds, probabilities, strict=True):
                own = scale.transform(self._in_domain(bound))
                shift = widened(own, probability, centre, deviation) - own
                found.append(self._restored(bound, shift))
        else:
            found = [self._restored(bound) for bound in bounds]
        if not self.totals.relations:
            return found
        # Where making totals add up has moved a forecast, its distribution moves with it.
        point = self._restored(forecast)
        moved = np.nan_to_num(self._reconciled(point) - point)
        return [self._in_domain(np.maximum(bound + moved, self._floor)) for bound in found]


def fit_with_events(
    values: Array, exog: Regressors, timeline: Timeline, labels: Labels, options: Options
) -> State:
    """As `fit_state`, whose result this is without regressors, holidays and peaks."""
    holidays: Holidays | Peaks | None = _peaks(values, timeline, options)
    if not exog.values and options.holidays is None and holidays is None:
        return fit_state(values, timeline, labels, options)
    values, length = in_memory(values), len(values)
    steps = np.arange(1 - length, 1)
    exog.check_known(~np.isnan(values), timeline.at(steps), labels)
    is_given = bool(options.periods)
    seasons = Seasons.given(options.periods, length) if is_given else Seasons.find(values, timeline)
    if holidays is not None:
        # The means of a longer season would take the peaks for itself.
        seasons = Seasons.given(tuple(x for x in seasons.periods if x <= week_of(timeline)), length)
    models_seasons = is_given or (options.finds_periods and options.candidate is None)
    scale = Scale(options.transform)

    def design(holidays: Holidays | Peaks | None) -> tuple[list[np.ndarray], list[str]]:
        families = [*map(str, range(len(exog.values))), *(holidays.families if holidays else ())]
        return _regressors(exog, holidays, timeline, steps), families

    if options.holidays is not None:
        readings = Holidays.readings(options.holidays, timeline, length)
        designs = [design(reading) for reading in readings]
        holidays = readings[
            best_design(values, designs, seasons, scale, models_seasons=models_seasons)
        ]
    regressors, families = design(holidays)
    effects = Effects.fit(
        values,
        regressors,
        families,
        seasons,
        scale,
        models_seasons=models_seasons,
        may_multiply=options.finds_scale,
    )
    found = effects.of(regressors, length)
    return EventState(
        fit_state(effects.transform(values, found), timeline, labels, options),
        effects,
        len(exog.values),
        exog.names,
        holidays,
        Totals.fit(values),
        np.fmin.reduce(values),
        ((np.array(values), found),),
        found[:0].copy(),
    )


def expecting(
    state: State,
    exog: Regressors,
    is_needed: Array,
    timeline: Timeline,
    labels: Labels,
    spare: int = 0,
) -> State:
    """The state, told of the events in the time steps that follow its timeline.

    `is_needed` is (steps, p, q), or broadcasts to that. It marks where `exog` must have no gap.
    So many `spare` steps follow without events, for forecasts that overhang the end of a backtest.
    """
    if not isinstance(state, EventState):
        exog.like_fit(0, None)
        return state
    steps = np.arange(1, len(is_needed) + 1)
    exog = exog.like_fit(state.count, state.names)
    exog.check_shared([usual.shape for usual in state.effects.usual[: state.count]])
    exog.check_known(is_needed, timeline.at(steps), labels)
    regressors = _regressors(exog, state.holidays, timeline, steps)
    coming = state.effects.of(regressors, len(steps))
    return replace(state, coming=np.pad(coming, [(0, spare), (0, 0), (0, 0)]))


def cells_with_data(state: State) -> np.ndarray:
    """Those whose regressors a forecast needs, as a mask that broadcasts to (p, q)."""
    return ~np.isnan(state.lowest) if isinstance(state, EventState) else np.ones((1, 1), bool)


def _peaks(values: Array, timeline: Timeline, options: Options) -> Peaks | None:
    """They are part of the default forecaster's seasons, unless named holidays take their place."""
    is_default = options.candidate is None and options.smooths and options.holidays is None
    if not is_default or values.size > _MOST_VALUES or (year := year_of(timeline)) is None:
        return None
    is_wanted = options.finds_periods or any(abs(x - year) < 1 for x in options.periods)
    if not is_wanted or not (varies := np.less(*extremes(values))).any():
        return None
    sample = gather(sample_cells(values, _SAMPLED_CELLS, varies))
    return find_peaks(sample.astype(np.float64), timeline)


def _regressors(
    exog: Regressors, holidays: Holidays | Peaks | None, timeline: Timeline, steps: np.ndarray
) -> list[np.ndarray]:
    if holidays is None:
        return list(exog.values)
    return [*exog.values, *holidays.regressors(timeline, steps).T[..., None, None]]
