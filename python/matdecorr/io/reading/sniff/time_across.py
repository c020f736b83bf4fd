"""The candidate whose times run across the header, with a line for each series."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from matdecorr.io.reading.cells.dates import MONTH_SPAN
from matdecorr.io.reading.cells.names import (
    TOTAL,
    is_code_name,
    is_counter_name,
)
from matdecorr.io.reading.cells.numbers import is_empty, number_share
from matdecorr.io.reading.cells.stamps import (
    stamp_of,
)
from matdecorr.io.reading.cells.table import Table
from matdecorr.io.reading.options import Options, flag, listed
from matdecorr.io.reading.refusal import RefusalError, naming
from matdecorr.io.reading.sniff.header_stamps import Stamps, header_stamps, run_of_periods
from matdecorr.io.reading.sniff.score import Candidate, Score
from matdecorr.io.reading.sniff.split_dates import completed_time
from matdecorr.io.reading.spec import VALUE, Stamp, Time

# The doubt of a header that completes a column of years or months, of one whose names could hardly
# be anything but times, and of one whose names could be codes.
COMPLETING, SURE, UNSURE = 0.3, 1.2, 1.9
# With no labels down the side, fewer years than this are taken for the names of series.
_MIN_UNLABELLED_TIMES = 6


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
    if options.items("values"):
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
    stamps, is_sure = header_stamps(written, bool(labels))
    if completing := completed_time(table, written, stamps):
        return Candidate(completing, Score(doubt=COMPLETING))
    # With no year, months are counted. So are quarters, if they start again.
    periods = run_of_periods(written, "quarter")
    if len(periods) <= 4:
        periods = {} if stamps else run_of_periods(written, "month")
    if periods:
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
