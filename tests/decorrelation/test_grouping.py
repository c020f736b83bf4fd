"""Groups by the test, and cutting the same scores again."""

from contextlib import nullcontext
from functools import reduce

import numpy as np
import pytest
from sklearn.base import clone

import matdecorr as md
from designs import METHODS, assert_close, autoregression, ignore_doubts, messages, mixed, sizes
from matdecorr.decorrelation.groups.dependence import measure
from matdecorr.decorrelation.stretches import stretches_of
from matdecorr.runtime.slabbed import LocalSeries

pytestmark = ignore_doubts


@pytest.fixture(scope="module")
def series():
    return md.simulate.example2(400, 3, 7, 1).X


@pytest.fixture(scope="module", params=METHODS)
def fitted(request, series):
    with messages():
        return md.Decorrelator(request.param).fit(series)


def partition(fitted, reference):
    """The column groups, as positions among the components of another grouping of the same fit."""
    where = np.abs(fitted.col_unmixing_ @ reference.col_mixing_).argmax(axis=1)
    return {frozenset(where[group].tolist()) for group in fitted.col_groups_}


def test_the_test_finds_planted_groups(series):
    fitted = md.Decorrelator().fit(series)
    assert (sizes(fitted.row_groups_), sizes(fitted.col_groups_)) == ([1, 1, 1], [1, 1, 2, 3])
    group = np.repeat(range(4), [len(group) for group in fitted.col_groups_])
    apart = group[:, None] != group
    assert fitted.col_pvalues_[apart].min() > 0.01
    assert fitted.col_scores_[apart].max() <= fitted.cuts_[1]
    np.testing.assert_array_equal(fitted.col_scores_, fitted.col_scores_.T)
    assert 0 <= fitted.col_pvalues_.min() <= fitted.col_pvalues_.max() <= 1


@pytest.mark.parametrize("shape", [(1, 1), (1, 2), (2, 1), (2, 2), (4, 5)])
def test_all_independent(shape):
    fitted = md.Decorrelator().fit(mixed(300, *shape))
    assert len(fitted.tiles_) == shape[0] * shape[1]


@pytest.mark.parametrize("q", [2, 4])
def test_one_block(q):
    x = md.simulate.example2(400, 2, q, 0, sizes=(q,)).X
    assert sizes(md.Decorrelator().fit(x).col_groups_) == [q]


def test_the_ratio_rule_leaves_two_columns_to_the_test():
    linked = md.simulate.example2(400, 2, 2, 0, sizes=(2,)).X
    assert sizes(md.Decorrelator("eigen").fit(linked).col_groups_) == [2]
    rng = np.random.default_rng(0)
    free = np.stack([autoregression(rng, 400, 2, slope) for slope in (0.8, 0.1)], axis=2)
    assert sizes(md.Decorrelator("eigen").fit(free).col_groups_) == [1, 1]


def test_no_grouping_keeps_falling_eigenvalues(series):
    fitted = md.Decorrelator("eigen", grouping="none").fit(series)
    assert sizes(fitted.col_groups_) == [1] * 7
    assert (np.diff(fitted.col_eigenvalues_) <= 0).all()
    with pytest.raises(ValueError, match="no scores"):
        fitted.regroup(level=0.1)


def test_every_count_of_groups_is_a_merge_of_the_next(fitted, series):
    before = fitted.transform(series)
    finer = {frozenset([k]) for k in range(7)}
    for count in range(7, 0, -1):
        other = fitted.regroup(n_groups=(None, count))
        groups = partition(other, fitted)
        assert len(groups) == count
        assert sizes(other.row_groups_) == sizes(fitted.row_groups_)
        if count < 7:
            first, second = finer - groups
            links = [
                fitted.col_scores_[np.ix_(list(a), list(b))].max()
                for a, b in [(first, second), *((a, b) for a in finer for b in finer - {a})]
            ]
            assert links[0] == max(links)
        assert_close(other.inverse_transform(other.transform(series)), series)
        finer = groups
    np.testing.assert_array_equal(fitted.transform(series), before)


def test_regroup_by_threshold_and_by_steps(fitted):
    count = len(fitted.col_groups_)
    warns = pytest.warns(md.exceptions.OptionWarning, match="cuts cross-correlations instead")
    with nullcontext() if fitted.method == "eigen" else warns:
        assert len(fitted.regroup(threshold=1e9).tiles_) == 21
    assert len(fitted.regroup(extra_groups=1).col_groups_) == count + 1
    assert len(fitted.regroup(extra_groups=-1).col_groups_) == count - 1
    assert len(fitted.regroup(extra_groups=-99).tiles_) == 1
    there_and_back = fitted.regroup(extra_groups=1).regroup(extra_groups=-1)
    assert partition(there_and_back, fitted) == partition(fitted, fitted)
    assert partition(fitted.regroup(), fitted) == partition(fitted, fitted)


