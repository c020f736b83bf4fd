"""Find the headings of sections, which label the lines below them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from heapq import nlargest

import numpy as np

from matdecorr.io.reading.cells.column import text_of
from matdecorr.io.reading.cells.numbers import number_of
from matdecorr.io.reading.cells.stamps import period_of, stamp_of
from matdecorr.io.reading.cells.table import Line, filled, padded, shown
from matdecorr.io.reading.sniff.shape import Shape
from matdecorr.io.reading.spec import Header

_COMPARED = 20


@dataclass
class _Section:
    """The headings that come one after another, and the lines of data below, with their keys."""

    headings: list[str]
    lines: list[int] = field(default_factory=list)
    keys: set[tuple[object, ...]] = field(default_factory=set)


def find_sections(
    lines: list[Line], header: Header, under: range, body: list[int], shape: Shape
) -> tuple[dict[int, str], list[int]]:
    """The heading that holds from each of some lines on, and the lines of the body that are data.

    `under` are the lines between the header and the body.
    """
    times = [i for i, (x, y) in enumerate(header.names[:20]) if stamp_of(x or y) or period_of(y)]
    is_across = len(times) > 2 and times[0] > 0
    size = times[0] if is_across else shape.anchor + 1
    marks = {i for i in (*under, *body[:-1]) if shape.heads(lines[i], lines[i + 1])}
    if not marks and is_across and size == 1:
        marks = _with_totals(lines, body)
    if not marks:
        return {}, body
    # A line that has the label of others, and no values, is a line of gaps.
    width = 1 + max(_place(lines[index])[0] for index in marks)
    labels = {cell for i in body if i not in marks for cell in enumerate(lines[i][:width])}
    gaps = {i for i in marks if _place(lines[i]) in labels and not stamp_of(_heading(lines[i]))}
    gone = {i for i in body if shape.is_void(lines[i]) or (i in gaps and len(lines[i]) <= width)}
    if not (marks := marks - gaps):
        return {}, [index for index in body if index not in gone]
    data = [index for index in body if index not in marks and index not in gone]
    keys = {index: tuple(lines[index][:size]) for index in data}
    if min(marks) > data[0] and len(set(keys.values())) == len(keys):
        # Where none is needed they are series of gaps, unless they lack a second label.
        has_two_labels = shape.anchor in shape.numeric and shape.anchor > 1
        return {}, data if has_two_labels else body
    sections = [_Section([])]
    for index in sorted({*marks, *data}):
        if index in keys:
            sections[-1].lines.append(index)
            sections[-1].keys.add(keys[index])
        else:
            sections += [_Section([])] * bool(sections[-1].lines)
            sections[-1].headings.append(_heading(lines[index]))
    sections = _rejoined([section for section in sections if section.lines])
    if not sections[0].headings:
        # The first section may be named above the header, or in the corner beside its times.
        top = min(header.lines, default=0)
        is_titled = top > 0 and filled(lines[top - 1]) == 1
        if not (name := shown(lines[top - 1]) if is_titled else header.names[0][1] * is_across):
            return {}, body
        sections[0].headings = [name]
    return _paths(sections), data


def _place(line: Line) -> tuple[int, object]:
    return next((at, cell) for at, cell in enumerate(line) if cell != "")


def _heading(line: Line) -> str:
    return text_of(_place(line)[1])


def _with_totals(lines: list[Line], body: list[int]) -> set[int]:
    """In a pivot table, a heading holds its section's total. It occurs once, and the rest recur."""
    counts = Counter(lines[index][0] for index in body)
    marks = [index for index in body if counts[lines[index][0]] == 1]
    if "" in counts or len(marks) < 2 or marks[0] != body[0] or marks[-1] == body[-1]:
        return set()
    cells = [text_of(padded(lines[index], 2)[1]) for index in range(marks[0], marks[1])]
    for mark in ".,":
        total, *parts = (number_of(cell, mark) for cell in cells)
        if len(parts) > 1 and np.isclose(total, np.nansum(parts), rtol=0.02):
            return set(marks)
    return set()


def _rejoined(sections: list[_Section]) -> list[_Section]:
    """A remark such as "of which:" splits a section, whose parts together are like another."""
    is_nested = any(len(section.headings) > 1 for section in sections[1:])
    counts = Counter(heading for section in sections for heading in section.headings)
    whole, largest = sections[:1], nlargest(_COMPARED, sections, key=lambda x: len(x.keys))
    for section in sections[1:]:
        last, name = whole[-1], section.headings[-1]
        if last.keys.isdisjoint(section.keys) and not stamp_of(name):
            both = last.keys | section.keys
            if any(both <= x.keys for x in largest) or (counts[name] > 1 and not is_nested):
                whole[-1] = _Section(last.headings, last.lines + section.lines, both)
                continue
        whole.append(section)
    return whole


def _paths(sections: Sequence[_Section]) -> dict[int, str]:
    """Headings that follow one another are nested: so many new ones replace the innermost."""
    paths: dict[int, list[str]] = {}
    path: list[str] = []
    for section in sections:
        # None lies deeper than the first: further headings are those of empty sections.
        own = section.headings[-len(sections[0].headings) :]
        path = path[: len(path) - len(own)] + own
        paths[section.lines[0]] = path
    if len(paths) < 2:
        return {}
    shared = set.intersection(*map(set, paths.values()))
    return {at: " / ".join(x for x in path if x not in shared) for at, path in paths.items()}
