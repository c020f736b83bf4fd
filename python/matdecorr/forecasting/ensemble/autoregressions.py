"""The stationary candidates inside the combination, which share one prepared series."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from matdecorr.decorrelation import TSPCA, Decorrelator
from matdecorr.forecasting.candidates import LinearModel, Training, fit_candidates
from matdecorr.forecasting.ensemble.holdout import Holdout
from matdecorr.forecasting.options import Options
from matdecorr.forecasting.stationary import forecasts_from, training_of
from matdecorr.preprocessing.filling import CellFilling, GapFilling
from matdecorr.preprocessing.fitting import prepare
from matdecorr.preprocessing.kronecker import is_affordable
from matdecorr.preprocessing.periods import Seasons
from matdecorr.preprocessing.pipeline import Origins, PreparedSeries
from matdecorr.preprocessing.seasons import needed_length
from matdecorr.runtime import slices
from matdecorr.runtime.jobs import Array, gather
from matdecorr.series.labels import Labels

_LAGS_AT_ONCE = 2**21  # values


@dataclass(frozen=True)
class Autoregressions:
    """Models of (T, p, q) values whose rows and columns have kept their relative sizes."""

    series: PreparedSeries
    models: tuple[LinearModel, ...]
    transformer: Decorrelator | TSPCA | None

    @classmethod
    def fit(
        cls, names: list[str], series: PreparedSeries, labels: Labels, options: Options
    ) -> "Autoregressions":
        training = training_of(series, labels, options)
        models = tuple(fit_candidates(names, training))
        is_used = any(model.segmentation is not None for model in models)
        return cls(series, models, training.transformer if is_used else None)

    def updated(self, values: Array, refit: bool) -> "Autoregressions":
        series, models = self.series.extended(values), self.models
        if refit:
            models = tuple(model.refit(series.stationary()) for model in models)
        return replace(self, series=series, models=models)

    def forecasts(self, horizon: int) -> dict[str, np.ndarray]:
        """Each model's, flat: (horizon, cells)."""
        origin = self.series.origin(max(model.order for model in self.models))
        paths = {x.name: forecasts_from(x, self.series, origin, horizon) for x in self.models}
        return {name: np.reshape(list(path), (horizon, -1)) for name, path in paths.items()}

    def one_step(self) -> dict[str, np.ndarray]:
        """Each model's forecast (T, cells) of every value from those before; NaN for the first."""
        series, found = self.series.gathered(), {}
        stationary, times = series.stationary(), np.arange(len(series.levels))
        for model in self.models:
            errors = np.full(series.levels.shape, np.nan)
            own = stationary[model.order :] - np.concatenate(
                [*model.one_step(stationary, model.order)]
            )
            errors[len(times) - len(own) :] = (
                series.cells.inverse_transform(own) * series.cells.random
            )
            fitted = series.on_scale(series.levels[:] - errors, times, series.constants.last)
            found[model.name] = fitted.reshape(len(times), -1)
        return found


def prepare_in(
    values: Array, seasons: Seasons, difference: int, filling: type[GapFilling] = GapFilling
) -> PreparedSeries:
    """With those of the seasons that the series is long enough to give a fixed mean."""
    periods = tuple(x for x in seasons.periods if needed_length(x) <= len(values) - difference)
    # Totals are made to add up after the models are combined.
    return prepare(
        values, None, periods, difference, clock=seasons.clock, finds_totals=False, filling=filling
    )


@dataclass(frozen=True)
class Trial:
    """The part before the held-out time steps, and what is known at each origin after it."""

    series: PreparedSeries
    training: Training
    origins: Origins
    holdout: Holdout
    # The same with gaps filled from the other cells too, if that may differ. It is far slower.
    jointly: Callable[[], "Trial"] | None

    @classmethod
    def of(
        cls,
        values: Array,
        holdout: Holdout,
        seasons: Seasons,
        labels: Labels,
        options: Options,
        filling: type[GapFilling] = CellFilling,
    ) -> "Trial":
        series = prepare_in(values[: holdout.split], seasons, options.difference, filling)
        training = training_of(series, labels, options)
        seen = (holdout.origins - holdout.split).tolist()
        origins = series.origins(values[holdout.split :], seen, training.shrunk_order)
        jointly, is_random = None, series.cells.transform(series.cells.random)
        may_differ = not filling.may_be_joint and is_affordable(holdout.split, *is_random.shape)
        if may_differ and (not is_random.all() or gather(np.isnan(values).any())):
            jointly = partial(cls.of, values, holdout, seasons, labels, options, GapFilling)
        return cls(series, training, origins, holdout, jointly)

    def forecasts(self, names: list[str]) -> dict[str, np.ndarray]:
        """Each candidate's: (origins, steps, scored cells)."""
        count, size = len(self.origins.lengths), self.origins.levels.size
        # Each origin's lags are transformed in float64, so a large matrix takes a few at a time.
        groups = [self.origins[some] for some in slices(count, _LAGS_AT_ONCE * count // size)]
        return {
            model.name: np.concatenate([self._forecasts(model, origins) for origins in groups])
            for model in fit_candidates(names, self.training)
        }

    def _forecasts(self, model: LinearModel, origins: Origins) -> np.ndarray:
        steps, cells = self.holdout.steps, self.holdout.cells
        path = forecasts_from(model, self.series, origins, steps[-1])
        chosen = (next(islice(path, gap - 1, None)) for gap in np.diff([0, *steps]))
        return np.stack([x.reshape(len(x), -1)[:, cells] for x in chosen], axis=1)
