"""Named columns that remember where each line came from."""

import unicodedata
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from matdecorr.data.tables._options import listed

UNNAMED = "Unnamed: "
_INVISIBLE = dict.fromkeys(map(ord, "\0\ufeff\u200b\u200e\u200f"))


@dataclass
class Table:
    """Cells are numbers, dates or trimmed text; text is not yet interpreted."""

    columns: dict[str, Any]  # NumPy arrays, but pandas indexes for dates
    lines: np.ndarray
    sources: list[str]
    source_of_line: np.ndarray
    # The two header labels of a column, and the names of those two levels.
    cells: dict[str, tuple[str, str]] = field(default_factory=dict)
    levels: tuple[str, str] = ("", "")
    separator: str = ""
    # Columns already converted, since layout detection and reading both need them.
    converted: dict[str, np.ndarray | None] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.lines)

    def where(self, position: Any) -> str:
        source = self.sources[self.source_of_line[position]]
        line = self.lines[position]
        return f"line {line} of {source}" if source else f"position {line} of the frame"

    def find(self, name: str, value: object) -> str:
        """Say where a column first holds `value`."""
        return self.where(np.argmax(as_text(self.columns[name]) == value))

    def listing(self) -> str:
        return f"The columns are {listed(self.columns, 30)}"


def make_table(
    headers: list[tuple[str, str]], columns: list[Any], lines: np.ndarray, source: str
) -> Table:
    """Name each column after its (upper, lower) header labels, either of which may be blank."""
    names = [" / ".join(filter(None, pair)) or f"{UNNAMED}{i}" for i, pair in enumerate(headers)]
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
        np.zeros(len(lines), dtype=int),
        {name: pair for name, pair in zip(names, headers, strict=True) if all(pair)},
    )


def frame_table(frame: pd.DataFrame, source: str = "") -> Table:
    """Take the columns of a frame, and those levels of its index that hold anything."""
    if frame.empty:
        raise ValueError(f"{source or 'the frame'} is empty; give a table with data")
    if frame.columns.nlevels > 2:
        raise ValueError(f"the columns have {frame.columns.nlevels} levels; keep one or two")
    headers, columns = [], []
    if frame.index.names != [None] or not frame.index.equals(pd.RangeIndex(len(frame))):
        for level, name in enumerate(frame.index.names):
            headers.append(("", text_of(name)))
            columns.append(_cells(frame.index.get_level_values(level)))
    for key, column in frame.items():
        upper, lower = key if frame.columns.nlevels == 2 else ("", key)
        headers.append((text_of(upper), text_of(lower)))
        columns.append(_cells(column))
    table = make_table(headers, columns, np.arange(len(frame)) + bool(source), source)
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
    columns = {name: _joined([table.columns[name] for table in tables]) for name in first.columns}
    return Table(
        columns,
        np.concatenate([table.lines for table in tables]),
        [table.sources[0] for table in tables],
        np.repeat(np.arange(len(tables)), [len(table) for table in tables]),
        first.cells,
        first.levels,
        first.separator,
    )


def text_of(cell: object) -> str:
    """Spell one cell as a label."""
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    if isinstance(cell, str):
        return " ".join(unicodedata.normalize("NFC", cell).translate(_INVISIBLE).split())
    if pd.isna(cell) is True:
        return ""
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        return str(int(cell))
    return str(cell)


def as_text(column: Any) -> np.ndarray:
    codes, distinct = pd.factorize(column)
    # A missing cell has the code -1, which finds the last entry.
    return np.array([*map(text_of, distinct), ""], dtype=object)[codes]


def _joined(pieces: list[Any]) -> Any:
    if all(isinstance(piece, np.ndarray) and piece.dtype == object for piece in pieces):
        return np.concatenate(pieces)
    return _cells(pd.concat(map(pd.Series, pieces)))


def _cells(column: pd.Series | pd.Index) -> Any:
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = pd.Index(np.asarray(column))
    if isinstance(column.dtype, pd.PeriodDtype):
        return pd.PeriodIndex(column)
    if column.dtype.kind == "M":
        is_arrow = isinstance(column.dtype, pd.ArrowDtype)
        return pd.DatetimeIndex(column.astype(object) if is_arrow else column)
    if column.dtype.kind in "iu" and not column.hasnans:
        return np.asarray(column, dtype=f"{column.dtype.kind}8")
    if column.dtype.kind in "iufb":
        return column.to_numpy(dtype=float, na_value=np.nan)
    if column.dtype.kind == "c":
        raise ValueError(f"column {column.name!r} is complex; give real numbers")
    cells = column.to_numpy(dtype=object)
    is_number = pd.api.types.is_number
    return np.array(
        [cell if is_number(cell) and cell == cell else text_of(cell) for cell in cells],
        dtype=object,
    )
