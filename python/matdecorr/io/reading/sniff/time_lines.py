"""Find a header of times in a grid, where it could pass for a line of numbers."""

import re
from collections import Counter
from itertools import islice

import numpy as np

from matdecorr.io.reading.cells.column import text_of
from matdecorr.io.reading.cells.dates import looks_like_date, month_of
from matdecorr.io.reading.cells.names import BOOKKEEPING, TOTAL, is_time_name
from matdecorr.io.reading.cells.numbers import is_missing, looks_like_number
from matdecorr.io.reading.cells.stamps import period_of, stamp_of, time_positions
from matdecorr.io.reading.cells.table import Line, filled
from matdecorr.io.reading.sniff.shape import Shape, counts, is_prose, names_all
from matdecorr.io.reading.spec import Header

MAX_TITLE_LINES = 100
# So many cells show what kind of line it is.
_SHOWN = 100
_SENTENCE = re.compile(r":$|^\w+:|\w \w+ .*[a-z]{5}\.$")


def is_time_line(line: Line) -> bool:
    """Tell whether a line is a run of times, and so a header although it holds numbers."""
    line = line[:_SHOWN]
    stamps = [stamp_of(text_of(line[i])) for i in time_positions(line)]
    times = list(dict.fromkeys(stamp.time for stamp in stamps if stamp))
    if len(stamps) < 3 or 2 * len(stamps) < sum(map(looks_like_number, line)):
        return False
    if not all(map(str.isdecimal, times)):
        # After a line's own date, numbers near 2000 are values.
        return not all(map(str.isdecimal, times[1:] or times))
    steps = np.diff([int(time) for time in times])
    return len(steps) != 1 and (
        not len(steps) or 4 * np.sum(steps == np.median(steps)) >= 3 * len(steps)
    )


def header_places(line: Line) -> list[int]:
    """The places of a line's times, or else of its months or quarters."""
    places = time_positions(line)
    if len(places) > 2 and len(places) > len(line) / 2:
        return places
    periods = _periods(line)
    return sorted({*places, *periods}) if len(periods) > 2 else places


def find_time_line(lines: list[Line], shape: Shape) -> int | None:
    """Find a header of times above lines that have no time of their own."""
    for index, line in enumerate(lines[: min(MAX_TITLE_LINES, len(lines) - 1)]):
        own, below, places = _periods(line), _periods(lines[index + 1]), header_places(line)
        if places and counts(lines[index + 1]) and _are_over_days(places, line, lines[index + 1]):
            return index
        # Months and quarters are no numbers, so they need no telling from data.
        if len(own) > 2 and own[0] in places[:2] and shape.anchor >= places[0]:
            return index
        is_above = not own and len(below) > 2 and below[0] in places[:2]
        if is_above and not _names_time(lines[index + 1]):
            return index
        if counts(line) and is_time_line(lines[index + 1]):
            continue
        following = list(filter(shape.has_values, lines[index + 1 : index + 6]))
        if (
            following
            and _heads(line, following, shape)
            and not _has_time_side(lines[index : index + 2], shape)
        ):
            return index
        # Under an ordinary header, or from the first line of data on, years are values.
        is_full = filled(line) >= max(2, shape.filled, filled(lines[index + 1]))
        if is_full and names_all(line, shape.filled):
            return None
        if shape.is_data(line) and (is_full or (shape.is_dated and shape.has_values(line))):
            return None
        is_wide = filled(line) >= shape.filled > 3 or len(own) > 2
        if is_wide and _names_time(line) and not is_time_line(lines[index + 1]):
            return None
    return None


def _are_over_days(places: list[int], line: Line, below: Line) -> bool:
    ones = [i for i, cell in enumerate(below) if text_of(cell) == "1"]
    return places == ones and bool(month_of(text_of(line[places[0]])))


def _names_time(line: Line) -> bool:
    return any(is_time_name(text_of(cell)) for cell in line[:3])


def _periods(line: Line) -> list[int]:
    return [i for i, x in enumerate(line[:_SHOWN]) if isinstance(x, str) and period_of(x)]


