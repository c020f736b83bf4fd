"""Find the columns that give the time. A name can suggest one, but its cells must bear it out."""

import re
from functools import cached_property
from itertools import islice

import numpy as np
import pandas as pd

from matdecorr.io.reading.cells.column import Column, combine, count, determines
from matdecorr.io.reading.cells.dates import CLOCK, may_be_label, month_number, start_of
from matdecorr.io.reading.cells.names import is_among_codes, is_code_name
from matdecorr.io.reading.cells.numbers import number_share
from matdecorr.io.reading.cells.stamps import YEARS, undecorated
from matdecorr.io.reading.cells.table import UNNAMED, Table
from matdecorr.io.reading.cells.times import (
    CLOCK_PARTS,
    is_clock,
    is_date_name,
    is_dated,
    is_time_name,
    part_number,
    part_of,
    spelled_dates,
    time_numbers,
)
from matdecorr.io.reading.options import Options, flag, listed
from matdecorr.runtime import option

_RANGES = {
    "year": (0, 9999),
    "quarter": (1, 4),
    "month": (1, 12),
    "week": (0, 53),
    "day": (1, 366),
    "hour": (0, 24),
    "minute": (0, 59),
    "second": (0, 59),
}
_UNITS = (["month", "day"], ["month"], ["week"], ["day"], ["quarter"])
# Such a date tells when a line was written, not what time it is about.
BOOKKEEPING = re.compile(
    r"updat|modif|chang|creat|retriev|extract|export|download|publi|releas|revis|vintage", re.I
)
_UNIVERSAL = re.compile(r"(?<![a-z])(utc|gmt)(?![a-z])", re.I)
_PERIOD_CODE = re.compile(r"[MQW]\d\d?")
_PERIODS_IN_YEAR = {"Q": 4, "M": 12, "W": 52}
_FINANCIAL = re.compile(r"fiscal|financial|^fy$", re.I)
_YEAR_NAME = re.compile(r"(calendar|ref(erence)?|report(ing)?|fiscal|financial)[ _]?year|fy", re.I)
_PERIOD_NAME = re.compile(r"period|month|quarter|quartal|trimest|week", re.I)
# A column with more distinct cells than this is not looked through for years or date parts.
_MOST_LEVELS = 10_000


def find_time(table: Table, free: list[str], labels: list[str], options: Options) -> list[str]:
    """Return the time columns among `free`; none if only the order of the lines is left.

    `labels` are the columns that are known to tell series apart.
    """
    return _TimeSearch(table, free, labels, options).find()


