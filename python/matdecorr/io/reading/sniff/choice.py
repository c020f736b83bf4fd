"""Choose the time and the labels together by their score, and refuse a tie."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from matdecorr.io.reading.cells.column import count, determines
from matdecorr.io.reading.cells.names import (
    BOOKKEEPING,
    CLOCK_PARTS,
    PARTS,
    UNNAMED,
    part_of,
)
from matdecorr.io.reading.cells.table import Table
from matdecorr.io.reading.cells.times import COUNTED, Times
from matdecorr.io.reading.options import listed
from matdecorr.io.reading.refusal import RefusalError, Remedy, naming
from matdecorr.io.reading.sniff.evidence import (
    are_calendar_numbers,
    are_seasons,
)
from matdecorr.io.reading.sniff.given import labelling
from matdecorr.io.reading.sniff.keys import Keys
from matdecorr.io.reading.sniff.labels import Group
from matdecorr.io.reading.sniff.score import Candidate, Score, leaders
from matdecorr.io.reading.sniff.time_across import SURE
from matdecorr.io.reading.sniff.time_copies import repeats_time
from matdecorr.io.reading.sniff.time_down import COUNTER

# A counter gives unique keys for nothing, so it must not displace dates, however they repeat.
_DISPLACING = 100.0


@dataclass(frozen=True)
class Choice:
    keys: Keys
    labels: Group
    score: Score

    @property
    def series(self) -> np.ndarray:
        return self.keys.search.series(self.labels)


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
    if best.keys.time.columns and not best.keys.time.across:
        _refuse_other_times(best, candidates)
        _refuse_times_as_labels(best)
    _refuse_other_labels(best, tied)
    _check_years(best.keys)
    rivals = [x.keys for x in others if x.keys is not best.keys and _is_full(x.score)]
    return best, [naming(time=list(keys.time.columns)) for keys in rivals if keys.time.columns][:1]


def _is_full(score: Score) -> bool:
    return not score.repeats and score.empty < 0.5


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


def _refuse_other_times(best: Choice, candidates: list[Keys]) -> None:
    keys, table, own = best.keys, best.keys.table, list(best.keys.time.columns)
    for other in candidates:
        names = list(other.time.columns)
        if other.time.across and other.doubt == SURE and keys.doubt > SURE:
            if not own[0].startswith(UNNAMED) and not keys.has_dates:
                cause = f"both {own[0]!r} and the header could hold the times"
                raise RefusalError(cause, naming(time=own), naming(rows=own))
        # Which of two dates matters, such as those of an order and its delivery, no score can tell.
        elif other.doubt == keys.doubt and not {*names} & {*own, *best.labels}:
            is_alike = other.score.unparsed < 0.5 and other.score.irregular < 1
            is_other = not determines(keys.moments, table.keys(names)) and _varies(other, best)
            is_count = keys.doubt == COUNTER and names[0].lower() in PARTS
            if is_count and isinstance(times := keys.times, Times):
                # A count has unique keys for nothing, so the other must be seen to follow it.
                column = table.columns[names[0]]
                is_other = not repeats_time(names[0], column, times.moments, times.times)
            # Months that tell the lines apart leave a day of the month to be one more value.
            parts = [PARTS.index(x) for x in (part_of(own[0]), part_of(names[0])) if x in PARTS]
            is_finer = len(parts) == 2 and parts[0] < parts[1] and not best.score.repeats
            if is_alike and is_other and not (other.time.across or is_finer):
                raise RefusalError(
                    f"any of {listed([own[0], names[0]])} could be the time",
                    *_counting(table),
                    *(naming(time=x) for x in (own, names)),
                    details=table.listing(),
                )


def _refuse_times_as_labels(best: Choice) -> None:
    keys, table, own = best.keys, best.keys.table, list(best.keys.time.columns)
    if keys.has_dates or keys.given.time:
        return
    for name in best.labels:
        if keys.is_time_like(name) or (part_of(own[0]) and are_seasons(table.columns[name])):
            is_own, is_label = (are_calendar_numbers(table.columns[x]) for x in (own[0], name))
            year, period = (name, own[0]) if is_label and not is_own else (own[0], name)
            is_year = is_own or is_label
            raise RefusalError(
                f"the years of {year!r} may start in any month, or be divided in any way"
                if is_year
                else f"any of {listed([year, period])} could be the time",
                *[naming("to take each for the year of its start", time=[year, period])] * is_year,
                *_counting(table),
                *(naming("to make those labels", rows=[x]) for x in (year, period)),
            )


def _refuse_other_labels(best: Choice, tied: list[Choice]) -> None:
    keys, table = best.keys, best.keys.table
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


def _counting(table: Table) -> list[Remedy]:
    parts = {part_of(name): name for name in table.columns}
    names = [parts[part] for part in ("month", "day", *CLOCK_PARTS) if part in parts]
    has_days = "month" in parts and "day" in parts and "year" not in parts
    return [naming("to count the steps", time=names)] * has_days


def _check_years(keys: Keys) -> None:
    """A year from July to June may be named after either, unless it is written as 2023-24."""
    time, names = keys.time, list(keys.time.columns)
    if time.across or not time.first_period or time.format == COUNTED:
        return
    year = next(name for name, part in time.columns.items() if part == "year")
    if not (are_seasons(keys.table.columns[year]) or keys.given.time):
        raise RefusalError(
            f"each {year!r} runs over New Year, so it could be the year of its start or of its end",
            naming("if it is that of the start", time=names),
            mend="write it as 2023-24",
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
