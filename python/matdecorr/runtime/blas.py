"""Holding BLAS to one thread while the library works.

In MKL and in OpenMP builds of OpenBLAS a limit binds only the thread that sets it, so each of our
threads sets its own. In the others it binds the process, so the threads share one.
threadpoolctl has no controller for Apple's Accelerate, which therefore keeps its own threads.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (SciPy's own BLAS must be loaded before it can be limited)
from threadpoolctl import ThreadpoolController


@contextmanager
def serial_blas() -> Iterator[None]:
    """Limit BLAS for the calling thread, and afterwards put back what was there."""
    with _process_limit, thread_limit():
        yield


def thread_limit() -> Any:
    """The part of `serial_blas` that a new thread does not inherit from the one that starts it."""
    return _libraries(per_thread=True).limit(limits=1)


@cache
def _libraries(*, per_thread: bool) -> ThreadpoolController:
    blas = ThreadpoolController().select(user_api="blas")
    return blas.select(
        filepath=[x["filepath"] for x in blas.info() if _is_per_thread(x) == per_thread]
    )


def _is_per_thread(library: dict[str, Any]) -> bool:
    kind = library["internal_api"]
    return kind == "mkl" or (kind == "openblas" and library["threading_layer"] == "openmp")


class _ProcessLimit:
    """The process-wide limit, lifted when the last Python thread that needs it leaves.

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
                self.restoring = _libraries(per_thread=False).limit(limits=1)
                with _libraries(per_thread=False).limit(limits=None):
                    pass
            self.users += 1

    def __exit__(self, *error: object) -> None:
        with self.lock:
            self.users -= 1
            if self.users == 0:
                with self.restoring:
                    pass


_process_limit = _ProcessLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_process_limit.renew_lock)
