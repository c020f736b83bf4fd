"""Tell apart the tables of a file that holds several, one below another."""

import re
from dataclasses import dataclass

from matdecorr.io.reading.cells.column import text_of
from matdecorr.io.reading.cells.dates import looks_like_date
from matdecorr.io.reading.cells.keys import SECTION
from matdecorr.io.reading.cells.names import is_time_name
from matdecorr.io.reading.cells.numbers import is_missing, looks_like_number
from matdecorr.io.reading.cells.stamps import stamp_of
from matdecorr.io.reading.cells.table import Grid, Line, filled, shown
from matdecorr.io.reading.options import Options, flag
from matdecorr.io.reading.refusal import RefusalError, Remedy
from matdecorr.io.reading.sniff.time_lines import is_time_line
from matdecorr.runtime import option

# A block with fewer lines of values describes the file, as a line with its coordinates does.
MIN_LINES = 3


@dataclass
class _Block:
    """The numbers of the lines above the values, and of those from the first values on."""

    head: list[int]
    body: list[int]


def chosen_block(grid: Grid, source: str, options: Options, is_sheet: bool) -> Grid:
    """Return the first table that has times, or the one that `sheet` counts to in a text file."""
    blocks = _blocks(grid)
    if len(blocks) == 1:
        return grid
    blocks = [b for b in blocks if b.head or len(b.body) >= MIN_LINES]
    longest = max(blocks, key=lambda block: len(block.body))
    are_sections = SECTION in options.items("rows") + options.items("cols")
    if are_sections and len({tuple(_names(block, grid)[1:]) for block in blocks}) == 1:
        return _as_sections(blocks, grid)
    tables = [
        b for b in _rejoined(blocks, grid) if len(b.body) >= min(MIN_LINES, len(longest.body))
    ]
    tables = [block for block in tables if _has_times(block, grid)] or [longest]
    starts = [block.body[0] for block in tables]
    if len(tables) > 1 and options.sheet is not None and not is_sheet:
        names = [str(number) for number in range(1, len(tables) + 1)]
        block = tables[names.index((options.choose(names, "table") or names)[0])]
    else:
        block = tables[0]
        if any(_goes_on(block, other, grid) for other in tables[1:]):
            first = Remedy({"sheet": 1}, "to read the first part")
            raise RefusalError(
                f"the header of {source} changes above line {starts[1]}",
                *[first] * (not is_sheet),
                Remedy({"skiprows": tables[1].head[0] - 1}, "to read the second"),
                mend="give both parts the same columns",
            )
    if len(tables) > 1:
        remedy = "" if is_sheet else f"; count to another with {flag('sheet')}"
        message = f"{source} holds {len(tables)} tables: read the one from line {block.body[0]}"
        options.note("tables", message + remedy, source=source, starts=starts)
        if options.sheet is None or is_sheet:
            _warn_of_sequels(tables, grid, source, options)
    return {number: grid[number] for number in block.head + block.body}


def _as_sections(blocks: list[_Block], grid: Grid) -> Grid:
    """One table, with the title of each block as a heading, or else the corner of its header."""
    corners = [grid[block.head[-1]][:1] for block in blocks]
    are_titled = corners.count(corners[0]) == len(corners)
    joined = {}
    for block, corner in zip(blocks, corners, strict=True):
        *titles, names = block.head
        if block is blocks[0]:
            joined = {number: grid[number] for number in (titles * are_titled) + [names]}
        else:
            joined[names] = [shown(grid[titles[-1]])] if are_titled and titles else corner
        joined |= {number: grid[number] for number in block.body}
    return joined


def _warn_of_sequels(tables: list[_Block], grid: Grid, source: str, options: Options) -> None:
    """Later tables with the same header, or the same labels, may be more of the same series."""
    first, second = tables[:2]
    if _names(first, grid)[1:] == _names(second, grid)[1:] and _share_keys(first, second, grid):
        remedy = f"To read them all, each under its title, give {option('rows', SECTION)}."
    elif _keys(first, grid) == _keys(second, grid) and is_time_line(_names(second, grid)):
        remedy = "To read them all, save each in a file of its own."
    else:
        return
    message = f"Only the first of {len(tables)} like tables in {source} is read. {remedy}"
    options.warn("tables", message, source=source, count=len(tables))


