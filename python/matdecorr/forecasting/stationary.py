"""The stationary forecaster: a prepared series, weighted linear models and normal intervals."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from sklearn.base import clone

from matdecorr.decorrelation import TSPCA, Decorrelator
from matdecorr.decorrelation.base import description_of, findings_of, fit_quietly
from matdecorr.exceptions import MatdecorrWarning
from matdecorr.forecasting import diagnostics
from matdecorr.forecasting.candidates import CANDIDATES, UNVALIDATED, LinearModel, Training
from matdecorr.forecasting.combination import Combination
from matdecorr.forecasting.intervals import ErrorVariance, error_distribution, error_variance
from matdecorr.forecasting.options import Options
from matdecorr.preprocessing.fitting import prepare
from matdecorr.preprocessing.pipeline import Origins, PreparedSeries
from matdecorr.preprocessing.scales import Scale
from matdecorr.runtime import require_memory, slabs
from matdecorr.runtime.jobs import Array
from matdecorr.series.labels import Labels


@dataclass(frozen=True)
class StationaryState:
    """A `State`, whose docstrings say what each member gives."""

    series: PreparedSeries
    model: Combination
    transformer: Decorrelator | TSPCA | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.series.levels.shape

    @property
    def scale(self) -> Scale:
        return self.series.scale

    @property
    def periods(self) -> tuple[float, ...]:
        return self.series.mean.periods

    @property
    def weights(self) -> dict[str, float]:
        return self.model.named_weights

    @property
    def refit_is_costly(self) -> bool:
        return self.model.validation is not None

    def updated(self, values: Array, refit: bool) -> "StationaryState":
        series = self.series.extended(values)
        model = self.model.refit(series.stationary()) if refit else self.model
        return replace(self, series=series, model=model)

    def forecast(self, horizon: int) -> np.ndarray:
        return self._point(self._centre(horizon))

    def calibrate(self, horizon: int) -> ErrorVariance:
        self._require_memory(horizon)
        return error_variance(self.model, self.series, horizon)

    def interval(
        self, horizon: int, level: float, calibration: ErrorVariance | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        variance, centre = calibration or self.calibrate(horizon), self._centre(horizon)
        errors = error_distribution(variance, self.series, self.model.parameters)
        width, forecast = errors.quantile((1 + level) / 2), self._point(centre)
        lower, upper = self._in_units(centre - width), self._in_units(centre + width)
        # Making totals add up moves a forecast, which must stay inside its interval.
        return np.minimum(lower, forecast), np.maximum(upper, forecast)

    def quantiles(self, horizon: int, probabilities: Sequence[float]) -> list[np.ndarray]:
        variance, centre = self.calibrate(horizon), self._centre(horizon)
        errors = error_distribution(variance, self.series, self.model.parameters)
        forecast = self._point(centre)

        def quantile(probability: float) -> np.ndarray:
            # The forecast is the median, also where making totals add up has moved it.
            low = -np.inf if probability < 0.5 else forecast
            high = np.inf if probability > 0.5 else forecast
            return np.clip(self._in_units(centre + errors.quantile(probability)), low, high)

        return [quantile(probability) for probability in probabilities]

    def residuals(self) -> np.ndarray:
        series, length = self.series.gathered(), self.shape[0]
        errors = np.full(self.shape, np.nan)
        start = self.model.order + series.differences.order
        for piece in slabs(length - start, errors.size * (start + 1)):
            times, last = np.arange(start, length)[piece], series.constants.last
            # The differences need one level more than they use, so the first may be repeated.
            levels = series.levels[:][(times + np.arange(-start - 1, 0)[:, None]).clip(0)]
            (forecasts,) = forecasts_from(self.model, series, Origins(times, levels, last), 1)
            actual = series.in_units(series.observed_on_scale(slice(times[0], times[-1] + 1)), last)
            errors[times] = actual - series.totals.reconcile(forecasts, self.scale.floor)
        # Of a constant cell only the last value is kept, which tells all if no other was seen.
        constants = series.constants
        is_known = (constants.movement == 0) & (constants.changes == length - 1)
        errors[start:, series.cells.constant] = np.where(is_known, 0, np.nan)
        return errors

    def prepared(self, labels: Labels) -> tuple[Array, Labels]:
        return self.series.stationary().copy(), labels.subset(*self.series.cells.lines)

    def describe(self) -> list[str]:
        lines = self.series.describe() + self.model.describe()
        return lines if self.transformer is None else lines + description_of(self.transformer)

    def findings(self, labels: Labels) -> list[MatdecorrWarning]:
        found = diagnostics.diagnose_series(self.series, labels)
        # A validated combination has tried its models and its transform on unseen values.
        if self.model.validation is None:
            length = self.shape[0] - self.series.differences.order
            for model in self.model.models:
                found += CANDIDATES[model.name].diagnose(model, length)
            if self.transformer is not None:
                found += findings_of(self.transformer)
        return found

    def findings_since(self, start: int, labels: Labels) -> list[MatdecorrWarning]:
        return diagnostics.diagnose_gaps(self.series, start)

    def forecast_findings(self, forecast: np.ndarray, labels: Labels) -> list[MatdecorrWarning]:
        past, order = diagnostics.past_of(self.series), self.series.differences.order
        return diagnostics.diagnose_forecast(past, order, forecast, labels)

    def _centre(self, horizon: int) -> np.ndarray:
        """The forecast on the scale, around which the errors are symmetric."""
        self._require_memory(horizon)
        series, origin = self.series, self.series.origin(self.model.order)
        levels = np.concatenate(list(_future_levels(self.model, series, origin, horizon)))
        return series.on_scale(levels, self.shape[0] + np.arange(horizon), series.constants.last)

    def _in_units(self, on_scale: np.ndarray) -> np.ndarray:
        return self.series.in_units(on_scale, self.series.constants.last)

    def _point(self, centre: np.ndarray) -> np.ndarray:
        return self.series.totals.reconcile(self._in_units(centre), self.scale.floor)

    def _require_memory(self, horizon: int) -> None:
        require_memory(
            64.0 * horizon * self.series.cells.kinds.size,
            f"A forecast of {horizon:,} steps",
            "Lower the horizon.",
        )


def fit_stationary(values: Array, labels: Labels, options: Options) -> StationaryState:
    """Prepare the raw values, and fit the named model, or for "auto" the most cautious."""
    series = prepare_for(values, options)
    training = training_of(series, labels, options)
    candidate = options.candidate or CANDIDATES[UNVALIDATED]
    if options.order == 0 or not series.cells.random.any() or not candidate.has_lags:
        return StationaryState(series, Combination((), ()))
    model = Combination((candidate.fit(training),), (1.0,))
    return StationaryState(series, model, training.transformer if candidate.decorrelates else None)


def prepare_for(values: Array, options: Options) -> PreparedSeries:
    """A named model keeps the cells' relative sizes, as it is published; "auto" evens them out."""
    balanced = options.candidate is None
    return prepare(
        values, options.transform, options.periods, options.difference, balanced=balanced
    )


