"""Scoring the candidates' forecasts of the held-out time steps."""

from dataclasses import dataclass

import numpy as np

from matdecorr.forecasting.candidates import CANDIDATES, CELLS, SMOOTHING, UNVALIDATED
from matdecorr.forecasting.ensemble.combining import Weights, leashed
from matdecorr.forecasting.ensemble.errors import ErrorModel
from matdecorr.forecasting.ensemble.holdout import Holdout
from matdecorr.forecasting.ensemble.report import Scores
from matdecorr.forecasting.ensemble.scale_model import Conditions
from matdecorr.forecasting.ensemble.weighting import error_products, weigh
from matdecorr.preprocessing.periods import Seasons
from matdecorr.preprocessing.streams import Stream

# A series counts as stationary if, over all steps, a stationary model of each cell alone has a
# squared error within this factor of the smoothers'.
_STATIONARY = 1.02

Forecasts = dict[str, np.ndarray]


@dataclass(frozen=True)
class Judge:
    """Scores forecasts (origins, steps, scored cells), each cell in units of its volatility."""

    targets: np.ndarray
    ties: np.ndarray
    snapshots: list[Stream]  # of the scored cells at each origin
    holdout: Holdout
    seasons: Seasons

    @property
    def steps(self) -> np.ndarray:
        return np.array(self.holdout.steps)

    def leashed(self, trials: Forecasts) -> Forecasts:
        by_origin = [
            leashed(
                {name: x[number] for name, x in trials.items()}, stream, self.steps, self.seasons
            )
            for number, stream in enumerate(self.snapshots)
        ]
        return {name: np.array([found[name] for found in by_origin]) for name in trials}

    def cost_of_stationarity(self, trials: Forecasts) -> np.ndarray:
        """By step: the least error of a stationary model of each cell, over the smoothers'."""
        if CELLS not in trials:
            return np.zeros(len(self.steps))
        names = [CELLS, *(x for x in trials if x in CANDIDATES and CANDIDATES[x].is_cellwise)]
        errors = np.einsum("oskk->sk", self._products({name: trials[name] for name in names}))
        return errors[:, 1:].min(axis=1, initial=np.inf) / (errors[:, 0] + 1e-300)

    def is_stationary(self, trials: Forecasts) -> bool:
        return bool(self.cost_of_stationarity(trials).mean() <= _STATIONARY)

    def weigh(self, trials: Forecasts) -> tuple[Weights, Scores]:
        names, products = np.array(list(trials)), self._products(trials)
        held_out = self.holdout.length - self.holdout.split
        is_stationary = self.is_stationary(trials)

        def among(allowed: np.ndarray) -> tuple[np.ndarray, float]:
            some = products[..., allowed, :][..., allowed]
            table = weigh(some, self.steps, held_out, _is_default(names[allowed]), is_stationary)
            return table, float(np.einsum("sk,oskl,sl->", table, some, table)) + 1e-300

        table, combined = among(np.ones(len(names), bool))
        families = [SMOOTHING.get(name) or CANDIDATES[name] for name in names]
        _, undecorrelated = among(np.array([not x.decorrelates for x in families]))
        _, in_cells = among(np.array([x.is_cellwise for x in families]))
        errors = dict(
            zip(trials, (np.einsum("oskk->k", products) / combined).tolist(), strict=True)
        )
        scores = Scores(held_out, errors, undecorrelated / combined, in_cells / combined)
        used = table.any(axis=0)
        return Weights(tuple(names[used].tolist()), table[:, used]), scores

    def error_model(
        self, trials: Forecasts, weights: Weights, floor: np.ndarray, count: int
    ) -> ErrorModel:
        forecasts, disagreements = weights.combined(trials, self.steps)
        conditions = [
            Conditions.at(stream.screen, self.seasons, self.steps, forecast, disagreement, floor)
            for stream, forecast, disagreement in zip(
                self.snapshots, forecasts, disagreements, strict=True
            )
        ]
        errors = self.targets - np.maximum(forecasts, floor)
        return ErrorModel.fit(
            errors, conditions, self.holdout.cells, count, self.is_stationary(trials)
        )

    def _products(self, trials: Forecasts) -> np.ndarray:
        # The largest, since a cell that wakes in the held-out part would otherwise outweigh all.
        unit = np.max([stream.screen.volatility for stream in self.snapshots], axis=0)
        is_known = np.array([stream.screen["count"] > 1 for stream in self.snapshots])[:, None]
        inverse = np.divide(1, unit, np.zeros_like(unit), where=unit > 0) * is_known
        errors = [(x - self.targets) * inverse for x in trials.values()]
        return error_products(
            np.stack(errors, axis=-1), _is_default(np.array(list(trials))), self.ties
        )


def _is_default(names: np.ndarray) -> np.ndarray:
    """The smoothing candidates, or without them the most cautious autoregression."""
    return np.isin(names, list(SMOOTHING) if CELLS in names else UNVALIDATED)
