"""Find the time among a dataset's variables, and read it by CF's units, calendars and bounds."""

import math
import re
import warnings
from datetime import timedelta
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from matdecorr.io.reading.arrays.values import is_valid, values_of
from matdecorr.io.reading.cells.names import is_time_name
from matdecorr.io.reading.options import Options, flag, listed
from matdecorr.io.reading.refusal import RefusalError, Remedy
from matdecorr.io.reading.sources.files import Source, decoding
from matdecorr.series import cf

_CALENDARS = {
    "": "standard",
    "360": "360_day",
    "365": "noleap",
    "366": "all_leap",
    "no_leap": "noleap",
    "tai": "proleptic_gregorian",
}
# The units of time in UDUNITS, each as so many of one that xarray knows. Months are the calendar's.
_UNITS = {
    "ns|nsec|nanosec(ond)?": (1, "nanoseconds"),
    "[uµμ]s|[uµμ]sec|microsec(ond)?": (1, "microseconds"),
    "ms|msec|millisec(ond)?": (1, "milliseconds"),
    "s|sec(ond)?": (1, "seconds"),
    "min(ute)?": (1, "minutes"),
    "h|hr|hour": (1, "hours"),
    "d|day": (1, "days"),
    "week": (7, "days"),
    "fortnight": (14, "days"),
    "common_year": (365, "days"),
    "leap_year": (366, "days"),
    "julian_year": (365.25, "days"),
    "gregorian_year": (365.2425, "days"),
    "(calendar_)?mon(th)?": (1, "months"),
    "yr|(calendar_)?year": (12, "months"),
}
# UDUNITS has other words for "since", but "days after sowing" are no dates.
_SINCE = re.compile(
    r"\s*(?P<count>\d+\.?\d*)?\s*(?P<unit>\w+)"
    r"(\s+since\s+|(\s+(after|from|ref)\s+|\s*@\s*)(?=\d+-\d))(?P<origin>.+)",
    re.IGNORECASE,
)
_OFFSET = re.compile(r"(.+:\d\d?(?:\.\d*)?)(?:\s*([+-])|\s+)(\d\d??)(?::(\d\d?)|(\d\d))?")
_SECONDS_IN = {"days": 86_400, "hours": 3600}
_PLACE = re.compile(r"r?(lat|lon).*|[xyz]|lev.*|depth|height|station.*", re.IGNORECASE)


def holds_dates(variable: xr.Variable) -> bool:
    return variable.dtype.kind == "M" or bool(_SINCE.match(str(variable.attrs.get("units", ""))))


def time_names(dataset: xr.Dataset, options: Options) -> list[str]:
    """The dimensions or variables with the best claim to be the time."""
    dims = list(map(str, dataset.dims))
    ranks = {str(name): x.ndim for name, x in dataset.variables.items() if holds_dates(x)}
    dated = [name for name, rank in ranks.items() if rank <= 1]
    # Each station may have times of its own.
    has_stations = "featureType" in dataset.attrs or any(
        "cf_role" in variable.attrs for variable in dataset.variables.values()
    )
    own = [x for x, rank in ranks.items() if rank == 2 and has_stations and is_time_name(x)]
    own = [name for name in own if not any(x in dataset[name].dims for x in dated)]
    axes = [dim for dim in dims if dim in dataset.coords and dataset[dim].attrs.get("axis") == "T"]
    names = options.pick("time", dict.fromkeys(dims + dated + own), "dimension")
    for found in (
        [name for name in dated if name in dims],
        own,
        [name for name in dated if is_time_name(name)],
        axes or [dim for dim in dims if is_time_name(dim)],
        [name for name in dated if name in dataset.coords],
    ):
        # A forecast's reference time is a second time, of length 1.
        names = names or [name for name in found if dataset[name].size > 1] or found
    return names


