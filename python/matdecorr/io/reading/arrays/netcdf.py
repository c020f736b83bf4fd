"""Read NetCDF files and Zarr stores, by the CF conventions."""

import math
from contextlib import ExitStack
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from matdecorr.io.reading.arrays import variables
from matdecorr.io.reading.arrays.groups import AbsentError, Group, data_group
from matdecorr.io.reading.arrays.joining import Piece, joined
from matdecorr.io.reading.arrays.stations import flattened, stations_of, with_stations
from matdecorr.io.reading.arrays.times import time_name, times_of
from matdecorr.io.reading.arrays.values import values_of
from matdecorr.io.reading.cells.column import text_of
from matdecorr.io.reading.cells.names import UNNAMED
from matdecorr.io.reading.options import Options, listed
from matdecorr.io.reading.refusal import RefusalError, Remedy
from matdecorr.io.reading.sources.files import Source, decoding
from matdecorr.runtime import require_memory


def dataset_array(sources: list[Source], options: Options) -> tuple[xr.DataArray, Any]:
    """Return the series of one or more files, with its times first and not yet regular.

    Where stations have times of their own, an array of the same shape marks those.
    """
    # What was packed, or came through a pipe, is in this process and nowhere else.
    is_lazy = options.lazy and all(source.data is None for source in sources)
    pieces, absences = [], []
    for source in sources:
        try:
            with ExitStack() as files:
                group = data_group(source, options, files, in_parts=is_lazy)
                pieces.append(_piece(group, source, options, is_lazy))
        except AbsentError as absence:
            # Each variable may have files of its own.
            absences.append(absence)
    if not pieces:
        raise absences[0]
    array, is_held = joined(pieces, options)
    series = _on_three_axes(array, pieces[0].source, options)
    if is_held is None or options.absent != "zero":
        return series, None
    is_held = array.copy(data=is_held.variable.set_dims(array.sizes).data)
    return series, _on_three_axes(is_held, pieces[0].source, options).data


def _piece(group: Group, source: Source, options: Options, is_lazy: bool) -> Piece:
    raw, dataset = group.raw, group.dataset
    time = time_name(dataset, source, options)
    with decoding(source.name, source.kind):
        dataset[time].load()
    stations = stations_of(dataset, time, source.name)
    names = variables.chosen(dataset, time, source.name, group.folder, _within(group, options))
    array = flattened(_values(group, names, time, source, is_lazy), dataset[time].dims, time)
    if time in raw.variables:
        times, is_kept = times_of(raw, dataset[time], names, source, options)
        array = array if is_kept.all() else array[is_kept]
        array = array.assign_coords({time: times.rename(time)})
        if stations and stations.owners is not None:
            stations = replace(stations, owners=stations.owners[is_kept])
    units = {group.folder + name: text_of(raw[name].attrs.get("units")) for name in names}
    options.note("layout", f"values from {listed(units)}", values=list(units))
    array = with_stations(array, stations) if stations else array
    unlabelled = set(array.dims[1:]) - set(array.indexes)
    with decoding(source.name, source.kind):
        places = {
            str(name): np.ravel(x).tolist()
            for name, x in dataset.coords.items()
            if x.ndim <= 1 and set(x.dims) <= unlabelled and name != time
        }
    if not stations or stations.name not in array.coords:
        return Piece(source.name, array, units, places)
    labels = tuple(filter(None, stations.labels))
    if unused := len(stations.labels) - len(labels):
        message = f"left out {unused} of the {stations.name!r} of {source.name}, which have no id"
        options.note("unused_stations", message, source=source.name, count=unused)
    return Piece(source.name, array, units, places, stations.name, labels, stations.aliases)


def _within(group: Group, options: Options) -> Options:
    """The options, with the names that the variables have within their group."""
    items = options.items("values")
    if not any("/" in item for item in items):
        return options
    return replace(options, values=[x.rpartition("/")[2] if group.holds(x) else x for x in items])


def _values(
    group: Group, names: list[str], time: str, source: Source, is_lazy: bool
) -> xr.DataArray:
    """The one variable, or all of them along a last dimension."""
    dataset = group.dataset
    if not is_lazy:
        size = sum(dataset[name].size for name in names)
        require_memory(24.0 * size, f"Reading {source.name}", "Cut it with xarray first.")
    with decoding(source.name, source.kind):
        arrays = {}
        values: Any
        for name in names:
            variable = dataset[name].reset_coords(drop=True)
            if is_lazy and variable.size and variable.dtype.kind in "iufb":
                from matdecorr.io.reading.arrays.lazy import lazy_values

                values = lazy_values(source, group.path, variable, dataset[time].dims)
            else:
                values = values_of(group.raw[name].variable, source.kind)
            arrays[name] = variable.copy(deep=False, data=values)
        if len(names) == 1:
            return arrays[names[0]]
        return xr.Dataset(arrays).to_dataarray("column").transpose(..., "column")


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
        first = rows if 0 < len(rows) < len(dims) else dims[:1]
        shared = {"rows": ",".join(first), "cols": ",".join(x for x in dims if x not in first)}
        others = [
            x for note in options.notes if note.kind == "left_out" for x in note.facts["columns"]
        ]
        raise RefusalError(
            f"{source} has the dimensions {listed(array.dims)}",
            Remedy(shared, "to share them out"),
            *variables.remedies(others, ""),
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
