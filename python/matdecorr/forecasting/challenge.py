"""Whether a stationary model should take the place of the default's average.

It does if its one-step errors on the held-out time steps are the smaller, by a paired t-test. Short
of that it shares the weight, if the two together do better than the average.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from matdecorr import tuning
from matdecorr.autoregression.cells import STEPS_PER_LAG
from matdecorr.forecasting.holdout import Holdout
from matdecorr.forecasting.models.ensemble import StationaryMember, stationary_input
from matdecorr.forecasting.named import fit_recipes, training_of
from matdecorr.forecasting.options import Options
from matdecorr.forecasting.recipes import CELLWISE, Training, rivals
from matdecorr.preprocessing.fitting import prepare
from matdecorr.preprocessing.pipeline import PreparedSeries
from matdecorr.preprocessing.robust_filter import Cleaned
from matdecorr.preprocessing.seasonality.harmonics import needed_length
from matdecorr.preprocessing.seasonality.periods import Seasons
from matdecorr.preprocessing.transformer import Forecast, Request
from matdecorr.runtime.jobs import Array, gather, take_cells
from matdecorr.series.labels import Labels


@dataclass(frozen=True)
class Scores:
    """Mean squared errors on the held-out time steps, by name, each cell in its own unit."""

    held_out: int
    errors: dict[str, float]


@dataclass(frozen=True)
class Judge:
    """Scores held-out forecasts."""

    holdout: Holdout
    targets: np.ndarray  # (origins, steps, scored cells), with NaN for gaps and outliers
    unit: np.ndarray  # (scored cells,)

    @classmethod
    def of(cls, series: Array, cleaned: Cleaned, holdout: Holdout) -> "Judge":
        targets = holdout.targets(series) + 0 * holdout.targets(cleaned.values)
        # The largest, since a cell that wakes in the held-out part would otherwise outweigh all.
        known = cleaned.conditions.of_cells(holdout.cells)
        unit = known.size.max(axis=0)[0]
        # A detached cell is forecast alone whichever model wins, so it has no say.
        return cls(holdout, targets, np.where((unit > 0) & ~known.is_detached[-1, 0], unit, np.nan))

    def losses(self, errors: np.ndarray) -> np.ndarray:
        """(origins, steps): Huber's loss of errors in the scored cells, so no event decides."""
        sizes = np.abs(np.nan_to_num(errors / self.unit))
        within = np.minimum(sizes, tuning.CLIP * np.sqrt(self.holdout.steps)[:, None])
        return np.sum(within * (2 * sizes - within), axis=2)

    def scores(self, tables: Mapping[str, Forecast]) -> Scores:
        errors = {name: float(self._first_step(x).sum()) for name, x in tables.items()}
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
        return self.losses(self.targets - table.point[..., self.holdout.cells])[:, 0]


def is_stationary(
    cleaned: Cleaned, own: np.ndarray, judge: Judge, seasons: Seasons, options: Options
) -> bool:
    """Whether an AR of each scored cell forecasts about as well as its smoother, `own`, does.

    This costs little, and spares any other series the fits of the joint models.
    """
    holdout = judge.holdout
    if not len(holdout.cells) or holdout.split < STEPS_PER_LAG:
        return False
    sample = gather(take_cells(cleaned.values, holdout.cells)).astype(np.float64)
    sample = sample[:, None]
    series = prepared_in(sample[: holdout.split], seasons, 0, jointly=False)
    training = Training(
        series.stationary(), None, options.mar_method, lambda _: options.transformer
    )
    request = Request(holdout.origins - holdout.split, holdout.steps)
    _, forecast = fit_recipes([CELLWISE], series, training).run(sample[holdout.split :], request)
    targets = holdout.targets(cleaned.values)
    smoothed, found = own[..., holdout.cells], forecast.point[:, :, 0]
    found = np.where(np.isnan(found), smoothed, found)
    theirs, ours = (judge.losses(targets - x).sum(axis=0) + 1e-300 for x in (found, smoothed))
    return bool(max(theirs[0] / ours[0], theirs.sum() / ours.sum()) < tuning.STATIONARY)


def try_rivals(
    cleaned: Cleaned,
    sizes: np.ndarray,
    holdout: Holdout,
    seasons: Seasons,
    labels: Labels,
    options: Options,
) -> Iterator[tuple[str, np.ndarray]]:
    """The held-out forecasts of each stationary model that the series supports."""
    if holdout.split < options.difference + 2 * (options.order or 1) + 2:
        return
    values = stationary_input(cleaned, sizes)
    series = prepared_in(values[: holdout.split], seasons, options.difference)
    if not series.cells.random.any():
        return
    training = training_of(series, labels, options)
    _, origins = series.through(
        values[holdout.split :], holdout.origins - holdout.split, training.shrunk_order
    )
    del values
    for name in rivals(training):
        member = StationaryMember(sizes, fit_recipes([name], series, training))
        yield name, member.in_cells(Forecast(member.model.forecasts_from(origins, holdout.steps)))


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
