"""Split a delimited text file into cells, whatever its encoding and separator."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from functools import cache
from itertools import islice

from matdecorr.data.tables._options import Options, flag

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
_ONE_NUMBER = re.compile(r"-?\d+(,\d+)?\s*")
_WESTERN_BYTES = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
# Western text has accents here and there. Other code pages, seen as cp1252, give runs of them,
# or symbols inside words.
_NOT_WESTERN = re.compile(
    r"[^\0-\x7f]{4}|(?<![A-Za-zÀ-ÿ])[À-ÿ][^\0-\x7f]{1,2}(?![A-Za-zÀ-ÿ])"
    r"|[A-Za-z][³£][a-z]|[^\0-\x7fÀ-ÿŠšŽžŒœ\xa0°µ²³ºª€£¥§©®±·«»–—‘’“”…‰]"
)


def split_text(data: bytes, source: str, options: Options) -> tuple[dict[int, list[str]], str]:
    """Return the trimmed cells of each line that has any, by line number, and the separator."""
    text = _decode(data, source, options).replace("\0", "").replace("\ufeff", "")
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = _separator(text)
    if separator == " ":
        text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
    return dict(_lines(text, separator, source)), separator


def _lines(text: str, separator: str, source: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    number = 1
    # Cells repeat a great deal, so sharing them saves memory.
    trimmed = cache(str.strip)
    try:
        for line in reader:
            cells = list(map(trimmed, line))
            # A quote left open swallows the lines after it, separators and all.
            if reader.line_num > number and any(
                "\n" in cell and cell.count(separator) >= max(len(cells) - 1, 1) for cell in cells
            ):
                raise csv.Error
            if any(cells):
                yield number, cells
            number = reader.line_num + 1
    except csv.Error:
        raise ValueError(
            f"line {number} of {source} opens a quote that it does not close; mend that line"
        ) from None


def _separator(text: str) -> str:
    """Choose the separator that gives the most lines the same number of cells."""
    sample = [line[:100_000] for line in islice(io.StringIO(text), SAMPLE_LINES) if line.strip()]

    def agreement(separator: str) -> int:
        widths = Counter(
            len(next(csv.reader([line], delimiter=separator, skipinitialspace=True)))
            for line in sample
        )
        return max((count for width, count in widths.items() if width > 1), default=0)

    # One name above lines like 1,5 is one column with decimal commas.
    if len(sample) > 1 and "," not in sample[0] and all(map(_ONE_NUMBER.fullmatch, sample[1:])):
        return ";"
    best = max(SEPARATORS, key=agreement)
    is_spaced = agreement(best) == 0 and agreement(" ") >= 0.9 * len(sample)
    return " " if is_spaced else best


def _decode(data: bytes, source: str, options: Options) -> str:
    encoding = options.encoding or _marked_encoding(data)
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        position = error.start
    number = data.count(b"\n", 0, position) + 1
    if encoding:
        raise ValueError(
            f"line {number} of {source} is not valid {encoding}; give the right {flag('encoding')}"
        )
    if re.search(rb"[\1-\x08\x0e-\x19]", data[:4096]):
        raise ValueError(f"{source} is not a text table; save it as CSV, Excel or Parquet")
    start = max(data.rfind(mark, 0, position) + 1 for mark in b"\n\r,;\t")
    word = re.split(rb"[\n\r,;\t]", data[start : start + 200])[0]
    # Only the bytes that are not UTF-8 are replaced: an edited file can hold both kinds.
    text = data.decode(errors="surrogateescape").translate(_WESTERN_BYTES)
    if not _NOT_WESTERN.search(text):
        options.note(
            f"{source} is not UTF-8: read as cp1252, as in "
            f"{word.decode(errors='surrogateescape').translate(_WESTERN_BYTES)!r}; "
            f"if that is garbled, give {flag('encoding')}"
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
