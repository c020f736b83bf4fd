"""`method="eigen"` against Section 2 of the paper, transcribed literally, and against MaVaTS."""

from itertools import combinations

import numpy as np
import pytest
from scipy.linalg import fractional_matrix_power
from statsmodels.tsa.api import VAR

import literal
import matdecorr as md
from designs import assert_close, ignore_doubts

pytestmark = ignore_doubts


def whitened(x, **options):
    """The centred series times Σ₁^(-1/2), that matrix, and W's eigenvalues and eigenvectors."""
    x = x - x.mean(axis=0)
    length, p, _ = x.shape
    root = fractional_matrix_power(sum(step.T @ step for step in x) / (length * p), -0.5)
    moment = literal.lag_moment(x @ root, literal.paper_scales(length, 5), **options) / p**2
    values, vectors = np.linalg.eigh(moment)
    return x @ root, root, values[::-1], vectors[:, ::-1]


def var_residuals(column):
    order = int(np.argmin(aic(column)))
    return VAR(column[5 - order :]).fit(order, trend="n").resid if order else column[5:]


def aic(column):
    count, size = len(column) - 5, column.shape[1]
    for_order = [column[5:]] + [VAR(column[5 - k :]).fit(k, trend="n").resid for k in range(1, 6)]
    return [
        np.linalg.slogdet(e.T @ e / count)[1] + 2 * k * size**2 / count
        for k, e in enumerate(for_order)
    ]


