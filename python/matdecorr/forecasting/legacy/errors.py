"""The errors of format 2: a log-linear scale, times quantiles by the height above zero."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from matdecorr.forecasting.legacy.streams import Screen
from matdecorr.preprocessing.seasonality.periods import Seasons

_SCORES = np.linspace(-2.5, 2.5, 21)
_HEIGHTS = np.log([0.35, 0.7, 1.4, 3, 8, 25])


@dataclass(frozen=True)
class ErrorModel:
    coefficients: np.ndarray  # the intercept first
    ranges: np.ndarray  # (3, terms): each one's least, mean and largest value in validation
    effects: np.ndarray  # (cells,)
    longest: int  # the longest step that was validated
    quantiles: np.ndarray  # (classes, scores)
    means: np.ndarray  # (classes,)

    def scales(
        self,
        screen: Screen,
        seasons: Seasons,
        centre: np.ndarray,
        disagreement: np.ndarray,
        floor: np.ndarray,
    ) -> np.ndarray:
        """Of the errors of a (horizon, cells) forecast."""
        volatility, horizon = screen.volatility, len(centre)
        inverse = np.divide(1, volatility, np.zeros_like(volatility), where=volatility > 0)

        def relative(sizes: np.ndarray) -> np.ndarray:
            return np.log((sizes * inverse + 0.1) / 1.1)

        recent = [relative(screen[slot]) for slot in ("fast", "change", "wander")]
        is_current = (volatility > 0) & (screen["age"] == 0)
        recent.append(np.array(recent[0][is_current].sum() / max(is_current.sum(), 1)))

        def effect_at(ahead: np.ndarray) -> np.ndarray:
            near = ahead**-0.5
            return self._effect([np.log(ahead), near, *recent, *(x * near for x in recent)], 0)

        ahead = np.arange(1.0, horizon + 1)[:, None] + screen["age"]
        power, further = np.array(0.5), np.maximum(ahead - self.longest, 0)
        if self.longest > 2:
            last, earlier = (effect_at(np.array(self.longest / k)) for k in (1, 3))
            power = ((last - earlier) / np.log(3)).clip(0, 1)
        logs = effect_at(np.minimum(ahead, self.longest))
        logs += power * (np.log1p(further / self.longest) + np.log1p(further / screen.length))

        has_floor = np.isfinite(floor) & (volatility > 0)
        usual = np.where(has_floor, screen["slow_level"] + screen["offset"] - floor, 1).clip(0)
        margin = 0.1 * (usual + volatility)
        specific = [
            relative(screen.by_phase(0, horizon, seasons)) * (seasons.main is not None),
            relative(np.abs(centre - screen["level"] - screen["offset"])),
            np.where(screen.is_detached, np.nan, relative(disagreement)),
            np.where(has_floor, np.log(((centre - floor).clip(0) + margin) / (usual + margin)), 0),
        ]
        logs += self._effect(specific, -len(specific))
        return volatility * np.exp(self.coefficients[0] + self.effects + logs)

    def mean(self, scales: np.ndarray, heights: np.ndarray) -> np.ndarray:
        """It grows no further than was validated."""
        scales = scales[np.minimum(np.arange(len(scales)), self.longest - 1)]
        return _scaled(self.means, scales, heights)

    def quantile(self, probability: float, scales: np.ndarray, heights: np.ndarray) -> np.ndarray:
        within = np.clip(ndtri(probability), _SCORES[0], _SCORES[-1])
        found = np.array([np.interp(within, _SCORES, line) for line in self.quantiles])
        tail = (stdtrit(6, probability) - stdtrit(6, ndtr(within))) / (2 * stdtrit(6, ndtr(2.5)))
        return _scaled(found + tail * np.ptp(self.quantiles, axis=1), scales, heights)

    def _effect(self, terms: Sequence[np.ndarray], first: int) -> np.ndarray:
        spans, slopes = self.ranges.T[first:], self.coefficients[1:][first:]
        found = zip(terms, spans, slopes, strict=False)
        return np.asarray(
            sum(k * np.nan_to_num(x.clip(a - 1, c + 1) - b) for x, (a, b, c), k in found)
        )


def _scaled(by_class: np.ndarray, scales: np.ndarray, heights: np.ndarray) -> np.ndarray:
    ratios = np.divide(heights, scales, np.full(heights.shape, np.inf), where=scales > 0)
    return scales * np.interp(np.log(ratios + 1e-300), _HEIGHTS, by_class)
