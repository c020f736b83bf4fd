"""Whether a stationary model should take the place of the default's average.

It does if its one-step errors on the held-out time steps are the smaller, by a paired t-test. Short
of that it shares the weight, if the two together do better than the average.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtr

from matdecorr import tuning
from matdecorr.autoregression.bands import evenly
from matdecorr.autoregression.cells import STEPS_PER_LAG
from matdecorr.forecasting.holdout import Holdout
from matdecorr.forecasting.models.ensemble import StationaryMember, stationary_input
from matdecorr.forecasting.named import fit_recipes, training_of
from matdecorr.forecasting.options import Options
from matdecorr.forecasting.recipes import CELLWISE, Training, rivals
from matdecorr.preprocessing.conditions import Conditions
from matdecorr.preprocessing.fitting import prepare
from matdecorr.preprocessing.pipeline import Origins, PreparedSeries
from matdecorr.preprocessing.robust_filter import Cleaned
from matdecorr.preprocessing.seasonality.harmonics import needed_length
from matdecorr.preprocessing.seasonality.periods import Seasons
from matdecorr.preprocessing.transformer import Forecast
from matdecorr.runtime.jobs import Array, gather, take_cells
from matdecorr.series.labels import Labels


@dataclass(frozen=True)
class Scores:
    """Mean squared errors on the held-out time steps, by name, each cell in its own unit."""

    held_out: int
    errors: dict[str, float]


@dataclass(frozen=True)
class Judge:
    """Scores held-out forecasts, which are those of the scored cells alone."""

    holdout: Holdout
    targets: np.ndarray  # (origins, steps, scored cells), with NaN for gaps and outliers
    unit: np.ndarray  # (scored cells,)
    conditions: Conditions  # of those cells

    @classmethod
    def of(cls, series: Array, cleaned: Cleaned, holdout: Holdout) -> "Judge":
        targets = holdout.targets(series) + 0 * holdout.targets(cleaned.values)
        # The largest, since a cell that wakes in the held-out part would otherwise outweigh all.
        known = cleaned.conditions.of_cells(holdout.cells)
        unit = known.size.max(axis=0)[0]
        # A detached cell is forecast alone whichever model wins, so it has no say.
        unit = np.where((unit > 0) & ~known.is_detached[-1, 0], unit, np.nan)
        return cls(holdout, targets, unit, known)

    def losses(self, errors: np.ndarray) -> np.ndarray:
        """(origins, steps): Huber's loss of errors in the scored cells, so no event decides."""
        sizes = np.abs(np.nan_to_num(errors / self.unit))
        within = np.minimum(
            sizes, tuning.CLIP * np.sqrt(self.holdout.steps[: errors.shape[1], None])
        )
        return np.sum(within * (2 * sizes - within), axis=2)

    def error(self, table: Forecast) -> float:
        return float(self._first_step(table).sum())

    def scores(self, tables: Mapping[str, Forecast]) -> Scores:
        errors = {name: self.error(x) for name, x in tables.items()}
        return Scores(self.holdout.length - self.holdout.split, errors)

    def clear_winner(self, rivals: Mapping[str, Forecast], average: Forecast) -> str | None:
        losses = {name: self._first_step(x) for name, x in rivals.items()}
        if not losses or len(self.targets) < 2:
            return None
        best = min(losses, key=lambda name: losses[name].sum())
        gains = self._first_step(average) - losses[best]
        statistic = gains.mean() * np.sqrt(len(gains)) / (gains.std(ddof=1) + 1e-300)
        return best if stdtr(len(gains) - 1, -statistic) < tuning.TAKE_OVER else None

    def _first_step(self, table: Forecast) -> np.ndarray:
        return self.losses(self.targets[:, :1] - table.point[:, :1])[:, 0]


