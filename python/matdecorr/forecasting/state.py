"""What `Forecaster` and `backtest` ask of a fitted state, and the choice of which to fit."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from matdecorr.decorrelation import TSPCA, Decorrelator
from matdecorr.exceptions import MatdecorrWarning
from matdecorr.forecasting.ensemble import EnsembleState, can_validate, fit_ensemble
from matdecorr.forecasting.naive import fit_naive
from matdecorr.forecasting.options import Options
from matdecorr.forecasting.stationary import StationaryState, fit_stationary
from matdecorr.preprocessing.scales import Scale
from matdecorr.runtime.history import LATEST_STEPS
from matdecorr.runtime.jobs import Array, distribute
from matdecorr.series.labels import Labels
from matdecorr.series.timeline import Timeline
from matdecorr.series.validation import in_memory


class State(Protocol):
    """A fitted forecaster on plain arrays, in the user's units. An update makes a new one."""

    @property
    def shape(self) -> tuple[int, ...]:
        """(T, p, q) of all that it has seen."""

    @property
    def scale(self) -> Scale:
        """The scale whose domain new values must lie in."""

    @property
    def periods(self) -> tuple[float, ...]:
        """The seasonal periods in use, in steps."""

    @property
    def weights(self) -> dict[str, float]:
        """Of each model in the forecast. They sum to 1."""

    @property
    def transformer(self) -> Decorrelator | TSPCA | None:
        """The fitted transform of `prepared`, if the forecasts use one."""

    @property
    def refit_is_costly(self) -> bool:
        """Whether a backtest should refit only now and then."""

    def updated(self, values: Array, refit: bool) -> "State":
        """After more (T, p, q) values. `refit` estimates the models' coefficients again."""

    def forecast(self, horizon: int) -> np.ndarray:
        """The next (horizon, p, q) values."""

    def calibrate(self, horizon: int) -> Any:
        """The costly part of `interval`, which stays good for a few updates."""

    def interval(
        self, horizon: int, level: float, calibration: Any = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Lower and upper bounds. A `calibration` must be for the same horizon."""

    def quantiles(self, horizon: int, probabilities: Sequence[float]) -> list[np.ndarray]:
        """A (horizon, p, q) array for each probability. They agree with `interval`."""

    def residuals(self) -> np.ndarray:
        """One-step errors (T, p, q) under the present coefficients; NaN where there is none."""

    def prepared(self, labels: Labels) -> tuple[Array, Labels]:
        """A copy of the series that the models see, and the part of the labels that it has."""

    def describe(self) -> list[str]:
        """The lines of a summary, without its heading and its warnings."""

    def findings(self, labels: Labels) -> list[MatdecorrWarning]:
        """What a fit warns of."""

    def findings_since(self, start: int, labels: Labels) -> list[MatdecorrWarning]:
        """What an update warns of, whose first value was at position `start`."""

    def forecast_findings(self, forecast: np.ndarray, labels: Labels) -> list[MatdecorrWarning]:
        """What a prediction warns of, given the result of `forecast`."""


def placed(values: Array, options: Options, has_exog: bool) -> Array:
    """A Dask array kept on the workers if the fit can run there, and otherwise loaded."""
    return distribute(values) if options.runs_on_dask and not has_exog else in_memory(values)


def placed_for(values: Array, state: State) -> Array:
    """The same for the values that update a state. The latest few are kept here anyway."""
    stays = isinstance(state, EnsembleState | StationaryState) and len(values) > LATEST_STEPS
    return distribute(values) if stays else in_memory(values)


def fit_state(values: Array, timeline: Timeline, labels: Labels, options: Options) -> State:
    """Fit (T, p, q) values that end the timeline, and that `options.check_series` has passed."""
    if options.is_naive:
        return fit_naive(values, timeline, options)
    if options.candidate is None and options.order != 0 and can_validate(values, options):
        return fit_ensemble(values, timeline, labels, options)
    return fit_stationary(values, labels, options)
