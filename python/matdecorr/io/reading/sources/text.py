"""Split a text into cells, given its encoding and its separator."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from functools import cache

import numpy as np

from matdecorr.io.reading.cells.numbers import looks_like_number
from matdecorr.io.reading.cells.table import Grid
from matdecorr.io.reading.options import Options, flag
from matdecorr.io.reading.refusal import RefusalError

# Only the bytes that are not UTF-8 are taken for cp1252: an edited file can hold both kinds.
WESTERN = "utf-8 or cp1252"
_WESTERN_BYTES = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
_QUOTED = re.compile(rb'(?<![^\n,;\t| ])"[^"]*+(?:""[^"]*+)*+"(?![^\n,;\t| ])')
_WORD = re.compile(r"\S+")
# The first line with which Excel is told the separator.
DECLARED = re.compile(rb'"?sep=([^\n"\x80-\xff])"?[,;\t]*(?=\n)')


def decoded(data: bytes, encoding: str, source: str) -> str:
    if encoding == WESTERN:
        return data.decode(errors="surrogateescape").translate(_WESTERN_BYTES)
    try:
        return data.decode(encoding)
    except UnicodeError as error:
        number = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
    raise ValueError(
        f"line {number} of {source} is not valid {encoding}; give the right {flag('encoding')}"
    )


def plain_text(data: bytes, encoding: str, source: str, options: Options) -> bytes:
    """The text in UTF-8 with plain line ends. Skipped lines are emptied, so numbers still hold."""
    if encoding != "utf-8" or not data.isascii() or b"\0" in data:
        text = decoded(data, encoding, source).replace("\0", "").replace("\ufeff", "")
        data = text.encode(errors="replace")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    data = _unwrapped(data.rstrip(b"\x1a"))
    if options.skiprows and (skipped := options.skipped(data.count(b"\n") + 1)):
        lines = data.split(b"\n", max(skipped))
        data = b"\n".join(b"" if n in skipped else line for n, line in enumerate(lines, 1))
    return data


def _unwrapped(data: bytes) -> bytes:
    """Put a quoted cell on one line, so that lines count as in pandas and in a spreadsheet."""
    if b'"' not in data:
        return data
    marks = np.frombuffer(data, np.uint8)
    quotes, ends = (np.flatnonzero(marks == ord(mark)) for mark in '"\n')
    if not (np.searchsorted(quotes, ends) % 2).any():
        return data

    def unwrap(match: re.Match[bytes]) -> bytes:
        if b"\n" not in match[0]:
            return match[0]
        # The separator is not known yet, so whatever could be lines of data is left to `records`.
        words = re.findall(r'[^\s,;|"]+', match[0].decode(errors="replace"))
        numbers = sum(map(looks_like_number, words))
        return match[0] if numbers > max(1, len(words) / 5) else match[0].replace(b"\n", b" ")

    return _QUOTED.sub(unwrap, data)


def split_lines(data: bytes, separator: str, source: str, options: Options, first: int = 1) -> Grid:
    """Return the trimmed cells of each line that has any, by line number."""
    if first == 1 and (declared := DECLARED.match(data)):
        data = data[declared.end() :]
    return {n: x for n, x in records(data, separator, source, options, first) if any(x)}


def records(
    data: bytes, separator: str, source: str, options: Options, first: int = 1
) -> Iterator[tuple[int, list[str]]]:
    """Each line but the blank ones, with its number. A quoted cell may hold further lines."""
    text = data.decode()
    if separator == " ":
        text = "\n".join(_with_blanks(text.replace("\t", " ").split("\n")))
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
            if len(cells) > 1 or any(cells):
                yield number, cells
            number = reader.line_num + first
    except csv.Error:
        raise RefusalError(
            f"line {number} of {source} opens a quote that it does not close",
            *options.skipping([number]),
            mend="mend that line",
        ) from None


def _with_blanks(lines: list[str]) -> Iterator[str]:
    """Where columns are aligned, a short line shows by its spacing which of its cells are blank."""
    spans = [[word.span() for word in _WORD.finditer(x)] for x in lines[:: len(lines) // 50 + 1]]
    width = Counter(len(x) for x in spans if len(x) > 1).most_common(1)
    full = [x for x in spans if width and len(x) == width[0][0]]
    # Numbers keep to the right edge of their column and words to the left, in most lines.
    edges = {
        (side, edge): at
        for at, words in enumerate(zip(*full, strict=True))
        for side in (0, 1)
        for edge, count in Counter(word[side] for word in words).items()
        if count > max(2, len(full) / 2) and (side or at == 0 or len({x[1] for x in words}) > 2)
    }
    for line in lines:
        words = list(_WORD.finditer(line)) if edges and len(line.split()) < len(full[0]) else []
        places = [edges.get((1, x.end()), edges.get((0, x.start()), -1)) for x in words]
        if len(places) > 1 and places[0] >= 0 and places == sorted(set(places)) and "  " in line:
            cells = dict(zip(places, (word[0] for word in words), strict=True))
            line = " ".join(cells.get(at, '""') for at in range(len(full[0])))
        yield line.strip(" ")


def _holds_lines(cell: str, separator: str, width: int) -> bool:
    """Tell lines of data from a note that runs over several lines."""
    if "\n" not in cell or cell.count(separator) < max(width - 1, 1):
        return False
    pieces = [piece.strip() for piece in re.split(f"[\n{re.escape(separator)}]", cell)]
    return 5 * sum(looks_like_number(piece) for piece in pieces) > len(pieces)
