"""The candidate whose times run across the header, with a line for each series."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from matdecorr.io.reading.cells.column import Column
from matdecorr.io.reading.cells.cycles import CYCLES, run_on
from matdecorr.io.reading.cells.dates import MONTH_SPAN, month_number, month_of
from matdecorr.io.reading.cells.keys import with_years
from matdecorr.io.reading.cells.names import (
    TOTAL,
    UNNAMED,
    is_code_name,
    is_counter_name,
    is_date_name,
    is_time_name,
    part_of,
)
from matdecorr.io.reading.cells.numbers import is_empty, number_share
from matdecorr.io.reading.cells.numerals import part_numbers
from matdecorr.io.reading.cells.stamps import (
    YEARS,
    are_day_numbers,
    counted,
    may_name_steps,
    names_steps,
    period_of,
    stamp_of,
)
from matdecorr.io.reading.cells.table import Table
from matdecorr.io.reading.options import Options, flag, listed
from matdecorr.io.reading.refusal import RefusalError, naming
from matdecorr.io.reading.sniff.evidence import (
    are_seasons,
    are_years,
    holds_part,
    is_dated,
    spelled_period,
)
from matdecorr.io.reading.sniff.score import Candidate, Score
from matdecorr.io.reading.spec import VALUE, Stamp, Time

# The doubt of a header that completes a column of years or months, of one whose names could hardly
# be anything but times, and of one whose names could be codes.
COMPLETING, SURE, UNSURE = 0.3, 1.2, 1.9
# With no labels down the side, fewer years than this are taken for the names of series.
_MIN_UNLABELLED_TIMES = 6
_ANNUAL = re.compile(rf"(?i:{TOTAL.pattern}|annual|year|jahr).*|")

Stamps = Mapping[str, Stamp]


def across_candidate(tables: Sequence[Table], options: Options) -> Candidate[Time] | None:
    """If every table's header has times, they are one candidate."""
    found = [x for table in tables if (x := _candidate(table, options))]
    if len(found) < len(tables) or len({x.choice.header_gives for x in found}) > 1:
        return None
    time = replace(found[0].choice, across=[x.choice.across[0] for x in found])
    return Candidate(time, found[0].score)


def chosen_stamps(table: Table, stamps: Stamps, options: Options) -> Stamps:
    """Choose by `values`, or else drop flags, and years that stand among their quarters."""
    stems = {stamp.stem or VALUE for stamp in stamps.values()}
    if options.values is not None:
        picked = set(options.pick("values", [*sorted(stems), *stamps]))
        return {n: s for n, s in stamps.items() if n in picked or (s.stem or VALUE) in picked}
    if strays := _strays(table, stamps, options):
        raise RefusalError(
            f"the column {strays[0]!r} of {table.name} stands among times, but is none",
            naming("to leave it out", values=sorted(stems)),
            mend="correct its name",
        )
    shares: dict[str, list[bool]] = {stem: [] for stem in stems}
    for name, stamp in stamps.items() if len(stems) > 1 else ():
        if not is_empty(table.columns[name], options):
            shares[stamp.stem or VALUE].append(_is_numeric(table, name, options))
    numeric = {stem for stem, own in shares.items() if 2 * sum(own) > len(own)} or stems
    kept = {name: stamp for name, stamp in stamps.items() if (stamp.stem or VALUE) in numeric}

    def frequency(stamp: Stamp) -> str:
        # Week 99 holds what could be given to none.
        if re.fullmatch(r"\d{4}(-?W99)?", stamp.time):
            return "year"
        return "span" if MONTH_SPAN.match(stamp.time.lower()) else "Q" * ("Q" in stamp.time.upper())

    if not all(stamp.time.isdecimal() and len(stamp.time) <= 4 for stamp in kept.values()):
        usual = Counter(map(frequency, kept.values())).most_common(1)[0][0]
        kept = {name: stamp for name, stamp in kept.items() if frequency(stamp) == usual}
    if unused := [name for name in stamps if name not in kept]:
        message = f"left out {listed(unused, 6)}; choose columns with {flag('values')}"
        options.note("left_out", message, columns=unused)
    return kept


