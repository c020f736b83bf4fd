"""Find the table in a grid of cells: titles, the header, data with their headings, and notes."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile

from matdecorr.io.reading.cells.column import text_of
from matdecorr.io.reading.cells.names import UNIT, is_time_name
from matdecorr.io.reading.cells.numbers import is_missing, looks_like_number
from matdecorr.io.reading.cells.stamps import stamp_of
from matdecorr.io.reading.cells.table import Grid, Line, NoTableError, shown
from matdecorr.io.reading.options import Options
from matdecorr.io.reading.refusal import RefusalError, Remedy
from matdecorr.io.reading.sniff.blocks import chosen_block
from matdecorr.io.reading.sniff.header import (
    across_on,
    header_above,
    header_of_times,
    header_on,
    unnamed,
)
from matdecorr.io.reading.sniff.sections import find_sections
from matdecorr.io.reading.sniff.shape import Shape
from matdecorr.io.reading.sniff.time_lines import find_time_line, header_places, series_lines
from matdecorr.io.reading.spec import Extent, Header

_RULE = re.compile(r"[-_=+|─━═ ]{3,}")
_FIRST_LETTERS = ("A", "\N{CYRILLIC CAPITAL LETTER A}")
_STATES_UNIT = re.compile(rf"{UNIT.pattern}|\b(thousand|million|billion)s?\b")
_MOST_NOTES = 5


def find_extent(
    grid: Grid, given: Sequence[int] | None, source: str, options: Options, is_sheet: bool
) -> Extent:
    """`given` are the lines of the header, if the user has said which they are."""
    grid = {number: line for number, line in grid.items() if not _is_rule(line)}
    if given:
        width = max(map(len, grid.values()), default=1)
        head = {number: grid.get(number, [""] * width) for number in given}
        grid = head | {number: line for number, line in grid.items() if number > given[-1]}
    if given is None or options.sheet is None or is_sheet:
        block = chosen_block(grid, source, options, is_sheet)
        grid = grid if given and given[-1] not in block else block
    numbers, lines = list(grid), list(grid.values())
    shape = Shape(lines[len(given or ()) :])
    if given is None:
        header, body = _found(lines, numbers, shape)
    else:
        header, body = _given(lines, numbers, shape, len(given))
    has_times = any(stamp_of(x[0] or x[1]) for x in header.names[-3:]) or any(
        is_time_name(name) for _, name in header.names[:1]
    )
    if len(body) > 1 and _numbers_columns(lines[body[0]], lines[body[1]], has_times):
        body = body[1:]
    # Files that were pasted together repeat their header; lines with # are comments.
    repeats = [lines[index] for index in header.lines]
    kept = [
        index
        for index in body
        if (line := lines[index]) not in repeats
        and (len(line) == len(header.names) or str(line[0])[:1] != "#")
    ]
    if repeats and (moved := _reordered(repeats[-1], lines, kept)) is not None:
        raise RefusalError(
            f"the columns of {source} change their order at line {numbers[moved]}",
            Remedy({"skiprows": numbers[moved] - 1}, "to read the second part"),
            mend="save each part in a file of its own",
        )
    if not kept:
        raise NoTableError(
            f"{source} has no lines of numbers",
            *[Remedy({"header": "infer"})] * (given is not None),
            mend="give a table with a header and data",
        )
    if sum(bool(stamp_of(upper or lower)) for upper, lower in header.names[:20]) < 3:
        kept = [index for index in kept if not _is_subtotal(lines[index], shape)] or kept
    under = range(header.lines[-1] + 1 if header.lines else kept[0], kept[0])
    sections, data = find_sections(lines, header, under, kept, shape)
    titles = [lines[i] for i in range(kept[0]) if i not in header.lines[:1]]
    legends = [lines[i] for i in (*header.lines[1:][-1:], *under) if not sections]
    return Extent(
        replace(header, lines=[numbers[index] for index in header.lines]),
        [numbers[index] for index in data],
        {numbers[index]: heading for index, heading in sections.items()},
        _units(titles, legends),
    )


def note_skipped(grid: Grid, extent: Extent, source: str, options: Options) -> None:
    data = extent.data if isinstance(extent.data, range) else set(extent.data)
    skipped = [n for n in grid if n not in data and n not in extent.header.lines]
    for number in skipped[:_MOST_NOTES]:
        message = f"skipped line {number} of {source}: {shown(grid[number])[:60]!r}"
        options.note("skipped_line", message, source=source, line=number)
    if more := skipped[_MOST_NOTES:]:
        message = f"skipped {len(more)} more lines of {source}"
        options.note("skipped_lines", message, source=source, count=len(more))
    if not extent.header.lines:
        message = f"{source} has no header: its columns are named 1, 2, ..."
        options.note("no_header", message, source=source)


def _found(lines: list[Line], numbers: list[int], shape: Shape) -> tuple[Header, range]:
    if (top := find_time_line(lines, shape)) is not None:
        header = header_of_times(lines, top, shape)
        first = header_places(lines[top])[0]
        return header, series_lines(lines, numbers, header, first)
    start, stop = shape.extent(lines, numbers)
    header = header_above(lines[:start], lines[start], shape) if start < stop else unnamed(shape)
    return header, range(start, stop)


def _given(lines: list[Line], numbers: list[int], shape: Shape, size: int) -> tuple[Header, range]:
    """The header is the first `size` lines. Lines of units may still follow, and notes the data."""
    for line in lines[:size]:
        if (places := header_places(line)) and len(places) > 1 and shape.anchor >= places[0]:
            header = across_on(lines, range(size), places[0], shape)
            return header, series_lines(lines, numbers, header, places[0])
    # Whatever the header holds, it must not pass for data.
    names = [[f"name {i}" for i in range(shape.width)]] * bool(size)
    offset = size - len(names)
    start, stop = (x + offset for x in shape.extent(names + lines[size:], numbers[offset:]))
    if not size or start >= stop:
        return unnamed(shape), range(start, stop)
    return header_on(lines[:start], range(size), lines[start], shape), range(start, stop)


def _reordered(names: Line, lines: list[Line], body: list[int]) -> int | None:
    """The first line that has the header's names again, in another order."""
    alike = (i for i in body if lines[i][0] == names[0] and len(lines[i]) == len(names) > 2)
    return next((i for i in alike if set(lines[i]) == set(names)), None)


