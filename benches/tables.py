"""Tables whose entries name the jobs that they need, and the statistics that fill them."""

import math
import tomllib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from benches.jobs import Job, Record
from benches.report import ABSENT, Shape, print_skipped, print_table, verdict, with_error

PAPER = tomllib.loads(Path(__file__).with_name("paper.toml").read_text(encoding="utf-8"))

Results = Mapping[Job, list[Record]]


@dataclass(frozen=True)
class Entry:
    """`render` is given the records of each job, once every one has some."""

    jobs: Sequence[Job]
    render: Callable[..., str]

    def text(self, results: Results) -> str:
        samples = [results.get(job) for job in self.jobs]
        return self.render(*samples) if all(samples) else ABSENT


Row = list[str | Entry]


@dataclass(frozen=True)
class Table:
    """The first row should be the cheapest: it is all that the quick mode runs."""

    title: str
    note: str
    header: Sequence[str]
    rows: Sequence[Row]
    skipped: str | None = None  # the reason

    def jobs(self) -> list[Job]:
        return [] if self.skipped else [job for row in self.rows for job in _jobs_of(row)]

    def shortened(self) -> "Table":
        """The rows that the first row's jobs fill."""
        first = set(_jobs_of(self.rows[0]))
        return replace(self, rows=[row for row in self.rows if first.issuperset(_jobs_of(row))])

    def show(self, results: Results) -> None:
        if self.skipped:
            print_skipped(self.title, self.skipped)
            return
        rows = ([x if isinstance(x, str) else x.text(results) for x in row] for row in self.rows)
        print_table(self.title, self.note, self.header, rows)


def _jobs_of(row: Row) -> list[Job]:
    return [job for entry in row if isinstance(entry, Entry) for job in entry.jobs]


def shape_of(key: str) -> Shape:
    length, p, q = map(int, key.split("×"))
    return length, p, q


def estimate(records: list[Record], key: str) -> tuple[float, float]:
    """The mean over the records that have `key`, and its standard error."""
    values = np.array([record[key] for record in records if key in record], float)
    if len(values) < 2:
        return (values[0] if len(values) else math.nan), math.nan
    return values.mean(), values.std(ddof=1) / math.sqrt(len(values))


def mean(job: Job, key: str, paper: float | None = None) -> Entry:
    """With `paper`, that figure comes first."""

    def render(records: list[Record]) -> str:
        value, error = estimate(records, key)
        ours = ABSENT if math.isnan(value) else with_error(value, error)
        return ours if paper is None else f"{paper:.3f} / {ours}"

    return Entry([job], render)


def target(job: Job, key: str, least: float = -math.inf, most: float = math.inf) -> Entry:
    """Whether the mean lies within the bounds."""
    text = f"≤ {most}" if math.isinf(least) else f"≥ {least}"
    text = f"{least} to {most}" if math.isfinite(least + most) else text
    return Entry([job], lambda records: verdict(text, least <= estimate(records, key)[0] <= most))


def runs(*jobs: Job) -> Entry:
    return Entry(jobs, lambda *samples: " / ".join(str(len(records)) for records in samples))