def summaries(table: Table, stamps: Stamps, options: Options) -> set[str]:
    """The columns of numbers that sum up the values: those to their right, and their totals."""
    found = set(_later(table, stamps, options))
    values = [x[:100] for name in stamps if (x := table.columns[name].numbers) is not None]
    for name, column in table.columns.items():
        if name not in stamps and values and column.numbers is not None:
            total = np.nansum(values, axis=0)
            matches = (np.isclose(column.numbers[:100], total / n, 0.01) for n in (1, len(values)))
            found |= {name} if TOTAL.match(name) or any(x.all() for x in matches) else set()
    return found


def _candidate(table: Table, options: Options) -> Candidate[Time] | None:
    names = {name.lower() for name in table.columns}
    if names & {item.lower() for item in [*options.items("time"), str(options.time)]}:
        return None
    labels = {item.lower() for role in ("rows", "cols") for item in options.items(role)}
    free = [name for name in table.columns if name.lower() not in labels]
    written = {name: table.twins.get(name, name) for name in free}
    stamps, is_sure = _stamps(written, bool(labels))
    if completing := _completing(table, written, stamps):
        return Candidate(completing, Score(doubt=COMPLETING))
    # With no year, months are counted. So are quarters, if they start again.
    months, quarters = (_periods(written, part) for part in ("month", "quarter"))
    if periods := quarters if len(quarters) > 4 else {} if stamps else months:
        stamps = {name: Stamp(str(step)) for step, name in enumerate(periods, 1)}
        is_sure = len(periods) < len(table.columns)
    side = [name for name in table.columns if name not in stamps]
    if not stamps or {item.lower() for item in options.items("values")} & {*map(str.lower, side)}:
        return None
    has_labels = any(
        is_code_name(name) or name.lower() in labels or not _is_numeric(table, name, options)
        for name in side
    )
    # With no labels, 2001,2002,2003 may as well number the series of a table that has no time.
    is_open = not side and len(stamps) < max(_MIN_UNLABELLED_TIMES, len(table))
    are_bare = all(not stamp.stem and stamp_of(name) for name, stamp in stamps.items())
    is_sure &= len(stamps) > 1 and (are_bare or not all(map(is_counter_name, side)))
    is_crowded = len(_later(table, stamps, options)) >= len(stamps)
    if is_open or is_crowded or 10 * len(_strays(table, stamps, options)) > len(stamps):
        return None
    if not (is_sure or has_labels):
        return None
    return Candidate(Time(across=[stamps]), Score(doubt=SURE if is_sure else UNSURE))


def _stamps(written: Mapping[str, str], is_labelled: bool) -> tuple[Stamps, bool]:
    """Return the names that are times, and whether they could hardly be anything else."""
    stamps = {}
    for (name, text), whole in zip(written.items(), with_years(written.values()), strict=True):
        period = period_of(text) if whole != text else None
        upper, _, lower = text.partition(" / ")
        if (month_number(lower) and upper.isdecimal()) or (lower.isdecimal() and month_of(upper)):
            stamps[name] = Stamp(upper, lower)
        elif stamp := stamp_of(_spelled(whole[:4], period) if period else text):
            stamps[name] = stamp
    if not stamps and are_day_numbers(serials := [x for x in written if x.isdecimal()]):
        return {name: Stamp(name) for name in serials}, False
    prefix, steps = counted([name for name in written if not name.startswith(UNNAMED)])
    if 0.9 * len(steps) > len(stamps):
        return steps if may_name_steps(prefix) or is_labelled else {}, names_steps(prefix)
    stamps = _with_periods(_with_days(stamps))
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


def _with_days(stamps: dict[str, Stamp]) -> dict[str, Stamp]:
    """Join the months on one line of a header to their days on another."""
    days = {name: stamp for name, stamp in stamps.items() if stamp.stem.isdecimal()}
    if not 28 <= max((int(stamp.stem) for stamp in days.values()), default=0) <= 31:
        return stamps
    if not all(map(month_of, (stamp.time for stamp in days.values()))):
        return stamps
    return {name: Stamp(f"{month_of(x.time)}-{x.stem:0>2}") for name, x in days.items()}


