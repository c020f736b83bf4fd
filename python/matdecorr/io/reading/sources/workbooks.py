"""The sheets of a workbook as grids of cells."""

import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from matdecorr.io.reading.cells.column import text_of
from matdecorr.io.reading.cells.table import EPOCH, Grid
from matdecorr.io.reading.sources.files import Source, decoding

# The first and last line and the first and last column of a merged cell, counted from 0.
Merged = tuple[int, int, int, int]


@dataclass(frozen=True)
class Workbook:
    """The cells of each sheet, and the day that a date with no format counts from."""

    sheets: dict[str, Grid]
    epoch: str = EPOCH


def workbook_of(source: Source) -> Workbook:
    with decoding(source.name, "a workbook"), source.open() as file:
        return Workbook(_xlsx_sheets(file) if source.kind == "Excel" else _other_sheets(file))


def _xlsx_sheets(file: Any) -> dict[str, Grid]:
    """openpyxl is slower than calamine, but knows the formats that show 7 as the label 007."""
    import openpyxl

    with warnings.catch_warnings():
        # It warns of styles and extensions that it drops, none of which hold data.
        warnings.filterwarnings("ignore", module="openpyxl")
        book = openpyxl.load_workbook(file, data_only=True)
    return {
        sheet.title: _grid(
            [list(map(_xlsx_cell, row)) for row in sheet.iter_rows()],
            [
                (r.min_row - 1, r.max_row - 1, r.min_col - 1, r.max_col - 1)
                for r in sheet.merged_cells.ranges
            ],
        )
        for sheet in book.worksheets
    }


def _other_sheets(file: Any) -> dict[str, Grid]:
    """Read .xls, .xlsb or .ods."""
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(file)
    grids = {}
    for name in book.sheet_names:
        sheet = book.get_sheet_by_name(name)
        grids[name] = _grid(
            [list(map(_cell, row)) for row in sheet.to_python(skip_empty_area=False)],
            [
                (top, bottom, left, right)
                for (top, left), (bottom, right) in sheet.merged_cell_ranges or ()
            ],
        )
    return grids


def _grid(lines: list[list[Any]], merged: Iterable[Merged]) -> Grid:
    # A date or label that is merged down a column belongs to each of its lines.
    for top, bottom, left, right in merged:
        for line in lines[top + 1 : bottom + 1] if left == right else ():
            line[left : left + 1] = lines[top][left : left + 1]
    used = sorted({i for line in lines for i, cell in enumerate(line) if cell != ""})
    return {
        number: [line[i] for i in used]
        for number, line in enumerate(lines, 1)
        if line.count("") < len(line)
    }


def _cell(value: Any) -> Any:
    return value if isinstance(value, int | float) else text_of(value)


def _xlsx_cell(cell: Any) -> Any:
    if isinstance(cell.value, int) and re.fullmatch("00+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))
    return _cell(cell.value)
