"""Read NetCDF files and Zarr stores, by the CF conventions."""

import math
import re
import warnings
from datetime import timedelta
from importlib import import_module
from importlib.util import find_spec
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from matdecorr.io.reading.arrays.stored import decoded, is_written, opened, values_of
from matdecorr.io.reading.cells.column import text_of
from matdecorr.io.reading.cells.names import UNNAMED, is_time_name
from matdecorr.io.reading.labelling import FILE, file_labels
from matdecorr.io.reading.options import Options, flag, listed
from matdecorr.io.reading.sources.files import Source, decoding
from matdecorr.runtime import option, require_memory
from matdecorr.series import cf

_CALENDARS = {"360": "360_day", "365": "noleap", "366": "all_leap", "no_leap": "noleap"}
_SINCE = re.compile(r"\s*(\w+?)s?\s+since\s+(.+)", re.IGNORECASE)
_MONTHS_IN = {"month": 1, "year": 12}
_SECONDS_IN = {"day": 86_400, "hour": 3600}
_BOUNDS = re.compile(r"(.*_)?(bnds?|bounds?)|nv|nb2|nbnd", re.IGNORECASE)
_HELPER_ATTRIBUTES = ("bounds", "climatology", "ancillary_variables", "grid_mapping")


def dataset_array(sources: list[Source], options: Options) -> xr.DataArray:
    """Return the series of one or more files, with its times first and not yet regular."""
    # What was packed, or came through a pipe, is in this process and nowhere else.
    is_lazy = options.lazy and all(source.data is None for source in sources)
    pieces = {}
    for source in sources:
        with opened(source, in_parts=is_lazy) as dataset:
            wanted = {item.lower() for item in options.items("values")}
            # Each variable may have files of its own.
            if len(sources) == 1 or not wanted or wanted & {str(n).lower() for n in dataset}:
                pieces[source.name] = _series(dataset, source, options, is_lazy)
    if not pieces:
        raise ValueError(f"none of the files holds {options.values!r}; check {flag('values')}")
    array = _joined(pieces, options)
    return _on_three_axes(array, next(iter(pieces)), options)


def _series(raw: xr.Dataset, source: Source, options: Options, is_lazy: bool) -> xr.DataArray:
    with decoding(source.name, source.kind):
        dataset = decoded(raw)
    time = _time_name(dataset, source.name, options)
    names = _variables(dataset, raw, time, source.name, options)
    if not is_lazy:
        size = sum(dataset[name].size for name in names)
        require_memory(24.0 * size, f"Reading {source.name}", "Cut it with xarray first.")
    with decoding(source.name, source.kind):
        arrays = {}
        values: Any
        for name in names:
            variable = dataset[name]
            if is_lazy and variable.size and variable.dtype.kind in "iufb":
                from matdecorr.io.reading.arrays.lazy import lazy_values

                values = lazy_values(source, variable, dataset[time].dims)
            else:
                values = values_of(raw[name].variable, source.kind)
            arrays[name] = variable.copy(deep=False, data=values)
        array = arrays[names[0]]
        if len(names) > 1:
            array = xr.Dataset(arrays).to_dataarray("column").transpose(..., "column")
        if time not in array.dims:
            # The times are a scalar, or run along a dimension of another name.
            along = dataset[time].dims
            array = array.assign_coords({time: dataset[time].load().variable})
            array = array.swap_dims({along[0]: time}) if along else array.expand_dims(time)
        array = array.reset_coords(drop=True).transpose(time, ...)
    if time in raw.variables and (units := _SINCE.match(str(raw[time].attrs.get("units", "")))):
        numbers = array[time].to_numpy()
        is_dated = pd.notna(numbers) & np.ravel(is_written(raw[time].variable, source.kind))
        calendar = str(raw[time].attrs.get("calendar", "standard")).lower()
        dates = _dates(numbers[is_dated], units, _CALENDARS.get(calendar, calendar), source.name)
        array = array if is_dated.all() else array[is_dated]
        array = array.assign_coords({time: dates.rename(time)})
    elif time in raw.variables and raw[time].attrs.get("units") == "day as %Y%m%d.%f":
        array = array.assign_coords({time: _written_days(array[time].to_numpy())})
    options.note("layout", f"values from {listed(names)}", values=names)
    return array


