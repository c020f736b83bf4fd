"""Fitting the default forecaster.

    scale → standardization → the average of   robust filter → smoothers
                                     and of   logarithm → robust filter → smoothers

Each part is fitted to the earlier time steps, forecasts the held-out ones, and is then fitted to
all. That one table of forecasts tells whether a stationary model should take over, and how large
the errors are.
"""

from dataclasses import dataclass, replace

import numpy as np

from matdecorr import tuning
from matdecorr.decorrelation import Decorrelator
from matdecorr.forecasting.challenge import Judge, Scores, fit_stationary, is_stationary, try_rivals
from matdecorr.forecasting.distribution.empirical import Calibrated
from matdecorr.forecasting.holdout import Holdout
from matdecorr.forecasting.models.base import Average, Model, Pipeline
from matdecorr.forecasting.models.ensemble import Alone, ComponentSmoother, Ensemble
from matdecorr.forecasting.models.smoothing import Smoother
from matdecorr.forecasting.models.top_down import TopDown
from matdecorr.forecasting.options import Options
from matdecorr.forecasting.recipes import CELLWISE, LONGEST_AXIS, can_decorrelate
from matdecorr.preprocessing.bases import BasisFinder, line_sizes
from matdecorr.preprocessing.robust_filter import Cleaned, RobustFilter
from matdecorr.preprocessing.seasonality.harmonics import frequencies_of
from matdecorr.preprocessing.seasonality.periods import Seasons
from matdecorr.preprocessing.transformer import Forecast, Inverse
from matdecorr.preprocessing.working_scales import Logarithm, Standardization
from matdecorr.runtime import progress
from matdecorr.runtime.jobs import Array, extremes, gather, take_cells
from matdecorr.series.labels import Labels
from matdecorr.series.timeline import Timeline

# The held-out forecasts of the smoothers: of all, of all but the decorrelated, and of the cells'.
_Tables = dict[str, Forecast]


def fit_default(
    values: Array,
    ends: np.ndarray,
    floor: np.ndarray,
    timeline: Timeline,
    labels: Labels,
    options: Options,
) -> Pipeline:
    """Of (T, p, q) values that end the timeline.

    `ends` are each cell's least and largest value, and `floor` (p, q) its lower bound or -∞.
    """
    scale, varies = options.scale, (ends[0] < ends[1]).ravel()
    seasons = _seasons(values, timeline, options)
    values = scale.transform_series(values)
    low, high = scale.transform(ends)
    standardization = Standardization.fit(values, low, high, int(sum(seasons.periods)))
    series = standardization.transform_series(values)
    # On a scale that the user has named, or under None, nothing depends on where zero lies.
    floor = floor if options.finds_scale else np.full_like(floor, -np.inf)
    extent = standardization.extent / standardization.extent.max()
    problem = _Problem(
        series, extent, varies, seasons, Holdout.plan(len(series), varies), labels, options
    )

    if options.smooths:
        zero, may_log = standardization.of(0.0), ((floor >= 0) & ~(ends[0] < 0)).ravel()
        model, table, judge, scores = problem.smooth(
            Logarithm.fit(series[: problem.holdout.split], zero, may_log) if may_log.any() else None
        )
    else:
        model, table, judge, scores = problem.autoregress()
    calibrated = Calibrated.fit(model, table, judge, standardization.of(floor), extent, scores)
    return Pipeline((scale, standardization), calibrated)


def _seasons(values: Array, timeline: Timeline, options: Options) -> Seasons:
    if options.finds_periods:
        return Seasons.find(options.scale.transform_series(values), timeline)
    frequencies_of(options.periods, len(values) - options.difference)
    return Seasons.given(options.periods, len(values))


@dataclass(frozen=True)
class _Branch:
    """The smoothers on one scale, with what their held-out forecasts were made from."""

    robust_filter: RobustFilter
    cleaned: Cleaned
    inverse: Inverse
    ensemble: Ensemble
    own: np.ndarray
    tables: _Tables


