"""Say how a table was read, and warn of what its numbers may not mean."""

import numpy as np
import pandas as pd

from matdecorr.io.reading.cells.column import combine, determines, first_lines
from matdecorr.io.reading.cells.keys import SECTION
from matdecorr.io.reading.cells.names import UNIT
from matdecorr.io.reading.cells.numerals import is_season
from matdecorr.io.reading.cells.stamps import stamp_of
from matdecorr.io.reading.cells.table import Table
from matdecorr.io.reading.cells.times import COUNTED, SPREADSHEET, UNIX
from matdecorr.io.reading.labelling import FILE
from matdecorr.io.reading.options import Options, listed
from matdecorr.io.reading.parse.records import Records
from matdecorr.io.reading.spec import TableSpec
from matdecorr.runtime import option
from matdecorr.series.phrases import show_count, show_time

# A few absent lines are outages. From this share on, they are how the table is kept.
_MANY_ABSENT = 0.1
_FEW = 10


def warn_of_absent_counts(has_line: np.ndarray, values: np.ndarray, options: Options) -> None:
    """A log that never counts zero has no line for it. `has_line` is (times, series)."""
    # Where counts are large, a time with no line at all was not surveyed.
    if np.fmin.reduce(np.abs(values), axis=None) > _FEW:
        has_line = has_line[has_line.any(axis=1)]
    # Before its first line and after its last, a series may simply not exist.
    times = np.flatnonzero(has_line.any(axis=0))
    first, after = (x[:, times].argmax(axis=0) for x in (has_line, has_line[::-1]))
    total = int((len(has_line) - first - after).sum())
    absent = total - int(has_line.sum())
    if absent >= max(3, _MANY_ABSENT * total) and any(map(_lacks_only_zero, values.T)):
        options.warn(
            "absent_counts",
            f"{absent:,} of {total:,} lines are absent, and hardly a line counts zero. They are "
            "read as gaps, so forecasts will be too high if they mean zero. If they do, give "
            f"{option('absent', 'zero')}; if not, {option('absent', 'gap')}.",
            count=absent,
            total=total,
        )


def _lacks_only_zero(values: np.ndarray) -> bool:
    """Counts reach down towards zero, as whole degrees or prices do not. A few may be returns."""
    numbers = values[~np.isnan(values)]
    if not numbers.size or (numbers % 1).any() or np.mean(numbers == 0) > 0.02:
        return False
    return (numbers > 0).mean() > 0.9 and numbers.min() <= max(_FEW, np.median(numbers) / 3)


def warn_of_units(table: Table, series: np.ndarray, spec: TableSpec, options: Options) -> None:
    """Units are stated around each file's header, or in a column that is left out."""
    stated = {x.extent.units: x.name for x in spec.parts if x.extent and x.extent.units}
    if len(set(map(str.casefold, stated))) > 1:
        (first, one), (second, other), *_ = stated.items()
        message = (
            f"The files differ in their units: {one} has {first[:60]!r} and {other} "
            f"{second[:60]!r}. Convert them to one."
        )
        options.warn("units", message, units=list(stated))
    if FILE in spec.roles.labels:
        series = table.keys(name for name in spec.roles.labels if name != FILE)
    used = {*spec.roles.labels, *spec.roles.values, *spec.categorical}
    for name, column in table.columns.items():
        if name in used or not UNIT.search(name) or (is_blank := column.blank).all():
            continue
        # Numbers that vary within a file are "units sold", and no multiplier.
        if column.numbers is not None and not column.follows(table.source_of_line):
            continue
        codes, texts = column.labels
        kinds = pd.factorize(np.array([text.casefold() for text in texts], dtype=object))[0]
        if not determines(series[~is_blank], kinds[codes][~is_blank]):
            units = list(filter(None, texts))
            message = (
                f"The units of a series differ: {name!r} is {listed(units, 4)}. The numbers are "
                "read as they are written. Convert them to one unit."
            )
            options.warn("units", message, units=units)


