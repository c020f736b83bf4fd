"""Decide which columns label the rows, which the columns, and which hold the values."""

import re
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

from matdecorr.data.tables._numbers import SAMPLE_CELLS, number_share, plain_column
from matdecorr.data.tables._options import Options, flag, listed
from matdecorr.data.tables._table import UNNAMED, Table, as_text
from matdecorr.data.tables._times import part_of

FILE = "file"
# Labels recur at most times; remarks and measurements do not. Whole numbers need more proof.
MIN_TEXT_FILL = 0.3
MIN_INTEGER_FILL = 0.7
# With fewer repeats than this, labels are right and it is the lines that are at fault.
MIN_UNIQUE = 0.9

_COUNTER = re.compile(rf"{UNNAMED}\d+|No\.?|no\.?|(?i:nr\.?|#|idx|rownames)")
# These are counters only if they count: NO is also nitric oxide, and an index can be of prices.
_MAYBE_COUNTER = re.compile(r"NO|(?i:index|row|line|obs)")
_CODE = re.compile(r"(?i:(.*[ _.])?(id|code|country|region|iso))|.*[a-z](Id|ID)")
_PLACE = re.compile(r"lat(itude)?|lon(g|gitude)?|lng|elevation|altitude", re.IGNORECASE)


@dataclass
class Layout:
    """Columns by role. An axis without label columns is taken from the names of the values."""

    rows: list[str]
    cols: list[str]
    values: list[str]


def add_file_column(table: Table) -> None:
    """Label each line with its file's name, or its folder's if the names are all alike."""
    if FILE in table.columns:
        return
    paths = [Path(source) for source in table.sources]
    stems = [
        re.sub(r"(?i)(\.[a-z]+)?(\.gz|\.bz2|\.xz|\.zip)?$", "", p.name, count=1) for p in paths
    ]
    for names in (stems, [path.absolute().parent.name for path in paths], table.sources):
        if len(set(names)) == len(names):
            break
    table.columns[FILE] = np.array(names, dtype=object)[table.source_of_line]


def find_layout(
    table: Table, given: Layout, free: list[str], times: np.ndarray, options: Options
) -> Layout:
    """Complete `given` from the `free` columns. `times` numbers the time of each line."""
    kinds = {name: _kind(table, name, times, options) for name in free}
    numeric = [name for name in free if kinds[name] in ("number", "integer")]
    texts = [name for name in free if kinds[name] == "text"]
    if len(table.sources) > 1 and FILE in texts:
        texts.remove(FILE)
    if not given.values and not numeric:
        raise ValueError(
            f"no column of numbers was found; give {flag('values')}. {table.listing()}"
        )

    known = given.rows + given.cols
    found: list[str] = []
    if not (given.rows and given.cols):
        search = _Search(table, times, known)
        integers = [name for name in numeric if kinds[name] == "integer"]
        if not given.values and len(numeric) == 1:
            integers = []
        if not (options.aggregate and len(given.values) > 1 and known):
            found = search.labels(texts, integers, bool(options.aggregate))
        if FILE in free and len(table.sources) > 1 and search.needs_file(found):
            found.insert(0, FILE)
    labels = known + found
    values = given.values or [
        name for name in numeric if name not in found and not _is_place(table, name, times, labels)
    ]
    axes = bool(given.rows) + bool(given.cols) + len(found) + (len(values) > 1)
    if axes > 2 or not values:
        raise ValueError(
            f"the labels {listed(labels)} and the values {listed(values) or 'left'} do not make "
            f"rows and columns; give {flag('rows')}, {flag('cols')} and one of {flag('values')}, "
            f"or join several labels in {flag('rows')}. {table.listing()}"
        )
    # A label with one level, as in the file of one station, names an axis that is spare.
    lone = [name for name in texts if len(set(as_text(table.columns[name]))) == 1]
    lone = [name for name in lone if _names_files(table, name)] or lone
    if axes == 1 and len(lone) == 1 and not known and not cell_names(table, values):
        found = [name for name in free if name in found + lone]
    rows = given.rows or found[:1]
    cols = given.cols or [name for name in found if name not in rows]

    unused = [name for name in free if name not in rows + cols + values and name != FILE]
    if unused and not given.values:
        _check_unused(table, [name for name in unused if name in texts], options)
        options.note(f"left out {listed(unused)}; choose columns with {flag('values')}")
    if not (rows or cols or given.values):
        _check_cell_names(table, values)
    return Layout(rows, cols, values)


