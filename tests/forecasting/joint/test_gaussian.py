"""On Gaussian vector autoregressions, sums and conditional forecasts match the exact formulas."""

from functools import cache

import numpy as np
import pytest
from scipy.stats import norm

import matdecorr as md
from matdecorr.forecasting.distribution import conditioning
from matdecorr.forecasting.distribution.components import Axes
from matdecorr.forecasting.distribution.dependence import Dependence
from matdecorr.forecasting.distribution.past_errors import PastErrors
from matdecorr.tuning import DEPENDENCE

pytestmark = pytest.mark.filterwarnings("ignore::matdecorr.exceptions.NonStationarityWarning")

P, Q, STEPS, Z = 4, 3, 4, norm.ppf(0.9)
CELLS = P * Q
# With fewer times, the estimates' own sampling error is as large as the tolerances.
LENGTH = 4000
KRONECKER = np.kron(0.7 + 0.3 * np.eye(P), 0.3 + 0.7 * np.eye(Q))
LEADING = np.zeros((CELLS, CELLS))
LEADING[5, 0] = 0.9
LOADINGS = np.random.default_rng(1).standard_normal((CELLS, 3 * CELLS))
# The coefficients, the innovations' covariance, and the named model that suits them.
DESIGNS = {
    "noise": (np.zeros((CELLS, CELLS)), KRONECKER, "mean"),
    "independent": (0.5 * np.eye(CELLS), np.eye(CELLS), "ar"),
    "walks": (np.eye(CELLS), KRONECKER, "naive"),
    "unlike columns": (np.diag(np.tile([0, 0.95, -0.5], P)), KRONECKER, "ar"),
    "one cell leads": (LEADING, KRONECKER, "var"),
    "no pattern": (0.5 * np.eye(CELLS), LOADINGS @ LOADINGS.T, "blocks"),
}
each_design = pytest.mark.parametrize("design", DESIGNS)
each_kind = pytest.mark.parametrize("is_default", [False, True], ids=["named", "default"])


@cache
def fitted(design, is_default):
    """The model, and the exact covariance of its errors at all steps and cells."""
    coefficients, covariance, name = DESIGNS[design]
    # Cholesky's factor is unique, so the sample is the same on every processor. An SVD's is not.
    values = np.random.default_rng(0).standard_normal((LENGTH, CELLS))
    values = values @ np.linalg.cholesky(covariance).T
    for t in range(1, len(values)):
        values[t] += coefficients @ values[t - 1]
    powers = [np.linalg.matrix_power(coefficients, k) for k in range(STEPS)]
    responses = np.block(
        [[powers[abs(h - j)] * (j <= h) for j in range(STEPS)] for h in range(STEPS)]
    )
    model = md.Forecaster("auto" if is_default else name).fit(values.reshape(-1, P, Q))
    return model, responses @ np.kron(np.eye(STEPS), covariance) @ responses.T


def deviation(model, **options):
    lower, upper = model.predict_interval(STEPS, 0.8, **options)
    return (upper - lower) / (2 * Z)


def assert_near(ratios, is_default):
    """The default's widths follow each cell's recent volatility, which here is chance."""
    assert abs(np.mean(ratios) - 1) < (0.18 if is_default else 0.08)
    assert np.abs(np.log(ratios)).max() < (0.4 if is_default else 0.12)


@each_design
@each_kind
def test_intervals_of_sums_have_the_exact_width(design, is_default):
    model, covariance = fitted(design, is_default)
    covariance = covariance.reshape(STEPS, P, Q, STEPS, P, Q)
    for sum_over, formula in [
        (["rows", "columns"], "hikhjl->h"),
        ("rows", "hikhjk->hk"),
        ("time", "hikgik->ik"),
        (["rows", "columns", "time"], "hikgjl->"),
    ]:
        exact = np.sqrt(np.einsum(formula, covariance))
        assert_near(deviation(model, sum_over=sum_over) / exact, is_default)


