"""A fitted forecaster on plain arrays. It never changes: an update makes a new one."""

from dataclasses import dataclass, replace

import numpy as np

from matdecorr.forecasting.combination import Combination
from matdecorr.forecasting.gaps import staleness
from matdecorr.forecasting.intervals import Spread, half_widths, measure_spread
from matdecorr.forecasting.preprocessing import History, Preparation
from matdecorr.forecasting.scales import SCALES
from matdecorr.forecasting.totals import reconcile
from matdecorr.runtime import require_memory


@dataclass(frozen=True)
class State:
    preparation: Preparation
    history: History
    model: Combination

    def updated(self, values: np.ndarray, refit: bool) -> "State":
        history = self.preparation.extend(self.history, values)
        model = self.model.refit(self.preparation.stationary(history)) if refit else self.model
        return replace(self, history=history, model=model)

    def forecast(self, horizon: int) -> np.ndarray:
        centre = self.preparation.restored(self.history, self._centre(horizon))
        return self._reconciled(centre)

    def spread(self, horizon: int) -> Spread:
        preparation, history = self.preparation, self.history
        self._require_memory(horizon)
        series, missing = preparation.stationary(history), preparation.stationary_gaps(history)
        return measure_spread(self.model, series, missing, preparation.difference, horizon)

    def interval(self, spread: Spread, level: float) -> tuple[np.ndarray, np.ndarray]:
        preparation, horizon = self.preparation, len(spread.variance)
        centre, length = self._centre(horizon), len(self.history.levels) - preparation.difference
        width = half_widths(
            spread,
            staleness(preparation.stationary_gaps(self.history), (length, *spread.seen.shape)),
            preparation.cropped(preparation.persistence),
            preparation.difference,
            length,
            self.model.parameters + len(preparation.coefficients),
            level,
        )
        width = preparation.padded(width) * (preparation.unit * preparation.noisy)
        width[:, ~preparation.modelled] = self.history.idle.half_widths(horizon, level)
        lower, middle, upper = (
            preparation.restored(self.history, x) for x in (centre - width, centre, centre + width)
        )
        # Making totals add up moves a forecast, which must stay inside its interval.
        forecast = self._reconciled(middle)
        return np.minimum(lower, forecast), np.maximum(upper, forecast)

    def _reconciled(self, forecast: np.ndarray) -> np.ndarray:
        return reconcile(forecast, self.history.relations, SCALES[self.preparation.transform].floor)

    def _centre(self, horizon: int) -> np.ndarray:
        levels, difference = self.history.levels, self.preparation.difference
        self._require_memory(horizon)
        tail = levels[-(self.model.order + difference + 1) :].astype(np.float64)
        recent = self.preparation.differenced(tail)[:, None]
        future = np.concatenate(list(self.model.paths(recent, horizon)))
        return self.preparation.continued(self.history, future)

    def _require_memory(self, horizon: int) -> None:
        require_memory(
            64.0 * horizon * self.history.levels[0].size,
            f"A forecast of {horizon:,} steps",
            "Lower the horizon.",
        )
