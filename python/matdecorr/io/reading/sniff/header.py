"""List and score the lines above the data that could be the header."""

import re
from collections.abc import Iterator, Sequence

from matdecorr.io.reading.cells.column import text_of
from matdecorr.io.reading.cells.dates import looks_like_date
from matdecorr.io.reading.cells.names import is_time_name
from matdecorr.io.reading.cells.numbers import is_missing, looks_like_number
from matdecorr.io.reading.cells.stamps import stamp_of
from matdecorr.io.reading.cells.table import Line, filled, padded
from matdecorr.io.reading.sniff.score import Candidate, Score, leaders
from matdecorr.io.reading.sniff.shape import Shape, counts, is_prose, names_all
from matdecorr.io.reading.sniff.time_lines import header_places
from matdecorr.io.reading.spec import Header

# How a line of a long header says that it describes the series, and how units look.
_ATTRIBUTE = re.compile(r"\b(units?|multiplier|currency|frequency|update|release|notes?)\b", re.I)
_UNIT = re.compile(r"[(\[].*|(in )?\(?%\)?|.*\d ?= ?100|(°|deg).?|[a-z]{1,3}/[a-z]{1,3}\d?")
_MOST_LINES = 3
# The doubt of each line between the header and the data, and of each further line of the header.
_PER_LINE = 0.05


def header_above(head: list[Line], first: Line, shape: Shape) -> Header:
    """The header among the lines above the `first` of the data. Its lines are their positions."""
    wide = [index for index, line in enumerate(head) if shape.is_wide(line)]
    candidates, passed = [], 0
    for last in reversed(wide):
        for lines in _stacks(head, last, shape):
            header = header_on(head, lines, first, shape)
            doubt = _doubt(head, lines, shape, is_lowest=last == wide[-1]) + passed
            doubt += _PER_LINE * (wide[-1] - last + 2 * (len(lines) - 1))
            if last == wide[-1] or not _is_title(head[last], shape.width):
                candidates.append(Candidate(header, _score(header, _named(header, shape), doubt)))
        # A line that names the time is seldom anything but the header.
        passed += is_time_name(_corner(head[last], shape))
    return leaders(candidates)[0].choice if candidates else unnamed(shape)


def header_of_times(lines: list[Line], top: int, shape: Shape) -> Header:
    """A line of times, and if they repeat or are spread out, the lines that divide them."""
    first = header_places(lines[top])[0]
    values = [i for i in shape.numeric if i >= first]

    def may_divide(index: int) -> bool:
        if not 0 <= index < len(lines) - 1 or all(map(is_missing, lines[index][first:])):
            return False
        is_data = index > top and any(lines[index][:first]) and shape.has_values(lines[index])
        return not is_data or (counts(lines[index]) and not all(lines[top][first:]))

    candidates: list[Candidate[Header]] = []
    for size in range(1, _MOST_LINES + 1):
        for used in (range(start, start + size) for start in range(top, top - size, -1)):
            doubt = 2 * _PER_LINE * size
            is_open = all(doubt < x.score.cost for x in candidates)
            if is_open and all(may_divide(index) for index in used if index != top):
                header = across_on(lines, used, first, shape)
                candidates.append(Candidate(header, _score(header, values, doubt)))
    return leaders(candidates)[0].choice


def unnamed(shape: Shape) -> Header:
    return Header([("", str(i + 1)) for i in range(shape.width)])


def header_on(head: list[Line], lines: Sequence[int], first: Line, shape: Shape) -> Header:
    """Read these lines as the header of a table whose time runs down the side."""
    levels = [_texts(head[index]) for index in lines]
    names, last = levels[-1], lines[-1]
    names[0] = names[0].removeprefix("# ")
    if names[0] == "#" and len(names) > shape.width:
        del names[0]
    # R writes no name above its row names, which count the lines. Between spaces, a blank name
    # above the dates leaves no trace.
    is_unnamed = first[0] == "1" or (stamp_of(text_of(first[0])) and not is_time_name(names[0]))
    if len(names) == shape.width - 1 and is_unnamed and first[-1] != "":
        names.insert(0, "")
    width = len(names)
    below = padded(_texts(head[last + 1]) if last + 1 < len(head) else [], width)
    if len(lines) > 1:
        side = below if _has_side_line(head, last, shape) else []
        # The column that tells data from notes is one of values, if the keys are all words.
        is_key = not shape.anchor or shape.is_dated
        is_key = is_key or (shape.anchor == shape.numeric[0] and not _corner(levels[0], shape))
        is_key = is_key or any(is_time_name(_corner(level, shape)) for level in levels)
        keys = [i for i in range(width) if (i == shape.anchor and is_key) or (side and side[i])]
        start = next((i for i in shape.numeric if i and i not in keys), 0)
        own = (levels[0][0], names[0]) if side and 0 in keys else ("", "")
        used = [*lines, *[last + 1] * bool(side)]
        return Header(_stacked(levels, width, start, keys, side), own, used)
    names_rest = any(below[i] and not names[i] for i in shape.numeric if 0 < i < width)
    if names_rest or 2 * _unit_share(below, shape) > 1:
        # Under "MM" and "mm", only "mo" and "mn" tell the month from the minute.
        for i, (name, lower) in enumerate(zip(names, below, strict=True)):
            names[i] = lower if not name or all(map(is_time_name, (name, lower))) else name
        return Header([("", name) for name in names], lines=[last, last + 1])
    above = _texts(head[last - 1]) if last else []
    if len(above) >= width and any(above[1:]) and not _is_title(above, width):
        # A name that is merged over two lines stands in the upper one.
        names = [name or upper for name, upper in zip(names, above, strict=False)]
    return Header([("", name) for name in names], lines=lines)