def _heads(line: Line, following: list[Line], shape: Shape) -> bool:
    """Tell whether a line has times above most columns of numbers."""
    places = time_positions(line)
    if not places or len({line[i] for i in places}) < min(2, len(places)):
        return False
    others = [i for i, cell in enumerate(line) if looks_like_number(cell) and i not in places]
    is_title = shape.numeric != places or BOOKKEEPING.search(text_of(line[0]))
    if 10 * len(others) > len(places) or (len(places) == 1 and is_title):
        return False
    # A time that is merged sideways covers the columns up to the next.
    span = places[-1] - places[0] + max(1, places[-1] - places[-2:][0])
    if 2 * span <= sum(i >= places[0] for i in shape.numeric) or places == [0]:
        return False
    if is_time_line(line):
        return not is_time_line(following[0])
    return not any(2 * len({*time_positions(x)} & {*places}) >= len(places) for x in following)


def _has_time_side(header: list[Line], shape: Shape) -> bool:
    """Tell whether the lines start with a date, or with a number that the header calls a time."""
    if shape.anchor >= time_positions(header[0])[0]:
        return False
    names = [text_of(line[shape.anchor]) for line in header if len(line) > shape.anchor]
    return shape.anchor not in shape.numeric or any(map(is_time_name, names))


def series_lines(lines: list[Line], numbers: list[int], header: Header, first: int) -> range:
    """Return the lines under a header of times, whose values start at the position `first`."""

    def has_values(line: Line) -> bool:
        if any(map(looks_like_number, islice(line, first, None))):
            return True
        # A line of units may be all dashes, but then so is its label.
        has_marks = filled(line[first:]) > 0 and all(map(is_missing, line[first:]))
        return has_marks and not all(map(is_missing, line[:first]))

    below = range(header.lines[-1] + 1, len(lines))
    valued = [index for index in below if has_values(lines[index])]
    labels = int(np.median([filled(lines[i][:first]) for i in valued])) if valued else 0
    blanks = sum(lines[i][first - 1] == "" for i in valued) if first else 0
    is_last_written = blanks == 1 and len(valued) > 2
    # Under a header of months alone, a total has no place among the years down the side.
    has_years = any(stamp_of(text_of(lines[index][0])) for index in below[:3])
    needs_year = has_years and not any(time_positions(lines[index]) for index in header.lines)

    def is_figures(line: Line) -> bool:
        is_note = is_prose(line[0]) and len(line) != len(header.names) and filled(line) <= 3
        is_short = filled(line[:first]) < labels or (is_last_written and line[first - 1] == "")
        is_total = TOTAL.match(text_of(line[0])) and (is_short or needs_year)
        return not (is_note or is_total)

    def is_empty_series(index: int, neighbour: int) -> bool:
        """With one label, it would look like a heading. Notes stand apart, or are sentences."""
        line = lines[index]
        is_labelled = filled(line) == filled(line[:first]) >= max(labels, 2) and len(line) > first
        is_note = (
            any(_SENTENCE.search(str(x)) for x in line)
            or abs(numbers[index] - numbers[neighbour]) > 1
        )
        is_dated = [any(map(looks_like_date, lines[i][:first])) for i in (index, neighbour)]
        return is_labelled and not is_note and is_dated[0] <= is_dated[1]

    if not (found := [index for index in valued if is_figures(lines[index])]):
        return range(0)
    # Where the lines' own labels recur, under sections or blanks, a lone total belongs to none.
    sides = Counter(tuple(lines[index][:first]) for index in found)
    while len(sides) < sides.total() and sides[closing := tuple(lines[found[-1]][:first])] == 1:
        if not any(TOTAL.fullmatch(text_of(cell)) for cell in closing):
            break
        found.pop()
    start, last = found[0], found[-1]
    while start - 1 in below and is_empty_series(start - 1, start):
        start -= 1
    while last + 1 in below and is_empty_series(last + 1, last):
        last += 1
    return range(start, last + 1)