def _is_subtotal(line: Line, shape: Shape) -> bool:
    """A pivot table closes each group with its total, which has no time, or no label."""
    keys = line[: shape.anchor + 1]
    if not any(map(_says_total, keys)):
        return False
    closes_time = "" in keys and _says_total(line[0]) and bool(stamp_of(line[0]))
    return closes_time or not shape.is_data(line)


def _says_total(cell: object) -> bool:
    return isinstance(cell, str) and "total" in cell.lower()


def _units(titles: list[Line], legends: list[Line]) -> str:
    """A title may say that it gives the unit. Words right under the names are units in any case."""
    stated = [line for line in titles if _STATES_UNIT.search(shown(line))]
    stated += [line for line in legends if not any(map(looks_like_number, line))]
    return "; ".join(dict.fromkeys(map(shown, stated)))


def _is_rule(line: Line) -> bool:
    first = next(cell for cell in line if cell != "")
    if not isinstance(first, str) or not _RULE.fullmatch(first) or is_missing(first):
        return False
    return all(cell == "" or _RULE.fullmatch(str(cell)) for cell in line)


def _numbers_columns(line: Line, following: Line, has_times: bool) -> bool:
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
        return has_times and letters[0].upper() in _FIRST_LETTERS and not _is_letter(start)
    if not looks_like_number(start):
        return not is_missing(start) or has_times
    return has_times and (cells != counts or stamp_of(start) is not None)


def _is_letter(text: str) -> bool:
    return len(text) == 1 and text.isalpha()
