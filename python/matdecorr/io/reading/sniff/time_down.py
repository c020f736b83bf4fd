"""List the columns, and the sets of columns, that could give the time down the side."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from matdecorr.io.reading.cells.column import Column, combine, count, first_lines
from matdecorr.io.reading.cells.cycles import CYCLES, first_period
from matdecorr.io.reading.cells.dates import may_be_label
from matdecorr.io.reading.cells.keys import SECTION, without_longer
from matdecorr.io.reading.cells.names import (
    BOOKKEEPING,
    CLOCK_PARTS,
    FINANCIAL_YEAR,
    TOTAL,
    UNIVERSAL,
    UNNAMED,
    is_abbreviation,
    is_among_codes,
    is_code_name,
    is_date_name,
    is_time_name,
    part_of,
)
from matdecorr.io.reading.cells.numbers import number_share
from matdecorr.io.reading.cells.numerals import holds_hours, part_numbers, spelled_dates
from matdecorr.io.reading.cells.stamps import YEARS, stamp_of
from matdecorr.io.reading.cells.table import Table
from matdecorr.io.reading.options import Options, listed
from matdecorr.io.reading.refusal import RefusalError, naming
from matdecorr.io.reading.sniff.evidence import (
    are_seasons,
    are_years,
    has_clock,
    holds_part,
    is_balanced,
    is_clock,
    is_dated,
    is_even,
    levels_of,
    spelled_period,
)
from matdecorr.io.reading.sniff.score import Candidate, Score
from matdecorr.io.reading.spec import Time

# The doubt of each kind of candidate. From COUNTER on, nothing says that it is a calendar's time.
NAMED_DATE, DATE, PARTS, NAMED_CODE, NAMED_YEAR = 0.0, 0.3, 0.4, 0.45, 0.5
COUNTER, UNNAMED_YEAR, LAST_RESORT, WRITTEN_ON = 1.0, 1.5, 1.75, 2.0
# Between candidates that are otherwise alike, a slight reason decides.
SLIGHT = 0.01

_DIVISIONS = ("month day", "month half", "month", "week", "day", "quarter", "half")
_LONGER = re.compile(
    r"(?P<year>|\d{4}|(?:\d{4}-?M?|M)13"
    rf"|(?:\d{{4}} )?(?i:{TOTAL.pattern}|annual|year$|jahr$).*)"
    r"|(?P<quarter>(?:\d{4}[- ]?)?Q[1-4])"
)


def down_candidates(table: Table, free: list[str], options: Options) -> list[Candidate[Time]]:
    """The candidates among the `free` columns; none if only the order of the lines is left."""
    # A saved model may know MO as a series.
    free = [name for name in free if not (name in options.known and part_of(name))]
    found = list(_Listing(table, free, options).candidates())
    are_cohorts = all(x.score.doubt == LAST_RESORT for x in found)
    if free and are_cohorts and _counts_time(table, free):
        found.append(_candidate({free[0]: "date"}, LAST_RESORT))
    return [replace(x, choice=_completed(x.choice, table)) for x in found]


def named_time(table: Table, names: Sequence[str]) -> Time:
    """What each of the columns that the user names gives, by its name or else by its cells."""
    if len(names) == 1:
        return _completed(Time({names[0]: "date"}), table)
    columns: dict[str, str] = {}
    for name in names:
        column, known = table.columns[name], list(columns.values())
        if is_clock(column):
            part = "clock"
        elif not known and are_seasons(column):
            part = "year"
        elif _is_date(column, name, is_first=not known):
            part = "date"
        else:
            part = part_of(name) or spelled_period(name, column, is_named=True) or ""
        columns[name] = part or _next_part(table, name, known)
    parts = set(columns.values()) - {"clock", *CLOCK_PARTS}
    # Days of no year, as in a typical year's weather, can still be counted.
    has_year = "year" in parts and len(parts) > 1 and "date" not in parts
    is_whole = has_year or parts in ({"date"}, {"month", "day"})
    if len(set(columns.values())) < len(names) or "" in parts or not is_whole:
        raise RefusalError(
            f"{listed(names)} do not make a date",
            *(naming(time=[name]) for name in names),
            mend="name a date and a time of day, or a year, month, day and hour",
        )
    return _completed(Time(columns), table)


def _is_date(column: Column, name: str, is_first: bool) -> bool:
    """Beside a year and a month, a `date` from 1 to 31 is the day."""
    numbers = levels_of(column)
    is_spelled = is_dated(column) or (numbers.size > 0 and spelled_dates(numbers, name))
    return bool(is_first and is_spelled) or (is_date_name(name) and not holds_part(column, "day"))


def _next_part(table: Table, name: str, known: list[str]) -> str:
    """Columns whose names say nothing are taken in the usual order."""
    column = table.columns[name]
    if "date" not in known and "year" not in known:
        return "year"
    if known[-1] == "year":
        numbers = part_numbers(column)
        if (period := _full_cycle(numbers)) or np.nanmax(numbers, initial=0) <= 12:
            return period or "month"
        return "week" if np.nanmax(numbers) <= 53 else "day"
    if known[-1] == "date":
        return "hour" if holds_hours(column) or holds_part(column, "hour") else ""
    if known[-1] == "month" and holds_part(column, "half"):
        return "half"
    following = {"month": "day", "week": "day", "day": "hour", "hour": "minute", "minute": "second"}
    return following.get(known[-1], "")


def _full_cycle(numbers: np.ndarray) -> str | None:
    """The period whose numbers these are, all of them."""
    cycles = {4: "quarter", 12: "month", 52: "week", 53: "week"}
    levels = np.unique(numbers)
    return cycles.get(len(levels)) if (levels == np.arange(len(levels)) + 1).all() else None


def _candidate(columns: dict[str, str], doubt: float) -> Candidate[Time]:
    return Candidate(Time(columns), Score(doubt=doubt))


class _Listing:
    """A name can suggest a time, but its cells must bear it out."""

    def __init__(self, table: Table, free: list[str], options: Options) -> None:
        self.table, self.free, self.options = table, free, options
        self.dated = [name for name in free if is_dated(table.columns[name])]
        self.clocks = [name for name in free if is_clock(table.columns[name])]
        self.undated = [name for name in free if name not in self.dated]
        self.parts: dict[str, list[str]] = {}
        for name in self.undated:
            part = part_of(name) or "day" * is_date_name(name)
            if part and holds_part(table.columns[name], part):
                self.parts.setdefault(part, []).append(name)

    def candidates(self) -> Iterator[Candidate[Time]]:
        for name in self.dated:
            yield from self._with_clocks({name: "date"}, self._doubt_of_date(name))
        for year in self.free:
            yield from self._in_parts(year)
        for name in self.undated:
            numbers = levels_of(self.table.columns[name]) if self._is_named(name) else None
            if numbers is None:
                if self._holds_years(name):
                    is_span = self._may_be_label(name)
                    yield _candidate({name: "date"}, LAST_RESORT if is_span else UNNAMED_YEAR)
            elif not (len(numbers) and numbers[0] >= YEARS[0]):
                yield _candidate({name: "date"}, COUNTER)
            elif is_date_name(name):
                yield from self._with_clocks({name: "date"}, NAMED_CODE)
            else:
                yield _candidate(
                    {name: "date"}, COUNTER if FINANCIAL_YEAR.fullmatch(name) else NAMED_YEAR
                )

    def _doubt_of_date(self, name: str) -> float:
        if BOOKKEEPING.search(name):
            return WRITTEN_ON
        if self._may_be_label(name):
            return LAST_RESORT
        # A column that is named "month" may only round the date beside it.
        doubt = DATE if not is_time_name(name) else DATE / 3 if part_of(name) else NAMED_DATE
        return doubt + SLIGHT * (not UNIVERSAL.search(name))

    def _in_parts(self, year: str) -> Iterator[Candidate[Time]]:
        """A year with each set of columns that could divide it."""
        column, is_named = self.table.columns[year], year in (*self.parts.get("year", ()), SECTION)
        if FINANCIAL_YEAR.fullmatch(year):
            # Weeks can be counted, wherever the year starts.
            for week in self.parts.get("week", ()):
                yield _candidate({year: "year", week: "week"}, PARTS)
        if FINANCIAL_YEAR.fullmatch(year) or is_code_name(year):
            return
        is_season = are_seasons(column)
        if not (year in self.parts.get("year", ()) or is_season or are_years(column)):
            return
        # Numbers near 2000 may as well be those of shops, so only spelled periods divide them.
        periods = {part: list(names) for part, names in self.parts.items() if is_named or is_season}
        doubts: dict[str, float] = {}
        for name in self.undated:
            other = self.table.columns[name]
            part = spelled_period(name, other, is_time_name(name))
            if is_named and not (part or part_of(name)) and holds_part(other, "week"):
                # Numbers to 52 under any name are weeks, unless all years have just those.
                cycle = _full_cycle(part_numbers(other))
                part = cycle if is_time_name(name) or cycle == "week" else None
                doubts[name] = 0.0 if is_time_name(name) else 0.95
            if part and name not in periods.get(part, ()):
                periods.setdefault(part, []).append(name)
        for units in map(str.split, _DIVISIONS):
            for names in product(*(periods.get(unit, ()) for unit in units)):
                columns = {year: "year", **dict(zip(names, units, strict=True))}
                if is_season and not (units == ["week"] or _first_period(self.table, columns)):
                    continue
                doubt = PARTS - SLIGHT * len(units) + sum(doubts.get(name, 0) for name in names)
                doubt += SLIGHT / 2 * (year.lower() != "year")
                if "day" in units:
                    yield from self._with_clocks(columns, doubt)
                else:
                    yield _candidate(columns, doubt)

    def _with_clocks(self, date: dict[str, str], doubt: float) -> Iterator[Candidate[Time]]:
        """A date alone, and with each further part of a time of day."""
        yield _candidate(date, doubt)
        last = list(date)[-1]
        if date[last] == "date" and has_clock(self.table.columns[last]):
            return
        if self.clocks:
            later = [x for x in self.clocks if self.free.index(x) > self.free.index(last)]
            yield _candidate(date | {(later or self.clocks)[0]: "clock"}, doubt - SLIGHT / 10)
            return
        for part in CLOCK_PARTS:
            if part not in self.parts:
                break
            date, doubt = date | {self.parts[part][0]: part}, doubt - SLIGHT / 10
            yield _candidate(date, doubt)

    def _is_named(self, name: str) -> bool:
        """Rule out a measurement that is named like a time: MO for Missouri, T for temperature."""
        column = self.table.columns[name]
        if name in self.clocks or FINANCIAL_YEAR.fullmatch(name):
            return True
        if not is_time_name(name) or number_share(column, self.options) < 0.5:
            return is_time_name(name)
        is_leading = name in self.free[: 1 + self.free[0].startswith(UNNAMED)]
        if is_abbreviation(name) and not are_years(column):
            is_orderly = self._is_regular(name) and is_balanced(column.codes)
            return is_orderly and not is_among_codes(name, self.free)
        return name.lower() not in ("t", "index") or is_leading or self._is_regular(name)

    def _is_regular(self, name: str) -> bool:
        numbers = levels_of(self.table.columns[name])
        if len(numbers) < 3:
            return len(numbers) > 0 and bool((numbers % 1 == 0).all())
        return is_even(numbers) or bool(spelled_dates(numbers, name))

    def _holds_years(self, name: str) -> bool:
        """Tell whether a column with no telling name holds years, or codes such as 196401."""
        column = self.table.columns[name]
        if column.numbers is not None and not column.numbers.min() >= YEARS[0]:
            return False
        if is_code_name(name) or not (numbers := levels_of(column)).size > 2:
            return False
        is_run = YEARS[0] <= numbers[0] and numbers[-1] <= YEARS[1] and is_even(numbers)
        if not ((numbers % 1 == 0).all() and (is_run or spelled_dates(numbers, name))):
            return False
        if len(numbers) == len(column):
            steps = np.diff(column.numbers if column.numbers is not None else numbers)
            return bool((steps > 0).all() or (steps < 0).all())
        # Each series has each year once, which a measurement near 2000 would not manage.
        others = [other for other in self.table.columns if other != name]
        texts = [
            other
            for other in others
            if is_code_name(other) or number_share(self.table.columns[other], self.options) < 0.5
        ]
        return is_balanced(column.codes) and any(
            2 * count(series) <= len(column) == count(combine(series, column.codes))
            for series in map(self.table.keys, (texts, others[:1], others[:2]))
        )

    def _may_be_label(self, name: str) -> bool:
        return any(may_be_label(str(cell)) for cell in self.table.columns[name].sample(20))


def _counts_time(table: Table, free: list[str]) -> bool:
    """Tell whether a first column with no telling name is a time all the same."""
    name, column = free[0], table.columns[free[0]]
    if column.numbers is None or not np.isfinite(column.numbers).all():
        return False
    for other in (table.columns[x] for x in free[1:] if is_code_name(name)):
        # Where periods in an unknown spelling recur, an identifier counts several series' lines.
        cells = set(map(str, other.sample(20)))
        are_periods = all(re.match(r"(19|20)\d\d[A-Za-z]", cell) for cell in cells)
        if len(cells) > 2 and are_periods and count(other.codes) < len(other):
            return False
    numbers = np.unique(column.numbers)
    if (numbers % 1 == 0).all() and (name.startswith(UNNAMED) or spelled_dates(numbers, name)):
        return True
    # A few levels in any order are more likely measurements.
    is_ordered = len(numbers) == len(column) or (np.diff(column.numbers) >= 0).all()
    return bool(is_even(numbers) and is_ordered)


def _completed(time: Time, table: Table) -> Time:
    time = replace(time, longer=_longer(table, list(time.columns)))
    lines = without_longer(table.only(time.columns), time)
    return replace(time, first_period=_first_period(lines, time.columns))


def _first_period(table: Table, columns: Mapping[str, str]) -> int:
    names = {part: name for name, part in columns.items()}
    part = next((x for x in ("month", "quarter", "week") if x in names), None)
    if not (part and "year" in names):
        return 0
    lines = np.sort(first_lines(table.keys([names["year"], names[part]])))
    years, periods = (part_numbers(table.columns[names[x]])[lines] for x in ("year", part))
    # One whole year, written on each line, may only have had its January added last.
    is_written = names["year"] not in table.carried | table.made
    is_whole = is_written and len(set(years)) == 1 and len(periods) >= CYCLES[part]
    if is_whole and not are_seasons(table.columns[names["year"]]):
        return 0
    return first_period(years, periods, part)


def _longer(table: Table, names: list[str]) -> frozenset[str]:
    """The cells that stand for years or quarters, among those of shorter periods."""
    column = table.columns[names[-1]]
    if column.dates is not None or "week" in names[-1].lower():
        return frozenset()
    codes, texts = column.labels
    if "" in texts and len(names) == 1:
        return frozenset()
    steps = np.array([str(m.lastgroup) if (m := _LONGER.fullmatch(x)) else "" for x in texts])
    is_kept = steps == ("" if "" in steps else "quarter")
    if is_kept.all() or not is_kept.any():
        return frozenset()
    # The thirteenth month is the year, unless there is a fourteenth, which makes them weeks.
    has_weeks = any(re.fullmatch(r"(\d{4}-?)?M?(1[4-9]|[2-5]\d)", text) for text in texts)
    # Plain years or counts are not shorter periods, and one longer period may be a slip.
    are_periods = len(names) > 1 or all(len(x) > 4 and stamp_of(x) for x in texts[is_kept])
    keys = table.keys(names)
    fine, longer = (len(np.unique(keys[lines])) for lines in (is_kept[codes], ~is_kept[codes]))
    are_totals = all(text and not text[-1].isdigit() for text in texts[~is_kept])
    if are_totals or (not has_weeks and are_periods and max(2, fine // 12 - 1) <= longer <= fine):
        return frozenset(texts[~is_kept])
    return frozenset()
