import numpy as np
import pytest

from matdecorr.forecasting.weighting import weigh


def weights_of(actual, forecasts, allowed=None):
    """Of these (T, cells) forecasts, then of the mean."""
    errors = np.stack([*(actual - forecast for forecast in forecasts), actual], axis=1)
    allowed = np.ones(errors.shape[1], bool) if allowed is None else np.array(allowed)
    return weigh(errors @ errors.mT, allowed)


def test_strong_evidence_gives_the_least_squares_weights():
    first, second, noise = np.random.default_rng(0).standard_normal((3, 2000, 10))
    actual = 0.5 * first + 0.3 * second + noise
    assert weights_of(actual, [first, second]) == pytest.approx([0.5, 0.3, 0.2], abs=0.03)
    alone = weights_of(actual, [first, second], [False, True, True])
    assert alone == pytest.approx([0, 0.3, 0.7], abs=0.03)


def test_one_candidate_gets_its_slope_shrunk_by_its_t_statistic():
    forecast, noise = np.random.default_rng(1).standard_normal((2, 200))
    actual = 0.2 * forecast + noise
    slope = forecast @ actual / (forecast @ forecast)
    error = np.linalg.norm(forecast * (actual - slope * forecast)) / (forecast @ forecast)
    # The mean is the best single candidate, so the same move is weighed twice.
    once = slope * (1 - 2 * (error / slope) ** 2)
    twice = once * min(1, slope / once * (1 - 2 * (error / slope) ** 2))
    assert 0 < twice < slope
    assert weights_of(actual[:, None], [forecast[:, None]])[0] == pytest.approx(twice, abs=1e-4)


def test_useless_forecasts_seldom_get_weight_however_many_cells_repeat_them():
    rng = np.random.default_rng(2)
    draws = (rng.standard_normal((2, 100, 1)).repeat(50, axis=2) for _ in range(100))
    kept = [weights_of(actual, [0.2 * forecast])[0] > 0 for actual, forecast in draws]
    assert np.mean(kept) < 0.2
