"""One candidate for the time, and the candidates for labels that go with it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from matdecorr.io.reading.cells.column import count, determines
from matdecorr.io.reading.cells.cycles import first_period
from matdecorr.io.reading.cells.dates import looks_like_date, may_be_label
from matdecorr.io.reading.cells.keys import (
    OCCURRENCE,
)
from matdecorr.io.reading.cells.names import (
    CLOCK_PARTS,
    FINANCIAL_YEAR,
    is_place_name,
    is_time_name,
    part_of,
)
from matdecorr.io.reading.cells.numbers import is_empty, looks_like_number
from matdecorr.io.reading.cells.table import Table
from matdecorr.io.reading.cells.times import TimeCells, Times, line_order
from matdecorr.io.reading.labelling import FILE, file_labels
from matdecorr.io.reading.options import Options
from matdecorr.io.reading.refusal import RefusalError
from matdecorr.io.reading.sniff import labels as doubts
from matdecorr.io.reading.sniff.evidence import (
    holds_part,
    is_dated,
    levels_of,
    spelled_period,
)
from matdecorr.io.reading.sniff.formats import irregularity, time_format
from matdecorr.io.reading.sniff.given import Given
from matdecorr.io.reading.sniff.kinds import kind_of
from matdecorr.io.reading.sniff.labels import Group, Label, LabelSearch
from matdecorr.io.reading.sniff.score import Candidate, Score
from matdecorr.io.reading.spec import Time

# The further doubt of a label that is named like a time.
_TIME_AS_LABEL = 1.5


@dataclass
class Keys:
    """One candidate for the time, on the table of its `free` columns and with what it costs."""

    time: Time
    doubt: float
    table: Table
    given: Given
    options: Options
    # Columns that are written only on the first of their lines.
    carried: Sequence[str] = ()
    # Numbers beside times across that sum up their line.
    summaries: frozenset[str] = frozenset()

    @property
    def free(self) -> list[str]:
        taken = {*self.given.named, *self.time.columns}
        return [name for name in self.table.columns if name not in taken]

    @cached_property
    def times(self) -> Times | RefusalError:
        """The time of each line. For times across, only what the side gives of it."""
        table, time = self.table, self.time
        if time.across:
            # Files that start at different times continue one another.
            starts = np.array([next(iter(stamps.values())).time for stamps in time.across])
            files = pd.factorize(starts)[0][table.source_of_line]
            moments = table.keys(time.columns) if time.columns else files
            return Times(moments, pd.RangeIndex(count(moments)))
        if not time.columns:
            return line_order(table)
        try:
            cells = TimeCells(table, time, self.options)
            self.time = replace(time, format=time_format(cells, self.options))
            if (seconds := cells.seconds()) is not None:
                clocks = ("clock", *CLOCK_PARTS)
                days = [name for name, part in time.columns.items() if part not in clocks]
                first = first_period(cells.distinct.keys(days), seconds, "clock")
                self.time = replace(self.time, first_clock=first)
            return cells.read(self.time)
        except RefusalError as refusal:
            return refusal

    @property
    def moments(self) -> np.ndarray:
        times = self.times
        return times.moments if isinstance(times, Times) else self.table.keys(self.time.columns)

    @property
    def has_dates(self) -> bool:
        return isinstance(self.times, Times) and self.times.times.dtype.kind in "MO"

    @cached_property
    def score(self) -> Score:
        if isinstance(self.times, Times):
            return Score(irregular=irregularity(self.times.times), doubt=self.doubt)
        # Dates that are damaged, or could be read in two ways, are the time all the same.
        cells = self.table.columns[next(iter(self.time.columns))].sample(20)
        misfits = [not (looks_like_date(cell) or looks_like_number(cell)) for cell in cells]
        return Score(unparsed=max(0.1, sum(misfits) / max(len(cells), 1)), doubt=self.doubt)

    @cached_property
    def kinds(self) -> dict[str, str]:
        return {name: kind_of(self.table, name, self.options) for name in self.free}

    @cached_property
    def search(self) -> LabelSearch:
        numeric = [name for name, kind in self.kinds.items() if kind in ("number", "integer")]
        filled = [name for name in numeric if not is_empty(self.table.columns[name], self.options)]
        # The only column of numbers holds the values, whatever else it looks like.
        has_values = len(filled) > 1 or self.given.values or self.time.across or self.options.exog
        names = [x for x in self.free if self.kinds[x] == "text" or (has_values and x in filled)]
        if self.time.across:
            # Lines that nothing else tells apart go by their numbers.
            counters = [name for name in self.free if self.kinds[name] == "spare"]
            names = [name for name in names if not self._is_measured(name)] or counters
            names += counters * (names == [FILE])
        if FILE in self.table.made and FILE in names and not self._may_be_rows():
            names.remove(FILE)
        labels = {name: self._label(name) for name in names}
        known = [x for x in self.given.rows + self.given.cols if x in self.table.columns]
        across = bool(self.time.across)
        return LabelSearch(self.table, self.moments, known, labels, self.options, across)

    def labellings(self) -> list[Candidate[Group]]:
        given = self.given
        axes = bool(given.rows) + bool(given.cols)
        if OCCURRENCE in given.named and OCCURRENCE not in self.table.columns:
            return [Candidate((), Score())]
        if axes == 2 or (axes and self.options.aggregate and len(given.values) > 1):
            return [Candidate((), self.search.score(()))]
        return self.search.candidates()

    def is_time_like(self, name: str) -> bool:
        column, part = self.table.columns[name], part_of(name)
        if spelled_period(name, column, is_time_name(name)) or FINANCIAL_YEAR.fullmatch(name):
            return True
        if not is_time_name(name):
            return False
        return holds_part(column, part) if part else bool(levels_of(column).size)

    def _label(self, name: str) -> Label:
        column, kind = self.table.columns[name], self.kinds[name]
        if name == FILE and name in self.table.made:
            return Label(doubts.FILE_NAME)
        if is_dated(column):
            # Periods such as 2019-T1 are cohorts, if each is followed over another time.
            is_cohort = any(may_be_label(str(cell)) for cell in column.sample(20))
            is_followed = not determines(column.codes, self.moments)
            return Label(2 * doubts.TEXT if is_cohort and is_followed else doubts.DATED)
        doubt = {"text": doubts.TEXT, "integer": doubts.INTEGER}.get(kind, doubts.DECIMAL)
        return Label(doubt + _TIME_AS_LABEL * self.is_time_like(name), kind != "text")

    def _is_measured(self, name: str) -> bool:
        """Beside the names of series, a weight or a total tells lines apart but is no code."""
        texts = [x for x in self.free if self.kinds[x] == "text" and self.table.levels_of(x) > 1]
        if self.kinds[name] == "text":
            return False
        if name in self.summaries or not texts or is_place_name(name):
            return name in self.summaries
        column = self.table.columns[name]
        is_sorted = column.numbers is None or (np.diff(column.numbers) >= 0).all()
        is_even = self.kinds[name] == "integer" and len(set(map(len, column.labels[1]))) == 1
        return not (is_sorted or is_even or self.table.levels_of(name) <= len(self.table) / 2)

    def _may_be_rows(self) -> bool:
        """Files that continue a saved model may overlap, and are rows only if it has such rows."""
        known = self.options.known
        return not (known and known.isdisjoint(file_labels(self.table.sources)))