def _blocks(grid: Grid) -> list[_Block]:
    """Start a block wherever a gap or a title, and then a header, come between lines of values."""
    blocks = [_Block([], [])]
    words: list[int] = []
    for number, line in grid.items():
        block = blocks[-1]
        follows_values = block.body[-1:] == [number - 1]
        if not _has_values(line) or (not follows_values and is_time_line(line)):
            words.append(number)
            continue
        if not block.body:
            block.head, block.body = words, [number]
        elif any(n > block.body[-1] + 1 and _is_header(grid[n], line) for n in words) and not (
            words[0] == block.body[-1] + 1 and _is_header(grid[words[0]], line)
        ):
            blocks.append(_Block(words, [number]))
        else:
            block.body += [*words, number]
        words = []
    blocks[-1].body += words
    return blocks


def _has_values(line: Line) -> bool:
    starts_so = any(looks_like_number(cell) or looks_like_date(cell) for cell in reversed(line[:8]))
    return starts_so or any(map(looks_like_number, line))


def _is_header(line: Line, values: Line) -> bool:
    line = ["", *line] if len(line) == len(values) - 1 > 1 else line
    places = [i for i, cell in enumerate(values) if i and looks_like_number(cell)]
    names = [text_of(line[i]) for i in places if i < len(line) and not is_missing(line[i])]
    return len(names) == len(places) > 0 and len(set(names)) >= min(2, len(places))


def _rejoined(blocks: list[_Block], grid: Grid) -> list[_Block]:
    """Join the parts of one table, such as files pasted together, or a part for each year."""
    tables: list[_Block] = []
    for block in blocks:
        earlier = [table for table in tables if _names(table, grid) == _names(block, grid)]
        titles = {tuple(grid[number]) for number in block.head[:-1]}
        for table in earlier:
            # Without a title of its own, a part that repeats times is no table of its own.
            is_pasted = titles <= {tuple(grid[number]) for number in table.head}
            if _are_alike(table, block, grid) and (
                is_pasted or not _share_keys(table, block, grid)
            ):
                table.body = table.body + block.body
                break
        else:
            tables.append(block)
    return tables


def _goes_on(first: _Block, other: _Block, grid: Grid) -> bool:
    """Tell whether a block continues the series of the first under another header."""
    shared = set(_names(first, grid)[1:]) & set(_names(other, grid)[1:]) - {""}
    return bool(shared) and _are_alike(first, other, grid) and not _share_keys(first, other, grid)


def _names(block: _Block, grid: Grid) -> list[str]:
    return list(map(text_of, grid[block.head[-1]])) if block.head else []


def _keys(block: _Block, grid: Grid) -> set[str]:
    """What the lines start with, up to their time: all that tells two tables' lines apart."""
    is_across = bool(block.head) and is_time_line(grid[block.head[-1]])
    keys = set()
    for line in (grid[number] for number in block.body if filled(grid[number]) > 1):
        end = next((i for i, x in enumerate(line) if looks_like_number(x) or looks_like_date(x)), 0)
        keys.add("\n".join(map(text_of, line[: max(1, end + (not is_across))])))
    return keys


def _share_keys(first: _Block, other: _Block, grid: Grid) -> bool:
    return bool(_keys(first, grid) & _keys(other, grid))


def _are_alike(first: _Block, other: _Block, grid: Grid) -> bool:
    """Tell whether two blocks write their times alike: 200001 and 2000 are not."""

    def forms(block: _Block) -> set[tuple[int, ...]]:
        runs = (re.findall(r"\d+", key.rpartition("\n")[2]) for key in _keys(block, grid))
        return {tuple(max(len(run), 3) for run in digits) for digits in runs}

    return bool(forms(first) & forms(other))


def _has_times(block: _Block, grid: Grid) -> bool:
    names, cells = _names(block, grid), [text_of(cell) for cell in grid[block.body[-1]][:3]]
    cells += [text_of(cell) for cell in grid[block.body[0]][:3]]
    return any(map(is_time_name, names)) or is_time_line(names) or any(map(stamp_of, cells))