def across_on(lines: list[Line], used: Sequence[int], first: int, shape: Shape) -> Header:
    """Read these lines as a header whose times start at the position `first`."""
    levels = [_texts(lines[index]) for index in used]
    side = _texts(lines[used[-1] + 1]) if len(used) > 1 and used[-1] + 1 < len(lines) else []
    # pandas writes the names of the labels on a line of their own.
    if not (all(side[:first]) and filled(side) == first) or shape.is_heading(side):
        side = []
    names = _stacked(levels, max(map(len, levels)), first, range(first), side)
    return Header(names, lines=[*used, *[used[-1] + 1] * bool(side)])


def _stacked(
    levels: list[list[str]], width: int, first: int, keys: Sequence[int], side: list[str]
) -> list[tuple[str, str]]:
    """Each column's (upper, lower) labels. Those of `keys` have one name, perhaps in `side`."""
    levels = [padded(level, width) for level in levels]
    for i in range(first + 1, width if len(levels) > 1 else 0):
        # A cell that is merged sideways leaves its label above its first column only.
        for depth, level in enumerate(levels[:-1]):
            is_under_same = all(upper[i] == upper[i - 1] for upper in levels[:depth])
            if not level[i] and is_under_same and any(x[i] for x in levels[depth + 1 :]):
                level[i] = level[i - 1]
    names = [(" / ".join(filter(None, x[:-1])), x[-1]) for x in zip(*levels, strict=True)]
    for i in keys[:width]:
        lowest = next((level[i] for level in reversed(levels) if level[i]), "")
        names[i] = "", side[i] if side else lowest
    return names


def _stacks(head: list[Line], last: int, shape: Shape) -> Iterator[range]:
    """The line `last` alone, and with those above it where neither names the columns alone."""
    yield range(last, last + 1)
    named = list(filter(None, _texts(head[last])))
    has_side = _has_side_line(head, last, shape)
    if len(set(named)) == len(named) and not has_side:
        return
    for top in range(last - 1, max(last - _MOST_LINES, -1), -1):
        names_alone = names_all(head[top], max(len(named), shape.filled))
        if not any(head[top][1:]) or (names_alone and not (has_side and last == 1)):
            return
        yield range(top, last + 1)


def _has_side_line(head: list[Line], last: int, shape: Shape) -> bool:
    """pandas writes the levels' names in the first column, and the index's on a line of its own."""
    if not 0 < last == len(head) - 2 or shape.is_wide(head[-1]) or shape.is_heading(head[-1]):
        return False
    return head[-1][0] != "" and any(head[last - 1][1:2])


def _named(header: Header, shape: Shape) -> list[int]:
    """The columns that need names. That of the time may have none."""
    has_name = shape.anchor < len(header.names) and any(header.names[shape.anchor])
    return shape.numeric if has_name else shape.values


def _score(header: Header, values: Sequence[int], doubt: float) -> Score:
    """Each column of values needs a name of its own."""
    names = [header.names[i] if i < len(header.names) else ("", "") for i in values]
    named = [name for name in names if any(name)]
    size = max(len(names), 1)
    return Score(1 - len(named) / size, (len(named) - len(set(named))) / size, doubt=doubt)


def _doubt(head: list[Line], lines: range, shape: Shape, is_lowest: bool) -> float:
    """Names are words that are no units, and the one in the corner may name the time."""
    line = _texts(head[lines[-1]])
    has_side = len(lines) > 1 and _has_side_line(head, lines[-1], shape)
    corners = [_corner(head[index], shape) for index in (*lines, *[-1] * has_side)]
    cells = [head[index][i] for index in lines for i in shape.values if i < len(head[index])]
    count = sum(looks_like_number(x) or looks_like_date(x) for x in cells)
    figures = count / max(len(shape.values), 1)
    doubt = 0.8 * (figures + _unit_share(line, shape)) + 0.3 * (not any(corners))
    doubt += bool(_ATTRIBUTE.search(line[0]) and not is_time_name(line[0]))
    sides = (text_of(cell) for index in lines for cell in head[index][: shape.anchor + 1])
    names_time = any(map(is_time_name, sides)) and (is_lowest or not figures)
    return doubt - (has_side or names_time)


def _unit_share(line: Line, shape: Shape) -> float:
    cells = [text_of(line[i]) for i in shape.values if i < len(line)]
    cells = [cell for cell in cells if not is_time_name(cell)]
    return sum(bool(_UNIT.fullmatch(cell)) for cell in cells) / max(len(cells), 1)


def _is_title(line: Line, width: int) -> bool:
    is_unlike = not filled(line) <= width <= len(line)
    return (is_unlike or is_prose(line[0])) and not is_time_name(text_of(line[0]))


def _corner(line: Line, shape: Shape) -> str:
    return text_of(padded(line, shape.anchor + 1)[-1])


def _texts(line: Line) -> list[str]:
    return list(map(text_of, line))
