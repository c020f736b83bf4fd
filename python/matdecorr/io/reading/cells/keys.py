"""The table of the columns that may be keys, with those that the reader makes for the purpose."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from matdecorr.io.reading.cells.column import Column
from matdecorr.io.reading.cells.cycles import WRAPS
from matdecorr.io.reading.cells.names import UNNAMED, is_time_name
from matdecorr.io.reading.cells.stamps import period_of
from matdecorr.io.reading.cells.table import Table, join_tables
from matdecorr.io.reading.labelling import FILE, file_labels
from matdecorr.io.reading.options import Options
from matdecorr.io.reading.spec import Time

# The heading that a line stands under.
SECTION = "section"
# How many lines so far have had this line's time and other labels.
OCCURRENCE = "occurrence"
# The position of a line, in a table of series that nothing else tells apart.
POSITION = UNNAMED
LEADING_YEAR = re.compile(r"(\d{4})(?:[ -]+(?=[^\W\d])|$)")


def key_table(tables: Sequence[Table], time: Time, options: Options) -> Table:
    """The lines of all the tables, without any columns whose names are times."""
    if time.across:
        tables = [_side(x, set(stamps)) for x, stamps in zip(tables, time.across, strict=True)]
    table = join_tables(tables)
    corner = next(iter(table.columns), "")
    parts = corner.partition("\\")[0].split(",")
    if "\\" in corner and len(parts) > 1 and any(is_time_name(part.strip()) for part in parts):
        others = {name: column for name, column in table.columns.items() if name != corner}
        table = replace(table, columns=_split(corner, table.columns[corner]) | others)
    if len(tables) > 1 or FILE in options.items("rows") + options.items("cols"):
        names = np.array(file_labels(table.sources), dtype=object)
        table = table.adding(FILE, Column(names, table.source_of_line))
    return table


def carried(table: Table, names: Collection[str]) -> Table:
    """Give each blank the cell above it, and each bare "Feb" the year of the "2019 Jan" above."""
    columns = dict(table.columns)
    for name in names:
        columns[name] = columns[name].at(_last(~columns[name].blank))
        codes, texts = columns[name].labels
        if any(map(period_of, texts)) and any(map(LEADING_YEAR.match, texts)):
            columns[name] = Column(np.array(with_years(texts[codes]), dtype=object))
    return replace(table, columns=columns, carried=frozenset(names))


def with_years(texts: Iterable[str]) -> list[str]:
    """Write out "2019 Nov", "Dec", "Jan", where the year stands only by its first period."""
    whole, year, last = [], 0, 0
    for text in texts:
        if match := LEADING_YEAR.match(text):
            year, period = int(match[1]), period_of(text[match.end() :])
        elif year and (period := period_of(text)):
            # From December to January is a step on, and from January to December a step back.
            fall = last - period[1] if last else 0
            year += (fall >= WRAPS[period[0]]) - (-fall >= WRAPS[period[0]])
            text = f"{year} {text}"
        else:
            period = None
        whole.append(text)
        last = period[1] if period else last * (not match)
    return whole


def without_longer(table: Table, time: Time) -> Table:
    if not time.longer:
        return table
    codes, texts = table.columns[list(time.columns)[-1]].labels
    return table.at(np.array([text not in time.longer for text in texts])[codes])


def positions(table: Table) -> Column:
    return Column(np.arange(1, len(table) + 1))


def occurrences(keys: np.ndarray) -> Column:
    return Column(pd.Series(keys).groupby(keys).cumcount().to_numpy() + 1)


def _last(is_written: np.ndarray) -> np.ndarray:
    return np.maximum.accumulate(np.where(is_written, np.arange(len(is_written)), 0))


def _side(table: Table, stamps: set[str]) -> Table:
    columns: dict[str, Column] = {}
    is_among_times = False
    for name, column in table.columns.items():
        is_among_times |= name in stamps
        # A nameless column among the times holds their flags.
        if name not in stamps and not (is_among_times and name.startswith(UNNAMED)):
            columns |= _split(name, column)
    return replace(table, columns=columns)


def _split(name: str, column: Column) -> dict[str, Column]:
    """Make "sex,geo\\time" above "F,AT" two columns. After the backslash, the times are named."""
    names = [part.strip() for part in name.partition("\\")[0].split(",")]
    if not all(names) or len(set(names)) < len(names):
        return {name: column}
    if len(names) == 1:
        return {names[0]: column}
    codes, texts = column.labels
    cells = [[part.strip() for part in text.split(",")] for text in texts]
    if any(len(parts) != len(names) for parts in cells):
        return {name: column}
    levels = map(pd.factorize, np.array(cells, dtype=object).T)
    return {
        part: Column(cells, own[codes]) for part, (own, cells) in zip(names, levels, strict=True)
    }