def training_of(series: PreparedSeries, labels: Labels, options: Options) -> Training:
    """What the candidates are fitted to. `labels` are those of the raw series."""

    def fit_transformer(stationary: Array) -> Decorrelator | TSPCA:
        kept = labels.subset(*series.cells.lines)
        return fit_quietly(
            clone(options.transformer), series.with_noise(stationary), kept, may_keep=True
        )

    return Training(series.stationary(), options.order, options.mar_method, fit_transformer)


def forecasts_from(
    model: LinearModel | Combination, series: PreparedSeries, origins: Origins, horizon: int
) -> Iterator[np.ndarray]:
    """For each step ahead, the forecasts (N, p, q) from all N origins, in the user's units.

    Totals are not reconciled. The origins must reach back as many lags as the model's order.

    Examples
    --------
    >>> import matdecorr as md
    >>> from matdecorr.forecasting.candidates import fit_candidates, suitable
    >>> from matdecorr.series.labels import strip
    >>> values, _, labels = strip(md.simulate.example3(120, 3, 3, seed=1, sizes=(2,)).X)
    >>> options = Options.of(md.Forecaster())
    >>> series = prepare_for(values[:100], options)
    >>> training = training_of(series, labels, options)
    >>> models = fit_candidates(suitable(training), training)
    >>> origins = series.origins(values[100:], [0, 5, 10], max(one.order for one in models))
    >>> np.stack(list(forecasts_from(models[0], series, origins, 4)), axis=1).shape
    (3, 4, 3, 3)
    """
    for step, levels in enumerate(_future_levels(model, series, origins, horizon)):
        on_scale = series.on_scale(levels, origins.lengths + step, origins.constants)
        yield series.in_units(on_scale, origins.constants)


def _future_levels(
    model: LinearModel | Combination, series: PreparedSeries, origins: Origins, horizon: int
) -> Iterator[np.ndarray]:
    recent = series.stationary(origins.levels.astype(np.float64))
    return series.future_levels(model.paths(recent, horizon), origins)
