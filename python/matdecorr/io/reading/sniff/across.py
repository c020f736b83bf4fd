"""Recognize a table whose times run across the header, with a line for each series."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from matdecorr.io.reading.cells.column import Column, count
from matdecorr.io.reading.cells.dates import month_number
from matdecorr.io.reading.cells.names import is_code_name, is_counter_name, may_be_counter_name
from matdecorr.io.reading.cells.numbers import has_fractions, is_empty, number_share
from matdecorr.io.reading.cells.stamps import (
    YEARS,
    Stamp,
    counted,
    may_name_steps,
    names_steps,
    stamp_of,
)
from matdecorr.io.reading.cells.table import UNNAMED, Table
from matdecorr.io.reading.cells.times import (
    CLOCK_PARTS,
    is_dated,
    is_time_name,
    part_number,
    part_of,
    spelled_dates,
)
from matdecorr.io.reading.options import Options
from matdecorr.io.reading.sniff.time_search import BOOKKEEPING, are_years, counts_time, holds_part
from matdecorr.runtime import option

# With no labels down the side, fewer years than this are taken for the names of series.
MIN_UNLABELLED_TIMES = 6


@dataclass(frozen=True)
class Header:
    """The columns that are times, and the `side`: the others, among which are the labels.

    A column `down` the side may complete the times: it has the years of months, or the reverse.
    """

    stamps: dict[str, Stamp]
    side: list[str]
    down: str | None = None


def time_header(table: Table, options: Options) -> Header | None:
    """Return the times across the header, unless the time is down the side."""
    names = list(table.columns)
    lowered = [name.lower() for name in names]
    if any(item.lower() in lowered for item in [*options.items("time"), str(options.time)]):
        return None
    labels = {item.lower() for role in ("rows", "cols") for item in options.items(role)}
    stamps, is_sure = _stamps([name for name in names if name.lower() not in labels], bool(labels))
    if not stamps:
        return _month_header(table)
    side = [name for name in names if name not in stamps]
    if {item.lower() for item in options.items("values")} & {name.lower() for name in side}:
        return None
    numeric = [name for name in side if _is_numeric(table, name, options)]
    later = [name for name in numeric if names.index(name) > names.index(next(iter(stamps)))]
    later = [name for name in later if not is_empty(table.columns[name], options)]
    texts = [n for n in side if n not in numeric or is_code_name(n) or n.lower() in labels]
    month = _month_column(table, side, stamps)
    has_time = any(_is_time(table, name, texts, stamps) for name in side if name != month)
    # With no labels, 2001,2002,2003 may as well number the series of a table that has no time.
    is_open = not side and len(stamps) < max(MIN_UNLABELLED_TIMES, len(table))
    if is_open or len(later) >= len(stamps) or has_time:
        return None
    if month:
        return Header(stamps, [name for name in side if name != month], month)
    if strays := [name for name in later if re.fullmatch(r"\d+", name)]:
        if 10 * len(strays) > len(stamps):
            return None
        raise ValueError(
            f"the column {strays[0]!r} of {table.sources[0] or 'the frame'} stands among times, "
            "but is none; correct its name"
        )
    rivals = [n for n in numeric if n not in texts + later and counts_time(n, table.columns[n])]
    years = [name for name in numeric if name not in texts and are_years(table.columns[name])]
    if not is_sure or len(stamps) == 1:
        has_rival = len(stamps) > 1 and (names[0] in rivals or years)
        return Header(stamps, side) if texts and not has_rival else None
    are_bare = all(not stamp.stem and stamp_of(name) for name, stamp in stamps.items())
    if not (texts or are_bare) and all(map(is_counter_name, side)):
        return None
    first = names[1] if names[0].startswith(UNNAMED) and names[0] not in years else names[0]
    if first in years and first in rivals and names[0] not in texts:
        if first.startswith(UNNAMED):
            return None
        raise ValueError(
            f"both {first!r} and the header could hold the times; give {option('time', first)} "
            f"or {option('rows', first)}"
        )
    return Header(stamps, side)


def _month_column(table: Table, side: list[str], stamps: dict[str, Stamp]) -> str | None:
    """Find the months down the side of a table that has a column for each year."""
    if len(stamps) < 2 or not all(re.fullmatch(r"\d{4}", stamp.time) for stamp in stamps.values()):
        return None
    for name in side:
        if count(table.keys([name])) == 12:
            read = part_number if part_of(name) == "month" else month_number
            if set(map(read, table.columns[name].labels[1])) == set(range(1, 13)):
                return name
    return None


def _stamps(names: list[str], is_labelled: bool) -> tuple[dict[str, Stamp], bool]:
    """Return the names that are times, and whether they could hardly be anything else."""
    stamps = {name: stamp for name in names if (stamp := stamp_of(name))}
    prefix, steps = counted([name for name in names if not name.startswith(UNNAMED)])
    if 0.9 * len(steps) > len(stamps):
        is_allowed = may_name_steps(prefix) or is_labelled
        return steps if is_allowed else {}, names_steps(prefix)
    # A name such as "base 2015" has a year in it too, but stands alone.
    stems = Counter(stamp.stem for stamp in stamps.values())
    most = max(stems.values(), default=0)
    if most > 1 or set(stems) != {""}:
        # In a run of years, "2021 estimate" is the one that would otherwise be lacking.
        years = {int(s.time) for s in stamps.values() if not s.stem and s.time.isdecimal()}
        lacking = {str(year + 1) for year in years if year + 1 not in years and len(years) > 2}
        for name, stamp in stamps.items():
            if stamp.time in lacking and name.startswith(stamp.time) and stems[stamp.stem] < most:
                stamps[name] = Stamp(stamp.time)
                lacking ^= {stamp.time, str(int(stamp.time) + 1)} - set(map(str, years))
        stamps = {name: s for name, s in stamps.items() if stems[s.stem] > max(1, most / 10)}
    times = list(dict.fromkeys(stamp.time for stamp in stamps.values()))
    is_ordered = times in (sorted(times), sorted(times, reverse=True))
    are_codes = all(map(str.isdecimal, times)) and (
        not is_ordered or any(0 < len(s.stem) < 3 and " / " not in n for n, s in stamps.items())
    )
    return stamps, not are_codes


def _month_header(table: Table) -> Header | None:
    months = {name: number for name in table.columns if (number := month_number(name))}
    steps = np.diff(list(months.values()))
    if not 3 <= len(months) <= 12 or (steps % 12 != 1).any():
        return None
    side = [name for name in table.columns if name not in months]
    years = [name for name in side if are_years(table.columns[name])]
    year = next(iter([name for name in years if is_time_name(name)] or years[:1]), None)
    if year is None:
        if not side or any(is_time_name(name) or is_dated(table.columns[name]) for name in side):
            return None
        return Header({name: Stamp(str(step)) for step, name in enumerate(months, 1)}, side)
    if (steps < 0).any():
        raise ValueError(
            f"the months of the header run over New Year, so {year!r} could be the year of the "
            f"first or of the last; give {option('time', year)} to read a line as one step"
        )
    side.remove(year)
    return Header({name: Stamp(f"{number:02}") for name, number in months.items()}, side, year)


def _is_numeric(table: Table, name: str, options: Options) -> bool:
    return number_share(table.columns[name], options) >= 0.5


def _is_time(table: Table, name: str, texts: list[str], stamps: dict[str, Stamp]) -> bool:
    """Tell whether a column down the side is the time, which makes the header mere labels."""
    column = table.columns[name]
    is_first = name == next(iter(table.columns))
    has_dates = len(stamps) > 2 and not any(s.time.isdecimal() for s in stamps.values())
    # Beside a header of dates, numbers in the first column are labels too.
    first = next(iter(table.columns))
    is_label = has_dates and first not in stamps and not is_counter_name(first)
    others = [other for other in texts + [first] * is_label if other != name]
    # With one value for each label, a column may only describe the series.
    is_attribute = bool(others) and column.follows(table.keys(others))
    if not is_dated(column) and not _are_date_codes(column, name):
        if not is_time_name(name) or column.numbers is None or np.isnan(column.numbers).all():
            return False
        # Hours that run on past 24 are no time of day, but the time that has passed.
        part = part_of(name) or ""
        is_clock = part in CLOCK_PARTS and holds_part(column, part)
        if has_dates and (is_clock or (is_attribute and not is_first)):
            return False
        if may_be_counter_name(name):
            return not is_attribute
        return part != "year" or are_years(column)
    if is_time_name(name) and name.isalpha():
        return True
    if BOOKKEEPING.search(name) and count(column.codes) == 1 < len(table):
        return False
    return is_first or not is_attribute


def _are_date_codes(column: Column, name: str) -> bool:
    """Tell whether numbers are dates such as 196401."""
    if column.numbers is None or is_code_name(name) or has_fractions(column):
        return False
    numbers = np.unique(column.numbers)
    if not (numbers[0] >= 100 * YEARS[0] and (dates := spelled_dates(numbers, name))):
        return False
    # Product codes may look the same, but lie decades apart.
    return is_time_name(name) or int(dates[-1][:4]) - int(dates[0][:4]) <= 2 * len(dates)
