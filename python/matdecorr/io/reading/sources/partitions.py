"""Tell the parts of one Parquet table from separate files, and read the keys in their paths.

Spark, Arrow, Polars and DuckDB all follow Hive: the lines whose shop is A lie under a folder
`shop=A`, and the files there need not have that column.
"""

import re
from dataclasses import replace
from pathlib import Path, PurePosixPath
from urllib.parse import unquote

from matdecorr.io.reading.sources.source import Source, kind_by_head

_NULL = "__HIVE_DEFAULT_PARTITION__"
# The names of parts: Spark's, Dask's and Arrow's; pandas'; and Hive's and Trino's, with no suffix.
_PART = re.compile(r"part[-.]\d+([-.].*)?|[0-9a-f]{32}(-\d+)?\.parquet|\d{6,}_\d+[^.]*")


def is_hidden(member: str) -> bool:
    """Writers keep their marks, checksums and unfinished work under such names."""
    return any(x.startswith((".", "_")) and "=" not in x for x in PurePosixPath(member).parts)


def files_under(folder: Path) -> list[Source]:
    """The files in a folder and in its partitions."""
    paths = list(folder.iterdir())
    paths += [inner for path in paths if "=" in path.name for inner in _within(path)]
    members = {path.relative_to(folder).as_posix(): path for path in paths if path.is_file()}
    return [
        Source(str(x), "", x, member=name) for name, x in members.items() if not is_hidden(name)
    ]


def _within(path: Path) -> list[Path]:
    # Unlike a glob, this follows links, and fails on a folder that may not be read.
    return [x for inner in path.iterdir() for x in _within(inner)] if path.is_dir() else [path]


def parts_among(files: list[Source]) -> tuple[Source, ...]:
    """The Parquet files in their order, if they are the parts of one table, and otherwise none."""
    parts = [file for file in files if not is_hidden(file.member) and _is_parquet(file)]
    if len({_table_folder(part) for part in parts}) != 1:
        return ()
    if not all(keys_of(x) or _PART.fullmatch(PurePosixPath(x.member).name) for x in parts):
        return ()
    parts.sort(key=lambda part: re.sub(r"\d+", lambda digits: digits[0].zfill(20), part.member))
    return tuple(replace(part, kind="Parquet") for part in parts)


def keys_of(part: Source) -> dict[str, str | None]:
    pairs = [x.split("=", 1) for x in PurePosixPath(part.member).parent.parts if "=" in x]
    return {unquote(key): None if value == _NULL else unquote(value) for key, value in pairs}


def _is_parquet(file: Source) -> bool:
    # A damaged part must be reported, where passing it over would leave a gap.
    if file.member.endswith(".parquet"):
        return True
    try:
        return kind_by_head(file.head()) == "Parquet"
    except PermissionError:
        return bool(keys_of(file))


def _table_folder(part: Source) -> tuple[str, ...]:
    folders = PurePosixPath(part.member).parent.parts
    return folders[: next((i for i, name in enumerate(folders) if "=" in name), None)]
