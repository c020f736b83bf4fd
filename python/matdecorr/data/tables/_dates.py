"""Read a column of written dates in the one format that fits all of it."""

import re
import unicodedata
from collections.abc import Callable
from datetime import timedelta, timezone

import numpy as np
import pandas as pd

from matdecorr.data.calendars import regular_times
from matdecorr.data.tables._numbers import looks_like_number
from matdecorr.data.tables._options import Options, flag

# Formats of a date whose parts are set apart by single spaces.
DAY_FIRST = ("%d %m %Y", "%d %m %y")
MONTH_FIRST = ("%m %d %Y", "%m %d %y")
YEAR_FIRST = "%y %m %d"
FORMATS = (
    *("%Y %m %d", *DAY_FIRST, *MONTH_FIRST, YEAR_FIRST, "%Y %m", "%m %Y", "%G w %V %u"),
    *("%d %b %Y", "%b %d %Y", "%Y %b %d", "%d %b %y", "%b %d %y", "%b %Y", "%Y %b", "%b %y"),
)
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

CLOCK = re.compile(
    r"(?:^|[t\s,_]+)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([ap]m)?"
    r"\s*(z|utc|gmt)?\s*(?:([+-])(\d\d):?(\d\d)?)?$",
    re.IGNORECASE,
)
_MONTH = rf"(?:{'|'.join(MONTHS)})"
_MONTH_WORD = re.compile(rf"\b({_MONTH})(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?\b")
_FILLER = re.compile(
    r"\b(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?|st|nd|rd|th|of|m)\b"
)
_DATE = re.compile(
    rf"\d{{4}} \d\d?( \d\d?)?|\d\d? \d\d? (\d\d){{1,2}}|\d\d? \d{{4}}|\d{{4}} w \d\d? \d"
    rf"|(\d\d? {_MONTH}|{_MONTH}( \d\d?)?) (\d\d){{1,2}}|\d{{4}} {_MONTH}( \d\d?)?"
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d(:\d\d(:\d\d(\.\d+)?)?)?)?")


def looks_like_date(cell: object) -> bool:
    # 1033.2 is a number long before it is a month.
    if not isinstance(cell, str) or looks_like_number(cell):
        return False
    return bool(_ISO.fullmatch(cell) or _DATE.fullmatch(_spaced(CLOCK.sub("", cell))))


def parse_dates(
    texts: list[str], where: Callable[[str], str], options: Options, local: bool = False
) -> pd.DatetimeIndex:
    """Parse distinct texts; `where` finds one for a message.

    UTC offsets that change are converted to UTC, or dropped if `local` asks for local days.
    """
    if all(map(_ISO.fullmatch, texts)):
        times = pd.to_datetime(texts, format="ISO8601", errors="coerce")
        if not times.hasnans:
            return times
    codes, dates = pd.factorize(np.array([CLOCK.sub("", text) for text in texts], dtype=object))

    def quote(position: int) -> str:
        text = texts[int(np.argmax(codes == position))]
        return f"{text!r} at {where(text)}"

    days = _days([_spaced(date) for date in dates], quote, options)[codes]
    seconds, offsets = np.array([_clock(text, where) for text in texts]).T
    times = days + np.rint(seconds * 1e6).astype("m8[us]")
    zoned = ~np.isnan(offsets)
    if not zoned.any():
        return times
    if not zoned.all():
        text = texts[zoned.argmin()]
        raise ValueError(
            f"{text!r} at {where(text)} has no UTC offset, but other times do; give all or none one"
        )
    if np.ptp(offsets) == 0:
        return times.tz_localize(timezone(timedelta(seconds=offsets[0])))
    if local or (np.ptp(seconds) == 0 and times.is_unique):
        options.note("the UTC offset changes: dates follow the local clock")
        # Microseconds keep the hour that autumn repeats from counting as a duplicate.
        return times if times.is_unique else times + (offsets.max() - offsets).astype("m8[us]")
    options.note("the UTC offset changes: times are converted to UTC")
    return (times - offsets.astype("m8[s]")).tz_localize("UTC")


