"""A file or the contents of one, and its kind by its first bytes."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from matdecorr.io.reading.refusal import RefusalError
from matdecorr.io.reading.sources.limits import SAMPLE_BYTES, require_text_memory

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
_TAR_MARK = slice(257, 262)
HEAD_BYTES = _TAR_MARK.stop
ZARR_MARKS = ("zarr.json", ".zgroup", ".zarray")


@dataclass(frozen=True)
class Source:
    """A file, unpacked `data`, or the `parts` of one Parquet table.

    `member` is its name in an archive that holds several, or a part's path within its folder.
    """

    name: str
    kind: str
    path: Path
    data: bytes | None = None
    member: str = ""
    parts: tuple["Source", ...] = ()

    @property
    def size(self) -> int:
        return self.path.stat().st_size if self.data is None else len(self.data)

    def open(self) -> IO[bytes]:
        return self.path.open("rb") if self.data is None else io.BytesIO(self.data)

    def head(self, size: int = HEAD_BYTES) -> bytes:
        with self.open() as file:
            return file.read(size)

    def read(self) -> bytes:
        """All the bytes. Those of a text are only loaded if there is memory to parse them."""
        if self.data is not None:
            return self.data
        if self.kind == "text":
            require_text_memory(self.name, self.size, self.head(SAMPLE_BYTES))
        return self.path.read_bytes()


def kind_by_head(head: bytes) -> str:
    """Workbooks and NumPy's archives count as "zip" here, since only their members tell."""
    for mark, description in _UNREAD.items():
        if head.startswith(mark):
            return f"unread: {description}"
    if head[_TAR_MARK] == b"ustar" and b"\0" in head[:HEAD_BYTES]:
        return "tar"
    return next((kind for mark, kind in _SIGNATURES.items() if head.startswith(mark)), "text")


@contextmanager
def decoding(name: object, kind: str) -> Iterator[None]:
    """Report a library's failure to decode a file; each has exceptions of its own."""
    try:
        yield
    except ImportError as error:
        raise ImportError(
            f'reading {kind} needs an extra: run pip install ".[io]" in the matdecorr checkout'
        ) from error
    except (KeyboardInterrupt, SystemExit, MemoryError, RefusalError):
        raise
    except BaseException as error:  # A panic in a Rust library is no Exception.
        raise ValueError(
            f"{name} cannot be read as {kind} ({error}); if other programs open it, export it "
            "from one of them, and otherwise copy it again"
        ) from error
