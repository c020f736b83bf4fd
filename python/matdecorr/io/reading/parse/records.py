"""The values of a table in one form, whether its times run down the side or across the header."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from matdecorr.io.reading.cells.column import Column
from matdecorr.io.reading.cells.numbers import parse_numbers
from matdecorr.io.reading.cells.table import Table
from matdecorr.io.reading.cells.times import TimeCells, line_order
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
    times = TimeCells(table, time, options).read(time.format) if time.columns else line_order(table)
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
    codes, values = (np.concatenate(x) if len(x) > 1 else x[0] for x in zip(*pieces, strict=True))
    widths = np.array([len(own) // len(x) for x, (own, _) in zip(tables, pieces, strict=True)])
    lines = np.repeat(np.arange(len(keys), dtype=np.int32), widths[keys.source_of_line])
    if time.header_gives == "date":
        none = np.zeros(len(texts), dtype=np.int32)
        header = Table({"header": Column(texts)}, none, keys.sources, none)
        own = replace(time, columns={"header": "date"})
        cells = TimeCells(header, own, options, lambda _: f"the header of {keys.name}")
        times = cells.read(time.format)
        moments = times.moments[codes]
    else:
        # A table of days has a place for 30 February too.
        is_kept = ~np.isnan(values).all(axis=1) | (
            "day" not in [*time.columns.values(), time.header_gives]
        )
        lines, codes, values = lines[is_kept], codes[is_kept], values[is_kept]
        parts = keys.only(time.columns).at(lines).adding(" ", Column(texts, codes))
        own = replace(time, columns={**time.columns, " ": time.header_gives})
        times = TimeCells(parts, own, options).read(time.format)
        moments = times.moments
    return _within_data(Records(lines, moments, times.times, values), options)


def _melted(
    table: Table, part: int, texts: pd.Index, spec: TableSpec, options: Options
) -> tuple[np.ndarray, np.ndarray]:
    """Line by line, the number of each cell's time among `texts`, and its value for each stem."""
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
    values = np.full((len(table), len(own), len(stems)), np.nan)
    values[:, places, variables] = parse_numbers(table, list(stamps), spec.decimal, options)
    return np.tile(own.astype(np.int32), len(table)), values.reshape(-1, len(stems))


def _within_data(records: Records, options: Options) -> Records:
    """A publisher's header may run over all its years, whichever have data."""
    filled = np.flatnonzero(np.bincount(records.moments[~records.is_empty]))
    if not len(filled):
        raise ValueError(
            "there are no numbers under the times of the header; give a table with data"
        )
    (first, last), times = filled[[0, -1]], records.times
    if not (empty := len(times) - (last - first + 1)):
        return records
    message = f"left out {empty} empty times before {times[first]} or after {times[last]}"
    options.note("empty_times", message, count=int(empty))
    return records.at((first <= records.moments) & (records.moments <= last))
