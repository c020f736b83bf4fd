"""A page is a text, a sheet or a frame. It shows its lines, and cuts out the table of an extent."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import count, islice

import numpy as np
import pandas as pd

from matdecorr.io.reading.cells.table import (
    EPOCH,
    Grid,
    NoTableError,
    Table,
    frame_table,
)
from matdecorr.io.reading.options import Options
from matdecorr.io.reading.refusal import RefusalError
from matdecorr.io.reading.sources.bulk import Body, IrregularError, bulk_columns
from matdecorr.io.reading.sources.cutting import grid_columns, named_width, part_table
from matdecorr.io.reading.sources.files import Source
from matdecorr.io.reading.sources.parquet import parquet_frame
from matdecorr.io.reading.sources.text import plain_text, records, split_lines
from matdecorr.io.reading.sources.workbooks import workbook_of
from matdecorr.io.reading.spec import Dialect, Part

# A text is long from so many bytes on. Each of its ends then shows about so many bytes, within
# these numbers of lines.
LONG_BYTES = 2**16
END_BYTES = 2**16
END_LINES = (12, 300)


class FramePage:
    def __init__(self, frame: pd.DataFrame, name: str = "") -> None:
        self._table = frame_table(frame, name)

    def cut(self, part: Part) -> Table:
        return self._table


class SheetPage:
    def __init__(self, grid: Grid, epoch: str, options: Options) -> None:
        self._skipped = options.skipped(max(grid, default=0))
        self.grid = {number: line for number, line in grid.items() if number not in self._skipped}
        self._epoch, self._options = epoch, options
        self._tables: dict[str, tuple[Part, Table]] = {}

    def grids(self, dialect: Dialect) -> Iterator[tuple[Grid, range]]:
        """Views of the page, each with the lines that it hides. The last hides none."""
        yield self.grid, range(0)

    def counted(self, dialect: Dialect, number: int) -> list[int]:
        """The first lines that `header` counts, which as in pandas may be blank in a sheet."""
        return list(islice((n for n in count(1) if n not in self._skipped), number))

    def cut(self, part: Part) -> Table:
        if self._tables.get(part.name, (None,))[0] != part:
            self._tables[part.name] = part, self._cut(part)
        return self._tables[part.name][1]

    def _cut(self, part: Part) -> Table:
        return part_table(part, grid_columns(self.grid, part, self._options), self._epoch)


@dataclass(frozen=True)
class _Ends:
    """The first and last lines of a long text, where they start, and those `hidden` between."""

    grid: Grid
    hidden: range
    starts: dict[int, int]


class TextPage(SheetPage):
    def __init__(self, source: Source, options: Options) -> None:
        super().__init__({}, EPOCH, options)
        self.name, self.data = source.name, source.read()
        self._texts: dict[str, bytes] = {}
        self._ends: _Ends | None = None

    def text(self, encoding: str) -> bytes:
        if encoding not in self._texts:
            self._texts = {encoding: plain_text(self.data, encoding, self.name, self._options)}
        return self._texts[encoding]

    def grids(self, dialect: Dialect) -> Iterator[tuple[Grid, range]]:
        # An end may start within a quoted cell.
        with suppress(RefusalError):
            self._ends = self._find_ends(dialect)
        if self._ends:
            yield self._ends.grid, self._ends.hidden
        yield self._whole(dialect), range(0)

    def counted(self, dialect: Dialect, number: int) -> list[int]:
        text = self.text(dialect.encoding)
        lines = records(text, dialect.separator, self.name, self._options)
        return [line for line, _ in islice(lines, number)]

    def _cut(self, part: Part) -> Table:
        assert part.extent is not None
        data, dialect = part.extent.data, part.dialect
        if not isinstance(data, range) or not (ends := self._ends or self._find_ends(dialect)):
            return part_table(part, grid_columns(self._whole(dialect), part, self._options), EPOCH)
        sample = [line for number, line in ends.grid.items() if number in data]
        text, width = self.text(dialect.encoding), len(sample[0])
        start, stop = ends.starts[data.start], ends.starts.get(data.stop, len(text))
        if width < named_width(part.extent) or (dialect.separator == " " and b'"' in text):
            raise IrregularError
        body = Body(text, (start, min(stop, len(text))), (len(data), width), dialect.separator)
        columns = bulk_columns(body, sample, part.extent, self._options.decimal)
        return part_table(part, columns, EPOCH)

    def _whole(self, dialect: Dialect) -> Grid:
        if not self.grid:
            text = self.text(dialect.encoding)
            self.grid = split_lines(text, dialect.separator, self.name, self._options)
        return self.grid

    def _find_ends(self, dialect: Dialect) -> _Ends | None:
        text = self.text(dialect.encoding)
        total = text.count(b"\n") + 1
        shown = int(np.clip(END_BYTES * total // max(len(text), 1), *END_LINES))
        if len(text) < LONG_BYTES or not (hidden := range(shown + 1, total - shown + 1)):
            return None
        starts = {1: 0, total + 1: len(text) + 1}
        for line in range(1, shown + 1):
            starts[line + 1] = text.index(b"\n", starts[line]) + 1
            starts[total + 1 - line] = text.rindex(b"\n", 0, starts[total + 2 - line] - 1) + 1
        how = dialect.separator, self.name, self._options
        grid = split_lines(text[: starts[hidden.start]], *how)
        grid |= split_lines(text[starts[hidden.stop] :], *how, hidden.stop)
        return _Ends(grid, hidden, starts)


Page = FramePage | SheetPage


class Pages:
    """The pages of some files, each of which is given as the sources that are packed in it."""

    def __init__(self, files: Sequence[Sequence[Source]], options: Options) -> None:
        self.files, self._options = files, options
        self._opened: dict[str, dict[str, Page]] = {}

    @classmethod
    def of_frame(cls, frame: pd.DataFrame, options: Options) -> "Pages":
        pages = cls([], options)
        pages._opened[""] = {"": FramePage(frame)}
        return pages

    def sheets(self, file: str) -> dict[str, Page]:
        """The pages of one source by their names. Only those of a workbook have any."""
        if file not in self._opened:
            self._opened[file] = self._open(self._sources[file])
        return self._opened[file]

    def table(self, part: Part) -> Table:
        return self.sheets(part.file)[part.sheet].cut(part)

    @cached_property
    def _sources(self) -> dict[str, Source]:
        return {source.name: source for sources in self.files for source in sources}

    def _open(self, source: Source) -> dict[str, Page]:
        if source.kind == "text":
            return {"": TextPage(source, self._options)}
        if source.kind == "Parquet":
            return {"": FramePage(parquet_frame(source), source.name)}
        if source.kind.startswith("unread: "):
            raise NoTableError(
                f"{source.name} is {source.kind.removeprefix('unread: ')}, which is not read",
                mend="convert it to CSV, Parquet or NetCDF-4",
            )
        book = workbook_of(source)
        return {x: SheetPage(grid, book.epoch, self._options) for x, grid in book.sheets.items()}
