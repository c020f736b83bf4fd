"""Find the files to read, and open each by what it holds, whatever it is called."""

import glob
import os
import warnings
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from matdecorr.io.reading.options import listed
from matdecorr.io.reading.sources.archives import unpacked
from matdecorr.io.reading.sources.parquet import is_empty
from matdecorr.io.reading.sources.partitions import files_under, is_hidden, parts_among
from matdecorr.io.reading.sources.source import ZARR_MARKS, Source, decoding

__all__ = ["PathLike", "Source", "decoding", "files_of", "sources_of", "warn_skipped"]

PathLike = str | os.PathLike[str]

# A folder's data are the files of the first of these groups that it has. Beside tables, the
# files of the last group are as likely to be notes or backups.
_FOLDER_SUFFIXES = (
    (".csv", ".tsv", ".gz", ".bz2", ".xz", ".xlsx", ".xlsm", ".parquet"),
    (".nc", ".nc4", ".cdf", ".zarr"),
    (".txt", ".dat", ".zip", ".xls", ".xlsb", ".ods"),
)


def files_of(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    """The files that `read` opens for these paths, folders and patterns.

    A Zarr store, or a folder of the parts of one Parquet table, counts as one file.
    """
    is_many = isinstance(paths, Iterable) and not isinstance(paths, str | pd.DataFrame)
    files: list[Path] = []
    for item in paths if is_many else [paths]:  # type: ignore[union-attr]
        if not isinstance(item, str | os.PathLike):
            raise TypeError(
                f"read takes paths, not {type(item).__name__}; for a frame, use from_table"
            )
        path = Path(os.path.expanduser(item))
        if path.is_dir() and not _is_zarr(path):
            found = _data_in(path)
        else:
            found = [path] if path.exists() else list(map(Path, glob.glob(str(path))))
        if not found:
            is_nested = path.is_dir() and any(path.glob("*/*"))
            mend = f"give a pattern such as {path / '*' / '*'}" if is_nested else "check the path"
            raise FileNotFoundError(f"no file to read at {path}; {mend}")
        files += sorted(found)
    if not files:
        raise ValueError("no files were given; give at least one path")
    return _without_empty(list({file.resolve(): file for file in files}.values()))


def _without_empty(files: list[Path]) -> list[Path]:
    """An export writes a Parquet file even for a period or a worker that has no lines."""
    named = [x for x in files if x.suffix.lower() == ".parquet" and x.is_file()]
    empty = [x for x in named if is_empty(Source(str(x), "", x))]
    if len(empty) in (0, len(files)):
        return files
    names = list(map(str, empty))
    warn_skipped(f"Left out {listed(names)}, which hold no lines.", names)
    return [file for file in files if file not in empty]


def warn_skipped(message: str, skipped: list[str]) -> None:
    # The warning classes bring in scikit-learn, which takes longer than reading most files.
    from matdecorr.exceptions import SkippedWarning

    warnings.warn(SkippedWarning(message, skipped=skipped), stacklevel=5)


def _is_zarr(path: Path) -> bool:
    return any((path / mark).is_file() for mark in ZARR_MARKS)


def _data_in(folder: Path) -> list[Path]:
    # Hidden files and Excel's lock files are not data.
    files = [path for path in folder.iterdir() if not path.name.startswith((".", "~$"))]
    groups = [[p for p in files if p.suffix.lower() in group] for group in _FOLDER_SUFFIXES]
    found, *others = [group for group in groups if group] or [[]]
    skipped = [path.name for group in others for path in group]
    inside = files_under(folder)
    if parts := {part.member for part in parts_among(inside)}:
        # Beside a table of another kind, partitions are as likely to be what was made from it.
        tables = {path.name for path in groups[0] + groups[1] if not is_hidden(path.name)}
        tops = {part.partition("/")[0] for part in parts}
        if tables <= tops:
            found, skipped = [folder], [x.member for x in inside if x.member not in parts]
        else:
            skipped += tops - tables
    if skipped:
        skipped.sort()
        message = f"Left out of {folder}: {listed(skipped)}. If they hold data, name the files."
        warn_skipped(message, skipped)
    return found


def sources_of(path: Path) -> list[Source]:
    """Return the file, or what is packed in it."""
    if _is_zarr(path):
        return [Source(str(path), "Zarr", path)]
    if path.is_dir() and (parts := parts_among(files_under(path))):
        if (path / "_delta_log").is_dir():
            message = (
                f"Left out the log of the Delta table {path}, so lines that were deleted from it "
                "may be read. If any were, export it as plain Parquet."
            )
            warn_skipped(message, ["_delta_log"])
        return [Source(str(path), "Parquet", path, parts=parts)]
    # A pipe can be read only once.
    return unpacked(Source(str(path), "", path, None if path.is_file() else path.read_bytes()))
