"""Fitting the default forecaster: try the candidates, weigh them, and learn their errors."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from matdecorr.decorrelation import Decorrelator
from matdecorr.forecasting.candidates import CANDIDATES, CELLS, SMOOTHING, suitable
from matdecorr.forecasting.candidates.bases import BasisFinder
from matdecorr.forecasting.candidates.smoothing import SmoothingModel
from matdecorr.forecasting.ensemble.autoregressions import Autoregressions, Trial, prepare_in
from matdecorr.forecasting.ensemble.combining import Weights
from matdecorr.forecasting.ensemble.holdout import Holdout, split_of
from matdecorr.forecasting.ensemble.judge import Forecasts, Judge
from matdecorr.forecasting.ensemble.members import Members
from matdecorr.forecasting.ensemble.observations import Observations
from matdecorr.forecasting.ensemble.prediction import floor_of
from matdecorr.forecasting.ensemble.report import Outliers
from matdecorr.forecasting.ensemble.state import EnsembleState
from matdecorr.forecasting.options import Options
from matdecorr.preprocessing.filling import CellFilling, GapFilling
from matdecorr.preprocessing.outliers import HELD, JUMP
from matdecorr.preprocessing.periods import Seasons
from matdecorr.preprocessing.scales import Scale
from matdecorr.preprocessing.seasons import frequencies_of
from matdecorr.preprocessing.streams import Batch, Stream
from matdecorr.preprocessing.working_scales import Logarithm
from matdecorr.runtime import progress
from matdecorr.runtime.jobs import Array, extremes
from matdecorr.series.labels import Labels
from matdecorr.series.timeline import Timeline

# With fewer time steps before the held-out ones, a smoother has not begun to work.
_SHORTEST_TRAINING = 6
# Stationary models of several cells cost more than all the others. They are tried only if the
# series is stationary enough: if at the first step, those of each cell alone have a squared error
# within this factor of the smoothers'.
_PROMISING = 1.1


def can_validate(values: Array, options: Options) -> bool:
    """Whether the part before the held-out time steps is long enough, and has anything to learn."""
    split = split_of(len(values))
    if split - options.difference < max(_SHORTEST_TRAINING, 2 * (options.order or 0) + 2):
        return False
    return bool(np.less(*extremes(values[:split])).any())


def fit_ensemble(
    values: Array, timeline: Timeline, labels: Labels, options: Options
) -> EnsembleState:
    """Fit raw (T, p, q) values that end the timeline, and that `can_validate` has passed.

    Each copy of the series is dropped once it has served, and made again if it is needed later.
    """
    problem = _Problem.of(values, timeline, labels, options)
    observations, holdout = problem.observations, problem.holdout

    # The candidates forecast the held-out time steps.
    members, trials, judge, outliers, fed = problem.smooth()
    trial = Trial.of(fed, holdout, problem.seasons, labels, options)
    del fed
    trials = problem.try_autoregressions(trial, members, judge, trials)
    del trial

    # Those that earn a weight are kept, and the stationary ones fitted again to all the values.
    weights, scores = judge.weigh(trials)
    members, names = _kept(members, weights), [x for x in weights.names if x in CANDIDATES]
    members, fed = problem.restarted(members, feeds=bool(names))
    if names:
        filling = CellFilling if all(CANDIDATES[x].is_cellwise for x in names) else GapFilling
        prepared = prepare_in(fed, problem.seasons, options.difference, filling)
        del fed
        members = replace(
            members, autoregressions=Autoregressions.fit(names, prepared, labels, options)
        )

    floor = floor_of(observations, options.finds_scale)[holdout.cells]
    errors = judge.error_model(trials, weights, floor, len(observations.last))
    return EnsembleState(
        observations.with_history(values),
        members,
        weights,
        errors,
        scores,
        outliers,
        timeline,
        len(values),
        options.difference,
        options.finds_scale,
    )


@dataclass(frozen=True)
class _Problem:
    """What every candidate is fitted to."""

    values: Array  # raw
    observations: Observations
    seasons: Seasons
    holdout: Holdout
    targets: np.ndarray
    ties: np.ndarray
    logarithm: Logarithm | None  # if the logarithms are worth smoothing too
    labels: Labels
    options: Options

    @classmethod
    def of(cls, values: Array, timeline: Timeline, labels: Labels, options: Options) -> "_Problem":
        seen = Observations.of(values, Scale(options.transform))
        series = seen.standardized(values)
        if options.finds_periods:
            seasons = Seasons.find(series.reshape(values.shape), timeline)
        else:
            frequencies_of(options.periods, len(values) - options.difference)
            seasons = Seasons.given(options.periods, len(values))
        holdout = Holdout.plan(len(series), ~seen.is_constant)
        logarithm = None
        if options.smooths and options.finds_scale and seen.is_non_negative.any():
            zero, allowed = seen.standardization.zero, seen.is_non_negative
            found = Logarithm.fit(series[: holdout.split], zero, allowed)
            logarithm = found if (found.applies & ~seen.is_constant).any() else None
        scored = holdout.targets(series), holdout.ties(series)
        return cls(values, seen, seasons, holdout, *scored, logarithm, labels, options)

    def smooth(self) -> tuple[Members, Forecasts, Judge, Outliers, Array]:
        """The smoothers on each scale, their trials, and the series for the autoregressions."""
        extent = self.observations.standardization.extent.reshape(self.observations.matrix)
        sizes, targets, outliers = extent / extent.max(), self.targets.copy(), Outliers.none()
        streams: list[Stream] = []
        models: list[SmoothingModel] = []
        flags: list[Array] = []
        trials: Forecasts = {}
        # The values' own stream comes first in every list, but is made last, as it is used below.
        for logarithm in [self.logarithm, None] if self.logarithm else [None]:
            batch = None
            stream, batch, snapshots = self.screen(logarithm)
            more, their_trials = self.try_smoothing(stream, batch, snapshots)
            streams, flags = [stream, *streams], [batch.flags, *flags]
            models, trials = more + models, their_trials | trials
        assert batch is not None
        if models:
            # A transform could not tell a dormant cell from a lively one, so it is left out.
            sizes[stream.dormant_cells(extent)] = np.nan
            targets[np.isin(self.holdout.targets(batch.flags), (HELD, JUMP))] = np.nan
            # A jump of most cells at once is a shock, which says nothing of any candidate.
            targets[self.holdout.across(batch.flags, JUMP)] = np.nan
            outliers = outliers.extended(flags, 0, self.values)
        members = Members(self.seasons, tuple(streams), tuple(models), None, sizes)
        judge = Judge(targets, self.ties, snapshots, self.holdout, self.seasons)
        return members, trials, judge, outliers, self.fed(members, batch)

    def screen(self, logarithm: Logarithm | None) -> tuple[Stream, Batch, list[Stream]]:
        seen, holdout = self.observations, self.holdout
        series = seen.standardized(self.values)
        extent, stops = seen.standardization.extent.reshape(seen.matrix), holdout.origins.tolist()
        return Stream.fit(series, logarithm, extent, self.seasons, stops, holdout.cells)

    def restarted(self, members: Members, *, feeds: bool) -> tuple[Members, Array]:
        """With states for the models that lack them; and the autoregressions' series, if asked."""
        models, batch = list(members.smoothing), None
        for is_log, stream in reversed(list(enumerate(members.streams))):
            idle = [k for k, x in enumerate(models) if x.is_log == is_log and not x.is_started]
            batch = None
            if idle or (feeds and members.is_screened and not is_log):
                batch = self.screen(stream.logarithm)[1]
                for k in idle:
                    models[k] = models[k].updated(batch, self.seasons)
        members = replace(members, smoothing=tuple(models))
        return members, self.fed(members, batch) if feeds else None

    def fed(self, members: Members, batch: Batch | None) -> Array:
        """The series that the autoregressions are fitted to."""
        source = batch if members.is_screened else self.observations.standardized(self.values)
        return members.for_autoregressions(source)

    def try_smoothing(
        self, stream: Stream, batch: Batch, snapshots: list[Stream]
    ) -> tuple[list[SmoothingModel], Forecasts]:
        """The models on one stream, and their forecasts of the held-out time steps."""
        options, holdout, is_log = self.options, self.holdout, stream.logarithm is not None
        if not options.smooths:
            return [], {}
        assert isinstance(options.transformer, Decorrelator)
        training = batch.shared[: holdout.split].reshape(-1, *self.observations.matrix)
        finder = BasisFinder(training, self.seasons.main_period, options.transformer)
        chosen = [x for x in SMOOTHING.values() if x.is_log == is_log and x.suits(training.shape)]
        models, trials = [], {}
        with progress("Smoothing the logarithms" if is_log else "Smoothing") as report:
            for candidate in chosen:
                model, trial = candidate.fit(
                    batch, finder, self.seasons, holdout.origins, holdout.steps, holdout.cells
                )
                by_origin = zip(snapshots, trial, strict=True)
                trials[model.name] = np.array([x.inverse_transform(y) for x, y in by_origin])
                models.append(model)
                report(len(models) / len(chosen))
        return models, trials

    def try_autoregressions(
        self, trial: Trial, members: Members, judge: Judge, trials: Forecasts
    ) -> Forecasts:
        """These trials and the stationary candidates' own, all on the leash."""
        names = suitable(trial.training)
        costly = [name for name in names if not CANDIDATES[name].is_cellwise]

        def tried(trial: Trial, some: list[str]) -> Iterator[tuple[str, np.ndarray]]:
            for name, found in trial.forecasts(some).items():
                by_origin = zip(found, judge.snapshots, strict=True)
                cells = self.holdout.cells
                yield name, np.array([members.from_autoregressions(*x, cells) for x in by_origin])

        trials = judge.leashed(trials | dict(tried(trial, [x for x in names if x not in costly])))
        if costly and judge.cost_of_stationarity(trials)[0] <= _PROMISING:
            if trial.jointly is not None:
                trial, costly = trial.jointly(), names
            trials = judge.leashed(trials | dict(tried(trial, costly)))
        return trials


def _kept(members: Members, weights: Weights) -> Members:
    """The models that have a weight, and that of the cells alone, which holds the others' leash."""
    smoothing = tuple(x for x in members.smoothing if x.name in (CELLS, *weights.names))
    return replace(members, smoothing=smoothing)
