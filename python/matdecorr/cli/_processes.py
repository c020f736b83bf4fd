"""Running named jobs in forked processes, and noticing when one of them is killed."""

import gc
import signal
from collections import deque
from collections.abc import Callable, Mapping
from multiprocessing import get_context
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any, TypeVar

from matdecorr.runtime import progress
from matdecorr.runtime.bars import hide_bars

Result = TypeVar("Result")


def run_forked(
    jobs: Mapping[str, Callable[[], Result]], workers: int, label: str
) -> dict[str, Result]:
    """Each job's result, in order. The first failure, or Ctrl-C, ends the others at once.

    A `multiprocessing.Pool` would wait for ever on a killed worker, and an executor cannot be
    told to stop its own.
    """
    context, waiting = get_context("fork"), deque(jobs)
    running: dict[Any, tuple[str, BaseProcess]] = {}
    results = {}
    # A collection in a child would touch, and so copy, all that the imports have left in memory.
    gc.freeze()
    try:
        with progress(label) as report:
            while waiting or running:
                while waiting and len(running) < workers:
                    name = waiting.popleft()
                    reader, writer = context.Pipe(duplex=False)
                    with writer:
                        child = context.Process(target=_work, args=(jobs[name], reader, writer))
                        child.start()
                        running[reader] = name, child
                for ready in wait(list(running)):
                    name, process = running[ready]
                    results[name] = _receive(ready, name, process)
                    del running[ready]
                    report(len(results) / len(jobs))
    finally:
        gc.unfreeze()
        for reader, (_, process) in running.items():
            process.kill()
            process.join()
            reader.close()
    return {name: results[name] for name in jobs}


def _work(job: Callable[[], object], reader: Connection, writer: Connection) -> None:
    # The parent handles Ctrl-C. If it is gone, the closed pipe ends this process quietly.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    reader.close()
    hide_bars()
    try:
        outcome: tuple[object, Exception | None] = job(), None
    except Exception as error:
        outcome = None, error
    writer.send(outcome)


def _receive(reader: Any, name: str, process: BaseProcess) -> Any:
    try:
        with reader:
            result, error = reader.recv()
    except (EOFError, OSError):
        process.join()
        code = process.exitcode or 0
        fate = f"was killed by signal {-code}" if code < 0 else f"ended with status {code}"
        raise ChildProcessError(
            f"The process that ran {name} {fate}. If memory ran out, --jobs 1 needs less."
        ) from None
    process.join()
    if error is not None:
        raise error
    return result
