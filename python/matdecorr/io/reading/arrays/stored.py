"""Open a NetCDF file or a Zarr store, with its numbers as they are stored."""

import posixpath
from collections.abc import Iterator
from importlib import import_module
from typing import Any

import numpy as np
import xarray as xr

from matdecorr.io.reading.arrays.values import marks_of
from matdecorr.io.reading.refusal import RefusalError
from matdecorr.io.reading.sources.files import Source, decoding

ROOT = "/"


def opened(source: Source, group: str = ROOT, *, in_parts: bool = False) -> xr.Dataset:
    """Open one group. Unless `in_parts`, a classic file is read whole."""
    with decoding(source.name, source.kind):
        if source.kind == "Zarr":
            return _opened_zarr(source, group)
        if _is_classic(source):
            return xr.open_dataset(_target(source), engine="scipy", decode_cf=False, mmap=in_parts)
        for module in ("h5netcdf", "h5py"):
            import_module(module)
        return xr.open_dataset(
            _target(source), engine="h5netcdf", group=group, decode_cf=False, phony_dims="sort"
        )


def group_paths(source: Source) -> list[str]:
    """The root, and then the groups within it, such as "/Grid"."""
    with decoding(source.name, source.kind):
        if source.kind == "Zarr":
            return list(_paths(_zarr_group(source, ROOT), ROOT))
        if _is_classic(source):
            return [ROOT]
        with import_module("h5py").File(_target(source), "r") as file:
            return list(_paths(file["/"], ROOT))


def _paths(group: Any, path: str) -> Iterator[str]:
    yield path
    for name in sorted(group.keys()):
        if isinstance(member := group.get(name), type(group)):
            yield from _paths(member, posixpath.join(path, name))


def _target(source: Source) -> Any:
    return source.path if source.data is None else source.open()


def _is_classic(source: Source) -> bool:
    return source.head(3) == b"CDF"


def _zarr_group(source: Source, group: str) -> Any:
    zarr = import_module("zarr")
    node = zarr.open(source.path / group.lstrip("/"), mode="r", use_consolidated=False)
    if isinstance(node, zarr.Array):
        cause = f"{source.name} is a single Zarr array, with no coordinates"
        raise RefusalError(cause, mend="give the store that holds it, or save it as .npy")
    return node


def _opened_zarr(source: Source, group: str) -> xr.Dataset:
    """With `fill_value` among the marks of gaps, unless it is the zero that writers default to.

    It is what unwritten chunks hold. xarray takes it for a gap always in version 2, and never in
    version 3. Writers leave out the chunks that hold nothing else, so with a fill of zero an
    unwritten chunk cannot be told from one of zeros.
    """
    arrays = _zarr_group(source, group)
    path = source.path / group.lstrip("/")
    dataset = xr.open_dataset(path, engine="zarr", decode_cf=False, consolidated=False)
    numeric = {k: arrays[k] for k, x in dataset.variables.items() if x.dtype.kind in "iufb"}
    is_version_2 = arrays.metadata.zarr_format == 2
    # In version 2 xarray keeps `_FillValue` there, and writes no zero unless it was given one. Its
    # stores show themselves by their axes, which a default would have given a zero too.
    fills_of_axes = [array.fill_value for name, array in numeric.items() if name in dataset.dims]
    is_zero_chosen = is_version_2 and fills_of_axes and 0 not in fills_of_axes
    for name, array in numeric.items():
        attrs, fill = dataset.variables[name].attrs, array.fill_value
        if is_version_2:
            attrs.pop("_FillValue", None)
            attrs.update({key: x for key, x in array.attrs.items() if key == "_FillValue"})
        if fill is not None and array.dtype.kind != "b" and (fill != 0 or is_zero_chosen):
            attrs["missing_value"] = np.append(marks_of(attrs, "missing_value"), fill)
    # A store keeps no order, and lists its arrays in whichever they happen to be read.
    return dataset[sorted(dataset.variables, key=str)]
