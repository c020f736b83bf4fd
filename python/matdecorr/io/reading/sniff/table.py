"""`sniff`: from the pages of a source to their `TableSpec`."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from matdecorr.io.reading.cells.keys import carried
from matdecorr.io.reading.cells.names import UNNAMED
from matdecorr.io.reading.cells.numbers import is_missing, is_truth, looks_like_number, own_words
from matdecorr.io.reading.cells.numerals import holds_hours, part_numbers
from matdecorr.io.reading.cells.stamps import are_day_numbers, counted
from matdecorr.io.reading.cells.table import Table
from matdecorr.io.reading.cells.times import COUNTED, SPREADSHEET, Times, header_cells
from matdecorr.io.reading.cells.zones import named_zone
from matdecorr.io.reading.labelling import FILE
from matdecorr.io.reading.options import Options, flag, listed, no_lines
from matdecorr.io.reading.refusal import RefusalError, naming
from matdecorr.io.reading.sniff.choice import Choice, choose_keys
from matdecorr.io.reading.sniff.formats import decimal_mark, format_of_parts, numbering, time_format
from matdecorr.io.reading.sniff.given import labelling
from matdecorr.io.reading.sniff.parts import find_parts
from matdecorr.io.reading.sniff.roles import find_roles
from matdecorr.io.reading.sniff.time_across import chosen_stamps
from matdecorr.io.reading.sniff.times import time_candidates
from matdecorr.io.reading.sources.pages import Pages
from matdecorr.io.reading.spec import VALUE, Roles, TableSpec, Time

# Beside so few distinct numbers, such as 10% and 20%, "none" is a level and not a gap.
_FEW_LEVELS = 10


def sniff(pages: Pages, options: Options) -> TableSpec:
    """Each option fixes a part of the spec, and the score chooses the rest.

    The choices come in turn: the dialect and the header of each table, then the time and the
    labels together, then the values and their decimal mark.
    """
    parts = find_parts(pages, options)
    tables = list(map(pages.table, parts))
    choice, rivals = choose_keys(time_candidates(tables, options))
    keys, time = choice.keys, choice.keys.time
    options.notes.extend(note for note in keys.options.notes if note not in options.notes)
    if time.across:
        if options.exog:
            raise no_lines()
        time = _across(tables, time, options)
    stems = dict.fromkeys(x.stem or VALUE for stamps in time.across for x in stamps.values())
    roles = find_roles(choice, list(stems), options)
    if not time.columns and not time.across:
        _check_untimed(choice, roles, options)
    _note_hours(choice, options)
    categorical = {name: _is_categorical(keys.table, name, options) for name in keys.given.exog}
    numbers = [*roles.values, *(name for name, is_words in categorical.items() if not is_words)]
    columns = list(zip(tables, map(list, time.across), strict=False)) or [(keys.table, numbers)]
    spec = TableSpec(parts, time, roles, decimal_mark(columns, options), categorical)
    if choice.score.irregular > 0.5 and (hidden := _hidden_labels(choice)):
        remedy = labelling(keys.given, [*choice.labels, *hidden], len(roles.values) > 1)
        spec = replace(spec, finer=remedy.options)
        if options.resample and not (options.rows or options.cols or options.values):
            message = f"Lines are combined across {listed(hidden)}. To part them, give {remedy}."
            options.warn("merged", message, columns=hidden)
    if not choice.score.repeats or options.aggregate:
        return spec

    finer = list(keys.search.finer(choice.labels))
    values = [name for name in roles.values if name not in finer] or roles.values[-1:]
    finer = [name for name in finer if name not in values]
    remedy = labelling(keys.given, finer, len(values) > 1)
    if not keys.search.score(tuple(finer)).repeats:
        rivals.insert(0, remedy)
    return replace(
        spec, time=replace(time, zone=_zone(choice)), rivals=rivals, finer=remedy.options
    )


def _hidden_labels(choice: Choice) -> list[str]:
    """Events that each have a time of their own need no labels, until they are resampled."""
    table, series = choice.keys.table, choice.series
    names = [x for x, kind in choice.keys.kinds.items() if kind == "text" and x not in table.made]
    hidden = [
        name
        for name in names
        if 5 * table.levels_of(name) <= len(table)
        and not (table.columns[name].blank.any() or table.columns[name].follows(series))
    ]
    # A name that goes with a code is the same label.
    sizes = [table.levels_of(*hidden[:count]) for count in range(len(hidden) + 1)]
    return [name for name, (a, b) in zip(hidden, pairwise(sizes), strict=True) if b > a]


def _across(tables: Sequence[Table], time: Time, options: Options) -> Time:
    """Choose among the columns of times, and find their format."""
    pairs = zip(tables, time.across, strict=True)
    time = replace(time, across=[chosen_stamps(table, stamps, options) for table, stamps in pairs])
    if time.header_gives == "week":
        weeks = _weeks(tables, time)
        form = numbering(weeks, list(time.columns), options) if weeks else COUNTED
        return replace(time, format=form)
    if time.header_gives != "date":
        return replace(time, format=format_of_parts([*time.columns.values(), time.header_gives]))
    texts = np.array([x.time for stamps in time.across for x in stamps.values()], dtype=object)
    if are_day_numbers(list(dict.fromkeys(texts))):
        return replace(time, format=SPREADSHEET)
    cells = header_cells(texts, tables[0], options)
    return replace(time, format=time_format(cells, replace(options, time=None)))


def _weeks(tables: Sequence[Table], time: Time) -> list[str]:
    """The weeks that have a value, as `spaced_parts` writes them."""
    weeks = set()
    for table, stamps in zip(tables, time.across, strict=True):
        years = part_numbers(carried(table, time.columns).columns[next(iter(time.columns))])
        for name, stamp in stamps.items():
            codes, cells = table.columns[name].labels
            has_value = np.array([not is_missing(x) and x != "0" for x in cells])[codes]
            own = np.unique(years[has_value & np.isfinite(years)]).astype(int)
            weeks |= {f"{x + (int(stamp.time) < time.first_period)} w {stamp.time} 1" for x in own}
    return sorted(weeks)


def _check_untimed(choice: Choice, roles: Roles, options: Options) -> None:
    """Only plain numbers can do without a time: beside text, it has been overlooked."""
    table = choice.keys.table
    others = [x for x in table.columns if x not in (*roles.values, *choice.keys.given.exog, FILE)]
    if others and not options.values:
        labels = [name for name in others if not name.startswith(UNNAMED)] or others
        numbered = [x for x in others if re.search(r"\d", table.columns[x].text(0))]
        raise RefusalError(
            "no time column was found",
            *([naming(rows=labels[:1])] if counted(list(table.columns))[1] else []),
            *(naming(time=[name]) for name in sorted(numbered, key=table.levels_of)[::-1]),
            ask=f"{flag('time')}, or {flag('rows')} if the header numbers the times",
            details=table.listing(),
        )
    steps = np.where(np.diff(table.source_of_line) == 0, np.diff(table.lines), 0)
    if len(set(steps) - {0}) > 1 and options.skiprows is None:
        at = steps.argmax()
        raise RefusalError(
            f"there is no time column, so the blank before {table.where(at + 1)} could be a gap",
            *options.skipping([table.lines[at] + 1]),
            mend="fill it with NA, remove it",
        )
    message = f"no time column: each line is one step; if that is wrong, give {flag('time')}"
    options.note("no_time", message)


def _note_hours(choice: Choice, options: Options) -> None:
    keys, times = choice.keys, choice.keys.times
    if list(keys.time.columns.values()) != ["date"] or not isinstance(times, Times):
        return
    for name in choice.labels if getattr(times.times, "is_normalized", False) else ():
        if holds_hours(keys.table.columns[name]):
            both = naming(time=[*keys.time.columns, name])
            message = f"{name!r} is read as labels; if it holds the hours, give {both}"
            options.note("hours_as_labels", message, column=name)


def _zone(choice: Choice) -> str:
    """The zone that the table names, whose change of clocks may explain lines that repeat."""
    names, times = list(choice.keys.time.columns), choice.keys.times
    if not (choice.keys.has_dates and isinstance(times, Times) and times.times.dtype.kind == "M"):
        return ""
    columns = [choice.keys.table.columns[name] for name in names]
    cells = [text for column in columns if not column.is_typed for text in column.labels[1]]
    return "" if times.times.tz else named_zone([*names, *cells]) or ""


def _is_categorical(table: Table, name: str, options: Options) -> bool:
    """Distinct cells decide: 0, a, b and c are categories, and one word among numbers is a slip."""
    if name in options.categorical:
        return options.categorical[name]
    column = table.columns[name]
    is_frame = table.sources == [""] and name in table.originals
    if is_frame and isinstance(table.originals[name].dtype, pd.CategoricalDtype):
        return True
    if column.is_typed or column.numbers is not None:
        return False
    marks = own_words(options)
    cells = [x for x in column.labels[1] if x and x.lower() not in marks]
    words = [x for x in cells if not (is_missing(x) or is_truth(x) or looks_like_number(x))]
    numbers = len(cells) - len(words) - sum(map(is_missing, cells))
    if "none" in map(str.lower, cells) and numbers <= _FEW_LEVELS:
        return True
    return len(words) >= numbers
