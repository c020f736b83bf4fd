"""Share a time limit among jobs, on a single-threaded process for each core."""

import itertools
import math
import multiprocessing
import time
import traceback
import warnings
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from benches.jobs import Cache, Job, Record, library_version
from benches.report import tell
from matdecorr.runtime import threads, using_threads

REPLICATIONS = 1000
# The fewest replications that have a standard error.
FEWEST = 2
_BATCH_SECONDS = 0.5


class _Account:
    """What a job has had so far, in this run and in earlier ones."""

    def __init__(self, job: Job, records: list[Record], seed: int, most: int, in_full: float):
        self.job, self.in_full = job, in_full
        self.most = most if job.design.shape else 1
        self.started = self.done = len(records)
        self.spent = sum(record["seconds"] for record in records)
        taken = {record["index"] for record in records if record["seed"] == seed}
        self.indices = (index for index in itertools.count() if index not in taken)

    @property
    def cost(self) -> float:
        return self.spent / self.done if self.done else _BATCH_SECONDS

    def turn(self) -> tuple[int, float, float]:
        """The least goes next: a job with no figure yet, then by the share of its budget used.

        A cheap job's share stops at 1, so it finishes before any other goes past its budget.
        """
        whole, share = self.cost * self.most, self.started * self.cost / self.job.seconds
        return min(self.started, FEWEST), min(share, 1) if whole < self.in_full else share, whole

    def take(self) -> list[int]:
        count = min(math.ceil(_BATCH_SECONDS / self.cost), self.most - self.started)
        self.started += count
        return list(itertools.islice(self.indices, count))


def run(
    jobs: Sequence[Job], cache: Cache, seed: int, seconds: float, most: int, in_full: float
) -> list[Job]:
    """Add replications until `seconds` pass or each job has `most`. Returns the jobs that failed.

    Time goes to jobs in proportion to their budgets. Once each has had its budget, the jobs that
    take under `in_full` seconds in all are finished, and the others share what is left.
    """
    accounts = [_Account(job, cache.read(job), seed, most, in_full) for job in jobs]
    running: dict[Future[list[Record]], _Account] = {}
    failed: list[Job] = []
    start, context = time.monotonic(), multiprocessing.get_context("spawn")
    with using_threads(None):
        workers = threads()
    layout = "Replicating: {percentage:3.0f}%|{bar}| {remaining} left"
    with (
        ProcessPoolExecutor(workers, context) as pool,
        tqdm(total=seconds, bar_format=layout, disable=None, leave=False) as bar,
    ):
        while True:
            elapsed = time.monotonic() - start
            bar.update(min(elapsed, seconds) - bar.n)
            waiting = [a for a in accounts if a.started < a.most and a.job not in failed]
            if waiting and elapsed < seconds and len(running) < workers:
                account = min(waiting, key=_Account.turn)
                running[pool.submit(_replicate, account.job, seed, account.take())] = account
                continue
            if not running:
                return failed
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                account = running.pop(future)
                if error := future.exception():
                    tell(f"{account.job} failed:\n{''.join(traceback.format_exception(error))}")
                    failed.append(account.job)
                    continue
                records = future.result()
                cache.add(account.job, records)
                account.done += len(records)
                account.spent += sum(record["seconds"] for record in records)


def _replicate(job: Job, seed: int, indices: list[int]) -> list[Record]:
    warnings.simplefilter("ignore", UserWarning)
    records, library = [], library_version()
    with threadpool_limits(1):
        for index in indices:
            start = time.perf_counter()
            try:
                values = job.measure(job, job.seed(seed, index))
            except Exception as error:
                error.add_note(f"The simulator's seed was {job.seed(seed, index)}.")
                raise
            seconds = time.perf_counter() - start
            origin = {"seed": seed, "index": index, "library": library}
            records.append({**origin, "seconds": seconds, **values})
    return records
