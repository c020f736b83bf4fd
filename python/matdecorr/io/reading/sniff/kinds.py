"""What each column could be, and which columns carry nothing."""

import re
from collections.abc import Sequence

import numpy as np

from matdecorr.io.reading.cells.column import are_equal, combine, count
from matdecorr.io.reading.cells.names import (
    UNNAMED,
    is_among_codes,
    is_code_name,
    is_counter_name,
    is_place_name,
    is_value_name,
    may_be_counter_name,
)
from matdecorr.io.reading.cells.numbers import (
    SAMPLE_CELLS,
    has_fractions,
    is_empty,
    is_missing,
    number_share,
)
from matdecorr.io.reading.cells.table import Table
from matdecorr.io.reading.options import Options

# A series may stand still for a few steps. Over so many, a column that does is an attribute.
MIN_STILL_TIMES = 10
_CLASS = re.compile(r"\D*\d+([^\d.,]+\d+)?\D*|\D+")


def kind_of(table: Table, name: str, options: Options) -> str:
    """Return "number", "integer" (a value or a label), "text" or "spare"."""
    column = table.columns[name]
    numbers = column.numbers
    if numbers is None:
        if number_share(column, options) < 0.5:
            return "text"
        # Ages end in 110+, and sizes in "Total".
        cells = column.sample(SAMPLE_CELLS)
        is_class = all(_CLASS.fullmatch(str(cell)) and not is_missing(cell) for cell in cells)
        return "integer" if is_class else "number"
    if has_fractions(column):
        return "number"
    # Among codes, NA is Namibia or North America.
    has_gaps = not np.isfinite(numbers).all()
    if has_gaps and (column.is_typed or _has_other_gaps(column.encoded[1])):
        return "number"
    if name in options.known:
        return "number" if has_gaps else "integer"
    if not has_gaps and _is_counter(table, name, numbers):
        return "spare"
    is_padded = any(re.fullmatch(r"0\d+", str(cell)) for cell in column.sample(SAMPLE_CELLS))
    if is_padded or (is_code_name(name) and not is_among_codes(name, list(table.columns))):
        return "text"
    return "number" if has_gaps else "integer"


def _counts(numbers: np.ndarray) -> bool:
    return bool(2 * np.sum(np.diff(numbers) == 1) > len(numbers))


def _has_other_gaps(cells: np.ndarray) -> bool:
    return any(cell != "NA" and (cell == "" or not np.isfinite(float(cell))) for cell in cells)


def _is_counter(table: Table, name: str, numbers: np.ndarray) -> bool:
    if not (is_counter_name(name) or may_be_counter_name(name)):
        return False
    files = table.source_of_line
    if count(combine(files, table.keys([name]))) < len(table):
        return False
    counts = np.ptp(numbers) + 1 == np.bincount(files).max()
    if may_be_counter_name(name):
        return bool(counts and np.bincount(files).max() > 9)
    rises = (np.diff(numbers) > 0) | (np.diff(files) > 0)
    return bool(name.startswith(UNNAMED) or counts or rises.all())


def informative(
    table: Table,
    names: list[str],
    labels: list[str],
    times: np.ndarray,
    options: Options,
    *,
    is_labelled: bool,
) -> list[str]:
    """Return those columns of numbers that are series, and no attributes of a label or a time.

    A table `is_labelled` if its lines name what they are about. Otherwise each column is a series
    by design, even one that never moves, as a pegged exchange rate does not.
    """
    series = table.keys(labels)
    has_room = len(labels) < 2
    # A saved model knows its series, and a matrix that is full needs no proof from many steps.
    is_proven = count(times) >= MIN_STILL_TIMES or bool(options.known) or not has_room
    is_matrix = not labels and bool(cell_names(table, names))
    has_value = any(map(is_value_name, names))

    def is_void(name: str) -> bool:
        column = table.columns[name]
        is_blank = not column.is_typed and set(column.encoded[1]) == {""}
        return (is_proven or has_value) and (is_empty(column, options) if is_labelled else is_blank)

    def is_attribute(name: str) -> bool:
        column = table.columns[name]
        if is_place_name(name) and not is_among_codes(name, names):
            # A station may be moved, or surveyed again.
            places = count(combine(series, column.codes))
            is_still = places <= max(count(series), len(table) / MIN_STILL_TIMES)
            return (is_labelled or len(table) > 1) and is_still
        if not (is_labelled and is_proven) or is_value_name(name):
            return False
        # It may not have snowed at all.
        is_zero = column.numbers is not None and not np.nan_to_num(column.numbers).any()
        if is_zero and has_room and not has_value:
            return False
        if column.follows(series):
            return count(times) > 1 or has_value or bool(options.known)
        return 2 < 2 * count(times) <= len(times) and column.follows(times)

    def is_index(name: str) -> bool:
        """That of frames which were put under one another starts again with each."""
        numbers = table.columns[name].numbers
        return name == f"{UNNAMED}0" and numbers is not None and _counts(numbers)

    def is_copy(name: str) -> bool:
        own, twin = table.columns[name], table.columns.get(table.twins.get(name, ""))
        return twin is not None and are_equal(own, twin)

    def is_margin(name: str) -> bool:
        """A few numbers with no name above them are a reckoning beside the table."""
        return name.startswith(UNNAMED) and table.columns[name].blank.mean() > 0.5

    for is_idle in (is_index, is_margin, is_copy, is_void, is_attribute):
        if len(names) > 1 and not is_matrix:
            names = [n for n in names if n in options.known or not is_idle(n)] or names
    return names


def cell_names(table: Table, names: Sequence[str]) -> list[tuple[str, str]]:
    """Split column names into row and column labels, if they cross as in a matrix."""
    if all(name in table.cells for name in names):
        return [table.cells[name] for name in names]
    best: list[tuple[str, str]] = []
    best_fill = 0.5
    for separator in ("__", " / ", " - ", "|", ":", "/", "_", ".", "-", " "):
        for split in (str.rpartition, str.partition):
            pairs = [(a.strip(), b.strip()) for a, _, b in (split(n, separator) for n in names)]
            if not all(map(all, pairs)) or len(set(pairs)) < len(pairs):
                continue
            p, q = (len(set(level)) for level in zip(*pairs, strict=True))
            # Depths such as 0.5, 1.0 and 1.5 are numbers, not pairs.
            is_decimal = all(re.fullmatch(r"-?\d+\.\d+", name) for name in names)
            if len(pairs) > max(p, q) and len(pairs) / (p * q) > best_fill and not is_decimal:
                best, best_fill = pairs, len(pairs) / (p * q)
    return best
