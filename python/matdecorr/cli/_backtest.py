"""The work of `matdecorr backtest`."""

import math
import sys
import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import click
import xarray as xr

import matdecorr as md
from matdecorr.cli._flags import MODELS, ModelFlags
from matdecorr.cli._inputs import files_of, read_series
from matdecorr.cli._messages import in_flags, tell
from matdecorr.cli._models import forecaster_for
from matdecorr.cli._outputs import check_picture, drafting, write_picture
from matdecorr.cli._tables import check_table, write_table, write_text
from matdecorr.forecasting import Backtest, Forecaster

_SEGMENTED = ("blocks", "paper")
# Their cost grows with the square of the cells, or faster: past these sizes they run on request.
_MOST_CELLS = {"var": 2000, "tspca": 2000, "paper": 20_000}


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
        result = _compare(series, forecasters, protocol, required=bool(models))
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
    *,
    required: bool,
) -> Backtest:
    """Run the models one by one, so that a warning can name those that it concerns.

    A model that the user did not ask for must not cost them the comparison of the others.
    """
    results = []
    doubts: dict[str, list[str]] = defaultdict(list)
    failures: dict[str, list[str]] = defaultdict(list)
    for name, forecaster in forecasters.items():
        try:
            with warnings.catch_warnings(record=True) as caught:
                results.append(md.backtest(series, {name: forecaster}, **protocol))
        except (ValueError, MemoryError) as error:
            if required:
                raise
            failures[str(error) or "Out of memory."].append(name)
        else:
            for doubt in dict.fromkeys(in_flags(warning.message) for warning in caught):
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
