"""Time and peak memory against the project's targets, beside MaVaTS and the machine's GEMM rate.

    python -m benches.speed [PART ...] [--all] [--quick]

Run it on an idle machine. Two parts run only when they are named, or with --all: `wide` takes about
as long as the others together, and `factorization` builds the extension again, against OpenBLAS.
Series are saved in the system's temporary folder.
"""

import sys
import traceback
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from operator import methodcaller
from pathlib import Path

import numpy as np

import matdecorr as md
from benches import kernels
from benches.processes import (
    Cost,
    best_time,
    imports_of_command,
    of_cluster_fit,
    of_command,
    of_fit,
    saved,
)
from benches.report import (
    ABSENT,
    BEIJING,
    NO_DATA,
    Shape,
    command_line,
    dimensions,
    figure,
    heading,
    print_skipped,
    print_table,
    verdict,
)

_SMALL = (100, 12, 6)
_TRANSFORM = '`Decorrelator("eigen", grouping="none")`'
_BLOCKS = '`Forecaster("blocks")`'
_AUTO = "`Forecaster()`"
_HEAVY = {"numpy", "scipy", "pandas", "sklearn", "xarray", "matplotlib", "dask", "matdecorr._core"}


def mavats(quick: bool) -> None:
    title = "The published method against MaVaTS"
    if not find_spec("mavats"):
        print_skipped(title, "MaVaTS is not installed")
        return
    from mavats.decorrelation import fit_matrix_decorrelation

    theirs = partial(fit_matrix_decorrelation, lags=5, correlation_lags=15, grouping="ratio")
    ours = md.Decorrelator("eigen", prewhiten="none").fit
    targets = {(731, 17, 6): 2, (1000, 32, 32): 10, (200, 64, 64): 20, (200, 100, 100): 35}

    def row(shape: Shape, least: int) -> list[str]:
        with saved(md.simulate.example1(*shape, seed=0).X) as path:
            own, other = of_fit(ours, path), of_fit(theirs, path)
        ratio = other.seconds / own.seconds
        goal = verdict(f"≥ {least}×", ratio >= least)
        return [dimensions(shape), *_cells(own), *_cells(other), f"{figure(ratio)}×", goal]

    print_table(
        title,
        '`Decorrelator("eigen", prewhiten="none").fit`, and MaVaTS on the same work.',
        ["Shape", "Time", "Memory", "MaVaTS: time", "MaVaTS: memory", "Speed-up", "Target"],
        (row(*item) for item in list(targets.items())[: 1 if quick else None]),
    )


def large(quick: bool) -> None:
    bounds = {
        _TRANSFORM: {"units": 4},
        _BLOCKS: {"units": 10, "memory": 2.5, "unexplained": 0.10},
        _AUTO: {"units": 10, "memory": 5, "unexplained": 0.10},
    }
    if quick:
        _large_design(_SMALL, {_BLOCKS: bounds[_BLOCKS]})
    else:
        _large_design((100, 1000, 1000), bounds)


def tall(quick: bool) -> None:
    _large_design((100, 30, 4) if quick else (500, 3000, 20), {_BLOCKS: {"memory": 4}})


def wide(quick: bool) -> None:
    bounds = {_BLOCKS: {"units": 10, "unexplained": 0.22}}
    _large_design((50, 20, 20) if quick else (50, 2000, 2000), bounds)


def product(quick: bool) -> None:
    _large_design(_SMALL if quick else (100, 500, 500), {_BLOCKS: {"unexplained": 0.20}}, "product")


def _large_design(shape: Shape, bounds: dict[str, dict[str, float]], slopes: str = "mean") -> None:
    """`bounds` holds the fits to make, each with the most that its measures should be."""
    fits = {
        _TRANSFORM: (md.Decorrelator("eigen", grouping="none").fit, None),
        _BLOCKS: (md.Forecaster("blocks").fit, methodcaller("predict", 1)),
        _AUTO: (md.Forecaster().fit, methodcaller("predict", 1)),
    }
    truth = md.simulate.large_design(shape[0] + 1, *shape[1:], seed=0, slopes=slopes)
    series, signal = truth.X[:-1], truth.conditional_mean[-1].copy()
    left, right = truth.row_mixing, truth.col_mixing
    del truth
    unit = best_time(lambda: left @ series @ right.T)

    def row(name: str, path: Path) -> list[str]:
        fit, forecast = fits[name]
        cost = of_fit(fit, path, forecast)
        error = np.sum((cost.result - signal) ** 2) if forecast else np.nan
        measures = {
            "units": cost.seconds / unit,
            "memory": cost.memory / series.nbytes,
            "unexplained": error / np.sum(signal**2),
        }
        goals = [verdict(f"{k} ≤ {most}", measures[k] <= most) for k, most in bounds[name].items()]
        return [name, *_cells(cost), *map(figure, measures.values()), "; ".join(goals)]

    with saved(series) as path:
        print_table(
            f'The large design at {dimensions(shape)}, with slopes="{slopes}"',
            f"The input is {_megabytes(series.nbytes)}. A unit, NumPy's time for `B @ X @ A.T`, is "
            f"{figure(unit)} s. Unexplained is the share of the next step's conditional mean that "
            "the forecast misses.",
            ["Fit", "Time", "Memory", "Units", "Memory / input", "Unexplained", "Target"],
            (row(name, path) for name in bounds),
        )


