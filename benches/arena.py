"""The default forecaster on 16 raw real series, against stored forecasts of its peers."""

import runpy
import warnings
from contextlib import ExitStack
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

from benches.report import DATA, command_line

ARENA = DATA.parent / "arena"
NO_ARENA = None if ARENA.is_dir() else "the real series are not at ../shared/arena"
PEERS = ("chronos-2", "ets+theta")
MEASURES = ("rmse", "mae", "step1", "interval")
# Each part says what to replace in `matdecorr.forecasting`. Members are kept from being fitted, not
# removed afterwards, because the intervals are calibrated with them and an update may fit afresh.
_UNDECORRELATED = {
    "branch.can_decorrelate": lambda shape: False,
    "recipes.can_decorrelate": lambda shape: False,
}
PARTS: dict[str, dict[str, Any]] = {
    "default": {},
    "undecorrelated": _UNDECORRELATED,
    "cells": {
        **_UNDECORRELATED,
        "branch.LONGEST_AXIS": 0,  # so no axis suits principal components
        "branch.TopDown.fit": lambda *arguments: (None, None),
        "default.is_stationary": lambda *arguments: False,
    },
}
QUICK_TASKS = ("economies",)


def task_names() -> list[str]:
    return sorted(path.stem for path in (ARENA / "tasks").glob("*.npz"))


def load_task(name: str) -> dict[str, np.ndarray]:
    return dict(np.load(ARENA / "tasks" / f"{name}.npz"))


def scores(part: str, names: list[str]) -> pd.DataFrame:
    """By series: our errors over each peer's, the coverage, and the CPU seconds of the fit."""
    judge, lines = runpy.run_path(str(ARENA / "score.py")), {}
    with ExitStack() as stack:
        for target, replacement in PARTS[part].items():
            stack.enter_context(mock.patch(f"matdecorr.forecasting.{target}", replacement))
        for name in names:
            task = load_task(name)
            forecasts, seconds = judge["forecasts"](task, {})
            with warnings.catch_warnings():
                # The judge takes means over gaps, and some cells have nothing else.
                warnings.filterwarnings("ignore", "Mean of empty slice", RuntimeWarning)
                ours = judge["score"](task, forecasts)
                theirs = judge["peer_scores"](task, name, ARENA / "peers")
            lines[name] = {
                **{f"{key} / {x}": ours[key] / theirs[x][key] for x in PEERS for key in MEASURES},
                "coverage": ours["coverage"],
                "seconds": seconds,
            }
    table = pd.DataFrame(lines).T
    table.loc["geometric mean"] = np.exp(np.log(table).mean())
    return table


def main() -> None:
    arguments = command_line(__doc__, PARTS).parse_args()
    if NO_ARENA:
        print(f"Skipped: {NO_ARENA}.")
        return
    warnings.simplefilter("ignore", UserWarning)
    for part in arguments.parts or PARTS:
        table = scores(part, list(QUICK_TASKS) if arguments.quick else task_names())
        print(f"\n{part}\n{table.to_string(float_format='{:.3f}'.format)}", flush=True)


if __name__ == "__main__":
    main()
