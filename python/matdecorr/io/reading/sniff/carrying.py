"""Find the keys that are written only on the first of their lines."""

from itertools import islice, takewhile

import numpy as np

from matdecorr.io.reading.cells.column import Column, ParsedColumn
from matdecorr.io.reading.cells.keys import LEADING_YEAR, SECTION, carried
from matdecorr.io.reading.cells.names import is_time_name
from matdecorr.io.reading.cells.numbers import number_share
from matdecorr.io.reading.cells.stamps import period_of, stamp_of
from matdecorr.io.reading.cells.table import Table
from matdecorr.io.reading.options import Options

_MOST_KEYS = 12
_SAMPLE = 20


def given_once(table: Table, options: Options) -> list[str]:
    """A blank time stands for the one above. A blank label does if the lines would else repeat.

    Such columns come before the last of the keys, which most lines have.
    """
    side = dict(takewhile(_may_be_key, islice(table.columns.items(), _MOST_KEYS)))
    # Under a heading that gives the year, a month needs none from the lines above.
    is_dated_above = SECTION in table.made and any(map(stamp_of, table.columns[SECTION].labels[1]))
    once: list[str] = []
    pending: list[str] = []
    is_within = np.ones(len(table), dtype=bool)
    for name, column in islice(table.columns.items(), len(side) + 1):
        is_blank = column.blank
        if (is_blank[0] and not is_time_name(name)) or stamp_of(name):
            break
        if name in side and _has_blank_repeats(column, is_within):
            pending.append(name)
            is_within = is_blank
        elif name in side and not is_dated_above and _has_bare_periods(column):
            pending.append(name)
        if is_blank.mean() < 0.5 and (name not in pending or not is_blank.any()):
            once, pending = once + pending, []
    times = [name for name in once if _is_time(name, side[name])]
    # A lone word on the first line tells no lines apart.
    labels = [name for name in once if name not in times and (~side[name].blank).sum() > 1]

    def is_key(name: str) -> bool:
        return name in once or is_time_name(name) or number_share(side[name], options) < 0.5

    if labels and carried(table, times).levels_of(*takewhile(is_key, side)) == len(table):
        return times
    return [name for name in once if name in times + labels]


def _may_be_key(item: tuple[str, Column]) -> bool:
    name, column = item
    return not (stamp_of(name) or period_of(name) or isinstance(column, ParsedColumn))


def _is_time(name: str, column: Column) -> bool:
    first = column.text(column.blank.argmin())
    return is_time_name(name) or bool(stamp_of(first) or period_of(first))


def _has_blank_repeats(column: Column, is_within: np.ndarray) -> bool:
    """No cell is written twice running within an outer key, and blanks are no rare slips."""
    if not (is_blank := column.blank).any() or is_blank.all():
        return False
    codes, is_written = column.codes, ~is_blank[:-1]
    if (codes[1:] == codes[:-1])[is_written & is_within[1:]].any() or not is_written.any():
        return False
    from_first = is_blank[is_blank.argmin() :]
    return bool(is_blank[1:][is_written].mean() >= 0.5 or from_first.mean() > 0.4)


def _has_bare_periods(column: Column) -> bool:
    """A year may stand only by its first month."""
    if column.is_typed or not any(map(period_of, column.labels[1][:_SAMPLE])):
        return False
    first = next(x for x in column.labels[1] if period_of(x) or LEADING_YEAR.match(x))
    return bool(LEADING_YEAR.match(first))
