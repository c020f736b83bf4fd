"""Totals and nowcasts: against stored forecasts of Chronos-2, and their cost against the fit's."""

import copy
import runpy
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

import matdecorr as md
from benches.arena import ARENA, NO_ARENA
from benches.processes import of_fit, peak_memory, saved, timed
from benches.report import Shape, command_line, dimensions, figure, print_table

QUICK_TASKS = ("hospitals",)


def against_chronos(job: str, quick: bool) -> None:
    if NO_ARENA:
        print(f"Skipped {job}: {NO_ARENA}.")
        return
    judge = runpy.run_path(str(ARENA / "joint.py"))
    print(f"\n{job}")
    judge["run"](judge[job], ARENA / "tasks", ARENA / "peers", QUICK_TASKS if quick else ())


def answers(model: md.Forecaster) -> tuple[float, float, float]:
    """The seconds of a nowcast and of a total's interval, and the growth of the peak memory."""
    given, before = model.predict(1) + 1, peak_memory()
    given[:, ::4] = np.nan

    def seconds(ask: Callable[[md.Forecaster], object]) -> float:
        # A copy has forgotten the dependence, so that each question pays for learning it.
        fresh = copy.copy(model)
        fresh._fit = copy.copy(model._fit)
        return timed(partial(ask, fresh))[0]

    nowcast = seconds(lambda x: x.predict(1, given=given))
    total = seconds(lambda x: x.predict_interval(1, sum_over=["rows", "columns"]))
    return nowcast, total, peak_memory() - before


def cost(quick: bool) -> None:
    shape: Shape = (40, 8, 8) if quick else (100, 1000, 1000)
    designs: dict[str, Callable[[], np.ndarray]] = {
        "Seasonal counts": lambda: md.simulate.raw_design(*shape, seed=0).X,
        "Stationary": lambda: md.simulate.large_design(*shape, seed=0).X,
    }

    def line(name: str) -> list[str]:
        with saved(designs[name]()) as path:
            fit = of_fit(md.Forecaster().fit, path, answers)
        nowcast, total, growth = fit.result
        ratios = nowcast / fit.seconds, total / fit.seconds, 1 + growth / fit.memory
        return [name, f"{figure(fit.seconds)} s", *(figure(x, 2) for x in ratios)]

    print_table(
        f"Joint forecasts at {dimensions(shape)}, over the fit",
        "One step ahead. The nowcast lacks a quarter of the rows, and the interval is of the grand "
        "total. The memory is the peak of the fit and both, over that of the fit.",
        ["Series", "Fit", "Nowcast", "Total's interval", "Memory"],
        map(line, list(designs)[: 1 if quick else None]),
    )


PARTS: dict[str, Callable[[bool], None]] = {
    "totals": partial(against_chronos, "totals"),
    "nowcasts": partial(against_chronos, "nowcasts"),
    "cost": cost,
}


def main() -> None:
    options = command_line(__doc__, PARTS).parse_args()
    warnings.simplefilter("ignore", UserWarning)
    for name in options.parts or PARTS:
        PARTS[name](options.quick)


if __name__ == "__main__":
    main()
