"""Named columns that remember where each line came from."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from matdecorr.io.reading.cells.column import Column, combine, count, frame_column, joined, text_of
from matdecorr.io.reading.cells.names import UNNAMED
from matdecorr.io.reading.options import Options, listed
from matdecorr.io.reading.refusal import RefusalError, Remedy

# Among a table's `originals`, the labels of its header. No column has this name.
HEADER = ""
# The day that spreadsheets count from, unless a workbook says otherwise.
EPOCH = "1899-12-30"

Line = list[Any]
# The lines that have any cell, by their numbers from 1.
Grid = dict[int, Line]


def filled(line: Line) -> int:
    return len(line) - line.count("")


def shown(line: Line) -> str:
    return " ".join(filter(None, map(text_of, line)))


def padded(line: Line, width: int) -> Line:
    return (line + [""] * width)[:width]


class NoTableError(RefusalError):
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
    # The name in the header of each column that had to be given another, since it repeats.
    twins: dict[str, str] = field(default_factory=dict)
    # Columns that the reader made, such as that of the files' names.
    made: frozenset[str] = frozenset()
    # Columns whose blanks have been given the cell above.
    carried: frozenset[str] = frozenset()
    separator: str = ""
    epoch: str = EPOCH
    # The columns of the frame that it was made from, if any, with their own types.
    originals: dict[str, pd.Series | pd.Index] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def name(self) -> str:
        return self.sources[0] or "the frame"

    def where(self, position: Any) -> str:
        source = self.sources[self.source_of_line[position]]
        line = self.lines[position]
        return f"line {line} of {source}" if source else f"position {line} of the frame"

    def keys(self, names: Iterable[str]) -> np.ndarray:
        """Number the distinct combinations of these columns."""
        codes = [self.columns[name].codes for name in names]
        return combine(*codes) if codes else np.zeros(len(self), dtype=np.int32)

    def levels_of(self, *names: str) -> int:
        return count(self.keys(names))

    def only(self, names: Iterable[str]) -> "Table":
        return replace(self, columns={name: self.columns[name] for name in names})

    def at(self, kept: np.ndarray) -> "Table":
        """Only the lines that are marked, or are at these positions."""
        columns = {name: column.at(kept) for name, column in self.columns.items()}
        files = self.source_of_line[kept]
        return replace(self, columns=columns, lines=self.lines[kept], source_of_line=files)

    def adding(self, name: str, column: Column) -> "Table":
        """With a column that the reader made, unless the table has its own of that name."""
        if name in self.columns:
            return self
        return replace(self, columns=self.columns | {name: column}, made=self.made | {name})

    def skipping(self, marked: np.ndarray, options: Options) -> list[Remedy]:
        """The remedy of leaving out some lines, if they are a small part of a single file."""
        is_file = len(self.sources) == 1 and not self.originals
        lines = self.lines[marked]
        return options.skipping(lines) if is_file and len(lines) <= max(2, len(self) / 4) else []

    def listing(self) -> str:
        return f"The columns are {listed(self.columns, 30)}"


def make_table(
    headers: Sequence[tuple[str, str]], columns: list[Column], lines: np.ndarray, source: str
) -> Table:
    """Name each column after its (upper, lower) header labels, either of which may be blank.

    A name that recurs after each of several others gets that one: `flag (rain)`, `flag (wind)`.
    Any other that repeats gets a count, as in pandas: `rain`, `rain.1`.
    """
    written = [" / ".join(filter(None, pair)) or f"{UNNAMED}{i}" for i, pair in enumerate(headers)]
    counts, seen = Counter(written), Counter[str]()
    loose = {x for i, x in enumerate(written) if i < 2 or counts[written[i - 1]] > 1}
    names = []
    for i, name in enumerate(written):
        own = name if counts[name] == 1 or name in loose else f"{name} ({written[i - 1]})"
        while seen[own] or (own != name and own in counts):
            own, seen[name] = f"{name}.{max(seen[name], 1)}", seen[name] + 1
        seen[own] += 1
        names.append(own)
    return Table(
        dict(zip(names, columns, strict=True)),
        lines,
        [source],
        np.zeros(len(lines), dtype=np.int32),
        cells={name: pair for name, pair in zip(names, headers, strict=True) if all(pair)},
        twins={name: own for name, own in zip(names, written, strict=True) if name != own},
    )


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
    unnamed = frozenset(f"{UNNAMED}{i}" for i, (_, name) in enumerate(headers) if not name)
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
    return replace(table, levels=(names[0] if len(names) == 2 else "", names[-1]), made=unnamed)


def join_tables(tables: Sequence[Table]) -> Table:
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
        if table.epoch != first.epoch:
            first = replace(first, epoch="")
    return replace(
        first,
        columns={name: joined([x.columns[name] for x in tables]) for name in first.columns},
        lines=np.concatenate([table.lines for table in tables]),
        sources=[table.sources[0] for table in tables],
        source_of_line=np.repeat(np.arange(len(tables)), [len(table) for table in tables]),
        originals={},
    )
