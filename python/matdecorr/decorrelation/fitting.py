"""The method's steps in order, from a plain array to a segmentation."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from matdecorr.data.validation import is_dask
from matdecorr.decorrelation import block_likelihood, eigen, likelihood
from matdecorr.decorrelation.centring import centre_series
from matdecorr.decorrelation.dependence import measure
from matdecorr.decorrelation.grouping import Rule, find_groups
from matdecorr.decorrelation.moments import Moment
from matdecorr.decorrelation.panel import Panel, centre, fill_times, storage_for
from matdecorr.decorrelation.products import mix_columns
from matdecorr.decorrelation.scan import announce_scan
from matdecorr.decorrelation.segmentation import Axis, Segmentation
from matdecorr.decorrelation.whitening import Basis
from matdecorr.runtime import require_memory

Scores = tuple[np.ndarray | None, np.ndarray | None]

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
    mean: np.ndarray
    segmentation: Segmentation
    length: int
    iterations: int = 0
    converged: bool = True
    loss: float | None = None
    held: tuple[bool, bool] = (False, False)  # rows or columns that were at most whitened


def decorrelate(values: Any, settings: Settings) -> Fit:
    """Fit a (T, p, q) array, in memory or on a cluster."""
    _check_cost(values, settings)
    centred = centre_series(values, balanced=settings.method == "likelihood")
    estimate = _by_eigenanalysis if settings.method == "eigen" else _by_likelihood
    fit = estimate(centred.panel, settings)
    rows, cols = fit.segmentation.rows, fit.segmentation.cols
    rows.basis.finish(centred.row_scale)
    cols.basis.finish(centred.col_scale)
    rows, cols = rows.grouped(settings.rules[0]), cols.grouped(settings.rules[1])
    fit = replace(fit, mean=centred.mean, segmentation=Segmentation(rows, cols))
    return _with_nested(fit, values, settings) if settings.depth > 1 else fit


def _by_eigenanalysis(panel: Panel, settings: Settings) -> Fit:
    panels = (panel.transposed(), panel)
    (white_rows, rows, row_values), (white_cols, cols, col_values) = (
        eigen.column_basis(x, settings.moment) for x in panels
    )
    unit_rows = rows.scaled(1 / eigen.root_mean_square(panel, white_rows, white_cols))
    del white_rows, white_cols
    pairs = _count_pairs(len(row_values), len(col_values))

    def scores(source: Panel, basis: Basis, other: Basis) -> Scores:
        if settings.grouping == "none":
            return None, None
        if settings.grouping == "test":
            series = source.mixed(other.unmixing, basis.unmixing, source.storage)
        else:
            # The paper scans Z, in which only the axis at hand is transformed.
            series = source.apply(lambda slab: mix_columns(slab, basis.unmixing), "Transforming")
        return measure(series, settings.grouping, settings.prewhiten, settings.scan_lags, pairs)

    axes = (
        _axis(unit_rows, row_values, scores(panels[0], rows, cols)),
        _axis(cols, col_values, scores(panels[1], cols, unit_rows)),
    )
    return Fit(np.empty(0), Segmentation(*axes), panel.shape[0])


def _by_likelihood(panel: Panel, settings: Settings) -> Fit:
    first = likelihood.estimate(panel, settings.moment, settings.max_iter)
    search, loss, predictability = first.search, first.loss, first.predictability
    refinable = (
        settings.grouping == "test"
        and not any(search.held)
        and block_likelihood.is_affordable(search.series.shape, search.order)
    )
    scores = _measure_both(search.series, settings, reuse=not refinable)

    previous: list[np.ndarray] = []
    for _ in range(_BLOCK_ROUNDS if refinable else 0):
        # A fixed level, so that regrouping a fit and refitting at another level agree.
        numbers = [find_groups(np.asarray(s), np.asarray(p), Rule("test"))[0] for s, p in scores]
        unchanged = previous and all(map(np.array_equal, numbers, previous))
        if unchanged or not block_likelihood.is_worthwhile(panel.shape[0], *numbers):
            break
        search.move(*block_likelihood.refine(search.series, search.order, *numbers))
        loss, predictability = search.normalize()
        scores, previous = _measure_both(search.series, settings), numbers

    rows, cols, left, right = first.rows, first.cols, search.left, search.right
    outcome = first.iterations, first.converged, loss, search.held
    del first, search
    axes = (
        _axis(rows.followed_by(left), predictability.mean(axis=1), scores[0]),
        _axis(cols.followed_by(right), predictability.mean(axis=0), scores[1]),
    )
    return Fit(np.empty(0), Segmentation(*axes), panel.shape[0], *outcome)


def _axis(basis: Basis, strength: np.ndarray, scores: Scores) -> Axis:
    return Axis(basis, strength, np.ones(len(strength), int), *scores)


def _measure_both(series: Panel, settings: Settings, *, reuse: bool = False) -> list[Scores]:
    """With `reuse`, the longer axis, whose pairs take more room, overwrites the series."""
    if settings.grouping == "none":
        return [(None, None)] * 2
    _, p, q = series.shape
    if p < q:
        return _measure_both(series.transposed(), settings, reuse=reuse)[::-1]
    options = settings.grouping, settings.prewhiten, settings.scan_lags, _count_pairs(p, q)
    cols = measure(series, *options)
    return [measure(series.transposed(), *options, reuse=reuse), cols]


def _count_pairs(p: int, q: int) -> int:
    return (p * (p - 1) + q * (q - 1)) // 2


def _with_nested(fit: Fit, values: np.ndarray, settings: Settings) -> Fit:
    """Apply the method again to each block, and keep the results that split it."""
    outer = fit.segmentation
    tiles = outer.tiles()
    if len(tiles) == 1:
        return fit
    components = np.empty((len(values), *outer.shape), storage_for(values))
    fill_times(components, lambda t: outer.forward(centre(values[t], fit.mean, None)), values.size)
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
