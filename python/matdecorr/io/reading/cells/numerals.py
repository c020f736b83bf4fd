"""Times, and parts of times, that are written as numbers."""

import re

import numpy as np

from matdecorr.io.reading.cells.column import Column, count, plain_numbers
from matdecorr.io.reading.cells.dates import month_number
from matdecorr.io.reading.cells.names import part_of
from matdecorr.io.reading.cells.stamps import YEARS, period_of, stamp_of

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
_HOUR_END = re.compile(r"(?<=\d) ?[-–] ?\d\d?$")
SEASON = re.compile(r"\d{4}[-/–](\d\d){1,2}")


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
    if numbers.max() < YEARS[1] and (numbers.astype(np.float32) == numbers).all():
        # Stata's single precision turns 1947.01 into 1947.010009765625.
        numbers = numbers.round(3)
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


def part_number(text: str) -> int | None:
    """Read "3", "M03", "Q3" or "March" as 3, and "2019p" or "2019-20" as 2019."""
    if match := re.fullmatch(r"[qwm]?(\d{1,4})(\.0*)?", text.lower()):
        return int(match[1])
    if period := period_of(text):
        return period[1]
    stamp = stamp_of(text)
    if stamp and not stamp.stem and (len(stamp.time) == 4 or is_season(stamp.time)):
        return int(stamp.time[:4])
    return month_number(text[:3])


def is_season(text: str) -> bool:
    return bool(SEASON.fullmatch(text)) and (int(text[:4]) + 1) % 100 == int(text[-2:])


def part_numbers(column: Column) -> np.ndarray:
    """The `part_number` of each line, or NaN. An hour such as "00 - 01" is known by its start."""
    if column.numbers is not None:
        return column.numbers
    codes, texts = column.labels
    starts = [_HOUR_END.sub("", text) for text in texts] if holds_hours(column) else texts
    return np.array(list(map(part_number, starts)), dtype=float)[codes]


def holds_hours(column: Column) -> bool:
    """Tell whether the cells are all the hours of a day, as in 1 to 24 or "00 - 01"."""
    if count(column.codes) != 24:
        return False
    hours = {part_number(_HOUR_END.sub("", text)) for text in column.labels[1]}
    return hours in (set(range(24)), set(range(1, 25)))
