"""List and score the lines above the data that could be the header."""

import re
from collections.abc import Iterator, Sequence

from matdecorr.io.reading.cells.column import text_of
from matdecorr.io.reading.cells.dates import looks_like_date
from matdecorr.io.reading.cells.names import is_time_name
from matdecorr.io.reading.cells.numbers import is_missing, looks_like_number
from matdecorr.io.reading.cells.stamps import stamp_of, time_positions
from matdecorr.io.reading.cells.table import Line, filled, padded
from matdecorr.io.reading.sniff.score import Candidate, Score, leaders
from matdecorr.io.reading.sniff.shape import Shape, is_prose, names_all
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
    candidates, passed = [], 0.0
    for last in reversed(wide):
        for lines in _stacks(head, last, shape):
            header = header_on(head, lines, first, shape)
            doubt = _doubt(head, header.lines, shape, last == wide[-1]) + passed
            doubt += _PER_LINE * (wide[-1] - last + 2 * (len(lines) - 1))
            candidates.append(Candidate(header, _score(header, shape.values, doubt)))
        # A line that names the time is seldom anything but the header.
        passed += is_time_name(_anchor(head[last], shape))
    return leaders(candidates)[0].choice if candidates else unnamed(shape)


def header_of_times(lines: list[Line], top: int, shape: Shape) -> Header:
    """A line of times, and if they repeat or are spread out, the lines that divide them."""
    first = time_positions(lines[top])[0]

    def may_divide(index: int) -> bool:
        if not 0 <= index < len(lines) - 1 or not filled(cells := lines[index][first:]):
            return False
        is_labelled = any(lines[index][:first]) and index > top
        return not all(map(is_missing, cells)) and not (
            is_labelled and shape.has_values(lines[index])
        )

    candidates = []
    for size in range(1, _MOST_LINES + 1):
        for start in range(top, top - size, -1):
            if all(map(may_divide, {*range(start, start + size)} - {top})):
                header = across_on(lines, range(start, start + size), first)
                values = [i for i in shape.numeric if i >= first]
                score = _score(header, values, 2 * _PER_LINE * size)
                candidates.append(Candidate(header, score))
        if not (candidates[-1].score.repeats or candidates[-1].score.unparsed):
            break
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
    below = padded(_texts(head[last + 1]), width) if last + 1 < len(head) else [""] * width
    if len(lines) > 1:
        side = below if _names_side(head, last, shape) else []
        keys = [i for i in range(width) if i == shape.anchor or (side and side[i])]
        header = _stacked(levels, width, next(iter(shape.values), 0), keys, side)
        own = (levels[0][0], names[0]) if side and 0 in keys else ("", "")
        return Header(header, own, [*lines, *[last + 1] * bool(side)])
    if 2 * _unit_share(below, shape) > 1:
        # Under "MM" and "mm", only "mo" and "mn" tell the month from the minute.
        are_times = [is_time_name(x) and is_time_name(y) for x, y in zip(names, below, strict=True)]
        names = [
            y if both or not x else x for x, y, both in zip(names, below, are_times, strict=True)
        ]
        return Header([("", name) for name in names], lines=[last, last + 1])
    if last and not _is_title(above := head[last - 1], width) and len(above) >= width:
        # A name that is merged over two lines stands in the upper one.
        names = [x or text_of(y) * any(above[1:]) for x, y in zip(names, above, strict=False)]
    return Header([("", name) for name in names], lines=lines)


def across_on(lines: list[Line], used: Sequence[int], first: int) -> Header:
    """Read these lines as a header whose times start at the position `first`."""
    levels = [_texts(lines[index]) for index in used]
    following = _texts(lines[used[-1] + 1]) if used[-1] + 1 < len(lines) else []
    width = max(len(line) for line in levels if filled(line) > 1 or line is levels[-1])
    # pandas writes the names of the labels on a line of their own.
    has_side = len(used) > 1 and all(padded(following, first)) and filled(following) == first
    names = _stacked(levels, width, first, range(first), following if has_side else [])
    return Header(names, lines=[*used, *[used[-1] + 1] * has_side])


def _stacked(
    levels: list[list[str]], width: int, first: int, keys: Sequence[int], side: list[str]
) -> list[tuple[str, str]]:
    """Each column's (upper, lower) labels. The columns of `keys` have one name, perhaps in `side`."""
    levels = [padded(level, width) for level in levels]
    for i in range(first + 1, width):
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
    if len(set(named)) == len(named) and not _names_side(head, last, shape):
        return
    for top in range(last - 1, max(last - _MOST_LINES, -1), -1):
        if not any(head[top][1:]) or names_all(head[top], max(len(named), shape.filled)):
            return
        yield range(top, last + 1)


def _names_side(head: list[Line], last: int, shape: Shape) -> bool:
    """pandas writes the levels' names in the first column, and the index's on a line of its own."""
    is_above_one = 0 < last == len(head) - 2 and not shape.is_wide(head[-1])
    return (
        is_above_one
        and any(head[last - 1][1:2])
        and not any(head[-1][i : i + 1] != [""] and i < len(head[-1]) for i in shape.values[-1:])
    )


def _score(header: Header, values: Sequence[int], doubt: float) -> Score:
    """Each column of values needs a name of its own."""
    names = [header.names[i] if i < len(header.names) else ("", "") for i in values]
    named = [name for name in names if any(name)]
    size = max(len(names), 1)
    return Score(1 - len(named) / size, (len(named) - len(set(named))) / size, doubt=doubt)


def _doubt(head: list[Line], lines: Sequence[int], shape: Shape, is_lowest: bool) -> float:
    """Names are words, and the first of them may name the time."""
    line = _texts(
        head[lines[0]]
        if _unit_share(head[lines[-1]], shape) > 0.5
        and len(lines) == 2
        and names_all(head[lines[0]], len(shape.values))
        else head[lines[-1]]
    )
    if _names_side(head, lines[-1] - 1, shape) and len(lines) > 2:
        return -1.5
    cells = [line[i] for i in shape.values if i < len(line)]
    figures = sum(looks_like_number(x) or looks_like_date(x) for x in cells) / max(len(cells), 1)
    corners = [_anchor(head[index], shape) for index in lines]
    doubt = 0.8 * (figures + _unit_share(line, shape)) + 0.3 * (not any(corners))
    doubt += bool(_ATTRIBUTE.search(line[0]) and not is_time_name(line[0]))
    doubt += 2 * (not is_lowest and _is_title(head[lines[0]], shape.width))
    return doubt - (any(map(is_time_name, corners)) and (is_lowest or not figures))


def _unit_share(line: Line, shape: Shape) -> float:
    cells = [text_of(line[i]) for i in shape.values if i < len(line)]
    cells = [cell for cell in cells if not is_time_name(cell)]
    return sum(bool(_UNIT.fullmatch(cell)) for cell in cells) / max(len(cells), 1)


def _is_title(line: Line, width: int) -> bool:
    return (filled(line) > width or is_prose(line[0])) and not is_time_name(text_of(line[0]))


def _anchor(line: Line, shape: Shape) -> str:
    return text_of(padded(line, shape.anchor + 1)[-1])


def _texts(line: Line) -> list[str]:
    return list(map(text_of, line))
