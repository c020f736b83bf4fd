"""The work of `matdecorr backtest`."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import click
import xarray as xr

import matdecorr as md
from matdecorr.cli._flags import MODELS, ModelFlags
from matdecorr.cli._inputs import files_of, read_series
from matdecorr.cli._models import forecaster_for
from matdecorr.cli._outputs import check_picture, drafting, write_picture
from matdecorr.cli._tables import check_table, write_table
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
    check_table(output)
    check_picture(plot)
    with drafting(files, output, plot) as (table_draft, picture_draft):
        series = read_series(files, reader)
        forecasters = {
            f"{model}{extra:+d}" if extra else model: forecaster_for(model, flags, extra)
            for model in models or _affordable(math.prod(series.shape[1:]))
            for extra in ([0, *extra_groups] if model in _SEGMENTED else [0])
        }
        if models:
            result = md.backtest(series, forecasters, **protocol)
        else:
            result = _backtest_those_that_fit(series, forecasters, protocol)
        if output and table_draft:
            write_table(result.table.reset_index(), table_draft, output)
        if plot and picture_draft:
            write_picture(md.plot.backtest(result), picture_draft, plot)
    click.echo(result.summary())


def _affordable(cells: int) -> list[str]:
    costly = [model for model, most in _MOST_CELLS.items() if cells > most]
    if costly:
        warnings.warn(
            f"Left out as too slow for {cells:,} cells: {', '.join(costly)}. --model runs them.",
            stacklevel=1,
        )
    return [model for model in MODELS if model not in costly]


def _backtest_those_that_fit(
    series: xr.DataArray, forecasters: dict[str, Forecaster], protocol: dict[str, Any]
) -> Backtest:
    """A model that the user did not name must not cost them the comparison of the others."""
    results, failures = [], {}
    for name, forecaster in forecasters.items():
        try:
            results.append(md.backtest(series, {name: forecaster}, **protocol))
        except (ValueError, MemoryError) as error:
            failures[name] = error.with_traceback(None)
    if not results:
        raise next(iter(failures.values()))
    for name, failure in failures.items():
        warnings.warn(f"Left out {name}. {failure}", stacklevel=1)
    joined = {
        field: xr.concat([getattr(result, field) for result in results], "model")
        for field in ("errors", "covered", "counts")
    }
    return replace(results[0], **joined)
