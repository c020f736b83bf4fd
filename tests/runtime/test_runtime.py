"""Threads, forks, memory, progress bars and notices."""

import io
import multiprocessing
import re
import signal
import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits
from tqdm import tqdm

import matdecorr as md
from designs import METHODS, assert_close, ignore_doubts, mixed
from matdecorr import runtime
from matdecorr.decorrelation.groups import scan

pytestmark = ignore_doubts


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def forecast(seed):
    return md.Forecaster("blocks").fit(mixed(seed=seed)).predict(2)


def peak_bytes(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.fixture(scope="module")
def large():
    """Enough numbers for working copies to be float32, and to outweigh the slabs' scratch space."""
    rng = np.random.default_rng(0)
    x = rng.standard_normal((128, 160, 160), np.float32)
    slopes = rng.uniform(0, 0.45, (160, 1)) + rng.uniform(0, 0.45, 160)
    for time in range(1, len(x)):
        x[time] += slopes * x[time - 1]
    return x


@pytest.mark.parametrize("method", METHODS)
def test_results_do_not_depend_on_the_threads(method, large):
    x = large[:, :48, :48].astype(np.float64)
    fits = [
        md.Decorrelator(method, n_jobs=jobs, max_iter=2, prewhiten="ar").fit(x) for jobs in (1, 2)
    ]
    np.testing.assert_array_equal(*(fitted.transform(x) for fitted in fits))
    np.testing.assert_array_equal(*(fitted.col_scores_ for fitted in fits))


def test_blas_is_serial_inside_and_restored_after_even_an_error():
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        with runtime.using_threads(2):
            assert blas_threads() <= {1}
        with pytest.raises(ValueError, match="constant"):
            md.Decorrelator().fit(np.ones((50, 2, 2)))
        assert blas_threads() == before


def test_n_jobs_bounds_nested_work_and_maps():
    with runtime.using_threads(1), runtime.using_threads(None):
        assert runtime.threads() == 1
        assert len(set(runtime.parallel_map(lambda _: threading.get_ident(), range(9), ""))) == 1
    with runtime.using_threads(-1):
        inside = list(runtime.parallel_map(lambda k: (k, runtime.threads()), range(9), ""))
    assert inside == [(k, 1) for k in range(9)]


def test_several_python_threads():
    before = blas_threads()
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(forecast, range(4)))
    np.testing.assert_array_equal(found, [forecast(seed) for seed in range(4)])
    assert blas_threads() == before


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.filterwarnings("ignore:.*use of fork")
def test_a_forked_child_works_after_its_parent_has(large):
    scan_slice = partial(md.max_cross_correlation, large[:, :20, :40], n_jobs=2)
    expected = forecast(0), scan_slice()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        np.testing.assert_array_equal(pool.apply_async(forecast, [0]).get(120), expected[0])
        np.testing.assert_array_equal(pool.apply_async(scan_slice).get(120), expected[1])


@pytest.mark.parametrize("mapped", [False, True], ids=["float32", "memmap"])
def test_no_float64_copy_is_made(large, mapped, tmp_path):
    x = large
    if mapped:
        np.save(tmp_path / "x.npy", large.astype(np.float64))
        x = np.load(tmp_path / "x.npy", mmap_mode="r")
    calls = [
        partial(md.lag_moment, x, 1),
        partial(md.Decorrelator("eigen", 1, grouping="none", n_jobs=1).fit, x),
        partial(md.Decorrelator(lags=1, grouping="none", max_iter=1, n_jobs=1).fit, x),
        lambda: md.Forecaster("ar", order=1, n_jobs=1).fit(x).predict(),
    ]
    assert max(peak_bytes(call) / (8 * x.size) for call in calls) < 1


