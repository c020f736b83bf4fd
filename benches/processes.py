"""Time and peak memory of work that has a fresh process to itself."""

import logging
import math
import multiprocessing
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from benches.report import system_value

# Work is repeated while it has taken less than this many seconds, and the best time counts.
_REPEAT_SECONDS = 1.0
_POLL_SECONDS = 0.02
_CHUNK_BYTES = 2**25


@dataclass(frozen=True)
class Cost:
    """`memory` is in bytes, and NaN where the system does not report a peak."""

    seconds: float
    memory: float
    result: Any = None


@dataclass(frozen=True)
class ClusterCost:
    cost: Cost  # of the client
    worker_memory: float  # the higher of the workers' whole peaks
    tasks: int


@contextmanager
def saved(series: np.ndarray) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "series.npy"), series)
        del series
        yield path


def of_fit(
    fit: Callable[[np.ndarray], Any], path: Path, then: Callable[[Any], Any] | None = None
) -> Cost:
    """Of fitting the saved series. The memory includes the series, but not the imports.

    The result is the value of `then` on the fit, which is not measured.
    """
    return _in_fresh_process(_fit, fit, path, then)


def of_cluster_fit(
    fit: Callable[[Any], Any], path: Path, then: Callable[[Any], Any] | None, memory_limit: int
) -> ClusterCost:
    """As `of_fit`, on two local workers. A limit of 0 is none."""
    return _in_fresh_process(_cluster_fit, fit, path, then, memory_limit)


def of_command(arguments: Sequence[str], environment: Mapping[str, str] | None = None) -> Cost:
    """Of `matdecorr` as a whole process."""
    command, peak = [sys.executable, "-m", "matdecorr", *arguments], math.nan
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, env=environment) as process:
        while process.poll() is None:
            # A process that has just ended has no status to read.
            with suppress(OSError):
                peak = np.fmax(peak, peak_memory(process.pid))
            time.sleep(_POLL_SECONDS)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return Cost(time.perf_counter() - start, peak)


def imports_of_command(arguments: Sequence[str]) -> set[str]:
    command = [sys.executable, "-X", "importtime", "-m", "matdecorr", *arguments]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    return {line.rpartition("|")[2].strip() for line in log.splitlines()}


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def best_time(work: Callable[[], Any], first: float = math.inf) -> float:
    """`first` is the time of a run that has been made already."""
    times = [first] if math.isfinite(first) else []
    while sum(times) < _REPEAT_SECONDS and len(times) < 5:
        times.append(timed(work)[0])
    return min(times)


def _in_fresh_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def peak_memory(process: int | str = "self") -> float:
    """Linux's high-water mark, which unlike `ru_maxrss` is not inherited from the parent."""
    kibibytes = system_value(f"/proc/{process}/status", "VmHWM").removesuffix("kB")
    return 1024 * float(kibibytes or "nan")


def _fit(fit: Callable[[np.ndarray], Any], path: Path, then: Callable[[Any], Any] | None) -> Cost:
    warnings.simplefilter("ignore", UserWarning)
    before = psutil.Process().memory_info().rss
    series = np.load(path)
    seconds, fitted = timed(lambda: fit(series))
    memory, result = peak_memory() - before, then(fitted) if then else None
    return Cost(best_time(lambda: fit(series), seconds), memory, result)


def _cluster_fit(
    fit: Callable[[Any], Any], path: Path, then: Callable[[Any], Any] | None, memory_limit: int
) -> ClusterCost:
    import dask.array as da
    from distributed import Client, LocalCluster

    warnings.simplefilter("ignore", UserWarning)
    mapped = np.load(path, mmap_mode="r")
    steps = max(1, _CHUNK_BYTES // mapped[0].nbytes)
    times = da.arange(len(mapped), chunks=steps)
    chunks = (*times.chunks, *mapped.shape[1:])
    series = times.map_blocks(_read, path, new_axis=(1, 2), chunks=chunks, meta=np.empty((0, 0, 0)))
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        memory_limit=memory_limit,
        local_directory=str(path.parent),
        silence_logs=logging.ERROR,
    )
    with cluster, Client(cluster) as client:
        client.run(_import_library)
        before = psutil.Process().memory_info().rss
        seconds, fitted = timed(lambda: fit(series))
        memory, tasks = peak_memory() - before, cluster.scheduler.n_tasks
        cost = Cost(seconds, memory, then(fitted) if then else None)
        return ClusterCost(cost, max(client.run(peak_memory).values()), tasks)


def _import_library() -> None:
    for name in ("forecasting", "runtime.dask_series"):
        import_module(f"matdecorr.{name}")


def _read(times: np.ndarray, path: Path) -> np.ndarray:
    return np.load(path, mmap_mode="r")[times]
