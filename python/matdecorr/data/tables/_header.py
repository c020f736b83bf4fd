"""Find the table in a grid of cells: titles above, one or two header lines, notes below."""

import re
from collections import Counter
from itertools import chain
from typing import Any

import numpy as np

from matdecorr.data.tables._dates import looks_like_date
from matdecorr.data.tables._numbers import is_missing, looks_like_number
from matdecorr.data.tables._options import Options
from matdecorr.data.tables._table import Table, make_table, text_of
from matdecorr.data.tables._times import is_time_name

SAMPLE_LINES = 40
MAX_NOTES = 5
_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average)\b", re.IGNORECASE)

Line = list[Any]


def grid_table(grid: dict[int, Line], source: str, options: Options) -> Table:
    """Make a table of the non-blank lines of a file, which are keyed by their numbers."""
    numbers, lines = list(grid), list(grid.values())
    shape = _Shape(lines)
    start, stop = shape.extent(lines)
    if start >= stop:
        raise ValueError(f"{source} has no lines of numbers; give a table with a header and data")
    headers, levels, used = _headers(lines[:start], lines[start], shape)
    # Files that were pasted together repeat their header; lines with # are comments.
    repeats = [lines[index] for index in used]
    kept = [
        index
        for index, line in enumerate(lines[start:stop], start)
        if line not in repeats and (len(line) == len(headers) or str(line[0])[:1] != "#")
    ]
    skipped = sorted(set(range(len(lines))).difference(kept, used))
    for index in skipped[:MAX_NOTES]:
        shown = " ".join(filter(None, map(text_of, lines[index])))[:60]
        options.note(f"skipped line {numbers[index]} of {source}: {shown!r}")
    if len(skipped) > MAX_NOTES:
        options.note(f"skipped {len(skipped) - MAX_NOTES} more lines of {source}")
    if not used:
        options.note(f"{source} has no header: its columns are named 1, 2, ...")

    width = len(headers)
    body = [lines[index] for index in kept]
    needed = max((i + 1 for i, pair in enumerate(headers) if any(pair)), default=0)
    for position, line in enumerate(body):
        if len(line) == width:
            continue
        if len(line) < needed or any(cell != "" for cell in line[width:]):
            raise ValueError(
                f"line {numbers[kept[position]]} of {source} has {len(line)} fields where the "
                f"header has {width}; complete the line, or quote cells that hold the separator"
            )
        body[position] = _padded(line, width)
    cells = np.fromiter(chain.from_iterable(body), object).reshape(-1, width)
    filled = [i for i, pair in enumerate(headers) if any(pair) or (cells[:, i] != "").any()]
    table = make_table(
        [headers[i] for i in filled],
        [cells[:, i] for i in filled],
        np.array(numbers)[kept],
        source,
    )
    table.levels = levels
    return table