def time_name(dataset: xr.Dataset, source: Source, options: Options) -> str:
    names = time_names(dataset, options)
    if len(names) == 1:
        return names[0]
    dims = list(map(str, dataset.dims))
    dated = [str(name) for name, x in dataset.variables.items() if x.ndim == 1 and holds_dates(x)]
    likely = names or dated or [dim for dim in dims if not _PLACE.fullmatch(dim)]
    raise RefusalError(
        f"{source.name} has several times, {listed(names)}"
        if names
        else f"{source.name} marks none of its dimensions ({listed(dims)}) as the time",
        *(Remedy({"time": name}) for name in likely[:3]),
        mend="" if likely else "give it a time dimension",
    )


def times_of(
    raw: xr.Dataset, time: xr.DataArray, names: list[str], source: Source, options: Options
) -> tuple[pd.Index, np.ndarray]:
    """The times at which the variables `names` hold values, and which stored times those are."""
    attrs, numbers = raw[time.name].attrs, time.to_numpy().ravel()
    units = str(attrs.get("units", ""))
    if units == "day as %Y%m%d.%f":
        return pd.Index(_written_days(numbers)), np.ones(len(numbers), bool)
    if not _SINCE.match(units):
        # Stations with fewer times than the others are padded.
        is_kept = pd.notna(numbers) | (time.ndim < 2)
        return pd.Index(numbers[is_kept]), is_kept
    is_kept = pd.notna(numbers) & np.ravel(is_valid(raw[time.name].variable, source.kind))
    if time.dims == (time.name,) and not is_kept.all():
        cause = f"{(~is_kept).sum()} times of {source.name} are gaps, or outside their valid range"
        if not is_kept.any():
            raise RefusalError(f"all {cause}", mend="correct them or their attributes")
        options.note("invalid_times", f"{cause}, and are left out", source=source.name)
    calendar = str(attrs.get("calendar", "")).strip().lower()
    calendar = _CALENDARS.get(calendar, calendar)
    times = _dates(numbers[is_kept], units, calendar, source.name)

    bounds = raw.variables.get(attrs.get("bounds", f"{time.name}_bnds"))
    methods = " ".join(str(raw[name].attrs.get("cell_methods", "")) for name in names)
    is_instant = re.search(rf"\b(time|{re.escape(str(time.name))}):\s+(\w+:\s+)*point", methods)
    if bounds is None or bounds.shape != (*time.shape, 2) or is_instant:
        return times, is_kept
    with decoding(source.name, source.kind):
        edges = values_of(bounds, source.kind).reshape(-1, 2)[is_kept]
    middles = _middles(times, edges, str(bounds.attrs.get("units", units)), calendar)
    if middles is None:
        return times, is_kept
    message = (
        f"the times end their intervals, so {flag('resample')} goes by the middle of each"
        if options.resample
        else f"the times end their intervals; {flag('resample')} would date each by its period"
    )
    options.note("time_bounds", message)
    return middles if options.resample else times, is_kept


def _middles(times: pd.Index, edges: np.ndarray, units: str, calendar: str) -> pd.Index | None:
    """The middles of the intervals, if the times end them: a January mean stamped 1 February."""
    if edges.dtype.kind != "f" or not edges.size or np.isnan(edges).any():
        return None
    try:
        ends = _dates(edges.max(axis=1), units, calendar, "")
        is_end = (ends == times) & (edges[:, 0] != edges[:, 1])
        return _dates(edges.mean(axis=1), units, calendar, "") if is_end.any() else None
    except (ValueError, TypeError):
        # Bounds that give no such dates say nothing against the times.
        return None


