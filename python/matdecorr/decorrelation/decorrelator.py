"""The Decorrelator: its options, and the view that it gives of a fit."""

import copy
import warnings
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from matdecorr.data.labels import strip
from matdecorr.data.phrases import show_shape
from matdecorr.data.validation import (
    check_choice,
    check_integer,
    check_length,
    check_number,
    check_probability,
    is_dask,
)
from matdecorr.decorrelation.base import Transformer
from matdecorr.decorrelation.diagnostics import describe, doubts
from matdecorr.decorrelation.eigen import eigen_gap
from matdecorr.decorrelation.fitting import Settings, decorrelate
from matdecorr.decorrelation.grouping import Rule
from matdecorr.decorrelation.moments import FUNCTIONS, Moment
from matdecorr.decorrelation.segmentation import Segmentation
from matdecorr.runtime import using_threads

GroupCounts = tuple[int | None, int | None]


class Decorrelator(Transformer):
    """Find a transform of the rows and one of the columns that leave uncorrelated blocks.

    `U[t] = row_unmixing_ @ (X[t] - mean_) @ col_unmixing_.T` falls into blocks, one for each
    row group and column group, that are uncorrelated with each other at all lags.

    Parameters
    ----------
    method : {"likelihood", "eigen"}
        "eigen" is the estimator of Han, Chen, Zhang and Yao (2024). "likelihood" refines it.
    lags : int
        The longest lag in W, the paper's τ₀.
    scan_lags : int
        The longest lag at which dependence is sought, the paper's τ₁.
    grouping : {"auto", "test", "ratio", "threshold", "none"}
        How pairs are linked. "auto" is the ratio rule for "eigen" and the test otherwise, unless
        a `threshold` is given.
    prewhiten : {"auto", "var", "ar", "none"}
        What is removed before dependence is measured. "auto" is "ar" for the test, else "var".
    n_jobs : int, optional
        The most threads to use. All cores by default.
    level : float
        The test's chance of any false link, over both axes.
    threshold : float, optional
        For `grouping="threshold"`: pairs whose largest cross-correlation exceeds it are linked.
    delta : float
        The ratio rule's δ.
    n_groups : (int or None, int or None), optional
        The numbers of row and column groups, overruling the grouping's own. An axis with totals
        or duplicates gets no more than it has components.
    extra_groups : int
        So many more groups on each axis, by splitting the weakest; or if negative fewer, by
        merging the most dependent.
    depth : int
        Above 1, the method is applied again within blocks, to this many levels. `transform`
        then includes those inner transforms.
    eigen_function : {None, "sqrt", "log1p", "square"}
        The f of W^(f), which can part tied eigenvalues.
    sparse : bool or float
        Drop entries of V̂ below this in absolute value; True means 2·sqrt(log(pq) / T).
    max_iter : int, optional
        The likelihood's most iterations. By default 300, falling to 8 for the largest series.

    Attributes
    ----------
    mean_ : (p, q) array
    row_unmixing_, col_unmixing_ : (p', p) and (q', q) arrays
        p' and q' fall short of p and q where totals or constants leave directions no variance.
    row_mixing_, col_mixing_ : (p, p') and (q, q') arrays
    row_groups_, col_groups_ : lists of contiguous index arrays into U
    tiles_ : (blocks, 4) array
        Each block's first row, first column, height and width.
    row_scores_, col_scores_ : square arrays, or None with `grouping="none"`
        Dependence between pairs: normal scores for the test, else the largest cross-correlation.
    row_pvalues_, col_pvalues_ : the same
        Family-wise p-values of those pairs.
    cuts_ : (float, float)
        For rows and columns, the score above which pairs are linked.
    row_eigenvalues_, col_eigenvalues_, eigen_gaps_ : for "eigen"
        The eigenvalues of W, and for each axis their least distance between groups.
    n_iter_, converged_, loss_ : for "likelihood"
        The eigenanalysis alone counts as one iteration.

    Examples
    --------
    >>> import matdecorr as md
    >>> X = md.simulate.example2(500, 4, 6, seed=1).X
    >>> sorted(len(group) for group in md.Decorrelator().fit(X).col_groups_)
    [1, 2, 3]
    """

    def __init__(
        self,
        method: str = "likelihood",
        lags: int = 5,
        scan_lags: int = 15,
        grouping: str = "auto",
        prewhiten: str = "auto",
        n_jobs: int | None = None,
        *,
        level: float = 0.01,
        threshold: float | None = None,
        delta: float = 0.0,
        n_groups: GroupCounts | None = None,
        extra_groups: int = 0,
        depth: int = 1,
        eigen_function: str | None = None,
        sparse: bool | float = False,
        max_iter: int | None = None,
    ) -> None:
        self.method = method
        self.lags = lags
        self.scan_lags = scan_lags
        self.grouping = grouping
        self.prewhiten = prewhiten
        self.n_jobs = n_jobs
        self.level = level
        self.threshold = threshold
        self.delta = delta
        self.n_groups = n_groups
        self.extra_groups = extra_groups
        self.depth = depth
        self.eigen_function = eigen_function
        self.sparse = sparse
        self.max_iter = max_iter

    def fit(self, X: Any, y: None = None) -> Self:
        """Fit a (T, p, q) or (T, q) series without gaps. `y` is ignored."""
        self._fit_quietly(X)
        for doubt in self._doubts():
            warnings.warn(doubt, stacklevel=2)
        return self

    def regroup(
        self,
        *,
        level: float | None = None,
        threshold: float | None = None,
        n_groups: GroupCounts | None = None,
        extra_groups: int = 0,
    ) -> "Decorrelator":
        """A copy with other groups, cut from the same scores without a refit.

        Give a `level` for the p-values, a `threshold` on the scores, or `n_groups`; with none of
        them the present rule stays. `extra_groups` is added to that rule's own.
        """
        fit = self._fitted
        if sum(option is not None for option in (level, threshold, n_groups)) > 1:
            raise ValueError("Give only one of level, threshold and n_groups.")
        if fit.segmentation.rows.scores is None or self._settings.depth > 1:
            raise ValueError(
                'A fit with grouping="none" has no scores to regroup, and one with depth above 1 '
                "depends on its groups. Fit again with the options that you want."
            )
        check_integer("extra_groups", extra_groups, -(10**9))
        rules = self._settings.rules
        if level is not None:
            check_probability("level", level)
            rules = (Rule("test", level),) * 2
        elif threshold is not None:
            check_number("threshold", threshold, 0)
            rules = (Rule("threshold", self.level, threshold),) * 2
        elif n_groups is not None:
            rules = _counted(replace(rules[0], extra=0), n_groups, fit.segmentation.shape)
        rows, cols = (replace(rule, extra=rule.extra + extra_groups) for rule in rules)
        axes = (fit.segmentation.rows.grouped(rows), fit.segmentation.cols.grouped(cols))
        other = copy.copy(self)
        other._fit = replace(fit, segmentation=Segmentation(*axes))
        other._settings = replace(self._settings, rules=(rows, cols))
        if (rows.kind == "test") != self._scores_are_normal:
            # A refit under this rule would use other scores, so a clone keeps the counts.
            counts = (len(axes[0].sizes), len(axes[1].sizes))
            return other.set_params(n_groups=counts, extra_groups=0)
        return other.set_params(
            grouping=self.grouping if rows.kind == self._grouping else rows.kind,
            level=rows.level,
            threshold=rows.threshold,
            n_groups=None if rows.count is cols.count is None else (rows.count, cols.count),
            extra_groups=rows.extra,
        )

    def blocks(self, X: Any) -> list[Any]:
        """The series of each block of `transform(X)`, in the order of `tiles_`."""
        values, times, labels = strip(self.transform(X))
        blocks = []
        for row, col, height, width in self.tiles_.tolist():
            rows, cols = pd.RangeIndex(row, row + height), pd.RangeIndex(col, col + width)
            own = replace(labels, shape=(height, width), rows=rows, cols=cols, cells=None)
            blocks.append(own.attach(values[:, row : row + height, col : col + width], times))
        return blocks

    def summary(self) -> str:
        """The method, the groups and blocks found, and any doubts about them."""
        lines = [f"Decorrelation of {show_shape(self._fitted.length, *self._fit.mean.shape)}"]
        lines += describe(self._fit, self._settings)
        return "\n".join(lines + [f"Warning: {doubt}" for doubt in self._doubts()])

    row_unmixing_ = property(lambda self: self._fitted.segmentation.rows.basis.unmixing)
    col_unmixing_ = property(lambda self: self._fitted.segmentation.cols.basis.unmixing)
    row_mixing_ = property(lambda self: self._fitted.segmentation.rows.basis.mixing)
    col_mixing_ = property(lambda self: self._fitted.segmentation.cols.basis.mixing)
    row_groups_ = property(lambda self: self._fitted.segmentation.rows.groups)
    col_groups_ = property(lambda self: self._fitted.segmentation.cols.groups)
    row_scores_ = property(lambda self: self._fitted.segmentation.rows.scores)
    col_scores_ = property(lambda self: self._fitted.segmentation.cols.scores)
    row_pvalues_ = property(lambda self: self._fitted.segmentation.rows.pvalues)
    col_pvalues_ = property(lambda self: self._fitted.segmentation.cols.pvalues)
    row_eigenvalues_ = property(lambda self: self._eigen_fit().rows.strength)
    col_eigenvalues_ = property(lambda self: self._eigen_fit().cols.strength)
    tiles_ = property(lambda self: self._fitted.segmentation.tiles())
    n_iter_ = property(lambda self: max(1, self._fitted.iterations))
    converged_ = property(lambda self: self._fitted.converged)
    loss_ = property(lambda self: self._fitted.loss)

    @property
    def cuts_(self) -> tuple[float, float]:
        return self._fitted.segmentation.rows.cut, self._fitted.segmentation.cols.cut

    @property
    def eigen_gaps_(self) -> tuple[float, ...]:
        axes = (self._eigen_fit().rows, self._eigen_fit().cols)
        return tuple(eigen_gap(axis.strength, axis.groups) for axis in axes)

    @property
    def _grouping(self) -> str:
        if self.grouping != "auto":
            return self.grouping
        if self.threshold is not None:
            return "threshold"
        return "ratio" if self.method == "eigen" else "test"

    @property
    def _scores_are_normal(self) -> bool:
        """Whether the scores are the test's, which regrouping by another rule does not change."""
        return self._grouping == "test"

    def _eigen_fit(self) -> Segmentation:
        if self._fitted.loss is not None:
            raise AttributeError('Only a fit with method="eigen" has eigenvalues.')
        return self._fit.segmentation

    def _fit_quietly(self, X: Any) -> Self:
        values, _, labels = strip(X)
        settings = self._checked_settings(values)
        with using_threads(self.n_jobs):
            self._fit = decorrelate(values, settings)
        self._labels, self._settings = labels, settings
        return self

    def _doubts(self) -> list[str]:
        return doubts(self._fit, self._settings)

    def _checked_settings(self, values: Any) -> Settings:
        length, p, q = values.shape
        check_choice("method", self.method, ("likelihood", "eigen"))
        check_choice("grouping", self.grouping, ("auto", "test", "ratio", "threshold", "none"))
        check_choice("prewhiten", self.prewhiten, ("auto", "var", "ar", "none"))
        check_choice("eigen_function", self.eigen_function, FUNCTIONS)
        check_integer("lags", self.lags, 0)
        check_integer("scan_lags", self.scan_lags, 0)
        check_integer("depth", self.depth, 1)
        if self.max_iter is not None:
            check_integer("max_iter", self.max_iter, 1)
        if not isinstance(self.sparse, bool):
            check_number("sparse", self.sparse, 0)
        if self.depth > 1 and is_dask(values):
            raise ValueError("depth above 1 needs the series in memory. Use depth=1 with Dask.")
        grouping = self._grouping
        rules = self._rules(grouping, (p, q))
        # The likelihood fits an AR(1) at least, whatever the lags in W.
        check_length(length, "lags", self.lags, spare=max(2, 4 - self.lags))
        if grouping != "none":
            check_length(length, "scan_lags", self.scan_lags)
        prewhiten = self.prewhiten
        if prewhiten == "auto":
            prewhiten = "ar" if grouping == "test" else "var"
        floor = 2 * np.sqrt(np.log(p * q) / length) if self.sparse is True else self.sparse
        moment = Moment(int(self.lags), self.eigen_function, float(floor))
        return Settings(
            self.method, moment, int(self.scan_lags), prewhiten, rules, self.depth, self.max_iter
        )

    def _rules(self, kind: str, shape: tuple[int, int]) -> tuple[Rule, Rule]:
        check_probability("level", self.level)
        check_number("delta", self.delta, 0)
        check_integer("extra_groups", self.extra_groups, -(10**9))
        if kind == "threshold":
            check_number("threshold", self.threshold, 0)
        elif self.threshold is not None:
            raise ValueError(
                f'threshold has no effect with grouping={kind!r}. Use grouping="threshold".'
            )
        if kind == "none" and (self.n_groups is not None or self.extra_groups):
            raise ValueError('n_groups and extra_groups need scores. Drop grouping="none".')
        rule = Rule(kind, self.level, self.threshold, self.delta, None, self.extra_groups)
        return _counted(rule, (None, None) if self.n_groups is None else self.n_groups, shape)


def _counted(rule: Rule, counts: GroupCounts, shape: tuple[int, int]) -> tuple[Rule, Rule]:
    if not isinstance(counts, tuple | list) or len(counts) != 2:
        raise ValueError(f"n_groups must be a pair (rows, columns); got {counts!r}.")
    for count, size in zip(counts, shape, strict=True):
        if count is not None:
            check_integer("Each of n_groups", count, 1, size)
    return replace(rule, count=counts[0]), replace(rule, count=counts[1])
