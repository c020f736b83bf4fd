"""Series with as many rows as times, where the likelihood can gain much from noise alone."""

import numpy as np
import pytest
from scipy.signal import lfilter

import matdecorr as md

pytestmark = pytest.mark.filterwarnings("ignore:The likelihood has not converged")


def fit(X, fate):
    with pytest.warns(UserWarning, match=f"rows, {fate}"):
        return md.Decorrelator(max_iter=80).fit(X)


def test_strong_dynamics_earn_their_transform():
    truth = md.simulate.example1(50, 50, 12, seed=0)
    fitted = fit(truth.X, "which may fit noise")
    aligned = md.metrics.alignment(fitted.row_unmixing_, truth.row_mixing, truth.X.mT)
    assert md.metrics.distance(aligned) < 0.05


@pytest.mark.parametrize("shape", [(40, 60, 6), (30, 90, 3), (30, 90, 2)])
def test_noise_earns_none_and_makes_no_links(shape):
    X = np.random.default_rng(0).standard_normal(shape)
    fitted = fit(X, "so they are not separated")
    assert len(fitted.tiles_) == X[0].size
    assert fitted.transform(X).var(axis=0).min() > 0.1
    np.testing.assert_allclose(fitted.inverse_transform(fitted.transform(X)), X, atol=1e-9)


def test_columns_are_separated_though_the_rows_are_not_whatever_their_order():
    rng = np.random.default_rng(0)
    columns = [lfilter([1], [1, -a], rng.standard_normal((100, 50))).T for a in (-0.4, 0, 0.3, 0.6)]
    left, right = rng.uniform(-1, 1, (100, 100)), rng.uniform(-1, 1, (4, 4))
    mixed = left @ np.stack(columns, axis=2) @ right.T
    series = (mixed, mixed[:, ::-1])
    fits = [fit(X, "so they are not separated") for X in series]
    aligned = md.metrics.alignment(fits[0].col_unmixing_, right, mixed)
    assert md.metrics.distance(aligned) < 0.05
    first, second = (np.abs(one.transform(X)) for one, X in zip(fits, series, strict=True))
    np.testing.assert_allclose(first, second, atol=0.05)


def test_held_rows_get_a_warning_though_their_rank_is_low():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((60, 6)) @ rng.standard_normal((40, 6, 6))
    assert len(fit(X, "so they are not separated").row_unmixing_) == 6


def test_rows_too_costly_to_try_are_not_descended_but_the_columns_are(monkeypatch):
    monkeypatch.setattr("matdecorr.decorrelation.transform.trial._PATIENT_OPERATIONS", 1)
    rng = np.random.default_rng(0)
    columns = [lfilter([1], [1, -a], rng.standard_normal((100, 50))).T for a in (-0.4, 0, 0.3, 0.6)]
    left, right = rng.uniform(-1, 1, (100, 100)), rng.uniform(-1, 1, (4, 4))
    X = left @ np.stack(columns, axis=2) @ right.T
    with pytest.warns(md.exceptions.ShortSeriesWarning, match="rows, so they are not separated"):
        fitted = md.Decorrelator().fit(X)
    assert md.metrics.distance(md.metrics.alignment(fitted.col_unmixing_, right, X)) < 0.05


@pytest.mark.parametrize(("length", "is_sought"), [(60, False), (100, True)])
def test_no_start_is_sought_for_a_long_axis_whose_moments_are_noise(monkeypatch, length, is_sought):
    sizes, eigh = set(), np.linalg.eigh
    monkeypatch.setattr("matdecorr.decorrelation.transform.trial._PATIENT_OPERATIONS", 0)
    monkeypatch.setattr(np.linalg, "eigh", lambda x: sizes.add(len(x)) or eigh(x))
    x = md.simulate.large_design(length, 110, 6, seed=0).X
    with pytest.warns(md.exceptions.ShortSeriesWarning, match="110 rows"):
        md.Decorrelator(grouping="none").fit(x)
    assert 6 in sizes
    assert (110 in sizes) == is_sought