@pytest.mark.parametrize(
    "changes",
    [
        [{"level": 0.9}],
        [{"n_groups": (2, 3)}],
        [{"threshold": 9}, {"threshold": 0.4}],
        [{"threshold": 0.4}, {"extra_groups": -1}],
        [{"threshold": 0.4}, {"level": 0.2}],
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::matdecorr.exceptions.OptionWarning")
def test_a_clone_of_a_regrouped_fit_finds_the_same_groups(fitted, series, changes):
    other = reduce(lambda fit, change: fit.regroup(**change), changes, fitted)
    again = clone(other).fit(series)
    assert [len(g) for g in again.col_groups_] == [len(g) for g in other.col_groups_]
    assert_close(again.transform(series), other.transform(series))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"level": 2}, "level"),
        ({"threshold": -1}, "threshold"),
        ({"n_groups": (1, 8)}, "n_groups"),
        ({"n_groups": 3}, "n_groups"),
        ({"level": 0.1, "threshold": 0.5}, "only one"),
    ],
)
def test_regroup_refuses(fitted, change, cause):
    with pytest.raises(ValueError, match=cause):
        fitted.regroup(**change)


def test_the_summary_names_the_method_and_the_blocks(series):
    fitted = md.Decorrelator().fit(series)
    text = fitted.summary()
    for part in ("likelihood", "level 0.01", "Blocks: 12", "3 of 1x3", f"{fitted.n_iter_} iter"):
        assert part in text
    with pytest.warns(md.exceptions.OptionWarning):
        assert "threshold 5" in fitted.regroup(threshold=5).summary()
    assert "level 0.01" not in fitted.regroup(n_groups=(1, 2)).summary()


def test_scores_of_a_long_axis_are_the_same_in_tiles(monkeypatch):
    X = md.simulate.example1(120, 31, 4, seed=0).X
    whole = md.Decorrelator(max_iter=5).fit(X)
    monkeypatch.setattr("matdecorr.decorrelation.groups.independence._TILE", 8)
    tiled = md.Decorrelator(max_iter=5).fit(X)
    np.testing.assert_allclose(tiled.row_scores_, whole.row_scores_, atol=1e-5)


@pytest.mark.parametrize("how", ["ar", "var", "none"])
def test_overwriting_the_series_changes_no_score(how):
    X = md.simulate.example1(300, 40, 30, seed=0).X
    kept, spent = (
        measure(LocalSeries(X.copy()), "test", how, 5, 10, reuse=reuse)[0]
        for reuse in (False, True)
    )
    np.testing.assert_allclose(spent, kept, atol=1e-5)  # the scan is in float32


@pytest.mark.parametrize("q", [40, 44])
def test_a_link_at_a_long_lag_is_found_whether_or_not_the_cells_are_scanned(q):
    X = np.random.default_rng(0).standard_normal((210, 60, q))
    X[10:, :, 1] = X[:-10, :, 0]
    pvalues = measure(LocalSeries(X[10:]), "test", "ar", 15, q * (q - 1) // 2)[1]
    assert np.argwhere(np.triu(pvalues < 0.01, 1)).tolist() == [[0, 1]]


@pytest.mark.parametrize("length", [513, 1301, 1536])
@pytest.mark.parametrize("lags", [0, 15, 70])
def test_stretches_are_equal_cover_the_series_and_leave_room_for_the_lags(length, lags):
    stretches = stretches_of(LocalSeries(np.empty((length, 30, 20))), lags)
    (steps,) = {times.stop - times.start for times in stretches}
    assert np.r_[*stretches].tolist() == list(range(length % len(stretches), length))
    assert min(length, 8 * lags) <= steps <= max(512, 16 * lags)
    assert stretches_of(LocalSeries(np.empty((length, 20, 20))), lags) == [slice(0, length)]


def test_a_long_and_wide_series_keeps_the_level_and_shows_a_link():
    rng, q = np.random.default_rng(0), 100
    X = autoregression(rng, 1203, 26 * q, 0.8).reshape(-1, 26, q)
    X += X[:, :1]
    X[3:, :, 1] += 0.35 * X[:-3, :, 0]
    # In a family of 1, a p-value is that of its pair.
    pvalues = measure(LocalSeries(X[3:]), "test", "ar", 15, 1)[1][np.triu_indices(q, 1)]
    assert pvalues[0] < 1e-9
    assert 0.025 < np.mean(pvalues < 0.05) < 0.055
