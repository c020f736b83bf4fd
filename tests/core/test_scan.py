import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import literal
from core.arrays import assert_close, noise, quick, series
from matdecorr import _core

every_path = pytest.mark.parametrize("path", _core.scan_paths())


def assert_literal(z, lags, path):
    found = _core.max_cross_correlation(z, lags, path=path, threads=2)
    assert_close(found, literal.max_cross_correlation(z, lags), 1e-6, scale=1.0)
    assert (found == found.T).all()


def test_paths_are_listed_best_first():
    paths = _core.scan_paths()
    assert paths == ["avx512", "avx2", "portable"][-len(paths) :]


@every_path
@quick
@given(
    z=series([1, 2, 3, 16, 17, 61, 200, 731], [1, 2, 3, 7, 17], [1, 2, 5, 6]),
    lags=st.sampled_from([0, 1, 2, 7, 8, 15, 16, 59]),
)
def test_the_literal_formula(path, z, lags):
    assert_literal(z, min(lags, len(z) - 1), path)


@every_path
@pytest.mark.parametrize("steps", [60, 200, 1000, 7000, 30_000])
def test_strong_correlations_keep_their_precision(path, steps):
    # Power at few frequencies, and correlations near 1, are the worst case for rounding.
    time, values = np.arange(steps)[:, None], noise((steps, 8))
    waves = np.cos(time * np.pi / np.arange(1, 9))
    z = np.hstack([waves, values.cumsum(axis=0), time + values, values**9])
    assert_literal(z[:, None, :], 15, path)


@every_path
@pytest.mark.parametrize("cut", [1, 19])
def test_slabs_of_columns(path, cut):
    z = noise((90, 3, 23))
    found = _core.max_cross_correlation(z[..., :cut], 4, other=z[..., cut:], path=path, threads=2)
    assert_close(found, literal.max_cross_correlation(z, 4)[:cut, cut:], 1e-6, scale=1.0)


def test_units_and_offsets_do_not_matter():
    z = np.round(100 * noise((80, 2, 5)))
    changed = z * [1e-310, 1e-120, 1.0, 1e120, 1e305] + [0, 0, 1e15, 0, 0]
    found = _core.max_cross_correlation(changed, 5, threads=1)
    assert_close(found, literal.max_cross_correlation(z, 5), 1e-6, scale=1.0)


@pytest.mark.parametrize("level", [0.0, 0.1, -1e300])
def test_a_constant_column_has_no_correlation(level):
    z = noise((50, 2, 3))
    z[..., 1] = level
    assert not _core.max_cross_correlation(z, 3, threads=1)[1].any()


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_value_that_is_not_finite_is_located(value):
    z = noise((50, 2, 3))
    z[7, 1, 2] = value
    with pytest.raises(ValueError, match="row 1, column 2"):
        _core.max_cross_correlation(z, 3, threads=1)
