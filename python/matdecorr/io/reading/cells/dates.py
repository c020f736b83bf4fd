"""Read a column of written dates in the one format that fits all of it."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import replace
from datetime import timedelta, timezone
from functools import lru_cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from matdecorr.io.reading.axis import resample_step
from matdecorr.io.reading.cells.numbers import looks_like_number
from matdecorr.io.reading.options import Options, flag
from matdecorr.runtime import option
from matdecorr.series.calendars import regular_times

# Formats of a date whose parts are set apart by single spaces.
DAY_FIRST = ("%d %m %Y", "%d %m %y")
MONTH_FIRST = ("%m %d %Y", "%m %d %y")
YEAR_FIRST = "%y %m %d"
FORMATS = (
    *("%Y %m %d", *DAY_FIRST, *MONTH_FIRST, YEAR_FIRST, "%Y %m", "%m %Y", "%G w %V %u"),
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
# So many changes of the clock rule out most zones, before all times are compared.
_FIRST_CHANGES = 10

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


# Zones that change their clocks, by the names that their times go under.
_ZONES = {
    "CES?T": "Europe/Berlin",
    "EES?T": "Europe/Athens",
    "WES?T": "Europe/Lisbon",
    "BST": "Europe/London",
    "E[SD]T": "America/New_York",
    "C[SD]T": "America/Chicago",
    "M[SD]T": "America/Denver",
    "P[SD]T": "America/Los_Angeles",
}
# Many zones agree over a few years. These are tried first, since a reader will know their names.
_USUAL_ZONES = (*_ZONES.values(), "Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland")
_ZONE = rf"(?:{'|'.join(_ZONES)})"
_ZONE_SUFFIX = re.compile(rf"(?<=[\dmM]) ?(?:\((?:UTC|{_ZONE}(?:/{_ZONE})?)\)|{_ZONE}\b)")
_UNTIL = re.compile(r" (?:-|–|—|to|bis) |–|/(?=\d{4}-\d\d)")
_TWO_DAYS = re.compile(r"(\d+([./])\d+\2\d+)-\d+\2\d+\2\d+")
_TWO_MONTHS = re.compile(rf"({_MONTH}) ({_MONTH}) (\d{{4}})")
_MONTH_SPAN = re.compile(rf"{_MONTH}[a-z]*\W+{_MONTH}")
# Quarters are also trimestres and kvartaler.
_TRIMESTRE = re.compile(r"^(\d{4})[- ]?[tk](?=[1-4]$)")
_TWO_YEARS = re.compile(r"\d{4} ?([-–/]|to) ?\d{4}$")
_OVER_MIDNIGHT = re.compile(r"(\d\d?)\D(\d\d?)\D\d{4} 23:[\d:]+ \S+ (\d\d?)\D(\d\d?)\D\d{4} 00:00")
_TWO_CLOCKS = re.compile(r"(.*?(\d\d?):(\d\d))-(\d\d?):(\d\d)")


def named_zone(texts: Iterable[str]) -> str | None:
    """The time zone that any of these texts names, as in "Time (CET/CEST)"."""
    text = "\n".join(texts)
    return next((zone for name, zone in _ZONES.items() if re.search(rf"\b{name}\b", text)), None)


def start_of(text: str) -> str:
    """Reduce "start - end" to its start, and take off the name of a time zone."""
    text = _ZONE_SUFFIX.sub("", text)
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


def _day_comes_first(intervals: list[str]) -> bool | None:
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
    if any(form.match(text) for form in (_TRIMESTRE, _MONTH_SPAN, _TWO_DAYS, _TWO_YEARS)):
        return True
    return any(x in _OTHER_MONTHS and not _MONTH_WORD.match(x) for x in re.findall(r"\w+", text))


@lru_cache(maxsize=4096)
def _is_date(text: str) -> bool:
    return bool(_ISO.fullmatch(text) or _DATE.fullmatch(_spaced(CLOCK.sub("", text))))


def parse_dates(
    texts: list[str], where: Callable[[str], str], options: Options, local: bool = False
) -> pd.DatetimeIndex:
    """Parse distinct texts; `where` finds one for a message.

    UTC offsets that change give a zone, or are dropped if `local` asks for local days.
    """
    if all(map(_ISO.fullmatch, texts)):
        times = pd.to_datetime(texts, format="ISO8601", errors="coerce")
        if not times.hasnans:
            return times
    if (starts := starts_of(texts)) != texts:
        written = dict(zip(starts, texts, strict=True))
        if options.dayfirst is None:
            options = replace(options, dayfirst=_day_comes_first(texts))
        return parse_dates(starts, lambda start: where(written[start]), options, local)
    codes, dates = pd.factorize(np.array([CLOCK.sub("", text) for text in texts], dtype=object))

    def quote(position: int) -> str:
        text = texts[int(np.argmax(codes == position))]
        return f"{text!r} at {where(text)}"

    days = _days([_spaced(date) for date in dates], quote, options)
    if _MONTH_SPAN.match(dates[0].lower()) and (np.diff(np.sign(np.diff(days.asi8))) != 0).any():
        raise ValueError(
            f"spans of months such as {quote(0)} are out of order; give each the year in which "
            "it ends, or write its start as 2024-01"
        )
    days = days[codes]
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
        options.note(
            "time_zone", "the UTC offset changes: dates follow the local clock", clock="local"
        )
        # Microseconds keep the hour that autumn repeats from counting as a duplicate.
        return times if times.is_unique else times + (offsets.max() - offsets).astype("m8[us]")
    universal = (times - offsets.astype("m8[s]")).tz_localize("UTC")
    if _keeps_to_utc(universal, offsets, options) or not (zone := _zone_of(universal, offsets)):
        options.note("time_zone", "the UTC offset changes: times are converted to UTC", clock="UTC")
        return universal
    message = f"the UTC offset changes as it does in {zone}: times follow that clock"
    options.note("time_zone", message, clock=zone)
    return universal.tz_convert(zone)


def _keeps_to_utc(universal: pd.DatetimeIndex, offsets: np.ndarray, options: Options) -> bool:
    """Tell whether the steps are days of UTC, or are resampled to some that a zone would move."""
    if (step := resample_step(options)) is not None:
        origin = pd.Timestamp("2000-01-01")
        return bool((offsets % (origin + step - origin).total_seconds()).any())
    return bool((universal - universal.normalize()).nunique() == 1)


def _zone_of(universal: pd.DatetimeIndex, offsets: np.ndarray) -> str | None:
    """Find the first zone that is so many seconds ahead of UTC at each of these times."""
    order = universal.argsort()
    changes = np.flatnonzero(np.diff(offsets[order]))[:_FIRST_CHANGES]
    around = order[np.union1d(changes, changes + 1)]
    probes = list(zip(universal[around].to_pydatetime(), offsets[around], strict=True))
    # Names without a region, such as "localtime", may mean something else on another machine.
    known = {name for name in available_timezones() if "/" in name}
    for name in [*(name for name in _USUAL_ZONES if name in known), *sorted(known)]:
        zone = ZoneInfo(name)
        if all(x.astimezone(zone).utcoffset() == timedelta(seconds=ahead) for x, ahead in probes):
            own = universal.tz_convert(name).tz_localize(None) - universal.tz_localize(None)
            if np.array_equal(own.total_seconds(), offsets):
                return name
    return None


def month_number(text: str) -> int | None:
    """Return 1 for "Jan" or "January", and so on."""
    text = text.lower().rstrip(".")
    match = _MONTH_WORD.fullmatch(_OTHER_MONTHS.get(text, text))
    return MONTHS.index(match[1]) + 1 if match else None


def _spaced(date: str) -> str:
    """Reduce a date to numbers and three-letter months; a longer period becomes its start."""
    date = unicodedata.normalize("NFKC", date).lower()
    date = _TRIMESTRE.sub(r"\1q", date)
    # The letters of 2024MM01 and 2024M01D31 only name the parts.
    date = re.sub(r"(?<=^\d{4})mm(?=\d\d$)|(?<=m\d\d)d(?=\d\d$)", " ", date)
    words = re.findall(r"\d+|[^\W\d_年月日년월일]+", date)
    date = " ".join(_OTHER_MONTHS.get(word, word) for word in words)
    date = " ".join(_FILLER.sub("", _MONTH_WORD.sub(r"\1", date)).split())
    if quarter := re.fullmatch(r"(?:(\d{4}) )?(?:q ([1-4])|([1-4]) q)(?(1)| (\d{4}))", date):
        return f"{quarter[1] or quarter[4]} {3 * int(quarter[2] or quarter[3]) - 2}"
    if months := _TWO_MONTHS.fullmatch(date):
        # The year is that of the end, so "Dec-Feb 2024" starts in 2023.
        is_over_new_year = MONTHS.index(months[1]) > MONTHS.index(months[2])
        return f"{months[1]} {int(months[3]) - is_over_new_year}"
    if half := re.fullmatch(r"(\d{4}) [sh] ([12])", date):
        return f"{half[1]} {6 * int(half[2]) - 5}"
    return date + " 1" if re.fullmatch(r"\d{4} w \d\d?", date) else date


def _clock(text: str, where: Callable[[str], str]) -> tuple[float, float]:
    """Return seconds since midnight, and seconds ahead of UTC (NaN if unstated)."""
    if not (match := CLOCK.search(text)):
        return 0.0, np.nan
    hour, minute, second, half, utc, sign, ahead_hours, ahead_minutes = match.groups()
    hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
    seconds = 3600 * hours + 60 * int(minute) + float((second or "0").replace(",", "."))
    if (
        seconds > 86_400
        or int(minute) > 59
        or int(ahead_hours or 0) + int(ahead_minutes or 0) / 60 >= 24
    ):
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
    if not valid and len(dates) > 12 and all(re.fullmatch(r"\d{4} \d\d", x) for x in dates):
        # Numbers that run on past 12 are weeks, provided that they leave few out.
        weeks = pd.to_datetime([f"{date} 1" for date in dates], format="%G %V %u", errors="coerce")
        if not weeks.hasnans and max(date[-2:] for date in dates) > "14" and _fill(weeks) > 0.9:
            return weeks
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
                f"give {option('dayfirst', True)} or {option('dayfirst', False)}"
            )
        days = valid[form]
    if form == "%b %y" and len(days) > 1 and _could_be_days(days):
        raise ValueError(f"{quote(0)} could give a day or a year; write years with four digits")
    if form in DAY_FIRST + MONTH_FIRST or "%y" in form:
        latest = int(days.argmax())
        options.note(
            "date_format",
            f"{quote(latest)} is read as {days[latest]:%d %B %Y}",
            text=dates[latest],
            time=days[latest],
        )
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