def cell_names(table: Table, names: list[str]) -> list[tuple[str, str]] | None:
    """Split column names into row and column labels, if they cross as in a matrix."""
    if all(name in table.cells for name in names):
        return [table.cells[name] for name in names]
    best, best_fill = None, 0.5
    for separator in ("__", " / ", " - ", "|", ":", "/", "_", ".", "-", " "):
        for split in (str.rpartition, str.partition):
            pairs = [(a.strip(), b.strip()) for a, _, b in (split(n, separator) for n in names)]
            if not all(map(all, pairs)) or len(set(pairs)) < len(pairs):
                continue
            p, q = (len(set(level)) for level in zip(*pairs, strict=True))
            # Depths such as 0.5, 1.0 and 1.5 are numbers, not pairs.
            is_decimal = all(re.fullmatch(r"-?\d+\.\d+", name) for name in names)
            if len(pairs) > max(p, q) and len(pairs) / (p * q) > best_fill and not is_decimal:
                best, best_fill = pairs, len(pairs) / (p * q)
    return best


def combine(*codes: np.ndarray) -> np.ndarray:
    """Number the distinct combinations of several numberings."""
    combined = codes[0]
    for other in codes[1:]:
        combined = pd.factorize(combined * (other.max() + 1) + other)[0]
    return combined


class _Search:
    """Looks for the fewest columns that tell apart the lines of one time."""

    def __init__(self, table: Table, times: np.ndarray, known: list[str]) -> None:
        self.table, self.times, self.known = table, times, known
        self._codes: dict[str, np.ndarray] = {}
        self._key_counts: dict[tuple[str, ...], int] = {}

    def labels(self, texts: list[str], integers: list[str], may_repeat: bool) -> list[str]:
        if self._unique(()) == 1:
            return []
        texts, integers = ([n for n in names if self._splits(n)] for names in (texts, integers))
        if texts and self.times.max() == 0:
            # At a single time, any measurement would pass for a label.
            integers = []
        integers = [name for name in integers if self._fill((name,)) >= MIN_INTEGER_FILL]
        usable = [name for name in self.table.columns if name in texts + integers]
        tiers = [(texts, MIN_TEXT_FILL, 1.0), (usable, MIN_INTEGER_FILL, 1.0)]
        tiers += [(names, fill, MIN_UNIQUE) for names, fill, _ in tiers]
        for names, fill, unique in tiers:
            for size in range(3):
                fits = [
                    group
                    for group in combinations(names, size)
                    if self._unique(group) >= unique and self._fill(group) >= fill
                ]
                if fits:
                    return self._choose(fits, texts)
        if not may_repeat:
            return texts
        if integers and not self.known:
            raise ValueError(
                f"{listed(integers)} could be labels or values; give {flag('rows')} or "
                f"{flag('values')}. {self.table.listing()}"
            )
        return [name for name in texts if self._fill((name,)) >= MIN_TEXT_FILL]

    def needs_file(self, found: list[str]) -> bool:
        """Tell files that are rows, which share their times, from pieces of one series."""
        keys = combine(self.times, self._series(tuple(found)))
        files = self.table.source_of_line
        first = np.unique(combine(keys, files), return_index=True)[1]
        shared = np.bincount(keys[first])[keys] > 1
        return bool((np.bincount(files, shared) / np.bincount(files)).max() > 0.5)

    def _choose(self, fits: list[tuple[str, ...]], texts: list[str]) -> list[str]:
        most = max(map(self._fill, fits))
        fits = [group for group in fits if self._fill(group) == most]
        fits = [g for g in fits if any(_names_files(self.table, name) for name in g)] or fits
        first = self._series(fits[0])
        # A code and a name that go together over time are one label, spelled twice.
        is_one = self.times.max() > 0 and all((self._series(g) == first).all() for g in fits)
        if len(fits) > 1 and not is_one:
            options = listed([" and ".join(group) for group in fits])
            raise ValueError(
                f"any of {options} could label the series; give {flag('rows')}, and "
                f"{flag('cols')} if there are two labels. {self.table.listing()}"
            )
        return list(fits[0])

    def _splits(self, name: str) -> bool:
        return self._keys((name,)) > self._keys(())

    def _series(self, group: tuple[str, ...]) -> np.ndarray:
        names = [*self.known, *group]
        for name in names:
            if name not in self._codes:
                self._codes[name] = pd.factorize(as_text(self.table.columns[name]))[0]
        return combine(np.zeros_like(self.times), *(self._codes[name] for name in names))

    def _keys(self, group: tuple[str, ...]) -> int:
        if group not in self._key_counts:
            self._key_counts[group] = int(combine(self.times, self._series(group)).max()) + 1
        return self._key_counts[group]

    def _unique(self, group: tuple[str, ...]) -> float:
        return self._keys(group) / len(self.times)

    def _fill(self, group: tuple[str, ...]) -> float:
        return self._keys(group) / int((self.times.max() + 1) * (self._series(group).max() + 1))


