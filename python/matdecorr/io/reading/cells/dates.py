"""The spellings of dates and of times of day."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from matdecorr.io.reading.cells.numbers import looks_like_number
from matdecorr.io.reading.cells.weeks import NUMBERINGS, week_days
from matdecorr.io.reading.cells.zones import ZONE_SUFFIX, at_offsets
from matdecorr.io.reading.options import Options

ISO, QUARTERS = "ISO8601", "quarters by number"
# Formats of a date whose parts are set apart by single spaces.
DAY_FIRST = ("%d %m %Y", "%d %m %y")
MONTH_FIRST = ("%m %d %Y", "%m %d %y")
YEAR_FIRST = "%y %m %d"
FORMATS = (
    *("%Y %m %d", *DAY_FIRST, *MONTH_FIRST, YEAR_FIRST, "%Y %m", "%m %Y"),
    *("%d %b %Y", "%b %d %Y", "%Y %b %d", "%d %b %y", "%b %d %y", "%b %Y", "%Y %b", "%b %y"),
)
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# German, French and Spanish, by their whole names.
_OTHER_MONTHS = {
    name: month
    for names in (
        "januar februar märz april mai juni juli august september oktober november dezember",
        "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
        "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    )
    for name, month in zip(names.split(), MONTHS, strict=True)
}
_LONGEST_DATE = 120

CLOCK = re.compile(
    r"(?:^|[t\s,_]+)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([ap]m)?"
    r"\s*(z|utc|gmt)?\s*(?:([+-])(\d\d):?(\d\d)?)?$",
    re.IGNORECASE,
)
_MONTH = rf"(?:{'|'.join(MONTHS)})"
_MONTH_WORD = re.compile(rf"\b({_MONTH})(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?\b")
_FILLER = re.compile(
    r"\b(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?|st|nd|rd|th|e|of|m)\b"
)
_DATE = re.compile(
    rf"\d{{4}} \d\d?( \d\d?)?|\d\d? \d\d? (\d\d){{1,2}}|\d\d? \d{{4}}|\d{{4}} w \d\d? \d"
    rf"|(\d\d? {_MONTH}|{_MONTH}( \d\d?)?) (\d\d){{1,2}}|\d{{4}} {_MONTH}( \d\d?)?"
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d(:\d\d(:\d\d(\.\d+)?)?)?)?")


_UNTIL = re.compile(r" (?:-|–|—|to|bis) |–|/(?=\d{4}-\d\d)")
_TWO_DAYS = re.compile(r"(\d+([./])\d+\2\d+)-\d+\2\d+\2\d+")
_TWO_MONTHS = re.compile(rf"({_MONTH}) ({_MONTH}) (\d{{4}})")
MONTH_SPAN = re.compile(rf"{_MONTH}[a-z]*\W+{_MONTH}")
# Quarters are also trimestres and kvartaler.
_TRIMESTRE = re.compile(r"^(\d{4})[- ]?[tk](?=[1-4]$)")
_PERIOD_WORDS = {
    **dict.fromkeys(("qtr", "quarter", "quartal", "kwartaal", "kvartal", "trimestre"), "q"),
    **dict.fromkeys(("week", "wk", "kw", "u", "v"), "w"),
    **dict.fromkeys(("half", "quincena"), "h"),
}
WEEK_OF = re.compile(r"(?i)^(week (end|beginn|commenc|start)(ing|ed)|week of|w/?[ebc]\b)\W*")
# The days of "1-15 Jan 2024" and "Jan 16-31, 2024", but not the month and day of "1-15-2024".
_DAY_SPAN = re.compile(rf"\b(\d\d?) ?[-–] ?\d\d?(?= {_MONTH}\w*\W+\d{{4}}$|, \d{{4}}$)")
_HALF = re.compile(r" ?\b(?:[hq] [12]|[12] [hq])\b")
_ONE_MONTH = re.compile(rf"{_MONTH} \d{{4}}|\d{{4}} (?:{_MONTH}|\d\d)")
_TWO_YEARS = re.compile(r"\d{4} ?([-–/]|to) ?\d{4}$")
_OVER_MIDNIGHT = re.compile(r"(\d\d?)\D(\d\d?)\D\d{4} 23:[\d:]+ \S+ (\d\d?)\D(\d\d?)\D\d{4} 00:00")
_TWO_CLOCKS = re.compile(r"(.*?(\d\d?):(\d\d))-(\d\d?):(\d\d)")


def start_of(text: str) -> str:
    """Reduce "start - end" to its start, and take off the name of a time zone."""
    text = ZONE_SUFFIX.sub("", text)
    if days := _TWO_DAYS.fullmatch(text):
        return days[1]
    if len(ends := _UNTIL.split(text)) != 2:
        return text
    start, end = ends
    if CLOCK.fullmatch(end):
        return start if CLOCK.search(start) else text
    return start if _is_date(start) and _is_date(end) else text


def starts_of(texts: list[str]) -> list[str]:
    """As `start_of`. Only the whole column tells 08:00-09:00 from a time with its UTC offset."""
    spans = [_TWO_CLOCKS.fullmatch(text) for text in texts]
    if len(texts) > 1 and all(spans):
        minutes = np.array([span.groups()[1:] for span in spans if span], int).reshape(-1, 2, 2)
        starts, ends = (minutes @ [60, 1]).T
        if np.ptp(starts) > 60 and np.ptp((ends - starts) % 1440) <= 60 < np.ptp(ends):
            return [span[1] for span in spans if span]
    return list(map(start_of, texts))


def day_comes_first(intervals: list[str]) -> bool | None:
    """An interval that ends at midnight shows which number is the day: the one that changes."""
    for match in filter(None, map(_OVER_MIDNIGHT.match, intervals)):
        first_changes, second_changes = match[1] != match[3], match[2] != match[4]
        if first_changes != second_changes:
            return first_changes
    return None


def looks_like_date(cell: object) -> bool:
    # 1033.2 is a number long before it is a month.
    if not isinstance(cell, str) or looks_like_number(cell):
        return False
    return len(cell) <= _LONGEST_DATE and _is_date(start_of(cell))


def may_be_label(text: str) -> bool:
    """Tell whether a period is spelled as cohorts and seasons are: 2019-T1, Jan-Mar 2019."""
    text = text.lower()
    if any(form.match(text) for form in (_TRIMESTRE, MONTH_SPAN, _TWO_DAYS, _TWO_YEARS)):
        return True
    return any(x in _OTHER_MONTHS and not _MONTH_WORD.match(x) for x in re.findall(r"\w+", text))


@lru_cache(maxsize=4096)
def _is_date(text: str) -> bool:
    return bool(_ISO.fullmatch(text) or _DATE.fullmatch(_spaced(CLOCK.sub("", text))))


class WrittenDates:
    """Distinct texts, taken apart into their days and their times of day."""

    def __init__(self, texts: Sequence[str]) -> None:
        self.texts = list(texts)

    @cached_property
    def iso(self) -> pd.DatetimeIndex | None:
        """The times, if all are written as ISO 8601 has it, with no offset: the fast case."""
        if not all(map(_ISO.fullmatch, self.texts)):
            return None
        times = pd.to_datetime(self.texts, format=ISO, errors="coerce")
        return None if times.hasnans else times

    @cached_property
    def starts(self) -> list[str]:
        return starts_of(self.texts)

    @cached_property
    def days(self) -> tuple[np.ndarray, list[str]]:
        """The number of each text's day, and the distinct days with their parts set apart."""
        codes, days = pd.factorize(np.array([CLOCK.sub("", x) for x in self.starts], dtype=object))
        return codes, list(map(_spaced, days))

    @cached_property
    def clocks(self) -> np.ndarray:
        return np.array([clock_of(text) for text in self.starts]).T

    def read(
        self, form: str, refuse: Callable[[np.ndarray, str], Exception], options: Options
    ) -> pd.DatetimeIndex:
        """`refuse` words the fault of the texts that are marked."""
        if form == ISO and self.iso is not None:
            return self.iso
        codes, spaced = self.days
        days = days_in(spaced, form)[codes]
        if days.hasnans:
            like = f" like {self.texts[days.isna().argmin()]!r}" if days.notna().any() else ""
            raise refuse(days.isna(), f"is not a date{like}")
        seconds, offsets = self.clocks
        if np.isnan(seconds).any():
            raise refuse(np.isnan(seconds), "is not a time of day")
        times = days + np.rint(seconds * 1e6).astype("m8[us]")
        if (is_local := np.isnan(offsets)).all():
            return times
        if is_local.any():
            raise refuse(is_local, "has no UTC offset, but other times do")
        return at_offsets(times, offsets, options)


