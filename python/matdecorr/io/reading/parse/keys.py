"""Record the table's own key columns on the series: see `series.keys`."""

import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import date, time, timedelta
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr
from pandas.tseries.api import guess_datetime_format

from matdecorr.io.reading.cells.column import first_lines, frame_column
from matdecorr.io.reading.cells.names import part_of
from matdecorr.io.reading.cells.table import HEADER, Table
from matdecorr.io.reading.parse.records import Records
from matdecorr.io.reading.spec import Roles
from matdecorr.series import keys

# The columns of any frames that the tables came from, with their own types.
Originals = Mapping[str, list[pd.Series | pd.Index]]

# A number that is written in its usual way. 007 is not, and stays text.
_NUMBER = re.compile(r"-?(0|[1-9]\d{0,17})(\.\d+)?")
# What a model's file can hold.
_PLAIN = (str, bytes, int, float, np.number, np.bool_, date, time, timedelta, pd.Period)
_PARTS = {
    "year": ("%Y",),
    "quarter": ("%q", "Q%q"),
    "month": ("%m", "%B", "%b", "M%m"),
    "week": ("%V", "W%V"),
    "day": ("%d", "%j", "%u"),
    "hour": ("%H",),
    "minute": ("%M",),
    "second": ("%S",),
}
# Those that pandas does not guess.
_FORMATS = (
    *("", "%Y-%m-%d", "%Y%m%d", "%Y-%m", "%Y%m", "%Y %b", "%b %Y", "%b-%y", "%YM%m"),
    *("%YQ%q", "%Y Q%q", "%Y-Q%q", "%G-W%V", "%G%V", "%H:%M", "%H:%M:%S"),
)
_CHECKED_LINES = 100


def originals_of(tables: list[Table]) -> Originals:
    shared = set.intersection(*(set(table.originals) for table in tables))
    return {name: [table.originals[name] for table in tables] for name in shared}


def record_labels(series: xr.DataArray, table: Table, roles: Roles, originals: Originals) -> None:
    for dim, names in zip(series.dims[1:], (roles.rows, roles.cols), strict=True):
        if names:
            lines = np.sort(first_lines(table.keys(names)))
            columns = (table.columns[name].labels for name in names)
            texts = {x: all_[codes[lines]] for x, (codes, all_) in zip(names, columns, strict=True)}
        elif HEADER in originals:
            texts = {HEADER: series[dim].values}
        else:
            continue
        labels = [" / ".join(filter(None, label)) for label in zip(*texts.values(), strict=True)]
        cells = {name: _cells(x, originals.get(name)) for name, x in texts.items()}
        if len(names) > 1 or next(iter(cells.values())).tolist() != labels:
            found = pd.DataFrame(cells).set_axis(labels)
            series[dim].encoding[keys.ENCODING] = found[~found.index.duplicated()]


def record_times(
    series: xr.DataArray, table: Table, names: list[str], records: Records, originals: Originals
) -> None:
    """A file's one column of dates has no type but that."""
    if len(names) == 1 and (names[0] not in originals or originals[names[0]][0].dtype.kind == "M"):
        return
    # Evenly spaced lines could all have the same hour.
    drawn = np.random.default_rng(0).integers(len(records.lines), size=_CHECKED_LINES)
    lines, times = records.lines[drawn], records.times[records.moments[drawn]]
    found, has_weeks = {}, "week" in map(part_of, names)
    for name in names:
        codes, texts = table.columns[name].labels
        cells = _cells(texts[codes[lines]], originals.get(name))
        for kind, form in product(keys.TYPES, _formats(name, texts[codes[lines[0]]])):
            # Weeks belong to the years of ISO 8601.
            spelling = f"{kind}:{'%G' if has_weeks and form == '%Y' else form}"
            if all(_spells(spelling, times[:n], cells[:n]) for n in (1, len(lines))):
                found[name] = spelling
                break
        else:
            return
    series[series.dims[0]].encoding[keys.ENCODING] = found


def _cells(texts: np.ndarray, originals: list[pd.Series | pd.Index] | None) -> pd.Index:
    """The cells that were read as these texts. In a file, those that look like numbers are."""
    if originals is None:
        if all(_NUMBER.fullmatch(text) for text in texts):
            numbers = pd.Index(pd.to_numeric(texts))
            if numbers.nunique() == len(set(texts)):
                return numbers
        return pd.Index([text or None for text in texts])
    cell_of: dict[str, object] = {}
    for column in originals:
        # Lists and other nested cells cannot be compared.
        with suppress(TypeError, NotImplementedError):
            codes, spelled = frame_column(distinct := column.drop_duplicates()).labels
            cell_of |= dict(zip(spelled[codes], distinct, strict=True))
    cells = [cell_of.get(text) for text in texts]
    cells = [x if isinstance(x, _PLAIN) else t or None for x, t in zip(cells, texts, strict=True)]
    return pd.Index(cells)


def _formats(name: str, example: str) -> Iterator[str]:
    yield from _PARTS.get(part_of(name) or "", ())
    for dayfirst in (False, True):
        with warnings.catch_warnings(action="ignore"):
            guess = guess_datetime_format(example, dayfirst=dayfirst)
        if guess:
            yield guess
    yield from _FORMATS


def _spells(spelling: str, times: pd.Index, cells: pd.Index) -> bool:
    with suppress(ValueError, AttributeError, OverflowError):
        return bool(keys.spell(times, spelling).tolist() == cells.tolist())
    return False
