"""The default forecaster, fitted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from matdecorr.decorrelation import TSPCA, Decorrelator
from matdecorr.decorrelation.base import description_of
from matdecorr.exceptions import MatdecorrWarning
from matdecorr.forecasting import diagnostics
from matdecorr.forecasting.ensemble import report
from matdecorr.forecasting.ensemble.autoregressions import prepare_in
from matdecorr.forecasting.ensemble.combining import Weights
from matdecorr.forecasting.ensemble.errors import ErrorModel
from matdecorr.forecasting.ensemble.holdout import split_of
from matdecorr.forecasting.ensemble.members import Members
from matdecorr.forecasting.ensemble.observations import Observations
from matdecorr.forecasting.ensemble.prediction import Prediction
from matdecorr.preprocessing.periods import calendar_periods
from matdecorr.preprocessing.scales import Scale
from matdecorr.preprocessing.streams import Batch
from matdecorr.runtime.jobs import Array, Slabs, gather
from matdecorr.series.labels import Labels
from matdecorr.series.phrases import show_count
from matdecorr.series.timeline import Timeline
from matdecorr.series.validation import in_memory


@dataclass(frozen=True)
class EnsembleState:
    """A `State`, whose docstrings say what each member gives."""

    observations: Observations
    members: Members
    combination: Weights
    errors: ErrorModel
    scores: report.Scores
    outliers: report.Outliers
    timeline: Timeline  # at the end of the fit
    fitted: int  # the time steps of the fit
    difference: int
    finds_scale: bool  # whether `transform` was "auto"

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.observations.history), *self.observations.matrix)

    @property
    def scale(self) -> Scale:
        return self.observations.scale

    @property
    def periods(self) -> tuple[float, ...]:
        return self.members.seasons.periods

    @property
    def weights(self) -> dict[str, float]:
        names, table = self.combination.names, self.combination.table
        return dict(zip(names, table.mean(axis=0).tolist(), strict=True))

    @property
    def transformer(self) -> Decorrelator | TSPCA | None:
        stationary = self.members.autoregressions
        return None if stationary is None else stationary.transformer

    @property
    def refit_is_costly(self) -> bool:
        return True

    def updated(self, values: Array, refit: bool) -> "EnsembleState":
        observations, new = self.observations.extended(values)
        members, batches = self.members.updated(new, refit)
        state = replace(self, observations=observations, members=members)
        if members.is_screened:
            outliers = self.outliers.extended([x.flags for x in batches], self.shape[0], values)
            state = replace(state, outliers=outliers)
        if refit and members.smoothing:
            batches = state._batches(state._values)
            smoothing = tuple(
                x.refit(batches[x.is_log], members.seasons) for x in members.smoothing
            )
            state = replace(state, members=replace(members, smoothing=smoothing))
        return state

    def forecast(self, horizon: int) -> np.ndarray:
        return self._prediction(horizon).point()

    def calibrate(self, horizon: int) -> None:
        """Nothing is left to do: the errors were learned by the fit."""

    def interval(
        self, horizon: int, level: float, calibration: None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = self.quantiles(horizon, [(1 - level) / 2, (1 + level) / 2])
        return lower, upper

    def quantiles(self, horizon: int, probabilities: Sequence[float]) -> list[np.ndarray]:
        return self._prediction(horizon).quantiles(probabilities)

    def residuals(self) -> np.ndarray:
        """One-step errors (T, p, q) under the present coefficients; NaN where there is none."""
        members, seen, values = self.members, self.observations, in_memory(self._values)
        batches = self._batches(values)
        offsets = [
            stream.offsets_before(values, batch)
            for stream, batch in zip(members.streams, batches, strict=True)
        ]
        found = {}
        for model in members.smoothing:
            forecasts = model.one_step(batches[model.is_log], members.seasons)
            stream, offset = members.streams[model.is_log], offsets[model.is_log]
            found[model.name] = stream.inverse_transform(forecasts, offset)
        if members.autoregressions is not None:
            for name, forecasts in members.autoregressions.one_step().items():
                found[name] = forecasts / members.sizes.ravel() + offsets[0] * members.is_screened
        fitted, _ = self.combination.combined(found, np.array([1]))
        errors = seen.in_units(values) - seen.in_units(np.where(seen.is_constant, values, fitted))
        # A cell's first value has nothing before it, and its first cycle no season to go by.
        cycle = members.seasons.main_period if members.is_screened else 1
        is_early = np.cumsum(~np.isnan(values), axis=0) <= np.where(seen.is_constant, 1, cycle)
        errors[is_early.reshape(errors.shape)] = np.nan
        return errors

    def prepared(self, labels: Labels) -> tuple[Array, Labels]:
        members = self.members
        if members.autoregressions and members.autoregressions.series.filling.may_be_joint:
            series = members.autoregressions.series
        else:
            source = self._batches(self._values, 1)[0] if members.is_screened else self._values
            fed = members.for_autoregressions(source)
            series = prepare_in(fed[: self.fitted], members.seasons, self.difference)
            if len(fed) > self.fitted:
                series = series.extended(fed[self.fitted :])
        return series.stationary().copy(), labels.subset(*series.cells.lines)

    def describe(self) -> list[str]:
        lines = [
            report.describe_periods(self.periods, calendar_periods(self.timeline)),
            report.describe_scale(self.weights, self.scale.name),
        ]
        if self.difference:
            lines.append(f"Preparation: difference {self.difference}")
        lines += report.describe_models(self.members, self.combination, self.scores)
        is_apart = self.members.streams[0].screen.is_detached & ~self.observations.is_constant
        if self.members.is_screened and is_apart.any():
            cells = show_count(int(is_apart.sum()), "cell")
            lines.append(f"Forecast alone, being new or wild since the fit: {cells}")
        return lines if self.transformer is None else lines + description_of(self.transformer)

    def findings(self, labels: Labels) -> list[MatdecorrWarning]:
        is_empty = np.isnan(self.observations.last).reshape(self.observations.matrix)
        found = self.findings_since(0, labels) + diagnostics.diagnose_empty(is_empty, labels)
        return found + diagnostics.diagnose_zeros(self._past)

    def findings_since(self, start: int, labels: Labels) -> list[MatdecorrWarning]:
        values, varies = self.observations.history[start:], ~self.observations.is_constant
        (count,) = Slabs.of_lines(values, "Counting the gaps").sum(
            lambda slab, varies: (np.count_nonzero(np.isnan(slab) & varies),),
            lambda cells: (varies[cells],),
        )
        found = self.outliers.findings(start, labels, self.timeline, self.fitted)
        return [diagnostics.gap_warning(int(count), values.size), *found] if count else found

    def forecast_findings(self, forecast: np.ndarray, labels: Labels) -> list[MatdecorrWarning]:
        return diagnostics.diagnose_forecast(self._past, self.difference, forecast, labels)

    @property
    def _values(self) -> Array:
        return self.observations.history[:]

    @property
    def _past(self) -> diagnostics.Past:
        seen = self.observations

        def on_scale(times: slice) -> np.ndarray:
            values = seen.standardization.inverse_transform(gather(seen.history[times]))
            return values.reshape(-1, *seen.matrix)

        is_constant = seen.is_constant.reshape(seen.matrix)
        return diagnostics.Past(self.scale, self.shape, on_scale, is_constant)

    def _prediction(self, horizon: int) -> Prediction:
        # A forecast and its interval are asked for one after the other, so the last is kept.
        if (found := self._last_prediction.get(horizon)) is None:
            self._last_prediction.clear()
            parts = self.observations, self.members, self.combination, self.errors
            found = Prediction.of(*parts, horizon, self.finds_scale)
            self._last_prediction[horizon] = found
        return found

    @cached_property
    def _last_prediction(self) -> dict[int, Prediction]:
        return {}

    def _batches(self, values: Array, count: int | None = None) -> list[Batch]:
        """All the values as each stream has cleaned them."""
        split = split_of(self.fitted)
        streams, seasons = self.members.streams[:count], self.members.seasons
        return [stream.replayed(values, seasons, split, self.fitted) for stream in streams]
