"""Checks of arrays and options, with errors that name the cause."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy.sparse import issparse

from matdecorr.runtime import require_memory, slabs


def is_dask(values: object) -> bool:
    return type(values).__module__.startswith("dask")


def in_memory(values: Any) -> np.ndarray:
    if is_dask(values):
        require_memory(
            values.nbytes, "Loading this Dask array", "Only a Decorrelator runs on Dask."
        )
        return values.compute()
    return values


def as_numbers(values: Any) -> Any:
    """A float32 or float64 array of 2 or 3 dimensions. Dask and mapped arrays stay as they are."""
    if issparse(values):
        raise TypeError("Sparse input is not supported. Convert it with .toarray().")
    if isinstance(values, str):
        raise TypeError(f"Expected numbers, got the text {values!r}. Read a file with md.read.")
    if np.ma.isMaskedArray(values) and values.dtype.kind in "biuf":
        values = np.ma.filled(values.astype(np.float64), np.nan)
    elif not (is_dask(values) or isinstance(values, np.memmap)):
        try:
            values = np.asarray(values)
        except ValueError as error:
            raise ValueError(f"The series must have the same shape at each time: {error}") from None
    if values.dtype.kind == "c":
        raise ValueError("Complex data not supported. Give real and imaginary parts as columns.")
    if values.dtype.kind not in "biufO":
        raise TypeError(
            f"The series must hold numbers, not text or dates (dtype {values.dtype}). "
            "For a table with label columns, use md.from_table."
        )
    if values.ndim not in (2, 3):
        raise ValueError(
            f"The series must have 3 dimensions (time, rows, columns) or 2 (time, columns); got "
            f"shape {values.shape}. Reshape your data, with X[:, None] for a single series."
        )
    if np.isnan(values.shape).any():
        raise ValueError("The Dask array's shape is unknown. Call compute_chunk_sizes() on it.")
    if 0 in values.shape:
        what = "0 feature(s)" if len(values) else "0 times"
        raise ValueError(
            f"The series is empty: {what} (shape={values.shape}) while a minimum of 1 is required."
        )
    if values.dtype in (np.float32, np.float64):
        return values
    if not is_dask(values):
        require_memory(8.0 * values.size, "Converting the series to float64", "Give it as float32.")
        if values.dtype == object and any(isinstance(x, str | bytes) for x in values.flat):
            raise TypeError(
                "The series must hold numbers, not text. For a table, use md.from_table."
            )
    try:
        return values.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(f"The series must hold numbers, not text or objects: {error}") from None


def check_finite(values: np.ndarray, *, gaps_allowed: bool = False) -> None:
    """Refuse infinities, and NaN unless `gaps_allowed`, naming the first one."""
    for times in slabs(len(values), values.size):
        bad = np.isinf(values[times]) if gaps_allowed else ~np.isfinite(values[times])
        if bad.any():
            time, *cell = np.argwhere(bad)[0].tolist()
            where = (time + times.start, *cell)
            if np.isinf(values[where]):
                raise ValueError(
                    f"The series has an infinite value at index {where}. Correct it, or mark it "
                    "as missing (NaN) for a Forecaster to fill."
                )
            raise ValueError(
                f"The series has a missing value (NaN) at index {where}. Fill the gaps first, or "
                "use a Forecaster, which fills them."
            )


def check_choice(name: str, value: object, choices: Sequence[object]) -> None:
    if not (value is None or isinstance(value, str)) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def check_integer(name: str, value: Any, low: int, high: int | None = None) -> None:
    span = f"of at least {low}" if high is None else f"from {low} to {high}"
    message = f"{name} must be an integer {span}; got {value!r}."
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(message)
    if int(value) < low or (high is not None and int(value) > high):
        raise ValueError(message)


def check_number(name: str, value: Any, low: float) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) < np.inf:
        raise ValueError(f"{name} must be a number of at least {low:g}; got {value!r}.")


def check_probability(name: str, value: Any) -> None:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must be a number strictly between 0 and 1; got {value!r}.")


def check_length(length: int, name: str, lags: int, spare: int = 2) -> None:
    if length < lags + spare:
        raise ValueError(
            f"The series is too short for {name}={lags}: it has {length} sample(s) in time and "
            f"needs {lags + spare}. Give a longer series, or lower {name}."
        )