def test_a_large_named_model_gives_its_series_back_without_a_second_copy(large, tmp_path):
    x = np.exp(large / large.std())
    x[5, 0, 0] = np.nan
    with pytest.warns(md.exceptions.GapWarning):
        fitted = md.Forecaster("mean", transform="log").fit(x[:-1])
    mean = fitted.predict(1)
    md.save(fitted.update(x[-1]), tmp_path / "model")
    for model in fitted, md.load(tmp_path / "model"):
        np.testing.assert_allclose(model.residuals() + mean, x, atol=1e-3, rtol=1e-4)


def test_float32_working_copies_give_the_same_forecasts(large):
    x = large[:, :96, :96]
    forecaster = md.Forecaster("blocks", md.Decorrelator("eigen", grouping="none"), order=1)
    single, double = (forecaster.fit(y).predict(2) for y in (x, x.astype(np.float64)))
    assert_close(single, double, 1e-3)


def test_intervals_need_no_matrix_of_all_cells(large):
    x = large[:20, :64, :64]
    fitted = md.Forecaster("ar").fit(x)
    assert peak_bytes(lambda: fitted.predict_interval(3)) < x[0].size ** 2


@pytest.mark.parametrize(
    "call",
    [
        md.Decorrelator().fit,
        md.Decorrelator("eigen").fit,
        md.TSPCA().fit,
        md.Forecaster().fit,
        md.lag_moment,
        md.max_cross_correlation,
        md.backtest,
    ],
    ids=["likelihood", "eigen", "tspca", "forecaster", "lag_moment", "scan", "backtest"],
)
@pytest.mark.parametrize("dtype", [np.float64, np.int8])
def test_work_beyond_memory_is_refused_with_its_size(call, dtype):
    with pytest.raises(MemoryError, match=r"needs about [\d,.]+ GB"):
        call(np.broadcast_to(dtype(1), (100, 10**4, 10**6)))


def test_a_var_beyond_memory_is_refused():
    x = np.random.default_rng(0).standard_normal((6, 600, 600))
    with pytest.raises(MemoryError, match=r"VAR.*needs about [\d,.]+ GB"):
        md.Forecaster("var", order=1).fit(x)


@pytest.mark.parametrize("call", [md.Decorrelator("eigen").fit, md.max_cross_correlation])
def test_a_slow_scan_is_announced_before_it_starts(call, monkeypatch):
    # Warnings are errors here, so the notice ends the call.
    with pytest.raises(UserWarning, match=r'about [\d.]+ (hours|minutes).*grouping="test"'):
        call(np.broadcast_to(np.float32(1), (20, 2000, 2000)))
    monkeypatch.setattr(scan, "_SURELY_QUICK", 0)
    call(mixed())


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("place", ["terminal", "notebook", "pipe"])
def test_progress_is_shown_only_where_someone_watches(place, monkeypatch):
    stream = Terminal() if place == "terminal" else io.StringIO()
    monkeypatch.setattr(sys, "stderr", stream)
    if place == "notebook":
        monkeypatch.setitem(sys.modules, "ipykernel", sys)
    impatient = {"delay": 0, "mininterval": 0}
    monkeypatch.setattr(runtime.bars, "tqdm", lambda **options: tqdm(**options | impatient))
    md.backtest(mixed(), "mar", 5)
    shown = re.search(r"Backtesting mar: +60%.*\d\d:\d\d left", stream.getvalue())
    assert stream.getvalue() == "" if place == "pipe" else shown


def test_ctrl_c_does_not_wait_for_a_large_factorization():
    released, finished = threading.Event(), threading.Event()

    @runtime.interruptible
    def factorize(matrix):
        main = threading.main_thread().ident
        threading.Timer(0.1, signal.pthread_kill, (main, signal.SIGINT)).start()
        released.wait(30)
        finished.set()

    # A process started in the background ignores the signal.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            factorize(np.empty((1000, 1000)))
    finally:
        signal.signal(signal.SIGINT, previous)
    assert not finished.is_set()
    released.set()
    assert finished.wait(30)
