"""Warn of what a table's numbers may not mean."""

import numpy as np

from matdecorr.io.reading.cells.column import determines
from matdecorr.io.reading.cells.names import UNIT
from matdecorr.io.reading.cells.table import Table
from matdecorr.io.reading.cells.times import COUNTED
from matdecorr.io.reading.labelling import FILE
from matdecorr.io.reading.options import Options, listed
from matdecorr.io.reading.parse.records import Records
from matdecorr.io.reading.spec import TableSpec
from matdecorr.runtime import option

# A few absent lines are outages. From this share on, they are how the table is kept.
_MANY_ABSENT = 0.1


def warn_of_absent_counts(has_line: np.ndarray, values: np.ndarray, options: Options) -> None:
    """A log that never counts zero has no line for it. `has_line` is (times, series)."""
    # Before its first line and after its last, a series may simply not exist.
    times = np.flatnonzero(has_line.any(axis=0))
    first, after = (x[:, times].argmax(axis=0) for x in (has_line, has_line[::-1]))
    total = int((len(has_line) - first - after).sum())
    absent = total - int(has_line.sum())
    numbers = (column[~np.isnan(column)] for column in values.T)
    are_counts = (
        x.size and (x % 1 == 0).all() and (x != 0).all() and (x > 0).mean() > 0.9 for x in numbers
    )
    if absent >= max(3, _MANY_ABSENT * total) and any(are_counts):
        options.warn(
            "absent_counts",
            f"{absent:,} of {total:,} lines are absent, and no line counts zero. They are read as "
            f"gaps, so forecasts will be too high if they mean zero. If they do, give "
            f"{option('absent', 'zero')}; if not, {option('absent', 'gap')}.",
            count=absent,
            total=total,
        )


def warn_of_units(table: Table, series: np.ndarray, spec: TableSpec, options: Options) -> None:
    """Units are stated around each file's header, or in a column that is left out."""
    stated = {x.extent.units: x.name for x in spec.parts if x.extent and x.extent.units}
    if len(stated) > 1:
        (first, one), (second, other), *_ = stated.items()
        message = f"{one} has {first[:60]!r} and {other} {second[:60]!r}"
        options.warn(
            "units",
            f"The files differ in their units: {message}. Convert them to one.",
            units=list(stated),
        )
    if FILE in spec.roles.labels:
        series = table.keys(name for name in spec.roles.labels if name != FILE)
    for name, column in table.columns.items():
        if UNIT.search(name) and name not in (
            *spec.roles.labels,
            *spec.roles.values,
            *spec.categorical,
        ):
            has_unit = ~column.blank
            is_text = column.numbers is None or not name.lower().endswith(
                ("units", "price", "cost")
            )
            if (
                is_text
                and has_unit.any()
                and not determines(series[has_unit], column.codes[has_unit])
            ):
                units = list(filter(None, column.labels[1]))
                if len(units) <= 12 and (
                    column.numbers is None or column.follows(table.source_of_line)
                ):
                    options.warn(
                        "units",
                        f"The units of a series differ: {name!r} is {listed(units, 4)}. The numbers "
                        "are read as they are written. Convert them to one unit.",
                        units=units,
                    )


def warn_of_counted_times(
    table: Table, records: Records, spec: TableSpec, options: Options
) -> None:
    if spec.time.format == COUNTED:
        ends = records.lines[[records.moments.argmin(), records.moments.argmax()]]
        first, last = (
            " ".join(table.columns[x].text(at) for x in spec.time.columns) for at in ends
        )
        options.warn(
            "counted_times",
            f"The times follow no known calendar, so they are counted as {len(records.times)} equal "
            f"steps from {first!r} to {last!r}. A period that no line has leaves no gap. For dates, "
            "write them as 2024-01-31.",
            count=len(records.times),
        )
