"""The two entry points."""

import gc
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypeAlias, TypedDict, Unpack, overload

import pandas as pd
import xarray as xr

from matdecorr.io.reading.arrays.series import ARRAY_KINDS, file_array
from matdecorr.io.reading.notes import Reading
from matdecorr.io.reading.options import Lines, Marks, Names, Options, listed, no_lines
from matdecorr.io.reading.parse.regressors import Columns
from matdecorr.io.reading.parse.table import parse
from matdecorr.io.reading.refusal import RefusalError
from matdecorr.io.reading.sniff.parts import other_headers
from matdecorr.io.reading.sniff.table import sniff
from matdecorr.io.reading.sources.files import PathLike, Source, decoding, files_of, sources_of
from matdecorr.io.reading.sources.pages import Pages
from matdecorr.series.phrases import show_count, show_times

if TYPE_CHECKING:
    import polars as pl

# Remedies are tried on sources up to this size, so that a refusal stays quick.
_TRIED_BYTES = 2**21
_MOST_HEADERS = 5
Attempt: TypeAlias = Callable[[Options], tuple[xr.DataArray, Columns]]
Frame: TypeAlias = "pd.DataFrame | pd.Series | pl.DataFrame | pl.LazyFrame"


# These two let a type checker see that `exog` alone makes the result a pair.
class _TableOptions(TypedDict, total=False):
    time: Names
    rows: Names
    cols: Names
    values: Names
    aggregate: str | None
    resample: str | None
    dayfirst: bool | None
    decimal: str | None
    missing: Marks
    absent: str | None
    quiet: bool


class _FileOptions(_TableOptions, total=False):
    encoding: str | None
    sheet: str | int | None
    header: Lines | Literal["infer"]
    skiprows: Lines | Callable[[int], bool]


@overload
def read(
    paths: PathLike | Iterable[PathLike], *, exog: None = None, **options: Unpack[_FileOptions]
) -> xr.DataArray: ...
@overload
def read(
    paths: PathLike | Iterable[PathLike],
    *,
    exog: str | Sequence[str],
    **options: Unpack[_FileOptions],
) -> tuple[xr.DataArray, xr.Dataset]: ...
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
    missing: Marks = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    header: Lines | Literal["infer"] = "infer",
    skiprows: Lines | Callable[[int], bool] = None,
    absent: str | None = None,
    exog: Names = None,
    quiet: bool = False,
) -> xr.DataArray | tuple[xr.DataArray, xr.Dataset]:
    """Read a matrix time series from text, workbook, Parquet, NetCDF, Zarr or NumPy files.

    The layout is detected where it is unambiguous. Otherwise a ValueError names the option to give.

    Parameters
    ----------
    paths : str or os.PathLike, or a list of them
        Files, folders or glob patterns. Several files are one row each if they share their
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
    missing : str or float, or a list of them, optional
        Further words or numbers that mark a gap, such as -999.
    encoding : str, optional
        The code page of a text file that is neither Unicode nor Western European.
    sheet : str or int, optional
        The sheet of a workbook or the file in an archive, by name or counted from 1; or which of
        the tables in a text file. Several names, with commas between, are combined like files.
    header : int, list of int or None, default "infer"
        The lines of the header, as in pandas: counted from 0 among those that are not skipped, and
        in a text file not blank. None says that there is no header.
    skiprows : int, list of int or callable, optional
        Lines to leave out, as in pandas: so many at the top, or these, counted from 0.
    absent : {"gap", "zero"}, optional
        What a time and labels with no line stand for. By default they are gaps, with a warning if
        the table looks like a log that has no line for a count of zero.
    exog : str or list of str, optional
        Columns of regressors, which are set apart from the series: numbers, or text for
        categories. Their future is on the last lines, whose values are empty.
    quiet : bool, default False
        Do not print what was assumed to standard error.

    Returns
    -------
    X : xarray.DataArray of shape (T, p, q)
        float64 on a regular time axis, with NaN for gaps. A .npy file is memory-mapped, has no
        labels, and keeps float32.
    exog : xarray.Dataset
        Only with `exog`: the regressors at all the table's times, for both `fit` and `predict`.
        `X` then ends at its last value.

    Raises
    ------
    ValueError
        If a file is damaged or can be read in two ways. The message names the line or the option.
    FileNotFoundError
        If a path matches no file.
    ImportError
        If the format needs the `io` extra.

    Warns
    -----
    ReadingWarning
        If the numbers may not mean what they seem to, even with `quiet`.
    SkippedWarning
        If files in a folder were left out that may hold data.

    See Also
    --------
    from_table : The same for a frame.

    Examples
    --------
    >>> import tempfile
    >>> from pathlib import Path
    >>> import matdecorr as md
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = Path(folder, "air.csv")
    ...     _ = path.write_text("date,site,NO2,O3\\n2024-01-01,A,21,40\\n2024-01-02,A,19,44\\n")
    ...     md.read(path, quiet=True).shape
    (2, 1, 2)
    """
    options = Options(time, rows, cols, values, aggregate, resample, dayfirst, decimal, missing)
    options = replace(options, encoding=encoding, sheet=sheet, header=header, skiprows=skiprows)
    options = replace(options, absent=absent, exog=exog)
    return _reported(read_files(files_of(paths), options), exog, quiet)


