"""Find the fewest columns that tell apart the lines of one time."""

import re
from itertools import combinations
from pathlib import Path

import numpy as np

from matdecorr.io.reading.cells.column import combine, count, determines
from matdecorr.io.reading.cells.table import Table
from matdecorr.io.reading.cells.times import is_dated
from matdecorr.io.reading.options import Options, flag, listed

# Labels recur at most times; remarks and measurements do not. Numbers need more proof.
MIN_TEXT_FILL = 0.3
MIN_NUMBER_FILL = 0.7
# With fewer repeats than this, labels are right and it is the lines that are at fault.
MIN_UNIQUE = 0.9
# Two labels that fill this share of their matrix are crossed by design.
MIN_CROSSING = 0.9
# All pairs of candidates are tried, so in a very wide table only the first ones count.
MAX_CANDIDATES = 30

Group = tuple[str, ...]


class LabelSearch:
    """`times` numbers the time of each line, and `known` are labels that the user gave.

    In a table whose times run `across` the header, each line is a whole series.
    """

    def __init__(
        self, table: Table, times: np.ndarray, known: list[str], options: Options, across: bool
    ) -> None:
        self.table, self.times, self.known = table, times, known
        self.options, self.across = options, across
        self._counts: dict[Group, tuple[int, int]] = {}

    def labels(self, texts: list[str], integers: list[str], decimals: list[str]) -> list[str]:
        """Choose among columns of text, of whole numbers and of other numbers, in that order."""
        if self._unique(()) == 1:
            return []
        texts = [name for name in texts if self._splits(name)][:MAX_CANDIDATES]
        if self.times.max() == 0 and not self.across:
            # At a single time, any measurement would pass for a label.
            integers, decimals = [] if texts else integers, []
        integers = [name for name in integers[:MAX_CANDIDATES] if self._recurs(name)]
        usable = self._in_order(texts + integers)
        may_repeat = bool(self.options.aggregate)
        # The date of a series' last update may tell it apart too, but does not name it.
        names = [name for name in texts if not is_dated(self.table.columns[name])]
        tiers = [(names, MIN_TEXT_FILL), (texts, MIN_TEXT_FILL), (usable, MIN_NUMBER_FILL)]
        if self.across and names != texts:
            tiers.insert(1, (self._in_order(names + integers), MIN_NUMBER_FILL))
        if fits := self._first_fits(tiers, 1.0):
            return self._choose(fits, texts)
        # Stations may each last for a short while, and coordinates may be the only labels.
        if not may_repeat and (fits := self._first_fits([(texts, 0.0)], 1.0)):
            return self._choose(fits, texts)
        if fits := self._first_fits(tiers, MIN_UNIQUE):
            return self._choose(fits, texts)
        numbers = [name for name in decimals[:MAX_CANDIDATES] if self._recurs(name)]
        needed = self._needed(self._in_order(texts + integers + numbers))
        if numbers and set(numbers) & set(needed) and self._unique(needed) == 1:
            return list(needed)
        if not may_repeat:
            return list(needed if self._unique(needed) == 1 else self._needed(texts))
        if integers and not self.known:
            raise ValueError(
                f"{listed(integers)} could be labels or values; give {flag('rows')} or "
                f"{flag('values')}. {self.table.listing()}"
            )
        lasting = [name for name in texts if self._fill((name,)) >= MIN_TEXT_FILL]
        return list(self._needed(lasting or texts[:1] * self.across))

    def crossed(self, label: str, candidates: list[str]) -> list[str]:
        """Return two labels whose matrix has the series that one identifier names, if any do."""
        series = self.table.keys([label])
        coarser = [
            name
            for name in candidates[:MAX_CANDIDATES]
            if 1 < count(self.table.keys([name])) < count(series)
            and self.table.columns[name].follows(series)
        ]
        for pair in combinations(coarser, 2):
            if self._sizes(pair)[0] == count(series) and self.crossing(pair) >= MIN_CROSSING:
                return list(pair)
        return [label]

    def crossing(self, group: Group) -> float:
        """The share of the combinations of these labels that occur."""
        levels = [count(self.table.keys([name])) for name in group]
        return count(self.table.keys(list(group))) / float(np.prod(levels, dtype=float))

    def needs_file(self, found: list[str]) -> bool:
        """Tell files that are rows, which share their times, from pieces of one series."""
        keys = combine(self.times, self.series(tuple(found)))
        if count(keys) == len(keys):
            return False
        files = self.table.source_of_line
        first = np.unique(combine(keys, files), return_index=True)[1]
        shared = np.bincount(keys[first])[keys] > 1
        return bool((np.bincount(files, shared) / np.bincount(files)).max() > 0.5)

    def series(self, group: Group) -> np.ndarray:
        return self.table.keys([*self.known, *group])

    def _first_fits(self, tiers: list[tuple[list[str], float]], unique: float) -> list[Group]:
        for names, fill in tiers:
            for size in range(3):
                fits = [
                    group
                    for group in combinations(names, size)
                    if self._could_reach(group, unique)
                    and self._unique(group) >= unique
                    and self._fill(group) >= fill
                ]
                if fits:
                    return fits
        return []

    def _choose(self, fits: list[Group], texts: list[str]) -> list[str]:
        most = max(map(self._fill, fits))
        fits = [group for group in fits if self._fill(group) == most]
        if self.across:
            most = max(map(self.crossing, fits))
            fits = [group for group in fits if self.crossing(group) == most]
        for is_better in (self._is_known, self._is_complete):
            fits = [group for group in fits if all(map(is_better, group))] or fits
        fits = [g for g in fits if any(names_files(self.table, name) for name in g)] or fits
        first = self.series(fits[0])
        # A code and a name that go together over time are one label, spelled twice.
        is_one = self.across or self.times.max() > 0
        if len(fits) > 1 and not (is_one and all(self._is_same(first, g) for g in fits[1:])):
            options = listed([" and ".join(group) for group in fits])
            raise ValueError(
                f"any of {options} could label the series; give {flag('rows')}, and "
                f"{flag('cols')} if there are two labels. {self.table.listing()}"
            )
        return list(fits[0])

    def _needed(self, names: list[str]) -> Group:
        """Drop the columns without which as many lines are told apart, the later ones first."""
        needed = tuple(names)
        for name in sorted(names, key=self._is_serial)[::-1]:
            fewer = tuple(other for other in needed if other != name)
            if self._unique(fewer) == self._unique(needed):
                needed = fewer
        return needed

    def _is_serial(self, name: str) -> bool:
        return 2 * count(self.table.keys([name])) > len(self.times)

    def _is_same(self, series: np.ndarray, group: Group) -> bool:
        return self._sizes(group)[0] == count(series) and determines(series, self.series(group))

    def _is_known(self, name: str) -> bool:
        known = self.options.known
        return bool(known) and known.issuperset(self.table.columns[name].labels[1])

    def _is_complete(self, name: str) -> bool:
        column = self.table.columns[name]
        return column.is_typed or "" not in column.labels[1]

    def _in_order(self, names: list[str]) -> list[str]:
        return [name for name in self.table.columns if name in names]

    def _recurs(self, name: str) -> bool:
        most_keys = len(self.times) / MIN_NUMBER_FILL
        if count(self.table.keys([name])) * count(self.times) > most_keys:
            return False
        return self._splits(name) and self._fill((name,)) >= MIN_NUMBER_FILL

    def _could_reach(self, group: Group, unique: float) -> bool:
        """A bound that spares counting the combinations of most groups."""
        levels = [self._sizes(())[1], *(count(self.table.keys([name])) for name in group)]
        return bool(np.prod(levels, dtype=float) >= unique * len(self.times))

    def _splits(self, name: str) -> bool:
        return self._unique((name,)) > self._unique(())

    def _sizes(self, group: Group) -> tuple[int, int]:
        """The number of series that a group of labels makes, and of their distinct times in all."""
        if group not in self._counts:
            series = self.series(group)
            self._counts[group] = count(series), count(combine(self.times, series))
        return self._counts[group]

    def _unique(self, group: Group) -> float:
        return self._sizes(group)[1] / len(self.times)

    def _fill(self, group: Group) -> float:
        series, keys = self._sizes(group)
        return keys / (count(self.times) * series)


def names_files(table: Table, name: str) -> bool:
    """Tell whether each file is named after its one label in this column."""
    column, files = table.columns[name], table.source_of_line
    if not column.follows(files):
        return False
    starts = np.searchsorted(files, range(len(table.sources)))
    return all(
        re.search(rf"(^|[\W_]){re.escape(column.text(start))}($|[\W_])", Path(source).name)
        for start, source in zip(starts, table.sources, strict=True)
    )
