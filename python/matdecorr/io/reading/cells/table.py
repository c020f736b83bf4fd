"""Named columns that remember where each line came from."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from matdecorr.io.reading.cells.column import Column, combine, frame_column, joined, text_of
from matdecorr.io.reading.options import listed

UNNAMED = "Unnamed: "
# Among a table's `originals`, the labels of its header. No column has this name.
HEADER = ""
# The day that spreadsheets count from, unless a workbook says otherwise.
EPOCH = "1899-12-30"

Line = list[Any]
# The lines that have any cell, by their numbers from 1.
Grid = dict[int, Line]


class NoTableError(ValueError):
    """A file holds something else than a table of numbers, so in an archive it is a note."""


@dataclass
class Table:
    """Columns by name, and for each line its number and the file that it is from."""

    columns: dict[str, Column]
    lines: np.ndarray
    sources: list[str]
    source_of_line: np.ndarray
    # The two header labels of a column, and the names of those two levels.
    cells: dict[str, tuple[str, str]] = field(default_factory=dict)
    levels: tuple[str, str] = ("", "")
    separator: str = ""
    # The columns of the frame that it was made from, if any, with their own types.
    originals: dict[str, pd.Series | pd.Index] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.lines)

    def where(self, position: Any) -> str:
        source = self.sources[self.source_of_line[position]]
        line = self.lines[position]
        return f"line {line} of {source}" if source else f"position {line} of the frame"

    def find(self, name: str, value: object) -> str:
        """Say where a column first holds `value`."""
        codes, texts = self.columns[name].labels
        return self.where(np.argmax((texts == value)[codes]))

    def keys(self, names: list[str]) -> np.ndarray:
        """Number the distinct combinations of these columns."""
        codes = [self.columns[name].codes for name in names]
        return combine(*codes) if codes else np.zeros(len(self), dtype=np.int32)

    def only(self, names: list[str]) -> "Table":
        return replace(self, columns={name: self.columns[name] for name in names})

    def at(self, kept: np.ndarray) -> "Table":
        """Only the lines that are marked."""
        columns = {name: column.at(kept) for name, column in self.columns.items()}
        files = self.source_of_line[kept]
        return replace(self, columns=columns, lines=self.lines[kept], source_of_line=files)

    def listing(self) -> str:
        return f"The columns are {listed(self.columns, 30)}"


def make_table(
    headers: list[tuple[str, str]], columns: list[Column], lines: np.ndarray, source: str
) -> Table:
    """Name each column after its (upper, lower) header labels, either of which may be blank."""
    names = [" / ".join(filter(None, pair)) or f"{UNNAMED}{i}" for i, pair in enumerate(headers)]
    # The flags of each series may go under one name. Columns of words cannot be taken for values.
    counts = Counter(names)
    for i, column in enumerate(columns):
        if counts[names[i]] > 1 and names[i - 1] != names[i] and _holds_letters(column):
            names[i] = f"{names[i]} ({names[i - 1]})"
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise ValueError(
            f"{source or 'the frame'} has more than one column named {listed(repeated)}; "
            "rename or remove the extra ones"
        )
    return Table(
        dict(zip(names, columns, strict=True)),
        lines,
        [source],
        np.zeros(len(lines), dtype=np.int32),
        {name: pair for name, pair in zip(names, headers, strict=True) if all(pair)},
    )


def _holds_letters(column: Column) -> bool:
    return not column.is_typed and all(len(x) <= 2 and x.isalpha() for x in column.labels[1] if x)


def frame_table(frame: pd.DataFrame, source: str = "") -> Table:
    """Take the columns of a frame, and those levels of its index that hold anything."""
    if frame.empty:
        raise ValueError(f"{source or 'the frame'} is empty; give a table with data")
    if frame.columns.nlevels > 2:
        raise ValueError(f"the columns have {frame.columns.nlevels} levels; keep one or two")
    headers, originals = [], []
    if frame.index.names != [None] or not frame.index.equals(pd.RangeIndex(len(frame))):
        for level, name in enumerate(frame.index.names):
            headers.append(("", text_of(name)))
            originals.append(frame.index.get_level_values(level))
    for key, column in frame.items():
        upper, lower = key if frame.columns.nlevels == 2 else ("", key)
        headers.append((text_of(upper), text_of(lower)))
        originals.append(column)
    columns = list(map(frame_column, originals))
    table = make_table(headers, columns, np.arange(len(frame)) + bool(source), source)
    header = [x for k in range(frame.columns.nlevels) for x in frame.columns.get_level_values(k)]
    table.originals = dict(zip(table.columns, originals, strict=True))
    table.originals[HEADER] = pd.Series(header, dtype=object)
    names = [text_of(name) for name in frame.columns.names]
    table.levels = (names[0] if len(names) == 2 else "", names[-1])
    return table


def join_tables(tables: list[Table]) -> Table:
    """Put the lines of several files under one another."""
    first = tables[0]
    if len(tables) == 1:
        return first
    for table in tables[1:]:
        if odd := sorted(set(first.columns) ^ set(table.columns)):
            raise ValueError(
                f"{first.sources[0]} and {table.sources[0]} differ in the columns {listed(odd)}; "
                "give every file the same columns"
            )
    columns = {name: joined([table.columns[name] for table in tables]) for name in first.columns}
    return Table(
        columns,
        np.concatenate([table.lines for table in tables]),
        [table.sources[0] for table in tables],
        np.repeat(np.arange(len(tables)), [len(table) for table in tables]),
        first.cells,
        first.levels,
        first.separator,
    )
