"""Choose the keys of a table: every candidate for the time, each with its candidates for labels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np
import pandas as pd

from matdecorr.io.reading.cells.column import ParsedColumn, count, determines
from matdecorr.io.reading.cells.dates import looks_like_date, may_be_label
from matdecorr.io.reading.cells.keys import (
    OCCURRENCE,
    POSITION,
    SECTION,
    carried,
    key_table,
    positions,
    without_longer,
)
from matdecorr.io.reading.cells.names import (
    BOOKKEEPING,
    CLOCK_PARTS,
    FINANCIAL_YEAR,
    UNNAMED,
    is_code_name,
    is_place_name,
    is_time_name,
    may_be_counter_name,
    part_of,
)
from matdecorr.io.reading.cells.numbers import is_empty, looks_like_number
from matdecorr.io.reading.cells.stamps import YEARS, stamp_of
from matdecorr.io.reading.cells.table import Table
from matdecorr.io.reading.cells.times import TimeCells, Times, line_order
from matdecorr.io.reading.labelling import FILE, file_labels
from matdecorr.io.reading.options import Options, listed
from matdecorr.io.reading.refusal import RefusalError, Remedy, naming
from matdecorr.io.reading.sniff import labels as doubts
from matdecorr.io.reading.sniff.evidence import (
    are_seasons,
    holds_part,
    is_dated,
    is_given_once,
    levels_of,
    spelled_period,
)
from matdecorr.io.reading.sniff.formats import irregularity, time_format
from matdecorr.io.reading.sniff.given import Given, given_roles, labelling
from matdecorr.io.reading.sniff.kinds import kind_of
from matdecorr.io.reading.sniff.labels import Group, Label, LabelSearch
from matdecorr.io.reading.sniff.score import Candidate, Score, leaders
from matdecorr.io.reading.sniff.time_across import SURE, across_candidate, summaries
from matdecorr.io.reading.sniff.time_down import COUNTER, down_candidates, named_time
from matdecorr.io.reading.spec import Time

# The further doubt of a label that is named like a time, and of a time that only describes a line.
_TIME_AS_LABEL, _ATTRIBUTE_AS_TIME = 1.5, 3.0
# A counter gives unique keys for nothing, so it must not displace dates, however they repeat.
_DISPLACING = 100.0
_MOST_KEYS = 12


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
            return cells.read(self.time.format)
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


@dataclass(frozen=True)
class Choice:
    keys: Keys
    labels: Group
    score: Score

    @property
    def series(self) -> np.ndarray:
        return self.keys.search.series(self.labels)


def time_candidates(tables: Sequence[Table], options: Options) -> list[Keys]:
    """The candidates down the side and across the header, the least doubtful first."""
    found = []
    marks = [_given_once(table) for table in tables]
    once = list(dict.fromkeys(name for names in marks for name in names))
    tables = [carried(table, names) for table, names in zip(tables, marks, strict=True)]
    if across := across_candidate(tables, options):
        time = across.choice
        table = key_table(tables, time, options)
        sums = frozenset(summaries(tables[0], time.across[0], options))
        if table.made.issuperset(table.columns.keys() - sums) and not time.columns:
            table = table.adding(POSITION, positions(table))
        given = given_roles(table, options, across=True)
        found.append(Keys(time, across.score.doubt, table, given, options.silent(), once, sums))
    try:
        table = key_table(tables, Time(), options)
        given = given_roles(table, options, across=False)
    except ValueError:
        # The files have different times across, or the options name what only that layout has.
        if across:
            return found
        raise
    stamps = across.choice.across[0] if across else {}
    free = [x for x in table.columns if x not in (*given.named, FILE) and x not in stamps]
    if given.time:
        downs = [Candidate(named_time(table, given.time), Score())]
    else:
        downs = down_candidates(table, free, options)
    for down in downs:
        doubt = down.score.doubt + (_doubt_beside(down, across, table, free) if across else 0)
        lines = without_longer(table, down.choice)
        found.append(Keys(down.choice, doubt, lines, given, options.silent(), once))
    untimed = Keys(Time(), 0.0, table, given, options.silent())
    return sorted(found, key=lambda keys: keys.doubt) or [untimed]


def choose_keys(candidates: list[Keys]) -> tuple[Choice, list[Remedy]]:
    """The best time and labels, and if they leave repeats, the options that would leave none."""
    scored: list[Candidate[Choice]] = []
    for keys in candidates:
        least = min((x.score.cost for x in scored), default=np.inf)
        if keys.doubt <= least and keys.score.cost <= least:
            scored += [Candidate(x, x.score) for x in _choices(keys, candidates)]
    best, *tied = (x.choice for x in leaders(scored))
    # Where either of two columns could be the time and the other a label, the longer is the time.
    best = max([best, *tied], key=lambda choice: count(choice.keys.moments))
    others = [x.choice for x in sorted(scored, key=lambda x: x.score.cost) if x.choice is not best]
    if isinstance(refusal := best.keys.times, RefusalError):
        raise refusal.adding(*_other_times(best.keys, candidates))
    _refuse_ties(best, tied, candidates)
    rivals = [x.keys for x in others if not x.score.repeats and x.keys is not best.keys]
    return best, [naming(time=list(keys.time.columns)) for keys in rivals if keys.time.columns][:1]


def _choices(keys: Keys, candidates: list[Keys]) -> Iterator[Choice]:
    names = list(keys.time.columns)
    is_weak = not keys.time.across and keys.doubt >= COUNTER
    is_weak = is_weak and (not keys.has_dates or bool(BOOKKEEPING.search(names[0])))
    dated = [x for x in candidates if is_weak and x.doubt < COUNTER and not x.time.across]
    for labels in keys.labellings():
        doubt = keys.score.doubt + labels.score.doubt
        score = replace(keys.score, repeats=labels.score.repeats, empty=labels.score.empty)
        choice = Choice(keys, labels.choice, score)
        doubt += _DISPLACING * any(_varies(x, choice) for x in dated)
        yield replace(choice, score=replace(score, doubt=doubt))


def _varies(other: Keys, choice: Choice) -> bool:
    """Tell whether another candidate's time runs on within the series of a choice."""
    table = choice.keys.table
    names = [name for name in other.time.columns if name in table.columns]
    return not determines(choice.series, table.keys(names))


