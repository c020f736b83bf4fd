"""Checks of arrays and options, with errors that name the cause."""

from collections.abc import Callable, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy.sparse import issparse

from matdecorr.runtime import option, require_memory, slabs
from matdecorr.runtime.jobs import Array, Slabs, gather, is_dask

# NetCDF holds this number wherever nothing was written, and only its own library hides it.
NETCDF_FILL = 9.969209968386869e36


def in_memory(values: Array) -> np.ndarray:
    """A whole series, for work that cannot run on Dask."""
    if is_dask(values):
        require_memory(
            values.nbytes,
            "Loading this Dask array",
            "Only a Decorrelator and the models auto, blocks, ar and mean leave it on the cluster.",
        )
    return gather(values)


def as_numbers(values: Any) -> Any:
    """A float32 or float64 array of 2 or 3 dimensions. Dask and mapped arrays stay as they are.

    Masked values, and those that a NetCDF file left unwritten, become NaN.
    """
    if issparse(values):
        raise TypeError("Sparse input is not supported. Convert it with .toarray().")
    if isinstance(values, str):
        raise TypeError(f"Expected numbers, got the text {values!r}. Read a file with md.read.")
    if not (is_dask(values) or isinstance(values, np.memmap)):
        try:
            values = np.asarray(_unmasked(values))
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
    if not is_dask(values):
        return without_fill(_as_floats(values))
    # The chunks may be masked even where the array's own description of them is not.
    dtype = np.float32 if values.dtype == np.float32 else np.float64
    return values.map_blocks(_chunk_as_numbers, dtype, meta=np.empty((0,) * values.ndim, dtype))


def without_fill(values: np.ndarray) -> np.ndarray:
    """Floats with NaN for NetCDF's fill value. They are copied only if they hold it."""
    # Text files give the number to six digits or fewer.
    low, high = NETCDF_FILL * (1 - 1e-4), NETCDF_FILL * (1 + 1e-4)
    # A broadcast axis is read once, so that a series too large for memory is still refused at once.
    stored = values[tuple(slice(None if stride else 1) for stride in values.strides)]
    if not any((stored[times] > low).any() for times in slabs(len(stored), stored.size)):
        return values
    return np.where((low < values) & (values < high), np.nan, values)


def _unmasked(values: Any) -> Any:
    """Put NaN under the masks, which NumPy drops when it stacks a list of arrays."""
    if np.ma.isMaskedArray(values) and values.dtype.kind in "biuf":
        return np.ma.filled(values.astype(np.float64), np.nan)
    if isinstance(values, list | tuple):
        nested = np.ndarray | list | tuple
        return [_unmasked(item) if isinstance(item, nested) else item for item in values]
    return values


def _chunk_as_numbers(chunk: np.ndarray, dtype: type) -> np.ndarray:
    return without_fill(np.asarray(_unmasked(chunk), dtype))


def _as_floats(values: np.ndarray) -> np.ndarray:
    if values.dtype in (np.float32, np.float64):
        return values
    require_memory(8.0 * values.size, "Converting the series to float64", "Give it as float32.")
    if values.dtype == object and any(isinstance(x, str | bytes) for x in values.flat):
        raise TypeError("The series must hold numbers, not text. For a table, use md.from_table.")
    try:
        return values.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(f"The series must hold numbers, not text or objects: {error}") from None


def check_finite(values: Array, *, gaps_allowed: bool = False) -> None:
    """Refuse infinities, and NaN unless `gaps_allowed`, naming the first one."""
    found = first_where(values, np.isinf if gaps_allowed else lambda slab: ~np.isfinite(slab))
    if found is None:
        return
    where, value = found
    if np.isinf(value):
        raise ValueError(
            f"The series has an infinite value at index {where}. Correct it, or mark it as "
            "missing (NaN) for md.impute or a Forecaster to fill."
        )
    raise ValueError(
        f"The series has a missing value (NaN) at index {where}. Fill the gaps first, with "
        "md.impute, or use a Forecaster, which fills them."
    )


def first_where(
    values: Array, is_bad: Callable[[np.ndarray], np.ndarray]
) -> tuple[tuple[int, ...], float] | None:
    """The index and the value of the earliest bad value, if there is one."""

    def search(slab: np.ndarray, lines: slice) -> tuple[tuple[int, ...], float] | None:
        if not (bad := is_bad(slab)).any():
            return None
        time, line, *rest = map(int, np.unravel_index(bad.argmax(), bad.shape))
        return (time, line + lines.start, *rest), float(slab[time, line, *rest])

    found = Slabs.of_lines(values, "Checking the series").map(search, lambda lines: (lines,))
    return min(filter(None, found), default=None)


def check_choice(name: str, value: object, choices: Sequence[object]) -> None:
    if not (value is None or isinstance(value, str)) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{option(name)} must be one of {listed}; got {value!r}.")


def check_integer(name: str, value: Any, low: int, high: int | None = None) -> None:
    span = f"of at least {low}" if high is None else f"from {low} to {high}"
    message = f"{option(name)} must be an integer {span}; got {value!r}."
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(message)
    if int(value) < low or (high is not None and int(value) > high):
        raise ValueError(message)


def check_number(name: str, value: Any, low: float) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) < np.inf:
        raise ValueError(f"{option(name)} must be a number of at least {low:g}; got {value!r}.")


def check_probability(name: str, value: Any) -> None:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(
            f"{option(name)} must be a number strictly between 0 and 1; got {value!r}."
        )


def as_probabilities(quantiles: Any) -> list[float]:
    given = np.array(quantiles, object)
    if given.ndim != 1 or not given.size:
        raise ValueError(
            f"{option('quantiles')} must be a list of probabilities, such as [0.1, 0.9]; got "
            f"{quantiles!r}."
        )
    for probability in given:
        check_probability("quantiles", probability)
    return [float(probability) for probability in given]


def check_length(length: int, name: str, lags: int, spare: int = 2) -> None:
    if length < lags + spare:
        raise ValueError(
            f"The series is too short for {option(name, lags)}: it has {length} sample(s) in "
            f"time and needs {lags + spare}. Give a longer series, or lower {option(name)}."
        )
