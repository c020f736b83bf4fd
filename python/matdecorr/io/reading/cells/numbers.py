"""Read numbers as people write them, with one decimal mark for the whole table."""

import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from matdecorr.io.reading.cells.column import Column
from matdecorr.io.reading.cells.table import Table
from matdecorr.io.reading.options import Options, flag, listed
from matdecorr.io.reading.refusal import RefusalError, Remedy, naming
from matdecorr.series.validation import without_fill

MISSING = frozenset(
    (
        *("na", "n/a", "n.a.", "n.a", "nan", "-nan", "<na>", "nat", "null", "(null)", "none"),
        *("missing", "no data", "nd", "n.d.", "n/d", "n/e", "\\n"),
        *("(na)", "(d)", "(x)", "(s)", "[x]", "[c]", "[z]", "***", "****", "*****"),
        *("", "-", "--", "---", "–", "—", "?", ":", ".", "..", "...", "…"),
        *("#n/a", "#na", "#nv", "#div/0!", "#value!", "#ref!", "#num!", "#null!", "#name?"),
    )
)
SENTINELS = (-99.0, -99.9, -99.99, -999.0, -999.9, -999.99, -9999.0, -99999.0)
SAMPLE_CELLS = 500
# Advice to give more words than this as `missing` would be too long to follow.
_MOST_WORDS = 12
_TRUTHS = {"true": 1.0, "false": 0.0}