def warn_of_headings(table: Table, series: np.ndarray, spec: TableSpec, options: Options) -> None:
    """Sections that share no time need no label, but may be of other shops or in other units."""
    if SECTION not in table.made or SECTION in (*spec.roles.labels, *spec.time.columns):
        return
    codes, texts = table.columns[SECTION].labels
    if not (determines(series, codes) or all(map(stamp_of, texts))):
        message = (
            f"A series runs on through the sections {listed(texts, 3)}. If they are different "
            f"series, give {option('rows', SECTION)}."
        )
        options.warn("sections", message, headings=list(texts))


def warn_of_overlap(table: Table, records: Records, series: np.ndarray, options: Options) -> None:
    """Exports that overlap have the same lines for a time, and a sum would count those twice."""
    if options.aggregate != "sum" or len(table.sources) < 2:
        return
    values = (pd.factorize(x, use_na_sentinel=False)[0] for x in records.values.T)
    lines = combine(records.moments, series[records.lines], *values)
    in_files = first_lines(combine(lines, table.source_of_line[records.lines]))
    is_shared = np.bincount(lines[in_files])[lines] > 1
    is_doubled = np.bincount(records.moments, ~is_shared) == 0
    # A lone line may match by chance.
    if is_doubled[records.moments].sum() > 2 * len(table.sources):
        time, count = records.times[is_doubled][0], int(is_doubled.sum())
        message = (
            f"Several files have the same lines at {show_count(count, 'time')}, first "
            f"{show_time(time)}, and the sum counts each. If they overlap, remove those from one."
        )
        options.warn("overlap", message, time=time)


def warn_of_counted_times(
    table: Table, records: Records, spec: TableSpec, options: Options
) -> None:
    if spec.time.format == COUNTED:
        columns, steps = [table.columns[name] for name in spec.time.columns], len(records.times)
        ends = records.lines[[records.moments.argmin(), records.moments.argmax()]]
        first, last = (" ".join(column.text(at) for column in columns) for at in ends)
        message = (
            f"The times follow no known calendar, so they are counted as {steps} equal steps from "
            f"{first!r} to {last!r}. A period that no line has leaves no gap. For dates, write "
            "them as 2024-01-31."
        )
        options.warn("counted_times", message, count=steps)


def warn_of_late_starts(table: Table, spec: TableSpec, options: Options) -> None:
    time = spec.time
    name = next((x for x, part in time.columns.items() if part == "year"), "")
    if time.first_period and time.format != COUNTED and not is_season(table.columns[name].text(0)):
        message = (
            f"Each {name!r} runs over New Year, and is read as the year in which it starts. If it "
            "is the one in which it ends, the dates are a year late."
        )
        options.warn("late_start", message)
    if time.first_clock:
        start = f"{time.first_clock // 3600:02}:{time.first_clock // 60 % 60:02}"
        message = f"Each day runs over midnight, so times before {start} are put in the next day."
        options.warn("late_start", message)


def note_spec(table: Table, records: Records, spec: TableSpec, options: Options) -> None:
    roles, time, form = spec.roles, list(spec.time.columns), spec.time.format
    if len(time) == 1 and not spec.time.across and records.times.dtype.kind == "M":
        column, first = table.columns[time[0]], records.times[records.moments[0]]
        what = form if form in (SPREADSHEET, *UNIX) else "dates"
        if column.numbers is not None or what == form:
            text = column.text(records.lines[0])
            message = f"{time[0]!r} holds {what}: {text} is {first}" + " UTC" * (what in UNIX)
            options.note("date_format", message, text=text, time=first)
    if roles.carried:
        message = f"a blank in {listed(roles.carried)} stands for the cell above it"
        options.note("carried", message, columns=list(roles.carried))
    sources = [*map(repr, time), *["the header"] * bool(spec.time.across)]
    has_rows = bool(roles.cells) or (roles.cols and len(roles.values) > 1)
    options.note(
        "layout",
        f"time from {', '.join(sources) or 'the order of the lines'}; "
        f"rows from {listed(roles.rows) or ('the header' if has_rows else 'nothing')}; "
        f"columns from {listed(roles.cols) or 'the header'}; "
        f"values from {listed(roles.values, 6) or 'nothing'}",
        time=time,
        rows=list(roles.rows),
        cols=list(roles.cols),
        values=list(roles.values),
    )
