"""Read .xls with calamine. Its sheets have at most 65,536 rows of 256 cells."""

import io
import re
from struct import unpack_from
from typing import Any

from matdecorr.io.reading.cells.table import EPOCH
from matdecorr.io.reading.sources.sheet import EPOCH_1904, ERROR, Book, Sheet

# The record that opens a workbook of Excel 5 or later, and the types of two that follow it.
_START = re.compile(rb"\x09\x08[\x08\x10]\0\0[\x05\x06]\x05\0")
_DATE_SYSTEM, _END = 0x22, 0x0A


def xls_book(data: bytes, name: str) -> Book:
    import python_calamine as calamine

    # Older versions always load merged cells, and give an error as an empty cell: a gap as well.
    merges: Any = {"load_merged_cells": True} if hasattr(calamine, "MergedCellsNotLoaded") else {}
    error = getattr(calamine, "CellError", ())
    errors: Any = {"preserve_errors": True} if error else {}
    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets = [Sheet(title, name) for title in book.sheet_names]
    for sheet in sheets:
        found = book.get_sheet_by_name(sheet.name, **merges)
        for row, line in enumerate(found.to_python(skip_empty_area=False, **errors), 1):
            for column, cell in enumerate(line if line.count("") < len(line) else (), 1):
                if cell != "":
                    sheet.put(row, column, ERROR if isinstance(cell, error) else cell)
        for (top, left), (bottom, right) in found.merged_cell_ranges or ():
            sheet.merged.append((left + 1, top + 1, right + 1, bottom + 1))
    return sheets, _epoch(data)


def _epoch(data: bytes) -> str:
    """calamine does not tell the date system, which is among the first few records."""
    at = start.start() if (start := _START.search(data)) else len(data)
    while at + 6 <= len(data):
        kind, size, value = unpack_from("<3H", data, at)
        if kind in (_DATE_SYSTEM, _END):
            return EPOCH_1904 if (kind, size, value) == (_DATE_SYSTEM, 2, 1) else EPOCH
        at += 4 + size
    return EPOCH
