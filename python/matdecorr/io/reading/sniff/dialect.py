"""Choose the encoding and the separator of a text file."""

import codecs
import csv
import re
from collections import Counter

from matdecorr.io.reading.cells.numbers import looks_like_number
from matdecorr.io.reading.cells.table import NoTableError
from matdecorr.io.reading.options import Options, flag
from matdecorr.io.reading.refusal import RefusalError, Remedy
from matdecorr.io.reading.sniff.score import Candidate, Score, leaders
from matdecorr.io.reading.sources.text import DECLARED, WESTERN, decoded

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
CODE_PAGES = ("cp1252", "cp1250", "cp1251", "gbk", "big5", "cp932", "cp949")
# In a tie the earlier is taken: commas are then decimal marks, and spaces stand within cells.
SEPARATORS = "\t;|, "
SAMPLE_LINES = 200
SAMPLE_BYTES = 2**19
_MARKUP = re.compile(
    rb'\s*(?:(?P<json>(?:\[\s*)?\{\s*"[^"\n]*"\s*:)|<(?i:\?xml|!doctype|html|table))'
)
_ONE_NUMBER = re.compile(r"-?\d+(,\d+)?\s*")
# Western text has accents here and there. Other code pages, seen as cp1252, give runs of them,
# or symbols inside words.
_NOT_WESTERN = re.compile(
    r"[^\0-\x7f]{4}|(?<![A-Za-zÀ-ÿ])[À-ÿ][^\0-\x7f]{1,2}(?![A-Za-zÀ-ÿ])"
    r"|[A-Za-z][³£][a-z]|[^\0-\x7fÀ-ÿŠšŽžŒœ\xa0°µ²³ºª€£¥§©®±·«»–—‘’“”…‰]"
)


def find_encoding(data: bytes, source: str, options: Options) -> str:
    """Other code pages than the Western one are shown, since no rule tells them apart."""
    if encoding := options.encoding or _marked_encoding(data):
        return encoding
    try:
        data.isascii() or data.decode()
        return "utf-8"
    except UnicodeDecodeError as error:
        position = error.start
    if re.search(rb"[\1-\x08\x0e-\x19]", data[:4096]):
        raise NoTableError(f"{source} is not a text table", mend="save it as CSV, Excel or Parquet")
    start = max(data.rfind(mark, 0, position) + 1 for mark in b"\n\r,;\t")
    word = re.split(rb"[\n\r,;\t]", data[start : start + 200])[0]
    if not _NOT_WESTERN.search(decoded(data, WESTERN, source)):
        options.note(
            "encoding",
            f"{source} is not UTF-8: read as cp1252, as in {decoded(word, WESTERN, source)!r}; "
            f"if that is garbled, give {flag('encoding')}",
            source=source,
            encoding="cp1252",
        )
        return WESTERN
    readings = {page: word.decode(page, errors="replace") for page in CODE_PAGES}
    readings = {page: text for page, text in readings.items() if "\ufffd" not in text}
    number = data.count(b"\n", 0, position) + 1
    raise RefusalError(
        f"line {number} of {source} is not UTF-8",
        *(Remedy({"encoding": page}) for page in readings),
        mend="save the file as UTF-8",
        ask=f"the {flag('encoding')} that reads it right",
        details="The word is in " + ", ".join(f"{x} {text!r}" for x, text in readings.items()),
    )


def find_separator(text: bytes, source: str) -> str:
    """Choose the separator that gives the most lines of numbers the same number of cells."""
    if markup := _MARKUP.match(text):
        kind = "JSON" if markup["json"] else "HTML or XML"
        raise NoTableError(f"{source} is {kind}, which is not read", mend="export the table as CSV")
    if declared := DECLARED.match(text):
        return declared[1].decode()
    start = text[:SAMPLE_BYTES].decode(errors="ignore").split("\n", 10 * SAMPLE_LINES)
    lines = [line[:100_000] for line in start[: 10 * SAMPLE_LINES] if line.strip()]
    # Titles and comments may hold any separator, and there may be many of them.
    lines = [line for line in lines if line[0] != "#"] or lines
    # One name above lines like 1,5 is one column with decimal commas.
    if len(lines) > 1 and "," not in lines[0] and all(map(_ONE_NUMBER.fullmatch, lines[1:])):
        return ";"
    sample = lines[:: len(lines) // SAMPLE_LINES + 1]
    return leaders(Candidate(x, _score(sample, x)) for x in SEPARATORS)[0].choice


def _score(sample: list[str], separator: str) -> Score:
    lines = (line for line in sample if separator in line)
    split = [next(csv.reader([x], delimiter=separator, skipinitialspace=True)) for x in lines]
    if separator == " ":
        # Any sentence splits at spaces, so those count only where they set numbers apart.
        split = [cells for cells in split if any(map(looks_like_number, cells))]
    widths = Counter(len(cells) for cells in split if len(cells) > 1)
    share = max(widths.values(), default=0) / max(len(sample), 1)
    if separator == " ":
        share = share / 2 if share >= 0.5 else 0
    return Score(unparsed=1 - share)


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
