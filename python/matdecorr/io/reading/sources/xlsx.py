"""Read .xlsx (ECMA-376), whose Strict and Transitional forms differ in their namespaces.

openpyxl's own reader knows only the Transitional ones, and makes an object for every place that
a sheet or a merged cell spans.
"""

import posixpath
import re
from collections.abc import Iterator
from datetime import datetime
from functools import cache
from typing import IO, Any
from xml.etree.ElementTree import Element, iterparse, parse
from zipfile import ZipFile

from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format, is_timedelta_format
from openpyxl.utils.cell import column_index_from_string, range_boundaries
from openpyxl.utils.datetime import from_excel
from openpyxl.utils.escape import unescape

from matdecorr.io.reading.cells.table import EPOCH
from matdecorr.io.reading.sources.clock import iso_time
from matdecorr.io.reading.sources.sheet import EPOCH_1904, ERROR, Book, Sheet

# The formats that need no definition. Those that openpyxl lacks are East Asian dates.
FORMATS = dict.fromkeys([*range(27, 37), *range(50, 59)], "yyyy-mm-dd") | BUILTIN_FORMATS


class Package:
    """The parts of a workbook, which it refers to by their kind or by an identifier."""

    def __init__(self, archive: ZipFile, suffix: str) -> None:
        self._archive = archive
        # The names of parts are the same in any case.
        self._names = {name.lower(): name for name in archive.namelist()}
        usual = {x: f"xl/{x}.{suffix}" for x in ("workbook", "styles", "sharedStrings")}
        self._paths = {part: path for part, path in usual.items() if path.lower() in self._names}
        with archive.open(self._names[f"xl/_rels/workbook.{suffix}.rels"]) as file:
            for link in parse(file).getroot():
                kind = link.get("Type", "").rpartition("/")[2]
                path = posixpath.normpath(posixpath.join("/xl", link.get("Target", "")))
                # Some writers refer to strings or styles that they had no need to write.
                if kind == "worksheet" or path[1:].lower() in self._names:
                    self._paths[link.get("Id", "") if kind == "worksheet" else kind] = path[1:]

    def __contains__(self, part: str) -> bool:
        return part in self._paths

    def open(self, part: str) -> IO[bytes]:
        path = self._paths[part]
        return self._archive.open(self._names.get(path.lower(), path))


def shown(number: float, code: str, epoch: datetime) -> Any:
    """What a number stands for under a format: itself, a time, or a label such as 007."""
    meaning = _meaning(code)
    if meaning == "label" and number % 1 == 0:
        return str(int(number)).zfill(len(code))
    if meaning not in ("date", "duration"):
        return number
    try:
        return from_excel(number, epoch, timedelta=meaning == "duration")
    except (OverflowError, ValueError):
        return ERROR


@cache
def _meaning(code: str) -> str:
    if is_date_format(code):
        return "duration" if is_timedelta_format(code) else "date"
    return "label" if re.fullmatch("00+", code) else "number"


def xlsx_book(archive: ZipFile, name: str) -> Book:
    package = Package(archive, "xml")
    with package.open("workbook") as file:
        book = parse(file).getroot()
    is_1904 = any(x.get("date1904") in ("1", "true") for x in book.iterfind("{*}workbookPr"))
    epoch = EPOCH_1904 if is_1904 else EPOCH
    has_strings = "sharedStrings" in package
    strings = [_text(x) for x in _elements(package, "sharedStrings", "}si")] if has_strings else []
    codes, sheets = _format_codes(package), []
    for entry in book.iterfind("{*}sheets/{*}sheet"):
        part = next((value for key, value in entry.items() if key.endswith("}id")), "")
        # The others are charts and macros.
        if part in package:
            sheets.append(Sheet(entry.get("name", ""), name))
            elements = _elements(package, part, "}row", "}mergeCell")
            _fill(sheets[-1], elements, strings, codes, datetime.fromisoformat(epoch))
    return sheets, epoch


def _elements(package: Package, part: str, *tags: str) -> Iterator[Element]:
    with package.open(part) as file:
        for _, element in iterparse(file):
            if element.tag.endswith(tags):
                yield element
                element.clear()


def _format_codes(package: Package) -> dict[int, str]:
    """The number format of each style."""
    if "styles" not in package:
        return {}
    with package.open("styles") as file:
        styles = parse(file).getroot()
    own = styles.iterfind("{*}numFmts/{*}numFmt")
    codes = FORMATS | {int(x.attrib["numFmtId"]): x.get("formatCode", "") for x in own}
    used = styles.iterfind("{*}cellXfs/{*}xf")
    return {i: codes.get(int(x.get("numFmtId", 0)), "") for i, x in enumerate(used)}


def _text(string: Element) -> str:
    """Join the runs of a text, without the readings that Japanese has above it."""
    pieces = [x for run in string if not run.tag.endswith("}rPh") for x in run.iter()]
    return unescape("".join(x.text or "" for x in pieces if x.tag.endswith("}t")))


def _fill(
    sheet: Sheet,
    elements: Iterator[Element],
    strings: list[str],
    codes: dict[int, str],
    epoch: datetime,
) -> None:
    row = 0
    for element in elements:
        if element.tag.endswith("}mergeCell"):
            sheet.merged.append(range_boundaries(element.attrib["ref"]))
            continue
        # A row or a cell that does not give its place follows the one before.
        row, column = int(float(element.get("r", row + 1))), 0
        space = element.tag.removesuffix("row")
        for cell in element.findall(f"{space}c"):
            letters = cell.get("r", "").rstrip("0123456789")
            column = column_index_from_string(letters) if letters else column + 1
            kind, text = cell.get("t", "n"), cell.findtext(f"{space}v")
            if (inline := cell.find(f"{space}is")) is not None:
                sheet.put(row, column, _text(inline))
            elif text and kind == "s":
                sheet.put(row, column, strings[int(text)])
            elif text:
                code = codes.get(int(cell.get("s") or 0), "")
                sheet.put(row, column, _value(kind, text, code, epoch))


def _value(kind: str, text: str, code: str, epoch: datetime) -> Any:
    if kind == "n":
        return shown(int(text) if text.lstrip("-").isdigit() else float(text), code, epoch)
    if kind == "d":
        value = iso_time(text.removesuffix("Z"))
        # A time of day may be written as a time on day 0.
        is_clock = isinstance(value, datetime) and not re.search("[dy]", code, re.IGNORECASE)
        return value.time() if is_clock and value.date() == epoch.date() else value
    if kind == "b":
        return text in ("1", "true")
    return ERROR if kind == "e" else unescape(text)
