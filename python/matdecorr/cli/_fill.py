"""The work of `matdecorr fill`."""

import sys
from collections.abc import Sequence
from typing import Any

import matdecorr as md
from matdecorr.cli._inputs import reading_of, series_of
from matdecorr.cli._messages import tell
from matdecorr.cli._outputs import check_picture, drafting, write_picture
from matdecorr.cli._tables import check_table, long_table, write_table, write_text
from matdecorr.io.reading import files_of


def run(
    paths: Sequence[str],
    reader: dict[str, Any],
    *,
    level: float | None,
    output: str | None,
    plot: str | None,
    jobs: int | None,
) -> None:
    files, output = files_of(paths), None if output == "-" else output
    check_table(output)
    check_picture(plot)
    with drafting(files, output, plot) as (table_draft, picture_draft):
        series = series_of(reading_of(files, reader))
        check_table(output, series.size)
        results, interval = {"value": md.impute(series, n_jobs=jobs)}, None
        if level:
            interval = md.impute(series, [(1 - level) / 2, (1 + level) / 2], n_jobs=jobs)
            results["lower"], results["upper"] = interval
        table = long_table(results)
        if output and table_draft:
            write_table(table, table_draft, output)
        if plot and picture_draft:
            figure = md.plot.imputed(series, results["value"], interval, level=level)
            write_picture(figure, picture_draft, plot)
    if not reader["quiet"]:
        tell("note", f"filled {int(series.isnull().sum()):,} of {series.size:,} values")
    if output is None:
        write_text(table, sys.stdout.buffer)
