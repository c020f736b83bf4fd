"""The columns that `exog` sets apart from the series: numbers, or the words of categories."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from matdecorr.io.reading.axis import aggregated
from matdecorr.io.reading.cells.column import Column
from matdecorr.io.reading.cells.numbers import (
    is_missing,
    is_truth,
    looks_like_number,
    parse_numbers,
)
from matdecorr.io.reading.cells.table import Table
from matdecorr.io.reading.options import NoNumbersError, NoRegressorsError, Options, flag
from matdecorr.io.reading.sniff.layout import Layout

Columns = dict[str, xr.DataArray]
_STAND_IN = "no values"
# Beside so few distinct numbers, such as 10% and 20%, "none" is a level and not a gap.
_FEW_LEVELS = 10


def regressor_names(table: Table, options: Options) -> list[str]:
    try:
        return options.pick("exog", table.columns)
    except ValueError as error:
        if {x.lower() for x in options.items("exog")} & {x.lower() for x in table.columns}:
            raise
        raise NoRegressorsError(error) from None


def no_lines() -> ValueError:
    return ValueError(
        f"{flag('exog')} names columns of a table that has a line for each time. For data of "
        "another layout, read the regressors on their own, and give them to the Forecaster."
    )


def split(
    assemble: Callable[[list[Table], Options], tuple[xr.DataArray, Columns]],
    tables: list[Table],
    options: Options,
) -> tuple[xr.DataArray, Columns]:
    """The series up to its last value, and the regressors at all the times of the tables."""
    try:
        series, columns = assemble(tables, options)
    except NoNumbersError:
        if not options.exog:
            raise
        # Lines that hold only the future have times and labels like any others.
        tables = [
            replace(x, columns=x.columns | {_STAND_IN: Column(np.zeros(len(x)))}) for x in tables
        ]
        series, columns = assemble(tables, trial := replace(options.silent(), values=[_STAND_IN]))
        options.notes.extend(note for note in trial.notes if note.kind == "no_time")
        return series[:0].rename(None), columns
    if columns:
        series = series[: np.flatnonzero(~np.isnan(series.values).all(axis=(1, 2)))[-1] + 1]
    return series, columns


def regressors_of(
    table: Table,
    layout: Layout,
    lines: np.ndarray,
    slots: np.ndarray,
    series: xr.DataArray,
    options: Options,
) -> Columns:
    """These `lines`, in order of time, go to the flat `slots` of the axes that their labels give.

    A value holds for all the cells of its line, so a regressor lacks any axis of the header.
    """
    roles = zip(series.dims[1:], (layout.rows, layout.cols), strict=True)
    like = series.isel({dim: 0 for dim, names in roles if not names}, drop=True)
    found = {}
    for name in regressor_names(table, options):
        if _is_categorical(table, name, options):
            values = _words(table, name, lines, slots, like.size, options)
        else:
            numbers = parse_numbers(table, [name], replace(options.silent(), values=[name]))
            values = np.full(like.size, np.nan)
            if options.aggregate or options.resample:
                combined = aggregated(numbers[lines], slots, options)
                values[combined.index] = combined[0]
            else:
                values[slots] = numbers[lines, 0]
        variable = xr.Variable(like.dims, values.reshape(like.shape), fastpath=True)
        found[name] = xr.DataArray(variable, like.coords, name=name)
    return found


def _is_categorical(table: Table, name: str, options: Options) -> bool:
    """Distinct cells decide: 0, a, b and c are categories, and one word among numbers is a slip."""
    if name in options.categorical:
        return options.categorical[name]
    column = table.columns[name]
    is_frame = table.sources == [""] and name in table.originals
    if is_frame and isinstance(table.originals[name].dtype, pd.CategoricalDtype):
        return True
    if column.is_typed or column.numbers is not None:
        return False
    cells = [x for x in column.labels[1] if x and not _is_marked(x, options)]
    words = [x for x in cells if not (is_missing(x) or is_truth(x) or looks_like_number(x))]
    numbers = len(cells) - len(words) - sum(map(is_missing, cells))
    if "none" in map(str.lower, cells) and numbers <= _FEW_LEVELS:
        return True
    return len(words) >= numbers


def _is_marked(text: str, options: Options) -> bool:
    return text.lower() in map(str.lower, options.items("missing"))


def _words(
    table: Table, name: str, lines: np.ndarray, slots: np.ndarray, size: int, options: Options
) -> np.ndarray:
    """Only an empty cell or a word of `missing` is unknown: "none" is a kind of promotion."""
    codes, texts = table.columns[name].labels
    is_known = np.array([bool(text) and not _is_marked(text, options) for text in texts])
    known = is_known[codes[lines]]
    lines, slots = lines[known], slots[known]
    groups = pd.Series(codes[lines]).groupby(slots)
    if options.aggregate not in ("first", "last"):
        first = groups.transform("first").to_numpy()
        if (differs := first != codes[lines]).any():
            line = lines[at := differs.argmax()]
            raise ValueError(
                f"{name!r} is {texts[codes[line]]!r} at {table.where(line)} and "
                f"{texts[first[at]]!r} on a line that is combined with it, and words have no "
                "sum or mean; give each word a column of 0 and 1"
            )
    chosen, values = (
        groups.last() if options.aggregate == "last" else groups.first(),
        np.full(size, None),
    )
    values[chosen.index] = texts[chosen]
    return values
