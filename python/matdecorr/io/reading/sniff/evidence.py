"""What the cells of a column say about its being a time, or a part of one."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from matdecorr.io.reading.cells.column import Column
from matdecorr.io.reading.cells.cycles import CYCLES
from matdecorr.io.reading.cells.dates import CLOCK, looks_like_date, month_number, start_of
from matdecorr.io.reading.cells.keys import SECTION
from matdecorr.io.reading.cells.names import UNNAMED
from matdecorr.io.reading.cells.numbers import is_missing
from matdecorr.io.reading.cells.numerals import is_season, part_numbers, time_numbers
from matdecorr.io.reading.cells.stamps import YEARS, period_of, undecorated

_RANGES = {
    "year": (0, 9999),
    "half": (1, 2),
    "quarter": (1, 4),
    "month": (1, 12),
    "week": (0, 53),
    "day": (1, 366),
    "hour": (0, 24),
    "minute": (0, 59),
    "second": (0, 59),
}
_PERIOD_NAME = re.compile(r"period|month|quarter|quartal|trimest|week", re.I)
# A column with more distinct cells than this is not looked through for years or date parts.
_MOST_LEVELS = 10_000
_SAMPLE = 20


def is_dated(column: Column) -> bool:
    return _mostly(looks_like_date, column) or (column.is_typed and column.numbers is None)


def is_clock(column: Column) -> bool:
    return _mostly(lambda cell: ":" in cell and bool(CLOCK.fullmatch(start_of(cell[:80]))), column)


def has_clock(column: Column) -> bool:
    if isinstance(dates := column.dates, pd.DatetimeIndex):
        return not dates.is_normalized
    if column.numbers is not None:
        return False
    clocks = (CLOCK.search(start_of(text)) for text in column.labels[1] if ":" in text)
    return any(clock and (int(clock[1]) or int(clock[2])) for clock in clocks)


def holds_part(column: Column, part: str) -> bool:
    """Most lines must fit. The others are mistakes, which are reported with their lines."""
    if column.numbers is None and len(column.encoded[1]) > _MOST_LEVELS:
        return False
    (low, high), numbers = _RANGES[part], part_numbers(column)
    if part == "year" and (years := numbers[numbers >= YEARS[0]]).size:
        numbers = years if len(years) == np.isfinite(numbers).sum() else numbers
    return bool(np.mean((low <= numbers) & (numbers <= high) & (numbers == numbers.round())) > 0.75)


def spelled_period(name: str, column: Column, is_named: bool) -> str | None:
    """The part that cells such as "Jan" or "Q1" give. Unless `is_named`, they must all occur."""
    if column.numbers is not None or column.is_typed or len(column.encoded[1]) > 100:
        return None
    texts = column.labels[1]
    periods = [x for text in texts if (x := period_of(text) or _abbreviated(text, is_named))]
    if not periods or len(periods) < 0.7 * len(texts):
        return None
    part = max(CYCLES, key=[part for part, _ in periods].count)
    # Q1 is a quintile as well, and M1 a measure of money.
    may_be = _PERIOD_NAME.search(name) or name.startswith(UNNAMED) or name == SECTION
    is_whole = {n for x, n in periods if x == part} >= set(range(1, CYCLES[part] + 1))
    are_words = any(map(month_number, texts))
    return part if is_named or (is_whole and (may_be or are_words) and "Q5" not in texts) else None


def levels_of(column: Column) -> np.ndarray:
    """The distinct numbers of a column, in order; none if it holds anything else."""
    numbers = column.numbers
    if numbers is None and not column.is_typed and len(column.encoded[1]) <= _MOST_LEVELS:
        texts = np.array([x.replace(",", ".") for x in undecorated(column.labels[1])], object)
        numbers = time_numbers(texts, "")
    if numbers is None or not np.isfinite(numbers).all():
        return np.empty(0)
    return np.sort(pd.unique(numbers))


def are_years(column: Column) -> bool:
    """Seasons such as 2010/11 are none: their months need not start in January."""
    if (numbers := column.numbers) is None or not YEARS[0] <= numbers[0] < YEARS[1]:
        return False
    return bool(np.isin(numbers, range(*YEARS)).all())


def are_calendar_numbers(column: Column) -> bool:
    """Tell whether a column holds years or codes such as 196401, and no counts from 1."""
    return bool((levels_of(column)[:1] >= YEARS[0]).any())


def are_seasons(column: Column) -> bool:
    return _mostly(is_season, column) and all(map(is_season, column.labels[1]))


def is_even(numbers: np.ndarray) -> bool:
    steps = np.diff(numbers)
    return bool(len(steps) > 1 and np.mean(np.isclose(steps, steps.min())) > 0.9)


def is_balanced(keys: np.ndarray) -> bool:
    sizes = np.bincount(keys)
    return bool(2 * np.median(sizes) > sizes.max())


def _abbreviated(text: str, is_named: bool) -> tuple[str, int] | None:
    month = month_number(text[:3]) if is_named and text.rstrip(".").isalpha() else None
    return ("month", month) if month else None


def _mostly(test: Callable[[str], bool], column: Column) -> bool:
    cells = [cell for cell in column.sample(_SAMPLE) if not is_missing(cell)]
    return 2 * sum(isinstance(cell, str) and test(cell) for cell in cells) > len(cells)
