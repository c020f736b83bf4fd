"""The method's steps in order, from a plain array to a segmentation."""

from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeVar

import numpy as np

from matdecorr.decorrelation.groups.dependence import count_pairs, measure, measure_both
from matdecorr.decorrelation.groups.grouping import Rule, find_groups
from matdecorr.decorrelation.groups.scan import announce_scan
from matdecorr.decorrelation.segmentation import Axis, Segmentation
from matdecorr.decorrelation.transform import block_likelihood, eigen, likelihood
from matdecorr.decorrelation.transform.centring import centre_series
from matdecorr.decorrelation.transform.moments import Moment
from matdecorr.decorrelation.transform.whitening import Basis
from matdecorr.runtime import require_memory
from matdecorr.runtime.jobs import Slabs
from matdecorr.runtime.precision import storage_for
from matdecorr.runtime.products import mix_columns
from matdecorr.runtime.slabbed import SlabbedSeries, centre
from matdecorr.series.validation import is_dask

Scores = tuple[np.ndarray | None, np.ndarray | None]
Whitened = TypeVar("Whitened")
Estimate = TypeVar("Estimate")

# Refining may change the groups, which are then refined once more. They seldom change again.
_BLOCK_ROUNDS = 2


@dataclass(frozen=True)
class Settings:
    """A Decorrelator's options, checked and with every "auto" resolved."""

    method: str
    moment: Moment
    scan_lags: int
    prewhiten: str
    rules: tuple[Rule, Rule]
    depth: int
    max_iter: int | None

    @property
    def grouping(self) -> str:
        return self.rules[0].kind


@dataclass(frozen=True)
class Fit:
    """What a fit leaves behind. Only the likelihood has a `loss`."""

    mean: np.ndarray
    segmentation: Segmentation
    length: int
    iterations: int = 0
    converged: bool = True
    loss: float | None = None
    unseparated: tuple[bool, bool] = (False, False)  # rows or columns that were at most whitened
    start: str = "W"
    stopped_early: bool = False  # by the held-out times, which counts as converged


def decorrelate(values: Any, settings: Settings) -> Fit:
    """Fit a (T, p, q) array, in memory or on a cluster, in the paper's five steps."""
    _check_cost(values, settings)
    method: _Method[Any, Any] = (
        _Published(settings) if settings.method == "eigen" else _Likelihood(settings)
    )

    # 1. Normalize: centre the cells, and whiten the rows and the columns.
    centred = centre_series(values, balanced=settings.method == "likelihood")
    whitened = method.whiten(centred.series)

    # 2. Transform: rotate to the eigenvectors of W. The likelihood descends from such a start.
    estimate = method.estimate(whitened)
    del whitened

    # 3 and 4. Prewhiten the components, and score the dependence of each pair.
    scores = method.score(estimate)
    fit = method.collect(estimate, scores, centred.mean)
    del estimate, scores

    # 5. Link the dependent pairs. Their groups cut the components into blocks.
    rows, cols = fit.segmentation.rows, fit.segmentation.cols
    rows.basis.finish(centred.row_scale)
    cols.basis.finish(centred.col_scale)
    rows, cols = rows.grouped(settings.rules[0]), cols.grouped(settings.rules[1])
    fit = replace(fit, segmentation=Segmentation(rows, cols))
    return _with_nested(fit, values, settings) if settings.depth > 1 else fit


class _Method(Protocol[Whitened, Estimate]):
    """The steps in which the two methods differ."""

    def whiten(self, centred: SlabbedSeries) -> Whitened: ...

    def estimate(self, whitened: Whitened) -> Estimate: ...

    def score(self, estimate: Estimate) -> list[Scores]: ...

    def collect(self, estimate: Estimate, scores: list[Scores], mean: np.ndarray) -> Fit:
        """The fit with each component in a group of its own."""


@dataclass(frozen=True)
class _Published:
    """The steps as the paper takes them."""

    settings: Settings

    def whiten(self, centred: SlabbedSeries) -> eigen.Whitened:
        return eigen.whiten(centred, self.settings.moment)

    def estimate(self, whitened: eigen.Whitened) -> eigen.Estimate:
        return eigen.estimate(whitened, self.settings.moment)

    def score(self, estimate: eigen.Estimate) -> list[Scores]:
        settings, centred = self.settings, estimate.centred
        if settings.grouping == "none":
            return [(None, None)] * 2
        pairs = count_pairs(*map(len, estimate.eigenvalues))

        def score_columns(source: SlabbedSeries, own: Basis, other: Basis, scale: float) -> Scores:
            if settings.grouping == "test":
                series = source.mixed(other.unmixing * scale, own.unmixing, source.storage)
            else:
                # The paper scans Z, in which only the axis at hand is transformed.
                series = source.apply(lambda slab: mix_columns(slab, own.unmixing), "Transforming")
            return measure(series, settings.grouping, settings.prewhiten, settings.scan_lags, pairs)

        return [
            score_columns(centred.transposed(), estimate.rows, estimate.cols, 1.0),
            score_columns(centred, estimate.cols, estimate.rows, 1 / estimate.scale),
        ]

    def collect(self, estimate: eigen.Estimate, scores: list[Scores], mean: np.ndarray) -> Fit:
        rows = _ungrouped(
            estimate.rows.scaled(1 / estimate.scale), estimate.eigenvalues[0], scores[0]
        )
        cols = _ungrouped(estimate.cols, estimate.eigenvalues[1], scores[1])
        return Fit(mean, Segmentation(rows, cols), estimate.centred.shape[0])


