"""Choose how the times and the numbers of a table are written."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from matdecorr.io.reading.cells.column import ParsedColumn
from matdecorr.io.reading.cells.cycles import first_period
from matdecorr.io.reading.cells.dates import (
    DAY_FIRST,
    FORMATS,
    ISO,
    MONTH_FIRST,
    MONTH_SPAN,
    QUARTERS,
    YEAR_FIRST,
    WrittenDates,
    day_comes_first,
    days_in,
)
from matdecorr.io.reading.cells.names import FINANCIAL_YEAR, is_date_name, part_of
from matdecorr.io.reading.cells.numbers import SAMPLE_CELLS, fits, has_fractions, quoted
from matdecorr.io.reading.cells.table import Table, frame_table
from matdecorr.io.reading.cells.times import COUNTED, NUMBERS, SPREADSHEET, UNIX, TimeCells
from matdecorr.io.reading.cells.weeks import NUMBERINGS
from matdecorr.io.reading.options import Options
from matdecorr.io.reading.refusal import RefusalError, Remedy
from matdecorr.io.reading.sniff.score import Candidate, Score, leaders
from matdecorr.io.reading.spec import Time
from matdecorr.series.calendars import regular_times

_SERIAL_DAYS = (10_000, 80_000)
_UNIX_SECONDS = (3e8, 4e9)


def time_format(cells: TimeCells, options: Options) -> str:
    """The format of the days. Those of the times of day leave no doubt."""
    if not {"date", "year"} & {*cells.parts}:
        return COUNTED
    if "date" not in cells.parts:
        form = format_of_parts(list(cells.parts))
        return form or numbering(cells.spaced_parts(), list(cells.parts.values()), options)
    if cells.distinct.columns[cells.parts["date"]].dates is not None:
        return ""
    codes, numbers, dates = cells.written()
    if numbers is not None and not dates.texts:
        has_year = "year" in map(part_of, cells.table.columns)
        if not (has_year or options.time) and _run_over_new_year(numbers):
            return COUNTED
        return _number_format(numbers, cells.parts["date"], cells.distinct.epoch)
    is_count = np.array([bool(re.fullmatch(r"\d{1,4}", text)) for text in dates.texts])
    if is_count.mean() > 0.5:
        raise cells.refuse(~is_count[codes], "is not a whole number like the other times")
    return ISO if dates.iso is not None else _date_format(dates, cells, codes, options)


def read_times(cells: pd.Index, name: str, source: str, options: Options) -> pd.Index:
    """Read the times of an array as those of a table would be."""
    table = frame_table(pd.DataFrame({"time": cells}), source)
    table.columns = {name: table.columns["time"]}
    distinct = TimeCells(table, Time({name: "date"}), options)
    times = distinct.read(Time(format=time_format(distinct, options)))
    return times.times[times.moments]


def format_of_parts(parts: Sequence[str]) -> str:
    """The pattern that `spaced_parts` writes, but for weeks, which have several numberings."""
    if {"date", "month", "quarter", "half"} & {*parts}:
        return "%Y %m %d"
    return "" if "week" in parts else "%Y %j"


def irregularity(times: pd.Index) -> float:
    """The share of the steps from the first time to the last that are absent."""
    times = times.unique().sort_values()
    try:
        return 1 - len(times) / len(regular_times(times)) if len(times) else 1.0
    except ValueError:
        return 1.0


def _run_over_new_year(numbers: np.ndarray) -> bool:
    """Weeks 40 to 52 and then 1 to 20 follow one another, though no year says so."""
    part = {12: "month", 52: "week", 53: "week"}.get(numbers.max())
    return bool(part and numbers.min() == 1 and first_period(0 * numbers, numbers, part))


def _number_format(numbers: np.ndarray, name: str, epoch: str) -> str:
    def within(low: float, high: float, scale: float = 1) -> bool:
        return bool(low * scale <= numbers.min() and numbers.max() <= high * scale)

    if (is_date_name(name) or part_of(name) in ("month", "quarter")) and within(*_SERIAL_DAYS):
        if not epoch:
            raise ValueError(
                f"the files count the days of {name!r} from different years; format them as dates"
            )
        return SPREADSHEET
    for form, scale in zip(UNIX, (1, 1e3), strict=True):
        if (is_date_name(name) or name.lower() == "time") and within(*_UNIX_SECONDS, scale):
            return form
    return NUMBERS


def _date_format(dates: WrittenDates, cells: TimeCells, codes: np.ndarray, options: Options) -> str:
    day_codes, spaced = dates.days

    def quote(day: int) -> str:
        return cells.quote(int(np.argmax(day_codes[codes] == day)))

    if _are_weeks(spaced):
        return numbering(spaced, [cells.parts["date"]], options)
    if len(spaced) > 4 and {date[4:] for date in spaced} == {" 1", " 2", " 3", " 4"}:
        return QUARTERS
    dayfirst = day_comes_first(dates.texts) if options.dayfirst is None else options.dayfirst
    ruled_out = {None: (), True: (*MONTH_FIRST, YEAR_FIRST), False: (*DAY_FIRST, YEAR_FIRST)}
    readings = {form: days_in(spaced, form) for form in FORMATS if form not in ruled_out[dayfirst]}
    best = leaders(Candidate(form, Score(x.isna().mean())) for form, x in readings.items())
    form, days = best[0].choice, readings[best[0].choice]
    if days.hasnans:
        # Only the user can know that words such as "Spring term" are periods.
        is_named = cells.parts["date"].lower() in map(str.lower, options.items("time"))
        return COUNTED if is_named and days.isna().all() and options.dayfirst is None else form
    if rivals := [readings[x.choice] for x in best if not readings[x.choice].equals(days)]:
        # Monthly dates read the wrong way round become twelve days of each January.
        holes = {x.choice: irregularity(readings[x.choice]) for x in best}
        form, second, *_ = sorted(holes, key=holes.__getitem__)
        if holes[form] > 0.1 or holes[second] < 0.5:
            at = int(np.argmax(rivals[0] != days))
            raise RefusalError(
                f"{quote(at)} could be {days[at]:%d %B %Y} or {rivals[0][at]:%d %B %Y}",
                *(Remedy({"dayfirst": order}) for order in (True, False)),
            )
        days = readings[form]
    if form == "%b %y" and len(days) > 1 and _could_be_days(days):
        raise RefusalError(
            f"{quote(0)} could give a day or a year", mend="write years with four digits"
        )
    if MONTH_SPAN.match(dates.texts[0].lower()) and np.diff(np.sign(np.diff(days.asi8))).any():
        raise RefusalError(
            f"spans of months such as {quote(0)} are out of order",
            mend="give each the year in which it ends, or write its start as 2024-01",
        )
    if form in DAY_FIRST + MONTH_FIRST or "%y" in form:
        last = int(days.argmax())
        message = f"{quote(last)} is read as {days[last]:%d %B %Y}"
        options.note("date_format", message, text=spaced[last], time=days[last])
    return form


def _are_weeks(spaced: list[str]) -> bool:
    """Numbers with no W are weeks if they run on past 12, and leave few out."""
    if 2 * sum(date[4:7] == " w " for date in spaced) > len(spaced):
        return True
    if len(spaced) <= 12 or not all(re.fullmatch(r"\d{4} \d\d", date) for date in spaced):
        return False
    weeks = days_in(spaced, "ISO weeks").dropna()
    return max(date[-2:] for date in spaced) > "14" and irregularity(weeks) < 0.1


def numbering(spaced: list[str], names: Sequence[str], options: Options) -> str:
    """The numbering that has all these weeks, and leaves the fewest holes between them."""
    if options.time is None and any(map(FINANCIAL_YEAR.fullmatch, names)):
        return COUNTED
    likeliest = "weeks from Sunday" if "mmwr" in " ".join(names).lower() else "ISO weeks"
    candidates = []
    for rank, (form, (_, anchor)) in enumerate(NUMBERINGS.items()):
        days = days_in(spaced, form)
        known = days.dropna()
        # The two parts of a week across New Year may be combined, if the user asks for that.
        repeats = 0 if options.aggregate or options.resample else known.duplicated().sum()
        doubt = irregularity(known) + (rank + 1) * 1e-6 * (form != likeliest) + 0.1 * (anchor != 4)
        # A slip must be refused, so no other fault of a numbering is as bad.
        score = Score(days.hasnans + days.isna().mean(), repeats / len(days), doubt=doubt)
        candidates.append(Candidate(form, score))
    best = leaders(candidates)[0]
    if best.score.repeats and not best.score.unparsed:
        return COUNTED
    if best.choice != "ISO weeks":
        message = f"the weeks are not those of ISO 8601: read as {best.choice}"
        options.note("weeks", message, numbering=best.choice)
    return best.choice


def _could_be_days(months: pd.DatetimeIndex) -> bool:
    years = set(months.year % 100)
    return years <= set(range(1, 32)) and (len(years) >= 28 or months.month.nunique() == 1)


def decimal_mark(tables: Sequence[tuple[Table, Sequence[str]]], options: Options) -> str:
    """The one decimal mark of these columns of some tables."""
    columns = [table.columns[name] for table, names in tables for name in names]
    parsed = (x.mark for x in columns if isinstance(x, ParsedColumn) and has_fractions(x))
    mark, separator = options.decimal or next(parsed, ""), tables[0][0].separator
    # Where semicolons separate fields, 1.234 may well be a whole number.
    texts = [x for x in columns if not x.is_typed and (x.numbers is None or separator == ";")]
    cells = [x for column in texts for x in column.encoded[1] if isinstance(x, str)]
    marked = [cell for cell in cells if "," in cell or "." in cell]
    for sample in (marked[:: len(marked) // SAMPLE_CELLS + 1], marked) if not mark else ():
        best = leaders(
            Candidate(x, Score(sum(not fits(cell, x) for cell in sample) / max(len(sample), 1)))
            for x in ".,"
        )
        if len(best) == 1:
            mark = best[0].choice
            break
    if not mark:
        sign = {";": "[.,]", ",": "$^"}.get(separator, ",")
        doubtful = [x for x in marked if re.search(sign, x) and fits(x, ".") and fits(x, ",")]
        for table, names in tables if doubtful else ():
            if example := quoted(table, names, doubtful):
                raise RefusalError(
                    f"{example} could have a decimal mark or a thousands separator",
                    *(Remedy({"decimal": x}) for x in ".,"),
                )
        mark = "."
    word = options.missing
    if mark == "," and isinstance(word, str) and re.fullmatch(r"[-+]?\d+,\d+", word):
        one, two = word.replace(",", "."), word.replace(",", ".0,") + ".0"
        raise RefusalError(
            f"the mark of a gap {word!r} could be one number or two",
            Remedy({"missing": one}),
            mend=f"write one as {one}, or two as {two}",
        )
    if options.decimal is None and (mark == "," or any("," in cell for cell in marked)):
        role = "decimals" if mark == "," else "thousands"
        options.note("decimal_mark", f"commas mark {role}", mark=mark)
    return mark
