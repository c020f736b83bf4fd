"""Dask arrays give the results of arrays in memory."""

from functools import partial

import numpy as np
import pytest
import xarray as xr

import matdecorr as md
from designs import METHODS, assert_close, ignore_doubts, labelled, mixed

da = pytest.importorskip("dask.array")

pytestmark = ignore_doubts

X = md.simulate.example2(200, 2, 6, 1).X + 3


def assert_same_fit(found, expected):
    np.testing.assert_array_equal(found.tiles_, expected.tiles_)
    for name in ("mean_", "row_unmixing_", "col_unmixing_", "row_scores_", "col_scores_"):
        if getattr(expected, name) is not None:
            assert_close(getattr(found, name), getattr(expected, name), 1e-5)


@pytest.mark.parametrize(
    ("x", "options"),
    [
        (X, {"max_iter": 4}),
        (X[:, 0], {"method": "eigen"}),
        (X.astype(np.float32), {"method": "eigen", "grouping": "test"}),
        (np.rint(X * 10).astype(int), {"method": "eigen", "grouping": "none", "sparse": True}),
        (X * 1e120, {"method": "eigen", "prewhiten": "none", "eigen_function": "sqrt"}),
        (mixed(30, 9, 8), {"method": "eigen", "grouping": "none"}),
        (np.concatenate([X, X[:, :1], 0 * X[:, :1]], axis=1), {"method": "eigen"}),
    ],
    ids=["blocks", "vector", "float32", "sparse", "function", "gram", "singular"],
)
def test_no_task_holds_the_whole_series_and_the_fit_is_the_same(on_this_thread, x, options):
    lazy, held = da.from_array(x, (len(x) // 2, *x.shape[1:])), []

    def note(key, result, *state):
        if getattr(result, "shape", ())[:1] == (len(x),):
            held.append(result.size)

    with pytest.importorskip("dask.callbacks").Callback(posttask=note):
        found = md.Decorrelator(**options).fit(lazy)
    assert_same_fit(found, md.Decorrelator(**options).fit(x))
    assert_close(found.inverse_transform(found.transform(lazy)).compute(), x, 1e-5)
    # Slabs are made of whole rows, and a vector series has only one.
    assert max(held) <= x.size / 2 or x.ndim == 2


def test_gaps_are_refused(on_this_thread):
    holed = X.copy()
    holed[5, 1, 2] = np.nan
    with pytest.raises(ValueError, match=r"Cell \(1, 2\) has a missing"):
        md.Decorrelator().fit(da.from_array(holed, 50))


@pytest.mark.parametrize("method", METHODS)
def test_a_cluster_gives_the_same_results_though_a_worker_dies(crash_a_worker, method):
    has_crashed = crash_a_worker(after=30)
    x, make = labelled(mixed(120, 2, 3)), partial(md.Decorrelator, method, max_iter=2)
    lazy = x.chunk({"date": 70, "gas": 2})
    found, expected = make().fit(lazy), make().fit(x)
    assert has_crashed()
    assert_same_fit(found, expected)
    u = found.transform(lazy)
    restored = found.inverse_transform(u)
    assert isinstance(restored.data, da.Array)
    assert_close(u.compute(), expected.transform(x), 1e-5)
    xr.testing.assert_allclose(restored.compute(), x)
