"""The labels of an axis, from the columns that give them."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from matdecorr.io.reading.cells.column import combine, count, determines, first_lines
from matdecorr.io.reading.cells.table import Table
from matdecorr.io.reading.labelling import natural
from matdecorr.io.reading.options import Options
from matdecorr.io.reading.parse.records import Records
from matdecorr.io.reading.refusal import RefusalError, naming
from matdecorr.io.reading.spec import TableSpec

# So few blanks are slips, and no series of their own.
_MOST_SLIPS = 2


@dataclass(frozen=True)
class Axis:
    """The labels in natural order, and for each line the number of its own."""

    codes: np.ndarray
    labels: list[str]


def axis_of(table: Table, names: Sequence[str], spec: TableSpec, options: Options) -> Axis:
    if not names:
        return Axis(np.zeros(len(table), dtype=np.int32), [""])
    keys = table.keys(names) if len(names) > 1 else table.columns[names[0]].labels[0]
    lines = first_lines(keys)
    parts = [texts[codes[lines]] for codes, texts in (table.columns[n].labels for n in names)]
    joined = [" / ".join(filter(None, label)) for label in zip(*parts, strict=True)]
    joint = naming("to join the labels", rows=spec.roles.labels)
    for name, texts in zip(names, parts, strict=True):
        is_blank = texts == ""
        # One of several labels may be blank for a whole series, as is the province of a country.
        if spec.time.across or np.sum(is_blank[keys]) > _MOST_SLIPS:
            is_blank = np.array(joined, dtype=object) == ""
        if is_blank.any():
            raise RefusalError(
                f"{table.where(is_blank[keys].argmax())} has no {name!r}",
                *[joint] * (len(spec.roles.labels) > len(names)),
                *table.skipping(is_blank[keys], options),
                mend="fill it in or remove the line",
            )
    labels = list(set(joined))
    if all(re.fullmatch(r"-?\d+(\.\d+)?", label) for label in labels):
        labels.sort(key=lambda label: (float(label), label))
    else:
        labels.sort(key=natural)
    return Axis(pd.Index(labels, dtype=object).get_indexer(joined).astype(np.int32)[keys], labels)


def check_spelling(
    table: Table, axis: Axis, other: Axis, records: Records, options: Options
) -> None:
    """Refuse near-identical labels that never meet: they are one series, split by a typo."""
    seen: dict[str, int] = {}
    for code, label in enumerate(axis.labels):
        folded = " ".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".")
        if (twin := seen.setdefault(folded, code)) == code:
            continue
        keys, own = combine(records.moments, other.codes[records.lines]), axis.codes[records.lines]
        if not np.isin(keys[own == code], keys[own == twin]).any():
            first, second = axis.codes == code, axis.codes == twin
            raise RefusalError(
                f"{label!r} at {table.where(first.argmax())} and {axis.labels[twin]!r} at "
                f"{table.where(second.argmax())} look like one label",
                *table.skipping(min(first, second, key=np.sum), options),
                mend="spell it one way",
            )


def groups_of(
    table: Table, spec: TableSpec, axes: Sequence[Axis], options: Options
) -> dict[str, tuple[int, np.ndarray]]:
    """For each grouping column, the axis whose labels it follows, and the group of each label."""
    found = {}
    for name in options.groups:
        is_axis = [name] in (spec.roles.rows, spec.roles.cols)
        if name not in table.columns or name in spec.time.columns or is_axis:
            continue
        codes, texts = table.columns[name].labels
        if not (followed := [k for k in (0, 1) if determines(axes[k].codes, codes)]):
            raise ValueError(
                f"column {name!r} puts neither the rows nor the columns in groups, since one label "
                "has several values of it; give each label one"
            )
        labels = axes[followed[0]].codes
        names = np.empty(count(labels), object)
        names[labels] = np.array([text or None for text in texts], object)[codes]
        found[name] = followed[0] + 1, names
    return found