@lru_cache(maxsize=1)
def written_dates(texts: tuple[str, ...]) -> WrittenDates:
    """The last are kept, since choosing a format and reading in it take the same texts apart."""
    return WrittenDates(texts)


def days_in(dates: list[str], form: str) -> pd.DatetimeIndex:
    """Read days whose parts are set apart by spaces, with NaT for those that do not fit."""
    if form in NUMBERINGS:
        return week_days(dates, form)
    if form == QUARTERS:
        dates, form = [f"{date[:4]} {3 * int(date[5:]) - 2}" for date in dates], "%Y %m"
    days = pd.to_datetime(dates, format=form, errors="coerce")
    return _in_century(days) if "%y" in form and not days.hasnans else days


def month_number(text: str) -> int | None:
    """Return 1 for "Jan" or "January", and so on."""
    text = text.lower().rstrip(".")
    match = _MONTH_WORD.fullmatch(_OTHER_MONTHS.get(text, text))
    return MONTHS.index(match[1]) + 1 if match else None


def month_of(text: str) -> str | None:
    """Write a date that has only a year and a month as "2024-01"."""
    if len(text) > _LONGEST_DATE or not _ONE_MONTH.fullmatch(spaced := _spaced(text)):
        return None
    numbers = [MONTHS.index(x) + 1 if x in MONTHS else int(x) for x in spaced.split()]
    return f"{max(numbers)}-{min(numbers):02}"