def _time_name(dataset: xr.Dataset, source: str, options: Options) -> str:
    dims = list(map(str, dataset.dims))
    dated = [
        str(name)
        for name, variable in dataset.variables.items()
        if variable.ndim <= 1
        and (variable.dtype.kind == "M" or _SINCE.match(str(variable.attrs.get("units", ""))))
    ]
    axes = [dim for dim in dims if dim in dataset.coords and dataset[dim].attrs.get("axis") == "T"]
    names = options.pick("time", dict.fromkeys(dims + dated), "dimension")
    for found in (
        [name for name in dated if name in dims],
        [name for name in dated if is_time_name(name)],
        axes or [dim for dim in dims if is_time_name(dim)],
        [name for name in dated if name in dataset.coords],
    ):
        # A forecast's reference time is a second time, of length 1.
        names = names or [name for name in found if dataset[name].size > 1] or found
    if len(names) != 1:
        raise ValueError(f"{source} has the dimensions {listed(dims)}; give one as {flag('time')}")
    return names[0]


def _variables(
    dataset: xr.Dataset, raw: xr.Dataset, time: str, source: str, options: Options
) -> list[str]:
    """Choose the data among bounds, flags and other helpers."""
    variables = {str(name): array for name, array in dataset.data_vars.items() if name != time}
    names = options.pick("values", variables, "variable")
    if not names:
        attrs = [variable.attrs for variable in raw.variables.values()]
        helpers = " ".join(str(own.get(key, "")) for own in attrs for key in _HELPER_ATTRIBUTES)
        names = [
            name
            for name, array in variables.items()
            if array.dtype.kind in "iufb"
            and set(dataset[time].dims) <= set(array.dims)
            and name not in helpers.split()
            and not any(_BOUNDS.fullmatch(str(word)) for word in (name, *array.dims))
        ]
        names = [name for name in names if "flag_meanings" not in variables[name].attrs] or names
        ranks = {name: sum(size > 1 for size in variables[name].shape) for name in names}
        # Levels have coordinates. A further dimension that has none holds a helper's parts.
        plain = [n for n in names if ranks[n] <= 3 or set(variables[n].dims) <= set(dataset.coords)]
        most = max((variables[name].ndim for name in plain or names), default=0)
        names = [name for name in plain or names if variables[name].ndim == most]
        if names and (others := [name for name in ranks if name not in names]):
            message = f"left out {listed(others)}; choose variables with {flag('values')}"
            options.note("left_out", message, columns=others)
    shapes = {frozenset(variables[name].dims) for name in names}
    is_joined = len(options.items("rows")) > 1 or len(options.items("cols")) > 1
    sides = [
        d for d in next(iter(shapes), ()) if d not in dataset[time].dims and dataset.sizes[d] > 1
    ]
    if len(shapes) != 1 or (len(names) > 1 and len(sides) > 1 and not is_joined):
        raise ValueError(f"{source} holds {listed(variables)}; give one as {flag('values')}")
    return names


def _dates(numbers: np.ndarray, units: re.Match[str], calendar: str, source: str) -> pd.Index:
    unit, origin = units[1].lower().removeprefix("calendar_"), units[2]
    try:
        if unit not in _MONTHS_IN:
            if (seconds := _whole_seconds(numbers, unit)) is not None:
                return _decoded(seconds, f"seconds since {origin}", calendar)
            return _decoded(numbers, units[0], calendar)
        start = _decoded(np.zeros(1), f"days since {origin}", calendar)[0]
        dates = [_months_after(start, _MONTHS_IN[unit] * float(number)) for number in numbers]
        return cf.cf_index(dates) if cf.is_cf_date(start) else pd.DatetimeIndex(dates)
    except (ValueError, OverflowError, TypeError, KeyError) as error:
        if find_spec("cftime") is None:
            with decoding(source, f"dates on the {calendar} calendar"):
                import_module("cftime")
        raise ValueError(
            f"the times of {source}, in {units[0]!r} on the {calendar} calendar, give no dates; "
            "correct their attributes"
        ) from error


def _whole_seconds(numbers: np.ndarray, unit: str) -> np.ndarray | None:
    """An hour is no exact fraction of a day. Undo what rounding in the file did to it."""
    if numbers.dtype.kind != "f" or unit not in _SECONDS_IN or not numbers.size:
        return None
    seconds = numbers.astype(float) * _SECONDS_IN[unit]
    error = _SECONDS_IN[unit] * max(float(np.spacing(np.abs(numbers).max())), 1e-6)
    for grain in (3600, 60, 1):
        rounded = np.rint(seconds / grain) * grain
        if 4 * error < grain and np.abs(rounded - seconds).max() <= error:
            return rounded.astype(np.int64)
    return None


