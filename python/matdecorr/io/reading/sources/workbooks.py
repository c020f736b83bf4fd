"""The sheets of a workbook as grids of cells: .xlsx by openpyxl, and the others by calamine.

calamine lays out every place up to a sheet's last cell, and aborts the process if memory runs
out. So .ods and .xlsb are measured first; a sheet of .xls is too small for that to happen.
"""

import io
import re
import warnings
from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import product
from struct import unpack
from typing import IO, Any
from xml.etree.ElementTree import iterparse
from zipfile import ZipFile

from matdecorr.io.reading.cells.column import text_of
from matdecorr.io.reading.cells.table import EPOCH, Grid
from matdecorr.io.reading.sources.limits import check_cells
from matdecorr.io.reading.sources.sheet import Lines, Span, grid_of
from matdecorr.io.reading.sources.source import Source, decoding, kind_by_head

_EPOCH_1904 = "1904-01-01"
_STRICT = re.compile(rb"purl\.oclc\.org/ooxml/(\w+)/")
_LONG_TIME = re.compile(rb"(?<=v>)([-\d]+T)?(\d\d:\d\d:\d\d\.\d{4,})")
# The binary formats give the date system, and the extent of a sheet, among their first records.
_XLS_1904 = re.compile(rb"(?s)\x09\x08[\x08\x10]\0\0[\x05\x06]\x05\0.{,2000}?\x22\0\x02\0\x01\0")
_XLSB_FLAGS, _XLSB_EXTENT = rb"(?s)\x99\x01.(.)", rb"(?s)\x94\x01\x10(.{16})"
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_ERROR = "#N/A"
# An error is shown in the language of its writer: #N/A, #NV, #ЗНАЧ!, Err:502, Fehler:502.
_ODS_ERROR = re.compile(r"#[^\W\d]\S*|[^\W\d]+:5\d\d")
_DURATION = re.compile(r"P(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?")


@dataclass(frozen=True)
class Workbook:
    """The cells of each sheet, and the day that a date with no format counts from."""

    sheets: dict[str, Grid]
    epoch: str = EPOCH


def workbook_of(source: Source) -> Workbook:
    with decoding(source.name, "a workbook"), source.open() as file, warnings.catch_warnings():
        # It warns of styles and extensions that it drops, none of which hold data.
        warnings.filterwarnings("ignore", module="openpyxl")
        return (_by_openpyxl if source.kind == "Excel" else _by_calamine)(file, source)


def _by_openpyxl(file: IO[bytes], source: Source) -> Workbook:
    """openpyxl is slower than calamine, but knows the formats that show 7 as the label 007."""
    from openpyxl import load_workbook
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet._reader import WorkSheetParser

    book = load_workbook(_transitional(file), read_only=True, data_only=True, keep_links=False)
    grids, dates = {}, (book.epoch, book._date_formats, book._timedelta_formats)
    for sheet in book.worksheets:
        lines: Lines = defaultdict(dict)
        # Its public readers either leave out merged cells or make an object of every empty place.
        parser = WorkSheetParser(sheet._get_source(), sheet._shared_strings, True, *dates)
        for cell in (ReadOnlyCell(sheet, **x) for _, row in parser.parse() for x in row):
            if (value := _xlsx_value(cell)) != "":
                lines[cell.row][cell.column] = value
        merged = [x.bounds for x in parser.merged_cells.mergeCell] if parser.merged_cells else []
        grids[sheet.title] = grid_of(f"the sheet {sheet.title!r} of {source.name}", lines, merged)
    return Workbook(grids, str(book.epoch.date()))


def _xlsx_value(cell: Any) -> Any:
    value = _ERROR if cell.data_type == "e" else cell.value
    if isinstance(value, int) and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    # The Strict form may write a time of day as a time on day 0.
    if isinstance(value, datetime) and str(value.date()) == EPOCH:
        return value.time()
    return text_of(value) if isinstance(value, str | None) else value


def _transitional(file: IO[bytes]) -> IO[bytes]:
    """Give a Strict workbook the usual namespaces, which are the only ones that openpyxl knows."""

    def rounded(match: re.Match[bytes]) -> bytes:
        # openpyxl cuts a time off at the millisecond, and 8:00 may be written as 07:59:59.99999.
        stamp = datetime.fromisoformat(((match[1] or b"2000-01-01T") + match[2]).decode())
        stamp += timedelta(microseconds=500)
        return (stamp if match[1] else stamp.time()).isoformat().encode()

    with ZipFile(file) as archive, ZipFile(copy := io.BytesIO(), "w") as target:
        if not _STRICT.search(archive.read("xl/workbook.xml")):
            return file
        for name in archive.namelist():
            data = _STRICT.sub(rb"schemas.openxmlformats.org/\1/2006/", archive.read(name))
            target.writestr(name, _LONG_TIME.sub(rounded, data))
    return copy