def is_stationary(
    cleaned: Cleaned,
    own: np.ndarray,
    judge: Judge,
    scores: Scores,
    seasons: Seasons,
    options: Options,
) -> bool:
    """Whether an AR of some scored cells forecasts about as well as their smoother, `own`, does.

    This costs little, and spares any other series the fits of the joint models. Those would gain at
    least what decorrelation has gained the smoothers, so the AR gets the credit for that.
    """
    holdout, some = judge.holdout, evenly(np.arange(own.shape[2]), tuning.PROBED_CELLS)
    if not len(some) or holdout.split < STEPS_PER_LAG:
        return False
    values, filled = (
        gather(take_cells(x, holdout.cells[some])).astype(np.float64)[:, None]
        for x in (cleaned.values, cleaned.filled)
    )
    series = prepared_in(values[: holdout.split], seasons, 0, jointly=False)
    training = Training(
        series.stationary(), None, options.mar_method, lambda _: options.transformer
    )
    model = fit_recipes([CELLWISE], series, training)
    # The filter's expectations fill the later gaps, so that one pass serves all the origins.
    series = series.extended(filled[holdout.split :])
    origins = series.past_origins(holdout.origins, model.model.order)
    own, found = own[..., some], model.forecasts_from(origins, holdout.steps)[:, :, 0]
    found, judge = (
        np.where(series.cells.random[0], found, own),
        replace(judge, unit=judge.unit[some]),
    )
    targets = replace(holdout, cells=np.arange(len(some))).targets(values[:, 0])
    theirs, ours = (judge.losses(targets - x).sum(axis=0) + 1e-300 for x in (found, own))
    credit = min((scores.errors["all"] + 1e-300) / (scores.errors["undecorrelated"] + 1e-300), 1)
    return bool(credit * max(theirs[0] / ours[0], theirs.sum() / ours.sum()) < tuning.STATIONARY)


@dataclass(frozen=True)
class Rivals:
    """The stationary models that the series supports, fitted to the time steps before the split."""

    names: list[str]
    fitted: Callable[[str], StationaryMember]
    origins: Origins | None
    cells: np.ndarray

    @classmethod
    def of(
        cls,
        cleaned: Cleaned,
        sizes: np.ndarray,
        holdout: Holdout,
        seasons: Seasons,
        labels: Labels,
        options: Options,
    ) -> "Rivals":
        def fitted(name: str) -> StationaryMember:
            return StationaryMember(sizes, fit_recipes([name], series, training))

        if holdout.split < options.difference + 2 * (options.order or 1) + 2:
            return cls([], fitted, None, holdout.cells)
        values = stationary_input(cleaned, sizes)
        series = prepared_in(values[: holdout.split], seasons, options.difference)
        if not series.cells.random.any():
            return cls([], fitted, None, holdout.cells)
        training = training_of(series, labels, options, is_trial=True)
        _, origins = series.through(
            values[holdout.split :], holdout.origins - holdout.split, training.shrunk_order
        )
        return cls(rivals(training), fitted, origins, holdout.cells)

    def forecasts(self, member: StationaryMember, steps: np.ndarray) -> np.ndarray:
        """The held-out ones, of the scored cells."""
        assert self.origins is not None
        found = member.model.forecasts_from(self.origins, steps)
        return member.in_cells(Forecast(found))[..., self.cells]


def is_outdone(name: str, errors: Mapping[str, float]) -> bool:
    """Links are costly. They are tried among components if blocks did well, else among cells."""
    transform_helps = errors.get("blocks", np.inf) < errors.get(CELLWISE, np.inf)
    return name == ("ridge" if transform_helps else "linked")


def fit_stationary(
    names: Sequence[str],
    cleaned: Cleaned,
    sizes: np.ndarray,
    seasons: Seasons,
    labels: Labels,
    options: Options,
) -> StationaryMember:
    """The average of these models, fitted to all the values."""
    series = prepared_in(stationary_input(cleaned, sizes), seasons, options.difference)
    names = names if series.cells.random.any() else []
    return StationaryMember(sizes, fit_recipes(names, series, training_of(series, labels, options)))


def prepared_in(
    values: Array, seasons: Seasons, difference: int, *, jointly: bool = True
) -> PreparedSeries:
    """With those of the seasons that the series is long enough to give a fixed mean."""
    periods = tuple(x for x in seasons.periods if needed_length(x) <= len(values) - difference)
    return prepare(values, periods, difference, clock=seasons.clock, fills_jointly=jointly)
