"""Turn stored numbers into values and gaps, by the NetCDF User Guide's attribute conventions."""

import threading
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from matdecorr.io.reading.cells.column import text_of
from matdecorr.series.validation import NETCDF_FILL

# What NetCDF holds wherever nothing was written, by type. Any byte may be data.
_DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": NETCDF_FILL,
    "f8": NETCDF_FILL,
}
# The warning filters belong to the process, and a cluster's worker decodes on several threads.
_FILTERS = threading.Lock()


def decoded(raw: xr.Dataset) -> xr.Dataset:
    """Unpack the numbers, lazily. Times stay numbers, and not every kind of gap is hidden."""
    raw = raw.copy()
    for variable in raw.variables.values():
        if variable.dtype.kind in "iu":
            kind = _meant_type(variable).kind
            variable.attrs.pop("_Unsigned", None)
            if kind != variable.dtype.kind:
                variable.attrs["_Unsigned"] = "true" if kind == "u" else "false"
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
    return np.where(is_valid(stored, kind), values.astype(dtype, copy=False), np.nan)


def type_with_gaps(dtype: np.dtype) -> np.dtype:
    """The type that `values_of` gives to decoded values of this type."""
    return np.promote_types(dtype, np.float32) if dtype.kind in "iufb" else dtype


def is_valid(stored: xr.Variable, kind: str) -> np.ndarray:
    """Mark what is no mark of a gap, no default fill, and within the valid range."""
    numbers, attrs = stored.to_numpy(), stored.attrs
    if numbers.dtype.kind not in "iuf":
        return np.ones(numbers.shape, dtype=bool)
    meant = numbers.astype(_meant_type(stored), copy=False)
    marks = [*marks_of(attrs, "_FillValue"), *marks_of(attrs, "missing_value")]
    has_default = kind == "NetCDF" and not {"_FillValue", "_Unsigned"} & attrs.keys()
    if (has_default or meant.dtype.kind == "f") and meant.dtype.str[1:] in _DEFAULT_FILLS:
        marks.append(_DEFAULT_FILLS[numbers.dtype.str[1:]])
    low, high = _valid_range(stored, meant.dtype)
    if low >= high:
        # A range such as 0 to 0 was never filled in, and would leave no data.
        low, high = -np.inf, np.inf
    if meant.dtype.kind == "f":
        # An attribute may have another precision than its variable, and 1e20 differs in the two.
        with np.errstate(over="ignore"):
            low, high = np.array([low, high], meant.dtype)
            marks = list(np.array([*marks, *(float(str(x)) for x in marks)], meant.dtype))
    is_gap = (meant < low) | (meant > high)
    for mark in set(marks):
        # The mark of an unsigned variable may be written with either sign.
        is_gap |= (numbers == mark) | (meant == mark)
    return ~is_gap


def marks_of(attrs: Mapping[Any, Any], key: str) -> np.ndarray:
    """The numbers in an attribute, which some writers give as text."""
    marks = np.ravel(attrs.get(key, []))
    if marks.dtype.kind in "iuf":
        return marks
    return np.asarray(pd.to_numeric([text_of(mark) for mark in marks], errors="coerce"))


def _limits(attrs: Mapping[Any, Any]) -> list[Any]:
    """The lower and the upper limit as they are written, or infinities."""
    limits = attrs.get("valid_range", [attrs.get("valid_min"), attrs.get("valid_max")])
    found = [x if np.asarray(x).dtype.kind in "iuf" else None for x in np.ravel(limits)]
    pairs = zip([*found, None, None], (-np.inf, np.inf), strict=False)
    return [unlimited if x is None else np.asarray(x).item() for x, unlimited in pairs]


def _is_in_unpacked_units(stored: xr.Variable, limit: float) -> bool:
    """Limits belong in the packed type. Those of the other kind are meant for unpacked values."""
    is_packed = "scale_factor" in stored.attrs or "add_offset" in stored.attrs
    is_other = isinstance(limit, float) != (stored.dtype.kind == "f")
    return is_packed and is_other and bool(np.isfinite(limit))


def _meant_type(stored: xr.Variable) -> np.dtype:
    """Classic files have only signed integers. `_Unsigned`, or the valid range, says otherwise."""
    dtype = stored.dtype
    if dtype.kind not in "iu":
        return dtype
    kind = {"true": "u", "false": "i"}.get(text_of(stored.attrs.get("_Unsigned")).lower())
    low, high = _limits(stored.attrs)
    if kind is None and dtype.itemsize <= 2 and not _is_in_unpacked_units(stored, high):
        # CF 2.2 gives a wider range this meaning only for bytes. A limit that wrapped has no other.
        is_wider = dtype.itemsize == 1 and 128 <= high < 256
        kind = "u" if low >= 0 and (high < 0 or is_wider) else None
    return np.dtype(f"{kind}{dtype.itemsize}") if kind else dtype


def _valid_range(stored: xr.Variable, dtype: np.dtype) -> tuple[float, float]:
    """In the units of the stored numbers, once those have the type that is meant."""
    low, high = limits = _limits(stored.attrs)
    if any(_is_in_unpacked_units(stored, limit) for limit in limits):
        scale = np.append(marks_of(stored.attrs, "scale_factor"), 1)[0] or 1
        offset = np.append(marks_of(stored.attrs, "add_offset"), 0)[0]
        packed = np.sort((np.array(limits, float) - offset) / scale)
        if dtype.kind == "f":
            return packed[0], packed[1]
        # Limits that would leave no number valid were in the packed units after all.
        if packed[0] <= np.iinfo(dtype).max and packed[1] >= np.iinfo(dtype).min:
            # Packing rounds, so a value at a limit may come back a little beyond it.
            return np.rint(packed[0]), np.rint(packed[1])
    elif dtype.kind == "u" and high < 0:
        # The limits are written with a sign, as the numbers are.
        return tuple(x + 256**dtype.itemsize * (x < 0) for x in limits)
    return low, high
