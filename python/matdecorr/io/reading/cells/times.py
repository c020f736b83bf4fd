"""Read the time of each line, from the columns and in the format that a `Time` gives."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from matdecorr.io.reading.cells.column import Column, first_lines
from matdecorr.io.reading.cells.cycles import CYCLES
from matdecorr.io.reading.cells.dates import (
    CLOCK,
    WrittenDates,
    clock_of,
    days_in,
    starts_of,
    written_dates,
)
from matdecorr.io.reading.cells.names import CLOCK_PARTS
from matdecorr.io.reading.cells.numbers import is_missing
from matdecorr.io.reading.cells.numerals import part_numbers, spelled_dates, time_numbers
from matdecorr.io.reading.cells.stamps import undecorated
from matdecorr.io.reading.cells.table import Table
from matdecorr.io.reading.labelling import natural
from matdecorr.io.reading.options import Options, listed
from matdecorr.io.reading.refusal import RefusalError, Remedy
from matdecorr.io.reading.spec import Time

# The formats that are no patterns of dates. Counted times follow no calendar that we know.
NUMBERS, SPREADSHEET, COUNTED = "numbers", "spreadsheet day numbers", "counted"
UNIX = {"Unix times": "s", "Unix times in milliseconds": "ms"}
# The most that each part of a clock may be, and its seconds.
_CLOCK = {"hour": (24, 3600), "minute": (59, 60), "second": (59, 1)}


@dataclass(frozen=True)
class Times:
    """The distinct `times` in order, and for each line the number of its own."""

    moments: np.ndarray
    times: pd.Index


class TimeCells:
    """The distinct combinations of cells that a table has in its columns of time.

    `where` says for a message where one of them is, if that is not a line of the table.
    """

    def __init__(
        self, table: Table, time: Time, options: Options, where: Callable[[int], str] | None = None
    ) -> None:
        keys = table.keys(time.columns)
        lines = first_lines(keys)
        order = np.argsort(lines)
        self.table, self._options = table, options
        self._keys, self._rank = keys, np.argsort(order)
        self.distinct = table.only(time.columns).at(lines[order])
        self._where = where and (lambda at: where(lines[order][at]))
        self.parts = {part: name for name, part in time.columns.items()}
        self._first_period = time.first_period
        for name, column in self.distinct.columns.items():
            codes, texts = column.labels if not column.is_typed else (None, ())
            absent = column.blank if codes is None else np.array([*map(is_missing, texts)])[codes]
            if absent.any():
                raise RefusalError(
                    f"{self.where(int(absent.argmax()))} has no {name!r}",
                    *self._skipping(absent),
                    mend="fill it in or remove the line",
                )

    def read(self, time: Time) -> Times:
        """`time` is the one that the cells were taken by, now with its format."""
        form = time.format
        if form == COUNTED:
            times = self._counted()
        elif "date" in self.parts:
            times = self._whole(form)
        else:
            times = days_in(self.spaced_parts(), form)
            if times.hasnans:
                raise self.refuse(times.isna(), "is not a date (years need four digits)")
        if form != COUNTED and (seconds := self.seconds()) is not None:
            if not isinstance(times, pd.DatetimeIndex):
                raise ValueError(f"{listed(self.distinct.columns)} do not make a date and time")
            seconds = seconds + 86_400 * (seconds < time.first_clock)
            times = times + np.rint(seconds * 1e6).astype("m8[us]")
        moments, distinct = pd.factorize(times, sort=True)
        return Times(moments[self._rank].astype(np.int32)[self._keys], distinct)

    def exist(self, time: Time) -> np.ndarray:
        """Mark the lines whose parts make a day of the calendar."""
        if time.format == COUNTED:
            return np.ones(len(self._keys), dtype=bool)
        return days_in(self.spaced_parts(), time.format).notna()[self._rank][self._keys]

    def seconds(self) -> np.ndarray | None:
        """The times of day, if they have columns of their own."""
        parts = [self._seconds(part) for part in ("clock", *CLOCK_PARTS) if part in self.parts]
        return np.sum(parts, axis=0) if parts else None

    def where(self, at: int) -> str:
        return (self._where or self.distinct.where)(at)

    def quote(self, at: int) -> str:
        cells = {name: column.text(at) for name, column in self.distinct.columns.items()}
        shown = ", ".join(f"{name} {cell}" for name, cell in cells.items())
        return f"{shown if len(cells) > 1 else repr(*cells.values())} at {self.where(at)}"

    def refuse(self, marked: np.ndarray, fault: str) -> RefusalError:
        cause = f"{self.quote(int(marked.argmax()))} {fault}"
        mend = "write it as 2024-01-31" if fault.startswith("is not a date") else "correct it"
        return RefusalError(cause, *self._skipping(marked), mend=mend)

    def written(self) -> tuple[np.ndarray, np.ndarray | None, WrittenDates]:
        """The texts of the column of whole dates: as they are, as numbers, and as dates."""
        name = self.parts["date"]
        codes, texts = self.distinct.columns[name].labels
        texts = undecorated(texts)
        numbers = time_numbers(texts, name)
        dates = texts if numbers is None else spelled_dates(numbers, name)
        return codes, numbers, written_dates(tuple(dates))

    def spaced_parts(self) -> list[str]:
        """Write the year and the other parts of each date as "2024 1 31", or as "2024 w 5 1"."""
        parts = ("year", "half", "quarter", "month", "week", "day")
        numbers = {part: self._numbers(part) for part in parts if part in self.parts}
        year, day = numbers["year"], numbers.get("day", np.ones_like(numbers["year"]))
        part = next((x for x in ("month", "quarter", "week", "half") if x in numbers), None)
        if part is None:
            return [f"{y} {d}" for y, d in zip(year, day, strict=True)]
        period, mark = numbers[part], "w " * (part == "week")
        year = year + (period < self._first_period)
        if part == "month" and "half" in numbers:
            day = 15 * numbers["half"] - 14
        if part != "week":
            period = (period - 1) * (12 // CYCLES[part]) + 1
        return [f"{y} {mark}{p} {d}" for y, p, d in zip(year, period, day, strict=True)]

    def _whole(self, form: str) -> pd.Index:
        column = self.distinct.columns[self.parts["date"]]
        if (dates := column.dates) is not None:
            return dates
        codes, numbers, dates = self.written()
        if numbers is None or dates.texts:
            times = dates.read(form, lambda x, fault: self.refuse(x[codes], fault), self._options)
            return times[codes]
        if form == SPREADSHEET:
            seconds = np.rint(numbers * 86_400).astype("m8[s]")
            return (pd.Timestamp(self.table.epoch) + pd.Index(seconds))[codes]
        if form in UNIX:
            return pd.to_datetime(numbers, unit=UNIX[form])[codes]
        if all(re.fullmatch(r"-?\d{1,18}", text) for text in column.labels[1]):
            return pd.Index([int(text) for text in column.labels[1]])[codes]
        is_whole = (np.abs(numbers) <= 1e15).all() and (numbers % 1 == 0).all()
        return pd.Index(numbers.astype(np.int64) if is_whole else numbers)[codes]

    def _counted(self) -> pd.Index:
        """Periods that start with their year go in natural order, and others as they come."""
        if "date" in self.parts:
            codes, texts = self.distinct.columns[self.parts["date"]].labels
        else:
            codes, columns = np.arange(len(self.distinct)), self.distinct.columns.values()
            cells = (" ".join(column.text(at) for column in columns) for at in codes)
            texts = np.array(self.spaced_parts() if "year" in self.parts else list(cells))
        order = list(range(len(texts)))
        if all(re.match(r"\d{4}", text) for text in texts):
            order.sort(key=lambda at: natural(texts[at]))
        return pd.Index(np.argsort(order)[codes] + 1)

    def _numbers(self, part: str) -> np.ndarray:
        numbers = part_numbers(self.distinct.columns[self.parts[part]])
        if not (is_whole := (numbers >= 0) & (numbers < 1e4) & (numbers == numbers.round())).all():
            raise self.refuse(~is_whole, f"is not a date: its {part} is no whole number")
        return numbers.astype(int)

    def _seconds(self, part: str) -> np.ndarray:
        if part == "clock":
            codes, texts = self.distinct.columns[self.parts[part]].labels
            starts = starts_of([f"2000-01-01 {text}" for text in texts])
            seconds = np.array([clock_of(x)[0] if CLOCK.search(x) else np.nan for x in starts])
            seconds = seconds[codes]
        else:
            (most, length), numbers = _CLOCK[part], self._numbers(part)
            seconds = np.where(numbers <= most, length * numbers, np.nan)
        if np.isnan(seconds).any():
            raise self.refuse(np.isnan(seconds), "is not a time of day")
        return seconds

    def _skipping(self, marked: np.ndarray) -> list[Remedy]:
        lines = marked[self._rank][self._keys]
        return [] if self._where else self.table.skipping(lines, self._options)


def header_cells(texts: np.ndarray, table: Table, options: Options) -> TimeCells:
    """The times across the header of a table, as if they were a column of it."""
    lines = np.zeros(len(texts), dtype=np.int32)
    header = Table({"header": Column(texts)}, lines, table.sources, lines, epoch=table.epoch)
    where = f"the header of {table.name}"
    return TimeCells(header, Time({"header": "date"}), options, lambda _: where)


def line_order(table: Table) -> Times:
    """Each line is a step, counted in its own file."""
    files = table.source_of_line
    moments = np.arange(len(table)) - np.searchsorted(files, files)
    return Times(moments, pd.Index(np.arange(moments.max() + 1)))
