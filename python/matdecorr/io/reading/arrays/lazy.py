"""NetCDF and Zarr variables as Dask arrays, whose chunks are read where they are needed."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from matdecorr.io.reading.arrays.stored import opened
from matdecorr.io.reading.arrays.values import type_with_gaps, values_of
from matdecorr.io.reading.sources.files import Source, decoding

# A chunk holds about this many numbers, unless the file's own chunks are larger.
_CHUNK_SIZE = 2**22


@dataclass(frozen=True)
class _Variable:
    """What Dask slices. Each slice opens the file anew, so that no worker keeps it locked."""

    source: Source
    group: str
    name: Hashable
    shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, part: Any) -> np.ndarray:
        source = self.source
        try:
            with (
                opened(source, self.group, in_parts=True) as raw,
                decoding(source.name, source.kind),
            ):
                return values_of(raw.variables[self.name][part], source.kind)
        except ImportError as error:
            raise ImportError(f"on the cluster's workers, {error}") from None


def lazy_values(
    source: Source, group: str, variable: xr.DataArray, time: Sequence[Hashable]
) -> da.Array:
    """The array that `values_of` gives for a decoded variable, whose times run along `time`."""
    # A worker has a working folder of its own.
    source = replace(source, path=source.path.absolute())
    dtype = type_with_gaps(variable.dtype)
    return da.from_array(
        _Variable(source, group, variable.name, variable.shape, dtype),
        _chunks(variable, time),
        name=False,
        fancy=False,
        meta=np.empty((0,) * variable.ndim, dtype),
    )


def _chunks(variable: xr.DataArray, time: Sequence[Hashable]) -> tuple[int, ...]:
    """Whole chunks of the file, so that none is unpacked twice, joined across the cells first."""
    stored = variable.encoding.get("preferred_chunks", {})
    sizes = {dim: min(stored.get(dim, 1), size) for dim, size in variable.sizes.items()}
    cells = [dim for dim in reversed(variable.dims) if dim not in time]
    for dim in (*cells, *(dim for dim in variable.dims if dim in time)):
        count = max(1, _CHUNK_SIZE // math.prod(sizes.values()))
        sizes[dim] = min(count * sizes[dim], variable.sizes[dim])
    return tuple(sizes.values())


def placed_lazily(
    place: Callable[[np.ndarray, np.ndarray, int], np.ndarray],
    values: da.Array,
    order: np.ndarray,
    places: np.ndarray,
    length: int,
) -> da.Array:
    """`place(values[order], places, length)` for sorted `places`, a stretch of the axis at a time.

    The time steps that share a place meet in one task, so even a median is the one in memory.
    """
    _, p, q = values.shape
    # A place that no time step has still takes room in the result.
    loads = np.maximum(np.bincount(places, minlength=length), 1)
    stretch = (np.cumsum(loads) - loads) // max(1, _CHUNK_SIZE // (p * q))
    edges = [0, *(np.flatnonzero(np.diff(stretch)) + 1).tolist(), length]
    cols = min(q, max(1, _CHUNK_SIZE // int(loads.max())))
    rows = min(p, max(1, _CHUNK_SIZE // (int(loads.max()) * cols)))
    pieces = []
    for start, stop in pairwise(edges):
        steps = slice(*np.searchsorted(places, [start, stop]))
        if steps.start == steps.stop:
            pieces.append(da.full((stop - start, p, q), np.nan, chunks=(-1, rows, cols)))
            continue
        piece = _taken(values, order[steps]).rechunk((-1, rows, cols), method="tasks")
        pieces.append(
            piece.map_blocks(
                place,
                places[steps] - start,
                stop - start,
                chunks=((stop - start,), *piece.chunks[1:]),
                meta=np.empty((0, 0, 0)),
            )
        )
    return da.concatenate(pieces)


def _taken(values: da.Array, steps: np.ndarray) -> da.Array:
    """A slice, where one will do, makes far fewer tasks than a list of positions."""
    return values[steps[0] : steps[-1] + 1] if (np.diff(steps) == 1).all() else values[steps]
