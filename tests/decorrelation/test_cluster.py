"""Dask arrays give the results of arrays in memory."""

import os
import sys
from functools import partial
from multiprocessing import forkserver

import numpy as np
import pytest
import xarray as xr

import matdecorr as md
from designs import METHODS, assert_close, ignore_doubts, labelled, mixed

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
distributed = pytest.importorskip("distributed")

pytestmark = ignore_doubts

X = md.simulate.example2(200, 2, 6, 1).X + 3
UNWATCHED = {"distributed.worker.profile.enabled": False, "distributed.admin.tick.interval": "1s"}


@pytest.fixture(scope="module")
def client():
    """Of two worker processes on loopback."""
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "scheduler_port": 0}
    start = "forkserver" if sys.platform == "linux" else "spawn"
    if start == "forkserver":
        # Each worker, and each one's replacement, would otherwise import the libraries afresh.
        forkserver.set_forkserver_preload(["distributed", "matdecorr.decorrelation.cluster"])
        forkserver.ensure_running()
    with (
        dask.config.set({**UNWATCHED, "distributed.worker.multiprocessing-method": start}),
        distributed.LocalCluster(**options, dashboard_address="127.0.0.1:0") as cluster,
        distributed.Client(cluster) as connected,
    ):
        yield connected


@pytest.fixture
def on_this_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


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


def test_gaps_are_refused_and_a_forecaster_loads_the_series(on_this_thread):
    holed = X.copy()
    holed[5, 1, 2] = np.nan
    with pytest.raises(ValueError, match=r"Cell \(1, 2\) has a missing"):
        md.Decorrelator().fit(da.from_array(holed, 50))
    found, expected = (md.Forecaster("ar").fit(y).predict() for y in (da.from_array(X, 50), X))
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("method", METHODS)
def test_a_cluster_gives_the_same_results_though_a_worker_dies(client, method, tmp_path):
    fuse = tmp_path / "fuse"
    fuse.touch()

    class Crash(distributed.WorkerPlugin):
        """Ends the first of this cluster's workers to finish its 30th task."""

        done = 0

        def transition(self, key, start, finish, **details):
            self.done += (start, finish) == ("executing", "memory")
            if self.done == 30:
                try:
                    fuse.unlink()
                except FileNotFoundError:
                    return
                os._exit(1)

    client.wait_for_workers(2, timeout=120)
    client.register_plugin(Crash(), name=method)
    x, make = labelled(mixed(120, 2, 3)), partial(md.Decorrelator, method, max_iter=2)
    lazy = x.chunk({"date": 70, "gas": 2})
    found, expected = make().fit(lazy), make().fit(x)
    assert not fuse.exists()
    assert_same_fit(found, expected)
    u = found.transform(lazy)
    restored = found.inverse_transform(u)
    assert isinstance(restored.data, da.Array)
    assert_close(u.compute(), expected.transform(x), 1e-5)
    xr.testing.assert_allclose(restored.compute(), x)