def read_files(files: Sequence[Path], options: Options) -> Reading:
    """Read files as `read` does, and return the notes in place of printing them."""
    packed = [sources_of(path) for path in files]
    # What comes with arrays in an archive is taken for their notes.
    arrays = [[s for s in sources if s.kind in ARRAY_KINDS] or sources for sources in packed]
    has_arrays = any(sources[0].kind in ARRAY_KINDS for sources in arrays)

    def attempt(options: Options) -> tuple[xr.DataArray, Columns]:
        if not has_arrays:
            return _table_array(Pages(packed, options), options)
        if options.exog:
            raise no_lines()
        return file_array([x for sources in arrays for x in sources], options), {}

    size = sum(_size(source) for sources in packed for source in sources)
    try:
        return _reading(attempt, size, options)
    except RefusalError as refusal:
        if refusal.remedies or has_arrays or size > _TRIED_BYTES:
            raise
        headers = []
        with suppress(ValueError):
            headers = other_headers(Pages(packed, options), options)[:_MOST_HEADERS]
        raise _tried(refusal.adding(*headers), attempt, options) from None


@overload
def from_table(
    frame: Frame, *, exog: None = None, **options: Unpack[_TableOptions]
) -> xr.DataArray: ...
@overload
def from_table(
    frame: Frame, *, exog: str | Sequence[str], **options: Unpack[_TableOptions]
) -> tuple[xr.DataArray, xr.Dataset]: ...
def from_table(
    frame: Frame,
    *,
    time: Names = None,
    rows: Names = None,
    cols: Names = None,
    values: Names = None,
    aggregate: str | None = None,
    resample: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    missing: Marks = None,
    absent: str | None = None,
    exog: Names = None,
    quiet: bool = False,
) -> xr.DataArray | tuple[xr.DataArray, xr.Dataset]:
    """Turn a pandas or Polars frame into a (T, p, q) array, as `read` does a file.

    The levels of a pandas index count as columns, and two column levels as rows and columns.

    Parameters
    ----------
    frame : pandas.DataFrame, pandas.Series, polars.DataFrame or polars.LazyFrame
        The table, in any layout that `read` accepts.
    time, rows, cols, values : str or list of str, optional
        The columns that hold the time, the labels and the numbers, as a list or separated by
        commas.
    aggregate : {"mean", "sum", "median", "min", "max", "first", "last"}, optional
        How to combine lines with the same time and labels, which are otherwise refused.
    resample : str, optional
        A longer step: "day", "week", "month", ... or a pandas frequency. Values are combined by
        `aggregate`, or else by their mean.
    dayfirst : bool, optional
        Whether 01/02/2024 is 1 February, where the column does not show it.
    decimal : {".", ","}, optional
        The decimal mark, where the table does not show it.
    missing : str or float, or a list of them, optional
        Further words or numbers that mark a gap, such as -999.
    absent : {"gap", "zero"}, optional
        What a time and labels with no line stand for. By default they are gaps, with a warning if
        the table looks like a log that has no line for a count of zero.
    exog : str or list of str, optional
        Columns of regressors, which are set apart from the series: numbers, or text for
        categories. Their future is on the last lines, whose values are empty.
    quiet : bool, default False
        Do not print what was assumed to standard error.

    Returns
    -------
    X : xarray.DataArray of shape (T, p, q)
        float64 on a regular time axis, with NaN for gaps.
    exog : xarray.Dataset
        Only with `exog`: the regressors at all the table's times, for both `fit` and `predict`.
        `X` then ends at its last value.

    Raises
    ------
    ValueError
        If the table can be read in two ways, or a cell cannot be read. The message names the
        position or the option.

    Examples
    --------
    >>> import pandas as pd
    >>> import matdecorr as md
    >>> frame = pd.DataFrame(
    ...     {"year": [2023, 2023, 2024, 2024], "shop": ["A", "B"] * 2, "sales": [3.5, 4, 5, 6]}
    ... )
    >>> md.from_table(frame, quiet=True).sel(year=2024, shop="B").item()
    6.0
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
    options = replace(options, absent=absent, exog=exog)
    attempt = partial(_table_array, Pages.of_frame(frame, options))
    return _reported(_reading(attempt, 8 * frame.size, options), exog, quiet)


def _size(source: Source) -> int:
    if source.data is not None:
        return len(source.data)
    # A store may have millions of chunks, and the first of them show that it is large.
    paths = islice(source.path.rglob("*"), 1000) if source.path.is_dir() else [source.path]
    return sum(path.stat().st_size for path in paths)


def _table_array(pages: Pages, options: Options) -> tuple[xr.DataArray, Columns]:
    return parse(pages, sniff(pages, options), options)


@contextmanager
def _without_collections() -> Iterator[None]:
    """Cells form no cycles, but so many new objects would set the collector on the whole heap."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _tried(refusal: RefusalError, attempt: Attempt, options: Options) -> RefusalError:
    with warnings.catch_warnings(action="ignore"):
        return refusal.tried(lambda more: attempt(replace(options.silent(), **more)))


