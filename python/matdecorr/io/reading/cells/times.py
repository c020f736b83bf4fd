"""Read the columns that give the time."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from matdecorr.io.reading.cells.column import Column, count, plain_numbers
from matdecorr.io.reading.cells.dates import (
    CLOCK,
    looks_like_date,
    month_number,
    parse_dates,
    start_of,
)
from matdecorr.io.reading.cells.numbers import is_missing
from matdecorr.io.reading.cells.stamps import YEARS, undecorated
from matdecorr.io.reading.cells.table import Table
from matdecorr.io.reading.options import Options, flag, listed

PARTS = ("year", "quarter", "month", "week", "day", "hour", "minute", "second")
CLOCK_PARTS = PARTS[5:]
_SHORT = {
    **dict.fromkeys(("yr", "yy", "yyyy", "jahr", "année", "annee", "año", "ano"), "year"),
    **dict.fromkeys(("mon", "mo", "mm", "monat", "mois", "mes"), "month"),
    **dict.fromkeys(("dy", "da", "dd", "doy"), "day"),
    **dict.fromkeys(("hr", "hh"), "hour"),
    "qtr": "quarter",
    "mn": "minute",
}
_DATE_NAME = re.compile(r"(.*[ _.])?(date|datetime|timestamp|datum|fecha|yyyymmdd)([ _.(].*)?")
_TIME_NAME = re.compile(
    r"t|ds|time|(time[ _]?)?period|(time|year)?[ _]?(step|month|week|index)|yyyymm"
)
# Whole numbers that spell a date: their digits, and how to write them out.
_CODES = (
    (r"(\d{4})([1-4])", r"\1 Q\2"),
    (r"(\d{4})(0[1-9]|1[0-2])", r"\1-\2"),
    (r"(\d{4})(0[1-9]|[1-4]\d|5[0-3])", r"\1 W\2"),
    (r"(\d{4})([01]\d)([0-3]\d)", r"\1-\2-\3"),
    (r"(\d{4})([01]\d)([0-3]\d)([0-2]\d)", r"\1-\2-\3 \4:00"),
    (r"(\d{4})([01]\d)([0-3]\d)([0-2]\d)([0-5]\d)", r"\1-\2-\3 \4:\5"),
    (r"(\d{4})([01]\d)([0-3]\d)([0-2]\d)([0-5]\d)([0-5]\d)", r"\1-\2-\3 \4:\5:\6"),
)
_LONGER = re.compile(r"(?P<year>\d{4}|(?:\d{4}-?M?|M)13)|(?P<quarter>\d{4}[- ]?Q[1-4])")
_HOUR_END = re.compile(r"(?<=\d) ?[-–] ?\d\d?$")
SERIAL_DAYS = (10_000, 80_000)
UNIX_SECONDS = (3e8, 4e9)


def part_of(name: str) -> str | None:
    """Return the part of a date that a column's name stands for."""
    name = name.lower().lstrip("#")
    name = _SHORT.get(name, name)
    return name if name in PARTS else None


def is_date_name(name: str) -> bool:
    return bool(_DATE_NAME.fullmatch(name.lower()))


def is_time_name(name: str) -> bool:
    return bool(part_of(name) or is_date_name(name) or _TIME_NAME.fullmatch(name.lower()))


def is_dated(column: Column) -> bool:
    return _mostly(looks_like_date, column) or (column.is_typed and column.numbers is None)


def is_clock(column: Column) -> bool:
    return _mostly(lambda cell: bool(CLOCK.fullmatch(start_of(cell[:80]))), column)


def holds_hours(column: Column) -> bool:
    """Tell whether the cells are all the hours of a day, as in 1 to 24 or "00 - 01"."""
    if count(column.codes) != 24:
        return False
    hours = {part_number(_HOUR_END.sub("", text)) for text in column.labels[1]}
    return hours in (set(range(24)), set(range(1, 25)))


def _mostly(test: Callable[[str], bool], column: Column) -> bool:
    cells = [cell for cell in column.sample(20) if not is_missing(cell)]
    return 2 * sum(isinstance(cell, str) and test(cell) for cell in cells) > len(cells)


