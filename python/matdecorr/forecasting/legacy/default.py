"""The default forecaster of format 2: candidates with weights by step, each on a leash."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from matdecorr.forecasting.challenge import Scores
from matdecorr.forecasting.legacy.errors import ErrorModel
from matdecorr.forecasting.legacy.smoothers import SmoothingRegression, interpolate
from matdecorr.forecasting.legacy.streams import Batch, Stream
from matdecorr.forecasting.models.autoregressive import Autoregression
from matdecorr.forecasting.models.combination import Combination
from matdecorr.preprocessing.bases import Bases
from matdecorr.preprocessing.robust_filter import HELD, JUMP, ORDINARY
from matdecorr.preprocessing.scales import Scale
from matdecorr.preprocessing.seasonality.periods import Seasons
from matdecorr.preprocessing.transformer import Forecast, Request
from matdecorr.preprocessing.two_way import borrow_spread
from matdecorr.runtime import option
from matdecorr.runtime.jobs import Array
from matdecorr.series.validation import in_memory


@dataclass(frozen=True)
class SmoothingModel:
    name: str
    is_log: bool
    bases: Bases | None
    regression: SmoothingRegression

    def components(self, batch: Batch) -> np.ndarray:
        return batch.own if self.bases is None else self.bases.forward(batch.shared)

    def cells(self, components: np.ndarray) -> np.ndarray:
        return components if self.bases is None else self.bases.backward(components)


@dataclass(frozen=True)
class FrozenDefault:
    """A `Model` of values in the user's units. Inside, they are standardized and flat."""

    scale: Scale
    first: np.ndarray
    extent: np.ndarray
    dtype: str
    last: np.ndarray  # each cell's last value in the user's units, or NaN
    is_constant: np.ndarray
    was_negative: np.ndarray
    finds_scale: bool
    seasons: Seasons
    streams: tuple[Stream, ...]  # of the values, and of their logarithms if they have any
    smoothing: tuple[SmoothingModel, ...]
    autoregressions: Autoregression | None
    sizes: np.ndarray  # (p, q): of a standardized 1, as the autoregressions see it, or NaN
    names: tuple[str, ...]
    table: np.ndarray  # (knots, names): the weights
    errors: ErrorModel
    scores: Scores
    outliers: np.ndarray  # flat indices
    fitted: int

    @property
    def weights(self) -> dict[str, float]:
        return dict(zip(self.names, self.table.mean(axis=0).tolist(), strict=True))

    def run(self, values: Array, request: Request) -> tuple["FrozenDefault", Forecast]:
        if request.values_are == "revised":
            raise ValueError(
                "This model's file has format 2, whose fit cannot take revised values. Fit again, "
                f"with {option('refit', True)}."
            )
        flat = in_memory(values).reshape(len(values), self.sizes.size).astype(np.float64)
        if request.values_are == "seen":
            return self, Forecast(self._one_step(self._standardized(flat))[request.origins, None])
        if len(values):
            return self._updated(flat), Forecast(np.empty((0, 1, *self.sizes.shape)))
        return self, self._forecast(len(request.steps))

    def _standardized(self, values: np.ndarray) -> np.ndarray:
        return ((self.scale.transform(values) - self.first) / self.extent).astype(self.dtype)

    @cached_property
    def _standardized_last(self) -> np.ndarray:
        return np.nan_to_num((self.scale.transform(self.last) - self.first) / self.extent)

    @cached_property
    def _is_non_negative(self) -> np.ndarray:
        negative, varies = (
            x.reshape(self.sizes.shape) for x in (self.was_negative, ~self.is_constant)
        )
        if 1 in self.sizes.shape or not negative.any():
            return ~self.was_negative
        rows, cols = (
            ~negative.any(k, keepdims=True) & varies.any(k, keepdims=True) for k in (1, 0)
        )
        return (rows | cols).ravel()

    def _in_units(self, standardized: np.ndarray) -> np.ndarray:
        values = self.scale.inverse_transform(standardized * self.extent + self.first)
        values = np.maximum(values, np.where(self._is_non_negative, 0, -np.inf))
        return values.reshape(*values.shape[:-1], *self.sizes.shape)

    def _updated(self, values: np.ndarray) -> "FrozenDefault":
        new, start = self._standardized(values), self.streams[0].screen.length * self.sizes.size
        streams, batches = zip(*(x.transform(new, self.seasons) for x in self.streams), strict=True)
        smoothing = tuple(
            replace(
                x, regression=x.regression.extended(x.components(batches[x.is_log]), self.seasons)
            )
            for x in self.smoothing
        )
        stationary, outliers = self.autoregressions, self.outliers
        if smoothing:
            held = start + np.flatnonzero(np.all([x.flags == HELD for x in batches], axis=0))
            jumps = start + np.flatnonzero(batches[0].flags == JUMP)
            outliers = np.setdiff1d(np.append(outliers, held), jumps - self.sizes.size)
        if stationary is not None:
            fed = new * self.sizes.ravel().astype(new.dtype)
            if smoothing:
                factors = (streams[0].unit * self.sizes.ravel()).astype(batches[0].values.dtype)
                fed = np.where(batches[0].flags == ORDINARY, batches[0].values * factors, np.nan)
            stationary, _ = stationary.run(fed.reshape(-1, *self.sizes.shape), Request())
        values = np.vstack([self.last, values])
        latest = len(values) - 1 - np.isnan(values[::-1]).argmin(axis=0)
        return replace(
            self,
            last=values[latest, np.arange(values.shape[1])],
            is_constant=self.is_constant & ~(np.fmin.reduce(values) < np.fmax.reduce(values)),
            was_negative=self.was_negative | (values < 0).any(axis=0),
            streams=streams,
            smoothing=smoothing,
            autoregressions=stationary,
            outliers=outliers,
        )

    def _stationary(self, request: Request, offsets: np.ndarray) -> dict[str, np.ndarray]:
        """Each autoregression's forecasts, by origin or by step."""
        found, whole = {}, self.autoregressions
        for model in () if whole is None else whole.model.models:
            assert whole is not None
            one = replace(whole, model=Combination((model,), (1.0,)))
            point = one.run(np.empty((0, *self.sizes.shape)), request)[1].point / self.sizes
            found[model.name] = point.reshape(-1, self.sizes.size) + offsets * bool(self.smoothing)
        return found

    def _one_step(self, values: np.ndarray) -> np.ndarray:
        batches, offsets = zip(
            *(x.replayed(values, self.seasons, self.fitted) for x in self.streams), strict=True
        )
        found = self._stationary(Request(np.arange(len(values)), values_are="seen"), offsets[0])
        for x in self.smoothing:
            forecasts = x.cells(
                x.regression.one_step(x.components(batches[x.is_log]), self.seasons)
            )
            found[x.name] = self.streams[x.is_log].inverse_transform(forecasts, offsets[x.is_log])
        fitted = sum(
            share * found[name] for name, share in zip(self.names, self.table[0], strict=True)
        )
        cycle = self.seasons.main_period if self.smoothing else 1
        is_early = np.cumsum(~np.isnan(values), axis=0) <= np.where(self.is_constant, 1, cycle)
        return self._in_units(
            np.where(is_early, np.nan, np.where(self.is_constant, values, fitted))
        )

    def _forecast(self, horizon: int) -> Forecast:
        screen, steps = self.streams[0].screen, np.arange(1, horizon + 1)
        found = self._stationary(Request(np.zeros(1, int), steps), screen["offset"])
        for x in self.smoothing:
            stream, forecasts = (
                self.streams[x.is_log],
                x.cells(x.regression.forecast(horizon, self.seasons)),
            )
            found[x.name] = stream.inverse_transform(forecasts, stream.screen["offset"])
        found = self._leashed(found, steps)
        shares, forecasts = (
            interpolate(self.table, steps).T[..., None],
            np.array([found[x] for x in self.names]),
        )
        centre = np.sum(shares * forecasts, axis=0)
        disagreement = np.sum(shares * np.abs(forecasts - centre), axis=0)
        floor = np.where(
            self._is_non_negative & self.finds_scale, -self.first / self.extent, -np.inf
        )
        centre = np.where(self.is_constant, self._standardized_last, np.maximum(centre, floor))
        scales, heights = (
            self.errors.scales(screen, self.seasons, centre, disagreement, floor),
            (centre - floor).clip(0),
        )

        own, shape = screen.maturity(self.seasons), (horizon, *self.sizes.shape)
        if ((own < 1) & (screen["count"] > 0)).any():
            movement = np.hypot(scales, centre - self._standardized_last) * self.extent
            lent = borrow_spread(movement.reshape(shape), (own == 1).reshape(self.sizes.shape))
            scales = own * scales + (1 - own) * np.fmax(
                lent.reshape(scales.shape) / self.extent, scales
            )
        point = self._in_units(centre + self.errors.mean(scales, heights))
        return Forecast(
            point[None],
            lambda x: self._in_units(centre + self.errors.quantile(x, scales, heights))[None],
        )

    def _leashed(self, found: dict[str, np.ndarray], steps: np.ndarray) -> dict[str, np.ndarray]:
        screen = self.streams[0].screen
        if not self.smoothing:
            return {name: np.where(np.isnan(x), screen["level"], x) for name, x in found.items()}

        def near(forecasts: np.ndarray, centre: np.ndarray, reach: np.ndarray) -> np.ndarray:
            return np.where(
                np.isnan(forecasts), centre, forecasts.clip(centre - reach, centre + reach)
            )

        elapsed, maturity = steps[:, None] + screen["age"], screen.maturity(self.seasons)
        expected = screen["level"] + screen.by_phase(1, len(steps), self.seasons) + screen["offset"]
        is_known = screen["envelope"] <= 3 * screen["ceiling"]
        own = near(found["cells"], expected, 2 * screen["envelope"] * maturity * is_known * elapsed)
        reach = 4 * np.maximum(screen["slow"], screen["fast"]) * maturity * ~screen.is_detached
        return {name: near(x, own, reach * np.sqrt(elapsed)) for name, x in found.items()}
