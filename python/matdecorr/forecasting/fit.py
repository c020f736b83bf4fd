"""A fitted forecaster on plain arrays: known events → model → constraints.

Values go down that chain, and forecasts come back up it. `predict`, `residuals` and `backtest` all
take this one path. A `Fit` never changes: an update makes a new one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from matdecorr.forecasting.default import fit_default
from matdecorr.forecasting.distribution.constraints import Constraints
from matdecorr.forecasting.events import Events
from matdecorr.forecasting.models.autoregressive import Autoregression
from matdecorr.forecasting.models.base import Model, parts
from matdecorr.forecasting.models.naive import Naive, fit_naive
from matdecorr.forecasting.named import fit_named, reader_of
from matdecorr.forecasting.observations import Observations
from matdecorr.forecasting.options import Options
from matdecorr.preprocessing.seasonality.periods import Seasons
from matdecorr.preprocessing.transformer import Forecast, Request
from matdecorr.runtime import require_memory, slices
from matdecorr.runtime.jobs import Array, extremes, is_dask, joined
from matdecorr.series.labels import Labels
from matdecorr.series.regressors import Regressors
from matdecorr.series.timeline import Timeline
from matdecorr.series.validation import in_memory

# The memory that each value of a forecast needs on its way, at the most.
_BYTES_PER_FORECAST = 200.0
# The past is forecast in passes of about this many values.
_VALUES_PER_PASS = 2**24


@dataclass(frozen=True)
class Fit:
    options: Options
    labels: Labels
    timeline: Timeline
    seen: Observations
    events: Events | None
    model: Model
    constraints: Constraints
    fitted: int  # the time steps that the fit had
    misses: np.ndarray | None = None  # (p, q), if the model is watched: see `updating`
    # An earlier fit that the user has kept, which still forecasts the labels that it knew.
    kept: "Fit | None" = None

    @classmethod
    def of(
        cls,
        values: Array,
        exog: Regressors | Events,
        timeline: Timeline,
        labels: Labels,
        options: Options,
    ) -> "Fit":
        """Fit checked (T, p, q) values that end the timeline. Given events stay as they are."""
        seen = Observations.of(values)
        events = (
            exog
            if isinstance(exog, Events)
            else Events.fit(values, exog, timeline, labels, options)
        )
        constraints = Constraints.fit(values, options, events is not None)
        series = values if events is None else events.removed(values)
        model: Model
        if options.is_default:
            ends, floor = (
                seen.ends if events is None else extremes(series),
                constraints.bounds(seen)[0],
            )
            model = fit_default(series, ends.astype(np.float64), floor, timeline, labels, options)
        elif options.model == "naive":
            model = fit_naive(series, timeline, options)
        else:
            model = fit_named(series, labels, options)
        misses = np.zeros(values.shape[1:], np.float32) if options.is_default else None
        # A large series is not held twice, if a named model's prepared one gives it back.
        is_large = seen.history.dtype == np.float32 and not is_dask(values)
        read = reader_of(model) if is_large and events is None else None
        seen = seen.keeping(values) if read is None else seen.reading(read, len(values))
        return cls(options, labels, timeline, seen, events, model, constraints, len(values), misses)

    @property
    def periods(self) -> tuple[float, ...]:
        for seasons in parts(self.model, Seasons):
            return seasons.periods
        for model in parts(self.model, Autoregression):
            return model.series.mean.periods
        return next(parts(self.model, Naive)).periods

    def adjusted(self) -> Array:
        """All the values, without the effects of known events."""
        return self.seen[:] if self.events is None else self.events.removed(self.seen[:])

    def forecast(
        self, horizon: int, exog: Regressors, memo: dict[str, Any] | None = None
    ) -> tuple[Forecast, Forecast]:
        """Of the next steps, (1, horizon, p, q): within the constraints, and before them."""
        steps, effects = np.arange(1, horizon + 1), None
        if self.events is None:
            exog.like_fit(0, None)
        else:
            is_needed = ~np.isnan(self.seen.ends[:1])
            checked = self.events.checked(exog, is_needed, self.timeline.at(steps), self.labels)
            effects = self.events.at(checked, self.timeline, steps)[None]
        memo = {} if memo is None else memo
        # A forecast and its quantiles are asked for one after the other, so the last is kept.
        if horizon not in self._last_forecast:
            self._last_forecast.clear()
            nothing = np.empty((0, *self.seen.shape[1:]))
            request = Request(np.zeros(1, int), steps, memo=memo)
            self._last_forecast[horizon] = self.model.run(nothing, request)[1]
        found, free = self.finished(self._last_forecast[horizon], self.seen.last, effects, memo)
        if self.kept is not None:
            kept, _ = self.kept.forecast(horizon, exog.corner(self.kept.labels.shape))
            whole = found
            found = Forecast(
                _overlaid(whole.point, kept.point), lambda x: _overlaid(whole.at(x), kept.at(x))
            )
        return found, free

    def finished(
        self,
        forecast: Forecast,
        before: np.ndarray,
        effects: np.ndarray | None,
        memo: dict[str, Any],
    ) -> tuple[Forecast, Forecast]:
        """The model's forecast with these effects: within the constraints, and before them."""
        if self.events is None or effects is None:
            return self.constraints.apply(forecast, self.seen, before, None), forecast
        events = self.events

        def variances() -> np.ndarray:
            if "events" not in memo:
                fitted, cycle = self._one_step(lambda found, _: found), max(self.periods, default=0)
                memo["events"] = events.relative_variances(in_memory(self.seen[:]), fitted, cycle)
            return memo["events"]

        forecast = events.restored(forecast, effects, variances)
        return self.constraints.apply(forecast, self.seen, before, np.isinf(effects)), forecast

    def residuals(self) -> np.ndarray:
        """Each value less its one-step forecast under the present coefficients; NaN if none."""

        values = in_memory(self.seen[:])
        # Only a running total needs the value before, and its largest so far is that one.
        before = np.concatenate([np.full_like(values[:1], np.nan), np.fmax.accumulate(values[:-1])])

        def finish(forecast: Forecast, times: slice) -> Forecast:
            effects = None if self.events is None else self.events.past[times][:, None]
            return self.finished(forecast, before[times, None], effects, {})[0]

        errors = values - self._one_step(finish)
        if self.misses is not None:
            # The default's smoothers start from the first cycle, so they do not forecast it.
            errors[: round(min(self.periods, default=1))] = np.nan
        return errors if self.kept is None else _overlaid(errors, self.kept.residuals())

    def _one_step(self, finish: Callable[[Forecast, slice], Forecast]) -> np.ndarray:
        values = in_memory(self.adjusted())

        def forecasts(times: slice) -> np.ndarray:
            request = Request(np.arange(times.start, times.stop), values_are="seen")
            return finish(self.model.run(values, request)[1], times).point[:, 0]

        return joined(map(forecasts, slices(len(values), _VALUES_PER_PASS // values[0].size)))

    @cached_property
    def _last_forecast(self) -> dict[int, Forecast]:
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_last_forecast"}


def check_horizon(horizon: int, labels: Labels) -> None:
    size = _BYTES_PER_FORECAST * horizon * labels.shape[0] * labels.shape[1]
    require_memory(size, f"A forecast of {horizon:,} steps", "Lower the horizon.")


def _overlaid(whole: np.ndarray, corner: np.ndarray) -> np.ndarray:
    found = whole.copy()
    found[..., : corner.shape[-2], : corner.shape[-1]] = corner
    return found
