"""Find the files to read, and open each by what it holds, whatever it is called."""

import bz2
import glob
import gzip
import io
import lzma
import os
import re
import tarfile
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import pandas as pd

from matdecorr.io.reading.options import listed
from matdecorr.runtime import require_memory

PathLike = str | os.PathLike[str]

# A folder's data are the files of the first of these groups that it has. Beside tables, the
# files of the last group are as likely to be notes or backups.
_FOLDER_SUFFIXES = (
    (".csv", ".tsv", ".gz", ".bz2", ".xz", ".xlsx", ".xlsm", ".parquet"),
    (".nc", ".nc4", ".cdf", ".zarr"),
    (".txt", ".dat", ".zip", ".xls", ".xlsb", ".ods"),
)
_ZARR_MARKS = ("zarr.json", ".zgroup", ".zarray")
_SIGNATURES = {
    b"\x93NUMPY": "npy",
    b"PAR1": "Parquet",
    b"\x89HDF": "NetCDF",
    b"CDF\x01": "NetCDF",
    b"CDF\x02": "NetCDF",
    b"PK\x03\x04": "zip",
    b"\x1f\x8b": "gzip",
    **{b"BZh%d" % level: "bzip2" for level in range(1, 10)},
    b"\xfd7zXZ": "xz",
    b"\xd0\xcf\x11\xe0": "workbook",
}
_UNREAD = {
    b"CDF\x05": "NetCDF in its 64-bit data format",
    b"GRIB\0": "GRIB",
    b"%PDF-": "a PDF document",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard",
    b"ARROW1": "an Arrow file",
    b"SQLite format": "an SQLite database",
    b"<stata_dta>": "a Stata file",
}
# The member that shows a ZIP archive to be a workbook.
_WORKBOOKS = {"xl/workbook.xml": "Excel", "xl/workbook.bin": "workbook", "content.xml": "workbook"}
_UNPACKERS: dict[str, Any] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
_MOST_NESTING = 3
_CHUNK_BYTES = 2**26
_TAR_MARK = slice(257, 262)


@dataclass(frozen=True)
class Source:
    """A file, or unpacked `data`. `member` is its name in an archive that holds several."""

    name: str
    kind: str
    path: Path
    data: bytes | None = None
    member: str = ""

    def open(self) -> IO[bytes]:
        return self.path.open("rb") if self.data is None else io.BytesIO(self.data)

    def read(self) -> bytes:
        return self.path.read_bytes() if self.data is None else self.data


@contextmanager
def decoding(name: object, kind: str) -> Iterator[None]:
    """Report a library's failure to decode a file; each has exceptions of its own."""
    try:
        yield
    except ImportError as error:
        raise ImportError(
            f'reading {kind} needs an extra: run pip install ".[io]" in the matdecorr checkout'
        ) from error
    except (KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # A panic in a Rust library is no Exception.
        raise ValueError(
            f"{name} cannot be read as {kind} ({error}); if other programs open it, export it "
            "from one of them, and otherwise copy it again"
        ) from error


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
        if path.is_dir() and not _is_zarr(path):
            found = _data_in(path)
        else:
            found = [path] if path.exists() else list(map(Path, glob.glob(str(path))))
        if not found:
            raise FileNotFoundError(f"no file to read at {path}; check the path")
        files += sorted(found)
    if not files:
        raise ValueError("no files were given; give at least one path")
    return list({file.resolve(): file for file in files}.values())


def warn_skipped(message: str, skipped: list[str]) -> None:
    # The warning classes bring in scikit-learn, which takes longer than reading most files.
    from matdecorr.exceptions import SkippedWarning

    warnings.warn(SkippedWarning(message, skipped=skipped), stacklevel=5)


def _is_zarr(path: Path) -> bool:
    return any((path / mark).is_file() for mark in _ZARR_MARKS)


def _data_in(folder: Path) -> list[Path]:
    # Hidden files and Excel's lock files are not data.
    files = [path for path in folder.iterdir() if not path.name.startswith((".", "~$"))]
    groups = [[p for p in files if p.suffix.lower() in group] for group in _FOLDER_SUFFIXES]
    found, *others = [group for group in groups if group] or [[]]
    if skipped := sorted(path.name for group in others for path in group):
        message = f"Left out of {folder}: {listed(skipped)}. If they hold data, name the files."
        warn_skipped(message, skipped)
    return found


def sources_of(path: Path) -> list[Source]:
    """Return the file, or what is packed in it."""
    if _is_zarr(path):
        return [Source(str(path), "Zarr", path)]
    # A pipe can be read only once.
    return _unpacked(Source(str(path), "", path, None if path.is_file() else path.read_bytes()), 0)


def _unpacked(source: Source, depth: int) -> list[Source]:
    kind = _kind(source)
    if kind not in (*_UNPACKERS, "zip", "tar"):
        return [replace(source, kind=kind)]
    if depth == _MOST_NESTING:
        raise ValueError(f"{source.name} holds archives within archives; unpack it")
    with decoding(source.name, kind), source.open() as file:
        members = dict(_members(file, kind, source.name))
    if not members:
        raise ValueError(f"{source.name} is an empty archive; give a file with data")
    if any(Path(member).name in _ZARR_MARKS for member in members):
        raise ValueError(f"{source.name} is a packed Zarr store; unpack it, and give the folder")
    sources = []
    for member, data in members.items():
        inner = replace(source, data=data)
        if len(members) > 1:
            inner = replace(inner, name=f"{source.name}/{member}", member=member)
        sources += _unpacked(inner, depth + 1)
    return sources


def _members(file: Any, kind: str, name: str) -> Iterator[tuple[str, bytes]]:
    def is_content(member: str) -> bool:
        is_hidden = re.search(r"/$|^__MACOSX|(^|/)\.[^/]+$", member)
        return not is_hidden or Path(member).name in _ZARR_MARKS

    if kind == "zip":
        with zipfile.ZipFile(file) as archive:
            for member in sorted(filter(is_content, archive.namelist())):
                yield member, _within_memory(archive.open(member), name)
    elif kind == "tar":
        with tarfile.open(fileobj=file, mode="r:") as tar:
            for entry in sorted(tar, key=lambda entry: entry.name):
                if entry.isfile() and is_content(entry.name):
                    yield entry.name, _within_memory(tar.extractfile(entry), name)
    else:
        yield "", _within_memory(_UNPACKERS[kind](file), name)


def _within_memory(stream: Any, name: str) -> bytes:
    """A small archive can unpack to any size."""
    chunks: list[bytes] = []
    with stream:
        while chunk := stream.read(_CHUNK_BYTES):
            chunks.append(chunk)
            require_memory(2 * sum(map(len, chunks)), f"Unpacking {name}", "Split the file.")
    return b"".join(chunks)


def _kind(source: Source) -> str:
    with source.open() as file:
        head = file.read(_TAR_MARK.stop)
    for mark, description in _UNREAD.items():
        if head.startswith(mark):
            return f"unread: {description}"
    if head[_TAR_MARK] == b"ustar" and b"\0" in head:
        return "tar"
    kind = next((kind for mark, kind in _SIGNATURES.items() if head.startswith(mark)), "text")
    if kind != "zip":
        return kind
    with decoding(source.name, "a workbook or archive"), source.open() as file:
        names = zipfile.ZipFile(file).namelist()
    if names and all(name.endswith(".npy") for name in names):
        return "npz"
    return next((kind for member, kind in _WORKBOOKS.items() if member in names), "zip")
