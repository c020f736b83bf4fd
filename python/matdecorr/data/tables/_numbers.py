"""Read numbers as people write them, with one decimal mark for the whole table."""

import re
import unicodedata
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from matdecorr.data.tables._options import Options, flag
from matdecorr.data.tables._table import Table

MISSING = frozenset(
    (
        *("na", "n/a", "n.a.", "n.a", "nan", "-nan", "<na>", "nat", "null", "(null)", "none"),
        *("missing", "no data", "nd", "n.d.", "n/d", "\\n"),
        *("", "-", "--", "---", "–", "—", "?", ":", ".", "..", "...", "…"),
        *("#n/a", "#na", "#nv", "#div/0!", "#value!", "#ref!", "#num!", "#null!", "#name?"),
    )
)
SENTINELS = (-99.0, -99.9, -99.99, -999.0, -999.9, -999.99, -9999.0, -99999.0)
SAMPLE_CELLS = 500


def _pattern(point: str, groups: str) -> re.Pattern[str]:
    # Groups of two are lakhs and crores.
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{groups} '’]\d{{2,3}})*[{groups} '’]\d{{3}})"
    return re.compile(rf"[+-]?(?:{whole}(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][+-]?\d+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_DECIMAL = re.compile(r"[-+]?\d+,\d+")
_SYMBOLS = re.compile(r"^([+-]?) ?[$€£¥₹] ?| ?[$€£¥₹%]$")


def is_missing(cell: object) -> bool:
    return isinstance(cell, str) and cell.lower() in MISSING


def looks_like_number(cell: object) -> bool:
    if not isinstance(cell, str):
        return True
    return any(pattern.fullmatch(_bare(cell)) for pattern in _PATTERNS.values())


def plain_numbers(column: Any) -> np.ndarray | None:
    """Return the column as floats if it needs no interpretation: the common, fast case."""
    if not isinstance(column, np.ndarray):
        return None
    if column.dtype != object:
        return column.astype(float)
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    try:
        return np.fromiter(map(_float, distinct), float, len(distinct))[codes]
    except (ValueError, TypeError, OverflowError):
        return None


def _float(cell: Any) -> float:
    # Python reads 1_2 as twelve.
    if isinstance(cell, str) and "_" in cell:
        raise ValueError(cell)
    return np.nan if cell in ("", "NA") else float(cell)


def plain_column(table: Table, name: str) -> np.ndarray | None:
    if name not in table.converted:
        table.converted[name] = plain_numbers(table.columns[name])
    return table.converted[name]


def number_share(column: Any, options: Options) -> float:
    """Return the share of numbers among the cells that are not missing; 1 if all are."""
    if not isinstance(column, np.ndarray):
        return 0.0
    absent = _missing_words(options)
    counts = [pair for pair in Counter(column).items() if str(pair[0]).lower() not in absent]
    if not counts:
        return 1.0
    cells, weights = zip(*counts[:: len(counts) // SAMPLE_CELLS + 1], strict=True)
    return float(np.average(list(map(looks_like_number, cells)), weights=weights))


def parse_numbers(table: Table, names: list[str], options: Options) -> np.ndarray:
    """Return the named columns as a (lines, columns) array, with NaN for what is missing."""
    plain = [plain_column(table, name) for name in names]
    # Where semicolons separate fields, 1.234 may well be a whole number.
    trusted = options.decimal == "." or (options.decimal is None and table.separator != ";")
    if trusted and all(column is not None for column in plain):
        numbers = np.array(plain).T
    else:
        numbers = _interpret(table, names, options)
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
            f"{lowest:g} is read as a number; if it marks a gap, give it as {flag('missing')}"
        )
    return numbers


def _interpret(table: Table, names: list[str], options: Options) -> np.ndarray:
    cells = np.column_stack([np.asarray(table.columns[name], dtype=object) for name in names])
    codes, distinct = pd.factorize(cells.ravel(), use_na_sentinel=False)
    absent = _missing_words(options)
    numbers = np.full(len(distinct), np.nan)
    texts = {}
    for code, cell in enumerate(distinct):
        if isinstance(cell, int | float | np.integer | np.floating):
            numbers[code] = cell
        elif str(cell).lower() not in absent:
            texts[code] = _bare(str(cell))

    def quote(code: int) -> str:
        line, column = divmod(int(np.argmax(codes == code)), len(names))
        return f"{distinct[code]!r} in column {names[column]!r} at {table.where(line)}"

    misfits = {
        mark: [code for code, text in texts.items() if not pattern.fullmatch(text)]
        for mark, pattern in _PATTERNS.items()
    }
    if neither := set(misfits["."]) & set(misfits[","]):
        raise ValueError(
            f"{quote(min(neither))} is not a number; correct it, give it as {flag('missing')}, or "
            f"name the columns of numbers with {flag('values')}"
        )
    marks = [mark for mark in options.decimal or ".," if not misfits[mark]]
    if not marks and options.decimal:
        raise ValueError(
            f"{quote(misfits[options.decimal][0])} does not have the decimal mark "
            f"{options.decimal!r}; correct it or {flag('decimal')}"
        )
    if not marks:
        raise ValueError(
            f"decimal marks are mixed: {quote(misfits[','][0])}, but {quote(misfits['.'][0])}; "
            "use one throughout"
        )
    if len(marks) == 2:
        doubtful = {";": "[.,]", ",": "$^"}.get(table.separator, ",")
        for code, text in texts.items():
            if re.search(doubtful, text):
                raise ValueError(
                    f"{quote(code)} could have a decimal mark or a thousands separator; "
                    f"give {flag('decimal')}: '.' or ','"
                )
    if marks == [","] and isinstance(word := options.missing, str) and _DECIMAL.fullmatch(word):
        raise ValueError(
            f"{flag('missing')} {word!r} could be one number or two; write one as "
            f"{word.replace(',', '.')}, or two as {word.replace(',', '.0,')}.0"
        )
    if options.decimal is None and any("," in text for text in texts.values()):
        options.note("commas mark " + ("decimals" if marks[0] == "," else "thousands"))
    if any(str(distinct[code]).endswith("%") for code in texts):
        options.note("percentages are read as written: 5% is 5")
    numbers[list(texts)] = [_value(text, marks[0]) for text in texts.values()]
    return numbers[codes].reshape(cells.shape)


def _missing_words(options: Options) -> frozenset[str]:
    return MISSING.union(word.lower() for word in options.items("missing"))


def _bare(text: str) -> str:
    """Take off currency and percent signs, and spell digits, spaces and the sign in ASCII."""
    if not text.isascii():
        # Superscripts are footnote marks, which must not turn into digits.
        text = "".join(
            char if unicodedata.category(char) == "No" else unicodedata.normalize("NFKC", char)
            for char in text
        ).replace("−", "-")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    return _SYMBOLS.sub(r"\1", text)


def _value(text: str, mark: str) -> float:
    return float(re.sub(rf"[^\d{mark}eE+-]", "", text).replace(",", "."))
