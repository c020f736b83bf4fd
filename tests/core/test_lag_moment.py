import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import literal
from core.arrays import assert_close, noise, quick, series
from matdecorr import _core

ROUTES = ["auto", "gram", "direct"]
shapes = series([1, 2, 3, 17, 97, 257], [1, 2, 3, 7, 29], [1, 2, 5, 13])
scales = st.integers(0, 9).flatmap(
    lambda lags: st.lists(
        st.sampled_from([0.0, 0.3, 1.0, -2.0]), min_size=2 * lags + 1, max_size=2 * lags + 1
    ).map(np.array)
)


@quick
@given(shapes, scales)
def test_every_route_gives_the_literal_sum(y, scales):
    expected = literal.lag_moment(y, scales)
    for route in ROUTES:
        found = _core.lag_moment(y, scales, route=route, threads=2)
        assert_close(found, expected, 1e-10)
        assert (found == found.T).all()


@pytest.mark.parametrize(
    "shape", [(513, 3, 2), (1100, 2, 3), (4200, 2, 2), (11, 2, 193), (9, 1, 530), (7, 300, 4)]
)
@pytest.mark.parametrize("route", ["gram", "direct"])
def test_shapes_across_tile_edges(shape, route):
    y, scales = noise(shape), np.array([0.5, 0.0, 1.0, 2.0, 0.7])
    found = _core.lag_moment(y, scales, route=route, threads=2)
    assert_close(found, literal.lag_moment(y, scales), 1e-10)


@quick
@given(
    series([2, 3, 40], [1, 2, 5], [1, 2, 7]),
    scales,
    st.sampled_from([None, *literal.FUNCTIONS]),
    st.sampled_from([0.0, 0.8]),
)
def test_functions_and_thresholds(y, scales, function, threshold):
    found = _core.lag_moment(y, scales, function=function, threshold=threshold, threads=2)
    assert_close(found, literal.lag_moment(y, scales, function, threshold), 1e-10)


@pytest.mark.parametrize(
    "options", [{"route": route} for route in ROUTES] + [{"function": "sqrt"}, {"threshold": 2.0}]
)
@pytest.mark.parametrize("cut", [1, 20])
def test_slabs_of_rows_add_up(options, cut):
    y, scales = noise((30, 23, 11)), np.array([0.2, 1.0, 0.5])

    def moment(slab, other=None):
        return _core.lag_moment(slab, scales, other=other, threads=2, **options)

    top, bottom = y[:, :cut], y[:, cut:]
    expected = literal.lag_moment(y, scales, options.get("function"), options.get("threshold", 0))
    assert_close(moment(top) + moment(bottom) + moment(top, bottom), expected, 1e-10)


@quick
@given(series([1, 2, 31, 130], [1, 2, 7], [1, 3, 8]), scales)
@example(noise((1030, 2, 3)), np.array([0.3, 0.0, 1.0, -2.0, 1.0]))
def test_the_stages_compose_to_the_moment(y, scales):
    gram = _core.time_gram(y, threads=2)
    flat = y.reshape(len(y), -1).astype(float)
    assert_close(gram, flat @ flat.T, 1e-12)
    weights = _core.lag_weights(gram, scales)
    assert (weights == weights.T).all()
    assert_close(_core.weighted_moment(y, weights, threads=2), literal.lag_moment(y, scales), 1e-10)


@pytest.mark.parametrize("shape", [(9, 4, 3), (1030, 1, 2), (1030, 1, 950), (9, 230, 1030)])
def test_any_symmetric_weights(shape):
    y, weights = noise(shape), noise((shape[0], shape[0]), seed=1)
    weights = weights + weights.T
    expected = np.tensordot(y, np.tensordot(weights, y, 1), ([0, 1], [0, 1]))
    assert_close(_core.weighted_moment(y, weights, threads=2), expected, 1e-10)


def test_the_route_follows_the_shape():
    assert _core.gram_route_is_cheaper(100, 1000, 1000, 5)
    assert not _core.gram_route_is_cheaper(100_000, 12, 6, 5)


@quick
@given(series([3, 40], [1, 2, 5], [1, 2, 7]), st.sampled_from([None, *literal.FUNCTIONS]))
def test_the_moment_is_positive_and_rotates_with_the_data(y, function):
    def moment(values):
        return _core.lag_moment(values, np.array([0.3, 1.0, 0.5]), function=function, threads=1)

    rotation = np.linalg.qr(noise((y.shape[2], y.shape[2]), seed=1)).Q
    found = moment(y)
    assert np.linalg.eigvalsh(found).min() >= -1e-12 * found.max()
    assert_close(moment(y @ rotation), rotation.T @ found @ rotation, 1e-10)
