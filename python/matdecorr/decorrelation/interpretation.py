"""What the transform found, in words and in the user's labels."""

from dataclasses import dataclass

import numpy as np

from matdecorr.decorrelation.diagnostics import show_blocks
from matdecorr.decorrelation.fitting import Fit, Settings
from matdecorr.decorrelation.regrouping import regrouped, rules_keeping, share_held, suggested_keep
from matdecorr.decorrelation.segmentation import Axis, Segmentation
from matdecorr.decorrelation.survey import AxisSurvey, Survey
from matdecorr.series.labels import Labels

_COMPONENTS, _LABELS = 3, 3
# A label is named if its loading is at least this part of the largest.
_NOTABLE = 0.3
_LONGEST_LABEL = 40


@dataclass(frozen=True)
class Component:
    number: int
    variance: float  # its share of that of its axis, with every label counting alike
    predictability: float
    loadings: dict[int, float]  # the largest, by the label's position
    is_common: bool  # whether all the labels move with it, the same way


def interpret(fit: Fit, settings: Settings, survey: Survey, labels: Labels) -> list[str]:
    """The lines that follow those on the blocks."""
    segmentation, lines = fit.segmentation, []
    if settings.grouping == "share":
        lines.append(f"  {_held(segmentation, survey)}")
    elif keep := suggested_keep(segmentation, survey):
        near, reordered = regrouped(segmentation, survey, rules_keeping(survey, keep))
        assert reordered is not None
        lines += [
            f"Approximate blocks: {show_blocks(near.tiles())}",
            f"  {_held(near, reordered)}; in Python, regroup(keep={keep}) gives them",
        ]
    if fit.mean.size > 1:
        lines.append(_removed(survey))
    return lines + _components(segmentation, survey, labels)


def _held(segmentation: Segmentation, survey: Survey) -> str:
    return f"They hold {show_share(share_held(segmentation, survey))} of the dependence left"


def _removed(survey: Survey) -> str:
    if survey.removed is None:
        return "Dependence between cells: none beyond chance, so none to remove"
    return f"Dependence between cells: {show_share(survey.removed)} removed by the transform"


def _components(segmentation: Segmentation, survey: Survey, labels: Labels) -> list[str]:
    """The leading ones of each axis that has several labels."""
    lines = []
    axes = (("row", segmentation.rows, survey.rows), ("column", segmentation.cols, survey.cols))
    for number, (kind, axis, found) in enumerate(axes):
        if labels.shape[number] > 1:
            name = labels.names[number + 1]
            of = "" if name in (None, kind) else f" ({_shown(name)})"
            lines.append(f"Leading {kind} components{of}, with their largest loadings:")
            own = labels.index(number).tolist()
            lines += [_describe(x, own, kind) for x in components_of(axis, found, _COMPONENTS)]
    return lines


def unit_rows(matrix: np.ndarray) -> np.ndarray:
    """Each row at length 1, unless it is zero."""
    # By the largest entry first, so that no unit overflows the squares.
    for order in (np.inf, 2):
        lengths = np.linalg.norm(matrix, order, axis=1, keepdims=True)
        matrix = matrix / np.where(lengths > 0, lengths, 1)
    return matrix


def show_share(share: float) -> str:
    """A percentage, which is 100% only for the whole."""
    return "over 99%" if 0.995 <= share < 1 else f"{share:.0%}"


def components_of(axis: Axis, found: AxisSurvey, most: int) -> list[Component]:
    """The leading components: those that carry the most predictable variance, in falling order."""
    loadings = unit_rows(axis.basis.mixing)
    carried = np.square(loadings).sum(axis=0) / np.square(loadings).sum()
    components = []
    for k in np.lexsort((-carried, -carried * found.predictability))[:most].tolist():
        loading, sizes = loadings[:, k], np.abs(loadings[:, k])
        notable = np.argsort(-sizes, kind="stable")[: np.sum(sizes >= _NOTABLE * sizes.max())]
        is_common = abs(np.sign(loading[notable]).sum()) == len(loading) > _LABELS
        largest = {int(i): float(loading[i]) for i in notable[:_LABELS]}
        components.append(Component(k, carried[k], found.predictability[k], largest, is_common))
    return components


def _describe(component: Component, labels: list[object], kind: str) -> str:
    names = [x if isinstance(x := labels[i], str) else f"{kind} {x}" for i in component.loadings]
    pairs = zip(names, component.loadings.values(), strict=True)
    text = ", ".join(f"{_shown(name)} {loading:+.2f}" for name, loading in pairs)
    if component.is_common:
        text = f"all {len(labels):,} together, led by {text}"
    variance, predictable = show_share(component.variance), show_share(component.predictability)
    return f"  {component.number} ({variance} of the variance, {predictable} predictable): {text}"


def _shown(label: object) -> str:
    """On one line, and with nothing that a terminal would obey."""
    text = str(label) if str(label).isprintable() else repr(str(label))
    half = _LONGEST_LABEL // 2
    return text if len(text) <= _LONGEST_LABEL else f"{text[:half]}...{text[3 - half :]}"
