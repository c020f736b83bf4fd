import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import literal
from core.arrays import LAYOUTS, assert_close, noise, quick, series
from matdecorr import _core

both_routes = pytest.mark.parametrize("route", ["gram", "direct"])


def tolerance(e):
    return 1e-5 if e.dtype == np.float32 else 1e-10


@quick
@given(
    series([2, 3, 4, 17, 50], [1, 2, 7, 67], [1, 2, 5, 17]),
    st.sets(st.integers(0, 9), min_size=1, max_size=3).map(sorted),
)
def test_every_route_gives_the_literal_sum(e, windows):
    expected = literal.cross_energy(e, windows)
    for route in ["auto", "gram", "direct"]:
        found = _core.cross_energy(e, windows, route=route, threads=2)
        assert_close(found, expected, tolerance(e))
        assert (found == found.transpose(0, 2, 1)).all()


@both_routes
@pytest.mark.parametrize("shape", [(12, 600, 2), (10, 1, 270), (401, 3, 2), (1030, 2, 2)])
@pytest.mark.parametrize("layout", ["c", "transposed"])
def test_shapes_across_tile_edges(route, shape, layout):
    e = LAYOUTS[layout](noise(shape))
    found = _core.cross_energy(e, [0, 2], route=route, threads=2)
    assert_close(found, literal.cross_energy(e, [0, 2]), 1e-10)


def test_the_routes_agree_on_a_long_series():
    e = noise((4200, 2, 2))
    gram, direct = (_core.cross_energy(e, [1, 3], route=r, threads=2) for r in ["gram", "direct"])
    assert_close(gram, direct, 1e-10)


@both_routes
@pytest.mark.parametrize("cut", [1, 200])
def test_slabs_of_columns(route, cut):
    e = noise((14, 2, 205))
    found = _core.cross_energy(e[..., :cut], [0, 1, 5], other=e[..., cut:], route=route, threads=2)
    assert_close(found, literal.cross_energy(e, [0, 1, 5])[:, :cut, cut:], 1e-10)


@pytest.mark.parametrize("unit", [1e-15, 1e15])
@pytest.mark.parametrize("layout", ["c", "transposed"])
def test_float32_in_extreme_units(unit, layout):
    e = noise((20, 5, 3), dtype=np.float32)
    e[..., 1] *= unit
    found = _core.cross_energy(LAYOUTS[layout](e), [1], route="gram", threads=1)
    np.testing.assert_allclose(found, literal.cross_energy(e, [1]), rtol=1e-5)


@both_routes
def test_one_time_step_has_no_energy(route):
    assert_close(
        _core.cross_energy(np.ones((1, 2, 2)), [0], route=route, threads=1), np.zeros((1, 2, 2)), 0
    )
