"""Filled gaps against the best published and against straight lines, and planted faults."""

import runpy
import time
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import matdecorr as md
from benches.arena import ARENA, NO_ARENA, QUICK_TASKS, load_task, task_names
from benches.report import command_line

MOST_TIMES, MOST_VALUES = 400, 30_000
FAULTS = ("stuck", "gain", "unit", "zeros", "spike")
# A gain or a unit means nothing in the others, which are signed or mostly zero.
POSITIVE_TASKS = ("air", "commuters", "gas", "mortality", "pedestrians", "retail", "temperature")


def published(quick: bool) -> None:
    """Our MAPE and RMSE over the record's, by the arena's own script."""
    judge = runpy.run_path(str(ARENA / "gaps.py"))["run"]
    judge(ARENA / "gaps", np.nan_to_num if quick else None)  # the quick mode fills with zeros


def part_of(name: str) -> np.ndarray:
    """The last times of the middle rows and columns."""
    X = load_task(name)["X"][-MOST_TIMES:].astype(float)
    for axis, most in ((2, 12), (1, MOST_VALUES // (len(X) * min(X.shape[2], 12)))):
        first = max(0, (X.shape[axis] - most) // 2)
        X = X.take(range(first, min(first + most, X.shape[axis])), axis)
    return X


def patterns(shape: tuple[int, ...], rng: np.random.Generator) -> Iterator[tuple[str, np.ndarray]]:
    length, p, q = shape
    times, long = np.arange(length)[:, None, None], max(2, length // 16)

    def runs(count: int, span: int, *cells: int) -> np.ndarray:
        starts = rng.integers(1, length - span, (count, 1, *cells))
        return np.broadcast_to(((starts <= times) & (times < starts + span)).any(axis=0), shape)

    first, last = rng.integers(1, long + 1, (2, p, q)) * (rng.random((2, p, q)) < 0.4)
    yield "scattered", rng.random(shape) < 0.2
    yield "runs", runs(3, long, p, q)
    yield "ends", (times < first) | (times >= length - last)
    yield "rows", runs(2, long, p, 1)
    yield "steps", runs(max(2, length // 20), 2, 1, 1)


def straight(X: np.ndarray) -> np.ndarray:
    frame = pd.DataFrame(X.reshape(len(X), -1))
    return frame.interpolate(limit_direction="both").to_numpy().reshape(X.shape)


def linear(quick: bool) -> None:
    """Our RMSE over linear interpolation's, in each cell's mean change, and what 80% covers."""
    ratios, covers = {}, {}
    for name in QUICK_TASKS if quick else task_names():
        X = part_of(name)
        unit = pd.DataFrame(X.reshape(len(X), -1)).diff().abs().mean().to_numpy()
        unit = np.where(unit > 0, unit, np.nan).reshape(X.shape[1:])
        for pattern, hidden in patterns(X.shape, np.random.default_rng(0)):
            gappy = np.where(hidden, np.nan, X)
            ours, theirs = ((fill(gappy) - X) / unit for fill in (md.impute, straight))
            scored = hidden & np.isfinite(theirs)
            ratios[name, pattern] = np.linalg.norm(ours[scored]) / np.linalg.norm(theirs[scored])
            lower, upper = md.impute(gappy, [0.1, 0.9])
            covers[name, pattern] = np.mean(((lower <= X) & (upper >= X))[scored])
    table, cover = (pd.Series(x).unstack(sort=False) for x in (ratios, covers))
    table.loc["geometric mean"], cover.loc["mean"] = np.exp(np.log(table).mean()), cover.mean()
    show(pd.concat({"RMSE over linear": table, "80% cover": cover}, axis=1))


def planted(X: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, list[tuple]]:
    """A copy with a fault of each kind, each in a cell that has few gaps, and their places."""
    X, places = X.copy(), []
    cells = np.argwhere(np.mean(X > 0, axis=0) > 0.9)
    for kind, (row, col) in zip(FAULTS, rng.permutation(cells), strict=False):
        length = 1 if kind == "spike" else rng.integers(10, max(15, len(X) // 16))
        start = rng.choice(np.flatnonzero(X[: len(X) - length + 1, row, col] > 0))
        places.append(place := (slice(start, start + length), row, col))
        factors = {"gain": [0.5, 2, 3], "unit": [0.001, 10, 1000], "zeros": [0], "spike": [5, 10]}
        X[place] = X[start, row, col] if kind == "stuck" else X[place] * rng.choice(factors[kind])
    return X, places


def marks(X: np.ndarray) -> np.ndarray:
    mask = np.zeros(X.shape, bool)
    for run in md.anomalies(X).itertuples():
        mask[run.start : run.end + 1, run.row, run.column] = True
    return mask


def faults(quick: bool) -> None:
    """The share of trials in which a fault is at least half marked, and of all values marked."""
    lines = {}
    for name in POSITIVE_TASKS[-1:] if quick else POSITIVE_TASKS:
        X = load_task(name)["X"].astype(float) if name == "air" else part_of(name)
        hits, shares, start = [], [], time.process_time()
        for seed in range(1 if quick else 30 if name == "air" else 8):
            faulty, places = planted(X, np.random.default_rng(seed))
            mask = marks(faulty)
            hits.append([mask[x][np.isfinite(faulty[x])].mean() >= 0.5 for x in places])
            shares.append(100 * mask.mean())
        lines[name] = dict(zip(FAULTS, np.mean(hits, axis=0), strict=True)) | {
            "seconds": (time.process_time() - start) / len(hits),
            "% marked": np.mean(shares),
            "at most": max(shares),
            "unplanted": 100 * marks(X).mean(),
        }
    show(pd.DataFrame(lines).T)


def show(table: pd.DataFrame) -> None:
    print(table.to_string(float_format="{:.2f}".format, na_rep=""), flush=True)


PARTS = {"published": published, "linear": linear, "faults": faults}


def main() -> None:
    arguments = command_line(__doc__, PARTS).parse_args()
    if NO_ARENA:
        print(f"Skipped: {NO_ARENA}.")
        return
    warnings.simplefilter("ignore", UserWarning)
    for part in arguments.parts or PARTS:
        print(f"\n{PARTS[part].__doc__}", flush=True)
        PARTS[part](arguments.quick)


if __name__ == "__main__":
    main()
