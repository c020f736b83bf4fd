"""Planted cases where a variant succeeds and the plain method does not, and a fit's doubts."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import brentq

import matdecorr as md
from designs import (
    assert_close,
    autoregression,
    column_error,
    ignore_doubts,
    irregular,
    messages,
    mixed,
)

SEEDS = range(6)


def two_columns(seed, first, second, length=3000):
    """Columns of three mixed rows, each given as an autoregression's slope and lag."""
    rng = np.random.default_rng(seed)
    latent = np.stack([autoregression(rng, length, 3, *each) for each in (first, second)], axis=2)
    mixing = rng.uniform(-1, 1, (2, 2))
    return rng.uniform(-1, 1, (3, 3)) @ latent @ mixing.T, mixing


def tied(seed, length=3000):
    """Different dynamics, with the same sum of squared autocorrelations up to lag 5."""
    slope = brentq(lambda a: sum(a ** (2 * k) for k in range(1, 6)) - 0.9**2, 0, 1)
    return two_columns(seed, (slope, 1), (0.9, 3), length)


def fit_columns(x, mixing, **options):
    """D, and whether the fit warned about the columns' eigen-gap."""
    with messages() as told:
        fitted = md.Decorrelator("eigen", grouping="none", **options).fit(x)
    return column_error(fitted, mixing, x), any("gap between column" in text for text in told)


def test_tied_eigenvalues_defeat_the_plain_method_which_says_so():
    errors, warned = np.transpose([fit_columns(*tied(seed)) for seed in range(20)])
    assert errors.mean() > 0.1
    assert warned.mean() >= 0.85


@pytest.mark.parametrize("function", ["sqrt", "log1p", "square"])
def test_a_function_parts_tied_eigenvalues(function):
    errors = [fit_columns(*tied(seed, 15000), eigen_function=function)[0] for seed in SEEDS]
    assert np.median(errors) < 0.03


@pytest.mark.parametrize("slope", [0.0, 0.5, 0.9])
def test_equal_dynamics_are_warned_of(slope):
    fits = [fit_columns(*two_columns(seed, (slope,), (slope,), 500)) for seed in range(20)]
    assert np.mean([warned for _, warned in fits]) >= 0.85


@pytest.mark.parametrize("slopes", [(0.0, 0.5), (0.3, 0.7), (0.6, 0.9)])
def test_separated_eigenvalues_are_not_warned_of(slopes):
    for seed in SEEDS:
        error, warned = fit_columns(*two_columns(seed, slopes[:1], slopes[1:], 1000))
        assert error < 0.02
        assert not warned


@ignore_doubts
def test_the_gap_is_between_groups_not_within_them():
    fitted = md.Decorrelator("eigen").fit(md.simulate.example2(500, 3, 6, 0).X)
    values, groups = fitted.col_eigenvalues_, fitted.col_groups_
    least = min(
        np.abs(values[a][:, None] - values[b]).min() for a in groups for b in groups if a is not b
    )
    assert fitted.eigen_gaps_[1] == pytest.approx(least)
    assert f"eigen-gap {least:.3g}" in fitted.summary()
    assert fitted.regroup(n_groups=(1, 1)).eigen_gaps_ == (np.inf, np.inf)


def test_the_threshold_recovers_a_sparse_transform():
    rng = np.random.default_rng(0)
    mixing = block_diag(*[[[0.8, -0.6], [0.6, 0.8]]] * 15)
    slopes = np.column_stack([np.linspace(0.7, 0.9, 15), np.linspace(-0.1, -0.4, 15)]).ravel()
    x = np.stack([autoregression(rng, 300, 2, slope) for slope in slopes], axis=2) @ mixing.T
    assert fit_columns(x, mixing, sparse=True)[0] < 0.03
    assert fit_columns(x, mixing)[0] > 0.12


def test_recursion_finds_irregular_tiles_and_inverts_exactly():
    x = irregular()
    assert md.Decorrelator().fit(x).tiles_[:, 2:].tolist() == [[1, 5], [1, 5]]
    fitted = md.Decorrelator(depth=2).fit(x)
    widths = [sorted(fitted.tiles_[fitted.tiles_[:, 0] == row, 3].tolist()) for row in (0, 1)]
    assert sorted(widths) == [[1, 4], [2, 3]]
    assert_close(fitted.inverse_transform(fitted.transform(x)), x)
    blocks = fitted.blocks(x)
    assert [block.shape[1:] for block in blocks] == list(map(tuple, fitted.tiles_[:, 2:]))
    cells = np.concatenate([block[:, 0] for block in blocks], axis=1)
    owner = np.repeat(range(4), fitted.tiles_[:, 3])
    assert md.max_cross_correlation(cells, 3)[owner[:, None] != owner].max() < 0.2


@ignore_doubts
@pytest.mark.parametrize("method", ["eigen", "likelihood"])
def test_recursive_tiles_cover_the_matrix_once(method):
    x = md.simulate.example3(300, 6, 7, 0).X
    fitted = md.Decorrelator(method, depth=3).fit(x)
    covered = np.zeros((6, 7), int)
    for row, col, height, width in fitted.tiles_:
        covered[row : row + height, col : col + width] += 1
    assert (covered == 1).all()
    assert_close(fitted.inverse_transform(fitted.transform(x)), x)


def test_the_likelihood_reports_its_descent():
    x = mixed(300)
    fitted = md.Decorrelator().fit(x)
    with pytest.warns(UserWarning, match="not converged"):
        stopped = md.Decorrelator(max_iter=1).fit(x)
    assert (fitted.converged_, stopped.converged_) == (True, False)
    assert fitted.n_iter_ > stopped.n_iter_
    assert fitted.loss_ < stopped.loss_
    assert "not converged" in stopped.summary()


def test_a_series_too_short_for_the_likelihood_is_warned_of():
    with messages() as told:
        md.Decorrelator(max_iter=5).fit(mixed(40, 30, 2))
    assert any("too short to support a transform of 30 rows" in text for text in told)
