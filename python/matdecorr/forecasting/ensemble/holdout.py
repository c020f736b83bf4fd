"""The plan of a validation: which time steps are held out, and which forecasts are scored."""

from dataclasses import dataclass

import numpy as np

from matdecorr.autoregression.bands import evenly
from matdecorr.autoregression.smoothing import STEPS
from matdecorr.runtime.jobs import Array, gather, take_cells

# The last fifth is held out, and at least two time steps. Less would say too little, and more
# would leave the candidates a past that is unlike the present.
_HELD_OUT_SHARE, _FEWEST_HELD_OUT = 5, 2
# A step is scored if the held-out part spans it twice, and up to this one.
_LONGEST_STEP = 48
# There are origins for about this many forecasts of single values, within the bounds that follow.
# For the largest series memory allows fewer still: no more than the last number of forecasts.
_FORECASTS, _FEWEST_ORIGINS, _MOST_ORIGINS, _MOST_FORECASTS = 2**18, 24, 96, 2**23
_MOST_CELLS = 512
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Holdout:
    length: int  # of the whole series
    origins: np.ndarray  # the time steps that each has seen, rising
    steps: tuple[int, ...]  # the first of `STEPS`
    cells: np.ndarray  # flat positions

    @classmethod
    def plan(cls, length: int, varies: np.ndarray) -> "Holdout":
        """For a series in which these cells vary."""
        split = split_of(length)
        count = length - split
        steps = tuple(x for x in STEPS if x == 1 or (2 * x <= count and x <= _LONGEST_STEP))
        size = len(steps) * int(varies.sum()) + 1
        wanted = min(max(_FORECASTS // size, _FEWEST_ORIGINS), _MOST_ORIGINS)
        wanted = min(wanted, max(4, _MOST_FORECASTS // (len(steps) * varies.size)), count)
        # Origins at even distances could all fall on one phase of a season.
        numbers = np.arange(wanted)
        origins = np.unique(((numbers + numbers * _GOLDEN % 1) * count / wanted).astype(int))
        return cls(length, split + origins, steps, evenly(np.flatnonzero(varies), _MOST_CELLS))

    @property
    def split(self) -> int:
        return int(self.origins[0])

    def targets(self, values: Array) -> np.ndarray:
        """Of (T, cells) values, those to forecast: (origins, steps, scored cells); NaN beyond T."""
        times = self.origins[:, None] + self.steps - 1
        needed, where = np.unique(np.minimum(times, self.length - 1), return_inverse=True)
        held_out = take_cells(values[self.split :], self.cells)
        found = gather(held_out[needed - self.split])[where.reshape(times.shape)].astype(float)
        found[times >= self.length] = np.nan
        return found

    def across(self, flags: Array, flag: int) -> np.ndarray:
        """(origins, steps): the forecasts across a time at which most scored cells have a flag."""
        shares = gather((take_cells(flags[self.split :], self.cells) == flag).mean(axis=1))
        times = self.split + np.flatnonzero(shares > 0.5)
        return spanning(self.origins, np.array(self.steps), times)

    def ties(self, values: Array) -> np.ndarray:
        """The share of each scored cell's held-out values that repeat the one before."""
        held_out = take_cells(values[self.split - 1 :], self.cells)
        return gather((held_out[1:] == held_out[:-1]).mean(axis=0))


def spanning(origins: np.ndarray, steps: np.ndarray, times: np.ndarray) -> np.ndarray:
    """(origins, steps): whether one of the rising `times` falls within the forecast."""
    starts = origins[:, None]
    return np.searchsorted(times, starts + steps) > np.searchsorted(times, starts)


def split_of(length: int) -> int:
    return length - max(length // _HELD_OUT_SHARE, _FEWEST_HELD_OUT)
