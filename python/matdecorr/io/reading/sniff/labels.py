"""List and score the sets of columns that could tell apart the lines of one time."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import numpy as np

from matdecorr.io.reading.cells.column import combine, count, determines
from matdecorr.io.reading.cells.table import Table
from matdecorr.io.reading.labelling import FILE
from matdecorr.io.reading.options import Options
from matdecorr.io.reading.sniff.score import Candidate, Score

# The doubt of a label, by what its column holds.
TEXT, INTEGER, FILE_NAME, DECIMAL, DATED = 0.1, 0.8, 1.4, 1.5, 2.2
# With fewer repeats than this, labels are right and it is the lines that are at fault.
_MIN_UNIQUE = 0.9
# A label that is present at fewer of the times than this is an order's number, or a remark.
_MIN_FILL = 0.3
# All pairs of columns are tried, so in a very wide table only the first ones count.
_MOST_COLUMNS = 30
_SLIGHT = 0.01

Group = tuple[str, ...]


@dataclass(frozen=True)
class Label:
    """A column that could be a label. Numbers could be measurements too, and need more proof."""

    doubt: float
    is_number: bool = False


class LabelSearch:
    """`moments` numbers the time of each line, and `known` are labels that the user gave.

    In a table whose times run `across` the header, each line is a whole series.
    """

    def __init__(
        self,
        table: Table,
        moments: np.ndarray,
        known: list[str],
        labels: Mapping[str, Label],
        options: Options,
        across: bool,
    ) -> None:
        self.table, self.moments, self.known, self.labels = table, moments, known, labels
        self.options, self.across = options, across
        self._times = count(moments)
        self._sizes: dict[Group, tuple[int, int]] = {}

    def candidates(self) -> list[Candidate[Group]]:
        """Columns are admitted in order of their doubt, while they could still be the best."""
        found = [Candidate[Group]((), self.score(()))]
        usable: list[str] = []
        for doubt in sorted({label.doubt for label in self.labels.values()}):
            if doubt > min(x.score.cost for x in found):
                break
            new = [name for name, label in self.labels.items() if label.doubt == doubt]
            new = [name for name in new[:_MOST_COLUMNS] if self._is_usable(name)]
            usable = [name for name in self.labels if name in usable + new]
            for group in self._groups(usable, new, found) if new else ():
                if all(group != x.choice for x in found) and self._is_admissible(group):
                    found.append(Candidate(group, self.score(group)))
        return found

    def score(self, group: Group) -> Score:
        fill = self.fill(group) ** (0.2 if self.options.absent == "zero" else 1)
        doubt = sum(self.labels[name].doubt for name in group)
        if not self.across and any(self.labels[name].is_number for name in group):
            # Any measurement tells some lines apart, and it leaves most of the array empty.
            doubt += self._chance(group) * (2 + 8 * (1 - fill)) - 2.5 * math.log(fill)
        if self.across:
            doubt -= _SLIGHT * math.log(self.crossing(group))
        for name in group:
            texts = self.table.columns[name].labels[1]
            # A blank can only be a label beside another.
            doubt += ("" in texts) * (0.5 if len(group) + len(self.known) > 1 else INTEGER)
            doubt -= _SLIGHT / 100 * names_files(self.table, name)
            doubt -= _SLIGHT / 10 * bool(self.options.known and self.options.known >= set(texts))
        return Score(repeats=1 - self._unique(group), empty=1 - fill, doubt=doubt)

    def finer(self, group: Group) -> Group:
        """With the further labels that recur, and tell apart lines that these leave together."""
        others = [
            name
            for name, label in self.labels.items()
            if name not in (*group, FILE)
            and label.doubt <= INTEGER
            and self._is_usable(name)
            and self.fill((name,)) >= _MIN_FILL
        ]
        return self._needed([*group, *others[:_MOST_COLUMNS]], group)

    def are_same(self, first: Group, second: Group) -> bool:
        """A code and a name that go together over time are one label, spelled twice."""
        is_shown = self.across or self._times > 1
        is_alike = self._size(first)[0] == self._size(second)[0]
        return is_shown and is_alike and determines(self.series(first), self.series(second))

    def series(self, group: Group) -> np.ndarray:
        return self.table.keys([*self.known, *group])

    def fill(self, group: Group) -> float:
        series, keys = self._size(group)
        return keys / (self._times * series)

    def crossing(self, group: Group) -> float:
        """The share of the combinations of these labels that occur."""
        return self.table.levels_of(*group) / math.prod(map(self.table.levels_of, group))

    def _groups(
        self, usable: list[str], new: list[str], found: list[Candidate[Group]]
    ) -> Iterator[Group]:
        """Each one and each two that might give unique keys; failing those, all that are needed."""
        for group in (*combinations(usable, 1), *combinations(usable, 2)):
            most_keys = self._size(())[1] * math.prod(map(self.table.levels_of, group))
            least_cost = sum(self.labels[name].doubt for name in group) - _SLIGHT
            is_open = least_cost <= min(x.score.cost for x in found) and {*group} & {*new}
            if is_open and most_keys >= _MIN_UNIQUE * len(self.table):
                yield from [group] * (self._unique(group) >= _MIN_UNIQUE)
        if all(x.score.repeats for x in found):
            yield self._needed([name for name in usable if not self.labels[name].is_number])
            yield self._needed(usable)

    def _is_usable(self, name: str) -> bool:
        least = 0.0
        if self.labels[name].is_number or self.options.aggregate:
            least = _MIN_FILL / (30 if self.options.absent == "zero" else 1)
        if least * self.table.levels_of(name) * self._times > len(self.table):
            return False
        return self._unique((name,)) > self._unique(()) and self.fill((name,)) >= least

    def _is_admissible(self, group: Group) -> bool:
        if any(self.labels[x].is_number for x in group) and self._unique(group) < _MIN_UNIQUE:
            return False
        if FILE not in self.table.made or FILE not in group:
            return True
        # Files that are rows share their times. Pieces of one series overlap only a little.
        keys = combine(self.moments, self.series(tuple(x for x in group if x != FILE)))
        files = self.table.source_of_line
        first = np.unique(combine(keys, files), return_index=True)[1]
        is_shared = np.bincount(keys[first])[keys] > 1
        return bool((np.bincount(files, is_shared) / np.bincount(files)).max() > 0.5)

    def _chance(self, group: Group) -> float:
        """The probability that numbers which ignore the time would repeat as seldom as these."""

        def pairs(keys: np.ndarray) -> float:
            sizes = np.bincount(keys).astype(float)
            return float(sizes @ (sizes - 1)) / 2

        numbers = [name for name in group if self.labels[name].is_number]
        texts = tuple(name for name in group if name not in numbers)
        expected = pairs(combine(self.moments, self.series(texts)))
        for name in numbers:
            expected *= pairs(self.table.columns[name].codes) / math.comb(len(self.table), 2)
        return math.exp(min(0.0, pairs(combine(self.moments, self.series(group))) - expected))

    def _needed(self, names: list[str], kept: Group = ()) -> Group:
        """Drop the columns without which as many lines are told apart, the least likely first."""

        def unlikely(name: str) -> tuple[bool, float]:
            is_serial = 2 * self.table.levels_of(name) > len(self.table)
            return is_serial, self.labels[name].doubt

        needed = tuple(names)
        for name in sorted((x for x in names if x not in kept), key=unlikely)[::-1]:
            fewer = tuple(other for other in needed if other != name)
            if self._unique(fewer) == self._unique(needed):
                needed = fewer
        return needed

    def _size(self, group: Group) -> tuple[int, int]:
        """The number of series that a group of labels makes, and of their distinct times in all."""
        if group not in self._sizes:
            series = self.series(group)
            is_serial = count(series) == len(series)
            keys = series if is_serial else combine(self.moments, series)
            self._sizes[group] = count(series), count(keys)
        return self._sizes[group]

    def _unique(self, group: Group) -> float:
        return self._size(group)[1] / len(self.table)


def names_files(table: Table, name: str) -> bool:
    """Tell whether each file is named after its one label in this column."""
    column, files = table.columns[name], table.source_of_line
    if table.levels_of(name) > len(table.sources) or not column.follows(files):
        return False
    starts = np.searchsorted(files, range(len(table.sources)))
    return all(
        re.search(rf"(^|[\W_]){re.escape(column.text(start))}($|[\W_])", Path(source).name)
        for start, source in zip(starts, table.sources, strict=True)
    )
