"""Find the columns that give the time, and read them."""

import re
from typing import Any

import numpy as np
import pandas as pd

from matdecorr.data.tables._dates import CLOCK, MONTHS, looks_like_date, parse_dates
from matdecorr.data.tables._numbers import is_missing, plain_numbers
from matdecorr.data.tables._options import Options, flag, listed
from matdecorr.data.tables._table import UNNAMED, Table, as_text, text_of

PARTS = ("year", "quarter", "month", "week", "day", "hour", "minute", "second")
_SHORT = {"yr": "year", "qtr": "quarter", "mon": "month", "mo": "month", "hr": "hour"}
_DATE_NAME = re.compile(r"(.*[ _.])?(date|datetime|timestamp|datum|fecha)([ _.(].*)?")
_TIME_NAME = re.compile(r"t|ds|time|period|(time|year)?[ _]?(step|month|week|index)|yyyymm(dd)?")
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
YEARS = (1700, 2200)
SERIAL_DAYS = (10_000, 80_000)
UNIX_SECONDS = (3e8, 4e9)


def part_of(name: str) -> str | None:
    """Return the part of a date that a column's name stands for."""
    name = _SHORT.get(name.lower(), name.lower())
    return name if name in PARTS else None


def is_time_name(name: str) -> bool:
    name = name.lower()
    return bool(part_of(name) or _DATE_NAME.fullmatch(name) or _TIME_NAME.fullmatch(name))


def find_time(table: Table, free: list[str]) -> list[str]:
    """Return the time columns among `free`; none if only the order of the lines is left."""
    parts = {part: name for name in free if (part := part_of(name))}
    clock = [parts[part] for part in ("hour", "minute", "second") if part in parts]
    clock = [name for name in free if _mostly(_is_clock, table.columns[name])][:1] or clock
    named = [name for name in free if is_time_name(name) and name not in clock]
    dated = [name for name in free if _is_dated(table.columns[name])]
    if len(dated) > 1:
        dated = [name for name in dated if name in named] or dated
        dated = [name for name in dated if not part_of(name)] or dated
    if not dated and "year" in parts:
        units = next((u for u in (["month", "day"], ["month"], ["week"], ["day"], ["quarter"])
                      if set(u) <= set(parts)), [])  # fmt: skip
        if units:
            return [parts[unit] for unit in ["year", *units]] + (clock if "day" in units else [])
    found = dated or [name for name in named if _DATE_NAME.fullmatch(name.lower())]
    if len(found) == 1:
        return found + ([] if _has_clock(table.columns[found[0]]) else clock)
    found = found or named + clock
    if len(found) > 1:
        raise ValueError(
            f"any of {listed(found)} could be the time; give {flag('time')}. {table.listing()}"
        )
    return found or [name for name in free[:1] if _counts_time(name, table.columns[name])]


def parse_time(table: Table, names: list[str], options: Options, local: bool) -> pd.Index:
    """Return the time of each line. `local` prefers local days to UTC, as in `parse_dates`."""
    for name in names:
        column = table.columns[name]
        absent = pd.isna(column)
        if column.dtype == object:
            absent = pd.Index(column).isin([c for c in pd.unique(column) if is_missing(c)])
        if absent.any():
            raise ValueError(
                f"{table.where(absent.argmax())} has no {name!r}; fill it in or remove the line"
            )
    clock = [
        name
        for name in names
        if part_of(name) in PARTS[5:] or _mostly(_is_clock, table.columns[name])
    ]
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
    if isinstance(column, pd.Index):
        return column
    codes, distinct = pd.factorize(as_text(column))
    numbers = _time_numbers(distinct, name)
    texts = list(distinct) if numbers is None else _spelled(numbers, name)
    if numbers is not None and not texts:
        return _from_numbers(distinct, numbers, name, options)[codes]
    original = dict(zip(texts, distinct, strict=True))
    times = parse_dates(texts, lambda text: table.find(name, original[text]), options, local)
    if numbers is not None:
        options.note(f"{name!r} holds dates: {distinct[0]} is {texts[0]}")
    return times[codes]


def _time_numbers(texts: np.ndarray, name: str) -> np.ndarray | None:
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
    if all_match(r"\d{1,3}([., ]\d{3})*"):
        # A spreadsheet groups the digits of 196401, or of step 1000, like any others.
        whole = np.array([float(re.sub(r"\D", "", text)) for text in texts])
        is_count = whole.min() < 1000 <= whole.max() and np.ptp(whole) < 2 * len(whole)
        if is_count or _spelled(whole, name):
            return whole
    if all_match(r"-?\d+(,\d+)?"):
        return np.array([float(text.replace(",", ".")) for text in texts])
    return plain_numbers(texts)


