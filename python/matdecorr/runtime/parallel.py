"""Who works when: the bound on threads, maps over them, and waits that Ctrl-C can end.

BLAS is held to one thread while the library works. All parallel work is either a Rust kernel on
rayon or a map over fixed slabs of the data, never both at once. So the two cannot compete for
cores, and no sum depends on the number of threads.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, wraps
from numbers import Integral
from typing import ParamSpec, TypeVar

import scipy.linalg  # noqa: F401  (SciPy's own BLAS must be loaded before it can be limited)
from threadpoolctl import ThreadpoolController

from matdecorr.runtime.bars import hide_bars, progress

Arguments = ParamSpec("Arguments")
Item = TypeVar("Item")
Result = TypeVar("Result")

_threads: ContextVar[int | None] = ContextVar("threads", default=None)
_controller = cache(lambda: ThreadpoolController().select(user_api="blas"))

# From this many entries up, a factorization takes long enough to notice.
_SLOW_MATRIX = 2**19


class _SerialBlas:
    """The process-wide BLAS limit, lifted when the last Python thread that needs it leaves.

    threadpoolctl lets only the thread that set a limit change it, until that thread leaves a
    `with` block. So each change here ends in an empty block, and any thread can make the next.
    """

    def __init__(self) -> None:
        self.users = 0
        self.renew_lock()

    def renew_lock(self) -> None:
        self.lock = threading.Lock()

    def __enter__(self) -> None:
        with self.lock:
            if self.users == 0:
                self.restoring = _controller().limit(limits=1)
                with _controller().limit(limits=None):
                    pass
            self.users += 1

    def __exit__(self, *error: object) -> None:
        with self.lock:
            self.users -= 1
            if self.users == 0:
                with self.restoring:
                    pass


_serial_blas = _SerialBlas()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_serial_blas.renew_lock)


def threads() -> int:
    """The threads that the caller may use: one inside a map or on a cluster's worker."""
    return _threads.get() or 1


@contextmanager
def using_threads(n_jobs: int | None) -> Iterator[None]:
    """Bound all work to `n_jobs` threads. None keeps an enclosing bound, or takes every core."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None or a non-zero integer; got {n_jobs!r}.")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    cores = cores or 1
    if n_jobs is None:
        count = _threads.get() or cores
    else:
        count = min(int(n_jobs), cores) if n_jobs > 0 else max(1, cores + 1 + int(n_jobs))
    token = _threads.set(count)
    try:
        with _serial_blas:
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
    pool = ThreadPoolExecutor(workers, initializer=hide_bars)
    with progress(label) as report, pool:
        running: deque[Future[Result]] = deque(pool.submit(function, x) for x in items[:workers])
        for done in range(len(items)):
            result = running.popleft().result()
            if done + workers < len(items):
                running.append(pool.submit(function, items[done + workers]))
            report((done + 1) / len(items))
            yield result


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
            return pool.submit(function, *arguments, **options).result()
        finally:
            pool.shutdown(wait=False)

    return run
