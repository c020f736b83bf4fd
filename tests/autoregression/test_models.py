"""AR, VAR and MAR against independent implementations and planted models."""

import json

import numpy as np
import pytest
from statsmodels.tsa import api as statsmodels

import matdecorr as md
from designs import assert_close, autoregression, mixed
from matdecorr.autoregression import MAR, VAR, CellAR
from matdecorr.autoregression.vector import aic_residuals


def matrix_autoregression(length, strengths, seed=0):
    """A 3 × 2 MAR whose factors are rotations, and the Kronecker product for each lag."""
    rng = np.random.default_rng(seed)
    products = [
        strength * np.kron(*(np.linalg.qr(rng.standard_normal((n, n)))[0] for n in (3, 2)))
        for strength in strengths
    ]
    x = rng.standard_normal((length, 6))
    for t in range(len(products), length):
        x[t] += sum(product @ x[t - lag] for lag, product in enumerate(products, start=1))
    return x.reshape(length, 3, 2), np.array(products)


def kronecker(model, block=0):
    return np.array(list(map(np.kron, model.left[block], model.right[block])))


@pytest.mark.parametrize(("method", "name"), [("ls", "LSE"), ("mle", "MLE")])
def test_mar_agrees_with_tensorts(shared, method, name):
    x = np.loadtxt(shared / "peers/mar_input.csv", delimiter=",").reshape(400, 6, 4)
    peer = json.loads((shared / "peers/mar_expected.json").read_text())[name]
    expected = np.kron(peer["left"], peer["right"])
    assert_close(kronecker(MAR.fit(x[:, None], 1, method))[0], expected, 1e-5)
    forecast = md.Forecaster("mar", order=1, mar_method=method).fit(x).predict()
    assert_close(forecast.ravel(), expected @ x[-1].ravel(), 1e-5)


@pytest.mark.parametrize("method", ["ls", "mle"])
def test_a_mar_of_order_two_is_recovered(method):
    x, products = matrix_autoregression(3000, (0.4, 0.5))
    assert np.abs(kronecker(MAR.fit(x[:, None], 2, method)) - products).max() < 0.04


@pytest.mark.parametrize("order", [1, 2])
def test_the_order_of_a_mar_is_found(order):
    x, _ = matrix_autoregression(600, (0.4, 0.5)[:order])
    assert f"MAR({order})" in md.Forecaster("mar").fit(x).summary()


@pytest.mark.parametrize("order", [1, 4])
def test_var_and_ar_agree_with_statsmodels(order):
    x = mixed(200, 2, 3)
    joint, alone = VAR.fit(x, order), CellAR.fit(x, order)
    for row in range(2):
        assert_close(
            joint.coefficients[row], statsmodels.VAR(x[:, row]).fit(order, trend="n").coefs
        )
        expected = statsmodels.AutoReg(x[:, row, 0], order, trend="n").fit().params
        assert_close(alone.coefficients[:, row, 0], expected)


@pytest.mark.parametrize("lag", [1, 3])
def test_prewhitening_takes_the_order_that_statsmodels_does(lag):
    y = autoregression(np.random.default_rng(0), 300, 3, 0.5, lag)
    order = statsmodels.VAR(y).select_order(5, trend="n").aic
    assert order == lag
    assert_close(aic_residuals(y, 5), statsmodels.VAR(y[5 - order :]).fit(order, trend="n").resid)


@pytest.mark.parametrize(
    "fit", [VAR.fit, MAR.fit, lambda x, k: MAR.fit(x, k, "mle")], ids=["var", "ls", "mle"]
)
class TestJointModels:
    def test_a_batch_is_its_blocks_fitted_one_by_one(self, fit):
        x = np.stack([matrix_autoregression(150, (0.6,), seed)[0] for seed in range(4)], axis=1)
        alone = [fit(x[:, [b]], 2).step([x[-1:, [b]], x[-2:-1, [b]]]) for b in range(4)]
        assert_close(fit(x, 2).step([x[-1:], x[-2:-1]]), np.concatenate(alone, axis=1), 1e-6)

    def test_collinear_and_zero_cells_are_survived(self, fit):
        x, products = matrix_autoregression(2000, (0.7,))
        expected = (products[0] @ x[-1].ravel()).reshape(3, 2)
        x = np.concatenate([x, x.sum(axis=1, keepdims=True), 0 * x[:, :1]], axis=1)[:, None]
        found = fit(x, 1).step([x[-1:]])[0, 0]
        assert np.abs(found[:3] - expected).max() < 0.3
        assert_close(found[3:], [found[:3].sum(axis=0), [0, 0]], 1e-6)

    def test_an_explosive_estimate_is_made_stable(self, fit):
        x = matrix_autoregression(80, (1.1,))[0][:, None]
        model, state = fit(x, 1), x[-1:]
        for _ in range(500):
            state = model.step([state])
        assert np.linalg.norm(state) < 2 * np.linalg.norm(x[-1])
