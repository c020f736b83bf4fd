"""The model's products and solutions, against the dense Gaussian formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import ortho_group

from matdecorr.imputation.scan import _window_spreads
from matdecorr.imputation.spectral import SpectralModel

T, P, Q = 8, 3, 2


@pytest.fixture(scope="module")
def model():
    rng = np.random.default_rng(0)
    rows, cols = (ortho_group.rvs(n, random_state=rng) for n in (P, Q))
    return SpectralModel(rows, cols, rng.uniform(0.2, 5, (T, P, Q)))


@pytest.fixture(scope="module")
def covariance(model):
    t, f = np.ogrid[:T, :T]
    cosines = np.cos(np.pi * f * (t + 0.5) / T)
    basis = np.kron(cosines / np.linalg.norm(cosines, axis=0), np.kron(model.rows, model.cols))
    return basis @ np.diag(1 / model.precisions.ravel()) @ basis.T


def test_the_conditional_law_is_the_gaussian_one(model, covariance):
    rng = np.random.default_rng(1)
    values, is_gap = rng.normal(size=(T, P, Q)), rng.random(T * P * Q) < 0.3
    gaps, seen = np.flatnonzero(is_gap), np.flatnonzero(~is_gap)
    gain = covariance[np.ix_(gaps, seen)] @ np.linalg.inv(covariance[np.ix_(seen, seen)])
    assert_allclose(model.conditional_mean(values, gaps), gain @ values.take(seen), atol=0.01)

    wanted = covariance[np.ix_(gaps, gaps)] - gain @ covariance[np.ix_(seen, gaps)]
    draws = [model.conditional_noise(gaps, rng) for _ in range(2000)]
    assert_allclose(np.cov(draws, rowvar=False), wanted, atol=0.07)


def test_a_product_with_the_precision_inverts_the_covariance(model, covariance):
    values = np.random.default_rng(2).normal(size=(T, P, Q))
    assert_allclose(covariance @ model.precision_times(values).ravel(), values.ravel())


def test_a_cell_spectrum_gives_the_cells_mean_variance(model, covariance):
    spectra = model.cell_spectra(1 / model.precisions)
    assert_allclose(spectra.mean(axis=0), np.diag(covariance).reshape(T, P, Q).mean(axis=0))


def test_window_spreads_are_those_of_a_moving_average():
    # The process e[t] + e[t - 1] / 2 has variance 5/4, and covariance 1/2 at lag 1.
    spectrum = 1.25 + np.cos(np.pi * np.arange(2000) / 2000)
    n = np.arange(1, 20)
    spreads = _window_spreads(spectrum[:, None, None])[:19, 0]
    assert_allclose(spreads**2, 1.25 * n + (n - 1), rtol=1e-3)
