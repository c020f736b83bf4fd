"""The values of a table in one form, whether its times run down the side or across the header."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from matdecorr.io.reading.cells.column import Column
from matdecorr.io.reading.cells.dates import month_of
from matdecorr.io.reading.cells.numbers import parse_numbers
from matdecorr.io.reading.cells.table import Table
from matdecorr.io.reading.cells.times import TimeCells, header_cells, line_order
from matdecorr.io.reading.options import Options
from matdecorr.io.reading.refusal import RefusalError, naming
from matdecorr.io.reading.spec import VALUE, TableSpec
from matdecorr.runtime import require_memory

# What a value costs on the way from a table with times across to the array.
_BYTES_PER_CELL = 48


@dataclass(frozen=True)
class Records:
    """For each record: its line in the table of keys, its place among the `times`, its values."""

    lines: np.ndarray
    moments: np.ndarray
    times: pd.Index
    values: np.ndarray

    @property
    def is_empty(self) -> np.ndarray:
        return np.isnan(self.values).all(axis=1)

    def at(self, kept: np.ndarray) -> "Records":
        moments = self.moments[kept]
        is_used = np.bincount(moments, minlength=len(self.times)) > 0
        moments = (np.cumsum(is_used) - 1)[moments]
        return Records(self.lines[kept], moments, self.times[is_used], self.values[kept])


def records_down(table: Table, spec: TableSpec, options: Options) -> Records:
    time = spec.time
    times = TimeCells(table, time, options).read(time) if time.columns else line_order(table)
    values = np.full((len(table), 1), np.nan)
    if spec.roles.values:
        values = parse_numbers(table, spec.roles.values, spec.decimal, options)
    return Records(np.arange(len(table), dtype=np.int32), times.moments, times.times, values)


def records_across(
    tables: Sequence[Table], keys: Table, spec: TableSpec, options: Options
) -> Records:
    """A record for each time of each line. Empty times at either end are dropped."""
    time = spec.time
    size = sum(len(table) * len(x) for table, x in zip(tables, time.across, strict=True))
    require_memory(_BYTES_PER_CELL * size, f"A table of {size:,} values", "Keep fewer lines.")
    texts = pd.unique(np.array([x.time for own in time.across for x in own.values()], object))
    pieces = [_melted(table, at, pd.Index(texts), spec, options) for at, table in enumerate(tables)]
    values = _joined([values for _, values in pieces])
    own_lines = (np.flatnonzero(keys.source_of_line == at) for at in range(len(tables)))
    lines = _joined(
        [
            np.tile(x.astype(np.int32), len(own))
            for x, (own, _) in zip(own_lines, pieces, strict=True)
        ]
    )
    codes = np.concatenate([own for own, _ in pieces])
    counts = np.repeat(list(map(len, tables)), [len(own) for own, _ in pieces])
    if time.header_gives == "date":
        times = header_cells(texts, keys, options).read(time)
        moments = np.repeat(times.moments[codes], counts)
    else:
        codes = np.repeat(codes, counts)
        parts, columns = keys.only(time.columns).at(lines), dict(time.columns)
        if "date" in columns.values():
            parts, columns = _years_and_months(parts), {"year": "year", "month": "month"}
        parts = parts.adding(time.header_gives + " ", Column(texts, codes))
        own = replace(time, columns={**columns, time.header_gives + " ": time.header_gives})
        # A table has a place for 30 February or week 53 too, which is empty or filled with a mark.
        is_kept = TimeCells(parts, own, options).exist(time) | (values > 0).any(axis=1)
        times = TimeCells(parts.at(is_kept), own, options).read(time)
        lines, moments, values = lines[is_kept], times.moments, values[is_kept]
    return _within_data(Records(lines, moments, times.times, values), options)


def _years_and_months(table: Table) -> Table:
    ((codes, texts),) = (column.labels for column in table.columns.values())
    years, months = np.array([str(month_of(text)).split("-") for text in texts], dtype=object).T
    return replace(table, columns={"year": Column(years[codes]), "month": Column(months[codes])})


def _joined(pieces: list[np.ndarray]) -> np.ndarray:
    return np.concatenate(pieces) if len(pieces) > 1 else pieces[0]


def _melted(
    table: Table, part: int, texts: pd.Index, spec: TableSpec, options: Options
) -> tuple[np.ndarray, np.ndarray]:
    """The places of a table's times among `texts`, and the values of each line at each time."""
    stamps, stems = spec.time.across[part], list(spec.roles.values)
    places, own = pd.factorize(texts.get_indexer([stamp.time for stamp in stamps.values()]))
    variables = [stems.index(stamp.stem or VALUE) for stamp in stamps.values()]
    slots = pd.Index(places * len(stems) + variables)
    if slots.has_duplicates:
        names = np.array(list(stamps))
        twins = names[slots == slots[slots.duplicated()][0]].tolist()
        raise RefusalError(
            f"the columns {', '.join(map(repr, twins))} of {table.name} are for one time",
            naming("to keep the first", values=names[~slots.duplicated()].tolist()),
            mend="remove all but one",
        )
    values = parse_numbers(table, list(stamps), spec.decimal, options).T
    if len(stems) > 1:
        written, values = values, np.full((len(own), len(table), len(stems)), np.nan)
        values[places, :, variables] = written
    return own, values.reshape(-1, len(stems))


def _within_data(records: Records, options: Options) -> Records:
    """A publisher's header may run over all its years, whichever have data."""
    if not (is_empty := records.is_empty).any():
        return records
    if not len(filled := records.moments[~is_empty]):
        raise ValueError(
            "there are no numbers under the times of the header; give a table with data"
        )
    first, last, times = filled.min(), filled.max(), records.times
    if not (empty := len(times) - (last - first + 1)):
        return records
    message = f"left out {empty} empty times before {times[first]} or after {times[last]}"
    options.note("empty_times", message, count=int(empty))
    return records.at((first <= records.moments) & (records.moments <= last))
