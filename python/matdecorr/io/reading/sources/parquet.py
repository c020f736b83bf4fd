"""A Parquet file, or the parts of one table, as a frame."""

import re
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from matdecorr.io.reading.sources.limits import check_values
from matdecorr.io.reading.sources.partitions import keys_of
from matdecorr.io.reading.sources.source import Source, decoding

# A whole number that is written in its usual way. 007 is not, and stays text.
_INTEGER = re.compile(r"0|-?[1-9]\d{0,17}")
# Dask stores an index that has no name under this one.
_DASK_INDEX = "__null_dask_index__"


def parquet_frame(source: Source) -> pd.DataFrame:
    parts = source.parts or (source,)
    footers = list(map(_footer, parts))
    groups = [footer.row_group(i) for footer in footers for i in range(footer.num_row_groups)]
    check_values(
        source.name,
        sum(x.column(i).num_values for x in groups for i in range(x.num_columns)),
        sum(group.total_byte_size for group in groups),
        sum(part.size for part in parts),
    )
    # An empty part adds nothing, and its writer may not have known the types of its columns.
    filled = [(part, x) for part, x in zip(parts, footers, strict=True) if x.num_rows]
    if not source.parts or not filled:
        return _with_numbers(_frame(parts[0]))
    frames = [_frame(part) for part, _ in filled]
    if len({tuple(frame.index.names) for frame in frames}) > 1:
        raise ValueError(
            f"the parts of {source.name} differ in their index; write them all in the same way"
        )
    frame = _with_numbers(_joined(frames))
    keys = pd.DataFrame([keys_of(part) for part, _ in filled], dtype=object)
    stored = filled[0][1].schema.to_arrow_schema().pandas_metadata or {}
    frame = _with_keys(frame, keys, list(map(len, frames)), stored)
    # Partitioning has shuffled the numbers of the lines, which would then pass for a series.
    is_counter = frame.index.names == [None] and frame.index.dtype.kind == "i"
    return frame.sort_index() if is_counter and frame.index.is_unique else frame


def _footer(part: Source) -> Any:
    with decoding(part.name, "Parquet"), part.open() as file:
        import pyarrow.parquet

        return pyarrow.parquet.read_metadata(file)


def _frame(part: Source) -> pd.DataFrame:
    with decoding(part.name, "Parquet"), part.open() as file:
        frame = pd.read_parquet(file)
    return frame.rename_axis(None) if frame.index.names == [_DASK_INDEX] else frame


def _joined(frames: list[pd.DataFrame]) -> pd.DataFrame:
    columns = frames[0].columns.append([frame.columns for frame in frames[1:]]).unique()
    is_plain = all(
        x.index.names == [None] and x.index.equals(pd.RangeIndex(len(x))) for x in frames
    )
    # A column that is empty in one part may have no type there, and takes that of the others.
    if any(not frame.dtypes.equals(frames[0].dtypes) for frame in frames):
        frames = [frame.dropna(axis=1, how="all") for frame in frames]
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
    # Inserting into a frame of many blocks is slow, and pandas warns of it.
    frame = frame.copy() if names else frame
    for name in sorted(names, key=places.__getitem__):
        cells = _typed(pd.Index(keys[name]), fields.get(name, {}))
        frame.insert(min(places[name], frame.shape[1]), name, cells.repeat(lengths))
    if moved := [name for name in levels if name in names]:
        frame = frame.set_index(moved, append=len(moved) < len(levels))
        if set(frame.index.names) == set(levels) and len(levels) > 1:
            frame = frame.reorder_levels(levels)
    return frame


def _typed(texts: pd.Index, field: dict[str, Any]) -> pd.Index:
    """A path has no types, but pandas records them. Without them, cells are as in a text file."""
    kind = field.get("pandas_type")
    if kind == "datetimetz":
        zone = field["metadata"]["timezone"]
        return pd.to_datetime(texts, format="ISO8601", utc=True).tz_convert(zone)
    if kind == "datetime":
        return pd.to_datetime(texts, format="ISO8601")
    if kind != "unicode" and all(_INTEGER.fullmatch(str(text)) for text in texts):
        return texts.astype(np.int64)
    return texts
