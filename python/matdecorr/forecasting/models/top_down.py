"""Making the cells' forecasts agree with a forecast of their mean.

The smoother of a noisy cell is rightly slow, and so lags behind a movement that all cells share.
In the mean of many such cells the noise cancels, and that movement shows.
"""

from dataclasses import dataclass, replace

import numpy as np

from matdecorr import tuning
from matdecorr.forecasting.models.smoothing import Smoother
from matdecorr.preprocessing.robust_filter import Cleaned
from matdecorr.preprocessing.seasonality.periods import Seasons
from matdecorr.preprocessing.transformer import Request
from matdecorr.runtime.jobs import Array, Slabs


@dataclass(frozen=True)
class TopDown:
    """The mean is that of the cells in their own units. Forecasts are (origins, steps, cells)."""

    unit: np.ndarray  # (cells,); zero for a cell that takes no part
    smoother: Smoother

    @classmethod
    def fit(
        cls, series: Cleaned, unit: np.ndarray, seasons: Seasons, held_out: Request
    ) -> tuple["TopDown", np.ndarray] | tuple[None, None]:
        """The model and its held-out forecasts, if noise cancels.

        The `unit` is the long-run volatility. The recent one rises with a cell's latest values,
        which would then weigh too little.
        """
        mean, cycle = _mean_series(series.filled, unit), seasons.main_period
        if len(mean) < cycle + 2:
            return None, None
        changes = np.diff(mean[cycle:] - mean[:-cycle], axis=0)
        # Taking off the changes of a cycle before doubles the variance of those of noise.
        noise = np.abs(changes).mean() / 2**0.5
        known, takes_part = series.conditions, unit > 0
        wander = known["wander"][-1, 0, takes_part] / known.size[-1, 0, takes_part]
        if (
            len(wander) < 2
            or noise > tuning.TOP_DOWN_NOISE
            or np.median(wander) > tuning.TOP_DOWN_WANDER
        ):
            return None, None
        smoother, forecast = Smoother.fit(mean, seasons, held_out, None, 0.0)
        return cls(unit, smoother), forecast.point

    def run(self, series: Cleaned, request: Request) -> tuple["TopDown", np.ndarray]:
        smoother, forecast = self.smoother.run(_mean_series(series.filled, self.unit), request)
        return replace(self, smoother=smoother), forecast.point

    def moved(self, cells: np.ndarray, mean: np.ndarray, series: Cleaned) -> np.ndarray:
        """The forecasts of the cells, given that of their mean."""
        standing = np.where(series.conditions.is_detached, series.still, cells)
        change = mean - _mean(standing, self.unit)
        return cells + change.astype(cells.dtype) * self.unit.astype(cells.dtype)


def _mean(values: np.ndarray, unit: np.ndarray) -> np.ndarray:
    weights = np.divide(1, unit * np.count_nonzero(unit), np.zeros(len(unit)), where=unit > 0)
    return np.sum(values * weights, axis=-1, keepdims=True)


def _mean_series(values: Array, unit: np.ndarray) -> np.ndarray:
    stretches = Slabs.of_times(values, "Averaging the cells")
    return np.concatenate([*stretches.map(lambda stretch: _mean(stretch, unit))])
