"""The two entry points."""

import glob
import os
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from matdecorr.data.tables._arrays import ARRAY_KINDS, file_array
from matdecorr.data.tables._assemble import table_array
from matdecorr.data.tables._files import decoding, file_kind, file_table
from matdecorr.data.tables._options import Names, Options, listed
from matdecorr.data.tables._table import frame_table, join_tables

PathLike = str | os.PathLike[str]

TABLE_SUFFIXES = (".csv", ".tsv", ".gz", ".bz2", ".xz", ".xlsx", ".xlsm", ".parquet")
# In a folder, these are as likely to be notes or backups.
_PERHAPS_TABLES = (".txt", ".dat", ".zip", ".xls")


def read(
    paths: PathLike | Iterable[PathLike],
    *,
    time: Names = None,
    rows: Names = None,
    cols: Names = None,
    values: Names = None,
    aggregate: str | None = None,
    resample: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    missing: Names = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    quiet: bool = False,
) -> xr.DataArray:
    """Read a matrix time series from CSV, TSV, Excel, Parquet, NetCDF, .npy or .npz files.

    The layout is detected where it is unambiguous. Otherwise a ValueError names the option to give.

    Parameters
    ----------
    paths : path or list of paths
        Files, folders or glob patterns. Several tables are one row each if they share their
        times, and otherwise pieces of one series.
    time, rows, cols, values : str or list of str, optional
        The columns that hold the time, the labels and the numbers, as a list or separated by
        commas. `rows="file"` labels the rows with the files' names.
    aggregate : {"mean", "sum", "median", "min", "max", "first", "last"}, optional
        How to combine lines with the same time and labels, which are otherwise refused.
    resample : str, optional
        A longer step: "day", "week", "month", ... or a pandas frequency. Values are combined by
        `aggregate`, or else by their mean.
    dayfirst : bool, optional
        Whether 01/02/2024 is 1 February, where the column does not show it.
    decimal : {".", ","}, optional
        The decimal mark, where the table does not show it.
    missing : str or list, optional
        Further words or numbers that mark a gap, such as -999.
    encoding : str, optional
        The code page of a text file that is neither Unicode nor Western European.
    sheet : str or int, optional
        The sheet of a workbook, by name or counted from 1.
    quiet : bool
        Do not print what was assumed to standard error.

    Returns
    -------
    xarray.DataArray of shape (T, p, q)
        float64 on a regular time axis, with NaN for gaps. A .npy file is memory-mapped, has no
        labels, and keeps float32.
    """
    options = Options(
        time, rows, cols, values, aggregate, resample, dayfirst, decimal, missing, encoding, sheet
    )
    kinds = {path: file_kind(path) for path in files_of(paths)}
    arrays = [path for path, kind in kinds.items() if kind in ARRAY_KINDS]
    if arrays and len(kinds) > 1:
        raise ValueError(f"{arrays[0]} holds a whole series; read it alone")
    if arrays:
        series = file_array(arrays[0], kinds[arrays[0]], options)
    else:
        tables = [file_table(path, kind, options) for path, kind in kinds.items()]
        series = table_array(join_tables(tables), options)
    return _reported(series, options, quiet)


def from_table(
    frame: Any,
    *,
    time: Names = None,
    rows: Names = None,
    cols: Names = None,
    values: Names = None,
    aggregate: str | None = None,
    resample: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    missing: Names = None,
    quiet: bool = False,
) -> xr.DataArray:
    """Turn a pandas or Polars frame into a (T, p, q) array, as `read` does a file.

    The levels of a pandas index count as columns, and two column levels as rows and columns.
    """
    options = Options(time, rows, cols, values, aggregate, resample, dayfirst, decimal, missing)
    if type(frame).__module__.startswith("polars") and hasattr(frame, "lazy"):
        with decoding("the frame", "a Polars frame"):
            frame = frame.lazy().collect().to_pandas()
    if isinstance(frame, pd.Series):
        frame = frame.to_frame("value" if frame.name is None else frame.name)
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(
            f"from_table takes a pandas or Polars frame, not {type(frame).__name__}; "
            "for a file, use read"
        )
    return _reported(table_array(frame_table(frame), options), options, quiet)


def files_of(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    """The files that `read` opens for these paths, folders and patterns."""
    is_many = isinstance(paths, Iterable) and not isinstance(paths, str | pd.DataFrame)
    files: list[Path] = []
    for item in paths if is_many else [paths]:  # type: ignore[union-attr]
        if not isinstance(item, str | os.PathLike):
            raise TypeError(
                f"read takes paths, not {type(item).__name__}; for a frame, use from_table"
            )
        path = Path(os.path.expanduser(item))
        if path.is_dir():
            found = _tables_in(path)
        else:
            found = [path] if path.exists() else list(map(Path, glob.glob(str(path))))
        if not found:
            raise FileNotFoundError(f"no file to read at {path}; check the path")
        files += sorted(found)
    if not files:
        raise ValueError("no files were given; give at least one path")
    return list({file.resolve(): file for file in files}.values())


def _tables_in(folder: Path) -> list[Path]:
    # Hidden files and Excel's lock files are not data.
    files = [path for path in folder.iterdir() if not path.name.startswith((".", "~$"))]
    if doubtful := sorted(path.name for path in files if path.suffix.lower() in _PERHAPS_TABLES):
        warnings.warn(
            f"Left out of {folder}: {listed(doubtful)}. If they hold data, name the files.",
            stacklevel=4,
        )
    return [path for path in files if path.suffix.lower() in TABLE_SUFFIXES]


def _reported(series: xr.DataArray, options: Options, quiet: bool) -> xr.DataArray:
    if quiet:
        return series
    axes = []
    for dim, size in series.sizes.items():
        labels = series.indexes.get(dim)
        if labels is None:
            axes.append(f"{size} {dim}")
        elif dim == series.dims[0]:
            axes.append(f"{size} {dim} ({' to '.join(labels[[0, -1]].astype(str))})")
        else:
            axes.append(f"{size} {dim} ({listed(labels, 3)})")
    for note in [*options.notes, "read " + " x ".join(axes)]:
        print(f"note: {note}", file=sys.stderr)
    return series
