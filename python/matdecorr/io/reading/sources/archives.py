"""Unpack compressed files and archives, within the limits."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from matdecorr.io.reading.sources.limits import (
    SAMPLE_BYTES,
    USUAL_GROWTH,
    Unpacking,
    require_text_memory,
)
from matdecorr.io.reading.sources.partitions import is_hidden, parts_among
from matdecorr.io.reading.sources.source import (
    HEAD_BYTES,
    ZARR_MARKS,
    Source,
    decoding,
    kind_by_head,
)
from matdecorr.runtime import require_memory

# The member that shows a ZIP archive to be a workbook.
_WORKBOOKS = {"xl/workbook.xml": "Excel", "xl/workbook.bin": "workbook", "content.xml": "workbook"}
_UNPACKERS: dict[str, Any] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
_MOST_NESTING = 3
_CHUNK_BYTES = 2**21


def unpacked(source: Source) -> list[Source]:
    """Return the file with its kind, or what is packed in it."""
    return _unpacked(source, Unpacking(source.name, source.size), 0)


def _unpacked(source: Source, unpacking: Unpacking, depth: int) -> list[Source]:
    kind = kind_by_head(source.head())
    if kind == "zip":
        kind = _checked_zip(source, unpacking)
    if kind not in (*_UNPACKERS, "zip", "tar"):
        return [replace(source, kind=kind)]
    if depth == _MOST_NESTING:
        raise ValueError(f"{source.name} holds archives within archives; unpack it")
    with decoding(source.name, kind), source.open() as file:
        members = dict(_members(file, kind, unpacking))
    if not members:
        raise ValueError(f"{source.name} is an empty archive; give a file with data")
    if any(Path(member).name in ZARR_MARKS for member in members):
        raise ValueError(f"{source.name} is a packed Zarr store; unpack it, and give the folder")
    if len(members) == 1:
        return _unpacked(replace(source, data=members.popitem()[1]), unpacking, depth + 1)
    files = [
        replace(source, name=f"{source.name}/{member}", data=members[member], member=member)
        for member in sorted(members)
    ]
    parts = parts_among(files)
    if len(parts) == sum(not is_hidden(file.member) for file in files) > 0:
        return [replace(source, kind="Parquet", parts=parts)]
    return [inner for file in files for inner in _unpacked(file, unpacking, depth + 1)]


def _checked_zip(source: Source, unpacking: Unpacking) -> str:
    """Return the kind of a ZIP file. Its directory gives the sizes before anything is unpacked."""
    with decoding(source.name, "a workbook or archive"), source.open() as file:
        archive = zipfile.ZipFile(file)
        names, size = archive.namelist(), sum(entry.file_size for entry in archive.infolist())
        kind = next((kind for member, kind in _WORKBOOKS.items() if member in names), "zip")
        unpacking.expect(size, len(names), is_text=kind != "zip")
        if names and all(name.endswith(".npy") for name in names):
            return "npz"
        # A workbook takes far longer to parse than to unpack, so it is looked over first.
        for name in names if kind != "zip" else ():
            with archive.open(name) as stream:
                while chunk := stream.read(_CHUNK_BYTES):
                    unpacking.add(chunk, is_text=True)
    return kind


def _members(file: Any, kind: str, unpacking: Unpacking) -> Iterator[tuple[str, bytes]]:
    if kind == "zip":
        with zipfile.ZipFile(file) as archive:
            for member in archive.infolist():
                if _is_content(name := member.filename):
                    yield name, _contents(archive.open(member), unpacking, member.file_size)
        return
    stream = file if kind == "tar" else _UNPACKERS[kind](file)
    is_tar = kind_by_head(stream.read(HEAD_BYTES)) == "tar"
    stream.seek(0)
    if not is_tar:
        yield "", _contents(stream, unpacking)
        return
    # Read as it is unpacked, a tar file gives each member's size before its contents.
    with tarfile.open(fileobj=stream, mode="r:") as tar:
        for entry in tar:
            unpacking.expect(entry.size, 1)
            if entry.isfile() and _is_content(entry.name):
                yield entry.name, _contents(tar.extractfile(entry), unpacking, entry.size)
    # The checksum comes after the last member.
    _contents(stream, unpacking)


def _is_content(member: str) -> bool:
    return not re.search(r"/$|^__MACOSX|(^|/)\.[^/]+$", member) or Path(member).name in ZARR_MARKS


def _contents(stream: Any, unpacking: Unpacking, size: int = 0) -> bytes:
    """Unpack a stream, of the `size` that its archive declares, if any does."""
    # This buffer grows in place and hands over its bytes, where joining chunks would copy them.
    with stream, io.BytesIO() as contents:
        chunk = stream.read(_CHUNK_BYTES)
        is_text, sample = kind_by_head(chunk) == "text", chunk[:SAMPLE_BYTES]
        unpacking.expect(size, is_text=is_text)
        while chunk:
            unpacking.add(chunk, is_text=is_text)
            contents.write(chunk)
            if not size and contents.tell() > USUAL_GROWTH * unpacking.packed:
                size = contents.tell() + _rest(stream, unpacking, is_text)
            if is_text:
                require_text_memory(unpacking.name, size or contents.tell(), sample)
            else:
                work = f"Unpacking {unpacking.name}"
                require_memory(size or contents.tell(), work, "Split the file.")
            chunk = stream.read(_CHUNK_BYTES)
        return contents.getvalue()


def _rest(stream: Any, unpacking: Unpacking, is_text: bool) -> int:
    """Count the bytes that are left without keeping them, so that a refusal takes no memory."""
    start = stream.tell()
    while stream.read(_CHUNK_BYTES):
        unpacking.expect(stream.tell() - start, is_text=is_text)
    size = stream.tell() - start
    stream.seek(start)
    return size