@dataclass(frozen=True)
class _Likelihood:
    """The steps of our estimator."""

    settings: Settings

    def whiten(self, centred: SlabbedSeries) -> likelihood.Whitened:
        return likelihood.whiten(centred)

    def estimate(self, whitened: likelihood.Whitened) -> likelihood.Estimate:
        return likelihood.estimate(whitened, self.settings.moment, self.settings.max_iter)

    def score(self, estimate: likelihood.Estimate) -> list[Scores]:
        """On a small series, the blocks that the scores show then refine the estimate."""
        objective = estimate.objective
        refinable = (
            self.settings.grouping == "test"
            and estimate.course.is_refinable
            and block_likelihood.is_affordable(objective.series.shape, objective.order)
        )
        scores = self._score_axes(objective.series, reuse=not refinable)
        previous: list[np.ndarray] = []
        for _ in range(_BLOCK_ROUNDS if refinable else 0):
            # A fixed level, so that regrouping a fit and refitting at another level agree.
            groups = [find_groups(np.asarray(s), np.asarray(p), Rule("test"))[0] for s, p in scores]
            unchanged = previous and all(map(np.array_equal, groups, previous))
            if unchanged or not block_likelihood.is_worthwhile(objective.series.shape[0], *groups):
                break
            estimate.move(*block_likelihood.refine(objective.series, objective.order, *groups))
            scores, previous = self._score_axes(objective.series), groups
        return scores

    def collect(self, estimate: likelihood.Estimate, scores: list[Scores], mean: np.ndarray) -> Fit:
        objective, course, strength = estimate.objective, estimate.course, estimate.predictability
        length = objective.series.shape[0]
        # The series has served, and the bases of a long axis need its room.
        del objective.series
        rows = _ungrouped(estimate.rows.followed_by(objective.left), strength.mean(1), scores[0])
        cols = _ungrouped(estimate.cols.followed_by(objective.right), strength.mean(0), scores[1])
        outcome = (
            course.descent.iterations,
            course.descent.converged,
            estimate.loss,
            course.unseparated,
        )
        return Fit(
            mean, Segmentation(rows, cols), length, *outcome, course.start, course.stopped_early
        )

    def _score_axes(self, series: SlabbedSeries, *, reuse: bool = False) -> list[Scores]:
        settings = self.settings
        if settings.grouping == "none":
            return [(None, None)] * 2
        options = settings.grouping, settings.prewhiten, settings.scan_lags
        return list(measure_both(series, *options, reuse=reuse))


def _ungrouped(basis: Basis, strength: np.ndarray, scores: Scores) -> Axis:
    return Axis(basis, strength, np.ones(len(strength), int), *scores)


def _with_nested(fit: Fit, values: np.ndarray, settings: Settings) -> Fit:
    """Apply the method again to each block, and keep the results that split it."""
    outer = fit.segmentation
    tiles = outer.tiles()
    if len(tiles) == 1:
        return fit
    components = Slabs.of_times(values, "Transforming").transform(
        lambda stretch: outer.forward(centre(stretch, fit.mean, None)),
        storage_for(values),
        shape=(len(values), *outer.shape),
    )
    row_rule, col_rule = (replace(rule, count=None, extra=0) for rule in settings.rules)
    deeper = replace(settings, depth=settings.depth - 1, rules=(row_rule, col_rule))
    nested = []
    for row, col, height, width in tiles[tiles[:, 2] * tiles[:, 3] > 1].tolist():
        block = components[:, row : row + height, col : col + width]
        if np.ptp(block, axis=0).any():
            inner = decorrelate(block, deeper).segmentation
            if inner.shape == (height, width) and len(inner.tiles()) > 1:
                nested.append((row, col, inner))
    return replace(fit, segmentation=replace(outer, nested=tuple(nested)))


def _check_cost(values: Any, settings: Settings) -> None:
    _, p, q = values.shape
    copies = (settings.method == "likelihood") + 2 * (settings.grouping != "none")
    series = 0 if is_dask(values) else copies * 4 * values.size
    require_memory(
        series + 8.0 * (6 * (p * p + q * q) + 8 * p * q),
        f"Decorrelating a series of shape {values.shape}",
        "Use fewer rows or columns, or for a long series a Dask array.",
    )
    if settings.grouping in ("ratio", "threshold"):
        announce_scan(values.shape, settings.scan_lags, (p > 1) + (q > 1))