def _decoded(numbers: np.ndarray, units: str, calendar: str) -> pd.Index:
    times = xr.Dataset(coords={"time": ("time", numbers, {"units": units, "calendar": calendar})})
    with warnings.catch_warnings():
        # It warns when it turns to cftime for years that pandas cannot hold.
        warnings.simplefilter("ignore")
        index = xr.decode_cf(times).indexes["time"]
    if not (index.dtype.kind == "M" or cf.is_cf(index)):
        raise ValueError(units)
    return index


def _written_days(numbers: np.ndarray) -> np.ndarray:
    """Read 20240131.5 as noon on that day. What is no such date stays a number."""
    days = pd.to_datetime([f"{x:.0f}" for x in np.floor(numbers)], format="%Y%m%d", errors="coerce")
    return (
        numbers if days.hasnans else days.to_numpy() + np.rint(numbers % 1 * 1440).astype("m8[m]")
    )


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


def _joined(pieces: dict[str, xr.DataArray], options: Options) -> xr.DataArray:
    """Files that share their times are rows; others continue one another."""
    (source, first), *others = pieces.items()
    if not others:
        return first
    time = first.dims[0]
    for other, array in others:
        if array.name != first.name:
            raise ValueError(
                f"{source} holds {first.name!r}, and {other} {array.name!r}; give one as "
                f"{flag('values')}"
            )
        if set(array.dims) != set(first.dims) or not all(
            array.get_index(dim).equals(first.get_index(dim)) for dim in first.dims[1:]
        ):
            raise ValueError(f"{source} and {other} are on different grids; read them one by one")
        if len({_kind_of_time(x.indexes.get(time)) for x in (first, array)}) > 1:
            raise ValueError(
                f"{source} and {other} differ in their calendars; read them one by one"
            )
    arrays = list(pieces.values())
    if all(array.get_index(time).equals(first.get_index(time)) for array in arrays):
        return xr.concat(arrays, pd.Index(file_labels(list(pieces)), object, name=FILE)).transpose(
            time, ...
        )
    if time not in first.indexes:
        raise ValueError(f"{source} has no times, so the files have no order; read them one by one")
    return xr.concat(arrays, time, join="override")


def _kind_of_time(times: pd.Index | None) -> str:
    if times is None or not len(times):
        return ""
    return times[0].calendar if cf.is_cf(times) else times.dtype.kind.replace("f", "i")


def _on_three_axes(array: xr.DataArray, source: str, options: Options) -> xr.DataArray:
    """Order the dimensions as (time, rows, columns), joining those that one option names."""
    time, *dims = map(str, array.dims)
    rows, cols = (options.pick(role, dims, "dimension") for role in ("rows", "cols"))
    rest = [dim for dim in dims if dim not in rows + cols]
    if bool(rows) + bool(cols) + len(rest) > 2:
        array = array.squeeze([dim for dim in rest if array.sizes[dim] == 1], drop=True)
        rest = [dim for dim in rest if dim in array.dims]
    axes = [axis for axis in (rows, *([dim] for dim in rest), cols) if axis]
    if len(axes) > 2 or set(rows) & set(cols):
        raise ValueError(
            f"{source} has the dimensions {listed(array.dims)}; share them out between the rows "
            f"and the columns, as in {option('rows', dims[0])} {option('cols', ','.join(dims[1:]))}"
        )
    array = array.transpose(time, *(dim for axis in axes for dim in axis))
    if len(axes) < 2:
        axes = [*axes, []] if rows else [[], *axes, []][:2]
    sizes = [math.prod(array.sizes[dim] for dim in axis) for axis in axes]
    names = [" / ".join(axis) or f"{UNNAMED}{place}" for place, axis in enumerate(axes)]
    coords = {time: array.indexes[time].rename(time)} if time in array.indexes else {}
    for name, axis in zip(names, axes, strict=True):
        if len(axis) > 1 or set(axis) & set(array.indexes):
            levels = [map(text_of, array.get_index(dim)) for dim in axis]
            coords[name] = pd.Index(map(" / ".join, product(*levels)), dtype=object)
    shape = (len(array), *sizes)
    # Dask cannot reshape an empty array.
    values = array.data.reshape(shape) if array.size else np.empty(shape, array.dtype)
    return xr.DataArray(values, coords, [time, *names])