def at_finest_step(table: Table, time: list[str], options: Options) -> Table:
    """Leave out the lines of years or quarters that stand among those of shorter periods."""
    column = table.columns[time[-1]]
    if column.dates is not None:
        return table
    codes, texts = column.labels
    if not any(map(_LONGER.fullmatch, texts)):
        return table
    # The thirteenth month is the year, unless there is a fourteenth, which makes them weeks.
    has_weeks = any(re.fullmatch(r"(\d{4}-?)?M?(1[4-9]|[2-5]\d)", text) for text in texts)
    matches = map(_LONGER.fullmatch, texts)
    steps = np.array([str(match.lastgroup) if match else "" for match in matches])
    finest = "" if "" in steps else "quarter"
    kept = (steps == finest)[codes]
    if has_weeks or kept.all() or not kept.any() or "week" in time[-1].lower():
        return table
    # Plain years or counts are not shorter periods, and one longer period may be a slip.
    is_period = len(time) > 1 or all(map(_is_period, texts[steps == finest]))
    keys = table.keys(time)
    fine, longer = (len(np.unique(keys[lines])) for lines in (kept, ~kept))
    if not is_period or longer < max(2, fine // 12 - 1) or longer > fine:
        return table
    first = int(kept.argmin())
    message = (
        f"left out {(~kept).sum()} lines of longer periods than the others, first "
        f"{column.text(first)!r} at {table.where(first)}"
    )
    options.note("longer_periods", message, count=int((~kept).sum()))
    return table.at(kept)


def _is_period(text: str) -> bool:
    return looks_like_date(text) or bool(re.fullmatch(r"\d{4}(0[1-9]|1[0-2])", text))


def parse_time(table: Table, names: list[str], options: Options, local: bool) -> pd.Index:
    """Return the time of each line. `local` prefers local days to UTC, as in `parse_dates`."""
    for name in names:
        codes, cells = table.columns[name].encoded
        absent = pd.isna(cells) if cells.dtype != object else np.array([*map(is_missing, cells)])
        if absent.any():
            raise ValueError(
                f"{table.where(absent[codes].argmax())} has no {name!r}; fill it in or remove "
                "the line"
            )
    clock = [
        name for name in names if part_of(name) in CLOCK_PARTS or is_clock(table.columns[name])
    ]
    if len(names) == 2 and not clock and is_dated(table.columns[names[0]]):
        # After a whole date, a column of any name can only be the hour.
        clock = names[1:] if holds_hours(table.columns[names[1]]) else []
    date = [name for name in names if name not in clock]
    if len(names) == 1:
        return _single(table, names[0], options, local)
    days = _single(table, date[0], options, True) if len(date) == 1 else _from_parts(table, date)
    if not isinstance(days, pd.DatetimeIndex):
        raise ValueError(
            f"{listed(names)} do not make a date; give {flag('time')} a date and a time of day, "
            "or year, month, day and hour"
        )
    for name in clock:
        days = days + _time_of_day(table, name)
    return days


def _single(table: Table, name: str, options: Options, local: bool) -> pd.Index:
    column = table.columns[name]
    if (dates := column.dates) is not None:
        return dates
    codes, texts = column.labels
    return read_times(texts, name, lambda text: table.find(name, text), options, local)[codes]


def read_times(
    written: np.ndarray, name: str, where: Callable[[str], str], options: Options, local: bool
) -> pd.Index:
    """Read distinct texts that stand under `name`; `where` finds one for a message."""
    distinct = undecorated(written)
    numbers = time_numbers(distinct, name)
    odd = [] if numbers is not None else [x for x in written if not re.fullmatch(r"\d{1,4}", x)]
    if odd and 2 * len(odd) < len(written):
        raise ValueError(
            f"{odd[0]!r} at {where(odd[0])} is not a whole number like the other times; correct "
            f"or remove it, or name another column with {flag('time')}"
        )
    texts = list(distinct) if numbers is None else spelled_dates(numbers, name)
    if numbers is not None and not texts:
        return _from_numbers(distinct, numbers, name, options)
    original = dict(zip(texts, written, strict=True))
    times = parse_dates(texts, lambda text: where(original[text]), options, local)
    if numbers is not None:
        _note_format(options, f"{name!r} holds dates", distinct[0], times[0], texts[0])
    return times


def time_numbers(texts: np.ndarray, name: str) -> np.ndarray | None:
    """Return times that are written as numbers, or None for any other spelling."""

    def all_match(pattern: str) -> bool:
        return all(re.fullmatch(pattern, text) for text in texts)

    if all_match(r"(0[1-9]|1[0-2])\.(19|20)\d\d"):
        return None
    if len(texts) > 1 and all_match(r"\d{4}[-/–](\d\d){1,2}"):
        # 2010-11 next to 2011-12 is a financial year, which is known by its start.
        years = np.array([float(text[:4]) for text in texts])
        if ((years + 1) % 100 == [int(text[-2:]) for text in texts]).all():
            return years
    if all_match(r"\d{4} ?([-–]|to) ?\d{4}") and all(text[:4] < text[-4:] for text in texts):
        return np.array([float(text[:4]) for text in texts])
    if all_match(r"\d{1,3}([., ]\d{3})*"):
        # A spreadsheet groups the digits of 196401, or of step 1000, like any others.
        whole = np.array([float(re.sub(r"\D", "", text)) for text in texts])
        is_count = whole.min() < 1000 <= whole.max() and np.ptp(whole) < 2 * len(whole)
        is_year = part_of(name) == "year" and YEARS[0] <= whole.min() and whole.max() <= YEARS[1]
        if is_count or is_year or spelled_dates(whole, name):
            return whole
    if all_match(r"-?\d+(,\d+)?"):
        return np.array([float(text.replace(",", ".")) for text in texts])
    return plain_numbers(texts)


def spelled_dates(numbers: np.ndarray, name: str) -> list[str]:
    """Write out numbers such as 196401 or 1964.01 as dates, if they all are."""
    if not (np.abs(numbers) < 1e15).all() or numbers.min() < YEARS[0]:
        return []
    codes = _CODES[2:] if "week" in name.lower() else _CODES
    for scale in (1, 10, 100):
        scaled = np.round(numbers * scale, 6)
        if (scaled % 1 == 0).all():
            break
    else:
        return []
    digits = [f"{number:.0f}" for number in scaled]
    years = {int(text[:4]) for text in digits}
    if min(years) < YEARS[0] or max(years) > YEARS[1]:
        return []
    for pattern, template in codes[: None if scale == 1 else 2]:
        # Within one year, a quarter or week code is as likely a plain count.
        is_doubtful = scale > 1 or re.search("[QW]", template)
        if is_doubtful and len(years) == 1 and not re.search("week|quarter", name.lower()):
            continue
        matches = [re.fullmatch(pattern, text) for text in digits]
        if all(matches):
            return [match.expand(template) for match in matches if match]
    return []


def _from_numbers(texts: np.ndarray, numbers: np.ndarray, name: str, options: Options) -> pd.Index:
    def within(low: float, high: float, scale: float = 1) -> bool:
        return bool(low * scale <= numbers.min() and numbers.max() <= high * scale)

    is_date = is_date_name(name)
    if (is_date or part_of(name) in ("month", "quarter")) and within(*SERIAL_DAYS):
        times = pd.Timestamp("1899-12-30") + pd.Index(np.rint(numbers * 86_400).astype("m8[s]"))
        _note_format(options, f"{name!r} holds spreadsheet day numbers", texts[0], times[0])
        return times
    for unit, scale in (("s", 1), ("ms", 1e3)):
        if (is_date or name.lower() == "time") and within(*UNIX_SECONDS, scale):
            times = pd.to_datetime(numbers, unit=unit)
            shown = f"{times[0]} UTC"
            _note_format(options, f"{name!r} holds Unix times", texts[0], times[0], shown)
            return times
    if all(re.fullmatch(r"-?\d{1,18}", text) for text in texts):
        return pd.Index([int(text) for text in texts])
    is_whole = np.isfinite(numbers).all() and (numbers % 1 == 0).all() and within(-1e15, 1e15)
    return pd.Index(numbers.astype(np.int64) if is_whole else numbers)


def _note_format(
    options: Options, finding: str, text: str, time: pd.Timestamp, shown: str | None = None
) -> None:
    """Say how numbers were read as times, with one of them as the example."""
    options.note("date_format", f"{finding}: {text} is {shown or time}", text=text, time=time)


def _from_parts(table: Table, names: list[str]) -> pd.Index | None:
    parts = [part_of(name) for name in names]
    if len(names) == 2 and parts[1] is None:
        # The cells of a column such as "period" say what they are: Q1, W01 or M01.
        letter = table.columns[names[1]].text(0)[:1].lower()
        parts[1] = {"q": "quarter", "w": "week"}.get(letter)
    if parts[0] is None and "year" not in parts:
        parts[0] = "year"
    if None in parts:
        # Names in another language are taken in the usual order.
        parts = ["year", "month", "day", "hour", "minute", "second"]
    if "year" not in parts[: len(names)] or len(set(parts[: len(names)])) < max(len(names), 2):
        return None
    columns = dict(zip(parts, names, strict=False))
    keys = table.keys(names)
    lines = np.unique(keys, return_index=True)[1]
    numbers = {part: _part_numbers(table, name)[lines] for part, name in columns.items()}
    text = pd.Series(numbers["year"]).astype(str) + " "
    if "month" in numbers or "quarter" in numbers:
        month = numbers["month"] if "month" in numbers else 3 * numbers["quarter"] - 2
        day = numbers.get("day", np.ones_like(month))
        text, form = text + month.astype(str) + " " + day.astype(str), "%Y %m %d"
    elif "week" in numbers:
        day = numbers.get("day", np.ones_like(numbers["week"]))
        text, form = text + numbers["week"].astype(str) + " " + day.astype(str), "%G %V %u"
    else:
        text, form = text + numbers["day"].astype(str), "%Y %j"
    days = pd.DatetimeIndex(pd.to_datetime(text, format=form, errors="coerce"))[keys]
    if days.hasnans:
        at = days.isna().argmax()
        shown = ", ".join(f"{name} {table.columns[name].text(at)}" for name in names)
        raise ValueError(
            f"{shown} at {table.where(at)} is not a date; correct it (years need four digits), "
            f"or name other columns with {flag('time')}"
        )
    for part in set(CLOCK_PARTS) & set(columns):
        days = days + _time_of_day(table, columns[part], part)
    return days


def part_number(text: str) -> int | None:
    """Read "3", "M03", "Q3" or "March" as 3."""
    if match := re.fullmatch(r"[qwm]?(\d{1,4})(\.0*)?", text.lower()):
        return int(match[1])
    return month_number(text) or month_number(text[:3])


def _part_numbers(table: Table, name: str) -> np.ndarray:
    codes, texts = table.columns[name].labels
    starts = [_HOUR_END.sub("", x) for x in texts] if holds_hours(table.columns[name]) else texts
    numbers = list(map(part_number, starts))
    if None in numbers:
        text = texts[numbers.index(None)]
        raise ValueError(
            f"{text!r} in column {name!r} at {table.find(name, text)} is not part of a date; "
            f"correct it, or name other columns with {flag('time')}"
        )
    return np.array(numbers)[codes]


def _time_of_day(table: Table, name: str, part: str | None = None) -> np.ndarray:
    column = table.columns[name]
    if is_clock(column):
        codes, distinct = column.labels
        day = "2000-01-01 "
        texts = [day + text for text in distinct]
        times = parse_dates(texts, lambda text: table.find(name, text[len(day) :]), Options())
        return (times - pd.Timestamp(day, tz=times.tz)).to_numpy()[codes]
    part = part or part_of(name) or "hour"
    unit, most = {"hour": ("h", 24), "minute": ("m", 59), "second": ("s", 59)}[part]
    numbers = _part_numbers(table, name)
    if numbers.max() > most:
        raise ValueError(
            f"{name!r} is {numbers.max()} at {table.where(numbers.argmax())}, above {most}; "
            f"correct it, or leave the column out of {flag('time')}"
        )
    return numbers.astype(f"m8[{unit}]")
