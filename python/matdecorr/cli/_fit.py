"""The work of `matdecorr fit`."""

import warnings
from collections import Counter
from collections.abc import Sequence
from typing import Any

import click

import matdecorr as md
from matdecorr.cli._flags import ModelFlags
from matdecorr.cli._inputs import files_of, read_series
from matdecorr.cli._messages import MISTAKES
from matdecorr.cli._models import decorrelator_for, only_forecaster
from matdecorr.cli._outputs import check_picture, drafting, write_picture


def run(
    paths: Sequence[str],
    model: str,
    flags: ModelFlags,
    reader: dict[str, Any],
    *,
    output: str | None,
    plot: str | None,
) -> None:
    files, forecaster = files_of(paths), only_forecaster(model, flags)
    check_picture(plot)
    with drafting(files, output, plot) as (model_draft, picture_draft):
        forecaster.fit(read_series(files, reader))
        lines = forecaster.summary().splitlines()
        transform = forecaster.decorrelator_
        if isinstance(transform, md.TSPCA):
            sizes = sorted(Counter(map(len, transform.groups_)).items(), reverse=True)
            tally = ", ".join(f"{count:,} of size {size}" for size, count in sizes)
            lines.append(f"Blocks: {len(transform.groups_):,} ({tally})")
        elif transform is None:
            try:
                transform = decorrelator_for(flags).fit(forecaster.prepared())
            except MISTAKES as error:
                # The model is sound without its blocks, but the picture is of them.
                if plot is not None:
                    raise
                warnings.warn(f"No blocks could be sought. {error}", stacklevel=1)
            else:
                lines.append("The forecasts do not use the blocks, which are these:")
                lines += transform.summary().splitlines()[1:]
        if model_draft:
            md.save(forecaster, model_draft)
        if plot and picture_draft and transform:
            write_picture(md.plot.dependence(transform, forecaster.prepared()), picture_draft, plot)
    print_summary(lines)


def print_summary(lines: Sequence[str]) -> None:
    """Print the lines of a summary, with its warnings on standard error."""
    for line in lines:
        if line.startswith("Warning: "):
            warnings.warn(line.removeprefix("Warning: "), stacklevel=1)
        else:
            click.echo(line)
