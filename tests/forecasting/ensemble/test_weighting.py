"""The rule that weighs the candidates, and the plan of the validation."""

import numpy as np
import pytest
from scipy.optimize import minimize

import matdecorr as md
from designs import assert_close
from matdecorr.forecasting.ensemble.holdout import Holdout
from matdecorr.forecasting.ensemble.weighting import error_products, proven_share, weigh

STEPS = np.array([1, 2, 4, 16, 48])


def weights(own, defaults, is_stationary=False, seed=0, origins=80):
    """The errors are common noise plus `own` (steps, candidates) times a noise of their own."""
    rng = np.random.default_rng(seed)
    own = np.broadcast_to(own, (len(STEPS), np.shape(own)[-1]))
    errors = rng.standard_normal((origins, len(STEPS), 20, own.shape[1])) * own[:, None]
    errors += rng.standard_normal((origins, len(STEPS), 20, 1))
    is_default = np.arange(own.shape[1]) < defaults
    products = error_products(errors, is_default, np.zeros(20))
    return weigh(products, STEPS, 2000, is_default, is_stationary), products


def test_the_defaults_minimize_their_error_plus_a_ridge_towards_equal_weights():
    found, products = weights([0.3, 0.5, 3.0], 3)
    shares = np.exp(-(np.log(STEPS) ** 2) / 2)
    gram = np.einsum("s,oskl->kl", shares / shares.sum(), products)
    best = minimize(
        lambda w: w @ gram @ w / gram.diagonal().min() + 0.1 * np.sum((w - 1 / 3) ** 2),
        np.ones(3) / 3,
        bounds=[(0, 1)] * 3,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        tol=1e-12,
    ).x
    assert_close(found[0], best * (found[0] > 0) / best[found[0] > 0].sum(), 1e-4)


def test_a_default_that_only_adds_error_is_dropped_unless_it_is_the_first():
    # The ridge alone would give the noisy one a fair share of the weight.
    found, _ = weights([0.05, 0.05, 0.25], 3)
    assert_close(found, np.tile([0.5, 0.5, 0], (5, 1)), 0.05)
    assert not found[:, 2].any()
    assert (weights([0.25, 0.05, 0.05], 3)[0][:, 0] > 0.15).all()


def test_another_candidate_gets_weight_only_at_the_steps_where_it_proves_itself():
    found, _ = weights(np.column_stack([np.full(5, 0.6), [0, 0, 0, 3, 3]]) * [1, 0.3], 1)
    assert found[0, 1] > 0.85
    assert found[-1, 1] < 0.35


def test_a_small_lead_counts_for_more_at_every_step_if_the_series_is_stationary():
    def shares(lead, is_stationary):
        return np.mean([weights([lead, 0], 1, is_stationary, x, 20)[0][:, 1] for x in range(40)], 0)

    assert (shares(0.1, True) > 1.5 * shares(0.1, False)).all()
    assert (shares(0.1, True) > 0.4).all()
    assert (shares(0.02, False) < 0.15).all()


def test_chance_does_not_mix_poor_candidates_back_into_the_true_model():
    def errors(seed):
        truth = md.simulate.example3(501, 6, 6, seed)
        fits = (md.Forecaster(model).fit(truth.X[:500]) for model in ("auto", "blocks"))
        return [np.mean((x.predict(1)[0] - truth.conditional_mean[500]) ** 2) for x in fits]

    default, blocks = np.mean([errors(seed) for seed in range(10)], axis=0)
    assert default < 1.05 * blocks


def test_a_mean_of_noise_is_rarely_believed_and_a_real_one_is():
    draws = np.random.default_rng(0).standard_normal((300, 40))
    assert np.mean([proven_share(x, np.ones(40), 40) > 0 for x in draws]) < 0.02
    assert np.mean([proven_share(x + 1.5, np.ones(40), 40) for x in draws]) > 0.95


@pytest.mark.parametrize("length", [8, 100, 1680, 3360])
def test_origins_lie_in_the_last_fifth_and_meet_every_phase(length):
    plan = Holdout.plan(length, np.ones(5000, bool))
    assert plan.split == length - max(2, length // 5)
    assert plan.origins[-1] < length
    assert len(set(plan.origins % 7)) == min(7, length - plan.split)
    times = plan.targets(np.arange(length)[:, None] + np.zeros(5000))[..., 0]
    expected = plan.origins[:, None] + plan.steps - 1.0
    assert_close(times, np.where(expected < length, expected, np.nan))
