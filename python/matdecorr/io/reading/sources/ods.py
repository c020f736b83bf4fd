"""Read .ods (OpenDocument), in which one row or cell may stand for any number of equal ones."""

import re
from collections.abc import Iterator
from datetime import timedelta
from typing import Any
from xml.etree.ElementTree import Element, iterparse
from zipfile import ZipFile

from matdecorr.io.reading.cells.column import text_of
from matdecorr.io.reading.cells.table import EPOCH
from matdecorr.io.reading.sources.clock import iso_time, time_of_day
from matdecorr.io.reading.sources.sheet import ERROR, Book, Sheet

_OFFICE, _TABLE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("office", "table", "text")
)
# The standard has no type for errors. LibreOffice adds one, and others only show their names.
_OWN_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
_ERROR_NAME = re.compile(r"#N/A|#[A-Z/0_]+[!?]|Err:\d+")
_PADDED = re.compile(r"0[0-9]+")
_SHEET, _LINK, _ROW, _DAY_ZERO = (
    f"{_TABLE}{name}" for name in ("table", "dde-link", "table-row", "null-date")
)
_CELLS = (f"{_TABLE}table-cell", f"{_TABLE}covered-table-cell")
_SPACES = (f"{_TEXT}s", f"{_TEXT}tab", f"{_TEXT}line-break")


def ods_book(archive: ZipFile, name: str) -> Book:
    sheets: list[Sheet] = []
    epoch, depth, row, cells, written = EPOCH, 0, 1, 0, 0
    with archive.open("content.xml") as file:
        for event, element in iterparse(file, ("start", "end")):
            if element.tag in (_SHEET, _LINK):
                # A table within a cell, or within a link to another program, is no sheet.
                depth += 1 if event == "start" else -1
                if (event, depth, element.tag) == ("start", 1, _SHEET):
                    sheets.append(Sheet(element.get(f"{_TABLE}name", ""), name))
                    row = 1
            elif element.tag == _DAY_ZERO:
                epoch = element.get(f"{_TABLE}date-value", EPOCH)[: len(EPOCH)]
            elif element.tag == _ROW and event == "end" and depth == 1:
                rows = range(row, row + _count(element, "rows-repeated"))
                runs = list(_runs(element, rows, sheets[-1]))
                cells += len(rows) * sum(len(columns) for columns, _ in runs)
                written += len(runs)
                if runs and (len(rows) > 1 or any(len(columns) > 1 for columns, _ in runs)):
                    sheets[-1].check(cells, written)
                for columns, value in runs:
                    for number in rows:
                        sheets[-1].lines[number].update(dict.fromkeys(columns, value))
                row = rows.stop
                element.clear()
    if not sheets:
        raise ValueError("it has no sheets")
    return sheets, epoch


def _count(element: Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", 1))


def _runs(line: Element, rows: range, sheet: Sheet) -> Iterator[tuple[range, Any]]:
    """Give each value in a row with the columns that it fills, and note the merged cells."""
    columns = range(1, 1)
    for cell in line:
        if cell.tag not in _CELLS:
            continue
        columns = range(columns.stop, columns.stop + _count(cell, "columns-repeated"))
        if (value := _value(cell)) == "":
            continue
        yield columns, value
        height, width = _count(cell, "rows-spanned"), _count(cell, "columns-spanned")
        if height > 1 or width > 1:
            sheet.check(len(columns), 1)
            bottom = rows[-1] + height - 1
            # Repeats of a cell that spans columns would cover one another.
            for left in columns[::width]:
                sheet.merged.append((left, rows[0], left + width - 1, bottom))


def _value(cell: Element) -> Any:
    kind = cell.get(f"{_OFFICE}value-type")
    text = " ".join(map(_text, cell.findall(f"{_TEXT}p")))
    is_formula = f"{_TABLE}formula" in cell.attrib
    if "error" in (kind, cell.get(_OWN_TYPE)) or (is_formula and _ERROR_NAME.fullmatch(text)):
        return ERROR
    if written := cell.get(f"{_OFFICE}value"):
        number = float(written)
        # The text is the number as its format shows it, which may be the label 007.
        return text if _PADDED.fullmatch(text) and float(text) == number else number
    if written := cell.get(f"{_OFFICE}date-value") or cell.get(f"{_OFFICE}time-value"):
        value = iso_time(written)
        return time_of_day(value) if isinstance(value, timedelta) else value
    if written := cell.get(f"{_OFFICE}boolean-value"):
        return written.lower() in ("true", "1")
    return text_of(cell.get(f"{_OFFICE}string-value", text))


def _text(element: Element) -> str:
    if not len(element):
        return element.text or ""
    inner = ((" " if x.tag in _SPACES else _text(x)) + (x.tail or "") for x in element)
    return (element.text or "") + "".join(inner)
