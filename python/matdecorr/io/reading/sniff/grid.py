"""Make a table of a grid of cells: a sheet, or the lines of a text file."""

from collections.abc import Iterable
from itertools import chain

import numpy as np

from matdecorr.io.reading.cells.column import Column, text_of
from matdecorr.io.reading.cells.table import Table, make_table
from matdecorr.io.reading.options import Options
from matdecorr.io.reading.sniff.blocks import chosen_block
from matdecorr.io.reading.sniff.header import Extent, find_extent
from matdecorr.io.reading.sniff.shape import Grid, padded

MAX_NOTES = 5


def grid_table(grid: Grid, source: str, options: Options, *, is_sheet: bool = False) -> Table:
    """Make a table of the non-blank lines of a file, which are keyed by their numbers."""
    extent = find_extent(chosen_block(grid, source, options, is_sheet), source)
    note_skipped(grid, extent, source, options)
    body = [grid[number] for number in extent.data]
    width = len(extent.headers)
    for position, line in enumerate(body):
        if len(line) != width:
            check_width(line, extent, f"line {extent.data[position]} of {source}")
            body[position] = padded(line, width)
    cells = np.fromiter(chain.from_iterable(body), object).reshape(-1, width)
    return extent_table(extent, map(Column, cells.T), np.array(extent.data), source)


def check_width(line: list, extent: Extent, where: str) -> None:
    """Only cells that have neither a name nor any content may be lacking or spare."""
    width = len(extent.headers)
    needed = max((i + 1 for i, pair in enumerate(extent.headers) if any(pair)), default=0)
    if len(line) < needed or any(cell != "" for cell in line[width:]):
        raise ValueError(
            f"{where} has {len(line)} fields where the header has {width}; complete the line, or "
            "quote cells that hold the separator"
        )


def extent_table(
    extent: Extent, columns: Iterable[Column], lines: np.ndarray, source: str
) -> Table:
    filled = [
        (header, column)
        for header, column in zip(extent.headers, columns, strict=False)
        if any(header) or column.is_typed or list(column.encoded[1]) != [""]
    ]
    table = make_table([pair[0] for pair in filled], [pair[1] for pair in filled], lines, source)
    table.levels = extent.levels
    return table


def note_skipped(grid: Grid, extent: Extent, source: str, options: Options) -> None:
    skipped = sorted(grid.keys() - {*extent.data, *extent.header_lines})
    for number in skipped[:MAX_NOTES]:
        shown = " ".join(filter(None, map(text_of, grid[number])))[:60]
        message = f"skipped line {number} of {source}: {shown!r}"
        options.note("skipped_line", message, source=source, line=number)
    if more := skipped[MAX_NOTES:]:
        message = f"skipped {len(more)} more lines of {source}"
        options.note("skipped_lines", message, source=source, count=len(more))
    if not extent.header_lines:
        message = f"{source} has no header: its columns are named 1, 2, ..."
        options.note("no_header", message, source=source)
