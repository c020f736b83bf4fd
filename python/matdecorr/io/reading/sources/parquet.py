"""A Parquet file, or the parts of one table, as a frame."""

from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from matdecorr.io.reading.sources.limits import check_values
from matdecorr.io.reading.sources.partitions import keys_of
from matdecorr.io.reading.sources.source import Source, decoding, kind_by_head

# Dask stores an index that has no name under this one.
_DASK_INDEX = "__null_dask_index__"


def parquet_frame(source: Source) -> pd.DataFrame:
    parts = source.parts or (source,)
    footers = list(map(_footer, parts))
    groups = [footer.row_group(i) for footer in footers for i in range(footer.num_row_groups)]
    check_values(
        source.name,
        sum(x.column(i).num_values for x in groups for i in range(x.num_columns)),
        sum(part.size for part in parts),
    )
    # An empty part adds nothing, and its writer may not have known the types of its columns.
    filled = [(part, x) for part, x in zip(parts, footers, strict=True) if x.num_rows]
    if not source.parts or not filled:
        return _with_numbers(_frame(parts[0]))
    frames = [_frame(part) for part, _ in filled]
    frame = _with_numbers(_joined(frames))
    keys = pd.DataFrame([keys_of(part) for part, _ in filled], dtype=object)
    stored = filled[0][1].schema.to_arrow_schema().pandas_metadata or {}
    return _with_keys(frame, keys, list(map(len, frames)), stored)


def is_empty(file: Source) -> bool:
    return kind_by_head(file.head()) == "Parquet" and not _footer(file).num_rows


def _footer(part: Source) -> Any:
    with decoding(part.name, "Parquet"), part.open() as file:
        import pyarrow.parquet

        return pyarrow.parquet.read_metadata(file)


def _frame(part: Source) -> pd.DataFrame:
    with decoding(part.name, "Parquet"), part.open() as file:
        # Spark's old type of timestamp reaches beyond 2262, where nanoseconds would wrap around.
        frame = pd.read_parquet(file, engine="pyarrow", coerce_int96_timestamp_unit="us")
    if frame.index.names == [_DASK_INDEX]:
        return frame.rename_axis(None)
    # A slice of a frame keeps its line numbers. Only beside plain numbers may they be the times.
    is_slice = isinstance(frame.index, pd.RangeIndex) and frame.index.name is None
    has_keys = any(dtype.kind in "MO" for dtype in frame.dtypes)
    return frame.reset_index(drop=True) if is_slice and has_keys else frame


def _joined(frames: list[pd.DataFrame]) -> pd.DataFrame:
    columns = frames[0].columns.append([frame.columns for frame in frames[1:]]).unique()
    is_plain = all(
        x.index.names == [None] and x.index.equals(pd.RangeIndex(len(x))) for x in frames
    )
    if any(not frame.dtypes.equals(frames[0].dtypes) for frame in frames):
        # A column that is empty in one part may have no type there, and takes that of the others.
        frames = [frame.dropna(axis=1, how="all") for frame in frames]
        # pandas would join dates in nanoseconds, which end in 2262.
        frames = [x.astype({k: "M8[us]" for k in x if x.dtypes[k] == "M8[ns]"}) for x in frames]
    return pd.concat(frames, ignore_index=is_plain).reindex(columns=columns)


def _with_numbers(frame: pd.DataFrame) -> pd.DataFrame:
    """Turn decimals into floats, or into integers if they have no fraction and may be codes."""
    for position, (_, column) in enumerate(frame.items()):
        if column.dtype.kind != "O" or isinstance(column.dtype, pd.StringDtype):
            continue
        present = column.dropna()
        if len(present) and isinstance(first := present.iloc[0], Decimal):
            cells = column.to_numpy(dtype=object, na_value=np.nan)
            if first.as_tuple().exponent or len(present) < len(column):
                frame.isetitem(position, cells.astype(float))
            else:
                frame.isetitem(position, pd.Index(list(map(int, cells))).to_numpy())
    return frame


def _with_keys(
    frame: pd.DataFrame, keys: pd.DataFrame, lengths: list[int], stored: dict[str, Any]
) -> pd.DataFrame:
    """Put each key where pandas recorded that it stood, or else first, as labels usually are."""
    levels = [x for x in stored.get("index_columns", ()) if isinstance(x, str)]
    fields = {x["field_name"]: x for x in stored.get("columns", ())}
    order = [name for name in fields if name not in levels]
    # Polars keeps the keys in the files too.
    names = [name for name in keys if name not in [*frame.columns, *frame.index.names]]
    places = {x: order.index(x) if x in order else i for i, x in enumerate(names)}
    for name in sorted(names, key=places.__getitem__):
        cells = _typed(pd.Index(keys[name]), fields.get(name, {}))
        frame.insert(min(places[name], frame.shape[1]), name, cells.repeat(lengths))
    if moved := [name for name in levels if name in names]:
        frame = frame.set_index(moved, append=len(moved) < len(levels))
        if set(frame.index.names) == set(levels) and len(levels) > 1:
            frame = frame.reorder_levels(levels)
    return frame


def _typed(texts: pd.Index, field: dict[str, Any]) -> pd.Index:
    """Keys are read as the cells of a text file are, but only pandas' record names their zone."""
    if field.get("pandas_type") != "datetimetz":
        return texts
    zone = field["metadata"]["timezone"]
    return pd.to_datetime(texts, format="ISO8601", utc=True).tz_convert(zone)
