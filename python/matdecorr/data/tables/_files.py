"""Open a file by what it holds, whatever it is called."""

import bz2
import gzip
import io
import lzma
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from matdecorr.data.tables._header import grid_table
from matdecorr.data.tables._numbers import looks_like_number
from matdecorr.data.tables._options import Options, flag, listed
from matdecorr.data.tables._table import Table, frame_table, text_of
from matdecorr.data.tables._text import split_text

SIGNATURES = {
    b"\x93NUMPY": "npy",
    b"PAR1": "Parquet",
    b"\x89HDF": "NetCDF",
    b"CDF\x01": "NetCDF",
    b"CDF\x02": "NetCDF",
    b"PK\x03\x04": "zip",
    b"\x1f\x8b": "gzip",
    **{b"BZh%d" % level: "bzip2" for level in range(1, 10)},
    b"\xfd7zXZ": "xz",
    b"\xd0\xcf\x11\xe0": "xls",
}
_UNPACK: dict[str, Any] = {"gzip": gzip.decompress, "bzip2": bz2.decompress, "xz": lzma.decompress}


@contextmanager
def decoding(path: object, kind: str) -> Iterator[None]:
    """Report a library's failure to decode a file; each has exceptions of its own."""
    try:
        yield
    except ImportError as error:
        raise ImportError(
            f'reading {kind} needs an extra: run pip install ".[io]" in the matdecorr checkout'
        ) from error
    except Exception as error:
        raise ValueError(
            f"{path} cannot be read as {kind} ({error}); save or copy it again"
        ) from error


def file_kind(path: Path) -> str:
    if not path.is_file():
        # A pipe can be read only once, and is taken for text.
        return "text"
    with path.open("rb") as file:
        head = file.read(8)
    kind = next((kind for mark, kind in SIGNATURES.items() if head.startswith(mark)), "text")
    if kind != "zip":
        return kind
    with decoding(path, "a workbook or archive"), zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    if "xl/workbook.xml" in names:
        return "Excel"
    return "npz" if all(name.endswith(".npy") for name in names) else kind


def file_table(path: Path, kind: str, options: Options) -> Table:
    if kind == "Parquet":
        with decoding(path, kind):
            frame = pd.read_parquet(path)
        return frame_table(frame, str(path))
    if kind == "Excel":
        return grid_table(_sheet(path, options), str(path), options)
    if kind == "xls":
        raise ValueError(f"{path} is an old or encrypted workbook; save it as .xlsx or CSV")
    data = path.read_bytes()
    with decoding(path, kind):
        data = _only_member(data) if kind == "zip" else _UNPACK.get(kind, bytes)(data)
    grid, separator = split_text(data, str(path), options)
    table = grid_table(grid, str(path), options)
    table.separator = separator
    return table


def _only_member(data: bytes) -> bytes:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX", name)]
        if len(names) != 1:
            raise ValueError(f"it holds {listed(names)}, not one table: unpack it or export a CSV")
        return archive.read(names[0])


def _sheet(path: Path, options: Options) -> dict[int, list[Any]]:
    """Return the lines of the chosen sheet, or of the only one that has a table."""
    with decoding(path, "Excel"), path.open("rb") as file, warnings.catch_warnings():
        import openpyxl

        # It warns of styles and extensions that it drops, none of which hold data.
        warnings.filterwarnings("ignore", module="openpyxl")
        book = openpyxl.load_workbook(file, data_only=True)
        sheets = {sheet.title: _sheet_lines(sheet) for sheet in book.worksheets}
    names = list(sheets)
    wanted = str(options.sheet)
    if options.sheet is None:
        chosen = [name for name in names if _has_table(sheets[name])] or names[:1]
    elif wanted not in names and wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        chosen = [names[int(wanted) - 1]]
    else:
        chosen = options.pick("sheet", names, "sheet")
    if len(chosen) != 1:
        raise ValueError(f"{path} has the sheets {listed(names)}; give one as {flag('sheet')}")
    if len(names) > 1:
        options.note(f"read the sheet {chosen[0]!r} of {path}")
    return sheets[chosen[0]]


def _has_table(lines: dict[int, list[Any]]) -> bool:
    return len(lines) > 1 and any(any(map(looks_like_number, line)) for line in lines.values())


def _sheet_lines(sheet: Any) -> dict[int, list[Any]]:
    lines = {number: list(map(_cell, row)) for number, row in enumerate(sheet.iter_rows(), 1)}
    # A date or label that is merged down a column belongs to each of its lines.
    for merged in sheet.merged_cells.ranges:
        if merged.min_col == merged.max_col:
            for number in range(merged.min_row + 1, merged.max_row + 1):
                lines[number][merged.min_col - 1] = lines[merged.min_row][merged.min_col - 1]
    used = sorted({i for line in lines.values() for i, cell in enumerate(line) if cell != ""})
    return {
        number: [line[i] for i in used]
        for number, line in lines.items()
        if line.count("") < len(line)
    }


def _cell(cell: Any) -> Any:
    value = cell.value
    if not isinstance(value, int | float):
        return text_of(value)
    # The label 007 is often the number 7, shown with three digits.
    if isinstance(value, int) and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    return value
