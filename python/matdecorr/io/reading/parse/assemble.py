"""Turn a table into the (time, row, column) array."""

import math
import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from matdecorr.io.reading.axis import aggregated, continued_axis, time_axis, wants_local_days
from matdecorr.io.reading.cells.column import combine, count, determines
from matdecorr.io.reading.cells.dates import named_zone
from matdecorr.io.reading.cells.names import cell_names
from matdecorr.io.reading.cells.numbers import parse_numbers
from matdecorr.io.reading.cells.table import Table, join_tables
from matdecorr.io.reading.cells.times import (
    at_finest_step,
    holds_hours,
    is_dated,
    is_time_name,
    parse_time,
)
from matdecorr.io.reading.labelling import labelled
from matdecorr.io.reading.options import NoNumbersError, Options, flag, listed
from matdecorr.io.reading.parse.keys import originals_of, record_labels, record_times
from matdecorr.io.reading.parse.melt import melted, split_labels
from matdecorr.io.reading.parse.regressors import Columns, no_lines, regressor_names, regressors_of
from matdecorr.io.reading.sniff.across import time_header
from matdecorr.io.reading.sniff.layout import FILE, Layout, add_file_column, find_layout
from matdecorr.io.reading.sniff.time_copies import repeats_time
from matdecorr.io.reading.sniff.time_search import find_time
from matdecorr.io.reading.strays import check_strays
from matdecorr.runtime import option, require_memory

# An array may have so many cells for each value in the table: more if the user named its labels.
MAX_CELLS_PER_VALUE = 100
MAX_CELLS_PER_VALUE_IF_NAMED = 1000
# An array this small does no harm, however empty it is.
FEW_CELLS = 10_000
# Python refuses to convert thousands of digits.
_MOST_DIGITS = 100


def table_array(tables: list[Table], options: Options) -> tuple[xr.DataArray, Columns]:
    """Make one array of the tables of one or more files, and one of each of their regressors."""
    local, originals = wants_local_days(options), originals_of(tables)
    headers = [header for table in tables if (header := time_header(table, options))]
    if len(headers) == len(tables):
        if options.exog:
            raise no_lines()
        table, name, layout = melted(tables, headers, options, local)
        line_times = table.columns[name].dates
        series, regressors = _filled(table, [name], line_times, layout, options, across=True)
        record_labels(series, table, layout, originals)
        return series, regressors

    table = join_tables(tables)
    corner = next(iter(table.columns))
    parts = corner.partition("\\")[0].split(",")
    if "\\" in corner and len(parts) > 1 and any(is_time_name(part.strip()) for part in parts):
        table.columns = split_labels(corner, table.columns.pop(corner)) | table.columns
    if len(table.sources) > 1 or FILE in options.items("rows") + options.items("cols"):
        add_file_column(table)
    time, *roles = (options.pick(o, table.columns) for o in ("time", "rows", "cols", "values"))
    named = [name for role in (time, *roles, regressor_names(table, options)) for name in role]
    for role, axis in zip(roles, options.axes, strict=False):
        if not role and all(name in table.columns and name not in named for name in axis):
            role += axis
            named += axis
    if twice := {name for name in named if named.count(name) > 1}:
        raise ValueError(f"{listed(sorted(twice))} is given two roles; give each column one")
    free = [name for name in table.columns if name not in named]
    given = Layout(*roles)
    if not time:
        files = [FILE] if FILE in free and len(table.sources) > 1 else []
        candidates = [name for name in free if name not in files]
        time = find_time(table, candidates, given.rows + given.cols, options)
    table = at_finest_step(table, time, options) if time else table
    line_times = parse_time(table, time, options, local) if time else _line_order(table, options)
    moments, times = pd.factorize(line_times, sort=True)
    free = [name for name in free if name not in time]
    if echoes := [
        name
        for name in free
        if name not in options.known and repeats_time(name, table.columns[name], moments, times)
    ]:
        options.note("left_out", f"left out {listed(echoes)}, which the time gives", columns=echoes)
    free = [name for name in free if name not in echoes]
    layout = find_layout(table, given, free, moments, options)
    if not time and not options.values:
        _check_untimed(table, free, layout)
    if (
        len(time) == 1
        and is_dated(table.columns[time[0]])
        and getattr(times, "is_normalized", False)
    ):
        for name in layout.rows + layout.cols:
            if name in free and holds_hours(table.columns[name]):
                both = option("time", f"{time[0]},{name}")
                message = f"{name!r} is read as labels; if it holds the hours, give {both}"
                options.note("hours_as_labels", message, column=name)
    series, regressors = _filled(table, time, line_times, layout, options, across=False)
    record_labels(series, table, layout, originals)
    if time and not options.resample:
        record_times(series, table, time, line_times, originals)
    return series, regressors


