"""Open a NetCDF file or a Zarr store, and turn the numbers that it stores into values."""

import threading
import warnings
from importlib import import_module
from typing import Any

import numpy as np
import xarray as xr

from matdecorr.io.reading.sources.files import Source, decoding
from matdecorr.series.validation import NETCDF_FILL

# What NetCDF holds wherever nothing was written, by type. Any byte may be data.
_DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "f4": NETCDF_FILL,
    "f8": NETCDF_FILL,
}
# The warning filters belong to the process, and a cluster's worker decodes on several threads.
_FILTERS = threading.Lock()


def opened(source: Source, *, in_parts: bool = False) -> xr.Dataset:
    """Open with the numbers as they are stored. Unless `in_parts`, a classic file is read whole."""
    with decoding(source.name, source.kind):
        if source.kind == "Zarr":
            import_module("zarr")
            return xr.open_dataset(source.path, engine="zarr", decode_cf=False, consolidated=False)
        with source.open() as file:
            is_classic = file.read(3) == b"CDF"
        target: Any = source.path if source.data is None else source.open()
        if is_classic:
            return xr.open_dataset(target, engine="scipy", decode_cf=False, mmap=in_parts)
        for module in ("h5netcdf", "h5py"):
            import_module(module)
        return xr.open_dataset(target, engine="h5netcdf", decode_cf=False, phony_dims="sort")


def decoded(raw: xr.Dataset) -> xr.Dataset:
    """Unpack the numbers and hide the marked gaps, lazily. Times stay numbers."""
    with _FILTERS, warnings.catch_warnings():
        # It warns of several marks for gaps, and of helper variables that are in other files.
        warnings.simplefilter("ignore")
        return xr.decode_cf(raw, decode_times=False, decode_timedelta=False, decode_coords="all")


def values_of(stored: xr.Variable, kind: str) -> np.ndarray:
    """Read a variable, or a part of one, with NaN for every kind of gap."""
    stored = stored.compute()
    values = decoded(xr.Dataset({"_stored": stored}))["_stored"].to_numpy()
    dtype = type_with_gaps(values.dtype)
    if dtype.kind != "f":
        return values
    return np.where(is_written(stored, kind), values.astype(dtype, copy=False), np.nan)


def type_with_gaps(dtype: np.dtype) -> np.dtype:
    """The type that `values_of` gives to decoded values of this type."""
    return np.promote_types(dtype, np.float32) if dtype.kind in "iufb" else dtype


def is_written(stored: xr.Variable, kind: str) -> np.ndarray:
    """Mark what is neither the default fill nor out of the valid range. xarray hides neither."""
    values, attrs = stored.to_numpy(), stored.attrs
    written = np.ones(values.shape, dtype=bool)
    if values.dtype.kind in "iuf" and "_Unsigned" not in attrs:
        fill = _DEFAULT_FILLS.get(values.dtype.str[1:])
        if fill and (values.dtype.kind == "f" or (kind == "NetCDF" and "_FillValue" not in attrs)):
            written &= values != values.dtype.type(fill)
        limits = attrs.get("valid_range", [attrs.get("valid_min"), attrs.get("valid_max")])
        is_packed = "scale_factor" in attrs or "add_offset" in attrs
        for limit, is_beyond in zip(np.ravel(limits), (np.less, np.greater), strict=False):
            # Limits of another type than packed values are in the units of the unpacked ones.
            kinds = values.dtype.kind.replace("u", "i").replace("i", "iu") if is_packed else "iuf"
            if np.asarray(limit).dtype.kind in kinds:
                written &= ~is_beyond(values, limit)
    return written
