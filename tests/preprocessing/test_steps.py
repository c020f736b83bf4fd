"""Each step of the preparation is undone by its inverse."""

import numpy as np
import pytest

from designs import assert_close, mixed
from matdecorr.preprocessing.cells import CONSTANT, DETERMINISTIC, RANDOM
from matdecorr.preprocessing.differences import Differences
from matdecorr.preprocessing.fitting import prepare
from matdecorr.preprocessing.scales import Scale


def awkward():
    x = np.exp(mixed(60) / 4)
    x[:, 1], x[:, 0, 0], x[:, 2, 3] = 5.0, np.exp(np.arange(60) / 50), 0.1
    x[[7, 30, 59], 2, 1] = np.nan
    return x


@pytest.mark.parametrize("order", [0, 1, 2])
def test_differences(order):
    x, step = mixed(20), Differences(order)
    assert_close(list(step.inverse_transform(step.transform(x)[-5:], x[:-5])), x[-5:])


def test_cells_are_of_three_kinds_and_a_constant_row_is_left_out():
    series = prepare(np.log(awkward()), difference=1)
    expected = np.full((3, 4), RANDOM)
    expected[1], expected[0, 0], expected[2, 3] = CONSTANT, DETERMINISTIC, CONSTANT
    np.testing.assert_array_equal(series.cells.kinds, expected)
    assert series.stationary().shape == (59, 2, 4)
    x = mixed(5)
    restored = series.cells.inverse_transform(series.cells.transform(x))
    np.testing.assert_array_equal(restored, x * np.c_[[1, 0, 1]])


@pytest.mark.parametrize("difference", [0, 1, 2])
@pytest.mark.parametrize("transform", [None, "log", "sqrt"])
def test_the_inverses_give_the_series_back_with_its_gaps(transform, difference):
    x, scale = awkward(), Scale(transform)
    y = scale.transform(x)
    series = prepare(y[:50], (4, 9.5), difference).extended(y[50:])
    assert np.isfinite(series.levels[:]).all()
    assert_close(scale.inverse_transform(series.observed(slice(None))), x)