def _spaced(date: str) -> str:
    """Reduce a date to numbers and three-letter months; a quarter or week becomes its start."""
    date = unicodedata.normalize("NFKC", date).lower()
    date = " ".join(re.findall(r"\d+|[^\W\d_年月日년월일]+", date))
    date = " ".join(_FILLER.sub("", _MONTH_WORD.sub(r"\1", date)).split())
    if quarter := re.fullmatch(r"(?:(\d{4}) )?(?:q ([1-4])|([1-4]) q)(?(1)| (\d{4}))", date):
        return f"{quarter[1] or quarter[4]} {3 * int(quarter[2] or quarter[3]) - 2}"
    return date + " 1" if re.fullmatch(r"\d{4} w \d\d?", date) else date


def _clock(text: str, where: Callable[[str], str]) -> tuple[float, float]:
    """Return seconds since midnight, and seconds ahead of UTC (NaN if unstated)."""
    if not (match := CLOCK.search(text)):
        return 0.0, np.nan
    hour, minute, second, half, utc, sign, ahead_hours, ahead_minutes = match.groups()
    hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
    seconds = 3600 * hours + 60 * int(minute) + float((second or "0").replace(",", "."))
    if seconds > 86_400 or int(minute) > 59:
        raise ValueError(f"{text!r} at {where(text)} is not a time of day; correct it")
    if sign:
        return seconds, int(sign + "1") * (3600 * int(ahead_hours) + 60 * int(ahead_minutes or 0))
    return seconds, 0.0 if utc else np.nan


def _days(dates: list[str], quote: Callable[[int], str], options: Options) -> pd.DatetimeIndex:
    ruled_out = {None: (), True: (*MONTH_FIRST, YEAR_FIRST), False: (*DAY_FIRST, YEAR_FIRST)}
    readings = {
        form: pd.to_datetime(dates, format=form, errors="coerce")
        for form in FORMATS
        if form not in ruled_out[options.dayfirst]
    }
    valid = {form: _in_century(days, form) for form, days in readings.items() if not days.hasnans}
    if not valid:
        best = min(readings.values(), key=lambda days: days.isna().sum())
        like = f" like {quote(int(best.isna().argmin()))}" if best.notna().any() else ""
        order = "" if options.dayfirst is None else f", check {flag('dayfirst')}"
        raise ValueError(
            f"{quote(int(best.isna().argmax()))} is not a date{like}; write it as 2024-01-31"
            f"{order}, or name another column with {flag('time')}"
        )
    form, days = next(iter(valid.items()))
    if rivals := [other for other in valid.values() if not other.equals(days)]:
        # Monthly dates read the wrong way round become twelve days of each January.
        fill = {form: _fill(days) for form, days in valid.items()}
        *_, second, form = sorted(fill, key=fill.__getitem__)
        if fill[form] < 0.9 or fill[second] > 0.5:
            at = int(np.argmax(rivals[0] != days))
            raise ValueError(
                f"{quote(at)} could be {days[at]:%d %B %Y} or {rivals[0][at]:%d %B %Y}; "
                "give dayfirst=True or False (--dayfirst or --no-dayfirst)"
            )
        days = valid[form]
    if form == "%b %y" and len(days) > 1 and _could_be_days(days):
        raise ValueError(f"{quote(0)} could give a day or a year; write years with four digits")
    if form in DAY_FIRST + MONTH_FIRST or "%y" in form:
        latest = int(days.argmax())
        options.note(f"{quote(latest)} is read as {days[latest]:%d %B %Y}")
    return days


def _could_be_days(months: pd.DatetimeIndex) -> bool:
    years = set(months.year % 100)
    return years <= set(range(1, 32)) and (len(years) >= 28 or months.month.nunique() == 1)


def _in_century(days: pd.DatetimeIndex, form: str) -> pd.DatetimeIndex:
    """Keep two-digit years together: 68 comes just before 69, not a century after it."""
    years = np.unique(days.year)
    if "%y" not in form or len(years) < 2:
        return days
    gaps = np.diff(years)
    if gaps.max() <= years[0] + 100 - years[-1]:
        return days
    return days.where(days.year <= years[gaps.argmax()], days - pd.DateOffset(years=100))


def _fill(days: pd.DatetimeIndex) -> float:
    days = days.unique().sort_values()
    try:
        return len(days) / len(regular_times(days))
    except ValueError:
        return 0.0
