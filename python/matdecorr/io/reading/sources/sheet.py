"""The cells of a sheet in any format, and the grid that they make."""

from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from datetime import date, time, timedelta
from typing import Any

from matdecorr.io.reading.cells.column import text_of
from matdecorr.io.reading.cells.table import Grid
from matdecorr.io.reading.sources.clock import mended_times
from matdecorr.io.reading.sources.limits import check_cells

# What every error of a formula is read as.
ERROR = "#N/A"
EPOCH_1904 = "1904-01-01"


@dataclass
class Sheet:
    """Only the cells that hold anything, by their row and column, both counted from 1."""

    name: str
    book: str
    lines: dict[int, dict[int, Any]] = field(default_factory=lambda: defaultdict(dict))
    # The first column and row, and the last column and row, of each merged cell.
    merged: list[tuple[int, int, int, int]] = field(default_factory=list)

    def put(self, row: int, column: int, cell: Any) -> None:
        if isinstance(cell, str):
            cell = text_of(cell)
        if cell != "":
            self.lines[row][column] = cell

    def check(self, cells: int, written: int) -> None:
        check_cells(f"the sheet {self.name!r} of {self.book}", cells, written)

    def grid(self) -> Grid:
        self._unmerge()
        self._spell_times()
        lines = {row: line for row, line in sorted(self.lines.items()) if line}
        used = sorted(set().union(*lines.values()))
        self.check(len(lines) * len(used), sum(map(len, lines.values())))
        return {row: [line.get(column, "") for column in used] for row, line in lines.items()}

    def _unmerge(self) -> None:
        rows = sorted(self.lines)
        for left, top, right, bottom in self.merged:
            cell = self.lines.get(top, {}).get(left)
            for row in rows[bisect_left(rows, top) : bisect_right(rows, bottom)]:
                line = self.lines[row]
                # What a merged cell covers is not shown.
                for column in range(left, right + 1) if right - left < len(line) else list(line):
                    if left <= column <= right:
                        line.pop(column, None)
                # A date or label that is merged down a column belongs to each of its lines.
                if cell is not None and (row == top or left == right):
                    line[left] = cell

    def _spell_times(self) -> None:
        places = [
            (row, column)
            for row, line in self.lines.items()
            for column, cell in line.items()
            if isinstance(cell, date | time | timedelta)
        ]
        in_row, in_column = Counter(x for x, _ in places), Counter(x for _, x in places)
        runs = defaultdict(list)
        for row, column in places:
            # A time belongs to those in its column, unless it stands in a header of times.
            is_across = in_row[row] > 2 * in_column[column]
            runs[(row, 0) if is_across else (0, column)].append((self.lines[row], column))
        for run in runs.values():
            texts = mended_times([line[column] for line, column in run])
            for (line, column), text in zip(run, texts, strict=True):
                line[column] = text


# The sheets, and the day that their day numbers count from.
Book = tuple[list[Sheet], str]
