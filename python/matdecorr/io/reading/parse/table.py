"""`parse`: from the pages of a source and their `TableSpec` to the (time, row, column) array."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from matdecorr.io.reading.axis import continued_axis, time_axis
from matdecorr.io.reading.cells.column import combine
from matdecorr.io.reading.cells.keys import (
    OCCURRENCE,
    POSITION,
    carried,
    key_table,
    occurrences,
    positions,
    without_longer,
)
from matdecorr.io.reading.cells.table import Table
from matdecorr.io.reading.labelling import labelled
from matdecorr.io.reading.options import Options, flag
from matdecorr.io.reading.parse import cautions
from matdecorr.io.reading.parse.filling import filled
from matdecorr.io.reading.parse.keys import originals_of, record_labels, record_times
from matdecorr.io.reading.parse.labels import axis_of, check_spelling, groups_of
from matdecorr.io.reading.parse.records import Records, records_across, records_down
from matdecorr.io.reading.parse.regressors import Columns, regressors_of
from matdecorr.io.reading.parse.repeats import without_repeats
from matdecorr.io.reading.refusal import RefusalError, Remedy
from matdecorr.io.reading.sources.pages import Pages
from matdecorr.io.reading.spec import TableSpec
from matdecorr.io.reading.strays import check_strays
from matdecorr.runtime import require_memory


def parse(pages: Pages, spec: TableSpec, options: Options) -> tuple[xr.DataArray, Columns]:
    """Return the series, and any regressors. With those, the series ends at its last value.

    `options` say how to combine the lines, and which words are gaps.
    """
    tables, roles, across = list(map(pages.table, spec.parts)), spec.roles, bool(spec.time.across)
    table = _keys(tables, spec, options)
    if across:
        records = records_across(tables, table, spec, options)
    else:
        records = records_down(table, spec, options)
    if OCCURRENCE in roles.labels:
        others = [name for name in roles.labels if name != OCCURRENCE]
        keys = table.keys([*others, *spec.time.columns])
        table = table.adding(OCCURRENCE, occurrences(combine(keys, table.source_of_line)))
    rows, cols = (axis_of(table, names, spec, options) for names in (roles.rows, roles.cols))
    check_spelling(table, rows, cols, records, options)
    check_spelling(table, cols, rows, records, options)
    size = len(rows.labels) * len(cols.labels)
    series = np.multiply(rows.codes, len(cols.labels), dtype=_index_type(size)) + cols.codes
    records = without_repeats(table, records, series, spec, options)
    cautions.warn_of_units(table, series, spec, options)
    cautions.warn_of_counted_times(table, records, spec, options)
    cautions.warn_of_late_starts(table, spec, options)
    cautions.warn_of_headings(table, series, spec, options)
    cautions.warn_of_overlap(table, records, series, options)
    cautions.note_spec(table, records, spec, options)

    series = series[records.lines]
    axis, places = _axis(table, records, series, spec, options)
    require_memory(
        8.0 * len(axis) * size * records.values.shape[1],
        f"A table of {len(axis)} times of {size * records.values.shape[1]} series",
        f"Check {flag('rows')} and {flag('cols')}, or give {flag('resample')}.",
    )
    slots = (places * size).astype(_index_type(len(axis) * size))[records.moments]
    slots += series
    cube = filled(records, slots, axis, size, options)
    found = _arranged(cube, axis, rows.labels, cols.labels, tables[0], spec, options)
    regressors = regressors_of(table, records, slots, found, spec, options)
    groups = groups_of(table, spec, [rows, cols], options)
    found = found.assign_coords({x: (found.dims[k], names) for x, (k, names) in groups.items()})

    originals = originals_of(tables)
    record_labels(found, table, roles, originals)
    if spec.time.columns and not (across or options.resample):
        record_times(found, table, list(spec.time.columns), records, originals)
    if regressors:
        last = places[records.moments[~records.is_empty]].max(initial=-1)
        found = found[: last + 1]
    return found, regressors


def _axis(
    table: Table, records: Records, series: np.ndarray, spec: TableSpec, options: Options
) -> tuple[pd.Index, np.ndarray]:
    def where(at: int) -> str:
        return table.where(records.lines[at])

    def skipping(marked: np.ndarray) -> list[Remedy]:
        return [] if spec.time.across else table.skipping(records.lines[marked], options)

    if continued := continued_axis(records.times, options):
        return continued
    # Lines may run on with no values, as those of a regressor's future do.
    valued = 1 + records.moments[~records.is_empty].max(initial=0) if options.resample else None
    try:
        check_strays(records.times, records.moments, series, where, options, skipping)
        return time_axis(records.times, options, valued)
    except RefusalError as refusal:
        raise refusal.pinning("resample", spec.finer) from None


def _index_type(size: int) -> type[np.integer]:
    return np.int32 if size < 2**31 else np.int64


def _keys(tables: Sequence[Table], spec: TableSpec, options: Options) -> Table:
    whole = carried(key_table(tables, spec.time, options), spec.roles.carried)
    if POSITION in spec.roles.labels:
        whole = whole.adding(POSITION, positions(whole))
    table = without_longer(whole, spec.time)
    if lost := len(whole) - len(table):
        message = f"left out {lost} lines of longer periods than the others, such as "
        options.note("longer_periods", message + repr(min(spec.time.longer)), count=lost)
    return table


def _arranged(
    cube: np.ndarray,
    axis: pd.Index,
    rows: list[str],
    cols: list[str],
    table: Table,
    spec: TableSpec,
    options: Options,
) -> xr.DataArray:
    """An axis that has no labels down the side takes the names of the values."""
    roles, values = spec.roles, list(spec.roles.values) or [""]
    dims = [_time_name(table, spec, options), " / ".join(roles.rows), " / ".join(roles.cols)]
    levels = ("", "") if spec.time.across else table.levels
    if roles.rows and roles.cols:
        cube = cube.reshape(len(axis), len(rows), len(cols))
    elif roles.rows:
        cols, dims[2] = values, levels[1]
    elif roles.cols:
        cube, rows = cube.transpose(0, 2, 1), values
    elif roles.cells:
        (i, row_labels), (j, col_labels) = map(pd.factorize, np.array(roles.cells, object).T)
        flat, cube = cube[:, 0], np.full((len(axis), len(row_labels), len(col_labels)), np.nan)
        cube[:, i, j], rows, cols, dims[1:] = flat, list(row_labels), list(col_labels), levels
    else:
        rows, cols, dims[2] = ["all"], values, levels[1]
    found = labelled(np.ascontiguousarray(cube), dims, [axis, rows, cols])
    return found.rename(roles.values[0] if len(roles.values) == 1 else None)


def _time_name(table: Table, spec: TableSpec, options: Options) -> str:
    """A header may name its times: in a frame, or as in "geo\\time"."""
    time = spec.time
    if not time.across:
        return next(iter(time.columns)) if len(time.columns) == 1 else ""
    named = [name.partition("\\")[2] for name in table.columns if name not in time.across[0]]
    own = "" if time.columns else table.levels[1]
    name = next(filter(None, [*options.items("time"), *named, own]), "time")
    while name in (*spec.roles.labels, *spec.roles.values):
        name += "_"
    return name
