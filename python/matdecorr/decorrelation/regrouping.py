"""Other groups for a finished fit, by a rule on its scores or by the dependence that they hold."""

from dataclasses import replace

import numpy as np

from matdecorr.decorrelation.groups.approximate import (
    counts_holding,
    groups_by_share,
    share_between,
)
from matdecorr.decorrelation.groups.grouping import Rule, find_groups
from matdecorr.decorrelation.segmentation import Axis, Segmentation
from matdecorr.decorrelation.survey import AxisSurvey, Survey

# The share of the dependence left that a summary's or a picture's approximate blocks hold: the
# first of these that gives several.
_KEEPS = (0.9, 0.8, 0.7, 0.6, 0.5)


def rules_keeping(survey: Survey, keep: float) -> tuple[Rule, Rule]:
    """The rules of the finest groups that hold this share of the dependence left."""
    rows, cols = counts_holding(_shares(survey.rows), _shares(survey.cols), keep)
    return Rule("share", count=rows), Rule("share", count=cols)


def suggested_keep(segmentation: Segmentation, survey: Survey | None) -> float | None:
    """Where there is one block, a share at which `rules_keeping` makes several, if there is one."""
    if survey is None or survey.rows.shares is None or len(segmentation.tiles()) > 1:
        return None
    shares = _shares(survey.rows), _shares(survey.cols)
    return next((keep for keep in _KEEPS if counts_holding(*shares, keep) != (1, 1)), None)


def regrouped(
    segmentation: Segmentation, survey: Survey | None, rules: tuple[Rule, Rule]
) -> tuple[Segmentation, Survey | None]:
    """Both in the order of the new groups. The segmentation must have scores."""
    found = (None, None) if survey is None else (survey.rows, survey.cols)
    rows, row_order = _arranged(segmentation.rows, found[0], rules[0])
    cols, col_order = _arranged(segmentation.cols, found[1], rules[1])
    if survey is not None:
        axes = survey.rows.reordered(row_order), survey.cols.reordered(col_order)
        survey = replace(survey, rows=axes[0], cols=axes[1])
    return Segmentation(rows, cols), survey


def share_held(segmentation: Segmentation, survey: Survey) -> float:
    """The least share of the dependence left that lies inside the blocks."""
    axes = (survey.rows, segmentation.rows), (survey.cols, segmentation.cols)
    return max(0.0, 1 - sum(share_between(_shares(found), axis.sizes) for found, axis in axes))


def _arranged(axis: Axis, found: AxisSurvey | None, rule: Rule) -> tuple[Axis, np.ndarray]:
    if rule.kind != "share":
        return axis.arranged(*find_groups(np.asarray(axis.scores), np.asarray(axis.pvalues), rule))
    assert found is not None
    assert rule.count is not None
    count = int(np.clip(rule.count + rule.extra, 1, len(axis.strength)))
    # No single score parts the pairs inside these groups from the others.
    return axis.arranged(groups_by_share(_shares(found), count), np.nan)


def _shares(found: AxisSurvey) -> np.ndarray:
    assert found.shares is not None
    return found.shares
