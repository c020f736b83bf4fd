"""Read files that already hold an array: .npy, .npz and NetCDF."""

from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from matdecorr.data.tables._assemble import labelled
from matdecorr.data.tables._axis import aggregated, time_axis, wants_local_days
from matdecorr.data.tables._files import decoding
from matdecorr.data.tables._options import Options, flag, listed
from matdecorr.data.tables._table import as_text, frame_table
from matdecorr.data.tables._times import is_time_name, parse_time

ARRAY_KINDS = ("npy", "npz", "NetCDF")
# The arrays of an .npz file that label its axes, unless options name others.
_LABEL_KEYS = {"time": ("time", "times"), "rows": ("rows", "row"), "cols": ("cols", "columns")}


def file_array(path: Path, kind: str, options: Options) -> xr.DataArray:
    if kind == "npy":
        return _npy(path, options)
    return _npz(path, options) if kind == "npz" else _netcdf(path, options)


def _npy(path: Path, options: Options) -> xr.DataArray:
    for option in ("time", "rows", "cols", "values", "resample"):
        if getattr(options, option):
            raise ValueError(f"{path} has no names or dates; leave out {flag(option)}")
    with decoding(path, "a NumPy array"):
        values = np.load(path, mmap_mode="r", allow_pickle=False)
    values = _three_axes(values, path)
    if values.dtype != np.float32:
        values = values.astype(float, copy=False)
    return labelled(_without_marks(values, options), [""] * 3, [None] * 3)


def _npz(path: Path, options: Options) -> xr.DataArray:
    with decoding(path, "NumPy arrays"), np.load(path, allow_pickle=False) as file:
        arrays = dict(file)
    most = max((array.ndim for array in arrays.values()), default=0)
    names = options.pick("values", arrays, "array") or [n for n in arrays if arrays[n].ndim == most]
    if len(names) != 1:
        raise ValueError(f"{path} holds {listed(arrays)}; give one as {flag('values')}")
    values = _three_axes(arrays[names[0]], path)
    dims, labels = [], []
    for size, (option, usual) in zip(values.shape, _LABEL_KEYS.items(), strict=True):
        keys = options.pick(option, arrays, "array") or [key for key in usual if key in arrays]
        if keys and arrays[keys[0]].shape != (size,):
            raise ValueError(
                f"{keys[0]!r} in {path} has shape {arrays[keys[0]].shape}, but the values have "
                f"shape {values.shape}; save them as (time, row, column), with a label for each"
            )
        dims.append(keys[0] if keys else "")
        labels.append(pd.Index(arrays[keys[0]]) if keys else None)
    options.note(f"values from {names[0]!r}")
    return _regular(values, dims, labels, path, options)


def _netcdf(path: Path, options: Options) -> xr.DataArray:
    with decoding(path, "NetCDF"):
        with path.open("rb") as file:
            engine = "scipy" if file.read(3) == b"CDF" else "h5netcdf"
        import_module(engine)
        dataset = xr.load_dataset(path, engine=engine, decode_coords="all")
    variables = {str(name): array for name, array in dataset.data_vars.items()}
    names = options.pick("values", variables, "variable")
    if not names:
        numeric = [name for name, array in variables.items() if array.dtype.kind in "iufb"]
        most = max((variables[name].ndim for name in numeric), default=0)
        names = [name for name in numeric if variables[name].ndim == most]
    shapes = {frozenset(variables[name].dims) for name in names}
    if len(shapes) != 1 or (len(names) > 1 and variables[names[0]].ndim > 2):
        raise ValueError(f"{path} holds {listed(variables)}; give one as {flag('values')}")
    array = dataset[names[0]] if len(names) == 1 else dataset[names].to_dataarray("column")
    if len(names) > 1:
        array = array.transpose(..., "column")

    dims = list(map(str, array.dims))
    time, rows, cols = (options.pick(option, dims, "dimension") for option in _LABEL_KEYS)
    time = time or [dim for dim in dims if array[dim].dtype.kind == "M"]
    time = time or [dim for dim in dims if is_time_name(dim)]
    if len(time) != 1:
        raise ValueError(f"{path} has the dimensions {listed(dims)}; give one as {flag('time')}")
    rest = [dim for dim in dims if dim not in time + rows + cols]
    if len(dims) > 3:
        array = array.squeeze([dim for dim in rest if array.sizes[dim] == 1])
    dims = time + rows + [dim for dim in rest if dim in array.dims] + cols
    if len(dims) != array.ndim or len(dims) > 3:
        raise ValueError(
            f"{path} has the dimensions {listed(array.dims)}; keep at most three, and give "
            f"different ones as {flag('time')}, {flag('rows')} and {flag('cols')}"
        )
    values = _three_axes(array.transpose(*dims).to_numpy(), path)
    dims = [dims[0], *[""] * (3 - len(dims)), *dims[1:]]
    if rows and not dims[1]:
        values, dims = values.transpose(0, 2, 1), [dims[0], dims[2], ""]
    options.note(f"values from {listed(names)}")
    return _regular(values, dims, [array.indexes.get(dim) for dim in dims], path, options)


def _three_axes(values: np.ndarray, path: Path) -> np.ndarray:
    if values.dtype.kind not in "iufb" or not 1 <= values.ndim <= 3 or values.size == 0:
        raise ValueError(
            f"{path} holds {values.dtype} of shape {values.shape}; save real numbers of shape "
            "(time, row, column) or (time, column)"
        )
    return np.expand_dims(values, tuple(range(1, 4 - values.ndim)))


def _without_marks(values: np.ndarray, options: Options) -> np.ndarray:
    marks = pd.to_numeric(options.items("missing"), errors="coerce").astype(values.dtype)
    return np.where(np.isin(values, marks), np.nan, values) if len(marks) else values


def _regular(
    values: np.ndarray, dims: list[str], labels: list, path: Path, options: Options
) -> xr.DataArray:
    """Label an array as a table would be: text labels, and sorted times with gaps."""
    values = _without_marks(values.astype(float, copy=False), options)
    times, *names = labels
    names = [None if axis is None else list(as_text(axis)) for axis in names]
    for dim, axis in zip(dims[1:], names, strict=True):
        if axis and len(set(axis)) < len(axis):
            raise ValueError(f"the labels of {dim!r} in {path} repeat; make them distinct")
    if times is None:
        if options.resample:
            raise ValueError(f"{path} has no dates; leave out {flag('resample')}")
        return labelled(values, dims, [None, *names])
    table = frame_table(pd.DataFrame({dims[0]: times}), str(path))
    times = parse_time(table, dims[:1], options, wants_local_days(options))
    if options.aggregate is None and times.has_duplicates:
        raise ValueError(
            f"{path} has duplicate times, such as {times[times.duplicated()][0]}; remove them, "
            f"or give {flag('aggregate')}"
        )
    moments, distinct = pd.factorize(times, sort=True)
    axis, places = time_axis(distinct, options)
    if not axis.equals(times):
        order = np.argsort(moments, kind="stable")
        flat = aggregated(values[order].reshape(len(times), -1), places[moments[order]], options)
        values = flat.reindex(range(len(axis))).to_numpy(copy=True).reshape(-1, *values.shape[1:])
    return labelled(values, dims, [axis, *names])
