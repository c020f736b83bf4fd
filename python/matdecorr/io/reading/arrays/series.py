"""Read files that already hold an array: .npy, .npz, NetCDF and Zarr."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from matdecorr.io.reading.arrays.netcdf import dataset_array
from matdecorr.io.reading.arrays.variables import remedies
from matdecorr.io.reading.axis import aggregated, time_axis
from matdecorr.io.reading.cells.column import text_of
from matdecorr.io.reading.labelling import labelled
from matdecorr.io.reading.options import Options, flag, listed
from matdecorr.io.reading.refusal import RefusalError, Remedy
from matdecorr.io.reading.sniff.formats import read_times
from matdecorr.io.reading.sources.files import Source, decoding
from matdecorr.io.reading.strays import check_strays
from matdecorr.series import cf
from matdecorr.series.validation import is_dask, without_fill

DATASET_KINDS = ("NetCDF", "Zarr")
ARRAY_KINDS = ("npy", "npz", *DATASET_KINDS)
# The arrays of an .npz file that label its axes, unless options name others.
_LABEL_KEYS = {"time": ("time", "times"), "rows": ("rows", "row"), "cols": ("cols", "columns")}


def file_array(sources: list[Source], options: Options) -> xr.DataArray:
    first = sources[0]
    whole = next(source for source in sources if source.kind in ARRAY_KINDS)
    for option, default in (("header", "infer"), ("skiprows", None)):
        if getattr(options, option) != default:
            cause = f"{whole.name} holds an array, which has no lines"
            raise RefusalError(cause, mend=f"leave out {flag(option)}")
    if all(source.kind in DATASET_KINDS for source in sources):
        array, is_held = dataset_array(sources, options)
        labels = [array.indexes.get(dim) for dim in array.dims]
        values = _three_axes(array.data, first.name)
        return _regular(values, list(map(str, array.dims)), labels, first.name, options, is_held)
    if len(sources) > 1:
        raise RefusalError(f"{whole.name} holds a whole series", mend="read it alone")
    return _npy(first, options) if first.kind == "npy" else _npz(first, options)


def _npy(source: Source, options: Options) -> xr.DataArray:
    path = source.name
    for option in ("time", "rows", "cols", "values", "resample"):
        if getattr(options, option):
            raise RefusalError(f"{path} has no names or dates", mend=f"leave out {flag(option)}")
    with decoding(path, "a NumPy array"):
        is_packed = source.data is not None
        values = np.load(source.open()) if is_packed else np.load(source.path, mmap_mode="r")
    values = _three_axes(values, path)
    if values.dtype != np.float32:
        values = values.astype(float, copy=False)
    return labelled(_without_marks(values, options), [""] * 3, [None] * 3)


def _npz(source: Source, options: Options) -> xr.DataArray:
    path = source.name
    with decoding(path, "NumPy arrays"), source.open() as stream, np.load(stream) as file:
        arrays = dict(file)
    most = max((array.ndim for array in arrays.values()), default=0)
    names = options.pick("values", arrays, "array") or [n for n in arrays if arrays[n].ndim == most]
    if len(names) != 1:
        numeric = [name for name in names if arrays[name].dtype.kind in "iufb"]
        raise RefusalError(f"{path} holds {listed(arrays)}", *remedies(numeric, ""))
    values = _three_axes(arrays[names[0]], path)
    dims, labels = [], []
    # An array that is named for another axis would fit a transposed series, and mislabel it.
    labelling = {*names, *(key for usual in _LABEL_KEYS.values() for key in usual)}
    for size, (option, usual) in zip(values.shape, _LABEL_KEYS.items(), strict=True):
        keys = options.pick(option, arrays, "array") or [key for key in usual if key in arrays]
        if keys and arrays[keys[0]].shape != (size,):
            fitting = [
                key for key in arrays if arrays[key].shape == (size,) and key not in labelling
            ]
            raise RefusalError(
                f"{keys[0]!r} in {path} has shape {arrays[keys[0]].shape}, but the values have "
                f"shape {values.shape}",
                *(Remedy({option: key}) for key in fitting[:3]),
                mend="save them as (time, row, column), with a label for each",
            )
        dims.append(keys[0] if keys else "")
        labels.append(pd.Index(arrays[keys[0]]) if keys else None)
    options.note("layout", f"values from {names[0]!r}", values=names)
    return _regular(values, dims, labels, path, options)


def _three_axes(values: Any, path: str) -> Any:
    if values.dtype.kind not in "iufb" or not 1 <= values.ndim <= 3 or values.size == 0:
        raise RefusalError(
            f"{path} holds {values.dtype} of shape {values.shape}",
            mend="save real numbers of shape (time, row, column) or (time, column)",
        )
    return values if values.ndim == 3 else np.expand_dims(values, tuple(range(1, 4 - values.ndim)))


def _without_marks(values: np.ndarray, options: Options) -> np.ndarray:
    marks = pd.to_numeric(options.items("missing"), errors="coerce").astype(values.dtype)
    return np.where(np.isin(values, marks), np.nan, values) if len(marks) else values


def _with_gaps(values: np.ndarray, options: Options) -> np.ndarray:
    """float64, with NaN for the marks of gaps."""
    # A mark such as -999.9 is another number in float32, so it is sought before converting.
    floats = values if values.dtype == np.float32 else values.astype(float, copy=False)
    return without_fill(_without_marks(floats, options).astype(float, copy=False))


def _placed(values: np.ndarray, places: np.ndarray, length: int, options: Options) -> np.ndarray:
    """Put each time step at its place on an axis of this length, combining those that share one."""
    flat = aggregated(values.reshape(len(values), -1), places, options)
    return flat.reindex(range(length)).to_numpy(copy=True).reshape(-1, *values.shape[1:])


def _regular(
    values: Any, dims: list[str], labels: list, path: str, options: Options, is_held: Any = None
) -> xr.DataArray:
    """Label an array as a table would be: text labels, and sorted times with gaps.

    `is_held` marks the values that the file has a place for, unless it has one for them all.
    """
    if is_dask(values):
        convert = partial(_with_gaps, options=options.silent())
        values = values.map_blocks(convert, meta=np.empty((0, 0, 0)))
    else:
        values = _with_gaps(values, options)
    times, *names = labels
    names = [None if axis is None else list(map(text_of, axis)) for axis in names]
    for dim, axis in zip(dims[1:], names, strict=True):
        if axis and len(set(axis)) < len(axis):
            raise RefusalError(f"the labels of {dim!r} in {path} repeat", mend="make them distinct")
    if times is None:
        if options.resample:
            raise RefusalError(f"{path} has no dates", mend=f"leave out {flag('resample')}")
        return labelled(values, dims, [None, *names])
    if not cf.is_cf(times):
        times = read_times(times, dims[0], path, options)
    if options.aggregate is None and times.has_duplicates:
        raise _duplicates(times, path)
    moments, distinct = pd.factorize(times, sort=True)
    if cf.is_cf(times):
        distinct = cf.cf_index(distinct)
    check_strays(distinct, moments, 0 * moments, lambda at: f"position {at} of {path}", options)
    axis, places = time_axis(distinct, options)
    places = places[moments]
    if not axis.equals(times):
        order = np.argsort(moments, kind="stable")
        place = partial(_placed, options=options.silent())
        if is_dask(values):
            from matdecorr.io.reading.arrays.lazy import placed_lazily

            values = placed_lazily(place, values, order, places[order], len(axis))
        else:
            values = place(values[order], places[order], len(axis))
    if options.absent == "zero":
        is_held = np.ones((len(times), 1, 1), bool) if is_held is None else is_held
        is_present = np.zeros((len(axis), *is_held.shape[1:]), bool)
        np.logical_or.at(is_present, places, is_held)
        values = np.where(is_present, values, 0.0)
    return labelled(values, dims, [axis, *names])


def _duplicates(times: pd.Index, path: str) -> RefusalError:
    repeated = times[times.duplicated()].unique()
    cause = f"{path} has duplicate times, such as {repeated[0]}"
    if 2 * len(repeated) > times.nunique():
        # Several series are then likely to stand one after another, and must not be merged.
        return RefusalError(cause, mend="give each series a place of its own along a dimension")
    return RefusalError(cause, Remedy({"aggregate": "mean"}), mend="remove them")
