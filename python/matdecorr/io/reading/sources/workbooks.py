"""The sheets of a workbook as grids of cells.

Only .xls is left to calamine. In the other formats a sheet can be too large for it to lay out
every place, as it does, and it does not report the formats that show 7 as the label 007.
"""

import zipfile
from dataclasses import dataclass
from importlib import import_module

from matdecorr.io.reading.cells.table import EPOCH, Grid
from matdecorr.io.reading.sources.ods import ods_book
from matdecorr.io.reading.sources.sheet import Book
from matdecorr.io.reading.sources.source import Source, decoding, kind_by_head
from matdecorr.io.reading.sources.xls import xls_book


@dataclass(frozen=True)
class Workbook:
    """The cells of each sheet, and the day that a date with no format counts from."""

    sheets: dict[str, Grid]
    epoch: str = EPOCH


def workbook_of(source: Source) -> Workbook:
    with decoding(source.name, "a workbook"):
        sheets, epoch = _book(source)
    return Workbook({sheet.name: sheet.grid() for sheet in sheets}, epoch)


def _book(source: Source) -> Book:
    if kind_by_head(source.head()) != "zip":
        return xls_book(source.read(), source.name)
    with source.open() as file, zipfile.ZipFile(file) as archive:
        if not {"xl/workbook.xml", "xl/workbook.bin"} & set(archive.namelist()):
            return ods_book(archive, source.name)
        # These two need openpyxl, which is an extra.
        import_module("openpyxl")
        from matdecorr.io.reading.sources.xlsb import xlsb_book
        from matdecorr.io.reading.sources.xlsx import xlsx_book

        return (xlsx_book if source.kind == "Excel" else xlsb_book)(archive, source.name)
