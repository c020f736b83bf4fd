"""Writing a table of results, in which no label can pass for a spreadsheet formula."""

import gzip
import re
from importlib.util import find_spec
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from matdecorr.series import cf
from matdecorr.series.labels import strip
from matdecorr.series.phrases import show_times
from matdecorr.series.sums import Sums

_TEXT = {".csv": ",", ".txt": ",", "": ",", ".tsv": "\t"}
_LIBRARIES = {".xlsx": "openpyxl", ".parquet": "pyarrow"}
_EXCEL_LINES = 2**20 - 1
# Spreadsheets also accept the full-width signs. A negative number is no formula.
_FORMULA = re.compile(r"(?!-\d+(\.\d+)?\Z)([\t\r\n]|\s*[-=+@－＝＋＠])")


def long_table(results: dict[str, Any]) -> pd.DataFrame:
    """A line per time, row and column, from series of one form."""
    values, times, labels = strip(next(iter(results.values())))
    sums = Sums(labels, pd.RangeIndex(len(values)) if times is None else times, {})
    return table_of_sums({name: strip(series)[0] for name, series in results.items()}, sums)


def table_of_sums(results: dict[str, np.ndarray], sums: Sums) -> pd.DataFrame:
    """From (steps, p, q) arrays, or paths of those. An axis that is summed gets no column."""
    (labels, times), shape = sums.labelled, next(iter(results.values())).shape
    if cf.is_cf(times):
        # No table format has a type for 30 February.
        times = pd.Index(show_times(times))
    axes = (times, labels.index(0), labels.index(1), pd.RangeIndex(shape[0]))
    columns: dict[str, Any] = {}
    for axis in range(3 - len(shape), 3):
        if axis in sums.dropped:
            continue
        given = labels.names[axis] if axis >= 0 else None
        name = ("time", "row", "column", "path")[axis] if given is None else str(given)
        while name in columns or name in results:
            name += "_label"
        codes, distinct = axes[axis].to_flat_index().factorize(use_na_sentinel=False)
        codes = codes.astype(np.int32).reshape(-1, *[1] * (2 - axis))
        columns[name] = pd.Categorical.from_codes(np.broadcast_to(codes, shape).ravel(), distinct)
    return pd.DataFrame(columns | {name: values.ravel() for name, values in results.items()})


def check_table(name: str | None, lines: int = 0) -> None:
    """Refuse a format that is unknown, lacks its library, or cannot hold so many lines."""
    if name is None:
        return
    suffix, packed = _format(name)
    if suffix not in _TEXT and (packed or suffix not in _LIBRARIES):
        raise ValueError(
            f"Cannot write {name}: end the name in .csv, .tsv (either with .gz), .xlsx or .parquet."
        )
    if suffix in _LIBRARIES and find_spec(_LIBRARIES[suffix]) is None:
        raise ImportError(
            f"Writing {suffix} files needs {_LIBRARIES[suffix]}. Install it, or the extra: "
            'pip install ".[io]" in the source folder.'
        )
    if suffix == ".xlsx" and lines > _EXCEL_LINES:
        raise ValueError(f"Cannot write {name}: a sheet cannot hold {lines:,} lines. Use .csv.")


def write_table(table: pd.DataFrame, draft: Path, name: str) -> None:
    """Write in the format of `name`. The labels are the table's categorical columns."""
    suffix, packed = _format(name)
    if suffix == ".parquet":
        labels = {name: table[name].cat.categories.dtype for name in _labels(table)}
        table.astype(labels).to_parquet(draft, index=False)
    elif suffix == ".xlsx":
        _write_workbook(table, draft)
    else:
        with draft.open("wb") as file:
            if packed:
                with gzip.GzipFile("", "wb", fileobj=file, mtime=0) as packer:
                    write_text(table, packer, _TEXT[suffix])
            else:
                write_text(table, file, _TEXT[suffix])


def write_text(table: pd.DataFrame, file: IO[bytes] | gzip.GzipFile, separator: str = ",") -> None:
    """UTF-8, with an apostrophe before any label that a spreadsheet would evaluate."""
    safe = table.copy(deep=False)
    for name in _labels(table):
        labels = table[name].cat
        safe[name] = labels.categories.astype(str).map(_defused).take(labels.codes)
    header = [_defused(name) for name in table.columns]
    safe.to_csv(file, sep=separator, header=header, index=False, lineterminator="\n", mode="wb")
    file.flush()


def _format(name: str) -> tuple[str, bool]:
    name = name.lower()
    return Path(name.removesuffix(".gz")).suffix, name.endswith(".gz")


def _labels(table: pd.DataFrame) -> list[str]:
    return list(table.select_dtypes("category"))


def _defused(label: str) -> str:
    label = f"'{label}" if _FORMULA.match(label) else label
    # The CSV writer does not quote a lone carriage return, which would start a new line.
    return re.sub(r"\r\n?", "\n", label)


def _write_workbook(table: pd.DataFrame, draft: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    book = Workbook(write_only=True)
    sheet = book.create_sheet("matdecorr")

    def cell(value: Any) -> Any:
        if isinstance(value, int | float):
            return None if pd.isna(value) else value
        if isinstance(value, pd.Timestamp) and value.tz is None:
            return value.date() if value == value.normalize() else value
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", str(value)))
        text.data_type = "s"
        return text

    sheet.append([cell(name) for name in table.columns])
    for line in table.itertuples(index=False, name=None):
        sheet.append([cell(value) for value in line])
    book.save(draft)
