"""The naive forecaster, against which the others are judged: the last value, or the last cycle."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.special import stdtrit

from matdecorr.autoregression.cells import sample_cells
from matdecorr.forecasting.options import Options
from matdecorr.preprocessing.scales import Scale
from matdecorr.preprocessing.seasonality.clock import LocalClock
from matdecorr.preprocessing.seasonality.periods import Seasons
from matdecorr.preprocessing.transformer import Forecast, Request
from matdecorr.runtime import option, slabs
from matdecorr.series.timeline import Timeline

# Errors are measured on so many of the latest cycles' steps. Older ones may be of another regime.
_MEASURED_STEPS = 2000
# They are measured at each of the first so many cycles, and then ever more sparsely.
_EVERY_CYCLE, _GROWTH = 12, 1.3
# A season that nobody asked for must cut the last value's squared error to this share, over a
# cycle or at most so many steps.
_CLEAR_GAIN, _USUAL_HORIZON = 0.9, 24
# Fewer time steps than this cannot show a season.
_SHORTEST_SEASONAL = 16
_SAMPLED_CELLS = 256


@dataclass(frozen=True)
class Spread:
    """On the scale, the root mean squared change of each cell over some numbers of cycles."""

    cycles: np.ndarray  # (n,), rising from 1
    deviations: np.ndarray  # (n, p, q)
    counts: np.ndarray  # (p, q): the changes from one observation to the next
    spans: np.ndarray  # (p, q): the cycles that those cover, together

    def at(self, cycles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The deviations and the degrees of freedom at (horizon, p, q) numbers of cycles."""
        nearest = np.searchsorted(self.cycles, cycles).clip(max=len(self.cycles) - 1)
        # Beyond those that were measured, errors grow as a random walk's do.
        growth = np.sqrt(np.maximum(cycles / self.cycles[-1], 1))
        # A random walk's overlapping changes say as much as 3/2 times the separate ones.
        freedom = np.minimum(self.counts, 3 * self.spans // (2 * self.cycles[nearest])).clip(2)
        return np.take_along_axis(self.deviations, nearest, axis=0) * growth, freedom


@dataclass(frozen=True)
class Naive:
    """A `Model` whose forecasts are from the end, or from past origins without their quantiles."""

    values: np.ndarray  # (T, p, q), in the user's units and with their gaps
    scale: Scale  # on which the errors are symmetric
    periods: tuple[float, ...]  # one at most
    clock: LocalClock | None = None  # which a period that was found follows

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    @property
    def weights(self) -> dict[str, float]:
        return {"naive": 1.0}

    def run(self, values: np.ndarray, request: Request) -> tuple["Naive", Forecast]:
        if request.values_are == "seen":
            return self, Forecast(self._from_past(request))
        moved = self
        if len(values):
            moved = replace(
                self,
                values=np.concatenate([self.values[: None if request.continues else 0], values]),
            )
        if not len(request.origins):
            return moved, Forecast(np.empty((0, 1, *self.shape[1:])))
        return moved, moved._forecast(len(request.steps), request.memo)

    def describe(self) -> str:
        if self._cycle == 1:
            return "Model: naive: each cell's last value"
        return f"Model: naive: each cell's last cycle of {self._cycle} steps"

    def _spread(self, horizon: int) -> Spread:
        cycle = self._cycle
        values = self.values[-max(_MEASURED_STEPS, 4 * cycle) :]
        positions = self._positions()[-len(values) :]
        # Over more than a quarter of the series, too few changes are independent.
        most = min(self._cycles_ahead(self._sources(horizon)).max(), len(values) // (4 * cycle))
        cycles = [1]
        while cycles[-1] < most:
            grown = cycles[-1] + 1 if cycles[-1] < _EVERY_CYCLE else int(_GROWTH * cycles[-1])
            cycles.append(min(grown, most))
        deviations = np.empty((len(cycles), *self.shape[1:]))
        counts, spans = np.empty((2, *self.shape[1:]), int)
        for rows in slabs(self.shape[1], values.size):
            cells = self.scale.transform(values[:, rows].astype(np.float64))
            # A cell's next observation shows its errors even where no two are a cycle apart.
            earlier = _earlier(cells, positions % cycle)
            apart = _cycles_between(positions[earlier], positions[:, None, None], cycle)
            changes = cells - _taken(cells, earlier)
            fallback, counts[rows] = _root_mean_square(changes / np.sqrt(apart))
            spans[rows] = apart.sum(axis=0, where=~np.isnan(changes))
            for k, count in enumerate(cycles):
                before = np.searchsorted(positions, positions - count * cycle)
                is_pair = positions[before] == positions - count * cycle
                found, pairs = _root_mean_square(cells[is_pair] - cells[before[is_pair]])
                is_ample = 4 * pairs > counts[rows]
                deviations[k, rows] = np.where(is_ample, found, fallback * np.sqrt(count))
        last = self.scale.transform(
            np.take_along_axis(self.values, self._sources(1), axis=0)[0].astype(np.float64)
        )
        return Spread(np.array(cycles), _with_borrowed(deviations, last), counts, spans)

    def _from_past(self, request: Request) -> np.ndarray:
        """NaN where the origin has not seen a cycle."""
        cycle, origins = self._cycle, request.origins[:, None]
        # Every cycle ahead repeats the first, whose values are each one cycle ahead.
        times = origins + (request.steps - 1) % cycle
        found = np.empty((*times.shape, *self.shape[1:]))
        phases = self._positions(cycle) % cycle
        for rows in slabs(self.shape[1], self.values.size):
            cells = self.values[:, rows].astype(np.float64)
            cells = np.pad(cells, [(0, cycle), (0, 0), (0, 0)], constant_values=np.nan)
            found[:, :, rows] = _taken(cells, _earlier(cells, phases))[times]
        found[request.origins < cycle] = np.nan
        return found

    @property
    def _cycle(self) -> int:
        return round(self.periods[0]) if self.periods else 1

    def _positions(self, horizon: int = 0) -> np.ndarray:
        """Of the time steps so far and so many more, by the local clock if there is one."""
        times = np.arange(len(self.values) + horizon)
        return times if self.clock is None else self.clock.positions(times)

    def _sources(self, horizon: int) -> np.ndarray:
        """For each of the next (horizon, p, q) values, the time whose value is its forecast."""
        length = len(self.values)
        past, future = np.split(self._positions(horizon) % self._cycle, [length])
        phases, which = np.unique(future, return_inverse=True)
        by_phase = _by_phase(past, self._cycle)
        sources = np.empty((len(phases), *self.shape[1:]), int)
        for phase, source in zip(phases, sources, strict=True):
            # A short series may lack the hour that the clock skipped.
            times = by_phase[phase][::-1] if len(by_phase[phase]) else np.array([length - 1])
            source[...] = times[0]
            if (is_gap := np.isnan(self.values[times[0]])).any():
                rows, cols = np.nonzero(is_gap)
                latest = times[_first_seen(self.values[times[:, None], rows, cols])]
                is_unseen = np.isnan(self.values[latest, rows, cols])
                unseen = self.values[::-1, rows[is_unseen], cols[is_unseen]]
                latest[is_unseen] = length - 1 - _first_seen(unseen)
                source[is_gap] = latest
        return sources[which]

    def _cycles_ahead(self, sources: np.ndarray) -> np.ndarray:
        positions = self._positions(len(sources))
        targets = positions[len(self.values) :, None, None]
        return _cycles_between(positions[sources], targets, self._cycle)

    def _forecast(self, horizon: int, memo: dict[str, Spread]) -> Forecast:
        sources = self._sources(horizon)
        point = np.take_along_axis(self.values, sources, axis=0).astype(np.float64)[None]

        @cache
        def errors() -> tuple[np.ndarray, ...]:
            if "spread" not in memo:
                memo["spread"] = self._spread(horizon)
            deviation, freedom = memo["spread"].at(self._cycles_ahead(sources))
            return deviation, *np.unique(freedom, return_inverse=True)

        def quantile(probability: float) -> np.ndarray:
            deviation, freedoms, where = errors()
            offset = deviation * stdtrit(freedoms, probability)[where]
            moved = self.scale.inverse_transform(self.scale.transform(point) + offset)
            # The way through a scale must not move the median, or the bounds of a constant.
            return np.where((offset == 0) | (probability == 0.5), point, moved)

        return Forecast(point, quantile)


def fit_naive(values: np.ndarray, timeline: Timeline, options: Options) -> Naive:
    """Of several periods, the one is taken whose last cycle has been the best forecast."""
    scale, periods, clock = options.scale, options.periods, None
    if too_long := [period for period in periods if round(period) >= len(values)]:
        raise ValueError(
            f"The series is too short for {option('season', too_long[0])}: it has {len(values)} "
            f"times and needs {round(too_long[0]) + 1}. Give a longer series, or no such season."
        )
    varies = np.fmax.reduce(values) > np.fmin.reduce(values)
    if options.finds_periods and varies.any() and len(values) >= _SHORTEST_SEASONAL:
        seasons = Seasons.find(scale.transform(values), timeline)
        periods, clock = seasons.periods, seasons.clock
    if periods and varies.any():
        sample = scale.transform(sample_cells(values, _SAMPLED_CELLS, varies).astype(np.float64))
        sample /= np.nanmax(np.abs(sample - np.nanmean(sample, axis=0)), axis=0).clip(1e-300)
        best = min(periods, key=lambda period: _error(sample, [round(period)]))
        steps = range(1, min(round(best), _USUAL_HORIZON) + 1)
        is_worse = _error(sample, [round(best)]) >= _CLEAR_GAIN * _error(sample, steps)
        periods = () if options.finds_periods and is_worse else (best,)
    clock = clock if periods else None
    return Naive(np.array(values), scale, periods[:1], clock)


def _error(sample: np.ndarray, lags: Sequence[int]) -> float:
    """The mean squared change of (T, cells) values over these lags; infinite if none is seen."""
    squares = np.square([_root_mean_square(sample[lag:] - sample[:-lag])[0] for lag in lags])
    squares = squares[~np.isnan(squares)]
    return float(squares.mean()) if squares.size else np.inf


def _first_seen(values: np.ndarray) -> np.ndarray:
    """For (T, cells) values, the position of each cell's first observation, or 0."""
    return np.argmax(~np.isnan(values), axis=0)


def _cycles_between(earlier: np.ndarray, later: np.ndarray, cycle: int) -> np.ndarray:
    """Rounded up. An hour that the clock repeats counts as a cycle after itself."""
    return np.asarray(np.maximum(-((earlier - later) // cycle), 1))


def _by_phase(phases: np.ndarray, count: int = 0) -> list[np.ndarray]:
    """The rising times of each phase, for at least `count` phases."""
    sizes = np.bincount(phases, minlength=count)
    return np.split(np.argsort(phases, kind="stable"), np.cumsum(sizes)[:-1])


def _earlier(values: np.ndarray, phases: np.ndarray) -> np.ndarray:
    """For each value, the time of its cell's last one in that phase, else in any phase, else -1."""
    seen = np.where(np.isnan(values), -1, np.arange(len(values))[:, None, None])
    same_phase, any_phase = np.full((2, *values.shape), -1)
    any_phase[1:] = np.maximum.accumulate(seen[:-1])
    for times in _by_phase(phases):
        same_phase[times[1:]] = np.maximum.accumulate(seen[times[:-1]])
    return np.where(same_phase < 0, any_phase, same_phase)


def _taken(values: np.ndarray, times: np.ndarray) -> np.ndarray:
    return np.where(times < 0, np.nan, np.take_along_axis(values, times, axis=0))


def _root_mean_square(changes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Over time, and the number of values in it. It is NaN where there are none."""
    counts = np.sum(~np.isnan(changes), axis=0)
    # By the largest first, so that no unit overflows the squares.
    largest = np.fmax.reduce(np.abs(changes), initial=0)
    squares = np.nansum(np.square(changes / np.where(largest > 0, largest, 1)), axis=0)
    return largest * np.sqrt(squares / np.where(counts > 0, counts, np.nan)), counts


def _with_borrowed(deviations: np.ndarray, last: np.ndarray) -> np.ndarray:
    """A cell seen only once takes the largest deviation in its column, or else its own size."""
    borrowed = np.fmax.reduce(deviations, axis=1, keepdims=True)
    own = np.where(last == 0, 1, np.abs(last))
    return np.where(np.isnan(deviations), np.where(borrowed > 0, borrowed, own), deviations)
