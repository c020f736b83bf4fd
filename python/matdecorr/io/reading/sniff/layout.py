"""Decide which columns label the rows, which the columns, and which hold the values."""

from dataclasses import dataclass

import numpy as np

from matdecorr.io.reading.cells.column import Column, count
from matdecorr.io.reading.cells.names import cell_names
from matdecorr.io.reading.cells.numbers import is_empty, number_share
from matdecorr.io.reading.cells.table import Table
from matdecorr.io.reading.labelling import FILE, file_labels
from matdecorr.io.reading.options import NoNumbersError, Options, flag, listed
from matdecorr.io.reading.sniff.kinds import informative, kind_of
from matdecorr.io.reading.sniff.label_search import LabelSearch, names_files
from matdecorr.runtime import option

# Two labels that fill less of their matrix than this are nested, as provinces are in countries.
MAX_NESTED_CROSSING = 0.1


@dataclass
class Layout:
    """Columns by role. An axis without label columns is taken from the names of the values."""

    rows: list[str]
    cols: list[str]
    values: list[str]


def add_file_column(table: Table) -> None:
    if FILE not in table.columns:
        names = np.array(file_labels(table.sources), dtype=object)
        table.columns[FILE] = Column(names, table.source_of_line)


def find_layout(
    table: Table,
    given: Layout,
    free: list[str],
    times: np.ndarray,
    options: Options,
    *,
    across: bool = False,
) -> Layout:
    """Complete `given` from the `free` columns. `times` numbers the time of each line.

    If the times run `across` the header, the table holds only what stands beside the values.
    """
    kinds = {name: kind_of(table, name, options) for name in free}
    numeric = [name for name in free if kinds[name] in ("number", "integer")]
    texts = [name for name in free if kinds[name] == "text"]
    if len(table.sources) > 1 and FILE in texts:
        texts.remove(FILE)
    if not given.values and not numeric:
        raise NoNumbersError(
            f"no column of numbers was found; give {flag('values')}. {table.listing()}"
        )

    known = given.rows + given.cols
    search = LabelSearch(table, times, known, options, across)
    found: list[str] = []
    if not (given.rows and given.cols):
        if not (options.aggregate and len(given.values) > 1 and known):
            filled = [name for name in numeric if not is_empty(table.columns[name], options)]
            # The only column of numbers holds the values, whatever else it looks like.
            spare = filled if given.values or len(filled) > 1 else []
            integers = [name for name in spare if kinds[name] == "integer"]
            found = search.labels(texts, integers, [n for n in spare if kinds[n] == "number"])
        if FILE in free and _may_be_rows(table.sources, options) and search.needs_file(found):
            found.insert(0, FILE)

    # A label with one level, as in the file of one station, names an axis that is spare.
    lone = [name for name in texts if count(table.keys([name])) == 1]
    grouping = [name for name in options.groups if name not in (*found, *given.values)]
    candidates = [name for name in numeric if name not in found + grouping]
    is_labelled = bool(known or found or lone)
    values = given.values or informative(
        table, candidates, known + found, times, options, is_labelled=is_labelled
    )
    # In a plain table, an identifier is the label that its author chose. Among a publisher's
    # attributes it is one more, and the labels that it stands for make the better matrix.
    has_attributes = across or (not given.values and len(values) < len(candidates))
    if has_attributes and len(found) == len(values) == 1 and not known:
        others = [name for name in free if kinds[name] in ("text", "integer")]
        found = search.crossed(found[0], [name for name in others if name not in values])
    groups = [[name] for name in found]
    if across and len(found) == 2 and _are_nested(table, search, found):
        groups = [found]

    axes = bool(given.rows) + bool(given.cols) + len(groups) + (len(values) > 1)
    if axes > 2 or not values:
        raise _too_many_axes(table, given, found, values)
    lone = [name for name in lone if names_files(table, name)] or lone
    if axes == 1 and len(lone) == 1 and not known and not cell_names(table, values):
        groups = sorted([*groups, lone], key=lambda group: free.index(group[0]))
    rows = given.rows or (groups.pop(0) if groups else [])
    cols = given.cols or (groups.pop(0) if groups else [])

    unused = [name for name in free if name not in (*rows, *cols, *values, *grouping, FILE)]
    if unused and not given.values:
        series = table.keys(rows + cols)
        varying = [n for n in unused if n in texts and not table.columns[n].follows(series)]
        _check_unused(table, varying, options)
        message = f"left out {listed(unused)}; choose columns with {flag('values')}"
        options.note("left_out", message, columns=unused)
    if not (rows or cols or given.values):
        _check_cell_names(table, values)
    return Layout(rows, cols, values)


def _may_be_rows(sources: list[str], options: Options) -> bool:
    """Files that continue a saved model may overlap, and are rows only if it has such rows."""
    is_foreign = options.known and options.known.isdisjoint(file_labels(sources))
    return len(sources) > 1 and not is_foreign


def _are_nested(table: Table, search: LabelSearch, pair: list[str]) -> bool:
    has_blanks = any("" in table.columns[name].labels[1] for name in pair)
    return has_blanks or search.crossing(tuple(pair)) < MAX_NESTED_CROSSING


def _too_many_axes(table: Table, given: Layout, found: list[str], values: list[str]) -> ValueError:
    labels = given.rows + given.cols + found
    remedy = f"{flag('rows')}, {flag('cols')} and one of {flag('values')}"
    if values and len(labels) > 1:
        rows = given.rows or found[:1]
        chosen = {"rows": rows, "cols": [name for name in labels if name not in rows]}
        chosen |= {"values": values[:1]} if len(values) > 1 else {}
        remedy += ", such as " + " ".join(option(k, ",".join(v)) for k, v in chosen.items())
        if len(values) > 1:
            remedy += f". Columns whose future is known, such as a price, go in {flag('exog')}"
    return ValueError(
        f"the labels {listed(labels)} and the values {listed(values) or 'left'} do not make rows "
        f"and columns; give {remedy}. Several labels of one axis are joined. {table.listing()}"
    )


def _check_unused(table: Table, names: list[str], options: Options) -> None:
    for name in names:
        column = table.columns[name]
        if column.numbers is None and number_share(column, options) > 0.1:
            raise ValueError(
                f"column {name!r} mixes numbers and text; name the words that mark gaps with "
                f"{flag('missing')}, or the columns to use with {flag('values')}. {table.listing()}"
            )


def _check_cell_names(table: Table, values: list[str]) -> None:
    """Refuse to flatten a matrix because of a few columns that are not among its cells."""
    if cell_names(table, values):
        return
    for mark in "|:/_.- ":
        cells = [name for name in values if mark in name.strip(mark)]
        if len(cells) >= 0.75 * len(values) and cell_names(table, cells):
            odd = [name for name in values if mark not in name.strip(mark)]
            raise ValueError(
                f"most columns name a cell, like {cells[0]!r}, but not {listed(odd)}; remove "
                f"those, or name the columns to use with {flag('values')}"
            )
