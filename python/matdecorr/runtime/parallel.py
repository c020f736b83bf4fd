"""Who works when: the bound on threads, maps over them, and waits that Ctrl-C can end.

BLAS is held to one thread while the library works, where it can be. All parallel work is either a
Rust kernel on rayon or a map over fixed slabs of the data, never both at once. So the two cannot
compete for cores, and no sum depends on the number of threads.
"""

import math
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache, wraps
from numbers import Integral
from typing import ParamSpec, TypeVar

import joblib
import numpy as np

from matdecorr.runtime.bars import hide_bars, progress
from matdecorr.runtime.blas import serial_blas, thread_limit
from matdecorr.runtime.cgroups import cpu_quota
from matdecorr.runtime.memory import slices
from matdecorr.runtime.wording import option

Arguments = ParamSpec("Arguments")
Item = TypeVar("Item")
Result = TypeVar("Result")

_threads: ContextVar[int | None] = ContextVar("threads", default=None)

# From this many entries up, a factorization takes long enough to notice.
_SLOW_MATRIX = 2**19
# A few arrays of so many numbers fit a core's cache, and still outweigh NumPy's cost for each call.
_CACHED = 2**19


def threads() -> int:
    """The threads that the caller may use: one inside a map or on a cluster's worker."""
    return _threads.get() or 1


@contextmanager
def using_threads(n_jobs: int | None) -> Iterator[None]:
    """Bound all work to `n_jobs` threads. None keeps an enclosing bound, or takes the default."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"{option('n_jobs')} must be None or a non-zero integer; got {n_jobs!r}.")
    if n_jobs is None:
        count = _threads.get() or _default_threads()
    elif n_jobs < 0:
        count = max(1, _default_threads() + 1 + int(n_jobs))
    else:
        count = 1 if n_jobs == 1 else min(int(n_jobs), _cores())
    token = _threads.set(count)
    try:
        with serial_blas():
            yield
    finally:
        _threads.reset(token)


def parallel_map(
    function: Callable[[Item], Result], items: Sequence[Item], label: str
) -> Iterator[Result]:
    """Map in order on `threads()` threads, holding at most one finished result per thread."""
    if len(items) == 1:
        yield function(items[0])
        return
    workers = threads()
    if workers == 1:
        with progress(label) as report:
            for done, item in enumerate(items, start=1):
                yield function(item)
                report(done / len(items))
        return
    pool = ThreadPoolExecutor(workers)
    with progress(label) as report, pool:
        running: deque[Future[Result]] = deque(_submit(pool, function, x) for x in items[:workers])
        for done in range(len(items)):
            result = running.popleft().result()
            if done + workers < len(items):
                running.append(_submit(pool, function, items[done + workers]))
            report((done + 1) / len(items))
            yield result


def by_cells(
    function: Callable[[slice], np.ndarray], shape: tuple[int, ...], axis: int = -1
) -> np.ndarray:
    """An array of this shape, whose pieces along an axis are `function(cells)`.

    Arithmetic on pieces that stay in cache is several times as fast, and has small temporaries.
    """
    first, *others = slices(shape[axis], _CACHED * shape[axis] // max(math.prod(shape), 1))
    piece = function(first)
    if not others:
        return piece
    found = np.empty(shape, piece.dtype)
    lines = np.moveaxis(found, axis, 0)

    def fill(cells: slice) -> None:
        lines[cells] = np.moveaxis(piece if cells is first else function(cells), axis, 0)

    list(parallel_map(fill, [first, *others], "Forecasting"))
    return found


def interruptible(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Let Ctrl-C abandon a function of large matrices, which must not change its arguments.

    LAPACK cannot be stopped, so it works on a thread that is left to finish alone.
    """

    @wraps(function)
    def run(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        if all(getattr(x, "size", 0) < _SLOW_MATRIX for x in arguments):
            return function(*arguments, **options)
        # By this name the command line finds an abandoned thread, and exits without waiting.
        pool = ThreadPoolExecutor(1, thread_name_prefix="matdecorr")
        try:
            return _submit(pool, function, *arguments, **options).result()
        finally:
            pool.shutdown(wait=False)

    return run


def _submit(
    pool: ThreadPoolExecutor,
    function: Callable[Arguments, Result],
    /,
    *arguments: Arguments.args,
    **options: Arguments.kwargs,
) -> Future[Result]:
    """Run serial work on another thread, in the caller's context, such as its wording."""

    def run() -> Result:
        _threads.set(1)
        hide_bars()
        with thread_limit():
            return function(*arguments, **options)

    return pool.submit(copy_context().run, run)


def _cores() -> int:
    """Those that the process may use."""
    return _cores_among(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None)


@cache
def _cores_among(affinity: int | None) -> int:
    """Reading the quotas would cost a small forecast half its time, so it is done once."""
    # Joblib sees no quota on a control group below the root.
    return math.ceil(min(joblib.cpu_count(), cpu_quota()))


def _default_threads() -> int:
    """Every core, unless a parent such as joblib, Dask or a batch script has set a share."""
    share = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return min(_cores(), int(share)) if share.isdecimal() and int(share) else _cores()
