"""The default forecaster's distribution of the next values, and its mean and quantiles."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from matdecorr.forecasting.ensemble.combining import Weights, leashed
from matdecorr.forecasting.ensemble.errors import ErrorModel, Errors
from matdecorr.forecasting.ensemble.members import Members
from matdecorr.forecasting.ensemble.observations import Observations
from matdecorr.forecasting.ensemble.scale_model import Conditions, unrest_of
from matdecorr.preprocessing.streams import Stream
from matdecorr.preprocessing.two_way import borrow_spread
from matdecorr.runtime import parallel_map, require_memory, slices

# Cells are taken in blocks of about this many forecasts, whose many passes stay in the cache.
_BLOCK = 2**17


@dataclass(frozen=True)
class Prediction:
    """Arrays are standardized and flat: (horizon, cells)."""

    observations: Observations
    centre: np.ndarray  # the combined forecast
    errors: Errors

    @classmethod
    def of(
        cls,
        seen: Observations,
        members: Members,
        weights: Weights,
        errors: ErrorModel,
        horizon: int,
        finds_scale: bool,
    ) -> "Prediction":
        require_memory(
            8.0 * horizon * (len(seen.last) + 2000) * (24 + 2 * len(weights.names)),
            f"A forecast of {horizon:,} steps",
            "Lower the horizon.",
        )
        steps, seasons = np.arange(1, horizon + 1), members.seasons
        floor = floor_of(seen, finds_scale)
        forecasts, unrest = _Forecasts.of(members, horizon), unrest_of(members.streams[0].screen)
        centre, scales, heights = np.empty((3, horizon, len(floor)))
        # The errors' sizes need be no more exact than the smoothers' forecasts.
        last, dtype = seen.standardized_last, members.streams[0].last_shared.dtype

        def fill(cells: slice) -> None:
            streams = [stream.of_cells(cells) for stream in members.streams]
            found = leashed(forecasts.of_cells(cells, streams), streams[0], steps, seasons)
            mean, disagreement = weights.combined(found, steps)
            np.maximum(mean, floor[cells], out=mean)
            np.copyto(mean, last[cells], where=seen.is_constant[cells])
            conditions = Conditions.at(
                streams[0].screen, seasons, steps, mean, disagreement, floor[cells], unrest, dtype
            )
            centre[:, cells], heights[:, cells] = mean, conditions.heights
            scales[:, cells] = errors.scale.scales(conditions, cells)

        list(parallel_map(fill, slices(len(floor), _BLOCK // horizon), "Forecasting"))
        scales = _lent(scales, centre, members, seen)
        return cls(seen, centre, errors.distribution(scales, heights, dtype))

    def point(self) -> np.ndarray:
        """(horizon, p, q), with totals that add up."""
        return self._point.copy()

    def quantiles(self, probabilities: Sequence[float]) -> list[np.ndarray]:
        return [self._quantile(probability) for probability in probabilities]

    def _quantile(self, probability: float) -> np.ndarray:
        seen = self.observations
        found = seen.in_units(self.centre + self.errors.quantile(probability))
        if seen.totals.relations:
            # Where making totals add up has moved a forecast, its distribution moves with it.
            found += np.nan_to_num(self._point - self._mean)
        floor = np.where(seen.is_non_negative, 0, seen.scale.floor).reshape(seen.matrix)
        np.maximum(found, floor, out=found)
        if seen.scale.name is None:
            return found
        # On a named scale, the forecast is the median.
        if probability == 0.5:
            return self.point()
        return (np.minimum if probability < 0.5 else np.maximum)(found, self._point)

    @cached_property
    def _point(self) -> np.ndarray:
        return self.observations.reconciled(self._mean)

    @cached_property
    def _mean(self) -> np.ndarray:
        """In the user's units. The combination is robust, and so misses some of any skewness."""
        return self.observations.in_units(self.centre + self.errors.mean)


def floor_of(observations: Observations, finds_scale: bool) -> np.ndarray:
    """Where zero lies for each cell that is never negative, and -∞ for the others.

    On a scale that the user has named, or under None, nothing may depend on where zero lies.
    """
    has_floor = observations.is_non_negative & finds_scale
    return np.where(has_floor, observations.standardization.zero, -np.inf)


@dataclass(frozen=True)
class _Forecasts:
    """The members' forecasts (horizon, cells) by name, each on the scale that it works on."""

    members: Members
    smoothing: dict[str, np.ndarray]
    autoregressions: dict[str, np.ndarray]

    @classmethod
    def of(cls, members: Members, horizon: int) -> "_Forecasts":
        steps, stationary = range(1, horizon + 1), members.autoregressions
        smoothing = {x.name: x.forecast(steps, members.seasons) for x in members.smoothing}
        return cls(members, smoothing, {} if stationary is None else stationary.forecasts(horizon))

    def of_cells(self, cells: slice, streams: Sequence[Stream]) -> dict[str, np.ndarray]:
        """As standardized values, given the streams of these cells."""
        found = {
            x.name: streams[x.is_log].inverse_transform(self.smoothing[x.name][:, cells])
            for x in self.members.smoothing
        }
        for name, forecast in self.autoregressions.items():
            found[name] = self.members.from_autoregressions(forecast[:, cells], streams[0], cells)
        return found


def _lent(
    scales: np.ndarray, centre: np.ndarray, members: Members, seen: Observations
) -> np.ndarray:
    """A cell seen too seldom errs by as much as its row and column are expected to move."""
    screen = members.streams[0].screen
    own = screen.maturity(members.seasons)
    if not ((own < 1) & (screen["count"] > 0)).any():
        return scales
    extent, shape = seen.standardization.extent, (len(scales), *seen.matrix)
    movement = np.hypot(scales, centre - seen.standardized_last) * extent
    lent = borrow_spread(movement.reshape(shape), (own == 1).reshape(seen.matrix))
    lent = np.fmax(lent.reshape(scales.shape) / extent, scales)
    return own * scales + (1 - own) * lent
