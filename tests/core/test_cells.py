import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import literal
from core.arrays import LAYOUTS, assert_close, noise, quick, series
from matdecorr import _core


def assert_literal_fit(u, max_order, **options):
    found = _core.fit_cells(u, max_order, threads=2, **options)
    for part, expected in zip(found, literal.fit_cells(u, max_order, **options), strict=True):
        assert part.dtype == expected.dtype
        assert_close(part, expected, 1e-9)


def assert_literal_filter(u, order, scored):
    coefficients = noise((order, *u.shape[1:]), seed=1)
    precision = noise(u.shape[1:], seed=2) ** 2 if scored else None
    found = _core.filter_cells(u, coefficients, precision=precision, threads=2)
    assert found.dtype == u.dtype
    assert found.flags.c_contiguous
    expected = literal.filter_cells(u, coefficients, precision)
    assert_close(found, expected, 1e-7 if u.dtype == np.float32 else 1e-13)


@quick
@given(
    series([13, 17, 101, 1100], [1, 2, 7], [1, 2, 5]),
    st.integers(0, 5),
    st.sampled_from(["largest", "penalty", "given"]),
    st.sampled_from([0.0, 0.3]),
)
def test_fits_are_least_squares(u, max_order, rule, floor):
    orders = np.random.default_rng(0).integers(max_order + 1, size=u.shape[1:])
    options = {"largest": {}, "penalty": {"penalty": 0.7}, "given": {"orders": orders}}[rule]
    assert_literal_fit(u, max_order, floor=floor, **options)


@pytest.mark.parametrize("steps", [4, 5, 6, 7])
def test_series_barely_longer_than_the_order(steps):
    assert_literal_fit(noise((steps, 3, 4)), 3, penalty=0.1, floor=0.01)


@quick
@given(series([1, 2, 5, 31], [1, 2, 7], [1, 3, 11]), st.integers(0, 6), st.booleans())
@example(noise((1100, 7, 11)), 6, True)
@example(noise((1100, 2, 3), dtype=np.float32), 1, False)
def test_residuals_and_scores(u, order, scored):
    assert_literal_filter(u, order, scored)


@pytest.mark.parametrize("shape", [(70, 2, 515), (70, 19, 35)])
@pytest.mark.parametrize("layout", ["c", "transposed"])
def test_shapes_across_tile_edges(shape, layout):
    u = LAYOUTS[layout](noise(shape))
    assert_literal_fit(u, 2, penalty=1.0)
    assert_literal_fit(u, 2, orders=np.random.default_rng(0).integers(3, size=shape[1:]))
    assert_literal_filter(u, 3, scored=True)


@pytest.mark.parametrize("penalty", [None, 2.0])
def test_collinear_cells_are_fitted_by_their_shortest_model(penalty):
    time = np.arange(60.0)
    u = np.stack([0 * time, 0 * time + 3, (-0.9) ** time, np.sin(time)], axis=1)[:, None]
    coefficients, variance, _, orders = _core.fit_cells(u, 4, penalty=penalty, threads=1)
    expected = [[0, 1, -0.9, 2 * np.cos(1)], [0, 0, 0, -1], [0] * 4, [0] * 4]
    assert_close(coefficients[:, 0], np.array(expected), 1e-9)
    assert ((variance >= 0) & (variance < 1e-12)).all()
    assert orders.tolist() == [[0, 1, 1, 2] if penalty else [4] * 4]


@pytest.mark.parametrize("unit", [1e-120, 1e120])
def test_fits_follow_the_units(unit):
    u = noise((50, 3, 2))
    found, expected = (_core.fit_cells(x, 3, penalty=0.5, threads=1) for x in (u * unit, u))
    assert_close(found[0], expected[0], 1e-12)
    assert_close(found[1] / unit**2, expected[1], 1e-12)
