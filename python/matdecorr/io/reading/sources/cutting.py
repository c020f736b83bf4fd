"""Cut the columns of a table out of the lines of its extent."""

import re
from dataclasses import replace
from itertools import chain

import numpy as np

from matdecorr.io.reading.cells.column import Column
from matdecorr.io.reading.cells.keys import SECTION
from matdecorr.io.reading.cells.numbers import is_missing, looks_like_number
from matdecorr.io.reading.cells.table import (
    Grid,
    Line,
    Table,
    make_table,
    padded,
)
from matdecorr.io.reading.options import Options
from matdecorr.io.reading.refusal import RefusalError, Remedy
from matdecorr.io.reading.spec import Extent, Part


def grid_columns(grid: Grid, part: Part, options: Options) -> list[Column]:
    assert part.extent is not None
    numbers, width = part.extent.data, len(part.extent.header.names)
    needed = named_width(part.extent)
    body = [grid[number] for number in numbers]
    odd = {at: line for at, line in enumerate(body) if len(line) != width}
    long = [at for at, line in odd.items() if any(cell != "" for cell in line[width:])]
    regular = [line for line in body[:100] if len(line) == width]
    ends_in_text = bool(regular) and not any(looks_like_number(line[-1]) for line in regular)
    faulty = [at for at in long if not _is_remark(body[at], width, ends_in_text)]
    # Words that follow a last cell of words are the rest of it, as in Portland, OR.
    split = {at for at in long if ends_in_text and body[at][width - 1] != ""}
    for at in split if part.dialect.separator else ():
        rest = f"{part.dialect.separator} ".join(filter(None, body[at][width - 1 :]))
        odd[at] = [*body[at][: width - 1], rest]
    long = [at for at in long if at not in split]
    short = [at for at, line in odd.items() if len(line) < needed]
    if len(short) > 1:
        # Some writers leave off empty columns of text. A file that is cut short has one such line.
        whole = [x for x in body[:: len(body) // 100 + 1] if len(x) >= needed] or body[:1]
        numeric = (i for x in whole for i, cell in enumerate(x[:needed]) if looks_like_number(cell))
        last = max(numeric, default=needed) if len(whole[0]) >= needed else needed
        short = [at for at in short if len(body[at]) <= last]
    if faulty := sorted(faulty + short):
        raise RefusalError(
            f"line {numbers[faulty[0]]} of {part.name} has {len(body[faulty[0]])} fields where the "
            f"header has {width}",
            *(
                [Remedy({"skiprows": numbers[faulty[0]] - 1}, "to start there")]
                if 2 * len(faulty) > len(body) and options.skiprows is None
                else options.skipping(numbers[at] for at in faulty)
            ),
            mend="complete the line or quote cells that hold the separator",
        )
    if long:
        remark = " ".join(map(str, body[long[0]][width:])).strip()
        message = (
            f"left out remarks after the last column, as {remark!r} at line {numbers[long[0]]}"
        )
        options.note("remarks", f"{message} of {part.name}", source=part.name, count=len(long))
    for at, line in odd.items():
        body[at] = padded(line, width)
    cells = np.fromiter(chain.from_iterable(body), object).reshape(-1, width)
    return list(map(Column, cells.T))


def _is_remark(line: Line, width: int, ends_in_text: bool) -> bool:
    """A stray separator pushes a number past the last column, or into a last column of text."""
    first = next(cell for cell in line[width:] if cell != "")
    is_pushed = looks_like_number(first) or is_missing(first) or re.match(r"\d{3}\b", first)
    return not (is_pushed or (ends_in_text and looks_like_number(line[width - 1])))


def named_width(extent: Extent) -> int:
    """Only cells that have no name may be lacking."""
    return max((i + 1 for i, pair in enumerate(extent.header.names) if any(pair)), default=0)


def part_table(part: Part, columns: list[Column], epoch: str) -> Table:
    """Name the columns, drop those with neither name nor cells, and add that of the headings."""
    assert part.extent is not None
    header, data, sections = part.extent.header, part.extent.data, part.extent.sections
    kept = [
        (name, column)
        for name, column in zip(header.names, columns, strict=False)
        if any(name) or column.is_typed or list(column.encoded[1]) != [""]
    ]
    is_range = isinstance(data, range)
    lines = np.arange(data[0], data[-1] + 1, dtype=np.int32) if is_range else np.array(data)
    table = make_table([pair[0] for pair in kept], [pair[1] for pair in kept], lines, part.name)
    table = replace(table, levels=header.levels, separator=part.dialect.separator, epoch=epoch)
    if sections and SECTION not in table.columns:
        headings = np.array(list(sections.values()), dtype=object)
        column = Column(headings[np.searchsorted(list(sections), lines, "right") - 1])
        table = replace(table, columns={SECTION: column} | table.columns, made=frozenset([SECTION]))
    return table
