"""Records that share a time and labels: an hour that a clock repeats, or else a refusal."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from matdecorr.io.reading.cells.column import combine, count, first_lines
from matdecorr.io.reading.cells.keys import OCCURRENCE
from matdecorr.io.reading.cells.table import Table
from matdecorr.io.reading.cells.zones import SUMMER
from matdecorr.io.reading.options import Options
from matdecorr.io.reading.parse.records import Records
from matdecorr.io.reading.refusal import RefusalError, Remedy, naming
from matdecorr.io.reading.spec import TableSpec


def without_repeats(
    table: Table, records: Records, series: np.ndarray, spec: TableSpec, options: Options
) -> Records:
    """`series` numbers the labels of each line."""
    keys = combine(records.moments, series[records.lines])
    if options.aggregate or count(keys) == len(keys):
        return records
    if spec.time.zone and (zoned := _in_zone(table, records, keys, series, spec)):
        zone = spec.time.zone
        options.note("time_zone", f"an hour repeats: times are in {zone}", clock=zone)
        return zoned
    first = first_lines(keys)[keys]
    regressors = table.keys(spec.categorical)[records.lines]
    are_copies = np.array_equal(records.values, records.values[first], equal_nan=True)
    if are_copies and options.known and np.array_equal(regressors, regressors[first]):
        # A saved model takes a value twice, so it may as well come twice in one delivery.
        return records
    is_repeat = first != np.arange(len(keys))
    at = is_repeat.argmax()
    lines = records.lines[[first[at], at]]
    labels = [table.columns[name].text(lines[1]) for name in spec.roles.labels]
    key = ", ".join([str(records.times[records.moments[at]]), *labels])
    raise RefusalError(
        f"duplicate lines: {table.where(lines[0])} and {table.where(lines[1])} are both for "
        f"{key} ({is_repeat.sum()} in all)",
        *_remedies(table, records, keys, series, are_copies, spec),
        mend="remove them",
        details=table.listing(),
    )


def _remedies(
    table: Table,
    records: Records,
    keys: np.ndarray,
    series: np.ndarray,
    are_copies: bool,
    spec: TableSpec,
) -> Iterator[Remedy]:
    """Lines are combined only where they are of one series, and never across a label."""
    labels = spec.finer
    if are_copies:
        yield Remedy({**labels, "aggregate": "first"}, "to keep one of each")
        yield Remedy({**labels, "aggregate": "sum"}, "if each line is a sale of its own")
        return
    yield from spec.rivals
    files = table.source_of_line[records.lines]
    if count(combine(keys, files)) == len(keys):
        yield Remedy({**labels, "aggregate": "last"}, "if the later file corrects the earlier")
    elif spec.time.across or _are_series(records.moments, series[records.lines], keys):
        rows, cols = list(spec.roles.rows), list(spec.roles.cols)
        (cols if cols or (rows and len(spec.roles.values) == 1) else rows).append(OCCURRENCE)
        yield naming("to keep them apart", rows=rows, cols=cols)
    elif not spec.rivals:
        for how, purpose in (("sum", "to add them up"), ("mean", ""), ("last", "for corrections")):
            yield Remedy({**labels, "aggregate": how}, purpose)


def _are_series(moments: np.ndarray, series: np.ndarray, keys: np.ndarray) -> bool:
    """Series that share a label have as many lines at one time as at the next. Events do not."""
    lines = first_lines(keys)
    order = np.lexsort((moments[lines], series[lines]))
    sizes, own = np.bincount(keys)[order], series[lines][order]
    is_followed = (own[1:] == own[:-1]) & (np.maximum(sizes[1:], sizes[:-1]) > 1)
    if not is_followed.any() or (sizes[1:] == sizes[:-1])[is_followed].mean() > 0.6:
        return True
    # Or else they lack some lines, and the other labels show that one line a time is the rule.
    shares = np.bincount(own, sizes > 1) / np.maximum(np.bincount(own), 1)
    return bool(np.mean(shares == 0) >= 0.5 and shares[shares > 0].min() > 0.3)


def _in_zone(
    table: Table, records: Records, keys: np.ndarray, series: np.ndarray, spec: TableSpec
) -> Records | None:
    """Put local times in their zone, if its change of clocks explains all the repeats."""
    times = records.times[records.moments]
    # Of two lines with one time, the earlier is the one in summer, unless they say which is.
    in_summer = ~pd.Index(keys).duplicated("first" if times[0] <= times[-1] else "last")
    for column in (x for name in spec.time.columns if not (x := table.columns[name]).is_typed):
        codes, texts = column.labels
        if 0 < sum(said := [bool(SUMMER.search(text)) for text in texts]) < len(texts):
            in_summer = np.array(said)[codes]
    zoned = times.tz_localize(spec.time.zone, ambiguous=in_summer, nonexistent="NaT")
    # The hour that spring skips may have a line, but no values.
    if not ((exists := zoned.notna()) | records.is_empty).all() or not exists.any():
        return None
    moments, distinct = pd.factorize(zoned[exists], sort=True)
    if count(combine(moments, series[exists])) < len(moments):
        return None
    return Records(records.lines[exists], moments, distinct, records.values[exists])
