import os
import sys
from multiprocessing import forkserver
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "repeatable",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("repeatable")

UNWATCHED = {"distributed.worker.profile.enabled": False, "distributed.admin.tick.interval": "1s"}


@pytest.fixture(scope="session")
def shared():
    """The folder of real series and peers' results, which lies beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the real series and the peers' results are not at ../shared")
    return folder


@pytest.fixture(autouse=True)
def no_dask_array_is_small(monkeypatch):
    """The tests' series are, and would only be loaded."""
    monkeypatch.setattr("matdecorr.runtime.jobs._SMALL", 0)


@pytest.fixture(scope="module")
def client():
    """Of two Dask worker processes on loopback."""
    dask, distributed = pytest.importorskip("dask"), pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "scheduler_port": 0}
    start = "forkserver" if sys.platform == "linux" else "spawn"
    if start == "forkserver":
        # Each worker, and each one's replacement, would otherwise import the libraries afresh.
        forkserver.set_forkserver_preload(
            ["distributed", "matdecorr.forecasting", "matdecorr.runtime.dask_series"]
        )
        forkserver.ensure_running()
    with (
        dask.config.set({**UNWATCHED, "distributed.worker.multiprocessing-method": start}),
        distributed.LocalCluster(**options, dashboard_address="127.0.0.1:0") as cluster,
        distributed.Client(cluster) as connected,
    ):
        yield connected


@pytest.fixture
def crash_a_worker(client, tmp_path):
    """Arms the first worker to finish so many tasks. The result tells whether one has died."""
    fuse = tmp_path / "fuse"

    def arm(after):
        class Crash(pytest.importorskip("distributed").WorkerPlugin):
            done = 0

            def transition(self, key, start, finish, **details):
                self.done += (start, finish) == ("executing", "memory")
                if self.done == after:
                    try:
                        fuse.unlink()
                    except FileNotFoundError:
                        return
                    os._exit(1)

        fuse.touch()
        client.wait_for_workers(2, timeout=120)
        client.register_plugin(Crash(), name=tmp_path.name)
        return lambda: not fuse.exists()

    return arm


@pytest.fixture
def on_this_thread():
    with pytest.importorskip("dask").config.set(scheduler="synchronous"):
        yield