def _refuse_ties(best: Choice, tied: list[Choice], candidates: list[Keys]) -> None:
    keys, table = best.keys, best.keys.table
    own = [] if keys.time.across else list(keys.time.columns)
    for other in candidates if own else ():
        names = list(other.time.columns)
        if other.time.across and other.doubt == SURE and keys.doubt > SURE:
            if not own[0].startswith(UNNAMED) and not keys.has_dates:
                cause = f"both {own[0]!r} and the header could hold the times"
                raise RefusalError(cause, naming(time=own), naming(rows=own))
        # Which of two dates matters, such as those of an order and its delivery, no score can tell.
        elif other.doubt == keys.doubt and not {*names} & {*own, *best.labels}:
            is_alike = other.score.unparsed < 0.5 and other.score.irregular < 1
            is_other = not determines(keys.moments, table.keys(names)) and _varies(other, best)
            if is_alike and is_other and not other.time.across:
                raise RefusalError(
                    f"any of {listed([own[0], names[0]])} could be the time",
                    *(naming(time=x) for x in (own, names)),
                    details=table.listing(),
                )
    for name in best.labels if own and not (keys.has_dates or keys.given.time) else ():
        if keys.is_time_like(name) or (part_of(own[0]) and are_seasons(table.columns[name])):
            year, period = sorted([own[0], name], key=lambda x: not _are_years(table, x))
            is_year = _are_years(table, year)
            raise RefusalError(
                f"the years of {year!r} may start in any month, or be divided in any way"
                if is_year
                else f"any of {listed([year, period])} could be the time",
                *[naming("to count from January", time=[year, period])] * is_year,
                *(naming("to make those labels", rows=[x]) for x in (year, period)),
            )
    rivals = [
        x.labels for x in tied if x.keys is keys and not keys.search.are_same(best.labels, x.labels)
    ]
    if rivals := [labels for labels in rivals if labels != best.labels]:
        groups = [best.labels, *rivals]
        raise RefusalError(
            f"any of {listed(' and '.join(group) for group in groups)} could label the series",
            *(labelling(keys.given, group) for group in groups),
            details=table.listing(),
        )


def _other_times(keys: Keys, candidates: list[Keys]) -> Iterator[Remedy]:
    """What may still read a table whose time cannot be read."""
    options, names = keys.options, list(keys.time.columns)
    if options.dayfirst is not None:
        yield Remedy({"dayfirst": not options.dayfirst})
    for other in candidates:
        if other is not keys and other.time.columns and isinstance(other.times, Times):
            yield naming(time=list(other.time.columns))
    if keys.score.unparsed == 1 and not keys.given.time:
        yield naming("to count its periods as they come", time=names)


def _are_years(table: Table, name: str) -> bool:
    return bool((levels_of(table.columns[name])[:1] >= YEARS[0]).any())


def _doubt_beside(
    down: Candidate[Time], across: Candidate[Time], table: Table, side: list[str]
) -> float:
    """Beside a header of times, a time that is the same for each label only describes its line."""
    name, stamps = next(iter(down.choice.columns)), across.choice.across[0]
    column, is_first = table.columns[name], name == next(iter(table.columns))
    # Product codes may look like 196401, but lie decades apart.
    levels = levels_of(column)
    is_calendar = _are_years(table, name) and (
        levels[-1] < 1e4 or np.ptp(levels) < 0.001 * len(levels) * levels[0]
    )
    if across.choice.columns or (is_dated(column) and is_time_name(name) and name.isalpha()):
        return 0.0
    if not (is_time_name(name) or is_dated(column)):
        is_sure = across.score.doubt == SURE
        is_time = is_first and is_calendar if is_sure else is_first or is_calendar
        return 0.0 if is_time and len(stamps) > 1 and not is_code_name(name) else _ATTRIBUTE_AS_TIME
    has_dates = not any(stamp.time.isdecimal() for stamp in stamps.values())
    if has_dates and (part := part_of(name)) in CLOCK_PARTS and holds_part(column, str(part)):
        return _ATTRIBUTE_AS_TIME
    others = [
        other
        for other in side
        if other not in down.choice.columns
        and (table.columns[other].numbers is None or other == side[0])
        and not other.startswith(UNNAMED)
    ]
    is_attribute = others and determines(table.keys(others), table.keys(down.choice.columns))
    return _ATTRIBUTE_AS_TIME * bool(is_attribute and (not is_first or may_be_counter_name(name)))


def _given_once(table: Table) -> list[str]:
    """The leading columns that are written only where they change.

    They end before a column that the first line and most others have: the last of the keys.
    """
    once: list[str] = []
    pending: list[str] = []
    for name, column in islice(table.columns.items(), _MOST_KEYS):
        is_blank = column.blank
        if stamp_of(name) or is_blank[0] or isinstance(column, ParsedColumn):
            break
        # Under a heading that gives the year, a month needs none from the lines above.
        is_dated_above = SECTION in table.made and any(
            map(stamp_of, table.columns[SECTION].labels[1])
        )
        if (is_blank.any() or not is_dated_above) and is_given_once(column):
            pending.append(name)
        if is_blank.mean() < 0.5 and (name not in pending or not is_blank.any()):
            once, pending = once + pending, []
    return once
