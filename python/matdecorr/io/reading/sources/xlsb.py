"""Read .xlsb, which has the parts of .xlsx with binary records in place of their XML."""

from collections.abc import Iterator
from datetime import datetime, time
from struct import pack, unpack, unpack_from
from typing import Any
from zipfile import ZipFile

from matdecorr.io.reading.cells.table import EPOCH
from matdecorr.io.reading.sources.sheet import EPOCH_1904, ERROR, Book, Sheet
from matdecorr.io.reading.sources.xlsx import FORMATS, Package, shown

# The types of records. A cell has one type for a constant and one for the result of a formula.
_ROW, _SHORT_NUMBER, _SHARED = 0, 2, 7
_ERRORS, _TRUTHS, _NUMBERS, _TEXTS = (3, 11), (4, 10), (5, 9), (6, 8)
_STRING, _FORMAT, _STYLE, _CELL_STYLES = 19, 44, 47, 617
_RICH_TEXT, _PROPERTIES, _SHEET, _MERGED = 62, 153, 156, 176


def xlsb_book(archive: ZipFile, name: str) -> Book:
    package = Package(archive, "bin")
    book = list(_records(package, "workbook"))
    epoch = EPOCH_1904 if any(kind == _PROPERTIES and x[0] & 1 for kind, x in book) else EPOCH
    strings = [_text(x, 1) for kind, x in _records(package, "sharedStrings") if kind == _STRING]
    codes, sheets = _format_codes(package), []
    for kind, body in book:
        if kind == _SHEET and (part := _text(body, 8)) in package:
            sheets.append(Sheet(_text(body, 12 + 2 * len(part)), name))
            records = _records(package, part)
            _fill(sheets[-1], records, strings, codes, datetime.fromisoformat(epoch))
    return sheets, epoch


def _records(package: Package, part: str) -> Iterator[tuple[int, bytes]]:
    if part not in package:
        return
    with package.open(part) as file:
        data, at = file.read(), 0
    while at < len(data):
        kind, at = _varint(data, at)
        size, at = _varint(data, at)
        yield kind, data[at : at + size]
        at += size


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """Each byte gives seven bits, and its eighth tells whether another follows."""
    if data[at] < 0x80:
        return data[at], at + 1
    rest, end = _varint(data, at + 1)
    return data[at] & 0x7F | rest << 7, end


def _text(body: bytes, at: int) -> str:
    (length,) = unpack_from("<I", body, at)
    return body[at + 4 : at + 4 + 2 * length].decode("utf-16-le", "replace")


def _format_codes(package: Package) -> dict[int, str]:
    """The number format of each style."""
    codes, used = dict(FORMATS), []
    for kind, body in _records(package, "styles"):
        if kind == _FORMAT:
            codes[unpack_from("<H", body)[0]] = _text(body, 2)
        elif kind == _STYLE:
            used.append(unpack_from("<H", body, 2)[0])
        elif kind == _CELL_STYLES:
            # Those before it are the named styles, which cells do not refer to.
            used.clear()
    return {i: codes.get(number, "") for i, number in enumerate(used)}


def _fill(
    sheet: Sheet,
    records: Iterator[tuple[int, bytes]],
    strings: list[str],
    codes: dict[int, str],
    epoch: datetime,
) -> None:
    row = 0
    for kind, body in records:
        if kind == _ROW:
            (row,) = unpack_from("<I", body)
        elif kind == _MERGED:
            top, bottom, left, right = unpack_from("<4I", body)
            sheet.merged.append((left + 1, top + 1, right + 1, bottom + 1))
        elif _SHORT_NUMBER <= kind <= max(_ERRORS) or kind == _RICH_TEXT:
            column, style = unpack_from("<2I", body)
            cell = _value(kind, body, strings)
            if isinstance(cell, float):
                cell = shown(cell, codes.get(style & 0xFFFFFF, ""), epoch)
            is_day = isinstance(cell, datetime) and cell.time() == time()
            sheet.put(row + 1, column + 1, cell.date() if is_day else cell)


def _value(kind: int, body: bytes, strings: list[str]) -> Any:
    if kind == _SHORT_NUMBER:
        # Thirty bits hold an integer or the start of a float, which may count hundredths.
        (bits,) = unpack_from("<i", body, 8)
        number = bits >> 2 if bits & 2 else unpack("<d", pack("<ii", 0, bits & ~3))[0]
        return number / (100 if bits & 1 else 1)
    if kind in _NUMBERS:
        return unpack_from("<d", body, 8)[0]
    if kind == _SHARED:
        return strings[unpack_from("<I", body, 8)[0]]
    if kind in _TRUTHS:
        return bool(body[8])
    return ERROR if kind in _ERRORS else _text(body, 8 if kind in _TEXTS else 9)
