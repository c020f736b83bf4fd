"""A column of a table. Cells repeat a great deal, so each distinct one is interpreted once."""

import unicodedata
from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

_INVISIBLE = dict.fromkeys(map(ord, "\0\ufeff\u200b\u200e\u200f"))
# So many lines are tried first, since most columns fail a test at once.
_FIRST_LINES = 2000


class Column:
    """Numbers, dates or trimmed text that is not yet interpreted.

    `cells` is a NumPy array, or a pandas index of dates. With `codes`, it holds each cell once,
    and the codes give the cell of each line.
    """

    def __init__(self, cells: Any, codes: np.ndarray | None = None) -> None:
        if codes is None and cells.dtype == object:
            codes, cells = pd.factorize(cells, use_na_sentinel=False)
            codes = codes.astype(np.int32)
        self._cells, self._codes = cells, codes

    def __len__(self) -> int:
        return len(self._cells if self._codes is None else self._codes)

    @property
    def dates(self) -> pd.Index | None:
        """The time of each line, if the cells are typed as dates."""
        return self._per_line(self._cells) if isinstance(self._cells, pd.Index) else None

    @property
    def is_typed(self) -> bool:
        """Whether the cells are all numbers or all dates already."""
        return self._cells.dtype != object

    @cached_property
    def encoded(self) -> tuple[np.ndarray, Any]:
        """The number of each line's cell, and the distinct cells."""
        if self._codes is None:
            return pd.factorize(self._cells, use_na_sentinel=False)
        return self._codes, self._cells

    @cached_property
    def labels(self) -> tuple[np.ndarray, np.ndarray]:
        """As `encoded`, with the cells spelled as labels."""
        codes, cells = self.encoded
        if are_tidy(cells):
            return codes, cells
        merged, texts = pd.factorize(np.array([*map(text_of, cells)], dtype=object))
        return (codes if len(texts) == len(cells) else merged[codes]), texts

    @property
    def codes(self) -> np.ndarray:
        """Numbers from 0 that are equal where the cells are."""
        return self.encoded[0] if self.is_typed else self.labels[0]

    @cached_property
    def numbers(self) -> np.ndarray | None:
        """The column as floats if it needs no interpretation: the common, fast case."""
        numbers = plain_numbers(self._cells)
        return None if numbers is None else self._per_line(numbers)

    @cached_property
    def blank(self) -> np.ndarray:
        """Mark the lines that have nothing in this column."""
        if self.is_typed:
            return np.asarray(self._per_line(pd.isna(self._cells)))
        codes, texts = self.labels
        return (texts == "")[codes] if "" in texts else np.zeros(len(codes), dtype=bool)

    def sample(self, count: int) -> list[Any]:
        """About `count` cells from all over the column, if they are as they were written."""
        if self._codes is None or self.is_typed:
            return []
        return list(self._cells[self._codes[:: len(self) // count + 1]])

    def text(self, position: Any) -> str:
        codes, cells = self.encoded
        return text_of(cells[codes[position]])

    def follows(self, keys: np.ndarray) -> bool:
        """Tell whether lines with the same key always agree in this column."""
        return determines(keys, self.codes if self.numbers is None else self.numbers)

    def at(self, kept: np.ndarray) -> "Column":
        codes, cells = self.encoded
        own, used = pd.factorize(codes[kept])
        return Column(cells[used], own)

    def _per_line(self, values: Any) -> Any:
        return values if self._codes is None else values[self._codes]


class ParsedColumn(Column):
    """Numbers that a fast parser read. Their text is only fetched if they turn out to be labels.

    `mark` is the decimal mark that they were read with.
    """

    def __init__(self, numbers: np.ndarray, mark: str, written: Callable[[], Column]) -> None:
        super().__init__(numbers)
        self.mark, self._written = mark, written

    @cached_property
    def encoded(self) -> tuple[np.ndarray, Any]:
        return self._written().encoded

    @cached_property
    def codes(self) -> np.ndarray:
        return pd.factorize(self._cells, use_na_sentinel=False)[0]

    def at(self, kept: np.ndarray) -> Column:
        return ParsedColumn(self._cells[kept], self.mark, lambda: self._written().at(kept))


def joined(columns: Sequence[Column]) -> Column:
    """Put columns under one another."""

    def written() -> Column:
        pieces = [column.encoded for column in columns]
        if all(cells.dtype == object for _, cells in pieces):
            merged, distinct = pd.factorize(np.concatenate([cells for _, cells in pieces]))
            starts = np.cumsum([0, *(len(cells) for _, cells in pieces)])
            codes = [merged[start:][own] for start, (own, _) in zip(starts, pieces, strict=False)]
            return Column(distinct, np.concatenate(codes))
        if len({getattr(cells, "unit", None) for _, cells in pieces} - {None}) > 1:
            # pandas would join them in nanoseconds, which end in 2262.
            pieces = [(x, y.as_unit("us") if hasattr(y, "unit") else y) for x, y in pieces]
        return frame_column(pd.concat([pd.Series(cells[codes]) for codes, cells in pieces]))

    parsed = [column for column in columns if isinstance(column, ParsedColumn)]
    if len(parsed) == len(columns) and len({column.mark for column in parsed}) == 1:
        return ParsedColumn(np.concatenate([c._cells for c in parsed]), parsed[0].mark, written)
    return written()


def frame_column(column: pd.Series | pd.Index) -> Column:
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = pd.Index(np.asarray(column))
    if isinstance(column.dtype, pd.PeriodDtype):
        return Column(pd.PeriodIndex(column))
    if column.dtype.kind == "M":
        is_arrow = isinstance(column.dtype, pd.ArrowDtype)
        return Column(pd.DatetimeIndex(column.astype(object) if is_arrow else column))
    if column.dtype.kind in "iu" and not column.hasnans:
        return Column(np.asarray(column, dtype=f"{column.dtype.kind}8"))
    if column.dtype.kind in "iufb":
        return Column(column.to_numpy(dtype=float, na_value=np.nan))
    if column.dtype.kind == "c":
        raise ValueError(f"column {column.name!r} is complex; give real numbers")
    try:
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
    except (TypeError, NotImplementedError):
        # Lists and other nested cells cannot be compared as they are.
        codes, distinct = np.arange(len(column)), column
    is_number = pd.api.types.is_number
    cells = np.fromiter(distinct, object, len(distinct))
    if are_tidy(cells):
        return Column(cells, codes)
    plain = (float(cell) if isinstance(cell, Decimal) else cell for cell in cells)
    spelled = [cell if is_number(cell) and cell == cell else text_of(cell) for cell in plain]
    merged, cells = pd.factorize(np.array(spelled, dtype=object))
    return Column(cells, merged[codes])


def are_equal(first: Column, second: Column) -> bool:
    return np.array_equal(*(texts[codes] for codes, texts in (first.labels, second.labels)))


def are_tidy(cells: Any) -> bool:
    """Tell whether cells are all text that `text_of` would leave alone, at a tenth of its cost."""
    try:
        text = "|".join(cells)
    except TypeError:
        return False
    is_plain = text.isascii() and text.isprintable()
    return is_plain and not any(gap in f"|{text}|" for gap in ("| ", " |", "  "))


def text_of(cell: object) -> str:
    """Spell one cell as a label."""
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    if isinstance(cell, str):
        if not cell.isascii() or "\0" in cell:
            cell = unicodedata.normalize("NFC", cell).translate(_INVISIBLE)
        return " ".join(cell.split())
    if pd.isna(cell) is True:
        return ""
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        return str(int(cell))
    return str(cell)


def plain_numbers(cells: Any) -> np.ndarray | None:
    """Return cells as floats, unless any needs interpretation."""
    if not isinstance(cells, np.ndarray):
        return None
    if cells.dtype != object:
        return cells.astype(float, copy=False)
    try:
        return np.fromiter(map(_float, cells), float, len(cells))
    except (ValueError, TypeError, OverflowError):
        return None


def _float(cell: Any) -> float:
    # Python reads 1_2 as twelve.
    if isinstance(cell, str) and "_" in cell:
        raise ValueError(cell)
    return np.nan if cell in ("", "NA") else float(cell)


def combine(first: np.ndarray, *others: np.ndarray) -> np.ndarray:
    """Number the distinct combinations of several numberings, from 0 and without holes."""
    combined = first
    for other in others:
        size = int(other.max()) + 1
        possible = (int(combined.max()) + 1) * size
        if size == 1:
            continue
        keys = np.multiply(combined, size, dtype=np.int32 if possible < 2**31 else np.int64)
        keys += other
        if possible > 4 * len(keys):
            combined = pd.factorize(keys)[0]
        else:
            # A table of all combinations is several times faster than hashing.
            seen = np.zeros(possible, dtype=bool)
            seen[keys] = True
            combined = keys if seen.all() else (np.cumsum(seen, dtype=np.int32) - 1)[keys]
    return combined


def first_lines(keys: np.ndarray) -> np.ndarray:
    """The position of the first line that has each key."""
    lines = np.full(count(keys), -1, dtype=np.int32)
    head = keys[: 4 * len(lines)]
    lines[head[::-1]] = np.arange(len(head))[::-1]
    if lines.min() < 0:
        # A key comes first only where it changes, which in a sorted table is seldom.
        changes = np.flatnonzero(keys[1:] != keys[:-1])[::-1] + 1
        lines[keys[changes]], lines[keys[0]] = changes, 0
    return lines


def count(codes: np.ndarray) -> int:
    """The number of distinct codes."""
    return int(codes.max()) + 1


def determines(keys: np.ndarray, values: np.ndarray) -> bool:
    """Tell whether equal keys always come with equal values."""
    example = np.empty(count(keys), values.dtype)
    for lines in (slice(_FIRST_LINES), slice(None)):
        example[keys[lines]] = values[lines]
        if not np.array_equal(example[keys[lines]], values[lines], equal_nan=True):
            return False
    return True