def linked_groups(scores, delta=0.0, threshold=None):
    pairs = sorted(combinations(range(len(scores)), 2), key=lambda pair: -scores[pair])
    falling = np.array([scores[pair] for pair in pairs])
    ratios = ((falling[:-1] + delta) / (falling[1:] + delta))[: len(pairs) // 2]
    count = 1 + np.argmax(ratios) if threshold is None else np.sum(falling > threshold)
    groups = {frozenset([k]) for k in range(len(scores))}
    for pair in pairs[:count]:
        touched = {group for group in groups if group & set(pair)}
        groups = groups - touched | {frozenset().union(*touched)}
    return groups


def by_rank(eigenvalues, groups):
    """Groups of positions in U, as groups of ranks among the eigenvalues; and those ranks."""
    rank = np.argsort(np.argsort(-eigenvalues))
    return {frozenset(rank[list(group)].tolist()) for group in groups}, rank


def directions(matrix):
    unit = matrix / np.linalg.norm(matrix, axis=1, keepdims=True)
    return unit * np.sign(unit[:, :1])


@pytest.mark.parametrize(("prewhiten", "seed"), [("none", 0), ("none", 1), ("var", 2)])
def test_every_step_is_the_papers(prewhiten, seed):
    x = md.simulate.example3(300, 5, 6, seed).X + 3
    fitted = md.Decorrelator("eigen", prewhiten=prewhiten).fit(x)
    for axis, series in (("col", x), ("row", x.mT)):
        y, root, values, vectors = whitened(series)
        z = y @ vectors
        if prewhiten == "var":
            z = np.stack([var_residuals(z[:, :, k]) for k in range(z.shape[2])], axis=2)
        scores = literal.max_cross_correlation(z, 15)
        found = getattr(fitted, f"{axis}_eigenvalues_")
        groups, rank = by_rank(found, getattr(fitted, f"{axis}_groups_"))
        apart = ~np.eye(len(rank), dtype=bool)
        assert_close(found, values[rank])
        assert_close(
            directions(getattr(fitted, f"{axis}_unmixing_")), directions(vectors.T @ root)[rank]
        )
        assert_close(
            getattr(fitted, f"{axis}_scores_")[apart], scores[np.ix_(rank, rank)][apart], 1e-5
        )
        assert groups == linked_groups(scores)


@pytest.mark.parametrize("shape", [(40, 9, 8), (600, 2, 3), (50, 1, 4), (50, 4, 1)])
def test_the_components_are_the_papers_rescaled_to_unit_mean_square(shape):
    x = md.simulate.example1(*shape, seed=1).X
    (_, right, _, a), (_, left, _, b) = whitened(x), whitened(x.mT)
    expected = b.T @ left @ (x - x.mean(axis=0)) @ right @ a
    found = md.Decorrelator("eigen", grouping="none").fit_transform(x)
    assert_close(np.abs(found), np.abs(expected) / np.sqrt(np.mean(expected**2)), 1e-7)


@pytest.mark.parametrize("rule", [{"delta": 0.3}, {"threshold": 0.25}, {"threshold": 0.9}])
def test_delta_and_a_fixed_threshold(rule):
    fitted = md.Decorrelator("eigen", **rule).fit(md.simulate.example2(300, 3, 8, 2).X)
    groups = {frozenset(group.tolist()) for group in fitted.col_groups_}
    assert groups == linked_groups(fitted.col_scores_, **rule)


@pytest.mark.parametrize("function", ["sqrt", "log1p", "square"])
def test_eigenvalues_under_a_function(function):
    x = md.simulate.example1(120, 3, 4, 0).X
    fitted = md.Decorrelator("eigen", grouping="none", eigen_function=function).fit(x)
    assert_close(fitted.col_eigenvalues_, whitened(x, function=function)[2], 1e-7)


@pytest.mark.parametrize(
    ("sparse", "threshold"), [(True, 2 * np.sqrt(np.log(12) / 120)), (0.1, 0.1)]
)
def test_eigenvalues_under_a_threshold(sparse, threshold):
    x = md.simulate.example1(120, 3, 4, 0).X
    fitted = md.Decorrelator("eigen", grouping="none", sparse=sparse).fit(x)
    assert_close(fitted.col_eigenvalues_, whitened(x, threshold=threshold)[2])
    assert_close(fitted.row_eigenvalues_, whitened(x.mT, threshold=threshold)[2])


@pytest.mark.parametrize("shape", [(300, 5, 6), (60, 12, 9)])
def test_agreement_with_mavats(shape):
    peer = pytest.importorskip("mavats.decorrelation")
    x = md.simulate.example3(*shape, seed=4).X
    theirs = peer.fit_matrix_decorrelation(x, lags=5, correlation_lags=15, grouping="ratio")
    ours = md.Decorrelator("eigen", prewhiten="none").fit(x)
    y = (x - theirs.mean) / theirs.data_scale @ theirs.column_whitener_scaled
    assert_close(md.lag_moment(y, 5), theirs.column_moment, 1e-10)
    apart = ~np.eye(shape[2], dtype=bool)
    scores = md.max_cross_correlation(y @ theirs.column_rotation, 15)
    assert_close(scores[apart], theirs.column_correlations[apart], 2e-6)

    our_rows = by_rank(ours.row_eigenvalues_, ours.row_groups_)
    our_cols = by_rank(ours.col_eigenvalues_, ours.col_groups_)
    their_rows = by_rank(theirs.row_eigenvalues, theirs.row_groups)
    their_cols = by_rank(theirs.column_eigenvalues, theirs.column_groups)
    assert (our_rows[0], our_cols[0]) == (their_rows[0], their_cols[0])
    expected = theirs.series[:, np.argsort(their_rows[1])][:, :, np.argsort(their_cols[1])]
    expected = expected[:, our_rows[1]][:, :, our_cols[1]] / np.sqrt(np.mean(expected**2))
    assert_close(np.abs(ours.transform(x)), np.abs(expected), 1e-7)


def test_the_statistics_take_vector_series_and_lists():
    y = md.simulate.example1(40, 1, 3, 0).X
    expected = literal.lag_moment(y, literal.paper_scales(40, 2))
    assert_close(md.lag_moment(y[:, 0].tolist(), 2), expected)
    assert_close(md.max_cross_correlation(y[:, 0], 3), literal.max_cross_correlation(y, 3), 1e-6)