def _by_calamine(file: IO[bytes], source: Source) -> Workbook:
    import python_calamine as calamine

    sheets: dict[str, tuple[Lines, list[Span]]] = defaultdict(lambda: (defaultdict(dict), []))
    is_ods = False
    if kind_by_head(source.head()) != "zip":
        epoch = _EPOCH_1904 if _XLS_1904.search(file.read()) else EPOCH
    elif is_ods := "content.xml" in (archive := ZipFile(file)).namelist():
        epoch = _scan_ods(archive, source.name, sheets)
    else:
        epoch = _scan_xlsb(archive, source.name)
    file.seek(0)
    book, grids = calamine.CalamineWorkbook.from_filelike(file), {}
    # Older versions load merged cells unasked, and give an error as an empty cell.
    is_new, error = hasattr(calamine, "MergedCellsNotLoaded"), getattr(calamine, "CellError", ())
    merges: Any = {"load_merged_cells": not is_ods} if is_new else {}
    errors: Any = {"preserve_errors": True} if error else {}
    for entry in book.sheets_metadata:
        lines, merged = sheets[entry.name]
        if entry.typ != calamine.SheetTypeEnum.ChartSheet:
            sheet = book.get_sheet_by_name(entry.name, **merges)
            for y, line in enumerate(sheet.to_python(skip_empty_area=False, **errors), 1):
                for x, cell in enumerate(line if line.count("") < len(line) else (), 1):
                    cell = text_of(cell) if cell and isinstance(cell, str) else cell
                    if cell != "":
                        lines[y].setdefault(x, _ERROR if isinstance(cell, error) else cell)
            for (top, left), (bottom, right) in () if is_ods else sheet.merged_cell_ranges or ():
                merged.append((left + 1, top + 1, right + 1, bottom + 1))
        grids[entry.name] = grid_of(f"the sheet {entry.name!r} of {source.name}", lines, merged)
    return Workbook(grids, epoch)


def _scan_ods(archive: ZipFile, name: str, sheets: dict[str, tuple[Lines, list[Span]]]) -> str:
    """Measure the sheets, note the cells and merges that calamine misreads, and give the epoch."""
    epoch, title, y, width, written = EPOCH, "", 1, 0, 0
    for event, node in iterparse(archive.open("content.xml"), ("start", "end")):
        if node.tag == f"{_TABLE}null-date":
            epoch = node.get(f"{_TABLE}date-value", EPOCH)[: len(EPOCH)]
        elif node.tag == f"{_TABLE}table" and event == "start":
            title, y, width, written = node.get(f"{_TABLE}name", ""), 1, 0, 0
        elif node.tag == f"{_TABLE}table-row" and event == "end":
            (lines, merged), top, x, before, misread = sheets[title], y, 1, written, []
            y += _count(node, "rows-repeated")
            for cell in node:
                left, x = x, x + _count(cell, "columns-repeated")
                if not any("value" in key or key == f"{_TABLE}formula" for key in cell.attrib):
                    continue
                width, written = max(width, x - 1), written + 1
                down, across = _count(cell, "rows-spanned"), _count(cell, "columns-spanned")
                if down * across > 1:
                    merged.append((left, top, left + across - 1, top + down - 1))
                if (value := _misread(cell)) is not None:
                    misread.append((range(left, x), value))
            if written > before:
                check_cells(f"the sheet {title!r} of {name}", (y - 1) * width, written)
            for columns, value in misread:
                for row, column in product(range(top, y), columns):
                    lines[row][column] = value
            node.clear()
    return epoch


def _misread(cell: Any) -> Any:
    """calamine gives an error as the 0 that may be stored with it, and few times as times."""
    if parts := _DURATION.fullmatch(cell.get(f"{_OFFICE}time-value", "")):
        days, hours, minutes, seconds = map(float, parts.groups(0))
        span = timedelta(days, seconds, minutes=minutes, hours=hours)
        return span if span.days else (datetime.min + span).time()
    # A formula whose result is a text, such as "#A1", stores that text.
    is_formula = f"{_TABLE}formula" in cell.attrib and not cell.get(f"{_OFFICE}string-value")
    is_error = is_formula and _ODS_ERROR.fullmatch(cell.findtext("{*}p", ""))
    return _ERROR if is_error or "error" in cell.attrib.values() else None


def _count(node: Any, what: str) -> int:
    return int(node.get(f"{_TABLE}number-{what}", 1))


def _scan_xlsb(archive: ZipFile, name: str) -> str:
    """Check the extent that each sheet declares, and give the epoch."""
    for part in (x for x in archive.infolist() if x.filename.startswith("xl/worksheets/")):
        if extent := re.search(_XLSB_EXTENT, archive.open(part).read(1000)):
            _, bottom, _, right = unpack("<4I", extent[1])
            # The record of a cell takes about 16 bytes.
            check_cells(f"a sheet of {name}", (bottom + 1) * (right + 1), part.file_size // 16)
    flags = re.search(_XLSB_FLAGS, archive.read("xl/workbook.bin"))
    return _EPOCH_1904 if flags and flags[1][0] & 1 else EPOCH
