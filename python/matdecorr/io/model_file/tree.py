"""Objects as a JSON tree plus NumPy arrays. Reading builds only the records that it is given."""

import datetime
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from matdecorr.io.model_file.records import Record
from matdecorr.runtime import slabs
from matdecorr.runtime.history import Derived
from matdecorr.runtime.jobs import Array, is_dask, reachable
from matdecorr.series import cf

# Gives the records anew each time. They are looked through only as far as is needed.
Records = Callable[[], Iterable[Record]]

_WORTH_NARROWING = 2**12


@dataclass
class Encoder:
    """Turns objects into JSON values, and collects their arrays."""

    records: Records
    arrays: list[Array] = field(default_factory=list)
    _numbers: dict[int, tuple[int, np.ndarray]] = field(default_factory=dict)

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.generic) and value.dtype.kind in "biufU":
            value = value.item()
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, list):
            return [self.encode(item) for item in value]
        if isinstance(value, tuple | range):
            return {"tuple": self.encode(list(value))}
        if isinstance(value, dict):
            return {"dict": {key: self.encode(item) for key, item in value.items()}}
        if isinstance(value, np.ndarray):
            return self.encode(value.tolist()) if value.dtype == object else self._array(value)
        if isinstance(value, Derived):
            return self._array(value[:])
        if is_dask(value):
            self.arrays.append(reachable(value))
            return {"array": len(self.arrays) - 1, "axes": list(range(value.ndim))}
        if isinstance(value, pd.Index):
            return self._index(value)
        if isinstance(value, bytes):
            return {"bytes": value.hex()}
        if value is pd.NA:
            return {"missing": None}
        if isinstance(value, datetime.datetime | np.datetime64 | pd.Period | datetime.timedelta):
            return {"label": self._index(pd.Index([value]))}
        if cf.is_cf_date(value):
            return {"label": self._index(cf.cf_index([value]))}
        if isinstance(value, datetime.date | datetime.time):
            return {"date" if isinstance(value, datetime.date) else "clock": value.isoformat()}
        for record in self.records():
            if record.kind is type(value):
                fields = {name: self.encode(x) for name, x in record.values_of(value).items()}
                return {"class": record.tag, "fields": fields}
        raise TypeError(
            f"Cannot save {value!r}, of type {type(value).__name__}. Use text, numbers or dates "
            "as labels and options."
        )

    def _array(self, array: np.ndarray) -> dict[str, Any]:
        # The order of the axes in memory is kept, because it decides the rounding of products.
        axes = np.argsort([-abs(stride) for stride in array.strides], kind="stable")
        if id(array) not in self._numbers:
            self._numbers[id(array)] = len(self.arrays), array
            self.arrays.append(_narrowest(array.transpose(axes)))
        number = self._numbers[id(array)][0]
        node = {"array": number, "axes": np.argsort(axes).tolist()}
        return (
            node if self.arrays[number].dtype == array.dtype else node | {"dtype": array.dtype.name}
        )

    def _index(self, index: pd.Index) -> dict[str, Any]:
        if isinstance(index, pd.CategoricalIndex):
            index = index.astype(index.categories.dtype)
        if isinstance(index, pd.MultiIndex):
            levels = [index.get_level_values(level) for level in range(index.nlevels)]
            return {"levels": self.encode(levels), "names": self.encode(list(index.names))}
        if isinstance(index, pd.IntervalIndex):
            return {"intervals": self.encode([index.left, index.right, index.closed])}
        if isinstance(index, pd.DatetimeIndex):
            universal = index if index.tz is None else index.tz_convert(None)
            return {"times": self._array(universal.to_numpy()), "zone": _zone_name(index)}
        if isinstance(index, pd.PeriodIndex):
            return {"periods": self._array(index.asi8), "frequency": index.freqstr}
        if cf.is_cf(index):
            fields, calendar, year_zero = cf.to_fields(index)
            return {"cf_dates": self._array(fields), "calendar": calendar, "year_zero": year_zero}
        if isinstance(index.dtype, np.dtype) and index.dtype.kind in "biufm":
            return {"index": self._array(index.to_numpy())}
        return {"index": self.encode(index.tolist())}


def _narrowest(array: np.ndarray) -> np.ndarray:
    """In the fewest bytes that lose nothing. Counts mostly fit in half precision, gaps and all."""
    if array.dtype.kind != "f" or array.size < _WORTH_NARROWING:
        return array
    pieces = [array[some] for some in slabs(len(array), array.size)]
    for dtype in (x for x in (np.float16, np.float32) if np.dtype(x).itemsize < array.itemsize):
        with np.errstate(over="ignore"):
            if all(((x.astype(dtype) == x) | np.isnan(x)).all() for x in pieces):
                return array.astype(dtype)
    return array


def _zone_name(times: pd.DatetimeIndex) -> str | None:
    if times.tz is None:
        return None
    # A zone from dateutil prints as the path of its file on this machine.
    name = str(times.tz).rpartition("zoneinfo/")[2].removesuffix("')")
    if (offset := times.tz.utcoffset(None)) is not None:
        name = str(datetime.timezone(offset))
    try:
        times.tz_convert(name)
    except (LookupError, ValueError):
        raise TypeError(
            f"Cannot save the time zone {times.tz!r}. Convert the times to a named zone, such as "
            "'Europe/Paris'."
        ) from None
    return name


def decode(node: Any, records: Records, array: Callable[[int], np.ndarray]) -> Any:
    """Undo `Encoder.encode`. A malformed tree raises KeyError, TypeError or ValueError."""

    def inner(child: Any) -> Any:
        return decode(child, records, array)

    match node:
        case list():
            return [inner(item) for item in node]
        case {"tuple": items}:
            return tuple(inner(items))
        case {"dict": items}:
            return {key: inner(item) for key, item in items.items()}
        case {"array": number, "axes": axes, "dtype": "float32" | "float64" as dtype}:
            return array(number).astype(dtype).transpose(axes)
        case {"array": number, "axes": axes}:
            return array(number).transpose(axes)
        case {"times": times, "zone": zone}:
            index = pd.DatetimeIndex(inner(times))
            return index if zone is None else index.tz_localize("UTC").tz_convert(zone)
        case {"periods": ordinals, "frequency": frequency}:
            return pd.PeriodIndex.from_ordinals(inner(ordinals), freq=frequency)
        case {"cf_dates": fields, "calendar": calendar, "year_zero": year_zero}:
            return cf.from_fields(inner(fields), calendar, year_zero)
        case {"levels": levels, "names": names}:
            return pd.MultiIndex.from_arrays(inner(levels), names=inner(names))
        case {"intervals": parts}:
            return pd.IntervalIndex.from_arrays(*inner(parts))
        case {"index": labels}:
            return pd.Index(inner(labels), tupleize_cols=False)
        case {"bytes": digits}:
            return bytes.fromhex(digits)
        case {"date": text}:
            return datetime.date.fromisoformat(text)
        case {"clock": text}:
            return datetime.time.fromisoformat(text)
        case {"label": index}:
            return inner(index)[0]
        case {"missing": _}:
            return pd.NA
        case {"class": tag, "fields": fields}:
            for record in records():
                if record.tag == tag:
                    return record.build(inner({"dict": fields}))
            raise KeyError(tag)
        case dict():
            raise ValueError(f"unknown entry {sorted(node)}")
    return node
