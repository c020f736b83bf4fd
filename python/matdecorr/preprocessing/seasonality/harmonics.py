"""The seasonal mean: a constant plus harmonics of each period."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from matdecorr.preprocessing.seasonality.clock import LocalClock
from matdecorr.runtime import option

# A whole period up to this length gets every harmonic, which is a free mean for each phase.
_FREE_PERIOD = 24
_HARMONICS = 3
# Any other period gets those few, and up to this many more that stand out of the spectrum...
_MOST_HARMONICS = 100
# ...by this factor over its median nearby, which chance reaches about once in 10,000 times.
_PROMINENCE = 20
_NEARBY = np.arange(-15, 16)
# With fewer cycles, neighbouring harmonics are too close in the spectrum to stand out.
_FEWEST_CYCLES = 3


@dataclass(frozen=True)
class SeasonalMean:
    """`offset + design(t) @ coefficients`, where the design is summed `integrated` times.

    The mean is fitted to the differenced series, so summing turns its constant into a drift.
    """

    periods: tuple[float, ...]
    frequencies: np.ndarray
    offset: np.ndarray  # (p, q)
    coefficients: np.ndarray  # (regressors, p, q)
    integrated: int
    clock: LocalClock | None = None  # if the phases follow one

    def transform(self, values: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Values (N, p, q) less the mean at their `times`, which count from 0."""
        centred = values - self.offset
        centred -= self._varying(times)
        return centred

    def inverse_transform(self, values: np.ndarray, times: np.ndarray) -> np.ndarray:
        return values + self._varying(times) + self.offset

    def of_rows(self, rows: slice) -> "SeasonalMean":
        return replace(self, offset=self.offset[rows], coefficients=self.coefficients[:, rows])

    def _varying(self, times: np.ndarray) -> np.ndarray:
        regressors = design(self.frequencies, times, self.integrated, self.clock)
        return np.tensordot(regressors, self.coefficients, 1)


def periods_of(season: Any) -> tuple[float, ...]:
    """The periods that a user gave: None, one or several. Whole ones are integers."""
    periods = [] if season is None else list(np.ravel(np.array(season, object)))
    for period in periods:
        is_number = isinstance(period, Real) and not isinstance(period, bool)
        if not is_number or not 2 <= float(period) < np.inf:
            raise ValueError(
                f"{option('season')} must be a period of at least 2 steps, or several; got "
                f"{season!r}."
            )
    return tuple(int(period) if period % 1 == 0 else float(period) for period in periods)


def needed_length(period: float) -> int:
    """A mean for each phase needs two cycles, and a few harmonics need one."""
    return int(np.ceil(2 * period if period <= _FREE_PERIOD else period))


def frequencies_of(periods: tuple[float, ...], length: int) -> np.ndarray:
    """The distinct frequencies, in cycles per step, of the harmonics that each period gets."""
    found: list[float] = []
    for period in map(float, periods):
        free = period <= _FREE_PERIOD and period.is_integer()
        if length < (needed := needed_length(period)):
            season = option("season", int(period) if period.is_integer() else period)
            raise ValueError(
                f"The series is too short for {season}: it has {length} times and needs "
                f"{needed}. Give a longer series, or drop that period."
            )
        count = int(period // 2) if free else min(_HARMONICS, int(period // 2))
        found += [k / period for k in range(1, count + 1)]
    return _distinct(found)


def with_peaks(
    frequencies: np.ndarray, periods: tuple[float, ...], values: np.ndarray
) -> np.ndarray:
    """Add the higher harmonics that a (T, cells) sample shows, as a weekend in hourly data has."""
    length = len(values)
    regressors = design(frequencies, np.arange(length))
    rest = np.nan_to_num(values - regressors @ fit_mean(regressors, values))
    sizes = np.linalg.norm(rest, axis=0)
    rest = rest[:, sizes > 1e-9] / sizes[sizes > 1e-9] * np.hanning(length)[:, None]
    spectrum = np.sum(np.abs(np.fft.fft(rest, axis=0)) ** 2, axis=1)
    found = list(frequencies)
    for period in map(float, periods):
        if length < _FEWEST_CYCLES * period:
            continue
        harmonics = np.arange(1, min(period // 2, _MOST_HARMONICS) + 1) / period
        angles = 2 * np.pi * np.outer(harmonics, np.arange(length))
        power = np.sum((np.cos(angles) @ rest) ** 2 + (np.sin(angles) @ rest) ** 2, axis=1)
        nearby = spectrum[(np.round(harmonics * length).astype(int)[:, None] + _NEARBY) % length]
        found += harmonics[power > _PROMINENCE * np.median(nearby, axis=1)].tolist()
    return _distinct(found)


def _distinct(frequencies: list[float]) -> np.ndarray:
    rising = np.sort(frequencies)
    return rising[np.diff(rising, prepend=0) > 1e-12]


def design(
    frequencies: np.ndarray, times: np.ndarray, integrated: int = 0, clock: LocalClock | None = None
) -> np.ndarray:
    """The regressors at these times, or their `integrated`-fold sums since time 0."""
    grid = np.arange(times.max() + 1) if integrated else times
    angles = 2 * np.pi * np.outer(grid if clock is None else clock.positions(grid), frequencies)
    # At half a cycle per step the sine vanishes.
    columns = np.hstack(
        [np.ones((len(grid), 1)), np.cos(angles), np.sin(angles[:, frequencies < 0.5])]
    )
    for _ in range(integrated):
        columns = np.cumsum(columns, axis=0)
    return columns[times] if integrated else columns


def fit_mean(regressors: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Least-squares coefficients (k, cells) of (T, cells) values, each on its observed times."""
    missing = np.isnan(values)
    cross = regressors.T @ np.where(missing, 0, values)
    count = regressors.shape[1]
    coefficients = np.linalg.lstsq(regressors.T @ regressors, cross)[0]
    if len(gappy := np.flatnonzero(missing.any(axis=0))):
        present = (~missing[:, gappy]).astype(np.float64).T
        grams = np.stack([present @ (regressors * x[:, None]) for x in regressors.T], axis=1)
        # A cell seen for part of a cycle cannot fix its harmonics, so they are held back by up
        # to one imagined observation.
        ridge = np.outer(1 - present.mean(axis=1), np.arange(count) > 0) + 1e-14
        np.einsum("cii->ci", grams)[...] += ridge
        coefficients[:, gappy] = np.linalg.solve(grams, cross.T[gappy, :, None])[..., 0].T
    return coefficients