@each_design
@each_kind
@pytest.mark.parametrize("where", [np.s_[0, :-1], np.s_[:2, 0, 0], np.s_[2, 1]], ids=str)
def test_conditional_means_and_widths_are_exact(design, is_default, where):
    model, covariance = fitted(design, is_default)
    known = np.zeros((STEPS, P, Q), bool)
    known[where], unit = True, np.sqrt(np.diagonal(covariance))
    known, plain = known.ravel(), model.predict(STEPS).ravel()
    errors = np.linalg.cholesky(covariance) @ np.random.default_rng(2).normal(0.5, 1, len(unit))
    gain = np.linalg.solve(covariance[known][:, known], covariance[known]).T

    given = np.where(known, plain + errors, np.nan).reshape(STEPS, P, Q)
    found = model.predict(STEPS, given=given).ravel()
    np.testing.assert_array_equal(found[known], given.ravel()[known])
    misses = (found - plain - gain @ errors[known]) / unit
    assert np.sqrt(np.mean(misses**2)) < (0.16 if is_default else 0.09)
    exact = np.diagonal(covariance - gain @ covariance[known])[~known] ** 0.5
    assert_near(deviation(model, given=given).ravel()[~known] / exact, is_default)


def test_a_supposed_value_reaches_the_cell_that_it_leads():
    model, _ = fitted("one cell leads", False)
    given = np.full((1, P, Q), np.nan)
    given[0, 0, 0] = model.predict(1)[0, 0, 0] + 2
    change = model.predict(3, given=given) - model.predict(3)
    assert change[1].ravel()[5] == pytest.approx(1.8, abs=0.25)
    assert np.abs(change[2]).max() < 0.25


@pytest.fixture(scope="module")
def dependence():
    rng = np.random.default_rng(0)
    errors = rng.standard_normal((60, 5, 4)) + rng.standard_normal((60, 1, 4))
    revisions = rng.uniform(size=(2, 1, 5, 4)) * errors[-50:] + errors[-50:, ::-1] / 3
    return Dependence.fit(PastErrors(errors, revisions, np.zeros((5, 4))), DEPENDENCE)


def matrix_of(dependence):
    units = np.eye(60).reshape(60, 3, 5, 4).swapaxes(0, 1)
    return dependence.times(units).swapaxes(0, 1).reshape(60, 60)


def test_the_scores_have_the_correlation_matrix_that_conditioning_uses(dependence):
    matrix = matrix_of(dependence)
    np.testing.assert_allclose(matrix, matrix.T, atol=1e-12)
    np.testing.assert_allclose(np.diagonal(matrix), 1)
    draws = dependence.draw(40_000, np.random.default_rng(0)).swapaxes(0, 1).reshape(-1, 60)
    np.testing.assert_allclose(np.cov(draws.T), matrix, atol=0.03)


@pytest.mark.parametrize("kind", [conditioning._Factorized, conditioning._Iterative])
def test_both_solvers_follow_the_formula_of_a_conditional_normal(dependence, kind):
    rng, matrix = np.random.default_rng(1), matrix_of(dependence)
    scores = np.where(rng.random((3, 5, 4)) < 0.5, rng.standard_normal((3, 5, 4)), np.nan)
    scores[2] = np.nan
    known = ~np.isnan(scores).ravel()
    gain = np.linalg.solve(matrix[known][:, known], matrix[known]).T
    law = kind(Dependence(**vars(dependence) | {"steadiness": np.inf}), scores)
    covariance = matrix - gain @ matrix[known]
    np.testing.assert_allclose(law.mean.ravel(), gain @ scores.ravel()[known], atol=0.01)
    tolerance = 0.12 if kind is conditioning._Iterative else 1e-4
    np.testing.assert_allclose(law.deviation.ravel() ** 2, np.diag(covariance), atol=tolerance)
    draws = law.draw(10_000, rng).swapaxes(0, 1).reshape(-1, 60)
    np.testing.assert_allclose(np.cov(draws.T), covariance, atol=0.06)


@pytest.mark.parametrize("shape", [(30, 6, 4), (4, 2, 150), (3, 2100, 2)])
def test_the_axes_are_a_rotation_that_leads_with_the_principal_one(shape):
    rng = np.random.default_rng(0)
    errors = rng.standard_normal(shape) + 3 * rng.standard_normal((shape[0], 1, 1))
    (axes,) = Axes.of(errors, 40)
    components = axes.forward(errors)
    np.testing.assert_allclose(axes.backward(components), errors, atol=1e-10)
    assert np.sum(components[:, 0, 0] ** 2) > 0.5 * np.sum(errors**2)
    rows, cols = (np.eye(len(x.left)) - x.left @ x.right for x in (axes.rows, axes.cols))
    variances = rng.random(shape[1:])
    np.testing.assert_allclose(axes.cell_variances(variances), rows**2 @ variances @ cols.T**2)
