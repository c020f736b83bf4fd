"""Turn a table with times across the header into one with a line for each time."""

import re
from collections import Counter
from dataclasses import replace
from itertools import product, takewhile

import numpy as np
import pandas as pd

from matdecorr.io.reading.cells.column import Column, count
from matdecorr.io.reading.cells.names import is_counter_name
from matdecorr.io.reading.cells.numbers import is_empty, number_share, parse_numbers
from matdecorr.io.reading.cells.stamps import (
    Stamp,
)
from matdecorr.io.reading.cells.table import UNNAMED, Table, join_tables
from matdecorr.io.reading.cells.times import part_number, read_times
from matdecorr.io.reading.options import Options, flag, listed
from matdecorr.io.reading.sniff.across import Header
from matdecorr.io.reading.sniff.layout import FILE, Layout, add_file_column, find_layout
from matdecorr.runtime import require_memory

VALUE = "value"
# What a cell costs on the way from such a table to the array.
_BYTES_PER_CELL = 64


def melted(
    tables: list[Table], headers: list[Header], options: Options, local: bool
) -> tuple[Table, str, Layout]:
    """Return a table with a line for each time of each series, its time column and its layout."""
    pairs = [
        _prepared(table, header, options) for table, header in zip(tables, headers, strict=True)
    ]
    stems = list(dict.fromkeys(s.stem or VALUE for _, h in pairs for s in h.stamps.values()))
    side = join_tables([table.only([*h.side, *filter(None, [h.down])]) for table, h in pairs])
    layout = _side_layout(side, [header for _, header in pairs], stems, options)
    cells = sum(len(table) * len(header.stamps) for table, header in pairs)
    require_memory(_BYTES_PER_CELL * cells, f"A table of {cells:,} values", "Keep fewer lines.")

    labels = layout.rows + layout.cols + [name for name in options.groups if name in side.columns]
    pieces = [_long(table, header, stems, options, local) for table, header in pairs]
    repeats = np.concatenate(
        [
            np.full(len(table), len(times) // len(table))
            for (table, _), (times, _) in zip(pairs, pieces, strict=True)
        ]
    )
    time = next(iter(options.items("time")), "") or _time_name(tables[0], headers[0])
    while time in labels + stems:
        time += "_"
    columns = {name: side.columns[name].repeated(repeats) for name in labels}
    columns[time] = Column(_joined_times([times for times, _ in pieces]))
    for position, stem in enumerate(stems):
        columns[stem] = Column(np.concatenate([values[:, position] for _, values in pieces]))
    lines, files = (
        np.repeat(x.astype(np.int32), repeats) for x in (side.lines, side.source_of_line)
    )
    return Table(columns, lines, side.sources, files), time, layout


def _prepared(table: Table, header: Header, options: Options) -> tuple[Table, Header]:
    """Split cells that hold several labels, and keep the columns of times that have values."""
    columns, side = dict(table.columns), []
    before = list(takewhile(lambda name: name not in header.stamps, table.columns))
    for name in header.side:
        parts = split_labels(name, table.columns[name])
        columns |= parts
        # A nameless column among the times holds their flags.
        side += [part for part in parts if name in before or not part.startswith(UNNAMED)]
    stamps = _chosen(table, header.stamps, options)
    unused = [name for name in header.stamps if name not in stamps]
    if unused and not options.values:
        message = f"left out {listed(unused, 6)}; choose columns with {flag('values')}"
        options.note("left_out", message, columns=unused)
    return replace(table, columns=columns), Header(stamps, side, header.down)


def split_labels(name: str, column: Column) -> dict[str, Column]:
    """Make "sex,geo\\time" above "F,AT" two columns. After the backslash, the times are named."""
    names = [part.strip() for part in name.partition("\\")[0].split(",")]
    if not all(names) or len(set(names)) < len(names):
        return {name: column}
    if len(names) == 1:
        return {names[0]: column}
    codes, texts = column.labels
    cells = [[part.strip() for part in text.split(",")] for text in texts]
    if any(len(parts) != len(names) for parts in cells):
        return {name: column}
    levels = map(pd.factorize, np.array(cells, dtype=object).T)
    return {
        part: Column(cells, own[codes]) for part, (own, cells) in zip(names, levels, strict=True)
    }


def _chosen(table: Table, stamps: dict[str, Stamp], options: Options) -> dict[str, Stamp]:
    """Choose by `values`, or else drop flags, and years that stand among their quarters."""
    stems = {stamp.stem or VALUE for stamp in stamps.values()}
    if options.values is not None:
        picked = options.pick("values", [*sorted(stems), *stamps])
        return {n: s for n, s in stamps.items() if n in picked or (s.stem or VALUE) in picked}
    shares: dict[str, list[bool]] = {stem: [] for stem in stems}
    for name, stamp in stamps.items():
        if not is_empty(table.columns[name], options):
            shares[stamp.stem or VALUE].append(number_share(table.columns[name], options) >= 0.5)
    numeric = {stem for stem, own in shares.items() if 2 * sum(own) > len(own)} or stems
    stamps = {name: stamp for name, stamp in stamps.items() if (stamp.stem or VALUE) in numeric}

    def frequency(stamp: Stamp) -> str:
        return "year" if re.fullmatch(r"\d{4}", stamp.time) else "Q" * ("Q" in stamp.time.upper())

    if not all(stamp.time.isdecimal() and len(stamp.time) <= 4 for stamp in stamps.values()):
        usual = Counter(map(frequency, stamps.values())).most_common(1)[0][0]
        stamps = {name: stamp for name, stamp in stamps.items() if frequency(stamp) == usual}
    return stamps


def _side_layout(side: Table, headers: list[Header], stems: list[str], options: Options) -> Layout:
    if len(side.sources) > 1 or FILE in options.items("rows") + options.items("cols"):
        add_file_column(side)
    rows, cols = (options.pick(role, side.columns) for role in ("rows", "cols"))
    if twice := set(rows) & set(cols):
        raise ValueError(f"{listed(sorted(twice))} is given two roles; give each column one")
    down = headers[0].down
    free = [name for name in side.columns if name not in (*rows, *cols, down)]
    if down:
        times = side.keys([down])
    else:
        # Files that start at different times continue one another.
        starts = [next(iter(header.stamps.values())).time for header in headers]
        times = pd.factorize(np.array(starts, dtype=object))[0][side.source_of_line]
    given = Layout(rows, cols, stems)
    layout = find_layout(side, given, free, times, options, across=True)
    # Lines that nothing else tells apart go by their numbers.
    is_unlabelled = not (layout.rows or layout.cols or down)
    if is_unlabelled and count(times) < len(side) and all(map(is_counter_name, free)):
        layout.rows = free[:1] or [UNNAMED]
        side.columns.setdefault(UNNAMED, Column(np.arange(1, len(side) + 1)))
    if unused := [name for name in free if name not in (*layout.rows, *layout.cols, FILE)]:
        message = f"left out {listed(unused)}; choose labels with {flag('rows')} and {flag('cols')}"
        options.note("left_out", message, columns=unused)
    if taken := set(stems) & {*layout.rows, *layout.cols}:
        raise ValueError(f"{listed(taken)} names both labels and values; rename the labels")
    return layout


def _long(
    table: Table, header: Header, stems: list[str], options: Options, local: bool
) -> tuple[pd.Index, np.ndarray]:
    """Return the time of each cell, line by line, and its value for each stem."""
    places, texts = pd.factorize(np.array([s.time for s in header.stamps.values()], dtype=object))
    variables = [stems.index(stamp.stem or VALUE) for stamp in header.stamps.values()]
    slots = pd.Index(places * len(stems) + variables)
    source = table.sources[0] or "the frame"
    if slots.has_duplicates:
        twins = np.array(list(header.stamps))[slots == slots[slots.duplicated()][0]].tolist()
        raise ValueError(
            f"the columns {listed(twins)} of {source} are for one time; remove all but one, or "
            f"choose columns with {flag('values')}"
        )
    values = np.full((len(table), len(texts), len(stems)), np.nan)
    values[:, places, variables] = parse_numbers(table, list(header.stamps), options)
    codes = np.tile(np.arange(len(texts), dtype=np.int32), len(table))
    if header.down:
        lines, names = table.columns[header.down].labels
        codes += np.repeat(lines * len(texts), len(texts)).astype(np.int32)
        pairs = (sorted(part_number(x) or 0 for x in pair) for pair in product(names, texts))
        texts = np.array([f"{year}-{month:02}" for month, year in pairs], dtype=object)
    times = read_times(texts, "header", lambda _: f"the header of {source}", options, local)
    return times[codes], values.reshape(-1, len(stems))


def _joined_times(pieces: list[pd.Index]) -> pd.Index:
    times = pieces[0].append(pieces[1:]) if len(pieces) > 1 else pieces[0]
    if times.dtype == object:
        raise ValueError("the files' headers hold different kinds of time; read them one by one")
    return times


def _time_name(table: Table, header: Header) -> str:
    """A header may name its times: in a frame, or as in "geo\\time"."""
    named = [name.partition("\\")[2] for name in header.side]
    return next(filter(None, [*named, "" if header.down else table.levels[1]]), "time")
