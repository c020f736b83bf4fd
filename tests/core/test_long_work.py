"""Threads, fork, interrupts, progress and memory."""

import multiprocessing
import os
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

from core.arrays import noise
from core.kernels import KERNELS, REPORTING, SCALES
from matdecorr import _core

# Python warns of forking with live threads, which is the very case under test.
pytestmark = pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")
forks = pytest.mark.skipif(sys.platform != "linux", reason="fork is safe on Linux only")

HANG_SECONDS = 120
# Shapes that would keep a kernel busy for hours.
ENDLESS = {
    "moment_gram": (1000, 10**7, 100),
    "moment_direct": (10**7, 1000, 30),
    "moment_function": (100, 10**4, 40),
    "moment_threshold": (100, 10**6, 200),
    "time_gram": (1000, 10**5, 10**4),
    "weighted_moment": (1000, 10**7, 100),
    "scan": (1000, 10**4, 1000),
    "energy_gram": (1000, 10**7, 100),
    "energy_direct": (10**7, 1000, 30),
    "fit_cells": (10**11, 32, 32),
}


def endless(name):
    return np.broadcast_to(1.0, ENDLESS[name])


def shared_series(name):
    """Just large enough for the kernel to use several threads."""
    quadratic = name in {"moment_function", "moment_direct", "moment_threshold", "energy_direct"}
    return noise((400, 26, 8) if quadratic else (120, 70, 25))


def in_forked_child(check):
    child = multiprocessing.get_context("fork").Process(target=check)
    child.start()
    child.join(HANG_SECONDS)
    exit_code = child.exitcode
    child.kill()
    child.join()
    assert exit_code == 0


def assert_stopped_by_ctrl_c(work):
    def interrupted():
        # The timer needs the GIL, so it fires only if the kernel has released it.
        threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGINT)).start()
        work()

    def check():
        signal.signal(signal.SIGINT, signal.default_int_handler)
        with pytest.raises(KeyboardInterrupt):
            interrupted()

    in_forked_child(check)


@pytest.mark.parametrize("name", KERNELS)
def test_results_do_not_depend_on_the_threads(name):
    series = shared_series(name)
    alone = KERNELS[name](series, threads=1)
    for threads in (2, 5):
        assert np.array_equal(KERNELS[name](series, threads=threads), alone)


def test_calls_from_several_python_threads():
    calls = [partial(kernel, shared_series(name), threads=2) for name, kernel in KERNELS.items()]
    expected = [call() for call in calls]
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda call: call(), calls * 2))
    assert all(map(np.array_equal, found, expected * 2))


@forks
def test_calls_after_a_fork_beside_a_running_kernel():
    call = partial(KERNELS["scan"], shared_series("scan"), threads=2)
    expected, running, finished = call(), threading.Event(), threading.Event()

    def until_finished(_):
        running.set()
        if finished.is_set():
            raise InterruptedError

    def check():
        assert np.array_equal(call(), expected)

    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(KERNELS["scan"], endless("scan"), threads=2, progress=until_finished)
        try:
            assert running.wait(HANG_SECONDS)
            in_forked_child(check)
        finally:
            finished.set()
    assert isinstance(other.exception(), InterruptedError)
    check()


@forks
@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("name", ENDLESS)
def test_ctrl_c_stops_hours_of_work(name, threads):
    assert_stopped_by_ctrl_c(partial(KERNELS[name], endless(name), threads=threads))


@forks
def test_ctrl_c_stops_the_filter():
    u, coefficients = np.broadcast_to(np.float32(1), (2 * 10**8, 1, 1)), np.ones((2000, 1, 1))
    assert_stopped_by_ctrl_c(partial(_core.filter_cells, u, coefficients, threads=2))


@forks
def test_ctrl_c_stops_the_lag_weights():
    gram = np.broadcast_to(1.0, (10**4, 10**4))
    assert_stopped_by_ctrl_c(partial(_core.lag_weights, gram, np.ones(2 * len(gram) + 1)))


@pytest.mark.parametrize("name", REPORTING)
def test_an_exception_from_progress_leaves_the_work_unfinished(name):
    heard = []

    def progress(fraction):
        heard.append((fraction, threading.get_ident()))
        raise InterruptedError("enough")

    with pytest.raises(InterruptedError, match="enough"):
        KERNELS[name](endless(name), threads=2, progress=progress)
    [(fraction, thread)] = heard
    assert 0 <= fraction < 1
    assert thread == threading.get_ident()


@pytest.mark.parametrize("name", REPORTING)
def test_progress_rises_to_one(name):
    heard = []
    KERNELS[name](shared_series(name), threads=2, progress=heard.append)
    assert heard == sorted(heard)
    assert heard[-1] == 1


@pytest.mark.parametrize("name", KERNELS)
def test_work_that_cannot_fit_is_refused_with_its_size(name):
    shape = (2**28, 1, 1) if name == "time_gram" else (4, 2**24, 2**28)
    with pytest.raises(MemoryError, match=r"allocate [\d.]+ [GP]i?B"):
        KERNELS[name](np.broadcast_to(1.0, shape), threads=2)


@forks
@pytest.mark.parametrize(
    ("kernel", "shape"),
    [
        (partial(_core.lag_moment, scales=SCALES), (20, 200, 200)),
        (partial(_core.lag_moment, scales=SCALES), (40_000, 2, 2)),
        (KERNELS["moment_gram"], (7000, 1, 2)),
        (KERNELS["moment_direct"], (3, 700, 10)),
        (KERNELS["scan"], (16, 100, 100)),
        (KERNELS["scan"], (40_000, 2, 2)),
        (_core.time_gram, (4, 3000, 3000)),
    ],
)
def test_memory_holds_no_square_of_cells_or_time_and_no_copy(kernel, shape):
    def check():
        from resource import RUSAGE_SELF, getrusage

        before = getrusage(RUSAGE_SELF).ru_maxrss
        kernel(np.broadcast_to(np.float32(1), shape), threads=2)
        assert getrusage(RUSAGE_SELF).ru_maxrss - before < 150 * 1024

    in_forked_child(check)
