"""Turn a table into the (time, row, column) array."""

import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from matdecorr.data.tables._axis import aggregated, time_axis, wants_local_days
from matdecorr.data.tables._layout import (
    FILE,
    Layout,
    add_file_column,
    cell_names,
    combine,
    find_layout,
)
from matdecorr.data.tables._numbers import parse_numbers
from matdecorr.data.tables._options import Options, flag, listed
from matdecorr.data.tables._table import UNNAMED, Table, as_text
from matdecorr.data.tables._times import find_time, parse_time
from matdecorr.runtime import require_memory

DEFAULT_DIMS = ("time", "row", "column")


def table_array(table: Table, options: Options) -> xr.DataArray:
    if len(table.sources) > 1 or FILE in options.items("rows") + options.items("cols"):
        add_file_column(table)
    time, *roles = (options.pick(o, table.columns) for o in ("time", "rows", "cols", "values"))
    named = [name for role in (time, *roles) for name in role]
    if twice := {name for name in named if named.count(name) > 1}:
        raise ValueError(f"{listed(sorted(twice))} is given two roles; give each column one")
    free = [name for name in table.columns if name not in named]
    time = time or find_time(table, [n for n in free if n != FILE or len(table.sources) == 1])
    if time:
        line_times = parse_time(table, time, options, wants_local_days(options))
    else:
        line_times = _line_order(table, options)
    moments, times = pd.factorize(line_times, sort=True)
    free = [name for name in free if name not in time]
    layout = find_layout(table, Layout(*roles), free, moments, options)
    if not time and not options.values:
        _check_untimed(table, free, layout)

    rows, row_labels = _labels(table, layout.rows)
    cols, col_labels = _labels(table, layout.cols)
    _check_spelling(table, rows, row_labels, combine(moments, cols))
    _check_spelling(table, cols, col_labels, combine(moments, rows))
    series = rows * len(col_labels) + cols
    if options.aggregate is None:
        _check_repeats(table, layout, combine(moments, series), line_times)
    values = parse_numbers(table, layout.values, options)
    if np.isnan(values).all():
        raise ValueError(
            f"there are no numbers in {listed(layout.values)}; give {flag('values')}. "
            + table.listing()
        )

    axis, places = time_axis(times, options)
    shape = (len(axis), len(row_labels), len(col_labels), len(layout.values))
    _check_size(shape)
    slots = places[moments] * shape[1] * shape[2] + series
    if options.aggregate or options.resample:
        order = np.argsort(moments, kind="stable")
        combined = aggregated(values[order], slots[order], options)
        slots, values = combined.index.to_numpy(), combined.to_numpy()
    cube = np.full(shape, np.nan)
    cube.reshape(-1, shape[3])[slots] = values

    dims = [time[0] if len(time) == 1 else "", " / ".join(layout.rows), " / ".join(layout.cols)]
    if layout.rows and layout.cols:
        cube = cube[..., 0]
    elif layout.rows:
        cube, col_labels, dims[2] = cube[:, :, 0], layout.values, table.levels[1]
    elif layout.cols:
        cube, row_labels = cube[:, 0].transpose(0, 2, 1), layout.values
    elif pairs := cell_names(table, layout.values):
        cube, row_labels, col_labels = _spread(cube[:, 0, 0], pairs)
        dims[1:] = table.levels
    else:
        cube, row_labels, col_labels = cube[:, 0], ["all"], layout.values
        dims[2] = table.levels[1]
    options.note(
        f"time from {listed(time) or 'the order of the lines'}; "
        f"rows from {listed(layout.rows) or ('the header' if len(row_labels) > 1 else 'nothing')}; "
        f"columns from {listed(layout.cols) or 'the header'}; "
        f"values from {listed(layout.values, 6)}"
    )
    name = layout.values[0] if len(layout.values) == 1 else None
    return labelled(np.ascontiguousarray(cube), dims, [axis, row_labels, col_labels]).rename(name)


def labelled(values: np.ndarray, names: list[str], labels: list[Any]) -> xr.DataArray:
    """Wrap an array, giving a default to each axis whose name is blank or taken."""
    dims: list[str] = []
    for name, default in zip(names, DEFAULT_DIMS, strict=True):
        name = default if not name or name.startswith(UNNAMED) else name
        dims.append(f"{name}_{default}" if name in dims else name)
    coords = {
        dim: axis.rename(dim) if isinstance(axis, pd.Index) else pd.Index(axis, dtype=object)
        for dim, axis in zip(dims, labels, strict=True)
        if axis is not None
    }
    # Without the fast path xarray imports Dask, which takes longer than reading most files.
    return xr.DataArray(xr.Variable(dims, values, fastpath=True), coords=coords, dims=dims)