def long(quick: bool) -> None:
    lengths = (200, 2000) if quick else (10_000, 100_000)
    fits = {'`Decorrelator("eigen")`': md.Decorrelator("eigen").fit}
    if not quick:
        fits |= {"`Decorrelator()`": md.Decorrelator().fit, _AUTO: md.Forecaster().fit}
    series = md.simulate.example3(lengths[1], 12, 6, seed=0).X

    def row(name: str, *paths: Path) -> list[str]:
        short, full = (of_fit(fits[name], path) for path in paths)
        growth = full.seconds / short.seconds, full.memory / short.memory
        ratios = [f"{figure(ratio)}×" for ratio in growth]
        return [name, *_cells(short), *_cells(full), *ratios, verdict("≤ 15×", max(growth) <= 15)]

    costs = [f"T = {length:,}: {name}" for length in lengths for name in ("time", "memory")]
    with saved(series[: lengths[0]]) as first, saved(series) as second:
        print_table(
            "Long series",
            "Example 3 at T×12×6. A linear cost grows 10 times, and a quadratic one 100 times.",
            ["Fit", *costs, "Growth: time", "Growth: memory", "Target"],
            (row(name, first, second) for name in fits),
        )


def commands(quick: bool) -> None:
    heavy = ", ".join(sorted(_HEAVY & imports_of_command(["--help"])))
    goal = verdict("no heavy library" + (f" (loads {heavy})" if heavy else ""), not heavy)
    rows = [["`matdecorr --help`", *_cells(of_command(["--help"])), goal]]
    if NO_DATA:
        rows.append([f"The Beijing backtest (skipped: {NO_DATA})", ABSENT, ABSENT, ABSENT])
    else:
        options = "--time date --rows station --transform log --season 365.25 --test-size "
        options += "2 --model ar" if quick else "92"
        cost = of_command(["backtest", str(BEIJING), "--quiet", *options.split()])
        goal = verdict("≤ 10 s", cost.seconds <= 10)
        rows.append([f"`matdecorr backtest {BEIJING.name} {options}`", *_cells(cost), goal])
    note = "Each as a whole process, imports included."
    print_table("Commands", note, ["Command", "Time", "Memory", "Target"], rows)


def cluster(quick: bool) -> None:
    title = "A series larger than a worker's memory"
    if not find_spec("distributed"):
        print_skipped(title, "the extra `dask` is not installed")
        return
    shape, limit = _SMALL if quick else (800, 420, 420), 10**9
    fits = {'`Forecaster("ar")`': md.Forecaster("ar").fit}
    if not quick:
        fits[_AUTO] = md.Forecaster().fit
    series = md.simulate.large_design(*shape, seed=0).X
    # Like most raw series, this one wanders, so the default does not go on to the block models.
    np.cumsum(series, axis=0, out=series)
    series += 4 * series[0].std() * np.sin(np.pi * np.arange(len(series)) / 6)[:, None, None]
    series.flat[np.random.default_rng(0).integers(series.size, size=series.size // 100)] = np.nan
    size, bounds = series.nbytes, methodcaller("predict_interval", 1)

    def row(name: str, path: Path) -> list[str]:
        found = of_cluster_fit(fits[name], path, bounds, limit)
        spread, worker = found.cost, found.worker_memory
        local = of_fit(fits[name], path, bounds)
        gap = np.linalg.norm(np.subtract(spread.result, local.result))
        goal = verdict("worker ≤ limit < series", worker <= limit < size)
        costs = [*_cells(local), *_cells(spread), _megabytes(worker)]
        return [name, *costs, f"{gap / np.linalg.norm(local.result):.0e}", goal]

    columns = ["Time in memory", "Memory", "Time on the cluster", "Memory of the caller"]
    with saved(series) as path:
        del series
        print_table(
            title,
            f"The large design at {dimensions(shape)}, summed, with a season and 1% gaps, "
            f"{_megabytes(size)}. Two Dask "
            f"worker processes on loopback have {_megabytes(limit)} each, and spill to disk. The "
            "difference is that between the two fits' intervals, relative to their norm.",
            ["Fit", *columns, "Whole memory of a worker", "Difference", "Target"],
            (row(name, path) for name in fits),
        )


def _cells(cost: Cost) -> list[str]:
    return [f"{figure(cost.seconds)} s", _megabytes(cost.memory)]


def _megabytes(size: float) -> str:
    return f"{figure(size / 1e6, 2)} MB"


PARTS: dict[str, Callable[[bool], None]] = {
    **kernels.PARTS,
    **{
        part.__name__: part
        for part in (commands, mavats, long, cluster, tall, product, large, wide)
    },
}


def main() -> None:
    parser = command_line(__doc__, PARTS)
    parser.add_argument("--all", action="store_true", help="every part, the slow ones included")
    options = parser.parse_args()
    # In the quick mode `tall` and `product` would only repeat `large`.
    left_out = (
        [] if options.all else ["wide", "factorization", *["tall", "product"] * options.quick]
    )
    multiply, operations = kernels.gemm(options.quick)
    rates = [figure(operations / best_time(partial(multiply, n)) / 1e9) for n in (1, 2)]
    print(
        f"{heading(options.quick)}\n\nNumPy multiplies float64 matrices at {rates[0]} GFLOPS on "
        f"one thread and {rates[1]} on two. Shapes are T×p×q. Each fit has a fresh process; its "
        "memory is the peak, with the input and without the imports."
    )
    failed = []
    for name in options.parts or [name for name in PARTS if name not in left_out]:
        try:
            PARTS[name](options.quick)
        except Exception:
            traceback.print_exc()
            failed.append(name)
    if failed:
        sys.exit(f"Failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
