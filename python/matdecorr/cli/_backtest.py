"""The work of `matdecorr backtest`."""

import math
import signal
import sys
import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from multiprocessing import get_context
from typing import Any

import click
import xarray as xr

import matdecorr as md
from matdecorr.cli._flags import MODELS, ModelFlags
from matdecorr.cli._inputs import read_series
from matdecorr.cli._messages import in_flags, tell
from matdecorr.cli._models import forecaster_for
from matdecorr.cli._outputs import check_picture, drafting, write_picture
from matdecorr.cli._tables import check_table, write_table, write_text
from matdecorr.data.tables import files_of
from matdecorr.forecasting import Backtest, Forecaster
from matdecorr.runtime import progress, threads, using_threads

Named = tuple[str, Forecaster]
# A result with its warnings, or why there is none.
Outcome = tuple[Backtest, list[str]] | str

_SEGMENTED = ("blocks", "paper")
# Their cost grows with the square of the cells, or faster: past these sizes they run on request.
_MOST_CELLS = {"var": 2000, "tspca": 2000, "paper": 20_000}
_SMALL = 2**19  # numbers


def run(
    paths: Sequence[str],
    models: Sequence[str],
    flags: ModelFlags,
    reader: dict[str, Any],
    protocol: dict[str, Any],
    *,
    extra_groups: Sequence[int],
    output: str | None,
    plot: str | None,
) -> None:
    """`protocol` holds the keywords of `md.backtest`."""
    if extra_groups and not set(models or MODELS) & set(_SEGMENTED):
        raise ValueError("--extra-groups varies the blocks. Add --model blocks or --model paper.")
    files = files_of(paths)
    piped = output == "-"
    output = None if piped else output
    check_table(output)
    check_picture(plot)
    with drafting(files, output, plot) as (table_draft, picture_draft):
        series = read_series(files, reader)
        forecasters = {
            f"{model}{extra:+d}" if extra else model: forecaster_for(model, flags, extra)
            for model in models or _affordable(math.prod(series.shape[1:]))
            for extra in ([0, *extra_groups] if model in _SEGMENTED else [0])
        }
        result = _compare(series, forecasters, protocol, flags.jobs, required=bool(models))
        if output and table_draft:
            write_table(result.table.reset_index(), table_draft, output)
        if plot and picture_draft:
            write_picture(md.plot.backtest(result), picture_draft, plot)
    if piped:
        write_text(result.table.reset_index(), sys.stdout.buffer)
    else:
        click.echo(result.summary())


def _affordable(cells: int) -> list[str]:
    costly = [model for model, most in _MOST_CELLS.items() if cells > most]
    if costly:
        warnings.warn(
            f"Left out as too slow for {cells:,} cells: {', '.join(costly)}. --model runs them.",
            stacklevel=1,
        )
    return [model for model in MODELS if model not in costly]


def _compare(
    series: xr.DataArray,
    forecasters: dict[str, Forecaster],
    protocol: dict[str, Any],
    jobs: int | None,
    *,
    required: bool,
) -> Backtest:
    """Run the models apart, so that a warning can name those that it concerns.

    A model that the user did not ask for must not cost them the comparison of the others.
    """
    results = []
    doubts: dict[str, list[str]] = defaultdict(list)
    failures: dict[str, list[str]] = defaultdict(list)
    attempt = partial(_attempt, series, protocol, required)
    for name, outcome in zip(
        forecasters, _each(attempt, forecasters, series.size, jobs), strict=True
    ):
        if isinstance(outcome, str):
            failures[outcome].append(name)
        else:
            results.append(outcome[0])
            for doubt in outcome[1]:
                doubts[doubt].append(name)
    if not results:
        raise ValueError(next(iter(failures)))
    for doubt, names in doubts.items():
        tell("warning", doubt if len(names) == len(results) else f"{', '.join(names)}: {doubt}")
    for failure, names in failures.items():
        tell("warning", f"Left out {', '.join(names)}. {in_flags(failure)}")
    joined = {
        field: xr.concat([getattr(result, field) for result in results], "model")
        for field in ("errors", "covered", "counts")
    }
    return replace(results[0], **joined)


def _attempt(
    series: xr.DataArray, protocol: dict[str, Any], required: bool, named: Named
) -> Outcome:
    try:
        with warnings.catch_warnings(record=True) as caught:
            result = md.backtest(series, dict([named]), **protocol)
    except (ValueError, MemoryError) as error:
        if required:
            raise
        return str(error) or "Out of memory."
    return result, list(dict.fromkeys(in_flags(warning.message) for warning in caught))


def _each(
    attempt: Callable[[Named], Outcome],
    forecasters: dict[str, Forecaster],
    size: int,
    jobs: int | None,
) -> list[Outcome]:
    """A small series cannot keep threads busy, so each model gets a process, where one is cheap."""
    with using_threads(jobs):
        workers = min(threads(), len(forecasters))
    if workers == 1 or size > _SMALL or sys.platform != "linux":
        return [attempt(named) for named in forecasters.items()]
    serial = [(name, one.set_params(n_jobs=1)) for name, one in forecasters.items()]
    outcomes = []
    with (
        progress("Backtesting") as report,
        get_context("fork").Pool(workers, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool,
    ):
        for outcome in pool.imap(attempt, serial):
            outcomes.append(outcome)
            report(len(outcomes) / len(serial))
    return outcomes
