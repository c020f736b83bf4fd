import numpy as np
from scipy.signal import lfilter

from matdecorr.autoregression import CellAR


def test_a_longer_order_than_the_common_one_needs_strong_evidence():
    noise = np.random.default_rng(0).standard_normal((300, 20, 20))
    series = lfilter([1], [1, -0.5], noise, axis=0)
    series[:, 0, 0] = lfilter([1], [1, 0, 0, -0.7], noise[:, 0, 0])
    chosen = np.ones((20, 20), bool)
    chosen[1, 1] = False
    expected = chosen.astype(int)
    expected[0, 0] = 3
    np.testing.assert_array_equal(CellAR.select_among(series, chosen).orders, expected)
    assert np.mean(CellAR.select(series).orders > 1) > 0.15
