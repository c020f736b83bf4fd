"""Find the tables in files, leaving out the notes that come with them in an archive or workbook."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import pairwise

from matdecorr.io.reading.cells.dates import looks_like_date
from matdecorr.io.reading.cells.numbers import is_empty, looks_like_number
from matdecorr.io.reading.cells.table import NoTableError, Table, filled, shown
from matdecorr.io.reading.options import Options, flag, listed
from matdecorr.io.reading.refusal import RefusalError, Remedy
from matdecorr.io.reading.sniff.dialect import find_encoding, find_separator
from matdecorr.io.reading.sniff.extent import find_extent, note_skipped
from matdecorr.io.reading.sniff.time_lines import MAX_TITLE_LINES, is_time_line
from matdecorr.io.reading.sniff.times import time_candidates
from matdecorr.io.reading.sources.bulk import IrregularError
from matdecorr.io.reading.sources.files import Source, warn_skipped
from matdecorr.io.reading.sources.pages import Pages, SheetPage, TextPage
from matdecorr.io.reading.spec import Dialect, Part

# Gives a part, with notes that go to the options that it is given.
Finder = Callable[[Options], Part]


def find_parts(pages: Pages, options: Options) -> list[Part]:
    if not pages.files:
        return [Part("", "")]
    parts, failures = [], []
    for sources in pages.files:
        try:
            parts += _packed_parts(pages, sources, options)
        except NoTableError as error:
            failures.append((sources[0].name, error))
    if not failures and len({frozenset(pages.table(part).columns) for part in parts}) == 1:
        return parts
    # An archive may have been unpacked, notes and all.
    kept = [part for part in parts if _holds_series(pages.table(part), options)]
    if failures and len(kept) != 1:
        raise failures[0][1]
    skipped = [name for name, _ in failures] + [part.name for part in parts if part not in kept]
    if len(kept) != 1 or not skipped:
        return parts
    warn_skipped(f"Left out {listed(skipped)}, which hold no series.", skipped)
    return kept


def _packed_parts(pages: Pages, sources: Sequence[Source], options: Options) -> list[Part]:
    if len(sources) == 1:
        return _sheet_parts(pages, sources[0].name, options)
    members = {source.member: source for source in sources}

    def first(source: Source, options: Options) -> Part:
        # Several sheets come only by name, and in an archive the name is that of a file.
        return _sheet_parts(pages, source.name, options)[0]

    if options.sheet is not None:
        chosen = options.choose(list(members), "file in the archive")
        return [first(members[name], replace(options, sheet=None)) for name in chosen]
    finders: dict[str, Finder] = {name: partial(first, x) for name, x in members.items()}
    sizes = {name: _count_digits(source.read()) for name, source in members.items()}
    parts = _with_series(pages, finders, sizes, options)
    if len({frozenset(pages.table(part).columns) for part in parts.values()}) != 1:
        raise RefusalError(
            f"{sources[0].path} holds {listed(parts or members)}",
            *(Remedy({"sheet": name}) for name in parts or members),
            ask=f"one as {flag('sheet')}",
        )
    if skipped := [name for name in members if name not in parts]:
        message = f"left out {listed(skipped)} of {sources[0].path}, which hold no series"
        options.note("skipped_files", message, skipped=skipped)
    return list(parts.values())


def _sheet_parts(pages: Pages, file: str, options: Options) -> list[Part]:
    """The table of a file, or those of the chosen sheets, or of the only one that has a series."""
    sheets = pages.sheets(file)
    finders: dict[str, Finder] = {x: partial(_part, pages, Part(file, file, x)) for x in sheets}
    if "" in sheets:
        return [finders[""](options)]
    if options.sheet is None:
        sizes = {
            x: _count_numbers(page) for x, page in sheets.items() if isinstance(page, SheetPage)
        }
        chosen = [name for name in sheets if sizes[name]] or list(sheets)[:1]
        if len(chosen) > 1:
            with suppress(ValueError):
                rivals = {name: finders[name] for name in chosen}
                chosen = list(_with_series(pages, rivals, sizes, options.silent())) or chosen
    elif len(chosen := options.choose(list(sheets), "sheet")) > 1:
        # The extension is what a file's label drops, so a dot in a sheet's name stays.
        return [_part(pages, Part(f"{file}/{x}.sheet", file, x), options) for x in chosen]
    if len(chosen) != 1:
        raise RefusalError(
            f"{file} has the sheets {listed(sheets)}",
            *(Remedy({"sheet": name}) for name in chosen),
            ask=f"one as {flag('sheet')}, or several with commas between to combine them",
        )
    if len(sheets) > 1:
        options.note("sheet", f"read the sheet {chosen[0]!r} of {file}", name=chosen[0])
    return [finders[chosen[0]](options)]


def _part(pages: Pages, part: Part, options: Options) -> Part:
    """Find the dialect and the extent. A long text is judged by its ends, if it is regular."""
    page = pages.sheets(part.file)[part.sheet]
    if not isinstance(page, SheetPage):
        if options.header != "infer" or options.skiprows is not None:
            raise RefusalError(
                f"{part.name} names its own columns, and has no lines to count",
                mend=f"leave out {flag('header')} and {flag('skiprows')}",
            )
        return part
    part = replace(part, dialect=_dialect(page, options))
    given = _header_lines(page, part, options)
    for grid, hidden in page.grids(part.dialect):
        trial = options.silent()
        try:
            extent = find_extent(grid, given, part.name, trial, bool(part.sheet))
            if hidden:
                extent = replace(extent, data=_through(extent.data, hidden))
            pages.table(found := replace(part, extent=extent))
        except (ValueError, IrregularError):
            if hidden:
                continue
            raise
        options.notes.extend(trial.notes)
        note_skipped(grid, extent, part.name, options)
        break
    return found


def other_headers(pages: Pages, options: Options) -> list[Remedy]:
    """The lines that could head the only table of a file, in case the wrong one was taken."""
    if options.header != "infer" or [len(sources) for sources in pages.files] != [1]:
        return []
    page, *others = pages.sheets(pages.files[0][0].name).values()
    if others or not isinstance(page, SheetPage):
        return []
    dialect = _dialect(page, options.silent())
    grid, _ = next(page.grids(dialect))
    lines = [grid.get(number, []) for number in page.counted(dialect, MAX_TITLE_LINES)]
    return [
        Remedy({"header": at}, f"if the header is {shown(line)[:40]!r}")
        for at, (line, below) in enumerate(pairwise(lines))
        if 1 < filled(line) >= filled(below) - 1 and any(map(looks_like_number, below))
        if is_time_line(line) or not any(looks_like_number(x) or looks_like_date(x) for x in line)
    ]


def _dialect(page: SheetPage, options: Options) -> Dialect:
    if not isinstance(page, TextPage):
        return Dialect()
    encoding = find_encoding(page.data, page.name, options)
    return Dialect(encoding, find_separator(page.text(encoding), page.name))


def _through(data: Sequence[int], hidden: range) -> range:
    """The hidden lines are data too, if the data run up to them unbroken from both ends."""
    above, below = range(data[0], hidden.start), range(hidden.stop, data[-1] + 1)
    if data != [*above, *below] or min(len(above), len(below)) < 2:
        raise IrregularError
    return range(above.start, below.stop)


def _header_lines(page: SheetPage, part: Part, options: Options) -> list[int] | None:
    """The lines that `header` names; None if they are to be found."""
    if isinstance(options.header, str):
        return None
    wanted = options.header_lines
    lines = page.counted(part.dialect, max(wanted, default=-1) + 1)
    if wanted and len(lines) <= wanted[-1]:
        raise RefusalError(
            f"{flag('header')} counts to {wanted[-1]} from 0, but {part.name} has {len(lines)} "
            "lines that are neither blank nor skipped",
            mend="give a smaller number",
        )
    return [lines[at] for at in wanted]


def _with_series(
    pages: Pages, finders: Mapping[str, Finder], sizes: Mapping[str, int], options: Options
) -> dict[str, Part]:
    """Return the parts that hold a series.

    One that cannot be read is passed over as a note, unless it has as many numbers as data would.
    """
    parts, notes, errors = {}, [], {}
    for name, finder in finders.items():
        trial = options.silent()
        try:
            part = finder(trial)
        except ValueError as error:
            errors[name] = error
            continue
        if _holds_series(pages.table(part), options):
            parts[name] = part
            notes += trial.notes
    smallest = min((sizes[name] for name in parts), default=0)
    for name, failure in errors.items():
        if 2 * sizes[name] > smallest and not isinstance(failure, NoTableError):
            raise failure
    options.notes.extend(notes)
    return parts


def _holds_series(table: Table, options: Options) -> bool:
    time, rows = (_own(table, options, role) for role in ("time", "rows"))
    own = Options(time=time or None, rows=rows, missing=options.missing, known=options.known)
    try:
        candidates = time_candidates([table], own)
    except ValueError:
        # Only a table with times leaves doubt about which they are.
        return True
    return any(
        len(keys.time.across[0]) > 1
        if keys.time.across
        else keys.table.levels_of(*keys.time.columns) > 1
        and any(
            kind in ("number", "integer") and not is_empty(keys.table.columns[name], options)
            for name, kind in keys.kinds.items()
        )
        for keys in candidates
    )


def _own(table: Table, options: Options, role: str) -> list[str]:
    return [name for name in table.columns if name.lower() in map(str.lower, options.items(role))]


def _count_digits(data: bytes) -> int:
    return len(data) - len(data.translate(None, b"0123456789"))


def _count_numbers(page: SheetPage) -> int:
    numbers = sum(sum(map(looks_like_number, line)) for line in page.grid.values())
    return numbers * (len(page.grid) > 1)
