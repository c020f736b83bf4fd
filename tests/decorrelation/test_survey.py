"""The dependence removed, the approximate groups, and the summary's words on them."""

import itertools
import pickle

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from sklearn.base import clone

import matdecorr as md
from matdecorr.decorrelation import survey
from matdecorr.decorrelation.groups import approximate
from matdecorr.decorrelation.groups.energy import Energy, normalized
from matdecorr.runtime.slabbed import LocalSeries

pytestmark = pytest.mark.filterwarnings("ignore:The eigen-gap")


def literal_dependence(X, lags):
    """For each pair of cells, the sum over the lags less what as many shifts give on average."""
    e = np.reshape(X - X.mean(axis=0), (len(X), -1))
    e = e / np.linalg.norm(e, axis=0)
    shifted = (np.roll(e, shift, axis=0) for shift in range(len(e)))
    squares = np.array([(x.T @ e) ** 2 - (x**2).T @ e**2 for x in shifted])
    pairs = (squares - squares.mean(axis=0))[np.arange(-lags, lags + 1)].sum(axis=0)
    np.fill_diagonal(pairs, 0)
    return pairs.reshape(*X.shape[1:], *X.shape[1:])


def sizes(groups):
    return sorted(map(len, groups))


@pytest.mark.parametrize("shape", [(120, 3, 6), (41, 30, 6), (90, 1, 6)])
def test_the_sums_are_those_of_the_formula(shape):
    X = md.simulate.example2(*shape, seed=0).X
    energy, pairs = Energy.of(LocalSeries(normalized(X)), 4), literal_dependence(X, 4)
    assert energy.total() == pytest.approx(pairs.sum())
    for axis, summed in enumerate([(1, 3), (0, 2)]):
        apart = ~np.eye(shape[axis + 1], dtype=bool)
        assert_allclose(energy.between(axis)[apart], pairs.sum(summed)[apart], atol=1e-9)


def test_independent_cells_vary_as_the_deviation_says():
    series = (md.simulate.example1(200, 4, 4, seed=seed).U for seed in range(150))
    found = [Energy.of(LocalSeries(normalized(U)), 15) for U in series]
    scores = np.array([energy.total() / energy.deviation for energy in found])
    assert abs(scores.mean()) < 0.25
    assert 0.6 < scores.std() < 1.2
    assert scores.max() < 4


@pytest.mark.parametrize("options", [{}, {"method": "eigen", "depth": 2}, {"grouping": "none"}])
def test_the_share_removed_compares_the_components_with_the_series(options):
    X = md.simulate.example3(300, 6, 6, seed=1).X
    fit = md.Decorrelator(**options).fit(X)
    before, after = (literal_dependence(x, 15).sum() for x in (X, fit.transform(X)))
    assert fit.dependence_removed_ == pytest.approx(1 - after / before)


def test_all_is_removed_from_a_mixture_and_nothing_from_independent_cells():
    design = md.simulate.example1(500, 5, 4, seed=3)
    assert md.Decorrelator().fit(design.X).dependence_removed_ > 0.95
    independent = md.Decorrelator().fit(design.U)
    assert independent.dependence_removed_ == 0
    assert "none beyond chance" in independent.summary()
    assert len(independent.regroup(keep=0.9).tiles_) == 20


def test_extreme_units_constants_and_dask_are_measured_alike():
    X = md.simulate.example2(300, 3, 6, seed=2).X
    awkward = np.concatenate([X * np.logspace(-60, 60, 6), np.full((300, 3, 1), 0.1)], axis=2)
    for same in (awkward, da.from_array(X, (100, 3, 6))):
        fit = md.Decorrelator().fit(same)
        before, after = (literal_dependence(np.array(x), 15) for x in (X, fit.transform(same)))
        assert fit.dependence_removed_ == pytest.approx(1 - after.sum() / before.sum())


def test_a_large_series_is_measured_on_its_end_and_later_changes_do_not_count(monkeypatch):
    X = md.simulate.example2(400, 4, 6, seed=1).X
    monkeypatch.setattr(survey, "_VALUES", 24 * 160)
    fit, end = md.Decorrelator().fit(X), X[-160:].copy()
    X[:] = 0
    before, after = (literal_dependence(x, 15).sum() for x in (end, fit.transform(end)))
    assert fit.dependence_removed_ == pytest.approx(1 - after / before)


def test_copies_hold_the_results_and_not_the_series(tmp_path):
    X = md.simulate.example2(1000, 3, 6, seed=1).X
    md.save(fit := md.Decorrelator().fit(X), tmp_path / "model")
    pickled = pickle.dumps(md.Decorrelator().fit(X))
    assert max(len(pickled), (tmp_path / "model").stat().st_size) < X.nbytes / 5
    md.save(fit.regroup(keep=0.9), tmp_path / "regrouped")
    for copy in (pickle.loads(pickled), md.load(tmp_path / "model")):
        assert copy.dependence_removed_ == fit.dependence_removed_
        assert copy.regroup(keep=0.9).summary() == md.load(tmp_path / "regrouped").summary()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("transposed", [False, True])