def _with_periods(stamps: dict[str, Stamp]) -> dict[str, Stamp]:
    """Join the years on one line of a header to the months or quarters on another."""
    stems = {stamp.stem for stamp in stamps.values()}
    are_numbered = stems - {""} == set(map(str, range(1, 13)))
    joined, periods = {}, {}
    for name, stamp in stamps.items():
        levels = [f"M{stamp.stem}"] if are_numbered and stamp.stem else stamp.stem.split(" / ")
        at = next((i for i, level in enumerate(levels) if period_of(level)), None)
        if at is not None and len(stamp.time) == 4 and (period := period_of(levels.pop(at))):
            periods[name] = period
            joined[name] = Stamp(stamp.time, " / ".join(levels))
        elif len(stamp.time) == 4 and any(map(_ANNUAL.fullmatch, levels)):
            joined[name] = Stamp(stamp.time)
    # M1, M2 and M3 under every year are measures of money.
    years = np.array([int(joined[name].time) for name in periods])
    are_few = len(set(periods.values())) <= 3 and not any(map(month_number, stems))
    if 4 * len(joined) < 3 * len(stamps) or not periods or (are_few and np.ptp(years)):
        return stamps
    parts, numbers = zip(*periods.values(), strict=True)
    if len(set(parts)) == 1:
        years = run_on(years, np.array(numbers), parts[0])
    for (name, period), year in zip(periods.items(), years, strict=True):
        joined[name] = replace(joined[name], time=_spelled(str(year), period))
    return joined


def _spelled(year: str, period: tuple[str, int]) -> str:
    return f"{year} {period[0][0].upper()}{period[1]}"


def _completing(table: Table, written: Mapping[str, str], stamps: Stamps) -> Time | None:
    """A header may give one part of the date, and columns down the side the others."""
    side = [name for name in written if name not in stamps]

    def down(part: str) -> str | None:
        for name in side:
            column, named = table.columns[name], part_of(name) or "day" * is_date_name(name)
            if (named == part and holds_part(column, part)) or (
                spelled_period(name, column, False) == part
            ):
                return name
        return None

    if len(stamps) > 1 and all(re.fullmatch(r"\d{4}", x.time) for x in stamps.values()):
        for part, cycle in (("month", 12), ("quarter", 4)):
            if (name := down(part)) and set(part_numbers(table.columns[name])) == {
                *range(1, cycle + 1)
            }:
                return Time(_and_day({name: part}, down("day")), [stamps], "year")
        return None
    _, numbered = counted(list(written))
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
        periods = {} if part in map(part_of, table.columns) else _periods(written, part)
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


def _periods(written: Mapping[str, str], part: str) -> dict[str, int]:
    """The names that are a run of months or weeks, or whole years of quarters, by their numbers."""
    periods = {name: period_of(text) for name, text in written.items()}
    found = {name: x[1] for name, x in periods.items() if x and x[0] == part}
    steps = np.diff(list(found.values()))
    if len(found) < 3 or not ((steps == 1) | (steps <= 1 - CYCLES[part])).all():
        return {}
    if part == "quarter":
        return found if len(found) >= 4 and "Q5" not in written else {}
    # M1 to M3 are measures of money, and W1 to W3 may be wells.
    are_words = all(month_number(written[name]) or "k" in written[name].lower() for name in found)
    return found if are_words or len(found) >= 12 else {}


def _later(table: Table, stamps: Stamps, options: Options) -> list[str]:
    """The columns of numbers after the first time that are no times."""
    names = list(table.columns)
    return [
        name
        for name in names[names.index(next(iter(stamps))) :]
        if name not in stamps
        and _is_numeric(table, name, options)
        and not is_empty(table.columns[name], options)
    ]


def _strays(table: Table, stamps: Stamps, options: Options) -> list[str]:
    return [name for name in _later(table, stamps, options) if name.isdecimal()]


def _is_numeric(table: Table, name: str, options: Options) -> bool:
    return number_share(table.columns[name], options) >= 0.5
