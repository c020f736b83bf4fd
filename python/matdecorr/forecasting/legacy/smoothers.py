"""The smoothers of format 2. A state is (tiles, slots, lanes), with a component in each lane."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from matdecorr.preprocessing.seasonality.periods import Seasons

_KNOTS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 48, 96, 192, 384)
# The slots of the level, of which the first six served only the fit; and of a season's header.
_LEVEL, _HEADER = np.cumsum([6, 1, 5, 5, 3, 3, 2, 2, 2, 2]), 17
_MEAN_DRIFT = 10


def interpolate(table: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Lines for any steps, from a table that has one for each of the first knots."""
    lines = np.arange(len(table))
    positions = np.interp(steps, _KNOTS[: len(table)], lines)
    return np.tensordot(np.maximum(1 - np.abs(positions[:, None] - lines), 0), table, 1)


@dataclass(frozen=True)
class SmoothingRegression:
    state: np.ndarray
    length: int
    bands: np.ndarray  # (components,)
    coefficients: np.ndarray  # (knots, bands, predictors)

    def extended(self, values: np.ndarray, seasons: Seasons) -> "SmoothingRegression":
        bank, stop = self._bank(seasons), self.length + len(values)
        for line, phases in zip(values, seasons.phases(self.length, stop).T, strict=True):
            bank.observe(line.astype(np.float64), phases)
        tiles, slots, lanes = self.state.shape
        state = np.zeros((slots, tiles * lanes), self.state.dtype)
        state[:, : len(self.bands)] = bank.slots
        return replace(self, state=state.reshape(slots, tiles, lanes).swapaxes(0, 1), length=stop)

    def forecast(self, horizon: int, seasons: Seasons) -> np.ndarray:
        steps = np.arange(1, horizon + 1)
        lines, patience = interpolate(self.coefficients, steps), max(self.length, 1) / 2
        further = np.maximum(steps - _KNOTS[len(self.coefficients) - 1], 0)
        lines[..., _MEAN_DRIFT] -= patience * np.expm1(-further / patience)[:, None]
        bank, phases = self._bank(seasons), seasons.phases(self.length, self.length + horizon).T
        found = [bank.forecast(x[self.bands], y) for x, y in zip(lines, phases, strict=True)]
        return np.array(found, self.state.dtype)

    def one_step(self, values: np.ndarray, seasons: Seasons) -> np.ndarray:
        """The forecast of each of all the values from those before it."""
        bank = replace(self, state=np.zeros_like(self.state))._bank(seasons)
        found, coefficients = np.empty_like(values), self.coefficients[0, self.bands]
        for time, phases in enumerate(seasons.phases(0, len(values)).T):
            found[time] = bank.forecast(coefficients, phases)
            bank.observe(values[time].astype(np.float64), phases)
        return found

    def _bank(self, seasons: Seasons) -> "_Bank":
        slots = self.state.swapaxes(0, 1).reshape(self.state.shape[1], -1)[:, : len(self.bands)]
        return _Bank(slots.astype(np.float64), seasons.cycles)


def _approach(mean: np.ndarray, target: np.ndarray, rate: np.ndarray | float) -> None:
    mean += (target - mean) * rate


def _floored(rate: np.ndarray, least: Sequence[float]) -> np.ndarray:
    return np.maximum(rate, np.array(least)[:, None])


class _Bank:
    """Its arrays are views of `slots`, (slots, components), which it moves in place."""

    def __init__(self, slots: np.ndarray, cycles: list[tuple[int, bool]]) -> None:
        self.slots, self.seasons = slots, []
        _, (self.count,), self.lags, self.means, self.spans, self.distances, *rest = np.split(
            slots, _LEVEL
        )
        self.resistant, self.drifts, self.volatilities, self.seasonal, others = rest
        for phases, is_sharp in cycles:
            own, others = np.split(others, [_HEADER + 9 * phases])
            self.seasons.append(_Season(own, is_sharp))

    def observe(self, values: np.ndarray, phases: np.ndarray) -> None:
        seen, indices = (
            ~np.isnan(values),
            [x.indices(k) for x, k in zip(self.seasons, phases, strict=True)],
        )
        values = np.where(seen, values, self.means[1] + sum(base for base, _ in indices))
        active, adjusted = seen | (self.count > 0), values
        for season, phase, own in zip(self.seasons, phases, indices, strict=True):
            was_ready = season.is_ready
            season.observe(phase, *own, adjusted, seen, active)
            self._restart(season.is_ready & ~was_ready, season.total / len(season.slow))
            active, adjusted = was_ready, adjusted - season.base
        self._move_level(adjusted, values - adjusted, seen)

    def forecast(self, coefficients: np.ndarray, phases: np.ndarray) -> np.ndarray:
        baseline = self.means[0]
        levels = np.array(
            [*self.lags[:3], np.median(self.lags, axis=0), *self.means[1:], *self.resistant]
        )
        common = [
            *(levels - baseline),
            *self.drifts,
            *self.volatilities,
            *self.seasonal[: 2 * len(phases)],
        ]
        specific: list[np.ndarray] = []
        for season, phase in zip(self.seasons, phases, strict=True):
            base, others = season.indices(phase)
            common += [*season.effects]
            specific += [*others, base, season.amplitude * (base - season.base)]
            baseline = baseline + base
        return baseline + np.einsum("kc,ck->c", np.array(common + specific), coefficients)

    def _restart(self, flag: np.ndarray, value: np.ndarray) -> None:
        for smoothers in (self.lags, self.means, self.resistant):
            smoothers[:, flag] = value[flag]
        self.drifts[:, flag] = 0

    def _move_level(self, value: np.ndarray, seasonal: np.ndarray, seen: np.ndarray) -> None:
        later, per_change = seen & (self.count > 0), 1 / np.maximum(self.count, 1)
        self._restart(seen & ~later, value)
        self.count += seen
        per_value, bound = (
            1 / np.maximum(self.count, 1),
            np.where(self.count > 3, self.volatilities[1] * 1.5, np.inf),
        )
        self.resistant += (value - self.resistant).clip(-bound, bound) * seen * [[0.5], [0.1]]
        _approach(
            self.volatilities,
            np.abs(value - self.means[1]),
            _floored(per_change, [0.15, 0.02]) * later,
        )
        self.lags[:], self.seasonal[:] = (
            np.array([value, *self.lags[:-1]]),
            np.array([seasonal, self.seasonal[0]]),
        )
        before = self.means[0].copy()
        _approach(self.means[:2], value, _floored(per_value, [0.2, 0.5]) * seen)
        _approach(self.drifts, self.means[0] - before, _floored(per_change, [0, 0.03]) * later)

        median, slow = np.median(self.lags, axis=0), self.means[2:]
        self.spans += seen
        _approach(slow, value, _floored(1 / np.maximum(self.spans, 1), [0.07, 0.02, 0]) * seen)
        distance, limit = np.abs(median - slow), self.distances * 7
        shifted = (distance > limit) & seen & (self.count > 10)
        slow[:], self.spans[shifted] = np.where(shifted, median, slow), 5
        usual = np.maximum(np.where(shifted, limit, distance), self.volatilities[1] / 2)
        _approach(self.distances, usual, np.maximum(per_value, 0.02) * seen)