@dataclass(frozen=True)
class _Problem:
    series: Array  # standardized: (T, cells)
    extent: np.ndarray  # (p, q): the relative size of a standardized 1 in the user's units
    varies: np.ndarray  # (cells,)
    seasons: Seasons
    holdout: Holdout
    labels: Labels
    options: Options

    def smooth(self, logarithm: Logarithm | None) -> tuple[Model, Forecast, Judge, Scores]:
        """The average of the smoothers, unless a stationary model beats it."""
        models, tables = [], []
        if logarithm is not None and (logarithm.applies & self.varies).any():
            model, found = self._on_logarithms(logarithm)
            models, tables = [model], [found]
        branch = self._branch(self.series, self.extent)
        average = Average((Pipeline((branch.robust_filter,), branch.ensemble), *models))
        averaged = {
            k: Average.combined(x, *(y[k] for y in tables)) for k, x in branch.tables.items()
        }
        judge = Judge.of(self.series, branch.cleaned, self.holdout)
        scores = judge.scores(averaged)

        ensemble, cleaned = (
            replace(branch.ensemble, top_down=None, counts_cells=False),
            branch.cleaned,
        )
        if not is_stationary(cleaned, branch.own, judge, self.seasons, self.options):
            return average, averaged["all"], judge, scores
        sizes = np.where(self._is_dormant(cleaned), np.nan, self.extent)
        rivals = {
            name: branch.inverse(
                ensemble.combined(branch.own, [x], None, cleaned, self.holdout.request)
            )
            for name, x in try_rivals(
                cleaned, sizes, self.holdout, self.seasons, self.labels, self.options
            )
        }
        scores = judge.scores(averaged | rivals)
        if not rivals:
            return average, averaged["all"], judge, scores
        best = min(rivals, key=scores.errors.__getitem__)
        takes_over = judge.clear_winner({best: rivals[best]}, averaged["all"])
        # Otherwise it earns half of the weight, if that does better than none.
        both = Average.combined(averaged["all"], rivals[best])
        blended = replace(scores, errors=scores.errors | judge.scores({"both": both}).errors)
        if not takes_over and blended.errors["both"] >= scores.errors["all"]:
            return average, averaged["all"], judge, scores
        member = fit_stationary([best], cleaned, sizes, self.seasons, self.labels, self.options)
        model = Pipeline((branch.robust_filter,), replace(ensemble, members=(member,)))
        if takes_over:
            return model, rivals[best], judge, scores
        return Average((average, model)), both, judge, blended

    def autoregress(self) -> tuple[Model, Forecast, Judge, Scores]:
        """The average of the stationary models, unless one of them clearly beats it."""
        holdout, context = self.holdout, (self.seasons, self.labels, self.options)
        watcher = RobustFilter.fit(
            self.series, self.seasons, holdout.split, self.varies, cleans=False
        )
        watcher, cleaned, inverse = watcher.run(self.series, holdout.request)
        judge = Judge.of(self.series, cleaned, holdout)
        found = try_rivals(cleaned, self.extent, holdout, *context)
        rivals = {name: inverse(Forecast(x)) for name, x in found}
        if not rivals:
            rivals = {CELLWISE: inverse(Forecast(np.full_like(cleaned.conditions.index, np.nan)))}
        average = Average.combined(*rivals.values())
        winner = judge.clear_winner(rivals, average)
        member = fit_stationary(
            [winner] if winner else list(rivals), cleaned, self.extent, *context
        )
        scores = judge.scores({"all": average} | rivals)
        return (
            Pipeline((watcher,), Alone(member)),
            rivals[winner] if winner else average,
            judge,
            scores,
        )

    def _is_dormant(self, cleaned: Cleaned) -> np.ndarray:
        """(p, q): the cells that hardly vary, or no longer do. A stationary model leaves them out.

        A transform could not tell them from lively ones, and a fixed mean would keep their season.
        """
        own = cleaned.conditions.size[0, 0].astype(np.float64)
        is_quiet = (own > 0) & (tuning.DORMANT * own < line_sizes(own, self.extent))
        has_ended = self.varies & np.equal(*extremes(self.series[self.holdout.split :]))
        return np.reshape(is_quiet | has_ended, self.extent.shape)

    def _on_logarithms(self, logarithm: Logarithm) -> tuple[Model, _Tables]:
        logs = logarithm.transform_series(self.series)
        branch = self._branch(logs, np.ones(self.extent.shape))
        cells, targets = self.holdout.cells, Judge.of(logs, branch.cleaned, self.holdout).targets
        errors = targets[:, 0] - branch.tables["all"].point[:, 0, cells]
        logarithm = logarithm.smeared(errors, branch.cleaned.conditions["slow"][:, 0, cells], cells)
        tables = {name: logarithm.inverse(x) for name, x in branch.tables.items()}
        return Pipeline((logarithm, branch.robust_filter), branch.ensemble), tables

    def _branch(self, series: Array, extent: np.ndarray) -> _Branch:
        request, split, seasons = self.holdout.request, self.holdout.split, self.seasons
        robust_filter = RobustFilter.fit(series, seasons, split, self.varies)
        robust_filter, cleaned, inverse = robust_filter.run(series, request)
        known, ties = cleaned.conditions, _ties(cleaned.values, self.holdout.cells)
        cells, forecast = Smoother.fit(cleaned.values, seasons, request, None, ties)
        ensemble = Ensemble(cells, (), tuning.REACH)
        own = ensemble.bounded(forecast.point, known, request)

        # A transform of rows and columns needs units that are a row's times a column's.
        size = known.size[-1, 0].astype(np.float64)
        unit = line_sizes(size, extent).clip(size / tuning.LEEWAY, size * tuning.LEEWAY)
        training = cleaned.filled[:split].reshape(split, *extent.shape)
        assert isinstance(self.options.transformer, Decorrelator)
        finder = BasisFinder(
            training, np.where(size > 0, unit, 1), seasons.main_period, self.options.transformer
        )
        suits = {
            "principal": split > 2 and 1 < max(extent.shape) <= LONGEST_AXIS and size.any(),
            "decorrelated": can_decorrelate(training.shape) and size.any(),
        }
        members, tables = [], []
        with progress("Smoothing") as report:
            for name in (name for name, is_suited in suits.items() if is_suited):
                bases = finder.principal() if name == "principal" else finder.decorrelating()
                components = bases.forward(cleaned.filled)
                smoother, forecast = Smoother.fit(
                    components, seasons, request, bases.loadings(), ties
                )
                members.append(ComponentSmoother(name, bases, smoother))
                tables.append(members[-1].in_cells(forecast, cleaned, own))
                report(len(members) / len(suits))
        unit = (cells.volatility * (size > 0)).reshape(extent.shape)
        top_down, mean = TopDown.fit(cleaned, unit, seasons, request, ties)
        ensemble = replace(ensemble, top_down=top_down)
        chosen = {"all": tables, "undecorrelated": tables[:1], "cells": []}
        found = {
            k: inverse(ensemble.combined(own, x, None if k == "cells" else mean, cleaned, request))
            for k, x in chosen.items()
        }
        return _Branch(
            robust_filter, cleaned, inverse, replace(ensemble, members=tuple(members)), own, found
        )


def _ties(values: Array, cells: np.ndarray) -> float:
    """The share of the latest values that repeat the one before, among cells that change."""
    changes = np.diff(gather(take_cells(values[-100:], cells)), axis=0)
    changes = changes[:, (np.abs(changes) > 0).any(axis=0)]
    return float(np.sum(changes == 0) / max(np.sum(~np.isnan(changes)), 1))
