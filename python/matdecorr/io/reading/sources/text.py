"""Split a delimited text file into cells, whatever its encoding and separator."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from functools import cache

from matdecorr.io.reading.cells.numbers import looks_like_number
from matdecorr.io.reading.cells.table import NoTableError
from matdecorr.io.reading.options import Options, flag

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
CODE_PAGES = ("cp1252", "cp1250", "cp1251", "gbk", "big5", "cp932", "cp949")
# Commas come last: in a tie they are decimal marks.
SEPARATORS = "\t;|,"
SAMPLE_LINES = 200
SAMPLE_BYTES = 2**19
_MARKUP = re.compile(
    rb'\s*(?:(?P<json>(?:\[\s*)?\{\s*"[^"\n]*"\s*:)|<(?i:\?xml|!doctype|html|table))'
)
_ONE_NUMBER = re.compile(r"-?\d+(,\d+)?\s*")
_WESTERN_BYTES = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
# Western text has accents here and there. Other code pages, seen as cp1252, give runs of them,
# or symbols inside words.
_NOT_WESTERN = re.compile(
    r"[^\0-\x7f]{4}|(?<![A-Za-zÀ-ÿ])[À-ÿ][^\0-\x7f]{1,2}(?![A-Za-zÀ-ÿ])"
    r"|[A-Za-z][³£][a-z]|[^\0-\x7fÀ-ÿŠšŽžŒœ\xa0°µ²³ºª€£¥§©®±·«»–—‘’“”…‰]"
)


def plain_text(data: bytes, source: str, options: Options) -> tuple[bytes, str]:
    """Return the text in UTF-8 with plain line ends, and its separator."""
    if options.encoding or not data.isascii() or b"\0" in data:
        text = _decode(data, source, options).replace("\0", "").replace("\ufeff", "")
        data = text.encode(errors="replace")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    data = data.rstrip(b"\x1a")
    if markup := _MARKUP.match(data):
        kind = "JSON" if markup["json"] else "HTML or XML"
        raise NoTableError(f"{source} is {kind}, which is not read; export the table as CSV")
    if declared := re.match(rb'"?sep=([^\n"\x80-\xff])"?[,;\t]*(?=\n)', data):
        return data[declared.end() :], declared[1].decode()
    return data, _separator(data)


def split_lines(data: bytes, separator: str, source: str, first: int = 1) -> dict[int, list[str]]:
    """Return the trimmed cells of each line that has any, by line number."""
    text = data.decode()
    if separator == " ":
        text = "\n".join(line.strip(" ") for line in text.replace("\t", " ").split("\n"))
    return dict(_lines(text, separator, source, first))


def _lines(text: str, separator: str, source: str, first: int) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    number = first
    # Cells repeat a great deal, so sharing them saves memory.
    trimmed = cache(str.strip)
    try:
        for line in reader:
            cells = list(map(trimmed, line))
            # A quote left open swallows the lines after it, separators and all.
            is_long = reader.line_num + first > number + 1
            if is_long and any(_holds_lines(cell, separator, len(cells)) for cell in cells):
                raise csv.Error
            if any(cells):
                yield number, cells
            number = reader.line_num + first
    except csv.Error:
        raise ValueError(
            f"line {number} of {source} opens a quote that it does not close; mend that line"
        ) from None


def _holds_lines(cell: str, separator: str, width: int) -> bool:
    """Tell lines of data from a note that runs over several lines."""
    if "\n" not in cell or cell.count(separator) < max(width - 1, 1):
        return False
    pieces = [piece.strip() for piece in re.split(f"[\n{re.escape(separator)}]", cell)]
    return 5 * sum(looks_like_number(piece) for piece in pieces) > len(pieces)


def _separator(data: bytes) -> str:
    """Choose the separator that gives the most lines of numbers the same number of cells."""
    start = data[:SAMPLE_BYTES].decode(errors="ignore").split("\n", 10 * SAMPLE_LINES)
    lines = [line[:100_000] for line in start[: 10 * SAMPLE_LINES] if line.strip()]
    # Titles and comments may hold any separator, and there may be many of them.
    lines = [line for line in lines if line[0] != "#"] or lines
    sample = lines[:: len(lines) // SAMPLE_LINES + 1]

    @cache
    def agreement(separator: str) -> int:
        split = (next(csv.reader([x], delimiter=separator, skipinitialspace=True)) for x in sample)
        widths = Counter(len(cells) for cells in split if _could_be_table(cells, separator))
        return max((count for width, count in widths.items() if width > 1), default=0)

    # One name above lines like 1,5 is one column with decimal commas.
    if len(lines) > 1 and "," not in lines[0] and all(map(_ONE_NUMBER.fullmatch, lines[1:])):
        return ";"
    best = max(SEPARATORS, key=agreement)
    is_spaced = agreement(" ") > 2 * agreement(best) and 2 * agreement(" ") >= len(sample)
    return " " if is_spaced else best


def _could_be_table(cells: list[str], separator: str) -> bool:
    """Any sentence splits at spaces, so those count only where they set numbers apart."""
    return separator != " " or any(map(looks_like_number, cells))


def _decode(data: bytes, source: str, options: Options) -> str:
    encoding = options.encoding or _marked_encoding(data)
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeError as error:
        position = getattr(error, "start", 0)
    number = data.count(b"\n", 0, position) + 1
    if encoding:
        raise ValueError(
            f"line {number} of {source} is not valid {encoding}; give the right {flag('encoding')}"
        )
    if re.search(rb"[\1-\x08\x0e-\x19]", data[:4096]):
        raise NoTableError(f"{source} is not a text table; save it as CSV, Excel or Parquet")
    start = max(data.rfind(mark, 0, position) + 1 for mark in b"\n\r,;\t")
    word = re.split(rb"[\n\r,;\t]", data[start : start + 200])[0]
    # Only the bytes that are not UTF-8 are replaced: an edited file can hold both kinds.
    text = data.decode(errors="surrogateescape").translate(_WESTERN_BYTES)
    if not _NOT_WESTERN.search(text):
        options.note(
            "encoding",
            f"{source} is not UTF-8: read as cp1252, as in "
            f"{word.decode(errors='surrogateescape').translate(_WESTERN_BYTES)!r}; "
            f"if that is garbled, give {flag('encoding')}",
            source=source,
            encoding="cp1252",
        )
        return text
    readings = [(page, word.decode(page, errors="replace")) for page in CODE_PAGES]
    shown = ", ".join(f"{page} {text!r}" for page, text in readings if "\ufffd" not in text)
    raise ValueError(
        f"line {number} of {source} is not UTF-8; save the file as UTF-8, or give the "
        f"{flag('encoding')} that reads it right: {shown}"
    )


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in MARKS.items():
        if data.startswith(mark):
            return encoding
    # Digits and separators in UTF-16 have a zero for every other byte.
    head = data[:400]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
