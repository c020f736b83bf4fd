"""Tell lines of data from the titles above them and the notes below."""

import re
from collections import Counter
from functools import cached_property
from typing import Any

from matdecorr.io.reading.cells.column import text_of
from matdecorr.io.reading.cells.dates import looks_like_date
from matdecorr.io.reading.cells.names import BOOKKEEPING, TOTAL, is_time_name
from matdecorr.io.reading.cells.numbers import is_missing, is_truth, looks_like_number
from matdecorr.io.reading.cells.stamps import are_day_numbers, stamp_of
from matdecorr.io.reading.cells.table import Line, filled, padded

SAMPLE_LINES, SAMPLE_CELLS = 40, 4000
_YEAR = re.compile(r"(1[789]|20)\d\d")
_STATISTIC = re.compile(r"(min(imum)?|max(imum)?|median|count|std\.? ?(dev)?)[.:]?", re.IGNORECASE)
_WORD = re.compile(r"[^\W\d]{3}")
# "Source: ...", a copyright, or a sentence.
_PROSE = re.compile(r"[^\W\d][^:]*:(\s|$)|[©*†]|.*[^\W\d]{2} \S+ \S*[^\W\d]{2}")
_DESCRIPTION = re.compile(r"\b(t?codes?|transform\w*|units?|factors?|scale|decimals|id)\b", re.I)