class _Shape:
    """What a line of data looks like, judged from the later half, clear of any titles."""

    def __init__(self, lines: list[Line]) -> None:
        for stride in (len(lines) // SAMPLE_LINES + 1, 1):
            later = [line for line in lines[::-stride] if any(map(looks_like_number, line))]
            if len(later) >= SAMPLE_LINES // 4:
                break
        later = later[: (len(later) + 1) // 2]
        widths = Counter(map(len, later))
        self.width = max(widths, key=lambda width: (widths[width], width), default=0)
        # Spreadsheets pad their lines with empty cells, so the width can overstate this.
        self.filled = max(map(_count, later), default=0)
        self.numeric: list[int] = []
        dated, complete = [], []
        for i, cells in enumerate(zip(*(x for x in later if len(x) == self.width), strict=True)):
            present = [cell for cell in cells if not is_missing(cell)]
            if present and 2 * sum(map(looks_like_number, present)) >= len(present):
                self.numeric.append(i)
                complete += [i] * (len(present) == len(cells))
            elif present and 2 * sum(map(looks_like_date, present)) >= len(present):
                dated.append(i)
        # One column tells data from the rest. A date does it best, since names can be numbers.
        self.anchor = next(iter(dated + complete + self.numeric), 0)
        self._is_anchor = looks_like_date if dated else looks_like_number

    def is_data(self, line: Line) -> bool:
        if len(line) <= self.anchor:
            return False
        cell = line[self.anchor]
        if cell != "" and is_missing(cell) and self.anchor in self.numeric:
            present = [other for other in line if not is_missing(other)]
            return bool(present) and all(map(looks_like_number, present))
        return self._is_anchor(cell)

    def has_values(self, line: Line) -> bool:
        return any(looks_like_number(line[i]) for i in self.numeric if i < len(line))

    def is_wide(self, line: Line) -> bool:
        return 2 * _count(line) > len(self.numeric) + 1 or _count(line) >= self.filled

    def extent(self, lines: list[Line]) -> tuple[int, int]:
        """Return the range of the lines of data."""
        start, after_header = len(lines), False
        for index, line in enumerate(lines):
            # "Exported on, 2024-01-31" has a date too, but is neither wide nor under a header.
            is_full = _count(line) > 2 or _count(line) >= self.filled
            if self.is_data(line) and (is_full or (after_header and len(line) >= self.width)):
                start = index
                break
            after_header = after_header or _count(line) >= max(self.filled - 1, 2)
        if start == 0 and len(lines) > 1 and self._is_numbered_header(lines[0]):
            start = 1
        # Values under a complete header are data, even if their time is damaged.
        for index in range(1, start):
            above = lines[index - 1]
            if _names_all(above, self.filled) and self._is_record(lines[index]):
                start = index
                break
        stop = len(lines)
        while stop > start and self._is_footer(lines[stop - 1], lines[start : stop - 1]):
            stop -= 1
        return start, stop

    def _is_record(self, line: Line) -> bool:
        is_gap = all(is_missing(cell) and cell.isalpha() for cell in line)
        is_full = len(line) >= self.width and (is_gap or self.has_values(line))
        return is_full and not any(is_time_name(text_of(cell)) for cell in line)

    def _is_numbered_header(self, line: Line) -> bool:
        names = list(map(text_of, line))
        counts = [list(map(str, range(first, first + len(names)))) for first in (0, 1)]
        return len(names) > 1 and names in counts

    def _is_footer(self, line: Line, earlier: list[Line]) -> bool:
        texts = list(map(text_of, line))
        if self.is_data(line) and self.anchor not in self.numeric:
            return False
        if any(map(_TOTAL.match, texts)):
            # A "Total" that recurs is a label.
            return all(other[0] != line[0] for other in earlier) or not self.is_data(line)
        if self.is_data(line) or re.match(r"\d", texts[0]) or all(map(is_missing, line)):
            return False
        return _count(line) <= min(2, self.filled - 1) or not self.has_values(line)


def _headers(
    head: list[Line], first: Line, shape: _Shape
) -> tuple[list[tuple[str, str]], tuple[str, str], list[int]]:
    """Return each column's (upper, lower) labels, the two levels' names and the lines used."""
    wide = [index for index, line in enumerate(head) if shape.is_wide(line)]
    if not wide:
        return [("", str(i + 1)) for i in range(shape.width)], ("", ""), []
    last = wide[-1]
    names = list(map(text_of, head[last]))
    names[0] = names[0].removeprefix("# ")
    # R writes no name above its row names, which count the lines.
    if len(names) == shape.width - 1 and first[0] == "1" and first[-1] != "":
        names.insert(0, "")
    width = len(names)
    above = _padded(list(map(text_of, head[last - 1])), width) if last else [""] * width
    below = _padded(list(map(text_of, head[-1])), width) if last < len(head) - 1 else []
    named = list(filter(None, names))
    is_unique = len(set(named)) == len(named)

    if last and _names_all(head[last - 1], max(len(named), shape.filled)):
        anchor = min(shape.anchor, width - 1)
        is_units = not names[anchor] or not is_unique or any(n[0] in "([" for n in named)
        if is_units or (is_time_name(above[anchor]) and not is_time_name(names[anchor])):
            return [("", name) for name in above], ("", ""), [last - 1]
    if not any(above[1:]) or (is_unique and not (below and above[1])):
        if last and len(head[last - 1]) >= width and any(above[1:]):
            # A name that is merged over two lines stands in the upper one.
            names = [name or upper for name, upper in zip(names, above, strict=True)]
        return [("", name) for name in names], ("", ""), [last]

    # A cell that is merged sideways leaves its label above its first column only.
    start = next((i for i in shape.numeric if i != shape.anchor), 0)
    for i in range(start + 1, width):
        above[i] = above[i] or (above[i - 1] if names[i] else "")
    headers = list(zip(above, names, strict=True))
    keys = [i for i in range(width) if i == shape.anchor or (below and below[i])]
    for i in keys:
        headers[i] = ("", below[i] if below else names[i] or above[i])
    # pandas writes the levels' names in the first column, and the index's on a line of its own.
    levels = (above[0], names[0]) if below and 0 in keys else ("", "")
    return headers, levels, [last - 1, last, *([len(head) - 1] if below else [])]


def _names_all(line: Line, width: int) -> bool:
    names = list(filter(None, map(text_of, line)))
    return len(set(names)) == len(names) >= width and not all(map(looks_like_number, names))


def _count(line: Line) -> int:
    return len(line) - line.count("")


def _padded(line: Line, width: int) -> Line:
    return (line + [""] * width)[:width]
