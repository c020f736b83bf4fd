"""Read the names of a header as times."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from matdecorr.io.reading.cells.cycles import CYCLES, run_on
from matdecorr.io.reading.cells.dates import month_number, month_of
from matdecorr.io.reading.cells.keys import with_years
from matdecorr.io.reading.cells.names import (
    TOTAL,
    UNNAMED,
)
from matdecorr.io.reading.cells.stamps import (
    are_day_numbers,
    counted,
    may_name_steps,
    names_steps,
    period_of,
    stamp_of,
)
from matdecorr.io.reading.spec import Stamp

_ANNUAL = re.compile(rf"(?i:{TOTAL.pattern}|annual|year|jahr).*|")

Stamps = Mapping[str, Stamp]


def header_stamps(written: Mapping[str, str], is_labelled: bool) -> tuple[Stamps, bool]:
    """Return the names that are times, and whether they could hardly be anything else."""
    stamps = {}
    for (name, text), whole in zip(written.items(), with_years(written.values()), strict=True):
        period = period_of(text) if whole != text else None
        upper, _, lower = text.partition(" / ")
        if (month_number(lower) and upper.isdecimal()) or (lower.isdecimal() and month_of(upper)):
            stamps[name] = Stamp(upper, lower)
        elif stamp := stamp_of(_spelled(whole[:4], period) if period else text):
            stamps[name] = stamp
    if not stamps and are_day_numbers(serials := [x for x in written if x.isdecimal()]):
        return {name: Stamp(name) for name in serials}, False
    prefix, steps = counted([name for name in written if not name.startswith(UNNAMED)])
    if 0.9 * len(steps) > len(stamps):
        return steps if may_name_steps(prefix) or is_labelled else {}, names_steps(prefix)
    stamps = _with_periods(_with_days(stamps))
    # A name such as "base 2015" has a year in it too, but stands alone.
    stems = Counter(stamp.stem for stamp in stamps.values())
    most = max(stems.values(), default=0)
    if most > 1 or set(stems) != {""}:
        # In a run of years, "2021 estimate" is the one that would otherwise be lacking.
        years = {int(s.time) for s in stamps.values() if not s.stem and s.time.isdecimal()}
        lacking = {str(year + 1) for year in years if year + 1 not in years and len(years) > 2}
        for name, stamp in stamps.items():
            if stamp.time in lacking and name.startswith(stamp.time) and stems[stamp.stem] < most:
                stamps[name] = Stamp(stamp.time)
                lacking ^= {stamp.time, str(int(stamp.time) + 1)} - set(map(str, years))
        stamps = {name: s for name, s in stamps.items() if stems[s.stem] > max(1, most / 10)}
    times = list(dict.fromkeys(stamp.time for stamp in stamps.values()))
    is_ordered = times in (sorted(times), sorted(times, reverse=True))
    are_codes = all(map(str.isdecimal, times)) and (
        not is_ordered or any(0 < len(s.stem) < 3 and " / " not in n for n, s in stamps.items())
    )
    return stamps, not are_codes


def _with_days(stamps: dict[str, Stamp]) -> dict[str, Stamp]:
    """Join the months on one line of a header to their days on another."""
    days = {name: stamp for name, stamp in stamps.items() if stamp.stem.isdecimal()}
    if not 28 <= max((int(stamp.stem) for stamp in days.values()), default=0) <= 31:
        return stamps
    if not all(map(month_of, (stamp.time for stamp in days.values()))):
        return stamps
    return {name: Stamp(f"{month_of(x.time)}-{x.stem:0>2}") for name, x in days.items()}


def _with_periods(stamps: dict[str, Stamp]) -> dict[str, Stamp]:
    """Join the years on one line of a header to the months or quarters on another."""
    stems = {stamp.stem for stamp in stamps.values()}
    are_numbered = stems - {""} == set(map(str, range(1, 13)))
    joined, periods = {}, {}
    for name, stamp in stamps.items():
        levels = [f"M{stamp.stem}"] if are_numbered and stamp.stem else stamp.stem.split(" / ")
        at = next((i for i, level in enumerate(levels) if period_of(level)), None)
        if at is not None and len(stamp.time) == 4 and (period := period_of(levels.pop(at))):
            periods[name] = period
            joined[name] = Stamp(stamp.time, " / ".join(levels))
        elif len(stamp.time) == 4 and any(map(_ANNUAL.fullmatch, levels)):
            joined[name] = Stamp(stamp.time)
    # M1, M2 and M3 under every year are measures of money.
    years = np.array([int(joined[name].time) for name in periods])
    are_few = len(set(periods.values())) <= 3 and not any(map(month_number, stems))
    if 4 * len(joined) < 3 * len(stamps) or not periods or (are_few and np.ptp(years)):
        return stamps
    parts, numbers = zip(*periods.values(), strict=True)
    if len(set(parts)) == 1:
        years = run_on(years, np.array(numbers), parts[0])
    for (name, period), year in zip(periods.items(), years, strict=True):
        joined[name] = replace(joined[name], time=_spelled(str(year), period))
    return joined


def _spelled(year: str, period: tuple[str, int]) -> str:
    return f"{year} {period[0][0].upper()}{period[1]}"


def run_of_periods(written: Mapping[str, str], part: str) -> dict[str, int]:
    """The names that are a run of months or weeks, or whole years of quarters, by their numbers."""
    periods = {name: period_of(text) for name, text in written.items()}
    found = {name: x[1] for name, x in periods.items() if x and x[0] == part}
    steps = np.diff(list(found.values()))
    if len(found) < 3 or not ((steps == 1) | (steps <= 1 - CYCLES[part])).all():
        return {}
    if part == "quarter":
        return found if len(found) >= 4 and "Q5" not in written else {}
    # M1 to M3 are measures of money, and W1 to W3 may be wells.
    are_words = all(month_number(written[name]) or "k" in written[name].lower() for name in found)
    return found if are_words or len(found) >= 12 else {}
