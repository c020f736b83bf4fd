"""A job is one estimator on one design. Its replications are cached, a JSON line each."""

import json
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import matdecorr as md
from benches.report import Shape, dimensions

Options = tuple[tuple[str, Any], ...]
Record = dict[str, Any]

ESTIMATORS = ("default", "eigen", "baselines")


@dataclass(frozen=True)
class Design:
    """A simulator with its shape and options, or without a shape the name of a real series."""

    name: str
    shape: Shape | None = None
    options: Options = ()

    def __str__(self) -> str:
        return _label(self.name, dimensions(self.shape or ()), self.options)


@dataclass(frozen=True)
class Job:
    """`measure(job, seed)` gives one replication's values. `seconds` is the job's budget."""

    measure: Callable[["Job", list[int]], Record]
    design: Design
    estimator: str
    seconds: float = field(default=1.0, compare=False)
    options: Options = ()  # of the Decorrelator
    quick: bool = field(default=False, compare=False)  # a backtest then has only a few origins

    def __str__(self) -> str:
        name = _label(self.measure.__name__, str(self.design), self.options)
        return f"{self.estimator}/{name.replace('×', 'x')}"

    def seed(self, run: int, index: int) -> list[int]:
        """It depends on the design alone, so that estimators see the same series."""
        return [run, zlib.crc32(str(self.design).encode()), index]


@dataclass(frozen=True)
class Cache:
    """With `only_seed`, the replications of other seeds stay out of sight."""

    folder: Path
    only_seed: int | None = None

    def read(self, job: Job) -> list[Record]:
        path, records = self._path(job), []
        for line in path.read_text().splitlines() if path.exists() else []:
            try:
                records.append(json.loads(line))
            except json.JSONDecodeError:
                continue  # a blank, or a line that an interruption cut short
        return [record for record in records if self.only_seed in (None, record["seed"])]

    def add(self, job: Job, records: list[Record]) -> None:
        self._path(job).parent.mkdir(parents=True, exist_ok=True)
        with self._path(job).open("a") as file:
            file.writelines("\n" + json.dumps(record) for record in records)

    def drop_stale(self, job: Job) -> None:
        """Forget the replications, of any seed, that other code of the library made."""
        kept = [record for record in Cache(self.folder).read(job) if not is_stale(record)]
        self._path(job).unlink(missing_ok=True)
        self.add(job, kept)

    def _path(self, job: Job) -> Path:
        return self.folder / f"{job}.jsonl"


@cache
def library_version() -> int:
    """A checksum of the library's code, which tells replications of other code apart."""
    files = Path(md.__file__).parent.rglob("*")
    code = sorted(path for path in files if path.suffix in (".py", ".so", ".pyd"))
    return zlib.crc32(b"".join(path.read_bytes() for path in code))


def is_stale(record: Record) -> bool:
    return record["library"] != library_version()


def _label(name: str, subject: str, options: Options) -> str:
    words = [name, subject, *(f"{key}={value}".replace(" ", "") for key, value in options)]
    return "-".join(filter(None, words))
