"""Find the time inside a name such as "1990 [YR1990]", "2021p", "GDP_2020Q1" or "d_1"."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from matdecorr.io.reading.cells.column import are_tidy, text_of
from matdecorr.io.reading.cells.dates import WEEK_OF, looks_like_date, month_number
from matdecorr.io.reading.spec import Stamp

YEARS = (1700, 2200)

_YEAR = r"(?:1[789]|2[01])\d\d"
_TIME = (
    rf"{_YEAR}(?:[-_. ]?(?i:[qmwshktu]\d\d?)|[-_./]?[01]\d(?:[-_./]?[0-3]\d)?"
    rf"|[-/–]\d\d| ?(?:[-/–]|to) ?{_YEAR})?"
    r"|\d\d?[./_]\d\d?[./_](?:\d\d){1,2}"
)
_DAY = re.compile(r"\d{4}-\d\d-\d\d")
_ALONE = re.compile(rf"(?P<time>{_TIME})(?:\.0)?")
_LAST = re.compile(rf"(?P<stem>.*?(?:[^\W\d]|[ _.:/-]))(?P<time>{_TIME})")
_FIRST = re.compile(rf"(?P<time>{_TIME})(?P<stem>(?:[^\W\d]|[ _.:/-]+\D).*)")
_COUNTED = re.compile(r"(?P<stem>\D*)(?P<time>\d{1,6})")
# A code in brackets, or the mark of a footnote or of a provisional figure.
_DECORATION = re.compile(
    r"(?:(?<=\d) ?[bfepr])?"
    r"(?: ?(?:\[[^][]*\]|\(\w{1,11}\.?\)|[*†¹²³⁴⁵年년…]|\.{2,99})| \d[)/]){0,6}$"
)
# R and Stata put a letter before a name that would start with a digit.
_PREFIX = re.compile(r"(?i:x|y|yr|fy|cy|f|_|year[ _]?)(?=\d{4}|\d\d?\.\d)")
_STEP_WORD = re.compile(r"(?i:(day|week|wk|kw|month|quarter|year|period|step|time)[ _.-]?|d_)")
_STEP_LETTER = re.compile(r"(?i:[dwmqt][ _.-]?)")
_MEASUREMENT = re.compile(r"-?(\d{1,3}(\.\d*)?|\d+\.\d*[1-9]\d*)")
_LONGEST_NAME = 200
_ROMAN = ("I", "II", "III", "IV")
_QUARTER = r"(?:q|qtr\.?|quarter|quartal|kwartaal|kvartal|trim(?:\.|estre)?)"
_PERIODS = {
    "quarter": re.compile(rf"{_QUARTER} ?0?([1-4])|([1-4])(?:\.|e|st|nd|rd|th)? ?{_QUARTER}", re.I),
    "month": re.compile(r"M(0?[1-9]|1[0-2])"),
    "half": re.compile(r"(?:h|half ?)([12])|([12])(?:st|nd)? ?h(?:alf)?", re.I),
    "week": re.compile(r"(?:w|wk|week|kw)[ _.]?([0-4]?\d|5[0-3])", re.I),
}


@lru_cache(maxsize=4096)
def stamp_of(name: str) -> Stamp | None:
    """Find a year or a date in a name."""
    if len(name) > _LONGEST_NAME or not any(map(str.isdigit, name)):
        return None
    if re.fullmatch(r"\d+_\d{4}", name):
        # Two numbered labels of a cell are likelier than a month before its year.
        return None
    if _DAY.fullmatch(name):
        return Stamp(name)
    if (week := WEEK_OF.match(name)) and looks_like_date(name):
        return Stamp(name[week.end() :], week[0].strip(" _.:/-"))
    bare = _DECORATION.sub("", name)
    if prefix := _PREFIX.match(bare):
        bare = bare[prefix.end() :]
    for text in (name, bare):
        # The mark of a footnote, as in "2015 2)", is no month.
        if looks_like_date(text) and not re.search(r" \(?\d[)/]$", text):
            return Stamp(text)
        if match := _ALONE.fullmatch(text):
            return Stamp(match["time"])
    # The lines of a header are joined by slashes.
    levels = name.split(" / ")
    for at, level in enumerate(levels if len(levels) > 1 else ()):
        if (stamp := stamp_of(level)) and not stamp.stem:
            return Stamp(stamp.time, " / ".join(levels[:at] + levels[at + 1 :]))
    if match := _LAST.fullmatch(bare) or _FIRST.fullmatch(bare):
        return Stamp(match["time"], match["stem"].strip(" _.:/-"))
    return None


@lru_cache(maxsize=4096)
def period_of(text: str) -> tuple[str, int] | None:
    """Read "Mar" or "M03" as ("month", 3), and "Q3", "III" or "3rd quarter" as ("quarter", 3)."""
    if text[:3].isdigit():
        return None
    text = _DECORATION.sub("", text)
    if month := month_number(text):
        return "month", month
    if text in _ROMAN:
        return "quarter", _ROMAN.index(text) + 1
    if len(ends := re.split(" ?[-–] ?", text)) == 2 and (last := month_number(ends[1])):
        is_quarter = last % 3 == 0 and month_number(ends[0]) == last - 2
        return ("quarter", last // 3) if is_quarter else None
    for part, pattern in _PERIODS.items():
        if match := pattern.fullmatch(text):
            return part, int(match[match.lastindex or 0])
    return None


def counted(names: Sequence[str]) -> tuple[str, dict[str, Stamp]]:
    """Find names that count up after one prefix, as d_1, d_2, d_3 do. Return it, and them."""
    matches = [match for name in names if (match := _COUNTED.fullmatch(name))]
    prefixes = Counter(match["stem"] for match in matches)
    prefix = max(prefixes, key=prefixes.__getitem__, default="")
    stamps = {m[0]: Stamp(str(int(m["time"]))) for m in matches if m["stem"] == prefix}
    steps = np.diff(sorted(int(stamp.time) for stamp in stamps.values()))
    return prefix, stamps if len(steps) > 1 and np.mean(steps == 1) > 0.8 else {}


def are_day_numbers(texts: Sequence[str]) -> bool:
    """Tell a run of days, weeks or months that a spreadsheet has left as numbers since 1900."""
    if len(texts) < 7 or not all(re.fullmatch(r"[34]\d{4}", text) for text in texts):
        return False
    steps = set(np.diff(list(map(int, texts))))
    return steps in ({1}, {1, 3}, {7}) or steps <= {28, 29, 30, 31}


def names_steps(prefix: str) -> bool:
    """Tell whether a prefix says that its numbers are times, as "week " does."""
    return bool(_STEP_WORD.fullmatch(prefix))


def may_name_steps(prefix: str) -> bool:
    """T1, T2, T3 could be times, or as well three thermometers."""
    return names_steps(prefix) or bool(_STEP_LETTER.fullmatch(prefix))


def undecorated(texts: np.ndarray) -> np.ndarray:
    """Reduce the cells of a time column to their times, if they are all decorated alike."""
    if looks_like_date(texts[0]) and looks_like_date(texts[-1]):
        return texts
    stamps = []
    for text in texts:
        if not (stamp := stamp_of(text)) or stamp.stem:
            break
        stamps.append(stamp.time)
    else:
        return np.array(stamps, dtype=object)
    first = _COUNTED.fullmatch(texts[0])
    if first and may_name_steps(first["stem"]):
        steps = [text.removeprefix(first["stem"]) for text in texts]
        return np.array(steps, dtype=object) if all(map(str.isdecimal, steps)) else texts
    return texts


def time_positions(line: Sequence[Any]) -> list[int]:
    """The places in a line of cells that could be the times of a header."""
    texts = line if are_tidy(line) else list(map(text_of, line))
    # As a name, 1999.05 could be a month; in a line of unknown kind it is a measurement.
    places = [
        i for i, text in enumerate(texts) if not _MEASUREMENT.fullmatch(text) and stamp_of(text)
    ]
    if len(places) < 2 and any(map(_STEP_WORD.match, texts)):
        prefix, steps = counted(texts)
        if steps and names_steps(prefix):
            return [i for i, text in enumerate(texts) if text in steps]
    return places