def _dates(numbers: np.ndarray, units: str, calendar: str, source: str) -> pd.Index:
    try:
        count, unit, origin = _parsed(units)
        if unit == "months":
            return _months_since(count * numbers.astype(float), origin, calendar)
        if (seconds := _whole_seconds(numbers, count * _SECONDS_IN.get(unit, 0))) is not None:
            return _decoded(seconds, "seconds", origin, calendar)
        # Whole nanoseconds have more digits than a float.
        numbers = numbers if count == 1 else count * numbers.astype(float)
        return _decoded(numbers, unit, origin, calendar)
    except (ValueError, OverflowError, TypeError, KeyError) as error:
        if find_spec("cftime") is None:
            with decoding(source, f"dates on the {calendar} calendar"):
                import_module("cftime")
        raise RefusalError(
            f"the times of {source}, in {units!r} on the {calendar} calendar, give no dates",
            mend="correct their attributes",
        ) from error


def _parsed(units: str) -> tuple[float, str, str]:
    """Read "2 weeks since 2000-1-3" as 14 days since then."""
    if parts := _SINCE.match(units):
        for spellings, (count, unit) in _UNITS.items():
            if re.fullmatch(f"({spellings})s?", parts["unit"].lower()):
                return count * float(parts["count"] or 1), unit, parts["origin"].strip()
    raise ValueError(units)


def _whole_seconds(numbers: np.ndarray, size: float) -> np.ndarray | None:
    """An hour is no exact fraction of a day. Undo what rounding in the file did to it."""
    if numbers.dtype.kind != "f" or not size or not numbers.size:
        return None
    seconds = numbers.astype(float) * size
    error = size * max(float(np.spacing(np.abs(numbers).max())), 1e-6)
    for grain in (3600, 60, 1):
        rounded = np.rint(seconds / grain) * grain
        if 4 * error < grain and np.abs(rounded - seconds).max() <= error:
            return rounded.astype(np.int64)
    return None


def _decoded(numbers: np.ndarray, unit: str, origin: str, calendar: str) -> pd.Index:
    offset = timedelta()
    # pandas and cftime each pass over some of CF's spellings of an offset, such as "-6" and "530".
    if zoned := _OFFSET.fullmatch(origin):
        origin, sign, hours, *minutes = zoned.groups()
        offset = timedelta(hours=int(hours), minutes=int(minutes[0] or minutes[1] or 0))
        offset = -offset if sign == "-" else offset
    attrs = {"units": f"{unit} since {origin}", "calendar": calendar}
    with warnings.catch_warnings():
        # It warns when it turns to cftime for years that nanoseconds cannot hold.
        warnings.simplefilter("ignore")
        index = xr.decode_cf(xr.Dataset(coords={"time": ("time", numbers, attrs)})).indexes["time"]
    if not (index.dtype.kind == "M" or cf.is_cf(index)):
        raise ValueError(attrs)
    return index - offset if offset else index


def _written_days(numbers: np.ndarray) -> np.ndarray:
    """Read 20240131.5 as noon on that day. What is no such date stays a number."""
    days = pd.to_datetime([f"{x:.0f}" for x in np.floor(numbers)], format="%Y%m%d", errors="coerce")
    return (
        numbers if days.hasnans else days.to_numpy() + np.rint(numbers % 1 * 1440).astype("m8[m]")
    )


def _months_since(months: np.ndarray, origin: str, calendar: str) -> pd.Index:
    # With the furthest dates beside it, the start is of a kind that can hold them all.
    reach = np.ceil([0, months.min(initial=0), months.max(initial=0)]) * 30.5
    start = _decoded(reach, "days", origin, calendar)[0]
    dates = [_months_after(start, float(number)) for number in months]
    return cf.cf_index(dates) if cf.is_cf_date(start) else pd.DatetimeIndex(dates)


def _months_after(start: Any, months: float) -> Any:
    """Publishers mean the calendar's months: half a month after 1 January is 16 January."""
    # Years are often given to three or four decimals.
    months = round(2 * months) / 2 if abs(2 * months - round(2 * months)) < 0.02 else months
    whole = math.floor(months)
    if cf.is_cf_date(start):
        date = cf.months_later(start, whole, start.day)
        return date + timedelta(days=(months - whole) * date.daysinmonth)
    date = start + pd.DateOffset(months=whole)
    return date + timedelta(days=(months - whole) * date.days_in_month)