def _reading(attempt: Attempt, size: int, options: Options) -> Reading:
    """Read a source of so many bytes. A refusal keeps those of its remedies that read it."""
    try:
        with _without_collections():
            series, exog = attempt(options)
    except RefusalError as refusal:
        if size > _TRIED_BYTES:
            raise
        raise _tried(refusal, attempt, options) from None
    axes = []
    for dim, size in series.sizes.items():
        labels = series.indexes.get(dim)
        if labels is None or not size:
            axes.append(f"{size} {dim}")
        elif dim == series.dims[0]:
            axes.append(f"{size} {dim} ({' to '.join(show_times(labels[[0, -1]]))})")
        else:
            axes.append(f"{size} {dim} ({listed(labels, 3)})")
    if len(series):
        options.note("shape", "read " + " x ".join(axes), sizes=dict(series.sizes))
    if exog:
        names = [f"{name!r}{' (categories)' * (x.dtype == object)}" for name, x in exog.items()]
        ahead = max(map(len, exog.values())) - len(series)
        message = f"regressors {', '.join(names)}, with {show_count(ahead, 'time')} of future"
        options.note("regressors", message, columns=list(exog), ahead=ahead)
    for note in options.notes:
        if note.is_warning:
            # The warning classes bring in scikit-learn, which takes longer than reading most files.
            from matdecorr.exceptions import ReadingWarning

            warnings.warn(ReadingWarning(note.message, kind=note.kind, **note.facts), stacklevel=4)
    return Reading(series, tuple(x for x in options.notes if not x.is_warning), exog)


def _reported(
    reading: Reading, exog: Names, quiet: bool
) -> xr.DataArray | tuple[xr.DataArray, xr.Dataset]:
    if not quiet:
        for note in reading.notes:
            print(f"note: {note}", file=sys.stderr)
    return reading.series if exog is None else (reading.series, xr.Dataset(reading.exog))
