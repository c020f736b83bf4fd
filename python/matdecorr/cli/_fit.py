"""The work of `matdecorr fit`."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click
import xarray as xr

import matdecorr as md
from matdecorr.cli._flags import ModelFlags
from matdecorr.cli._inputs import read_series
from matdecorr.cli._models import decorrelator_for, only_forecaster
from matdecorr.cli._outputs import check_picture, drafting, write_picture
from matdecorr.data.tables import files_of
from matdecorr.decorrelation import Decorrelator
from matdecorr.forecasting import Forecaster

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OF_THE_BLOCKS = ("dependence", "scores", "loadings")


def run(
    paths: Sequence[str],
    model: str,
    flags: ModelFlags,
    reader: dict[str, Any],
    *,
    output: str | None,
    plot: str | None,
    draw: str | None,
) -> None:
    if draw and plot is None:
        raise ValueError(f"--draw needs a file to draw to. Add --plot {draw}.png.")
    draw = draw or "dependence"
    files, forecaster = files_of(paths), only_forecaster(model, flags)
    check_picture(plot)
    with drafting(files, output, plot) as (model_draft, picture_draft):
        series = read_series(files, reader)
        lines = forecaster.fit(series).summary().splitlines()
        unused = None
        if forecaster.decorrelator_ is None:
            try:
                unused = decorrelator_for(flags).fit(forecaster.prepared())
            except (ValueError, MemoryError) as error:
                # The model is sound without its blocks, unless the picture is of them.
                if plot and draw in _OF_THE_BLOCKS:
                    raise
                warnings.warn(f"No blocks could be sought. {error}", stacklevel=1)
            else:
                lines.append("The forecasts do not use the blocks, which are these:")
                lines += unused.summary().splitlines()[1:]
        if model_draft:
            md.save(forecaster, model_draft)
        if plot and picture_draft:
            write_picture(_picture(draw, series, forecaster, unused), picture_draft, plot)
    for line in lines:
        if line.startswith("Warning: "):
            warnings.warn(line.removeprefix("Warning: "), stacklevel=1)
        else:
            click.echo(line)


def _picture(
    draw: str, series: xr.DataArray, forecaster: Forecaster, unused: Decorrelator | None
) -> "Figure":
    """`unused` is the transform to draw where the forecaster has none."""
    if draw == "series":
        return md.plot.series(series)
    if draw == "correlogram":
        return md.plot.correlogram(forecaster.prepared())
    if draw == "dependence" and unused is not None:
        return md.plot.dependence(unused, forecaster.prepared())
    return getattr(md.plot, draw)(forecaster if unused is None else unused)
