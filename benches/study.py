"""The command line of a study: choose tables, add replications to the cache, print."""

import math
import secrets
import sys
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

from benches import runner
from benches.jobs import ESTIMATORS, Cache, is_stale
from benches.report import command_line, heading, tell
from benches.tables import Results, Table

_FOLDER = Path(__file__).with_name("results")
_QUICK_LIMIT = 600


def conduct(
    description: str | None,
    parts: Mapping[str, Callable[[], list[Table]]],
    minutes: float,
    in_full: float = 0,
) -> None:
    """`minutes` is the default length of a run of all parts; `in_full` is `runner.run`'s."""
    parser = command_line(description, parts)
    parser.add_argument(
        "--minutes",
        type=float,
        help=f"time to add; by default the chosen parts' share of {minutes:g}; 0 only prints",
    )
    parser.add_argument(
        "--seed", type=int, help="use and show only this seed; by default a new one"
    )
    parser.add_argument(
        "--drop",
        action="append",
        default=[],
        choices=ESTIMATORS,
        help="in the chosen parts, forget this estimator's replications from older library code",
    )
    parser.add_argument(
        "--only", action="append", choices=ESTIMATORS, help="give the time to this estimator"
    )
    parser.add_argument("--cache", type=Path, default=_FOLDER, help="by default benches/results")
    options = parser.parse_args()
    if not 0 <= (options.minutes or 0) < math.inf or (options.seed or 0) < 0:
        parser.error("--minutes and --seed must be finite and not negative")

    tables = [table for name in options.parts or parts for table in parts[name]()]
    if options.quick:
        tables = [table.shortened() for table in tables]
    jobs = list(dict.fromkeys(job for table in tables for job in table.jobs()))
    wanted = options.only or ESTIMATORS
    chosen = [replace(job, quick=options.quick) for job in jobs if job.estimator in wanted]
    if options.minutes is None:
        every = {job for part in parts.values() for table in part() for job in table.jobs()}
        share = sum(job.seconds for job in chosen) / sum(job.seconds for job in every)
        options.minutes = minutes * share
    seconds = _QUICK_LIMIT if options.quick else 60 * options.minutes
    most = runner.FEWEST if options.quick else runner.REPLICATIONS
    seed = secrets.randbelow(10**6) if options.seed is None else options.seed

    with tempfile.TemporaryDirectory() as scratch:
        cache = Cache(Path(scratch) if options.quick else options.cache, options.seed)
        for job in jobs:
            if job.estimator in options.drop:
                cache.drop_stale(job)
        length = "in the quick mode" if options.quick else f"for up to {seconds / 60:.1f} minutes"
        tell(f"Seed {seed}: {len(chosen)} jobs, {length}.")
        try:
            failed = runner.run(chosen, cache, seed, seconds, most, in_full)
        except KeyboardInterrupt:
            sys.exit("Interrupted. The finished replications are cached.")
        results = {job: cache.read(job) for job in jobs}
    print(heading(options.quick), end="\n\n")
    _show(tables, results)
    if failed:
        sys.exit(f"Failed: {', '.join(sorted(set(map(str, failed))))}")


def _show(tables: list[Table], results: Results) -> None:
    records = [(job, record) for job, own in results.items() for record in own]
    seeds = sorted({record["seed"] for _, record in records})
    print(
        f"Seeds: {', '.join(map(str, seeds)) or 'none'}. Shapes are T×p×q, "
        '± gives a standard error, and "Runs" counts the replications.'
    )
    for table in tables:
        table.show(results)
    if stale := {job.estimator for job, record in records if is_stale(record)}:
        tell(
            f"The library has changed since some replications of {', '.join(sorted(stale))} were "
            "cached. --drop forgets them."
        )
