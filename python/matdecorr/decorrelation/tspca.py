"""TS-PCA, the method for vector series that the paper extends and compares against."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial.distance import squareform

from matdecorr import _core
from matdecorr.decorrelation.base import Transformer
from matdecorr.decorrelation.diagnostics import show_groups
from matdecorr.decorrelation.fitting import Fit
from matdecorr.decorrelation.groups.dependence import count_pairs, measure
from matdecorr.decorrelation.groups.grouping import Rule, ratio_cut
from matdecorr.decorrelation.segmentation import Axis, Segmentation
from matdecorr.decorrelation.transform.centring import centre_series
from matdecorr.decorrelation.transform.moments import eigenvectors
from matdecorr.decorrelation.transform.whitening import Basis, covariance, whitener
from matdecorr.runtime import require_memory, threads, using_threads
from matdecorr.runtime.slabbed import LocalSeries
from matdecorr.series.validation import check_finite, check_integer, check_length, in_memory

# Chang, Guo and Yao's c₀: the share of the sorted pairs that the ratio rule searches.
_SEARCHED_SHARE = 0.75


class TSPCA(Transformer):
    """Principal component analysis for time series (Chang, Guo and Yao 2018).

    `unmixing_ @ (y[t] - mean_)` falls into groups that are uncorrelated at all lags. A matrix
    series is flattened row by row.

    Parameters
    ----------
    lags : int
        The longest lag in W.
    scan_lags : int
        The longest lag at which dependence is sought.
    n_jobs : int, optional
        The most threads to use. All cores by default.

    Attributes
    ----------
    mean_ : ndarray of shape (d,) or (p, q)
        The mean of the training series, which has d = p·q cells.
    unmixing_, mixing_ : ndarrays of shapes (d', d) and (d, d')
        The transform and its inverse. d' falls short of d where directions have no variance.
    groups_ : list of ndarray of int
        Each group, as contiguous indices into the components.
    scores_ : ndarray of shape (d', d')
        The largest cross-correlation of each pair of prewhitened components.
    n_features_in_ : int
        The number of cells, d.

    Examples
    --------
    >>> import matdecorr as md
    >>> y = md.simulate.example2(2000, 1, 6, seed=1).X[:, 0]
    >>> md.TSPCA().fit(y).transform(y).shape
    (2000, 6)
    """

    def __init__(self, lags: int = 5, scan_lags: int = 15, n_jobs: int | None = None) -> None:
        self.lags = lags
        self.scan_lags = scan_lags
        self.n_jobs = n_jobs

    def _fit_values(self, values: Any, may_keep: bool, is_trial: bool) -> None:
        for name, lags in (("lags", self.lags), ("scan_lags", self.scan_lags)):
            check_integer(name, lags, 0)
            check_length(len(values), name, lags)
        size = values.shape[1] * values.shape[2]
        require_memory(64.0 * size**2, f"TS-PCA of {size:,} series", "Use a Decorrelator.")
        values = in_memory(values)
        check_finite(values)
        with using_threads(self.n_jobs):
            self._fit = _fit(values.reshape(-1, 1, size), self.lags, self.scan_lags)

    def _description(self) -> list[str]:
        return [f"Blocks: {show_groups(self.groups_)}"]

    @property
    def unmixing_(self) -> np.ndarray:
        """ndarray of shape (d', d): The weights of the cells in each component."""
        return self._fitted.segmentation.cols.basis.unmixing

    @property
    def mixing_(self) -> np.ndarray:
        """ndarray of shape (d, d'): The loadings of the cells on the components."""
        return self._fitted.segmentation.cols.basis.mixing

    @property
    def groups_(self) -> list[np.ndarray]:
        """list of ndarray of int: Each group, as contiguous indices into the components."""
        return self._fitted.segmentation.cols.groups

    @property
    def scores_(self) -> np.ndarray:
        """ndarray of shape (d', d'): The largest cross-correlation of each pair of components."""
        return np.asarray(self._fitted.segmentation.cols.scores)


def _fit(values: np.ndarray, lags: int, scan_lags: int) -> Fit:
    length = len(values)
    centred = centre_series(values, balanced=True)
    white = whitener(covariance(centred.series) * length / (length - 1))
    series = centred.series.mixed(np.eye(1), white.unmixing, np.float64)
    assert isinstance(series, LocalSeries)
    positive_lags = (np.arange(-lags, lags + 1) > 0) / length
    moment = _core.lag_moment(series.values, positive_lags, threads=threads())
    strength, vectors = eigenvectors(np.eye(len(moment)) + moment)
    basis = white.rotated(vectors)
    basis.finish(centred.row_scale * centred.col_scale)

    components = series.mixed(np.eye(1), vectors.T, np.float64)
    size = len(strength)
    scores, pvalues = measure(components, "ratio", "ar", scan_lags, count_pairs(1, size))
    rule = Rule("ratio")
    if size > 2:
        cut = ratio_cut(squareform(scores, checks=False), 0.0, _SEARCHED_SHARE)
        rule = replace(rule, kind="threshold", threshold=cut)
    rows = Axis(Basis(np.eye(1), np.eye(1)), np.ones(1), np.ones(1, int))
    cols = Axis(basis, strength, np.ones(size, int), scores, pvalues).grouped(rule)
    return Fit(centred.mean, Segmentation(rows, cols), length)
