"""The default on large raw series: its time, its memory and its file, in memory and on Dask.

    python -m benches.raw [PART ...] [--quick]

Run it on an idle machine. `largest` needs 16 GB. Series are saved in the temporary folder.
"""

import statistics
import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from unittest import mock

import numpy as np

import matdecorr as md
from benches.processes import best_time, of_cluster_fit, of_fit, peak_memory, saved, timed
from benches.report import (
    Shape,
    command_line,
    dimensions,
    figure,
    heading,
    print_skipped,
    print_table,
    verdict,
)

_QUICK = (40, 12, 10)
_STEPS, _HORIZON = 3, 12
# Below so many bytes, a fit's memory is mostly that of its samples.
_WORTH_GUARDING = 2e8


def _fit(periods: Sequence[float], series: np.ndarray) -> tuple[md.Forecaster, float]:
    """With the bytes that the memory guard expected the fit to need."""
    # Without dates, a week of hours would not stand out from so few cycles.
    forecaster = md.Forecaster(season=periods if len(periods) > 1 else "auto")
    with mock.patch("matdecorr.forecasting.default.require_memory") as guard:
        return forecaster.fit(series), guard.call_args.args[0]


def _afterwards(
    later: np.ndarray, mean: np.ndarray, fitted: tuple[md.Forecaster, float]
) -> dict[str, float]:
    (model, expected), peak = fitted, peak_memory()
    with tempfile.TemporaryDirectory() as folder:
        md.save(model, path := Path(folder, "model"))
        size = path.stat().st_size
    forecast = model.predict(1)[0]
    error = np.sqrt(np.mean((forecast - later[0]) ** 2) / np.mean((mean - later[0]) ** 2))

    def step(new: np.ndarray) -> None:
        model.update(new, refit=False).predict(_HORIZON)
        model.predict_interval(_HORIZON)

    seconds = statistics.median(timed(partial(step, new))[0] for new in later)
    growth = peak_memory() - peak
    return {"file": size, "step": seconds, "guard": expected, "error": error, "growth": growth}


def _measured(shape: Shape, periods: Sequence[float], bounds: dict[str, float]) -> list[str]:
    length, p, q = shape
    truth = md.simulate.raw_design(length + _STEPS, p, q, seed=0, periods=periods)
    assert truth.conditional_mean is not None
    series = truth.X[:length]
    then = partial(_afterwards, truth.X[length:].copy(), truth.conditional_mean[length].copy())
    del truth
    left, right = (np.random.default_rng(0).standard_normal((x, x)) for x in (p, q))
    unit, size = best_time(partial(_transform, left, series, right)), series.nbytes
    with saved(series) as path:
        del series
        cost = of_fit(partial(_fit, periods), path, then)
    measures = {
        "fit": cost.seconds / unit,
        "step": cost.result["step"] / unit,
        "memory": cost.memory / size,
        "with steps": (cost.memory + cost.result["growth"]) / size,
        "file": cost.result["file"] / size,
        "guard": cost.result["guard"] / (cost.memory - size),
    }
    goals = [verdict(f"{k} ≤ {most}", measures[k] <= most) for k, most in bounds.items()]
    if cost.memory > _WORTH_GUARDING:
        goals.append(verdict("guard within 2×", 0.5 <= measures["guard"] <= 2))
    times = (f"{figure(x)} s" for x in (unit, cost.seconds))
    figures = *(figure(x, 2) for x in measures.values()), figure(cost.result["error"], 4)
    return [dimensions(shape), ", ".join(map(str, periods)), *times, *figures, "; ".join(goals)]


def _transform(left: np.ndarray, series: np.ndarray, right: np.ndarray) -> None:
    left @ series @ right.T


def _table(title: str, cases: list[tuple[Shape, Sequence[float], dict[str, float]]]) -> None:
    columns = ["Shape", "Periods", "Unit", "Fit", "Fit / unit", "Step / unit", "Memory / input"]
    print_table(
        title,
        "`simulate.raw_design`, as float64. A unit is NumPy's time for `B @ X @ A.T`. A step is an "
        f"update, and a forecast and an interval of {_HORIZON} steps. The guard's estimate is over "
        "the fit's own memory, and the next step's RMSE over that of the conditional mean.",
        [*columns, "With steps", "File / input", "Guard", "RMSE", "Target"],
        (_measured(*case) for case in cases),
    )


def counts(quick: bool) -> None:
    bounds = {"fit": 8, "step": 1, "memory": 5, "file": 2.5}
    _table("Seasonal counts", [(_QUICK if quick else (100, 1000, 1000), [12], bounds)])


def largest(quick: bool) -> None:
    cases = [((50, 2000, 2000), [12]), ((1000, 300, 300), [24, 168]), ((1000, 22, 22), [24, 168])]
    _table(
        "Wider, and with long seasons", [(*x, {}) for x in ([(_QUICK, [4])] if quick else cases)]
    )


def workers(quick: bool) -> None:
    title = "Two local Dask workers"
    if not find_spec("distributed"):
        print_skipped(title, "the extra `dask` is not installed")
        return
    shape, small, fit = _QUICK if quick else (200, 250, 250), (200, 12, 6), md.Forecaster().fit
    cases = [("raw_design", shape), ("large_design", shape), ("raw_design", small)]

    def row(name: str, shape: Shape) -> list[str]:
        with saved(getattr(md.simulate, name)(*shape, seed=0).X) as path:
            local, spread = of_fit(fit, path), of_cluster_fit(fit, path, None, 0)
        ratio, tasks = spread.cost.seconds / local.seconds, spread.tasks
        goal = (
            verdict("< 100 tasks", tasks < 100) if shape == small else verdict("≤ 2×", ratio <= 2)
        )
        times = (f"{figure(x.seconds)} s" for x in (local, spread.cost))
        return [f"`{name}`", dimensions(shape), *times, f"{figure(ratio, 2)}×", f"{tasks:,}", goal]

    print_table(
        title,
        "The default's fit. Each worker has one thread, and has imported the library.",
        ["Series", "Shape", "In memory", "On the cluster", "Ratio", "Tasks", "Target"],
        (row(*case) for case in cases[: 1 if quick else None]),
    )


PARTS: dict[str, Callable[[bool], None]] = {x.__name__: x for x in (counts, largest, workers)}


def main() -> None:
    options = command_line(__doc__, PARTS).parse_args()
    print(heading(options.quick))
    for name in options.parts or PARTS:
        PARTS[name](options.quick)


if __name__ == "__main__":
    main()