def _filled(
    table: Table, time: list[str], line_times: Any, layout: Layout, options: Options, across: bool
) -> tuple[xr.DataArray, Columns]:
    """Put each line's values in their place."""
    moments, times = pd.factorize(line_times, sort=True)
    rows, row_labels = _labels(table, layout.rows, across)
    cols, col_labels = _labels(table, layout.cols, across)
    _check_sparsity(table, layout, (len(times), len(row_labels), len(col_labels)), options)
    _check_spelling(table, rows, row_labels, moments, cols)
    _check_spelling(table, cols, col_labels, moments, rows)
    series = rows * np.int64(len(col_labels)) + cols
    groups = _groups(table, layout, time, [rows, cols], options)
    del rows, cols
    places_filled = count(combine(moments, series)) if options.aggregate is None else len(table)
    has_repeats = places_filled < len(table)
    if has_repeats and options.known:
        # A saved model takes a value twice, so it may as well come twice in one delivery.
        cells = table.keys(layout.values + regressor_names(table, options))
        has_repeats = count(combine(moments, series, cells)) > places_filled
    if has_repeats and (zoned := _in_named_zone(table, time, line_times, series)) is None:
        raise _duplicates(table, layout, combine(moments, series), line_times)
    values = parse_numbers(table, layout.values, options)
    is_empty = np.isnan(values).all(axis=1)
    if is_empty.all():
        raise NoNumbersError(
            f"there are no numbers in {listed(layout.values)}; give {flag('values')}. "
            + table.listing()
        )
    kept = None
    if has_repeats:
        # The hour that spring skips may have a line, but no values.
        kept = zoned.notna()
        if not (kept | is_empty).all():
            raise _duplicates(table, layout, combine(moments, series), line_times)
        options.note("time_zone", f"an hour repeats: times are in {zoned.tz}", clock=str(zoned.tz))
        line_times = zoned
    elif across:
        kept = _within_data(moments, is_empty, times, options)
    lines = np.arange(len(table)) if kept is None else np.flatnonzero(kept)
    if kept is not None:
        moments, times = pd.factorize(line_times[kept], sort=True)
        series, values = series[kept], values[kept]
    if (continued := continued_axis(times, options)) is None:
        check_strays(times, moments, series, lambda line: table.where(lines[line]), options)

    axis, places = continued or time_axis(times, options)
    shape = (len(axis), len(row_labels), len(col_labels), len(layout.values))
    _check_size(shape)
    slots = places[moments] * (shape[1] * shape[2]) + series
    cube = np.full(shape, np.nan)
    if options.aggregate or options.resample:
        order = np.argsort(moments, kind="stable")
        lines, slots = lines[order], slots[order]
        combined = aggregated(values[order], slots, options)
        cube.reshape(-1, shape[3])[combined.index] = combined.to_numpy()
    else:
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
        "layout",
        f"time from {'the header' if across else listed(time) or 'the order of the lines'}; "
        f"rows from {listed(layout.rows) or ('the header' if len(row_labels) > 1 else 'nothing')}; "
        f"columns from {listed(layout.cols) or 'the header'}; "
        f"values from {listed(layout.values, 6)}",
        time=time,
        rows=layout.rows,
        cols=layout.cols,
        values=layout.values,
    )
    name = layout.values[0] if len(layout.values) == 1 else None
    found = labelled(np.ascontiguousarray(cube), dims, [axis, row_labels, col_labels]).rename(name)
    regressors = regressors_of(table, layout, lines, slots, found, options)
    coordinates = {x: (found.dims[k], names) for x, (k, names) in groups.items()}
    return found.assign_coords(coordinates), regressors


def _groups(
    table: Table, layout: Layout, time: list[str], labels: list[np.ndarray], options: Options
) -> dict[str, tuple[int, np.ndarray]]:
    """For each grouping column, the axis whose labels it follows, and the group of each label."""
    found = {}
    for name in options.groups:
        if name not in table.columns or name in time or [name] in (layout.rows, layout.cols):
            continue
        codes, texts = table.columns[name].labels
        if not (axes := [k for k in (0, 1) if determines(labels[k], codes)]):
            raise ValueError(
                f"column {name!r} puts neither the rows nor the columns in groups, since one label "
                "has several values of it; give each label one"
            )
        names = np.empty(count(labels[axes[0]]), object)
        names[labels[axes[0]]] = np.array([text or None for text in texts], object)[codes]
        found[name] = axes[0] + 1, names
    return found


def _line_order(table: Table, options: Options) -> pd.Index:
    options.note(
        "no_time", f"no time column: each line is one step; if that is wrong, give {flag('time')}"
    )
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
        raise ValueError(
            f"no time column was found; give {flag('time')}, or {flag('rows')} if the header "
            f"numbers the times. {table.listing()}"
        )


def _labels(table: Table, names: list[str], across: bool) -> tuple[np.ndarray, list[str]]:
    """Return the number of each line's label, and the labels in natural order."""
    if not names:
        return np.zeros(len(table), dtype=np.int32), [""]
    keys = table.keys(names) if len(names) > 1 else table.columns[names[0]].labels[0]
    lines = np.empty(count(keys), dtype=np.int64)
    lines[keys] = np.arange(len(keys))
    parts = [texts[codes[lines]] for codes, texts in (table.columns[n].labels for n in names)]
    joined = [" / ".join(filter(None, label)) for label in zip(*parts, strict=True)]
    for name, texts in zip(names, parts, strict=True):
        # On the line of a whole series one label may be blank, as is the province of a country.
        is_blank = np.array(joined, dtype=object) == "" if across else texts == ""
        if is_blank.any():
            raise ValueError(
                f"{table.where(is_blank[keys].argmax())} has no {name!r}; fill it in or remove "
                "the line"
            )
    labels = list(set(joined))
    if all(re.fullmatch(r"-?\d+(\.\d+)?", label) for label in labels):
        labels.sort(key=lambda label: (float(label), label))
    else:
        labels.sort(key=_natural)
    return pd.Index(labels, dtype=object).get_indexer(joined).astype(np.int32)[keys], labels