def _spaced(date: str) -> str:
    """Reduce a date to numbers and three-letter months; a longer period becomes its start."""
    date = unicodedata.normalize("NFKC", date).lower()
    date = _TRIMESTRE.sub(r"\1q", WEEK_OF.sub("", date))
    date = re.sub(r"^(q[1-4])(?=\d{4}$)", r"\1 ", _DAY_SPAN.sub(r"\1", date))
    # The letters of 2024MM01 and 2024M01D31 only name the parts.
    date = re.sub(r"(?<=^\d{4})mm(?=\d\d$)|(?<=m\d\d)d(?=\d\d$)", " ", date)
    words = re.findall(r"\d+|[^\W\d_年月日년월일]+", date)
    date = " ".join(_OTHER_MONTHS.get(x) or _PERIOD_WORDS.get(x, x) for x in words)
    date = " ".join(_FILLER.sub("", _MONTH_WORD.sub(r"\1", date)).split())
    if quarter := re.fullmatch(r"(?:(\d{4}) )?(?:q ([1-4])|([1-4]) q)(?(1)| (\d{4}))", date):
        return f"{quarter[1] or quarter[4]} {3 * int(quarter[2] or quarter[3]) - 2}"
    if months := _TWO_MONTHS.fullmatch(date):
        # The year is that of the end, so "Dec-Feb 2024" starts in 2023.
        is_over_new_year = MONTHS.index(months[1]) > MONTHS.index(months[2])
        return f"{months[1]} {int(months[3]) - is_over_new_year}"
    if (half := _HALF.search(date)) and (month := month_of(_HALF.sub("", date))):
        return f"{month.replace('-', ' ')} {1 if '1' in half[0] else 16}"
    date = re.sub(r"^(w \d\d?) (\d{4})$", r"\2 \1", date)
    if half := re.fullmatch(r"(\d{4}) [sh] ([12])", date):
        return f"{half[1]} {6 * int(half[2]) - 5}"
    return date + " 1" if re.fullmatch(r"\d{4} w \d\d?", date) else date


def clock_of(text: str) -> tuple[float, float]:
    """Return seconds since midnight (NaN if impossible), and ahead of UTC (NaN if unstated)."""
    if not (match := CLOCK.search(text)):
        return 0.0, np.nan
    hour, minute, second, half, utc, sign, ahead_hours, ahead_minutes = match.groups()
    hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
    seconds = 3600 * hours + 60 * int(minute) + float((second or "0").replace(",", "."))
    ahead = 3600 * int(ahead_hours or 0) + 60 * int(ahead_minutes or 0)
    if seconds > 86_400 or int(minute) > 59 or ahead >= 86_400:
        return np.nan, np.nan
    return seconds, int(sign + "1") * ahead if sign else 0.0 if utc else np.nan


def _in_century(days: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Keep two-digit years together: 68 comes just before 69, not a century after it."""
    years = np.unique(days.year)
    gaps = np.diff(years)
    if len(years) < 2 or gaps.max() <= years[0] + 100 - years[-1]:
        return days
    return days.where(days.year <= years[gaps.argmax()], days - pd.DateOffset(years=100))
