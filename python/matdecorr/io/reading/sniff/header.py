"""Find the table in a grid of cells: titles above, one or two header lines, notes below."""

import re
from dataclasses import dataclass
from itertools import takewhile

from matdecorr.io.reading.cells.column import text_of
from matdecorr.io.reading.cells.dates import looks_like_date
from matdecorr.io.reading.cells.numbers import looks_like_number
from matdecorr.io.reading.cells.stamps import stamp_of, time_positions
from matdecorr.io.reading.cells.table import NoTableError
from matdecorr.io.reading.cells.times import is_time_name
from matdecorr.io.reading.sniff.shape import (
    Grid,
    Headers,
    Line,
    Shape,
    filled,
    is_prose,
    names_all,
    padded,
)
from matdecorr.io.reading.sniff.time_lines import find_time_line, series_lines, time_headers

# How a line of a long header says that it describes the series, and how units look.
_ATTRIBUTE = re.compile(r"\b(units?|multiplier|currency|frequency|update|release|notes?)\b", re.I)
_UNIT = re.compile(r"[(\[].*|(in )?\(?%\)?|.*\d ?= ?100|(°|deg).?|[a-z]{1,3}/[a-z]{1,3}\d?")
_FIRST_LETTERS = ("A", "\N{CYRILLIC CAPITAL LETTER A}")


@dataclass(frozen=True)
class Extent:
    """Each column's (upper, lower) labels, the two levels' names, and the numbers of the lines."""

    headers: Headers
    levels: tuple[str, str]
    header_lines: list[int]
    data: list[int]


def find_extent(grid: Grid, source: str) -> Extent:
    numbers, lines = list(grid), list(grid.values())
    shape = Shape(lines)
    if (top := find_time_line(lines, shape)) is not None:
        headers, levels, used = time_headers(lines, top)
        body = series_lines(lines, used[-1] + 1, time_positions(lines[top])[0], len(headers))
    else:
        start, stop = shape.extent(lines, numbers)
        body = list(range(start, stop))
        headers, levels, used = (
            _headers(lines[:start], lines[start], shape) if body else ([], ("", ""), [])
        )
    has_times = top is not None or any(is_time_name(name) for _, name in headers[:1])
    if has_times and len(body) > 1 and _numbers_columns(lines[body[0]], lines[body[1]]):
        del body[0]
    # Files that were pasted together repeat their header; lines with # are comments.
    repeats = [lines[index] for index in used]
    data = [
        numbers[index]
        for index in body
        if (line := lines[index]) not in repeats
        and (len(line) == len(headers) or str(line[0])[:1] != "#")
    ]
    if not data:
        raise NoTableError(f"{source} has no lines of numbers; give a table with a header and data")
    return Extent(headers, levels, [numbers[index] for index in used], data)


def _numbers_columns(line: Line, following: Line) -> bool:
    """Tell whether a line is "(1), (2), (3)", or "1, 2, 3" above lines that start otherwise.

    The columns of labels may be lettered instead, as in "A, B, 1, 2, 3".
    """
    cells = list(map(text_of, line))
    letters = list(takewhile(_is_letter, cells))
    del cells[: len(letters)]
    counts = [str(number) for number in range(1, len(cells) + 1)]
    if len(cells) < 3 or [cell.strip("()") for cell in cells] != counts:
        return False
    start = text_of(following[0])
    if letters:
        return letters[0].upper() in _FIRST_LETTERS and not _is_letter(start)
    return cells != counts or not looks_like_number(start) or stamp_of(start) is not None


def _is_letter(text: str) -> bool:
    return len(text) == 1 and text.isalpha()


def _headers(
    head: list[Line], first: Line, shape: Shape
) -> tuple[Headers, tuple[str, str], list[int]]:
    """Return each column's (upper, lower) labels, the two levels' names and the lines used."""
    wide = [index for index, line in enumerate(head) if shape.is_wide(line)]
    if not wide:
        return [("", str(i + 1)) for i in range(shape.width)], ("", ""), []
    headers, levels, used = _last_headers(head, wide[-1], first, shape)
    # Below the names there may be lines of units, codes and dates. Names are words, all different.
    complete = [i for i in wide if names_all(head[i], shape.filled - 1) and _is_words(head[i][1:])]
    # The columns of flags between the values may share one name.
    values = [i for i in shape.numeric if i != shape.anchor]
    complete = complete or [
        i
        for i in wide
        if filled(head[i]) == shape.width
        and _is_words(head[i])
        and names_all([padded(head[i], shape.width)[j] for j in values], len(values))
    ]
    complete = [i for i in complete if not _ATTRIBUTE.search(text_of(head[i][0]))] or complete
    if complete and complete[-1] < used[0] and shape.describe(head[complete[-1] + 1 :], [first]):
        return _last_headers(head[: complete[-1] + 1], complete[-1], first, shape)
    return headers, levels, used


def _is_words(cells: Line) -> bool:
    return not any(looks_like_number(cell) or looks_like_date(cell) for cell in cells)


def _last_headers(
    head: list[Line], last: int, first: Line, shape: Shape
) -> tuple[Headers, tuple[str, str], list[int]]:
    """Read the header that ends in the line `last`."""
    names = list(map(text_of, head[last]))
    names[0] = names[0].removeprefix("# ")
    if names[0] == "#" and len(names) > shape.width:
        del names[0]
    # R writes no name above its row names, which count the lines. Between spaces, a blank name
    # above the dates leaves no trace.
    is_unnamed = first[0] == "1" or (stamp_of(text_of(first[0])) and not is_time_name(names[0]))
    if len(names) == shape.width - 1 and is_unnamed and first[-1] != "":
        names.insert(0, "")
    width = len(names)
    above = padded(list(map(text_of, head[last - 1])), width) if last else [""] * width
    below = padded(list(map(text_of, head[-1])), width) if last < len(head) - 1 else []
    named = list(filter(None, names))
    is_unique = len(set(named)) == len(named)

    is_title = last and (filled(head[last - 1]) > width or is_prose(above[0]))
    is_title = is_title and not is_time_name(above[0])
    values = [i for i in shape.numeric if i < width and not is_time_name(names[i])]
    units = sum(bool(_UNIT.fullmatch(names[i])) for i in values)
    is_named_above = names_all(above, len(named)) and all(above[i] for i in values if names[i])
    is_subhead = not is_time_name(names[0]) or is_time_name(above[0])
    if not (is_title or below) and is_subhead and is_named_above and 2 * units > len(values):
        # Under "MM" and "mm", only "mo" and "mn" tell the month from the minute.
        pairs = zip(above, names, strict=True)
        headers = [
            ("", low if not up or all(map(is_time_name, (up, low))) else up) for up, low in pairs
        ]
        return headers, ("", ""), [last - 1, last]
    if last and not is_title and names_all(head[last - 1], max(len(named), shape.filled)):
        anchor = min(shape.anchor, width - 1)
        is_units = not names[anchor] or not is_unique or any(n[0] in "([" for n in named)
        if is_units or (is_time_name(above[anchor]) and not is_time_name(names[anchor])):
            return [("", name) for name in above], ("", ""), [last - 1]
    if not any(above[1:]) or (is_unique and not (below and above[1])):
        if last and not is_title and len(head[last - 1]) >= width and any(above[1:]):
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