def _kind(table: Table, name: str, times: np.ndarray, options: Options) -> str:
    """Return "number", "integer" (a value or a label), "text" or "spare"."""
    column = table.columns[name]
    if part_of(name) and _follows(times, column):
        return "spare"
    numbers = plain_column(table, name)
    if numbers is None:
        return "number" if number_share(column, options) >= 0.5 else "text"
    # Among codes, NA is Namibia or North America.
    gaps = ~np.isfinite(numbers)
    if (numbers[~gaps] % 1 != 0).any() or not all(cell == "NA" for cell in column[gaps]):
        return "number"
    counts = np.ptp(numbers) + 1 == np.bincount(table.source_of_line).max() > 9
    if _COUNTER.fullmatch(name) or (counts and _MAYBE_COUNTER.fullmatch(name)):
        per_file = combine(table.source_of_line, pd.factorize(numbers)[0])
        if per_file.max() + 1 == len(table):
            return "spare"
    sample = column[:: len(column) // SAMPLE_CELLS + 1]
    is_padded = any(isinstance(cell, str) and re.fullmatch(r"0\d+", cell) for cell in sample)
    if is_padded or _CODE.fullmatch(name):
        return "text"
    return "number" if gaps.any() else "integer"


def _names_files(table: Table, name: str) -> bool:
    """Tell whether each file is named after its one label in this column."""
    pairs = set(zip(as_text(table.columns[name]), table.source_of_line.tolist(), strict=True))
    return len(pairs) == len(table.sources) and all(
        re.search(rf"(^|[\W_]){re.escape(label)}($|[\W_])", Path(table.sources[file]).name)
        for label, file in pairs
    )


def _follows(keys: np.ndarray, column: np.ndarray) -> bool:
    """Tell whether lines with the same key always agree in `column`."""
    return bool(combine(keys, pd.factorize(as_text(column))[0]).max() == keys.max())


def _is_place(table: Table, name: str, times: np.ndarray, labels: list[str]) -> bool:
    if not labels or not _PLACE.fullmatch(name):
        return False
    return _follows(_Search(table, times, labels)._series(()), table.columns[name])


def _check_unused(table: Table, names: list[str], options: Options) -> None:
    for name in names:
        column = table.columns[name]
        if plain_column(table, name) is None and number_share(column, options) > 0.1:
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
