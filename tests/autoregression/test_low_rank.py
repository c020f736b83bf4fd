"""Cell coefficients that are pooled along rows and columns."""

import numpy as np
import pytest

import matdecorr as md
from designs import assert_close, autoregression
from matdecorr.autoregression import CellAR
from matdecorr.autoregression.low_rank import denoised, fit_low_rank


@pytest.mark.parametrize("shape", [(30, 50), (50, 30)])
def test_denoising_is_gavish_and_donohos_shrinkage(shape):
    rng = np.random.default_rng(0)
    table = rng.standard_normal((shape[0], 2)) @ rng.standard_normal((2, shape[1]))
    table += 0.5 * rng.standard_normal(shape)
    left, values, right = np.linalg.svd(table, full_matrices=False)
    unit, ratio = 0.5 * 50**0.5, 30 / 50
    y = values[:2] / unit
    shrunk = unit * np.sqrt((y**2 - ratio - 1) ** 2 - 4 * ratio) / y
    smooth = left[:, :2] * shrunk @ right[:2]
    own = max(0, 1 - 0.25 * 28 * 48 / np.sum(values[2:] ** 2))
    assert_close(denoised(table, 0.5), smooth + own * (table - smooth))


def test_noise_is_pooled_to_nothing_but_cells_that_stand_out_keep_their_models():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((100, 60, 60))
    x[:, 3, 4:6] = np.hstack([autoregression(rng, 100, 1, 0.9, lag) for lag in (1, 2)])
    orders = np.ones((60, 60), int)
    orders[3, 5], orders[0, 0] = 2, 0
    found = fit_low_rank(x, orders, 1).coefficients
    assert found[0, 3, 4] > 0.7
    assert_close(found[:, 3, 5], CellAR.fit(x, orders).coefficients[:, 3, 5])
    found[:, 3, 4:6] = 0
    assert np.mean(found**2) < 0.1 / 100  # a tenth of the error of least squares


def test_a_table_of_full_rank_loses_nothing():
    truth = md.simulate.large_design(100, 30, 30, 0, slopes="independent")
    best = (
        np.linalg.inv(truth.row_mixing) @ truth.conditional_mean @ np.linalg.inv(truth.col_mixing).T
    )
    pooled, plain = (
        np.mean((model.step([truth.U[:-1]]) - best[1:]) ** 2)
        for model in (fit_low_rank(truth.U, np.ones((30, 30), int), 1), CellAR.fit(truth.U, 1))
    )
    assert pooled < 1.15 * plain


def test_pooling_survives_a_refit_and_a_file_and_yields_to_an_explicit_order(tmp_path):
    X = md.simulate.large_design(101, 20, 20, 0).X
    md.save(md.Forecaster("blocks").fit(X[:-1]), tmp_path / "pooled.model")
    frozen, refitted = (
        md.load(tmp_path / "pooled.model").update(X[-1], refit=refit) for refit in (False, True)
    )
    assert "pooled" in refitted.summary()
    change = refitted.predict(1) - frozen.predict(1)
    assert 0 < np.mean(change**2) < 0.003 * np.var(frozen.predict(1))
    assert "pooled" not in md.Forecaster("blocks", order=1).fit(X).summary()