class _TimeSearch:
    """Each candidate for the time is a list of columns, such as a date and an hour."""

    def __init__(self, table: Table, free: list[str], labels: list[str], options: Options) -> None:
        self.table, self.labels, self.options = table, labels, options
        # A saved model may know MO as a series.
        self.free = [name for name in free if not (name in options.known and part_of(name))]
        self.dated = [name for name in self.free if is_dated(table.columns[name])]
        self.clocks = [name for name in self.free if is_clock(table.columns[name])]
        self.parts = {
            part: name
            for name in reversed(self.free)
            if (part := part_of(name)) and holds_part(table.columns[name], part)
        }

    def find(self) -> list[str]:
        dated = [self._with_clock(name) for name in self.dated]
        undated = self._undated()
        rivals = dated + [time for time in undated if self._is_regular(time)]
        dated = [t for t in dated if not any(self._yields(t, r) for r in rivals if r != t)]
        for is_better in (is_time_name, lambda name: not part_of(name)):
            better = [time for time in dated if is_better(time[0])]
            # A local time that repeats an hour must not displace the UTC beside it.
            finer = [t for t in dated if better and self._is_finer(t, better[0])]
            dated = better + [time for time in finer if time not in better] or dated
        found = dated or undated
        if len(found) > 1:
            found = self._one_of(found)
        time = found[0] if found else self._first_counting()
        if found and (first := self._first_counting()) and not is_code_name(first[0]):
            is_longer = count(self.table.keys(first)) > count(self.table.keys(time))
            time = first if is_longer and self._is_label(time, first) else time
        return self._with_year(self._with_period(time))

    def _with_year(self, time: list[str]) -> list[str]:
        """Months or quarters are not the whole time where a column has their years."""
        is_part = time in ([self.parts.get("month")], [self.parts.get("quarter")])
        if not (is_part or (len(time) == 1 and self._holds_periods(time[0]))):
            return time
        for name in self.free:
            if not (_YEAR_NAME.fullmatch(name) and are_years(self.table.columns[name])):
                continue
            if not _FINANCIAL.search(name):
                return [name, *time]
            if not self.table.columns[name].follows(self.table.keys(time)):
                both = option("time", f"{name},{time[0]}")
                raise ValueError(
                    f"the years of {name!r} may start in any month; give {both} to count them "
                    f"from January, or {option('rows', name)} to make them labels"
                )
        return time

    def _undated(self) -> list[list[str]]:
        """Candidates other than written dates: parts of a date, then names, then years."""
        free = [name for name in self.free if name not in self.dated]
        if from_parts := self._from_parts():
            return [from_parts]
        named = [name for name in free if is_time_name(name) and self._could_be_time(name)]
        if dates := [name for name in named if is_date_name(name)]:
            return [self._with_clock(name) for name in dates]
        named = [
            name for name in named if self._is_calendar([name]) or self._is_orderly(name)
        ] or named
        named += [name for name in self.clocks if name not in named]
        if named:
            return [[name] for name in named]
        # Plain years come before spans of years, which may be cohorts.
        years = filter(self._holds_years, sorted(free, key=self._may_be_label))
        return [[name] for name in islice(years, 1)]

    def _from_parts(self) -> list[str]:
        if "year" not in self.parts:
            return []
        year = self.parts["year"]
        for units in _UNITS:
            names = [year, *(self.parts[unit] for unit in units if unit in self.parts)]
            if len(names) == len(units) + 1 and self._continues(names[:1], names[1:]):
                return names + (self._clock_parts(names) if "day" in units else [])
        time = self._with_period([year])
        return time if len(time) > 1 else []

    def _with_period(self, time: list[str]) -> list[str]:
        """Complete years by a column whose cells show that they are months or quarters."""
        if len(time) != 1 or time[0] in self.dated:
            return time
        is_year = time[0] == self.parts.get("year") or are_years(self.table.columns[time[0]])
        if not is_year or _FINANCIAL.search(time[0]):
            return time
        return [*time, *islice(filter(self._holds_periods, self.free), 1)]

    def _holds_periods(self, name: str) -> bool:
        column = self.table.columns[name]
        cells = [str(cell) for cell in column.sample(20)]
        is_named = is_time_name(name)
        if cells and all(map(_PERIOD_CODE.fullmatch, cells)):
            # Q1 is a quintile as well, and M1 a measure of money.
            if not (is_named or _PERIOD_NAME.search(name) or name.startswith(UNNAMED)):
                return False
            periods = _PERIODS_IN_YEAR[cells[0][0]]
        elif cells and all(
            month_number(x[:3] if is_named else x) or month_number(x) for x in cells
        ):
            periods = 12
        else:
            return False
        return is_named or set(map(part_number, column.labels[1])) >= set(range(1, periods + 1))

    def _with_clock(self, date: str) -> list[str]:
        return (
            [date] if _has_clock(self.table.columns[date]) else [date, *self._clock_parts([date])]
        )

    def _clock_parts(self, date: list[str]) -> list[str]:
        if self.clocks:
            later = self.free[self.free.index(date[-1]) :]
            return ([name for name in self.clocks if name in later] or self.clocks)[:1]
        names: list[str] = []
        for part in CLOCK_PARTS:
            if part not in self.parts or not self._continues(date + names, [self.parts[part]]):
                break
            names.append(self.parts[part])
        return names

    def _continues(self, coarse: list[str], fine: list[str]) -> bool:
        """Tell whether columns of small whole numbers divide a time, or are series like HR."""
        outer, keys = self.table.keys(coarse), self.table.keys(coarse + fine)
        if all(name.lower() == part_of(name) for name in fine):
            return (
                part_of(fine[0]) in CLOCK_PARTS
                or count(outer) < max(3, count(keys))
                or count(self.table.keys(fine)) == 1
            )
        if count(self.table.keys(fine)) == 1:
            return True
        # The hours of a day have about as many lines each, and tell apart what labels do not.
        is_needed = count(combine(keys, self._series)) > count(combine(outer, self._series))
        return is_needed and _is_balanced(keys)

    def _could_be_time(self, name: str) -> bool:
        """Rule out a measurement that is named like a time: MO for Missouri, T for temperature."""
        column, part = self.table.columns[name], part_of(name)
        if is_date_name(name) or name.lower() == "year" or number_share(column, self.options) < 0.5:
            return True
        if part and name.lower() != part:
            is_alone = all(part_of(n) or not is_time_name(n) for n in self.free)
            return is_alone and self._is_orderly(name) and not is_among_codes(name, self.free)
        return (
            name.lower() not in ("t", "index")
            or name in self.free[: 1 + self.free[0].startswith(UNNAMED)]
            or self._is_regular([name])
        )

    def _is_orderly(self, name: str) -> bool:
        return self._is_regular([name]) and _is_balanced(self.table.columns[name].codes)

    def _holds_years(self, name: str) -> bool:
        """Tell whether a column with no telling name holds years, or codes such as 196401."""
        column = self.table.columns[name]
        if column.numbers is not None and not column.numbers.min() >= YEARS[0]:
            return False
        if is_code_name(name) or not (numbers := _levels(column)).size > 2:
            return False
        is_run = YEARS[0] <= numbers[0] and numbers[-1] <= YEARS[1] and _is_even(numbers)
        if not ((numbers % 1 == 0).all() and (is_run or spelled_dates(numbers, name))):
            return False
        if len(numbers) == len(column):
            steps = np.diff(column.numbers if column.numbers is not None else numbers)
            return bool((steps > 0).all() or (steps < 0).all())
        # Each series has each year once, which a measurement near 2000 would not manage.
        others = [other for other in self.free[:2] if other != name]
        keys = (self._series, self.table.keys(others[:1]), self.table.keys(others))
        return _is_balanced(column.codes) and any(
            2 * count(series) <= len(column) == count(combine(series, column.codes))
            for series in keys
        )

    def _is_regular(self, time: list[str]) -> bool:
        column = self.table.columns[time[0]]
        if len(time) > 1 or number_share(column, self.options) < 0.5:
            return True
        numbers = _levels(column)
        if len(numbers) < 3:
            return len(numbers) > 0 and bool((numbers % 1 == 0).all())
        return _is_even(numbers) or bool(spelled_dates(numbers, time[0]))

    def _yields(self, date: list[str], rival: list[str]) -> bool:
        """Tell whether a date is only an attribute, like that of the last update."""
        if set(date) & set(rival) or BOOKKEEPING.search(rival[0]):
            return False
        if self._is_label(date, rival):
            return True
        is_bookkeeping = bool(BOOKKEEPING.search(date[0]))
        if is_bookkeeping and self._is_calendar(rival):
            told_apart = [count(combine(self._series, self.table.keys(t))) for t in (date, rival)]
            return told_apart[0] <= told_apart[1]
        is_named = is_time_name(date[0]) and not is_bookkeeping
        is_credible = is_time_name(rival[0]) or rival[0] in self.dated or not is_named
        return is_credible and not self._splits(date) and self._splits(rival)

    def _is_label(self, time: list[str], rival: list[str]) -> bool:
        """Tell whether periods such as 2019-T1 are cohorts, each followed over another time."""
        if not self._may_be_label(time[0]) or self._may_be_label(rival[0]):
            return False
        return self._splits(rival) and not determines(self.table.keys(time), self.table.keys(rival))

    def _may_be_label(self, name: str) -> bool:
        return any(may_be_label(str(cell)) for cell in self.table.columns[name].sample(20))

    def _is_calendar(self, time: list[str]) -> bool:
        """Tell whether a candidate gives dates or years, and does not only count."""
        numbers = _levels(self.table.columns[time[0]])
        return time[0] in self.dated or (len(numbers) > 0 and numbers[0] >= YEARS[0])

    def _splits(self, time: list[str]) -> bool:
        """Tell whether a candidate tells apart lines that the labels do not."""
        return not determines(self._series, self.table.keys(time))

    def _is_finer(self, fine: list[str], coarse: list[str]) -> bool:
        """Tell whether a time in UTC has the hours of a date, or one that a local clock repeats."""
        has_local = any(self._refines(fine, [name]) for name in self.dated if name not in fine)
        if _UNIVERSAL.search(fine[0]) and has_local:
            first, second = self.table.keys(fine), self.table.keys(coarse)
            if count(combine(first, self._series)) > count(combine(second, self._series)):
                return determines(first, second)
        return self._refines(fine, coarse, strictly=True)

    def _refines(self, fine: list[str], coarse: list[str], strictly: bool = False) -> bool:
        """Tell whether two candidates are one time, but for hours that a local clock repeats."""
        first, second = self.table.keys(fine), self.table.keys(coarse)
        is_alike = count(second) + strictly <= count(first) < 1.1 * count(second) + strictly
        return is_alike and determines(first, second)

    def _one_of(self, found: list[list[str]]) -> list[list[str]]:
        """Several columns may spell one time: local and UTC, or a start and an end."""
        same = [time for time in found if all(self._refines(time, other) for other in found)]
        if len(self.table) > 1 and count(self.table.keys(found[0])) == 1:
            same = [time for time in same if time[0] in self.dated]
        universal = [time for time in same or found if _UNIVERSAL.search(time[0])]
        if not (same or len(universal) == 1):
            raise ValueError(
                f"any of {listed(time[0] for time in found)} could be the time; give "
                f"{flag('time')}. {self.table.listing()}"
            )
        return universal or same

    def _first_counting(self) -> list[str]:
        first = [name for name in self.free[:1] if counts_time(name, self.table.columns[name])]
        if first and is_code_name(first[0]):
            # Where periods in an unknown spelling, such as 2024JJ00, recur, an identifier only
            # counts the lines of several series.
            for name in self.free[1:]:
                column = self.table.columns[name]
                cells = set(map(str, column.sample(20)))
                are_periods = all(re.match(r"(19|20)\d\d[A-Za-z]", x) for x in cells)
                if len(cells) > 2 and are_periods and count(column.codes) < len(column):
                    return []
        return first

    @cached_property
    def _series(self) -> np.ndarray:
        """Number the lines by all their text and codes, among which the labels must be."""
        texts = [
            name
            for name in self.free
            if name not in self.dated + self.clocks
            and not is_time_name(name)
            and (is_code_name(name) or number_share(self.table.columns[name], self.options) < 0.5)
            and not is_time_name(re.sub(r"(?i)[ _]?(code|label|name)$", "", name))
        ]
        return self.table.keys(self.labels + texts)