def _natural(label: str) -> tuple[list[Any], str]:
    pieces = re.split(r"(\d+)", label.casefold())
    return [int(piece[:_MOST_DIGITS]) if i % 2 else piece for i, piece in enumerate(pieces)], label


def _check_spelling(
    table: Table, codes: np.ndarray, labels: list[str], moments: np.ndarray, others: np.ndarray
) -> None:
    """Refuse near-identical labels that never meet: they are one series, split by a typo."""
    seen: dict[str, int] = {}
    for code, label in enumerate(labels):
        folded = " ".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".")
        twin = seen.setdefault(folded, code)
        if twin == code:
            continue
        keys = combine(moments, others)
        if not np.isin(keys[codes == code], keys[codes == twin]).any():
            raise ValueError(
                f"{label!r} at {table.where(np.argmax(codes == code))} and {labels[twin]!r} at "
                f"{table.where(np.argmax(codes == twin))} look like one label; spell it one way"
            )


def _in_named_zone(table: Table, time: list[str], times: pd.Index, series: np.ndarray) -> Any:
    """Put local times in the zone that the table names, if its clock change explains repeats."""
    if not isinstance(times, pd.DatetimeIndex) or times.tz is not None:
        return None
    columns = [table.columns[name] for name in time]
    cells = [text for column in columns if not column.is_typed for text in column.labels[1]]
    if (zone := named_zone([*time, *cells])) is None:
        return None
    # Of two lines with one time, the earlier in time is the one in summer.
    keys = pd.Index(combine(pd.factorize(times)[0], series))
    in_summer = ~keys.duplicated("first" if times[0] <= times[-1] else "last")
    zoned = times.tz_localize(zone, ambiguous=in_summer, nonexistent="NaT")
    if not (exists := zoned.notna()).any():
        return None
    is_unique = count(combine(pd.factorize(zoned[exists])[0], series[exists])) == exists.sum()
    return zoned if is_unique else None


def _within_data(
    moments: np.ndarray, is_empty: np.ndarray, times: pd.Index, options: Options
) -> np.ndarray | None:
    """A publisher's header may run over all its years, whichever have data. Mark those that do."""
    filled = np.flatnonzero(np.bincount(moments[~is_empty]))
    first, last = filled[0], filled[-1]
    if not (empty := len(times) - (last - first + 1)):
        return None
    message = f"left out {empty} empty times before {times[first]} or after {times[last]}"
    options.note("empty_times", message, count=int(empty))
    return (first <= moments) & (moments <= last)


def _check_sparsity(table: Table, layout: Layout, shape: tuple[int, ...], options: Options) -> None:
    """Refuse labels such as order numbers, which hardly recur and make a huge, empty array."""
    labels = layout.rows + layout.cols
    named = {item.lower() for role in ("rows", "cols") for item in options.items(role)}
    is_named = all(name.lower() in named for name in labels)
    limit = MAX_CELLS_PER_VALUE_IF_NAMED if is_named else MAX_CELLS_PER_VALUE
    cells = math.prod(shape)
    is_serial = not is_named and shape[0] >= 10 and 2 * max(shape[1:]) > len(table) >= 100
    # Resampling leaves an unknown number of times, but at least one.
    least = cells // shape[0] if options.resample else cells
    if is_serial or least > max(FEW_CELLS, limit * len(table)):
        sizes = [f"{name!r} has {count(table.keys([name])):,}" for name in labels]
        raise ValueError(
            f"the labels hardly recur ({', '.join(sizes)}): {len(table):,} lines would become "
            f"{cells:,} cells, nearly all empty. The limit is {limit:,} cells for a line, and a "
            f"label for every two lines. Give {flag('rows')} and {flag('cols')} columns "
            f"with fewer labels, or {flag('values')} alone, with {flag('aggregate')} to combine "
            f"the lines. {table.listing()}"
        )


def _duplicates(table: Table, layout: Layout, keys: np.ndarray, times: pd.Index) -> ValueError:
    repeated = pd.Index(keys).duplicated()
    second = repeated.argmax()
    first = np.argmax(keys == keys[second])
    labels = [table.columns[name].text(second) for name in layout.rows + layout.cols]
    return ValueError(
        f"duplicate lines: {table.where(first)} and {table.where(second)} are both for "
        f"{', '.join([str(times[second]), *labels])} ({repeated.sum()} in all). Remove them, "
        f"give {flag('aggregate')} (mean, sum, or last if they are corrections), or name what "
        "tells them apart with "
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
