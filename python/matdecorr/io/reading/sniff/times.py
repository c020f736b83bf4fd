"""List the candidates for the time, down the side and across the header."""

from collections.abc import Sequence

import numpy as np

from matdecorr.io.reading.cells.column import determines
from matdecorr.io.reading.cells.keys import (
    POSITION,
    carried,
    key_table,
    positions,
    without_longer,
)
from matdecorr.io.reading.cells.names import (
    CLOCK_PARTS,
    is_code_name,
    is_counter_name,
    is_time_name,
    may_be_counter_name,
    part_of,
)
from matdecorr.io.reading.cells.table import Table
from matdecorr.io.reading.labelling import FILE
from matdecorr.io.reading.options import Options
from matdecorr.io.reading.sniff.carrying import given_once
from matdecorr.io.reading.sniff.evidence import (
    are_calendar_numbers,
    holds_part,
    is_dated,
    levels_of,
)
from matdecorr.io.reading.sniff.given import given_roles
from matdecorr.io.reading.sniff.keys import Keys
from matdecorr.io.reading.sniff.score import Candidate, Score
from matdecorr.io.reading.sniff.time_across import SURE, across_candidate, summaries
from matdecorr.io.reading.sniff.time_down import down_candidates, named_time
from matdecorr.io.reading.spec import Time

# The further doubt of a time that only describes its line.
_ATTRIBUTE_AS_TIME = 3.0


def time_candidates(tables: Sequence[Table], options: Options) -> list[Keys]:
    """The candidates down the side and across the header, the least doubtful first."""
    found = []
    marks = [given_once(table, options) for table in tables]
    once = list(dict.fromkeys(name for names in marks for name in names))
    tables = [carried(table, names) for table, names in zip(tables, marks, strict=True)]
    if across := across_candidate(tables, options):
        time = across.choice
        table = key_table(tables, time, options)
        sums = frozenset(summaries(tables[0], time.across[0], options))
        if table.made.issuperset(table.columns.keys() - sums) and not time.columns:
            table = table.adding(POSITION, positions(table))
        given = given_roles(table, options, across=True)
        found.append(Keys(time, across.score.doubt, table, given, options.silent(), once, sums))
    try:
        table = key_table(tables, Time(), options)
        given = given_roles(table, options, across=False)
    except ValueError:
        # The files have different times across, or the options name what only that layout has.
        if across:
            return found
        raise
    stamps = across.choice.across[0] if across else {}
    free = [x for x in table.columns if x not in (*given.named, FILE) and x not in stamps]
    if given.time:
        downs = [Candidate(named_time(table, given.time), Score())]
    else:
        downs = down_candidates(table, free, options)
    side = [name for name in table.columns if name in (*free, *given.rows, *given.cols)]
    for down in downs:
        doubt = down.score.doubt + (_doubt_beside(down, across, table, side) if across else 0)
        lines = without_longer(table, down.choice)
        found.append(Keys(down.choice, doubt, lines, given, options.silent(), once))
    untimed = Keys(Time(), 0.0, table, given, options.silent())
    return sorted(found, key=lambda keys: keys.doubt) or [untimed]


def _doubt_beside(
    down: Candidate[Time], across: Candidate[Time], table: Table, side: list[str]
) -> float:
    """Beside a header of times, a time that is the same for each label only describes its line."""
    name, stamps = next(iter(down.choice.columns)), across.choice.across[0]
    column, is_first = table.columns[name], name == next(iter(table.columns))
    # Product codes may look like 196401, but lie decades apart.
    levels = levels_of(column)
    is_calendar = are_calendar_numbers(table.columns[name]) and (
        levels[-1] < 1e4 or np.ptp(levels) < 0.001 * len(levels) * levels[0]
    )
    if across.choice.columns:
        # The header completes such a time, and would otherwise become labels.
        return _ATTRIBUTE_AS_TIME * (down.choice.columns.keys() <= across.choice.columns.keys())
    if is_dated(column) and is_time_name(name) and name.isalpha():
        return 0.0
    if not (is_time_name(name) or is_dated(column)):
        is_sure = across.score.doubt == SURE
        is_time = is_first and is_calendar if is_sure else is_first or is_calendar
        return 0.0 if is_time and len(stamps) > 1 and not is_code_name(name) else _ATTRIBUTE_AS_TIME
    has_dates = not any(stamp.time.isdecimal() for stamp in stamps.values())
    if has_dates and (part := part_of(name)) in CLOCK_PARTS and holds_part(column, str(part)):
        return _ATTRIBUTE_AS_TIME
    others = [
        other
        for other in side
        if other not in down.choice.columns
        and (table.columns[other].numbers is None or other == side[0])
        and not is_counter_name(other)
    ]
    is_attribute = others and determines(table.keys(others), table.keys(down.choice.columns))
    return _ATTRIBUTE_AS_TIME * bool(is_attribute and (not is_first or may_be_counter_name(name)))