def counts_time(name: str, column: Column) -> bool:
    """Tell whether a first column with no telling name is a time all the same."""
    if column.numbers is None or not np.isfinite(column.numbers).all():
        return False
    numbers = np.unique(column.numbers)
    if (numbers % 1 == 0).all() and (name.startswith(UNNAMED) or spelled_dates(numbers, name)):
        return True
    # A few levels in any order are more likely measurements.
    is_ordered = len(numbers) == len(column) or (np.diff(column.numbers) >= 0).all()
    return bool(_is_even(numbers) and is_ordered)


def holds_part(column: Column, part: str) -> bool:
    """Most lines must fit. The others are mistakes, which are reported with their lines."""
    low, high = _RANGES[part]
    if column.numbers is not None:
        numbers = column.numbers
    else:
        codes, texts = column.labels
        numbers = np.array([part_number(text) for text in texts], dtype=float)[codes]
    if part == "year" and np.isfinite(numbers).any():
        # A year may be written on its first line only.
        numbers = numbers[np.isfinite(numbers)] if np.nanmin(numbers) >= YEARS[0] else numbers
    return bool(
        np.mean((low <= numbers) & (numbers <= high) & (numbers == np.floor(numbers))) > 0.75
    )


def _levels(column: Column) -> np.ndarray:
    """The distinct numbers of a column, in order; none if it holds anything else."""
    numbers = column.numbers
    if numbers is None and not column.is_typed and len(column.encoded[1]) <= _MOST_LEVELS:
        texts = np.array([x.replace(",", ".") for x in undecorated(column.labels[1])], object)
        numbers = time_numbers(texts, "")
    if numbers is None or not np.isfinite(numbers).all():
        return np.empty(0)
    return np.sort(pd.unique(numbers))


def are_years(column: Column) -> bool:
    """Spans such as 2010/11 are none: their months need not start in January."""
    return column.numbers is not None and bool(np.isin(column.numbers, range(*YEARS)).all())


def _is_even(numbers: np.ndarray) -> bool:
    steps = np.diff(numbers)
    return bool(len(steps) > 1 and np.mean(np.isclose(steps, steps.min())) > 0.9)


def _is_balanced(keys: np.ndarray) -> bool:
    sizes = np.bincount(keys)
    return bool(2 * np.median(sizes) > sizes.max())


def _has_clock(column: Column) -> bool:
    if isinstance(dates := column.dates, pd.DatetimeIndex):
        return not dates.is_normalized
    if column.numbers is not None:
        return False
    clocks = (CLOCK.search(start_of(text)) for text in column.labels[1] if ":" in text)
    return any(clock and (int(clock[1]) or int(clock[2])) for clock in clocks)
