"""Containers, batch jobs, parents that share out the cores, and BLAS builds, all as mocks."""

import threading

import numpy as np
import pytest
import threadpoolctl

import matdecorr as md
from designs import ignore_doubts, mixed
from matdecorr import runtime
from matdecorr.runtime import blas, cgroups, parallel
from matdecorr.runtime.wording import spelled

MB = 10**6
UNLIMITED = 9223372036854771712  # as version 1 writes it


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Eight cores, and a function that lays out the process's control groups."""
    monkeypatch.setattr(parallel.joblib, "cpu_count", lambda: 8)
    monkeypatch.setattr(parallel, "_cores_among", parallel._cores_among.__wrapped__)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(cgroups, "_MOUNT", tmp_path)
    monkeypatch.setattr(cgroups, "_MEMBERSHIP", tmp_path / "membership")

    def lay_out(membership, files):
        for name, text in {"membership": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return lay_out


def threads_for(n_jobs):
    with runtime.using_threads(n_jobs):
        return runtime.threads()


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/", {"cpu.max": "max 100000"}, 8),
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/job/step", {"job/cpu.max": "300000 100000", "job/step/cpu.max": "max 100000"}, 3),
        ("2:cpuset:/\n1:cpu,cpuacct:/docker/a", {"cpu/cpu.cfs_quota_us": 50000}, 1),
        ("1:cpu:/", {"cpu/cpu.cfs_quota_us": -1}, 8),
    ],
    ids=["v2 free", "v2", "v2 nested", "v1 in a container", "v1 free"],
)
def test_a_quota_bounds_the_threads(machine, membership, files, cores):
    machine(membership, {"cpu/cpu.cfs_period_us": 100000, **files})
    assert [threads_for(n_jobs) for n_jobs in (None, -1, 99)] == [cores] * 3


@pytest.mark.parametrize(
    ("share", "default"), [("1", 1), ("3,2", 3), ("64", 8), ("", 8), ("0", 8), ("all", 8)]
)
def test_a_parents_share_is_the_default_and_n_jobs_overrules_it(
    machine, monkeypatch, share, default
):
    monkeypatch.setenv("OMP_NUM_THREADS", share)
    assert [threads_for(n_jobs) for n_jobs in (None, -1, 4)] == [default, default, 4]


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "4:memory:/slurm/job/step\n0::/",
            {
                "memory/memory.limit_in_bytes": UNLIMITED,
                "memory/memory.usage_in_bytes": 9000 * MB,
                "memory/slurm/job/memory.limit_in_bytes": 500 * MB,
                "memory/slurm/job/memory.usage_in_bytes": 400 * MB,
                "memory/slurm/job/memory.stat": f"active_file 1\ntotal_active_file {100 * MB}",
            },
        ),
        (
            "0::/slurm/job/step",
            {
                "slurm/job/memory.max": 500 * MB,
                "slurm/job/memory.current": 300 * MB,
                "slurm/job/step/memory.max": "max",
                "slurm/job/step/memory.current": 10 * MB,
            },
        ),
        (
            "0::/",
            {
                "memory.max": 500 * MB,
                "memory.current": 500 * MB,
                "memory.stat": f"active_file {150 * MB}\ninactive_file {50 * MB}\nanon 7",
            },
        ),
    ],
    ids=["v1 nested", "v2 nested", "full of mapped pages"],
)
def test_the_memory_guard_sees_what_is_left_of_a_limit(machine, membership, files):
    machine(membership, files)
    runtime.require_memory(190 * MB, "This", "")
    with pytest.raises(MemoryError, match="about 210 MB of memory, and 200 MB is available"):
        runtime.require_memory(210 * MB, "This", "")


def test_no_less_than_nothing_is_left_and_no_groups_mean_no_limit(machine):
    assert cgroups.memory_left() == cgroups.cpu_quota() == np.inf
    machine("0::/", {"memory.max": 100, "memory.current": 101})
    assert cgroups.memory_left() == 0


class PerThreadBlas:
    """A library whose limit binds only the thread that sets it, as threadpoolctl sees one."""

    user_api, filepath, prefix, threading_layer = "blas", "mock", "mock", "openmp"

    def __init__(self, kind):
        self.internal_api, self.local = kind, threading.local()

    def info(self, *arguments, **options):
        names = ("user_api", "internal_api", "filepath", "prefix", "threading_layer", "num_threads")
        return {name: getattr(self, name) for name in names}

    @property
    def num_threads(self):
        return getattr(self.local, "count", 8)

    def set_num_threads(self, num_threads):
        self.local.count = num_threads


@pytest.fixture(params=["openblas", "mkl"])
def library(request, monkeypatch, machine):
    mock = PerThreadBlas(request.param)
    controller = threadpoolctl.ThreadpoolController()
    controller.lib_controllers = [mock]
    monkeypatch.setattr(blas, "ThreadpoolController", lambda: controller)
    monkeypatch.setattr(blas, "_libraries", blas._libraries.__wrapped__)
    return mock


def test_every_working_thread_limits_its_own_blas(library):
    seen = []

    def from_another_python_thread():
        with runtime.using_threads(1):
            seen.append(library.num_threads)
        seen.append(library.num_threads)

    with runtime.using_threads(2):
        assert set(runtime.parallel_map(lambda _: library.num_threads, range(4), "")) == {1}
        assert runtime.interruptible(lambda _: library.num_threads)(np.empty((999, 999))) == 1
        thread = threading.Thread(target=from_another_python_thread)
        thread.start()
        thread.join()
        assert library.num_threads == 1
    assert (seen, library.num_threads) == ([1, 8], 8)


def test_working_threads_keep_the_callers_wording(machine):
    with runtime.using_threads(2), spelled(lambda name, value: name.upper()):
        assert list(runtime.parallel_map(runtime.option, "ab", "")) == ["A", "B"]


@ignore_doubts
def test_n_jobs_bounds_dasks_own_threads():
    da = pytest.importorskip("dask.array")
    seen = set()

    def watched(chunk):
        seen.add(threading.get_ident())
        threading.Event().wait(0.002)
        return chunk

    lazy = da.from_array(mixed(), (20, 3, 4)).map_blocks(watched, meta=np.empty((0, 0, 0)))
    md.Decorrelator("eigen", grouping="none", n_jobs=1).fit(lazy)
    assert len(seen) == 1
