"""The law of all cells at all the coming steps: their margins, joined by a Gaussian copula."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from scipy.special import ndtri

from matdecorr.forecasting.distribution.conditioning import Conditional
from matdecorr.forecasting.distribution.dependence import Dependence
from matdecorr.forecasting.distribution.limits import Limits
from matdecorr.forecasting.distribution.marginals import Marginals
from matdecorr.preprocessing.transformer import Forecast
from matdecorr.runtime import parallel_map, slices

Result = TypeVar("Result")

# Paths are drawn in pieces of about so many values.
_PIECE = 2**19


@dataclass(frozen=True)
class Joint:
    forecast: Forecast  # of one origin, within the limits
    marginals: Marginals
    scores: Dependence | Conditional
    limits: Limits

    @classmethod
    def of(
        cls, forecast: Forecast, free: Forecast, limits: Limits, dependence: Dependence
    ) -> "Joint":
        """From a forecast within the limits, and the `free` one before them."""
        marginals = Marginals.of(free, dependence.variances.dtype)
        if not limits.is_median:
            marginals = marginals.centred(forecast.point[0], limits)
        return cls(forecast, marginals, dependence, limits)

    def given(self, values: np.ndarray, reach: float = np.inf) -> "Joint":
        """Once these (steps, p, q) values are known. NaN marks the others.

        One that is wilder than `reach` times the typical one tells the others no more for that.
        """
        assert isinstance(self.scores, Dependence)
        marginals, limits = self.marginals, self.limits.knowing(values)
        scores = marginals.scores(*self.limits.span_of(values))
        if np.isnan(scores).all():
            return replace(self, forecast=limits.imposed(self.forecast), limits=limits)
        reach *= max(np.nanmedian(np.abs(scores)) / ndtri(0.75), 1)
        law = Conditional.of(self.scores, scores.clip(-reach, reach))

        def quantile(probability: float) -> np.ndarray:
            return marginals.values(law.mean + law.deviation * float(ndtri(probability)))[None]

        # The point moves as the law's centre does, so a cell that learns nothing keeps it exactly.
        zero = np.zeros_like(law.mean)
        if limits.is_median:
            change = marginals.values(law.mean) - marginals.median
        else:
            change = marginals.mean(law.mean, law.deviation, limits)
            change -= marginals.mean(zero, zero + 1, self.limits)
        free = Forecast(self.forecast.point + change, quantile)
        forecast = limits.with_implied(free.point, marginals.unit).imposed(free)
        return Joint(forecast, marginals, law, limits)

    def paths(
        self,
        count: int,
        generator: np.random.Generator,
        reduce: Callable[[np.ndarray], Result],
        *,
        antithetic: bool = False,
    ) -> Iterator[Result]:
        """What `reduce` makes of each piece of so many paths, given as (paths, steps, p, q).

        If they are `antithetic`, an even count comes in pairs of opposite scores, at half the cost.
        """
        pieces = slices(count // (1 + antithetic), _PIECE // self.scores.size)
        centre = self.scores.mean if isinstance(self.scores, Conditional) else 0

        def draw(job: tuple[slice, np.random.Generator]) -> Result:
            some, own = job
            scores = self.scores.draw(some.stop - some.start, own).swapaxes(0, 1)
            if antithetic:
                scores = np.concatenate([scores, 2 * centre - scores])
            return reduce(self.limits.paths(self.marginals.values(scores), own))

        jobs = [*zip(pieces, generator.spawn(len(pieces)), strict=True)]
        return parallel_map(draw, jobs, "Simulating")
