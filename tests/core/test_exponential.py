"""The way back from logarithms, against a transcription of its formula."""

import numpy as np
import pytest

from matdecorr import _core


@pytest.mark.parametrize("order", ["C", "F"])
def test_expm1_goes_on_along_its_tangents(order):
    rng = np.random.default_rng(0)
    values = np.asarray(
        rng.normal(size=(3, 5000)) * 10.0 ** rng.integers(-20, 3, 5000), order=order
    )
    values[1, 7] = np.nan
    low, high, scale = limits = np.asarray(rng.random((3, 5000)) * [[-5], [300], [2]], order=order)
    within = values.clip(low, high)
    expected = scale * (np.expm1(within) + np.exp(within) * (values - within))
    np.testing.assert_allclose(_core.continued_expm1(values, limits, threads=2), expected, 1e-13)


def test_limits_of_zero_leave_the_values_exactly():
    values = np.array([[-1e300, -0.3, 0, 1e-300, 1e300]])
    limits = np.repeat([[0.0], [0.0], [1.0]], 5, axis=1)
    assert np.array_equal(_core.continued_expm1(values, limits, threads=1), values)


def test_without_limits_it_stays_finite_and_rises():
    values = np.array([[-1e4], [-700], [700], [708.5]])
    found = _core.continued_expm1(values, np.array([[-np.inf], [np.inf], [1]]), threads=1)[:, 0]
    assert found[:2].tolist() == [-1, -1]
    assert found[2] < found[3] < np.inf


@pytest.mark.parametrize("shape", [(0, 4), (2, 0), (1, 1)])
def test_the_result_has_the_shape_of_the_values(shape):
    assert _core.continued_expm1(np.ones(shape), np.ones((3, shape[1])), threads=1).shape == shape


def test_limits_of_another_shape_are_refused():
    with pytest.raises(ValueError, match=r"limits must have shape \(3, 4\)"):
        _core.continued_expm1(np.ones((2, 4)), np.ones((3, 5)), threads=1)
