"""From the candidates' forecasts to one: each is kept on a leash, and then weighted."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from matdecorr.autoregression.smoothing import interpolate
from matdecorr.forecasting.candidates import CELLS
from matdecorr.preprocessing.periods import Seasons
from matdecorr.preprocessing.streams import Stream

# No candidate's forecast of a cell counts as further from that of the cell alone than this many of
# the cell's mean absolute surprises, times the root of the step. This bounds the harm that one
# cell can do to another through any basis or link.
_LEASH = 4.0
# That forecast in turn stays within this many envelopes per step of the screen's, since a
# regression on few rows can make anything of a state unlike those that it has seen. A new cell's
# state is such a one, so both its leashes start from nothing.
_OWN_LEASH = 2.0


def leashed(
    forecasts: Mapping[str, np.ndarray], stream: Stream, steps: np.ndarray, seasons: Seasons
) -> dict[str, np.ndarray]:
    """Forecasts (steps, cells), each within reach of the cell's own, which a detached cell gets."""
    screen = stream.screen
    if CELLS not in forecasts:
        return {name: np.where(np.isnan(x), screen["level"], x) for name, x in forecasts.items()}
    # A slot of the screen is strided, which would slow every line that it is added to.
    elapsed = steps[:, None] + np.ascontiguousarray(screen["age"])
    maturity = screen.maturity(seasons)
    reach = _OWN_LEASH * screen["envelope"] * maturity * ~screen.is_unknown * elapsed
    own = _leash(screen.expected(steps, seasons), reach)(forecasts[CELLS])
    reach = _LEASH * np.maximum(screen["slow"], screen["fast"]) * maturity * ~screen.is_detached
    near_own = _leash(own, reach * np.sqrt(elapsed))
    return {name: near_own(x) for name, x in forecasts.items()}


def _leash(centre: np.ndarray, reach: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """A function that brings forecasts within reach of the centre, which also stands in for NaN."""
    low, high = centre - reach, centre + reach

    def clipped(forecasts: np.ndarray) -> np.ndarray:
        # Between arrays, `clip` takes several times as long.
        found = np.maximum(forecasts, low)
        np.minimum(found, high, out=found)
        np.copyto(found, centre, where=np.isnan(found))
        return found

    return clipped


@dataclass(frozen=True)
class Weights:
    names: tuple[str, ...]
    table: np.ndarray  # (steps, names), for the first of `STEPS`

    def combined(
        self, forecasts: Mapping[str, np.ndarray], steps: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The weighted mean of forecasts (..., steps, cells), and their mean distance from it."""
        shares = interpolate(self.table, steps).T[..., None]
        pairs = [(share, forecasts[name]) for share, name in zip(shares, self.names, strict=True)]
        mean, distance, term = np.zeros((3, *pairs[0][1].shape))
        for share, forecast in pairs:
            mean += np.multiply(share, forecast, out=term)
        for share, forecast in pairs:
            np.abs(np.subtract(forecast, mean, out=term), out=term)
            distance += np.multiply(share, term, out=term)
        return mean, distance