class _Season:
    def __init__(self, slots: np.ndarray, is_sharp: bool) -> None:
        self.is_sharp, (self.age, self.total), self.effects = is_sharp, slots[:2], slots[2:11]
        self.base, self.local_level, self.local_index, *rest = slots[11:_HEADER]
        self.covariance, self.variance, self.usual_variance = rest
        phases = slots[_HEADER:].reshape(-1, 9, slots.shape[1]).swapaxes(0, 1)
        (self.cycles, self.values), self.deviations, (self.medium, self.slow) = np.split(
            phases, [2, 7]
        )

    @property
    def is_ready(self) -> np.ndarray:
        return self.age >= len(self.slow)

    @property
    def amplitude(self) -> np.ndarray:
        spread = self.variance + self.usual_variance * 0.3
        return np.divide(self.covariance, spread, np.zeros_like(spread), where=spread > 0).clip(
            -3, 3
        )

    def indices(self, phase: int) -> tuple[np.ndarray, np.ndarray]:
        reach = min(max(len(self.slow) // 24, 1), 15)
        smooth = self.slow[np.arange(phase - reach, phase + reach + 1) % len(self.slow)].mean(
            axis=0
        )
        cycles, deviations, slow = (
            self.cycles[phase],
            self.deviations[:, phase],
            self.slow[phase].copy(),
        )
        median = np.where(cycles > 2, np.median(deviations[:3], axis=0), slow)
        median = np.where(cycles > 4, np.median(deviations, axis=0), median)
        base, other = (slow, smooth) if self.is_sharp else (smooth, slow)
        return base, np.array([deviations[0], self.medium[phase], median, other]) - base

    def observe(
        self,
        phase: int,
        base: np.ndarray,
        others: np.ndarray,
        value: np.ndarray,
        seen: np.ndarray,
        active: np.ndarray,
    ) -> None:
        was_ready, period, starts = self.is_ready, len(self.slow), active & (self.age < 1)
        self.values[:, starts], self.total[starts] = value[starts], value[starts] * period
        self.age += active
        self.total += (value - self.values[phase]) * active
        self.values[phase, active] = value[active]
        self.cycles[phase] += seen & active

        learns, deviation = seen & was_ready, value - self.total / period
        for index, rate in ((self.medium, 0.3), (self.slow, 0.05)):
            _approach(
                index[phase],
                deviation,
                np.maximum(1 / np.maximum(self.cycles[phase], 1), rate) * learns,
            )
        self.deviations[:, phase, learns] = np.array([deviation, *self.deviations[:-1, phase]])[
            :, learns
        ]
        _approach(
            self.effects,
            others[[0, 0, 1, 1, 2, 2, 3, 3, 1]],
            np.outer([1, 0.35] * 4 + [0.08], learns),
        )
        self.base[:] = base
        level, index = value - base - self.local_level, base - self.local_index
        _approach(self.covariance, level * index, learns / period)
        _approach(self.variance, index * index, learns / period)
        _approach(self.usual_variance, index * index, learns / np.maximum(self.age - period + 1, 1))
        self.local_level += level * learns * 0.3
        self.local_index += index * learns * 0.3

        if (completes := self.is_ready & ~was_ready).any():
            mean = self.total[completes] / period
            first = (self.values[:, completes] - mean) * (self.cycles[:, completes] > 0)
            self.deviations[0][:, completes] = self.medium[:, completes] = self.slow[
                :, completes
            ] = first
            self.local_level[completes], self.usual_variance[completes] = (
                mean,
                np.mean(first**2, axis=0),
            )
            self.base[completes] = self.indices(phase)[0][completes]
