"""What to tell the user about a fit: its doubts, and its summary."""

from collections import Counter

import numpy as np

from matdecorr.data.phrases import show_count
from matdecorr.decorrelation.eigen import eigen_gap, has_tie
from matdecorr.decorrelation.fitting import Fit, Settings
from matdecorr.decorrelation.support import needed_length

_LISTED = 6


def doubts(fit: Fit, settings: Settings) -> list[str]:
    """Reasons not to trust a fit, each with its remedy."""
    found = []
    rows, cols = fit.segmentation.rows, fit.segmentation.cols
    axes = (("row", rows, cols, fit.held[0]), ("column", cols, rows, fit.held[1]))
    for name, axis, across, held in axes:
        # An axis is held on account of the series' shape, before its rank is known.
        size, other = (len(x.basis.mixing if held else x.strength) for x in (axis, across))
        needed = needed_length(size, other)
        if settings.method == "eigen" and has_tie(axis.strength, axis.groups, fit.length):
            gap = eigen_gap(axis.strength, axis.groups)
            found.append(
                f"The eigen-gap between {name} groups is {gap:.2g}, too small to separate them "
                'reliably. Use method="likelihood", or try other lags or eigen_function.'
            )
        # The eigenvectors of W pick out chance dependence too, which misleads the test.
        if fit.length < needed and (settings.method != "eigen" or settings.grouping == "test"):
            fate = "so they are not separated" if held else "which may fit noise"
            found.append(
                f"The series is too short to support a transform of {size} {name}s, {fate}: it "
                f"has {fit.length} times and needs about {needed}. Use fewer {name}s, or "
                'forecast with model="auto", which checks the transform.'
            )
    if not fit.converged:
        found.append(
            f"The likelihood has not converged in {show_count(fit.iterations, 'iteration')}, so "
            "the blocks may not be fully separated. Raise max_iter."
        )
    return found


def describe(fit: Fit, settings: Settings) -> list[str]:
    """Lines on the transform and its blocks."""
    segmentation = fit.segmentation
    rule = settings.rules[0]
    how = {
        "test": f"test at family-wise level {rule.level:g}",
        "threshold": f"threshold {rule.threshold}",
        "ratio": "ratio rule",
        "none": "none",
    }[rule.kind]
    if all(each.count is not None for each in settings.rules):
        how = "given numbers of groups"
    elif any(each.count is not None for each in settings.rules):
        how += ", but a given number of groups on one axis"
    if rule.extra:
        how += f", then {rule.extra:+d} group(s) on each axis"
    lines = [f"Method: {settings.method}, lags {settings.moment.lags}; grouping: {how}"]
    if fit.loss is not None:
        state = "converged" if fit.converged else "not converged"
        steps = show_count(fit.iterations, "iteration")
        lines.append(f"Likelihood: loss {fit.loss:.4f} after {steps}, {state}")
    for name, axis in (("Row", segmentation.rows), ("Column", segmentation.cols)):
        line = f"{name} groups: {show_groups(axis.groups)}"
        if dropped := len(axis.basis.mixing) - len(axis.strength):
            line += f"; {dropped} direction(s) without variance left out"
        if settings.method == "eigen" and len(axis.sizes) > 1:
            line += f"; eigen-gap {eigen_gap(axis.strength, axis.groups):.3g}"
        lines.append(line)
    tiles = segmentation.tiles()
    shapes = tiles[np.lexsort((-tiles[:, 2], -tiles[:, 2] * tiles[:, 3])), 2:].tolist()
    lines.append(f"Blocks: {len(tiles):,} ({_tally([f'{m}x{n}' for m, n in shapes])})")
    return lines


def show_groups(groups: list[np.ndarray]) -> str:
    """Such as "3 (1 of size 4, 2 of size 1)"."""
    sizes = sorted(map(len, groups), reverse=True)
    return f"{len(groups):,} ({_tally([f'size {size}' for size in sizes])})"


def _tally(names: list[str]) -> str:
    parts = [f"{count:,} of {name}" for name, count in Counter(names).items()]
    return ", ".join(parts if len(parts) <= _LISTED else [*parts[: _LISTED - 1], "...", parts[-1]])