class Shape:
    """What a line of data looks like, judged from the later half, clear of any titles."""

    def __init__(self, lines: list[Line]) -> None:
        for stride in (len(lines) // SAMPLE_LINES + 1, 1):
            # Every other line may be a year that heads the next.
            pairs = zip(lines[::-stride], [*lines[-2::-stride], []], strict=False)
            later = [x if filled(x) > 1 else max(x, y, key=filled) for x, y in pairs]
            later = [x for x in later if _has_figures(x)]
            if len(later) >= SAMPLE_LINES // 4:
                break
        if not later:
            # The future of a regressor of words has dates, and no number at all.
            last = lines[: -SAMPLE_LINES - 1 : -1]
            later = [x for x in last if any(map(looks_like_date, x))]
        later = later[: (len(later) + 1) // 2]
        later = later[: max(3, SAMPLE_CELLS // max(map(len, later), default=1))]
        widths = Counter(map(len, later))
        self.width = max(widths, key=lambda width: (widths[width], width), default=0)
        self.numeric: list[int] = []
        # Such as a unit, which headings may have too.
        self._constant: dict[int, str] = {}
        dated, complete, remarks = [], [], 0
        for i, cells in enumerate(zip(*(x for x in later if len(x) == self.width), strict=True)):
            present = [cell for cell in cells if not is_missing(cell)]
            if present and 2 * sum(map(looks_like_number, present)) >= len(present):
                self.numeric.append(i)
                complete += [i] * (len(present) == len(cells))
            elif present and 2 * sum(map(looks_like_date, present)) >= len(present):
                dated.append(i)
            elif self.numeric and present:
                remarks += 2 * len(present) < len(cells)
            if i and len(cells) > 2 and len(set(cells)) == 1 and i not in self.numeric:
                self._constant[i] = cells[0]
        # Spreadsheets pad their lines with empty cells, so the width can overstate this.
        self.filled = min(max(map(filled, later), default=0), self.width - remarks)
        # One column tells data from the rest. A date does it best, since names can be numbers.
        self.anchor = next(iter(dated + complete + self.numeric), 0)
        self.values = [i for i in self.numeric if i != self.anchor]
        self.is_dated = bool(dated)
        self._words = min((filled(x[: self.anchor]) for x in later), default=0)
        self._is_anchor = looks_like_date if dated else looks_like_number
        self._lines = lines

    @cached_property
    def _last_heading(self) -> list[str]:
        pairs = zip(self._lines[-2::-1], self._lines[::-1], strict=False)
        found = (x for x, y in pairs if self.heads(x, y) and self.has_values(y))
        return list(filter(None, map(text_of, next(found, []))))

    def is_heading(self, line: Line) -> bool:
        """Tell a first heading from the name of an index, by whether more such lines follow."""
        texts = list(filter(None, map(text_of, line)))
        return len(texts) == 1 and self._last_heading not in ([], texts)

    def heads(self, line: Line, following: Line) -> bool:
        """Tell whether a line could be the heading of a section."""
        if filled(line) > 1 + len(self._constant) or self.filled < 2:
            return False
        if filled(line := self._own(line)) != 1:
            return False
        at = next(i for i, cell in enumerate(line) if cell != "")
        text, below = (text_of(padded(x, at + 1)[at]) for x in (line, following))
        # A year with no values is a gap among years, and a heading above months.
        if (stamp := stamp_of(text)) and not stamp.stem:
            return (at == 0 or at not in self.numeric) and not stamp_of(below)
        return not (looks_like_number(text) or is_missing(text))

    def is_void(self, line: Line) -> bool:
        return filled(line) <= len(self._constant) and not filled(self._own(line))

    def _own(self, line: Line) -> Line:
        return ["" if self._constant.get(i) == cell else cell for i, cell in enumerate(line)]

    def is_data(self, line: Line) -> bool:
        if len(line) <= self.anchor or (_is_footnote(line) and is_prose(line[1])):
            return False
        cell = line[self.anchor]
        if cell != "" and is_missing(cell) and self.anchor in self.numeric:
            present = [other for other in line if not is_missing(other)]
            return bool(present) and all(map(looks_like_number, present))
        if cell == "" and not self.is_dated and self.anchor and any(line[: self.anchor]):
            # Where the keys are words, the anchor is a value like any other, and may be a gap.
            return filled(line[: self.anchor]) >= self._words and self.has_values(
                line[: self.width]
            )
        return self._is_anchor(cell)

    def has_values(self, line: Line) -> bool:
        return any(looks_like_number(line[i]) for i in self.numeric if i < len(line))

    def is_wide(self, line: Line) -> bool:
        # The time's column may have no name.
        is_short = filled(line) == len(line) == self.width - 1 > 1
        names = filled(line) + (is_short or (line[0] == "" and len(line) == self.width))
        names_values = len(line) == self.width and not line[0] and all(line[i] for i in self.values)
        return 2 * filled(line) > len(self.numeric) + 1 or names >= self.filled or names_values

    def extent(self, lines: list[Line], numbers: list[int]) -> tuple[int, int]:
        """Return the range of the lines of data."""
        start, after_header = len(lines), False
        for index, line in enumerate(lines):
            # "Exported on, 2024-01-31" has a date too, but is neither wide nor under a header.
            is_full = filled(line) > 2 or filled(line) >= self.filled
            if self._is_title(line, lines[index + 1 : index + 4]):
                continue
            is_in_table = after_header and len(line) >= self.width
            # Years may stand above their quarters and months.
            is_year = is_in_table and _YEAR.fullmatch(text_of(padded(line, self.anchor + 1)[-1]))
            if (self.is_data(line) and (is_full or is_in_table)) or (
                is_year and self.has_values(line)
            ):
                start = index
                break
            after_header = after_header or filled(line) >= max(self.filled - 1, 2)
        is_headed = any(names_all(line, self.filled) for line in lines[:start])
        if start + 1 < len(lines) and not is_headed and counts(lines[start]):
            start += not (self.is_dated and self.is_data(lines[start]))
        elif start == 0 and len(lines) > 1 and self._is_numbered_header(lines[0]):
            start = 1
        # Values under a complete header are data, even if their time is damaged.
        for index in range(1, start):
            is_under_header = names_all(lines[index - 1], self.filled)
            if is_under_header and self._is_record(lines[index]):
                start = start if self.describe(lines[index:start], lines[start:][:5]) else index
                break
        stop = len(lines)
        while stop > start and self._is_footer(lines, start, stop - 1):
            stop -= 1
        # Below the last whole line, a sentence starts the notes, whatever numbers they hold.
        last = next((i for i in range(stop - 1, start, -1) if self._is_whole(lines[i])), start)
        for index in range(last + 1, stop):
            if self._starts_notes(lines[index], numbers[index] > numbers[index - 1] + 1):
                return start, index
        return start, stop

    def _starts_notes(self, line: Line, is_after_gap: bool) -> bool:
        if self.is_data(line) and self.anchor not in self.numeric:
            return False
        is_apart = is_after_gap or filled(line) < self.filled or ":" in str(line[0])
        return is_apart and any(map(is_prose, line))

    def _is_title(self, line: Line, following: list[Line]) -> bool:
        """A title may hold the separator and a date. It is above a header, and unlike the data."""
        if self._is_whole(line) or not self.is_data(line):
            return False
        return any(
            names_all(x, self.filled) and not self.has_values(x) and not self.is_data(x)
            for x in following
        )

    def _is_whole(self, line: Line) -> bool:
        """Tell whether a line has a time, and a number or else only gaps where data have values."""
        if len(line) <= max(self.numeric, default=0) or not self.is_data(line):
            return False
        cells = [line[i] for i in self.values]
        return any(map(looks_like_number, cells)) or all(map(is_missing, cells))

    def describe(self, lines: list[Line], data: list[Line]) -> bool:
        """Tell lines of codes, such as "Transform:,5,5,2", from data whose time is damaged."""
        words = [text_of(line[self.anchor]) for line in lines if len(line) > self.anchor]
        if len(words) < len(lines) or is_time_name(words[-1]):
            return False
        if any(word[:1].isdigit() or (word and is_missing(word)) for word in words):
            return False

        def are_all(pattern: str, line: Line) -> bool:
            cells = [text_of(line[i]) for i in self.values if i < len(line)]
            return all(re.fullmatch(pattern, cell) for cell in cells)

        # Codes are whole numbers where data are not. With no word beside them, single digits.
        codes = (r"-?\d", r"-?\d+") if words[0] else (r"-?\d",)
        is_unlike = any(
            are_all(x, lines[0]) and not any(are_all(x, y) for y in data) for x in codes
        )
        is_named = words[0].endswith(":") or bool(_DESCRIPTION.search(words[0]))
        return (all(words) and len(set(words)) > 1) or is_named or is_unlike

    def _is_record(self, line: Line) -> bool:
        is_gap = all(is_missing(cell) and cell.isalpha() for cell in line)
        cells = [line[i] for i in self.values if i < len(line)]
        fit = sum(looks_like_number(cell) or is_missing(cell) for cell in cells)
        has_values = self.has_values(line) and 2 * fit >= len(cells)
        is_full = len(line) >= self.width and (is_gap or has_values)
        return is_full and not any(is_time_name(text_of(cell)) for cell in line)

    def _is_numbered_header(self, line: Line) -> bool:
        names = list(map(text_of, line))
        counts = [list(map(str, range(first, first + len(names)))) for first in (0, 1)]
        return len(names) > 1 and names in counts

    def _is_footer(self, lines: list[Line], start: int, index: int) -> bool:
        line = lines[index]
        texts = list(map(text_of, line))
        if self.is_data(line) and self.is_dated:
            return filled(line) == 2 < self.filled and bool(BOOKKEEPING.search(texts[0]))
        if totals := [i for i, text in enumerate(texts) if TOTAL.match(text)]:
            # A "Total" that recurs is a label.
            places = [slice(0, 1), slice(totals[0], totals[0] + 1)]
            recurs = any(other[at] == line[at] for other in lines[start:index] for at in places)
            return not (recurs and self.is_data(line))
        if _STATISTIC.fullmatch(texts[0]) and not self.is_data(line):
            return True
        if filled(line) == 1 < self.filled and (_WORD.search(texts[0]) or texts == ["---"]):
            return not looks_like_date(texts[0])
        if _is_footnote(line) and is_prose(line[1]):
            return True
        if self.is_data(line) or re.match(r"\d", texts[0]) or all(map(is_missing, line)):
            return False
        if self.has_values(line) and _outline(line) in map(_outline, lines[start + 1 : index - 1]):
            # Where a time is written only on its first line, the last lines have none.
            return False
        return filled(line) <= min(2, self.filled - 1) or not self.has_values(line)


def counts(line: Line) -> bool:
    """Tell whether words are followed by 1, 2, 3 and so on, as in a header of days or weeks."""
    texts = list(map(text_of, line[:16]))
    at = next((i for i, text in enumerate(texts) if looks_like_number(text)), 0)
    run = texts[at : at + 7]
    return at > 0 and (run == list("1234567") or are_day_numbers(run))


def _has_figures(line: Line) -> bool:
    has_any = any(map(looks_like_number, line)) or any(map(is_truth, line))
    return has_any and not _is_footnote(line)


def _outline(line: Line) -> list[bool | None]:
    return [None if cell == "" else looks_like_number(cell) for cell in line]


def _is_footnote(line: Line) -> bool:
    """A number, and then only words."""
    if filled(line) != 2 or not text_of(line[0]).isdecimal() or is_missing(line[1]):
        return False
    return not (looks_like_number(line[1]) or looks_like_date(line[1]))


def is_prose(cell: Any) -> bool:
    return isinstance(cell, str) and not looks_like_date(cell) and bool(_PROSE.match(cell[:200]))


def names_all(line: Line, width: int) -> bool:
    names = list(filter(None, map(text_of, line)))
    return len(set(names)) == len(names) >= width and not all(map(looks_like_number, names))
