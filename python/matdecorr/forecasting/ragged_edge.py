"""Cells that have not reported the last time steps, although others have.

The model goes back to before those steps, and takes them again one by one, each completed by a
nowcast. Its own dynamics then carry that into the late cells' forecasts.
"""

from dataclasses import dataclass

import numpy as np

from matdecorr.forecasting.distribution.conditioning import Conditional
from matdecorr.forecasting.distribution.dependence import Dependence
from matdecorr.forecasting.distribution.joint import Joint
from matdecorr.forecasting.distribution.limits import Limits
from matdecorr.forecasting.models.base import Model
from matdecorr.forecasting.observations import Observations
from matdecorr.preprocessing.transformer import Forecast, Request
from matdecorr.runtime.jobs import Array, gather
from matdecorr.tuning import DependenceRules


def delays_of(seen: Observations, rules: DependenceRules) -> np.ndarray:
    """(p, q): the last time steps to nowcast in each cell. Zero if others tell it nothing."""
    varies, none = np.less(*seen.ends), np.zeros_like(seen.age)
    steps, oldest, most_cells = rules.ragged
    if not varies.any() or varies.size > most_cells or not seen.history.is_reachable:
        return none
    delays = np.minimum(seen.age, steps)
    is_late = varies & (delays > seen.age[varies].min()) & (seen.age <= oldest)
    return np.where(is_late, delays, none)


@dataclass(frozen=True)
class RaggedEdge:
    model: Model  # after the completed values
    is_late: np.ndarray  # (p, q)
    doubt: np.ndarray  # (p, q): the share of the missing values' variance that the nowcasts leave

    @classmethod
    def of(
        cls,
        model: Model,
        values: Array,
        delays: np.ndarray,
        limits: Limits,
        dependence: Dependence,
        rules: DependenceRules,
    ) -> "RaggedEdge":
        """For a model that has seen these (T, p, q) values."""
        depth, doubt = int(delays.max()), np.zeros(delays.shape)
        model = model.run(values[:-depth], Request(values_are="revised"))[0]
        for back, known in zip(range(depth, 0, -1), gather(values[-depth:])[:, None], strict=True):
            free = model.run(known[:0], Request(np.zeros(1, int)))[1]
            joint = Joint.of(limits.imposed(free), free, limits, dependence)
            joint, is_late = joint.given(known, rules.faulty), delays >= back
            left = joint.scores.deviation[0] ** 2 if isinstance(joint.scores, Conditional) else 1
            doubt += is_late * np.minimum(left, 1)
            model = model.run(np.where(is_late, joint.forecast.point[0], known), Request())[0]
        return cls(model, delays > 0, doubt / delays.clip(1))

    def informed(self, own: Forecast, request: Request) -> Forecast:
        """The forecast of the model that stepped over the gaps, with better ones of the late cells.

        Their spread lies between that after a gap and that after values that were really seen.
        """
        completed = self.model.run(np.empty((0, *self.doubt.shape)), request)[1]

        def quantile(probability: float) -> np.ndarray:
            moved = own.at(probability) - own.point + completed.point
            return self.doubt * moved + (1 - self.doubt) * completed.at(probability)

        found = Forecast(completed.point, quantile)
        return own.merged(found, lambda usual, late: np.where(self.is_late, late, usual))
