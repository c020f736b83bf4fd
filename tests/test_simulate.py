import numpy as np
import pytest
from scipy.stats import kurtosis

import matdecorr as md
from designs import assert_close
from matdecorr import simulate

EXACT = [simulate.example1, simulate.example2, simulate.example3, simulate.large_design]


@pytest.mark.parametrize("design", [*EXACT, simulate.example4])
def test_a_seed_fixes_the_series(design):
    first, again, other = (design(30, 5, 6, seed).X for seed in (1, 1, 2))
    assert first.shape == (30, 5, 6)
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)


@pytest.mark.parametrize("design", EXACT)
def test_the_series_mixes_uncorrelated_blocks(design):
    truth = design(6000, 5, 6, 0)
    assert_close(truth.X, truth.row_mixing @ truth.U @ truth.col_mixing.T)
    for groups, latent in ((truth.col_groups, truth.U), (truth.row_groups, truth.U.mT)):
        owner = np.repeat(range(len(groups)), [len(group) for group in groups])
        steps = np.diff(latent, axis=0) + latent[1:] / 2
        assert md.max_cross_correlation(steps, 2)[owner[:, None] != owner].max() < 0.3


def test_example_2_is_made_of_leads():
    truth = simulate.example2(50, 2, 7, 0)
    assert [group.tolist() for group in truth.col_groups] == [[0, 1, 2], [3, 4], [5], [6]]
    np.testing.assert_array_equal(truth.U[:-1, :, [1, 2, 4]], truth.U[1:, :, [0, 1, 3]])


@pytest.mark.parametrize("design", [simulate.example3, simulate.example4, simulate.large_design])
def test_the_conditional_mean_leaves_unpredictable_errors(design):
    truth = design(4000, 5, 5, 0)
    errors = (truth.X - truth.conditional_mean).reshape(4000, -1)
    assert (
        np.abs(np.corrcoef(errors[1:].T, truth.X.reshape(4000, -1)[:-1].T)[:25, 25:]).max() < 0.07
    )


def test_example_4_perturbs_a_few_entries_of_the_mixing():
    truth = simulate.example4(100, 5, 5, 0, entries=7, strength=0.3)
    exact = np.kron(truth.row_mixing, truth.col_mixing)
    change = np.linalg.lstsq(truth.U.reshape(100, -1), truth.X.reshape(100, -1))[0].T - exact
    assert_close(
        np.abs(change[np.abs(change) > 1e-8]), [0.3 * np.linalg.norm(exact) / 25] * 7, 1e-6
    )


def test_heavy_tails_keep_unit_variance():
    truth = simulate.example3(4000, 5, 5, 0, df=5)
    noise = np.linalg.solve(truth.row_mixing, truth.X - truth.conditional_mean)
    noise = np.linalg.solve(truth.col_mixing, noise.mT).ravel()
    assert noise.var() == pytest.approx(1, abs=0.05)
    assert kurtosis(noise) > 2


def test_bad_shapes():
    with pytest.raises(ValueError, match="T must"):
        simulate.example1(0, 2, 2)
    with pytest.raises(ValueError, match="do not fit"):
        simulate.example3(50, 4, 6)


@pytest.mark.parametrize(
    ("slopes", "rank"), [("mean", 2), ("product", 1), ("geometric", 1), ("independent", 5)]
)
def test_the_large_designs_differ_in_their_table_of_slopes(slopes, rank):
    truth = md.simulate.large_design(2, 5, 6, 0, slopes=slopes)
    latent = np.linalg.solve(truth.row_mixing, truth.conditional_mean[1])
    table = np.linalg.solve(truth.col_mixing, latent.T).T / truth.U[0]
    assert np.linalg.matrix_rank(table, 1e-8) == rank
    assert np.abs(table).max() < 0.95
    assert (table > 0).all() == (slopes == "geometric")


def test_the_raw_design_has_counts_a_season_and_lines_that_wander():
    truth = simulate.raw_design(240, 30, 40, seed=0, periods=(12,))
    x, mean = truth.X, truth.conditional_mean
    assert np.array_equal(x, np.rint(x))
    assert x[0].mean() == pytest.approx(50, rel=0.03)
    assert np.mean(x - mean) == pytest.approx(0, abs=0.3)
    assert np.mean((x - mean) ** 2 / mean) == pytest.approx(1.05, abs=0.05)
    assert x[3::12].mean() / x[9::12].mean() == pytest.approx(np.exp(0.4), rel=0.03)
    assert np.log(x[-1].mean(axis=1)).std() == pytest.approx(0.02 * 240**0.5, rel=0.35)
    with pytest.raises(ValueError, match="periods"):
        simulate.raw_design(9, 2, 2, periods=[1])