def _line_order(table: Table, options: Options) -> pd.Index:
    options.note(f"no time column: each line is one step; if that is wrong, give {flag('time')}")
    files = table.source_of_line
    steps = np.where(np.diff(files) == 0, np.diff(table.lines), 0)
    if len(set(steps) - {0}) > 1:
        raise ValueError(
            f"there is no time column, so the blank before {table.where(steps.argmax() + 1)} "
            f"could be a gap; fill it with NA, remove it, or give {flag('time')}"
        )
    return pd.Index(np.arange(len(table)) - np.searchsorted(files, files))


def _check_untimed(table: Table, free: list[str], layout: Layout) -> None:
    """Only plain numbers can do without a time: beside text, it has been overlooked."""
    others = [name for name in free + layout.rows + layout.cols if name not in layout.values]
    if any(name != FILE for name in others):
        raise ValueError(f"no time column was found; give {flag('time')}. {table.listing()}")


def _labels(table: Table, names: list[str]) -> tuple[np.ndarray, list[str]]:
    """Return the number of each line's label, and the labels in natural order."""
    if not names:
        return np.zeros(len(table), dtype=np.int64), [""]
    texts = [as_text(table.columns[name]) for name in names]
    for name, text in zip(names, texts, strict=True):
        if (blank := text == "").any():
            raise ValueError(
                f"{table.where(blank.argmax())} has no {name!r}; fill it in or remove the line"
            )
    joined = texts[0]
    for text in texts[1:]:
        joined = joined + " / " + text
    labels = list(pd.unique(joined))
    if all(re.fullmatch(r"-?\d+(\.\d+)?", label) for label in labels):
        labels.sort(key=lambda label: (float(label), label))
    else:
        labels.sort(key=_natural)
    return pd.Index(labels, dtype=object).get_indexer(joined), labels


def _natural(label: str) -> tuple[list[Any], str]:
    pieces = re.split(r"(\d+)", label.casefold())
    return [int(piece) if i % 2 else piece for i, piece in enumerate(pieces)], label


def _check_spelling(table: Table, codes: np.ndarray, labels: list[str], keys: np.ndarray) -> None:
    """Refuse near-identical labels that never meet: they are one series, split by a typo."""
    seen: dict[str, int] = {}
    for code, label in enumerate(labels):
        folded = " ".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".")
        twin = seen.setdefault(folded, code)
        if twin != code and not np.isin(keys[codes == code], keys[codes == twin]).any():
            raise ValueError(
                f"{label!r} at {table.where(np.argmax(codes == code))} and {labels[twin]!r} at "
                f"{table.where(np.argmax(codes == twin))} look like one label; spell it one way"
            )


def _check_repeats(table: Table, layout: Layout, keys: np.ndarray, times: pd.Index) -> None:
    repeated = pd.Index(keys).duplicated()
    if not repeated.any():
        return
    second = repeated.argmax()
    first = np.argmax(keys == keys[second])
    labels = [as_text(table.columns[name])[second] for name in layout.rows + layout.cols]
    raise ValueError(
        f"duplicate lines: {table.where(first)} and {table.where(second)} are both for "
        f"{', '.join([str(times[second]), *labels])} ({repeated.sum()} in all). Remove them, "
        f"give {flag('aggregate')} such as mean or sum, or name what tells them apart with "
        f"{flag('time')}, {flag('rows')} or {flag('cols')}. {table.listing()}"
    )


def _check_size(shape: tuple[int, ...]) -> None:
    require_memory(
        8 * np.prod(shape, dtype=float),
        f"A table of {shape[0]} times of {np.prod(shape[1:])} series",
        f"Check {flag('rows')} and {flag('cols')}, or give {flag('resample')}.",
    )


def _spread(
    values: np.ndarray, pairs: list[tuple[str, str]]
) -> tuple[np.ndarray, list[str], list[str]]:
    """Arrange a column per cell as a matrix, in the order of the header."""
    (rows, row_labels), (cols, col_labels) = map(pd.factorize, np.array(pairs, dtype=object).T)
    cube = np.full((len(values), len(row_labels), len(col_labels)), np.nan)
    cube[:, rows, cols] = values
    return cube, list(row_labels), list(col_labels)