def test_keep_finds_the_true_groups(seed, transposed):
    X = md.simulate.example2(600, 4, 6, seed=seed).X
    whole = md.Decorrelator(n_groups=(1, 1)).fit(X.mT if transposed else X)
    found, tested = whole.regroup(keep=0.9), whole.regroup(level=0.01)
    groups = [sizes(found.row_groups_), sizes(found.col_groups_)]
    assert groups[:: -1 if transposed else 1] == [[1, 1, 1, 1], [1, 2, 3]]
    assert_allclose(found.row_unmixing_, tested.row_unmixing_)
    assert_allclose(found.col_unmixing_, tested.col_unmixing_)
    assert "Approximate blocks: 12 " in whole.summary()
    assert "Approximate" not in tested.summary()


def test_regrouping_goes_on_from_approximate_groups():
    fit = md.Decorrelator().fit(md.simulate.example3(600, 6, 6, seed=1).X)
    found = fit.regroup(keep=0.6)
    rows, cols = len(found.row_groups_), len(found.col_groups_)
    assert clone(found).n_groups == (rows, cols)
    assert len(found.regroup(extra_groups=-1).tiles_) == (rows - 1) * (cols - 1)
    assert found.regroup(keep=0.95).summary() == fit.regroup(keep=0.95).summary()
    assert found.regroup(n_groups=(2, None)).summary() == fit.regroup(n_groups=(2, None)).summary()


@pytest.mark.parametrize("seed", range(5))
def test_the_groups_hold_the_share_and_no_further_split_would(seed):
    rng = np.random.default_rng(seed)
    both = [np.triu(rng.random((size, size)) ** 6, 1) for size in (7, 5)]
    both = [(x + x.T) / (2 * sum(map(np.sum, both))) for x in both]

    def lost(counts):
        numbers = [approximate.groups_by_share(x, n) for x, n in zip(both, counts, strict=True)]
        assert [len(set(x)) for x in numbers] == list(counts)
        return sum(x[k[:, None] != k].sum() for x, k in zip(both, numbers, strict=True))

    for keep in (0.3, 0.8, 0.95, 1):
        counts = approximate.counts_holding(*both, keep)
        assert lost(counts) <= 1 - keep + 1e-9
        for others in itertools.product(range(1, 8), range(1, 6)):
            assert np.prod(others) <= np.prod(counts) or lost(others) > 1 - keep


def test_beijing_has_one_block_and_several_approximate_ones(shared):
    air = md.read(shared / "data" / "beijing_air_daily.csv", quiet=True)
    with pytest.warns(md.exceptions.GapWarning), pytest.warns(match="season=365.25"):
        series = md.Forecaster("mean", transform="log").fit(air).prepared()
    fit = md.Decorrelator().fit(series)
    assert fit.dependence_removed_ > 0.9
    assert len(fit.regroup(keep=0.9).tiles_) > 2 > len(fit.tiles_)
    assert "all 12 together" in fit.summary()


def test_the_summary_names_the_predictable_labels():
    values = np.random.default_rng(0).standard_normal((1500, 3, 4))
    for t in range(1, len(values)):
        values[t, 1] += 0.8 * values[t - 1, 1]
    labels = {"day": range(1500), "shop": ["east", "no\x1b[2Jrth\n", "west"], "good": range(4)}
    lines = md.Decorrelator().fit(xr.DataArray(values, labels)).summary().splitlines()
    first = lines[lines.index("Leading row components (shop), with their largest loadings:") + 1]
    assert r"'no\x1b[2Jrth\n' " in first
    assert "east" not in first
    assert int(first.split("% predictable")[0][-2:]) == pytest.approx(64, abs=3)


@pytest.mark.parametrize("keep", [0, 1.1, 90, np.nan, True, "0.9"])
def test_keep_must_be_a_share(keep):
    fit = md.Decorrelator("eigen").fit(md.simulate.example1(100, 2, 2, seed=0).X)
    with pytest.raises(ValueError, match="keep must be a share"):
        fit.regroup(keep=keep)
    with pytest.raises(ValueError, match="only one of"):
        fit.regroup(keep=0.9, level=0.1)


def test_a_forecasters_transform_measures_its_training_series_without_a_copy():
    X = md.simulate.example3(300, 6, 6, 0).X
    forecaster = md.Forecaster("blocks").fit(X[:-20])
    expected = md.Decorrelator().fit(forecaster.prepared()).dependence_removed_
    forecaster.update(100 * X[-20:], refit=True)
    assert forecaster.decorrelator_.dependence_removed_ == pytest.approx(expected)
