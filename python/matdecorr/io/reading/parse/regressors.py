"""The columns that `exog` sets apart from the series: numbers, or the words of categories."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from matdecorr.io.reading.axis import aggregated
from matdecorr.io.reading.cells.numbers import own_words, parse_numbers
from matdecorr.io.reading.cells.table import Table
from matdecorr.io.reading.options import Options
from matdecorr.io.reading.parse.records import Records
from matdecorr.io.reading.spec import TableSpec

Columns = dict[str, xr.DataArray]


def regressors_of(
    table: Table,
    records: Records,
    slots: np.ndarray,
    series: xr.DataArray,
    spec: TableSpec,
    options: Options,
) -> Columns:
    """The records go to the flat `slots` of the axes that their labels give.

    A value holds for all the cells of its line, so a regressor lacks any axis of the header.
    """
    if not spec.categorical:
        return {}
    order = np.argsort(records.moments, kind="stable")
    lines, slots = records.lines[order], slots[order]
    roles = zip(series.dims[1:], (spec.roles.rows, spec.roles.cols), strict=True)
    like = series.isel({dim: 0 for dim, names in roles if not names}, drop=True)
    found = {}
    for name, is_categorical in spec.categorical.items():
        if is_categorical:
            values = _words(table, name, lines, slots, like.size, options)
        else:
            own = replace(options.silent(), values=[name])
            numbers = parse_numbers(table, [name], spec.decimal, own)
            values = np.full(like.size, np.nan)
            if options.aggregate or options.resample:
                combined = aggregated(numbers[lines], slots, options)
                values[combined.index] = combined[0]
            else:
                values[slots] = numbers[lines, 0]
        variable = xr.Variable(like.dims, values.reshape(like.shape), fastpath=True)
        found[name] = xr.DataArray(variable, like.coords, name=name)
    return found


def _words(
    table: Table, name: str, lines: np.ndarray, slots: np.ndarray, size: int, options: Options
) -> np.ndarray:
    """Only an empty cell or a word of `missing` is unknown: "none" is a kind of promotion."""
    codes, texts = table.columns[name].labels
    marks = own_words(options)
    is_known = np.array([bool(text) and text.lower() not in marks for text in texts])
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
