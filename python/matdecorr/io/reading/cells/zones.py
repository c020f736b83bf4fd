"""Time zones, from UTC offsets or from the names that their clocks go under."""

import re
from collections.abc import Iterable
from datetime import timedelta, timezone
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from matdecorr.io.reading.axis import resample_step, wants_local_days
from matdecorr.io.reading.options import Options

# So many changes of the clock rule out most zones, before all times are compared.
_FIRST_CHANGES = 10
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
ZONE_SUFFIX = re.compile(rf"(?<=[\dmM]) ?(?:\((?:UTC|{_ZONE}(?:/{_ZONE})?)\)|{_ZONE}\b)")
SUMMER = re.compile(r"(?<![A-Z/])([CEW]EST|BST|[ECMP]DT)(?![A-Z/])")


def named_zone(texts: Iterable[str]) -> str | None:
    """The time zone that any of these texts names, as in "Time (CET/CEST)"."""
    text = "\n".join(texts)
    return next((zone for name, zone in _ZONES.items() if re.search(rf"\b{name}\b", text)), None)


def at_offsets(times: pd.DatetimeIndex, offsets: np.ndarray, options: Options) -> pd.DatetimeIndex:
    """Place local times that are so many seconds ahead of UTC. Days keep to the local clock."""
    if np.ptp(offsets) == 0:
        return times.tz_localize(timezone(timedelta(seconds=offsets[0])))
    if wants_local_days(options) or (
        (times - times.normalize()).nunique() == 1 and times.is_unique
    ):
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
