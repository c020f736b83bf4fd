"""The stationary forecaster: linear models of a prepared series, with Student's t errors."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from itertools import compress

import numpy as np

from matdecorr.decorrelation import TSPCA, Decorrelator
from matdecorr.forecasting.distribution.student import (
    ErrorDistribution,
    error_distribution,
    error_variance,
)
from matdecorr.forecasting.models.combination import Combination
from matdecorr.preprocessing.pipeline import Origins, PreparedSeries
from matdecorr.preprocessing.transformer import Forecast, Request
from matdecorr.runtime import slices
from matdecorr.runtime.jobs import Array, joined

# Each origin's lags are transformed in float64, so origins are taken for about so many at a time.
_LAGS_AT_ONCE = 2**21


@dataclass(frozen=True)
class Autoregression:
    """A `Model` of (T, p, q) values. Its quantiles are those from the end, at steps 1, 2, ..."""

    series: PreparedSeries
    model: Combination
    transformer: Decorrelator | TSPCA | None = None  # of the prepared series, if a model uses one

    def run(self, values: Array, request: Request) -> tuple["Autoregression", Forecast]:
        if request.values_are == "seen":
            return self, Forecast(self._in_sample(request))
        series = self.series if request.continues else self.series.emptied()
        if len(request.origins):
            series, origins = series.through(values, request.origins, self.model.order)
            point = self.forecasts_from(origins, request.steps)
        else:
            series = series.extended(values)
            point = np.empty((0, len(request.steps), *values.shape[1:]))
        model = self.model.refit(series.stationary()) if request.refits else self.model

        @cache
        def errors() -> ErrorDistribution:
            if "variance" not in request.memo:
                request.memo["variance"] = error_variance(model, series, len(request.steps))
            return error_distribution(request.memo["variance"], series, model.parameters)

        forecast = Forecast(point, lambda probability: point + errors().quantile(probability))
        return replace(self, series=series, model=model), forecast

    def forecasts_from(self, origins: Origins, steps: np.ndarray) -> np.ndarray:
        """(origins, steps, p, q). The origins must reach back as many lags as the model's order."""
        groups = self._groups(len(origins.lengths))
        return joined(self._paths(origins[some], steps) for some in groups)

    def _groups(self, count: int) -> Iterable[slice]:
        return slices(
            count, _LAGS_AT_ONCE // (self.series.cells.kinds.size * (self.model.order + 1))
        )

    def _paths(self, origins: Origins, steps: np.ndarray) -> np.ndarray:
        series, ahead = self.series, np.arange(1, steps[-1] + 1)
        recent = series.stationary(origins.levels.astype(np.float64))
        path = series.future_levels(self.model.paths(recent, len(ahead)), origins)
        levels = np.stack([*compress(path, np.isin(ahead, steps))], axis=1)
        times = origins.lengths[:, None] + steps - 1
        constants = np.repeat(origins.constants, len(steps), axis=0)
        found = series.restored(levels.reshape(-1, *levels.shape[2:]), times.ravel(), constants)
        return found.reshape(levels.shape)

    def _in_sample(self, request: Request) -> np.ndarray:
        """From past origins, with the gaps as they are filled now. NaN where that is too early."""
        series, lengths, order = self.series, request.start + request.origins, self.model.order
        origins = (series.past_origins(lengths[x], order) for x in self._groups(len(lengths)))
        found = joined(self._paths(some, request.steps) for some in origins)
        found[lengths < order + series.differences.order] = np.nan
        # Of a constant cell only the last value is kept, which tells all if no other was seen.
        constants = series.constants
        is_known = (constants.movement == 0) & (constants.changes == len(series.levels) - 1)
        found[..., series.cells.constant] = found[..., series.cells.constant] + np.where(
            is_known, 0, np.nan
        )
        return found
