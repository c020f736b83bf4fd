"""Split the regular lines of a long text quickly, in the Rust core.

Whatever is unusual among them, such as a comment or a short line, leaves the text to be split a
line at a time, which can say what is wrong.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np
import pandas as pd

from matdecorr import _core
from matdecorr.io.reading.cells.column import Column, ParsedColumn
from matdecorr.io.reading.cells.numbers import is_missing
from matdecorr.io.reading.cells.table import Line
from matdecorr.io.reading.spec import Extent

# Whole numbers in the first columns are often labels or times, which are wanted as text.
_KEY_COLUMNS = 12
_NUMBER = {
    mark: re.compile(rf"-?((0|[1-9]\d*)([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?") for mark in ".,"
}
# Unlike 1,234, these cannot have a thousands separator.
_DECIMAL = {mark: re.compile(rf"-?\d*[{mark}](\d\d?|\d{{4,}})|-?0[{mark}]\d+") for mark in ".,"}


class IrregularError(Exception):
    """The lines of a long text are not all like those at its ends."""


@dataclass(frozen=True)
class Body:
    """The `span` of bytes that holds the lines of data, and their `shape`: (lines, cells)."""

    text: bytes
    span: tuple[int, int]
    shape: tuple[int, int]
    separator: str

    def split(
        self, textual: Sequence[int], numeric: Sequence[int] = (), mark: str = "."
    ) -> dict[int, Column]:
        """These columns, but for any `numeric` one in which some word marks no gap."""
        marks = {"separator": ord(self.separator), "decimal": ord(mark)}
        found = _core.split_columns(
            self.text, self.span, self.shape, numeric=numeric, textual=textual, **marks
        )
        if found is None:
            raise IrregularError
        numbers, words, codes, cells = found
        columns = dict(zip(textual, map(_text_column, cells, codes), strict=True))
        for at, own, gaps in zip(numeric, numbers, words, strict=True):
            if len(gaps) <= _core.MOST_WORDS and all(map(is_missing, gaps)):
                columns[at] = ParsedColumn(own, mark, partial(self._written, at))
        return columns

    def _written(self, at: int) -> Column:
        return self.split([at])[at]


def bulk_columns(
    body: Body, sample: list[Line], extent: Extent, decimal: str | None
) -> list[Column]:
    """The `sample` shows which columns are plain numbers. The others are kept as text."""
    if any(len(line) != body.shape[1] for line in sample):
        raise IrregularError
    samples, places = list(zip(*sample, strict=True)), range(body.shape[1])
    mark = decimal or _evident_mark(samples, body.separator)
    numeric = [at for at in places if mark and _are_numbers(samples[at], mark, at)]
    found = body.split(sorted({*places} - {*numeric}), numeric, mark or ".")
    if doubtful := [at for at in numeric if at not in found]:
        found |= body.split(doubtful)
    columns = [found[at] for at in places]
    if not _are_data(columns, extent):
        raise IrregularError
    return columns


def _evident_mark(samples: list[tuple[str, ...]], separator: str) -> str:
    """The decimal mark, if the separator or some cell leaves no doubt."""
    cells = [cell for column in samples[:: len(samples) // 30 + 1] for cell in column]
    shown = [m for m in ".," if any(map(_DECIMAL[m].fullmatch, cells))]
    if shown == [","]:
        return "," if separator != "," else ""
    return "." if shown == ["."] or (not shown and separator != ";") else ""


def _are_numbers(sample: tuple[str, ...], mark: str, position: int) -> bool:
    present = (cell for cell in sample if not is_missing(cell))
    if position >= _KEY_COLUMNS:
        # A cell will do, since a wrong guess only costs time.
        return all(map(_NUMBER[mark].fullmatch, islice(present, 1)))
    distinct = set(present)
    if not (position and distinct and all(map(_NUMBER[mark].fullmatch, distinct))):
        return False
    return 2 * len(distinct) > len(sample) or any(mark in cell for cell in distinct)


def _text_column(cells: list[str], codes: np.ndarray) -> Column:
    # A quote after a space is one that the splitter did not see.
    if '\0"' in (text := "\0" + "\0".join(cells)) or "\n" in text:
        raise IrregularError
    if not text.isascii():
        merged, distinct = pd.factorize(np.array([cell.strip() for cell in cells], dtype=object))
        return Column(distinct, merged.astype(np.int32)[codes])
    return Column(np.array(cells, dtype=object), codes)


def _are_data(columns: list[Column], extent: Extent) -> bool:
    """A repeated header, a blank line or a heading may have as many cells as the data."""
    names = extent.header.names
    for at, column in enumerate(columns):
        own = names[at] if at < len(names) else ()
        cells = () if column.is_typed else column.encoded[1]
        if any(name in cells for name in own if name) or not (own or column.blank.all()):
            return False
    # If a line was skipped under the header, those with only one cell may be headings too.
    has_headings = extent.data[0] - 1 > max(extent.header.lines, default=extent.data[0])
    counts = np.zeros(len(columns[0]), dtype=np.int8)
    for column in columns:
        counts = np.minimum(counts + ~column.blank, 2)
        if counts.min() > has_headings:
            return True
    return False