def _pattern(point: str, groups: str) -> re.Pattern[str]:
    # Groups of two are lakhs and crores.
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{groups} '’]\d{{2,3}})*[{groups} '’]\d{{3}})"
    return re.compile(rf"[+-]?(?:{whole}(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][+-]?\d+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = re.compile(r"-?[0-9]+([.,][0-9]+)?")
_DATE_LIKE = re.compile(r"\d+[-/:]\d")
_SYMBOLS = re.compile(r"^([+-]?) ?[$€£¥₹] ?| ?[$€£¥₹%]$")


# Statistics offices mark a number as provisional, estimated and so on, and put several such flags
# in the order of the alphabet, which units such as "sec" are not. Letters that could stand for
# thousands, millions or billions are no flags either: 5k, 5 m, 5b, 5 B and 5 bn are refused.
_FLAG = re.compile(
    r"(?<=\d)(?: (?!bn$|in$)(?=[a-z]{1,3}$)b?c?d?e?f?i?n?p?r?s?u?v?z?[bdei]?"
    r"| ?[eprEPR*†#]| ?\*\*| ?\([a-zEPR]\)| ?\[[a-z]\])$"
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
    if not isinstance(cell, str) or _PLAIN.fullmatch(cell):
        return True
    return not _DATE_LIKE.match(cell) and _is_number(cell)


@lru_cache(maxsize=4096)
def _is_number(text: str) -> bool:
    bare = _bare(text)
    return any(pattern.fullmatch(bare) for pattern in _PATTERNS.values())


def number_share(column: Column, options: Options) -> float:
    """Return the share of numbers among the cells that are not missing; 1 if all are."""
    if column.numbers is not None or column.is_typed:
        return float(column.numbers is not None)
    codes, cells = column.encoded
    step, absent = len(cells) // SAMPLE_CELLS + 1, own_words(options)
    if not any(map(looks_like_number, cells[::step])) and not is_gap(cells[0], absent):
        return 0.0
    counts = zip(cells[::step], np.bincount(codes)[::step], strict=True)
    present = [(looks_like_number(x), count) for x, count in counts if not is_gap(x, absent)]
    if not present:
        return 1.0
    are_numbers, weights = zip(*present, strict=True)
    return float(np.average(are_numbers, weights=weights))


def is_empty(column: Column, options: Options) -> bool:
    if column.numbers is not None:
        return bool(np.isnan(column.numbers).all())
    absent = own_words(options)
    return all(is_gap(cell, absent) for cell in column.encoded[1])


def has_fractions(column: Column) -> bool:
    """Tell whether a column of plain numbers holds any that is not whole."""
    numbers = np.asarray(column.numbers)
    return any((part > np.floor(part)).any() for part in (numbers[:SAMPLE_CELLS], numbers))


def fits(cell: str, mark: str) -> bool:
    """Tell whether a cell is a number under this decimal mark."""
    return bool(_PATTERNS[mark].fullmatch(_bare(_GRADED.sub(r"\1", cell))))


def number_of(cell: str, mark: str) -> float:
    """One cell's number under this decimal mark, or NaN."""
    return _value(text, mark) if _PATTERNS[mark].fullmatch(text := _bare(cell)) else np.nan


def quoted(table: Table, names: Sequence[str], cells: Collection[Any]) -> str:
    """Show the one of these cells that comes first in the table."""
    if not (places := [(hits.argmax(), name) for name, hits in _hits(table, names, cells)]):
        return ""
    line, name = min(places, key=lambda place: place[0])
    return f"{table.columns[name].text(line)!r} in column {name!r} at {table.where(line)}"


def parse_numbers(table: Table, names: Sequence[str], mark: str, options: Options) -> np.ndarray:
    """Return the named columns as a (lines, columns) array, with NaN for what is missing."""
    columns = [table.columns[name] for name in names]
    if options.values is not None:
        columns = [_truths_as_numbers(column, options) for column in columns]
    unread = [
        name
        for name, column in zip(names, columns, strict=True)
        if column.numbers is None or not (column.is_typed or mark == ".")
    ]
    meanings = _interpret(table, unread, names, mark, options)
    numbers = np.empty((len(table), len(names)), order="F")
    for target, name, column in zip(numbers.T, names, columns, strict=True):
        if name in meanings:
            target[:] = meanings[name]
        else:
            target[:] = column.numbers
    numbers = without_fill(numbers)
    for word in options.items("missing"):
        if _PATTERNS["."].fullmatch(word):
            # In a column that was float32, -999.9 is another number.
            with np.errstate(over="ignore"):
                single = np.float32(value := _value(word, "."))
            numbers[(numbers == value) | (numbers == single) & bool(table.originals)] = np.nan
    if (is_infinite := np.isinf(numbers)).any():
        line, column = np.argwhere(is_infinite)[0]
        raise RefusalError(
            f"{names[column]!r} is infinite at {table.where(line)}",
            *table.skipping(is_infinite.sum(axis=1) > 0, options),
            mend="correct or empty that cell",
        )
    lowest = np.fmin.reduce(numbers, axis=None, initial=np.inf)
    if lowest in SENTINELS:
        options.note(
            "sentinel",
            f"{lowest:g} is read as a number; if it marks a gap, give it as {flag('missing')}",
            value=lowest,
        )
    return numbers


def own_words(options: Options) -> set[str]:
    return {word.lower() for word in options.items("missing")}


def is_gap(cell: object, own_words: set[str]) -> bool:
    return is_missing(cell) or str(cell).lower() in own_words


def _truths_as_numbers(column: Column, options: Options) -> Column:
    """Read a column of True, False and gaps as 1, 0 and NaN. Any other is returned as it is."""
    if column.is_typed:
        return column
    codes, cells = column.encoded
    absent = own_words(options)
    if not all(is_truth(cell) or is_gap(cell, absent) for cell in cells):
        return column
    numbers = [np.nan if is_gap(cell, absent) else _TRUTHS[cell.lower()] for cell in cells]
    return Column(np.array(numbers)[codes])


def _interpret(
    table: Table, names: list[str], wanted: Sequence[str], mark: str, options: Options
) -> dict[str, np.ndarray]:
    """Return the numbers that the cells of these columns stand for, among all the `wanted`."""
    absent = own_words(options)
    numbers: dict[Any, float] = {}
    texts = {}
    for cell in {cell for name in names for cell in table.columns[name].encoded[1]}:
        if isinstance(cell, int | float | np.integer | np.floating):
            numbers[cell] = float(cell)
        elif is_gap(cell, absent):
            numbers[cell] = np.nan
        else:
            texts[cell] = _bare(str(cell))
    graded = {cell: match for cell in texts if (match := _GRADED.fullmatch(str(cell)))}
    if not _SURE_GRADES & {match[2] for match in graded.values()}:
        graded = {}
    texts |= {cell: _bare(match[1]) for cell, match in graded.items()}
    if misfits := {cell for cell, text in texts.items() if not _PATTERNS[mark].fullmatch(text)}:
        raise _not_numbers(table, names, wanted, misfits, mark, options)
    for name in names if len(table.sources) > 1 else ():
        cells = "".join(x for x in table.columns[name].encoded[1] if isinstance(x, str))
        if len(signs := [sign for sign in "$€£¥₹" if sign in cells]) > 1:
            message = f"The files have {name!r} in {listed(signs)}. Convert them to one currency."
            options.warn("units", message, units=signs)
    if any(str(cell).endswith("%") for cell in texts):
        options.note("percentages", "percentages are read as written: 5% is 5")
    if flagged := {cell for cell in texts if cell in graded or _FLAG.search(str(cell))}:
        example = quoted(table, names, flagged)
        options.note("flags", f"flags after numbers are ignored, as in {example}")
    numbers |= {cell: _value(text, mark) for cell, text in texts.items()}
    encoded = {name: table.columns[name].encoded for name in names}
    return {
        name: np.array([numbers[cell] for cell in cells], dtype=float)[codes]
        for name, (codes, cells) in encoded.items()
    }


def _not_numbers(
    table: Table,
    names: list[str],
    wanted: Sequence[str],
    misfits: set[Any],
    mark: str,
    options: Options,
) -> RefusalError:
    hits = dict(_hits(table, names, misfits))
    remedies = table.skipping(np.any(list(hits.values()), axis=0), options)
    # On the command line, a comma would split the word.
    if len(misfits) <= _MOST_WORDS and not any("," in str(cell) for cell in misfits):
        words = [*options.items("missing"), *sorted(map(str, misfits))]
        remedies.insert(0, naming("to leave gaps there", missing=words))
    if words := [cell for cell in misfits if not looks_like_number(cell)]:
        cause = f"{quoted(table, names, words)} is not a number"
    else:
        cause = f"{quoted(table, names, misfits)} does not have the decimal mark {mark!r}"
        if options.decimal is None:
            cause = f"decimal marks are mixed: {cause}"
        else:
            remedies.insert(0, Remedy({"decimal": ".,".replace(mark, "")}))
    if len(hits) <= _MOST_WORDS and (others := [x for x in wanted if x not in hits]):
        remedies.append(naming(f"to leave out {listed(hits)}", values=others))
    return RefusalError(cause, *remedies, mend="correct it")


def _hits(
    table: Table, names: Sequence[str], cells: Collection[Any]
) -> Iterator[tuple[str, np.ndarray]]:
    """The columns that hold any of these cells, each with the lines that do."""
    cells = set(cells)
    for name in names:
        codes, own = table.columns[name].encoded
        if (is_hit := np.array([cell in cells for cell in own])).any():
            yield name, is_hit[codes]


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
