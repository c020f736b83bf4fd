"""The tables in files, leaving out the notes that come with them in an archive or a workbook."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from matdecorr.io.reading.cells.column import count
from matdecorr.io.reading.cells.numbers import is_empty, looks_like_number
from matdecorr.io.reading.cells.table import NoTableError, Table, frame_table
from matdecorr.io.reading.options import Options, flag, listed
from matdecorr.io.reading.sniff.across import time_header
from matdecorr.io.reading.sniff.grid import grid_table
from matdecorr.io.reading.sniff.kinds import kind_of
from matdecorr.io.reading.sniff.shape import Grid
from matdecorr.io.reading.sniff.time_search import find_time
from matdecorr.io.reading.sources.bulk import bulk_table
from matdecorr.io.reading.sources.files import Source, warn_skipped
from matdecorr.io.reading.sources.parquet import parquet_frame
from matdecorr.io.reading.sources.text import plain_text, split_lines
from matdecorr.io.reading.sources.workbooks import workbook_of

# Gives a table, with notes that go to the options that it is given.
Reader = Callable[[Options], Table]
_WORKBOOKS = ("Excel", "workbook")


def file_tables(files: list[list[Source]], options: Options) -> list[Table]:
    """Return the tables of files, each of which is given as the sources that are packed in it."""
    tables, failures = [], []
    for sources in files:
        try:
            tables += _packed_tables(sources, options)
        except NoTableError as error:
            failures.append((sources[0].name, error))
    if not failures and len({frozenset(table.columns) for table in tables}) == 1:
        return tables
    # An archive may have been unpacked, notes and all.
    kept = [table for table in tables if _holds_series(table, options.silent())]
    if failures and len(kept) != 1:
        raise failures[0][1]
    skipped = [name for name, _ in failures]
    skipped += [table.sources[0] for table in tables if all(table is not x for x in kept)]
    if len(kept) != 1 or not skipped:
        return tables
    warn_skipped(f"Left out {listed(skipped)}, which hold no series.", skipped)
    return kept


def _packed_tables(sources: list[Source], options: Options) -> list[Table]:
    if len(sources) == 1:
        if sources[0].kind in _WORKBOOKS:
            return _sheet_tables(workbook_of(sources[0]).sheets, sources[0].name, options)
        return [_table(sources[0], options)]
    members = {source.member: source for source in sources}
    if options.sheet is not None:
        chosen = options.choose(list(members), "file in the archive")
        return [_table(members[name], replace(options, sheet=None)) for name in chosen]
    readers: dict[str, Reader] = {name: partial(_table, s) for name, s in members.items()}
    sizes = {name: _count_digits(source.read()) for name, source in members.items()}
    tables = _with_series(readers, sizes, options)
    if len({frozenset(table.columns) for table in tables.values()}) != 1:
        raise ValueError(
            f"{sources[0].path} holds {listed(tables or members)}; give one as {flag('sheet')}"
        )
    if skipped := [name for name in members if name not in tables]:
        message = f"left out {listed(skipped)} of {sources[0].path}, which hold no series"
        options.note("skipped_files", message, skipped=skipped)
    return list(tables.values())


def _with_series(
    readers: dict[str, Reader], sizes: dict[str, int], options: Options
) -> dict[str, Table]:
    """Return the tables that hold a series.

    One that cannot be read is passed over as a note, unless it has as many numbers as data would.
    """
    tables, notes, errors = {}, [], {}
    for name, reader in readers.items():
        trial = options.silent()
        try:
            table = reader(trial)
        except ValueError as error:
            errors[name] = error
            continue
        if _holds_series(table, options.silent()):
            tables[name] = table
            notes += trial.notes
    smallest = min((sizes[name] for name in tables), default=0)
    for name, failure in errors.items():
        if 2 * sizes[name] > smallest and not isinstance(failure, NoTableError):
            raise failure
    options.notes.extend(notes)
    return tables


def _holds_series(table: Table, options: Options) -> bool:
    try:
        if header := time_header(table, options):
            return len(header.stamps) > 1
        given = {item.lower() for item in options.items("time")}
        time = [name for name in table.columns if name.lower() in given]
        time = time or find_time(table, list(table.columns), [], options)
    except ValueError:
        # Only a table with times leaves doubt about which they are.
        return True
    return (
        bool(time)
        and count(table.keys(time)) > 1
        and any(
            kind_of(table, name, options) in ("number", "integer") and not is_empty(column, options)
            for name, column in table.columns.items()
            if name not in time
        )
    )


def _table(source: Source, options: Options) -> Table:
    if source.kind == "Parquet":
        return frame_table(parquet_frame(source), source.name)
    if source.kind in _WORKBOOKS:
        # Several sheets come only by name, and in an archive the name is that of a file.
        return _sheet_tables(workbook_of(source).sheets, source.name, options)[0]
    if source.kind != "text":
        raise NoTableError(
            f"{source.name} is {source.kind.removeprefix('unread: ')}, which is not read; convert "
            "it to CSV, Parquet or NetCDF-4"
        )
    data, separator = plain_text(source.read(), source.name, options)
    table = bulk_table(data, separator, source.name, options)
    if table is None:
        table = grid_table(split_lines(data, separator, source.name), source.name, options)
    table.separator = separator
    return table


def _sheet_tables(sheets: dict[str, Grid], source: str, options: Options) -> list[Table]:
    """Read the chosen sheets, or the only one that has a series."""
    readers: dict[str, Reader] = {
        name: partial(grid_table, grid, source, is_sheet=True) for name, grid in sheets.items()
    }
    if options.sheet is None:
        sizes = {name: _count_numbers(grid) for name, grid in sheets.items()}
        chosen = [name for name in sheets if sizes[name]] or list(sheets)[:1]
        if len(chosen) > 1:
            with suppress(ValueError):
                found = _with_series({n: readers[n] for n in chosen}, sizes, options.silent())
                chosen = list(found) or chosen
    else:
        chosen = options.choose(list(sheets), "sheet")
        if len(chosen) > 1:
            # The extension is what a file's label drops, so a dot in a sheet's name stays.
            named = {name: f"{source}/{name}.sheet" for name in chosen}
            return [grid_table(sheets[x], named[x], options, is_sheet=True) for x in chosen]
    if len(chosen) != 1:
        raise ValueError(
            f"{source} has the sheets {listed(sheets)}; give one as {flag('sheet')}, or several "
            "with commas between to combine them like files"
        )
    if len(sheets) > 1:
        options.note("sheet", f"read the sheet {chosen[0]!r} of {source}", name=chosen[0])
    return [readers[chosen[0]](options)]


def _count_digits(data: bytes) -> int:
    return len(data) - len(data.translate(None, b"0123456789"))


def _count_numbers(grid: Grid) -> int:
    return sum(sum(map(looks_like_number, line)) for line in grid.values()) * (len(grid) > 1)
