"""The work of `matdecorr check`."""

import sys
from collections.abc import Sequence
from typing import Any

import pandas as pd

import matdecorr as md
from matdecorr.cli._inputs import reading_of, series_of
from matdecorr.cli._messages import tell
from matdecorr.cli._outputs import check_picture, drafting, write_picture
from matdecorr.cli._tables import check_table, write_table, write_text
from matdecorr.io.reading import files_of
from matdecorr.series import cf
from matdecorr.series.phrases import show_count, show_times


def run(
    paths: Sequence[str],
    reader: dict[str, Any],
    *,
    output: str | None,
    plot: str | None,
    jobs: int | None,
) -> None:
    files, output = files_of(paths), None if output == "-" else output
    check_table(output)
    check_picture(plot)
    with drafting(files, output, plot) as (table_draft, picture_draft):
        series = series_of(reading_of(files, reader))
        found = md.anomalies(series, n_jobs=jobs)
        table = _with_categories(found)
        if output and table_draft:
            check_table(output, len(table))
            write_table(table, table_draft, output)
        if plot and picture_draft:
            write_picture(md.plot.anomalies(series, found), picture_draft, plot)
    if not reader["quiet"]:
        tell("note", f"found {show_count(len(found), 'run')} of values that look faulty")
    if output is None:
        write_text(table, sys.stdout.buffer)


def _with_categories(found: pd.DataFrame) -> pd.DataFrame:
    """The writers keep only categorical columns from passing for formulas."""
    labels = {name: pd.Index(found[name]) for name in ("row", "column", "start", "end")}
    # No table format has a type for 30 February.
    return found.assign(
        **{name: pd.Categorical(show_times(x) if cf.is_cf(x) else x) for name, x in labels.items()}
    )
