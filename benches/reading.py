"""Time and peak memory of `md.read` on large CSV files, beside pandas doing the same work.

    python -m benches.reading [PART ...] [--quick]

Each reader has a fresh process. The time is CPU time without the imports, and the least of three
runs; the memory is the peak of the whole process. Files are written to the temporary folder.
"""

import multiprocessing
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benches.report import command_line, dimensions, figure, heading, print_table, system_value

_RUNS = 3


def _series(shape: tuple[int, int, int]) -> pd.Series:
    levels = {
        "date": pd.date_range("2015-01-01", periods=shape[0]),
        "store": [f"S{i:03}" for i in range(shape[1])],
        "item": [f"I{j:03}" for j in range(shape[2])],
    }
    index = pd.MultiIndex.from_product(levels.values(), names=list(levels))
    return pd.Series(
        np.random.default_rng(0).lognormal(4, 1, len(index)).round(4), index, name="sales"
    )


def _pandas_long(path: Path) -> np.ndarray:
    table = pd.read_csv(path, parse_dates=["date"])
    return table.pivot(index="date", columns=["store", "item"], values="sales").to_numpy()


def _pandas_by_row(path: Path) -> np.ndarray:
    table = pd.read_csv(path, parse_dates=["date"])
    return table.set_index(["date", "store"]).stack().unstack(["store", -1]).to_numpy()


def _pandas_across(path: Path) -> np.ndarray:
    table = pd.read_csv(path, index_col=["store", "item"]).T
    return table.set_axis(pd.to_datetime(table.index)).to_numpy()


def _ours(path: Path) -> np.ndarray:
    series = import_module("matdecorr").read(path, quiet=True)
    # `to_numpy` would import Dask, and imports are not timed.
    return series.values.reshape(len(series), -1)


# For each layout: its name, how to write it, and how pandas reads it.
LAYOUTS: dict[str, tuple[str, Callable[[pd.Series], Any], Callable[[Path], np.ndarray]]] = {
    "long": ("A line per value", lambda series: series, _pandas_long),
    "rows": ("A line per time and row", lambda series: series.unstack("item"), _pandas_by_row),
    "across": ("Times across the header", lambda series: series.unstack("date"), _pandas_across),
}


def _cost(reader: Callable[[Path], np.ndarray], path: Path) -> tuple[float, float, np.ndarray]:
    if reader is _ours:
        import_module("matdecorr.io.reading")
    start = time.process_time()
    values = reader(path)
    seconds = time.process_time() - start
    kibibytes = system_value("/proc/self/status", "VmHWM").removesuffix("kB")
    return seconds, 1024 * float(kibibytes or "nan"), values


def _least_cost(reader: Callable[[Path], np.ndarray], path: Path, runs: int) -> tuple[Any, ...]:
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        costs = [pool.submit(_cost, reader, path).result() for _ in range(runs)]
    return min(costs, key=lambda cost: cost[0])


def _row(layout: str, series: pd.Series, runs: int) -> list[str]:
    name, arranged, theirs = LAYOUTS[layout]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "sales.csv")
        arranged(series).to_csv(path)
        own, other = _least_cost(_ours, path, runs), _least_cost(theirs, path, runs)
    np.testing.assert_allclose(own[2], other[2], rtol=1e-14)
    costs = [f"{figure(cost[0])} s, {cost[1] / 1e6:.0f} MB" for cost in (own, other)]
    return [name, *costs, *(f"{figure(own[i] / other[i], 2)}×" for i in (0, 1))]


def main() -> None:
    arguments = command_line(__doc__, LAYOUTS).parse_args()
    shape, runs = ((100, 5, 4), 1) if arguments.quick else ((2000, 50, 20), _RUNS)
    layouts = arguments.parts or list(LAYOUTS)[: 1 if arguments.quick else None]
    series = _series(shape)
    print(heading(arguments.quick))
    print_table(
        "Reading a CSV file",
        f"{dimensions(shape)} values. pandas is told the layout, and checks nothing.",
        ["Layout", "`md.read`", "pandas", "Time", "Memory"],
        (_row(layout, series, runs) for layout in layouts),
    )


if __name__ == "__main__":
    main()
