"""Dask: two worker processes on loopback give the results of one process."""

import os
from functools import partial

import numpy as np
import pytest
import xarray as xr

import matdecorr as md
from designs import METHODS, assert_close, ignore_doubts, labelled, mixed

da = pytest.importorskip("dask.array")
distributed = pytest.importorskip("distributed")

pytestmark = ignore_doubts

X = md.simulate.example2(200, 4, 6, 1).X + 3


@pytest.fixture(scope="module")
def on_cluster():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "scheduler_port": 0}
    with (
        distributed.LocalCluster(**options, dashboard_address="127.0.0.1:0") as cluster,
        distributed.Client(cluster) as connected,
    ):
        yield connected


@pytest.fixture
def on_this_thread():
    with pytest.importorskip("dask").config.set(scheduler="synchronous"):
        yield


def assert_same_fit(found, expected):
    np.testing.assert_array_equal(found.tiles_, expected.tiles_)
    for name in ("mean_", "row_unmixing_", "col_unmixing_", "row_scores_", "col_scores_"):
        if getattr(expected, name) is not None:
            assert_close(getattr(found, name), getattr(expected, name), 1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_a_cluster_gives_the_results_of_memory(on_cluster, method):
    x = labelled(X)
    lazy = x.chunk({"date": 70, "gas": 4})
    make = partial(md.Decorrelator, method, max_iter=4)
    found, expected = make().fit(lazy), make().fit(x)
    assert_same_fit(found, expected)
    u = found.transform(lazy)
    restored = found.inverse_transform(u)
    assert isinstance(u.data, da.Array)
    assert isinstance(restored.data, da.Array)
    assert_close(u.compute(), expected.transform(x), 1e-5)
    xr.testing.assert_allclose(restored.compute(), x)


@pytest.mark.parametrize("method", METHODS)
def test_a_worker_dies_in_the_middle_of_a_fit(on_cluster, method, tmp_path):
    fuse, home = tmp_path / "fuse", os.getpid()
    fuse.touch()

    class Crash(distributed.WorkerPlugin):
        """Ends the first of this cluster's workers to finish its 25th task."""

        done = 0

        def transition(self, key, start, finish, **details):
            self.done += (start, finish) == ("executing", "memory")
            if self.done == 25 and os.getpid() != home:
                try:
                    fuse.unlink()
                except FileNotFoundError:
                    return
                os._exit(1)

    on_cluster.wait_for_workers(2, timeout=120)
    on_cluster.register_plugin(Crash(), name="crash")
    make = partial(md.Decorrelator, method, max_iter=2)
    found = make().fit(da.from_array(X, (50, 2, 6)))
    on_cluster.unregister_worker_plugin("crash")
    assert not fuse.exists()
    assert_same_fit(found, make().fit(X))


@pytest.mark.parametrize(
    ("x", "options"),
    [
        (X[:, 0], {"method": "eigen"}),
        (X[:, :, :1], {"max_iter": 2}),
        (X.astype(np.float32), {"method": "eigen", "grouping": "test"}),
        (np.rint(X * 10).astype(int), {"method": "eigen", "grouping": "none", "sparse": True}),
        (X * 1e120, {"method": "eigen", "prewhiten": "none", "eigen_function": "sqrt"}),
        (mixed(30, 9, 8), {"method": "eigen"}),
        (np.concatenate([X, X[:, :1], 0 * X[:, :1]], axis=1), {"method": "eigen"}),
    ],
    ids=["vector", "column", "float32", "sparse", "function", "gram", "singular"],
)
def test_other_series_and_options(on_this_thread, x, options):
    lazy = da.from_array(x, 17)
    found, expected = (md.Decorrelator(**options).fit(y) for y in (lazy, x))
    assert_same_fit(found, expected)
    assert_close(found.inverse_transform(found.transform(lazy)).compute(), x, 1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_no_task_holds_the_whole_series(on_this_thread, method):
    x, largest = mixed(600, 4, 4), []
    watch = pytest.importorskip("dask.callbacks").Callback
    with watch(posttask=lambda key, result, *rest: largest.append(getattr(result, "size", 0))):
        md.Decorrelator(method, max_iter=1).fit(da.from_array(x, (100, 4, 4)))
    assert 0 < max(largest) <= x.size / 3


def test_gaps_are_refused_and_a_forecaster_loads_the_series(on_this_thread):
    holed = X.copy()
    holed[5, 1, 2] = np.nan
    with pytest.raises(ValueError, match=r"Cell \(1, 2\) has a missing"):
        md.Decorrelator().fit(da.from_array(holed, 50))
    found, expected = (md.Forecaster("ar").fit(y).predict() for y in (da.from_array(X, 50), X))
    np.testing.assert_array_equal(found, expected)