def _spelled(numbers: np.ndarray, name: str) -> list[str]:
    """Write out numbers such as 196401 or 1964.01 as dates, if they all are."""
    if not np.isfinite(numbers).all():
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

    is_date = bool(_DATE_NAME.fullmatch(name.lower()))
    if (is_date or part_of(name) in ("month", "quarter")) and within(*SERIAL_DAYS):
        times = pd.Timestamp("1899-12-30") + pd.Index(np.rint(numbers * 86_400).astype("m8[s]"))
        options.note(f"{name!r} holds spreadsheet day numbers: {texts[0]} is {times[0]}")
        return times
    for unit, scale in (("s", 1), ("ms", 1e3)):
        if (is_date or name.lower() == "time") and within(*UNIX_SECONDS, scale):
            times = pd.to_datetime(numbers, unit=unit)
            options.note(f"{name!r} holds Unix times: {texts[0]} is {times[0]} UTC")
            return times
    if all(re.fullmatch(r"-?\d{1,18}", text) for text in texts):
        return pd.Index([int(text) for text in texts])
    is_whole = np.isfinite(numbers).all() and (numbers % 1 == 0).all() and within(-1e15, 1e15)
    return pd.Index(numbers.astype(np.int64) if is_whole else numbers)


def _from_parts(table: Table, names: list[str]) -> pd.Index | None:
    parts = [part_of(name) for name in names]
    if None in parts:
        # Names in another language are taken in the usual order.
        parts = ["year", "month", "day", "hour", "minute", "second"]
    if "year" not in parts or len(names) > len(parts):
        return None
    columns = dict(zip(parts, names, strict=False))
    numbers = {part: _part_numbers(table, name) for part, name in columns.items()}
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
    days = pd.DatetimeIndex(pd.to_datetime(text, format=form, errors="coerce"))
    if days.hasnans:
        at = days.isna().argmax()
        shown = ", ".join(f"{name} {text_of(table.columns[name][at])}" for name in names)
        raise ValueError(
            f"{shown} at {table.where(at)} is not a date; correct it (years need four digits), "
            f"or name other columns with {flag('time')}"
        )
    for part in set(PARTS[5:]) & set(columns):
        days = days + _time_of_day(table, columns[part], part)
    return days


def _part_numbers(table: Table, name: str) -> np.ndarray:
    codes, distinct = pd.factorize(as_text(table.columns[name]))
    numbers = []
    for text in distinct:
        if match := re.fullmatch(r"[qwm]?(\d{1,4})(\.0*)?", text.lower()):
            numbers.append(int(match[1]))
        elif text.lower()[:3] in MONTHS:
            numbers.append(MONTHS.index(text.lower()[:3]) + 1)
        else:
            raise ValueError(
                f"{text!r} in column {name!r} at {table.find(name, text)} is not part of a date; "
                f"correct it, or name other columns with {flag('time')}"
            )
    return np.array(numbers)[codes]


def _time_of_day(table: Table, name: str, part: str | None = None) -> np.ndarray:
    column = table.columns[name]
    if _mostly(_is_clock, column):
        codes, distinct = pd.factorize(as_text(column))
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


def _sample(column: Any) -> list[Any]:
    if column.dtype != object:
        return []
    return [cell for cell in column[:: len(column) // 20 + 1] if not is_missing(cell)]


def _mostly(test: Any, column: Any) -> bool:
    cells = _sample(column)
    return 2 * sum(map(test, cells)) > len(cells)


def _is_clock(cell: object) -> bool:
    return isinstance(cell, str) and bool(CLOCK.fullmatch(cell))


def _is_dated(column: Any) -> bool:
    return isinstance(column, pd.Index) or _mostly(looks_like_date, column)


def _has_clock(column: Any) -> bool:
    if isinstance(column, pd.DatetimeIndex):
        return not column.is_normalized
    clocks = (CLOCK.search(text) for text in pd.unique(as_text(column)))
    return any(clock and (int(clock[1]) or int(clock[2])) for clock in clocks)


def _counts_time(name: str, column: Any) -> bool:
    """Tell whether a first column with no telling name is a time all the same."""
    numbers = plain_numbers(column)
    if numbers is None or not np.isfinite(numbers).all():
        return False
    numbers = np.unique(numbers)
    steps = np.diff(numbers)
    is_even = len(steps) > 1 and np.mean(np.isclose(steps, steps.min())) > 0.9
    if (numbers % 1 == 0).all() and (name.startswith(UNNAMED) or _spelled(numbers, name)):
        return True
    # A few levels in any order are more likely measurements.
    return bool(
        is_even and (len(numbers) == len(column) or (np.diff(column.astype(float)) >= 0).all())
    )
