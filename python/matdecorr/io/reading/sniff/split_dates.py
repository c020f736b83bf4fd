"""Find a date of which the header gives one part, and the side the others."""

import re
from collections.abc import Mapping

import numpy as np

from matdecorr.io.reading.cells.column import Column
from matdecorr.io.reading.cells.cycles import CYCLES
from matdecorr.io.reading.cells.dates import month_of
from matdecorr.io.reading.cells.names import (
    is_date_name,
    is_time_name,
    part_of,
)
from matdecorr.io.reading.cells.numerals import part_numbers
from matdecorr.io.reading.cells.stamps import (
    YEARS,
    counted,
    period_of,
)
from matdecorr.io.reading.cells.table import Table
from matdecorr.io.reading.refusal import RefusalError, naming
from matdecorr.io.reading.sniff.evidence import (
    are_seasons,
    are_years,
    holds_part,
    is_dated,
    spelled_period,
)
from matdecorr.io.reading.sniff.header_stamps import Stamps, run_of_periods
from matdecorr.io.reading.spec import Stamp, Time


def completed_time(table: Table, written: Mapping[str, str], stamps: Stamps) -> Time | None:
    """`written` has each column's name as in the header, where it may be a repeated one."""
    _, numbered = counted(list(written))
    across = {*stamps, *numbered}
    side = [name for name in written if name not in across and not period_of(written[name])]

    def down(part: str) -> str | None:
        for name in side:
            column, named = table.columns[name], part_of(name) or "day" * is_date_name(name)
            if (named == part and holds_part(column, part)) or (
                spelled_period(name, column, False) == part
            ):
                return name
        return None

    if len(stamps) > 1 and all(re.fullmatch(r"\d{4}", x.time) for x in stamps.values()):
        for part in ("month", "quarter"):
            cycle = set(range(1, CYCLES[part] + 1))
            if (name := down(part)) and set(part_numbers(table.columns[name])) == cycle:
                return Time(_and_day({name: part}, down("day")), [stamps], "year")
        return None
    numbers = [int(stamp.time) for stamp in numbered.values()]

    def are_days(months: np.ndarray) -> bool:
        """Of all things that are numbered to 31, only days are lacking in the short months."""
        last = part_numbers(table.columns[list(numbered)[-1]])
        return not (last[np.isin(months, (2, 4, 6, 9, 11))] > 0).any()

    has_days = numbers == [*range(1, 32)]
    if has_days and (month := next((x for x in side if _holds_months(table.columns[x])), None)):
        codes, texts = table.columns[month].labels
        months = np.array([int(str(month_of(text))[-2:]) for text in texts])[codes]
        return Time({month: "date"}, [numbered], "day") if are_days(months) else None
    if not (year := _year_beside(table, side, down("year"))):
        return None
    is_season = are_seasons(table.columns[year])
    for part in ("month", "quarter", "week"):
        # Beside a column of months, such names are those of dummies.
        periods = {} if part in map(part_of, table.columns) else run_of_periods(written, part)
        if part == "week" and not periods and numbers in ([*range(1, 53)], [*range(1, 54)]):
            periods = dict(zip(numbered, numbers, strict=True))
        own = np.array(list(periods.values()))
        first = int(own[0]) if (np.diff(own) < 0).any() else 0
        if first and not is_season:
            raise RefusalError(
                f"the {part}s of the header run over New Year, so {year!r} could be the year "
                "of the first or of the last",
                naming("to read a line as one step", time=[year]),
                mend="write it as 2023-24",
            )
        if periods and (first or not is_season):
            stamps = {name: Stamp(str(number)) for name, number in periods.items()}
            return Time(_and_day({year: "year"}, down("day")), [stamps], part, first_period=first)
    if has_days and (month := down("month")) and are_days(part_numbers(table.columns[month])):
        return Time({year: "year", month: "month"}, [numbered], "day")
    return None


def _year_beside(table: Table, side: list[str], named: str | None) -> str | None:
    """One that is named so counts even with a stray in it, which must then be refused."""
    if named and np.nanmax(part_numbers(table.columns[named])) >= YEARS[0]:
        return named
    years = [x for x in side if are_years(table.columns[x]) or are_seasons(table.columns[x])]
    return next(iter([name for name in years if is_time_name(name)] or years), None)


def _holds_months(column: Column) -> bool:
    return is_dated(column) and all(map(month_of, column.labels[1]))


def _and_day(columns: dict[str, str], day: str | None) -> dict[str, str]:
    return columns | {day: "day"} if day else columns
