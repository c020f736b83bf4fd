"""Oversized files are refused before they are loaded. The limits are scaled down to stay quick."""

import bz2
import gzip
import io
import lzma
import tarfile
import tracemalloc
import zipfile
from functools import partial

import numpy as np
import pandas as pd
import psutil
import pytest

import matdecorr as md
from matdecorr.io.reading.sources import archives, limits
from matdecorr.runtime import memory, require_memory

read = partial(md.read, quiet=True)
SIZE = 300_000
TABLE = b"year,v\n" + b"".join(b"%d,%d\n" % (year, year % 7) for year in range(1900, 2000))


def zipped(*members, name="{}.csv"):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for k, data in enumerate(members):
            archive.writestr(name.format(k), data)
    return packed.getvalue()


def tarred(*members):
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w:gz") as archive:
        for k, data in enumerate(members):
            entry = tarfile.TarInfo(f"{k}.csv")
            entry.size = len(data)
            archive.addfile(entry, io.BytesIO(data))
    return packed.getvalue()


PACKERS = {
    "gzip": gzip.compress,
    "bzip2": partial(bz2.compress, compresslevel=1),
    "xz": partial(lzma.compress, preset=0),
    "zip": zipped,
    "tar": tarred,
    "nested": lambda data: zipped(gzip.compress(data)),
    "many": lambda data: zipped(*[data[: SIZE // 20]] * 20),
    "workbook": partial(zipped, name="xl/workbook.xml"),
}


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MOST_REPEATED_BYTES", SIZE // 2)
    monkeypatch.setattr(limits, "FREE_BYTES", 2 * SIZE)
    return tmp_path / "file"


@pytest.mark.parametrize("packer", PACKERS)
@pytest.mark.parametrize("unit", [b"2024-01-01,A,1\n", b"\0", b"\n", b"1,"])
def test_text_that_only_repeats(path, packer, unit):
    path.write_bytes(PACKERS[packer](b"date,shop,v\n" + unit * (SIZE // len(unit))))
    with pytest.raises(ValueError, match=r"only repeat.*unpack it"):
        read(path)


@pytest.mark.parametrize("packer", ["gzip", "xz", "zip", "tar", "workbook"])
def test_text_that_grows_too_much_is_refused_before_it_is_held(path, monkeypatch, packer):
    monkeypatch.setattr(archives, "_CHUNK_BYTES", 2**12)
    monkeypatch.setattr(archives, "USUAL_GROWTH", 5)
    path.write_bytes(PACKERS[packer](b"".join(b"%d,1%3000s\n" % (k, b"") for k in range(700))))
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r" 100 times its size.*unpack it"):
            read(path)
        assert tracemalloc.get_traced_memory()[1] < 2 * SIZE
    finally:
        tracemalloc.stop()


def test_short_lines_are_counted_too(path, monkeypatch):
    monkeypatch.setattr(limits, "MOST_REPEATED_LINES", 1000)
    path.write_bytes(gzip.compress(b"\n" * 2000))
    with pytest.raises(ValueError, match="1,000 lines that only repeat"):
        read(path)


def test_a_sparse_table_is_read(path, monkeypatch):
    monkeypatch.setattr(archives, "_CHUNK_BYTES", 2**13)
    header = b"year," + b",".join(b"s%d" % k for k in range(140)) + b"\n"
    lines = [b"%d%s,%d\n" % (year, b",0" * 139, year % 7) for year in range(1300, 2000)]
    path.write_bytes(gzip.compress(header + b"".join(lines)))
    found = read(path)
    assert found.shape == (700, 1, 140)
    assert found.sum() == 2100


def test_an_array_may_repeat_but_not_grow_without_limit(path):
    def save(length):
        np.save(packed := io.BytesIO(), np.zeros(length))
        path.write_bytes(bz2.compress(packed.getvalue()))

    save(SIZE // 8)
    assert read(path).shape == (SIZE // 8, 1, 1)
    save(SIZE)
    with pytest.raises(ValueError, match="1,000 times its size"):
        read(path)


def test_npz_is_measured_by_its_directory(path, monkeypatch):
    monkeypatch.setattr(limits, "MOST_GROWTH", 100)
    np.savez_compressed(path, x=np.zeros(SIZE))
    with pytest.raises(ValueError, match="times its size"):
        read(path.with_suffix(".npz"))


@pytest.mark.parametrize("packer", [zipped, tarred])
def test_many_members(path, monkeypatch, packer):
    monkeypatch.setattr(limits, "MOST_MEMBERS", 3)
    path.write_bytes(packer(*[TABLE] * 3))
    assert read(path).shape == (100, 3, 1)
    path.write_bytes(packer(*[TABLE] * 4))
    with pytest.raises(ValueError, match="more than 3 files"):
        read(path)


def test_the_checksum_of_a_tar_file_is_checked(path):
    data = bytearray(tarred(TABLE))
    data[-8] ^= 1
    path.write_bytes(data)
    with pytest.raises(ValueError, match="cannot be read"):
        read(path)


def test_parquet_is_measured_by_its_metadata(path, monkeypatch):
    monkeypatch.setattr(limits, "FREE_VALUES", SIZE // 2)
    monkeypatch.setattr(limits, "MOST_GROWTH", 100)
    pd.DataFrame({"v": np.zeros(SIZE)}).to_parquet(path)
    with pytest.raises(ValueError, match="300,000 values"):
        read(path)


@pytest.mark.parametrize("kind", ["plain", "zip", "tar", "parquet"])
def test_what_memory_cannot_hold(path, monkeypatch, kind):
    monkeypatch.setattr(memory, "_ALWAYS_FITS", 0)
    monkeypatch.setattr(memory, "_available_memory", lambda: 2 * len(TABLE))
    if kind == "parquet":
        pd.read_csv(io.BytesIO(TABLE)).to_parquet(path)
    else:
        path.write_bytes(PACKERS.get(kind, bytes)(TABLE))
    with pytest.raises(MemoryError, match=r"Reading .*file needs about .* Split it"):
        read(path)


def test_an_array_that_memory_cannot_hold(path, monkeypatch):
    monkeypatch.setattr(memory, "_ALWAYS_FITS", 0)
    monkeypatch.setattr(memory, "_available_memory", lambda: 1000)
    np.save(packed := io.BytesIO(), np.arange(1000))
    path.write_bytes(zipped(packed.getvalue()))
    with pytest.raises(MemoryError, match=r"Unpacking .*file needs about"):
        read(path)


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_AS"), reason="ulimit -v is not enforced here")
def test_a_limit_on_the_address_space_counts(monkeypatch):
    limit = psutil.Process().memory_info().vms + 10**8
    monkeypatch.setattr(psutil.Process, "rlimit", lambda self, kind: (limit, limit))
    with pytest.raises(MemoryError, match="needs about 300 MB"):
        require_memory(3e8, "Reading", "")
