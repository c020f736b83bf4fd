"""Today's time over that of earlier releases, which run in turns with it.

    python -m benches.releases [PART ...] [--quick]

Each release is built from the git history into .venv-releases, which takes minutes the first time.
The quick mode builds none, and compares today's code with itself.
"""

import compileall
import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

from benches.arena import ARENA, NO_ARENA, QUICK_TASKS, task_names
from benches.processes import of_command
from benches.report import (
    BEIJING,
    NO_DATA,
    command_line,
    figure,
    heading,
    print_skipped,
    print_table,
    tell,
    verdict,
)

_ROOT = Path(__file__).resolve().parents[1]
_FIRST, _SECOND = "f43da17", "695a4d8"
# A job is repeated while both sides have taken less than so many seconds, and the best times count.
_SECONDS, _MOST_TURNS = 4.0, 15
# Reads a job from each line: what makes the series, and the estimator. Answers with CPU seconds.
_TIMER = """
import sys, time, warnings
import numpy as np, pandas as pd, xarray as xr
import matdecorr as md

def task(path):
    found = dict(np.load(path))
    X = found["X"].astype(float)
    if "time" in found:
        X = xr.DataArray(X, {"time": pd.to_datetime(found["time"])}, ["time", "row", "col"])
    return X[: found["origins"][0]]

warnings.simplefilter("ignore")
md.Forecaster().fit(md.simulate.example3(60, 6, 6, seed=0).X)
for line in sys.stdin:
    series, estimator = eval(line)
    start = time.process_time()
    estimator.fit(series)
    print(time.process_time() - start, flush=True)
"""


def _environment(commit: str, quick: bool) -> dict[str, str]:
    """In which Python finds that release, beside today's dependencies."""
    if quick:
        return dict(os.environ)
    if not (site := _ROOT / ".venv-releases" / commit).exists():
        tell(f"Building {commit} in {site}")
        with tempfile.TemporaryDirectory() as source:
            archive = subprocess.check_output(["git", "archive", commit], cwd=_ROOT)
            subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
            install = "-m", "pip", "install", "--quiet", "--no-deps", "--target", site, source
            subprocess.run([sys.executable, *install], check=True)
    return os.environ | {"PYTHONPATH": str(site)}


def _fits(title: str, commit: str, jobs: Mapping[str, str], most: float, quick: bool) -> None:
    def seconds(timer: subprocess.Popen[str], job: str) -> float:
        assert timer.stdin
        assert timer.stdout
        print(job, file=timer.stdin, flush=True)
        return float(timer.stdout.readline())

    def rows(timers: list[subprocess.Popen[str]]) -> Iterator[list[str]]:
        ratios = []
        for name, job in jobs.items():
            turns: list[list[float]] = []
            while np.sum(turns) < _SECONDS and len(turns) < (1 if quick else _MOST_TURNS):
                turns.append([seconds(timer, job) for timer in timers])
            then, now = np.min(turns, axis=0)
            ratios.append(now / then)
            yield [name, figure(then), figure(now), figure(ratios[-1], 2), ""]
        mean = math.exp(np.log(ratios).mean())
        yield ["Geometric mean", "", "", figure(mean, 2), verdict(f"≤ {most}", mean <= most)]

    pipe = subprocess.PIPE
    start = partial(subprocess.Popen, stdin=pipe, stdout=pipe, text=True)
    with ExitStack() as stack:
        timers = [
            stack.enter_context(
                start([sys.executable, "-c", _TIMER], env=x | {"OMP_NUM_THREADS": "1"})
            )
            for x in (_environment(commit, quick), dict(os.environ))
        ]
        columns = ["Fit", commit, "Today", "Ratio", "Target"]
        print_table(title, "CPU seconds on one thread.", columns, rows(timers))


def arena(quick: bool) -> None:
    title = "The default's first fit on the real series"
    if NO_ARENA:
        print_skipped(title, NO_ARENA)
        return
    paths = {x: str(ARENA / "tasks" / f"{x}.npz") for x in (QUICK_TASKS if quick else task_names())}
    jobs = {name: f"task({path!r}), md.Forecaster()" for name, path in paths.items()}
    _fits(title, _SECOND, jobs, 0.5, quick)


def small(quick: bool) -> None:
    series = "example1(100, 4, 4, 0)", "example3(300, 6, 6, 0)", "example3(1000, 12, 6, 0)"
    estimators = "Decorrelator()", "Decorrelator('eigen')", "TSPCA()", "Forecaster('blocks')"
    jobs = {
        f"`{estimator}` on `{x}`": f"md.simulate.{x}.X, md.{estimator}"
        for estimator in estimators
        for x in series[: 1 if quick else None]
    }
    _fits("Small fits", _FIRST, jobs, 1, quick)


def command(quick: bool) -> None:
    title = "The Beijing backtest"
    if NO_DATA:
        print_skipped(title, NO_DATA)
        return
    options = "--time date --rows station --transform log --season 365.25 --test-size "
    options += "2 --model ar" if quick else "92"
    run = partial(of_command, ["backtest", str(BEIJING), "--quiet", *options.split()])
    # pip has compiled the release's bytecode, but not that of an editable install.
    compileall.compile_dir(_ROOT / "python", quiet=1)
    sides = _environment(_FIRST, quick), os.environ
    then, now = np.min([[run(x).seconds for x in sides] for _ in range(1 if quick else 3)], axis=0)
    print_table(
        title,
        f"Seconds of `matdecorr backtest {BEIJING.name} {options}`, imports included.",
        [_FIRST, "Today", "Ratio", "Target"],
        [[figure(then), figure(now), figure(now / then, 2), verdict("≤ 1", now <= then)]],
    )


PARTS: dict[str, Callable[[bool], None]] = {x.__name__: x for x in (arena, small, command)}


def main() -> None:
    options = command_line(__doc__, PARTS).parse_args()
    print(heading(options.quick))
    for name in options.parts or PARTS:
        PARTS[name](options.quick)


if __name__ == "__main__":
    main()
