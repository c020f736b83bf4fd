"""Read numbers as people write them, with one decimal mark for the whole table."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np

from matdecorr.io.reading.cells.column import Column, ParsedColumn
from matdecorr.io.reading.cells.table import Table
from matdecorr.io.reading.options import Options, flag
from matdecorr.series.validation import without_fill

MISSING = frozenset(
    (
        *("na", "n/a", "n.a.", "n.a", "nan", "-nan", "<na>", "nat", "null", "(null)", "none"),
        *("missing", "no data", "nd", "n.d.", "n/d", "n/e", "\\n"),
        *("(na)", "[x]", "[c]", "[z]", "***", "****", "*****"),
        *("", "-", "--", "---", "–", "—", "?", ":", ".", "..", "...", "…"),
        *("#n/a", "#na", "#nv", "#div/0!", "#value!", "#ref!", "#num!", "#null!", "#name?"),
    )
)
SENTINELS = (-99.0, -99.9, -99.99, -999.0, -999.9, -999.99, -9999.0, -99999.0)
SAMPLE_CELLS = 500
_TRUTHS = {"true": 1.0, "false": 0.0}


def _pattern(point: str, groups: str) -> re.Pattern[str]:
    # Groups of two are lakhs and crores.
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{groups} '’]\d{{2,3}})*[{groups} '’]\d{{3}})"
    return re.compile(rf"[+-]?(?:{whole}(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][+-]?\d+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = re.compile(r"-?[0-9]+([.,][0-9]+)?")
_DECIMAL = re.compile(r"[-+]?\d+,\d+")
_SYMBOLS = re.compile(r"^([+-]?) ?[$€£¥₹] ?| ?[$€£¥₹%]$")


# Statistics offices mark a number as provisional, estimated and so on. Letters that could stand
# for thousands, millions or billions are no such flags: 5k, 5 m, 5b, 5 B and 5 bn are refused.
_FLAG = re.compile(
    r"(?<=\d)(?: (?!bn$)[bcdefinprsuvz]{1,3}| ?[eprEPR*†]| ?\*\*| ?\([a-zEPR]\)| ?\[[a-z]\])$"
)
# Grades of quality run from A to F. Alone, B may be billions, and C and F may be degrees.
_GRADED = re.compile(r"(.*\d) ?([A-F])")
_SURE_GRADES = frozenset("ADE")
_FLAGGED_GAP = re.compile(r": ?@?[A-Za-z]{1,3}")


def is_missing(cell: object) -> bool:
    if not isinstance(cell, str) or cell[-1:].isdigit():
        return False
    return cell.lower() in MISSING or bool(_FLAGGED_GAP.fullmatch(cell))


def is_truth(cell: object) -> bool:
    return isinstance(cell, str) and cell.lower() in _TRUTHS


def looks_like_number(cell: object) -> bool:
    return not isinstance(cell, str) or bool(_PLAIN.fullmatch(cell)) or _is_number(cell)


@lru_cache(maxsize=4096)
def _is_number(text: str) -> bool:
    bare = _bare(text)
    return any(pattern.fullmatch(bare) for pattern in _PATTERNS.values())


def number_share(column: Column, options: Options) -> float:
    """Return the share of numbers among the cells that are not missing; 1 if all are."""
    if column.numbers is not None or column.is_typed:
        return float(column.numbers is not None)
    codes, cells = column.encoded
    absent = _own_words(options)
    counts = [
        (cell, count)
        for cell, count in zip(cells, np.bincount(codes), strict=True)
        if not _is_gap(cell, absent)
    ]
    if not counts:
        return 1.0
    cells, weights = zip(*counts[:: len(counts) // SAMPLE_CELLS + 1], strict=True)
    return float(np.average(list(map(looks_like_number, cells)), weights=weights))


def is_empty(column: Column, options: Options) -> bool:
    if column.numbers is not None:
        return bool(np.isnan(column.numbers).all())
    absent = _own_words(options)
    return all(_is_gap(cell, absent) for cell in column.encoded[1])


def parse_numbers(table: Table, names: list[str], options: Options) -> np.ndarray:
    """Return the named columns as a (lines, columns) array, with NaN for what is missing."""
    columns = [table.columns[name] for name in names]
    if options.values is not None:
        columns = [_truths_as_numbers(column, options) for column in columns]
    # Where semicolons separate fields, 1.234 may well be a whole number.
    trusted = options.decimal == "." or (options.decimal is None and table.separator != ";")
    unread = {
        name: column
        for name, column in zip(names, columns, strict=True)
        if not column.is_typed or column.numbers is None
    }
    mark = _parsed_mark(columns)
    if trusted and mark != "," and all(c.numbers is not None for c in unread.values()):
        unread = {}
    meanings = _interpret(table, unread, options, mark)
    numbers = np.empty((len(table), len(names)), order="F")
    for target, name, column in zip(numbers.T, names, columns, strict=True):
        if name in unread:
            codes, cells = column.encoded
            target[:] = np.array([meanings[cell] for cell in cells], dtype=float)[codes]
        else:
            target[:] = column.numbers
    numbers = without_fill(numbers)
    for word in options.items("missing"):
        if _PATTERNS["."].fullmatch(word):
            numbers[numbers == _value(word, ".")] = np.nan
    if np.isinf(numbers).any():
        line, column = np.argwhere(np.isinf(numbers))[0]
        raise ValueError(
            f"{names[column]!r} is infinite at {table.where(line)}; correct or empty that cell"
        )
    lowest = np.fmin.reduce(numbers, axis=None)
    if lowest in SENTINELS:
        options.note(
            "sentinel",
            f"{lowest:g} is read as a number; if it marks a gap, give it as {flag('missing')}",
            value=lowest,
        )
    return numbers


def _truths_as_numbers(column: Column, options: Options) -> Column:
    """Read a column of True, False and gaps as 1, 0 and NaN. Any other is returned as it is."""
    if column.is_typed:
        return column
    codes, cells = column.encoded
    absent = _own_words(options)
    if not all(is_truth(cell) or _is_gap(cell, absent) for cell in cells):
        return column
    numbers = [np.nan if _is_gap(cell, absent) else _TRUTHS[cell.lower()] for cell in cells]
    return Column(np.array(numbers)[codes])


def _parsed_mark(columns: list[Column]) -> str:
    """The decimal mark of those columns that were parsed already, if any has decimals."""
    parsed = (column for column in columns if isinstance(column, ParsedColumn))
    return next((column.mark for column in parsed if has_fractions(column)), "")


def has_fractions(column: Column) -> bool:
    """Tell whether a column of plain numbers holds any that is not whole."""
    numbers = np.asarray(column.numbers)
    return any((part > np.floor(part)).any() for part in (numbers[:SAMPLE_CELLS], numbers))


def _interpret(
    table: Table, columns: dict[str, Column], options: Options, parsed_mark: str
) -> dict[Any, float]:
    """Return the number that each cell of these columns stands for."""
    absent = _own_words(options)
    numbers: dict[Any, float] = {}
    texts = {}
    for cell in {cell for column in columns.values() for cell in column.encoded[1]}:
        if isinstance(cell, int | float | np.integer | np.floating):
            numbers[cell] = float(cell)
        elif _is_gap(cell, absent):
            numbers[cell] = np.nan
        else:
            texts[cell] = _bare(str(cell))
    graded = {cell: match for cell in texts if (match := _GRADED.fullmatch(str(cell)))}
    if not _SURE_GRADES & {match[2] for match in graded.values()}:
        graded = {}
    texts |= {cell: _bare(match[1]) for cell, match in graded.items()}

    def quote(offenders: Iterable[Any]) -> str:
        """Show the one of these cells that comes first in the table."""
        offenders, places = set(offenders), []
        for name, column in columns.items():
            codes, cells = column.encoded
            if (hits := np.array([cell in offenders for cell in cells])[codes]).any():
                places.append((hits.argmax(), name, cells[codes[hits.argmax()]]))
        line, name, cell = min(places, key=lambda place: place[0])
        return f"{cell!r} in column {name!r} at {table.where(line)}"

    misfits = {
        mark: [cell for cell, text in texts.items() if not pattern.fullmatch(text)]
        for mark, pattern in _PATTERNS.items()
    }
    if neither := set(misfits["."]) & set(misfits[","]):
        raise ValueError(
            f"{quote(neither)} is not a number; correct it, give it as {flag('missing')}, or "
            f"name the columns of numbers with {flag('values')}"
        )
    settled = options.decimal or parsed_mark
    marks = [mark for mark in settled or ".," if not misfits[mark]]
    if not marks and settled:
        raise ValueError(
            f"{quote(misfits[settled])} does not have the decimal mark {settled!r}; correct it or "
            f"{flag('decimal')}"
        )
    if not marks:
        raise ValueError(
            f"decimal marks are mixed: {quote(misfits[','])}, but {quote(misfits['.'])}; "
            "use one throughout"
        )
    if len(marks) == 2:
        sign = {";": "[.,]", ",": "$^"}.get(table.separator, ",")
        if doubtful := [cell for cell, text in texts.items() if re.search(sign, text)]:
            raise ValueError(
                f"{quote(doubtful)} could have a decimal mark or a thousands separator; "
                f"give {flag('decimal')}: '.' or ','"
            )
    if marks == [","] and isinstance(word := options.missing, str) and _DECIMAL.fullmatch(word):
        raise ValueError(
            f"{flag('missing')} {word!r} could be one number or two; write one as "
            f"{word.replace(',', '.')}, or two as {word.replace(',', '.0,')}.0"
        )
    if options.decimal is None and any("," in text for text in [parsed_mark, *texts.values()]):
        role = "decimals" if marks[0] == "," else "thousands"
        options.note("decimal_mark", f"commas mark {role}", mark=marks[0])
    if any(str(cell).endswith("%") for cell in texts):
        options.note("percentages", "percentages are read as written: 5% is 5")
    if flagged := [cell for cell in texts if cell in graded or _FLAG.search(str(cell))]:
        options.note("flags", f"flags after numbers are ignored, as in {quote(flagged)}")
    return numbers | {cell: _value(text, marks[0]) for cell, text in texts.items()}


def _own_words(options: Options) -> set[str]:
    return {word.lower() for word in options.items("missing")}


def _is_gap(cell: object, own_words: set[str]) -> bool:
    return is_missing(cell) or str(cell).lower() in own_words


def _bare(text: str) -> str:
    """Take off flags, currency and percent signs, and spell the rest in ASCII."""
    if not text.isascii():
        # Superscripts are footnote marks, which must not turn into digits.
        text = "".join(
            char if unicodedata.category(char) == "No" else unicodedata.normalize("NFKC", char)
            for char in text
        ).replace("−", "-")
    text = _FLAG.sub("", text)
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    return _SYMBOLS.sub(r"\1", text)


def _value(text: str, mark: str) -> float:
    return float(re.sub(rf"[^\d{mark}eE+-]", "", text).replace(",", "."))
