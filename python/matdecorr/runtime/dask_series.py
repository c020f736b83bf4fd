"""A `SlabbedSeries` whose slabs live on Dask's workers."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import dask
import dask.array as da
import numpy as np

from matdecorr.runtime.cluster import call, calls_of, compute, cut, persist, recut, total
from matdecorr.runtime.products import bilinear
from matdecorr.runtime.slabbed import PairKernel, SlabbedSeries, Tile, pairs_of


@dataclass(frozen=True)
class DaskSeries(SlabbedSeries):
    """Values travel in their own precision, and are centred where they arrive."""

    values: da.Array

    def map(self, function: Callable[[np.ndarray], Any], label: str) -> Iterable[Any]:
        return compute(*_tasks(function, self._by_rows), label=label)

    def map_times(self, function: Callable[[np.ndarray], Any], label: str) -> Iterable[Any]:
        return compute(*_tasks(function, self._cut(0)), label=label)

    def sum(self, function: Callable[[np.ndarray], tuple[Any, ...]], label: str) -> list[Any]:
        return total(_tasks(function, self._by_rows), label)

    def sum_lines(self, function: Callable[[np.ndarray], tuple[Any, ...]], label: str) -> list[Any]:
        if self.values.numblocks[2] > 1 or self.values.npartitions == 1:
            return self.sum(function, label)
        return total(_tasks(function, self._centred(self.values)), label)

    def sum_overlapping(
        self, function: Callable[[np.ndarray], tuple[Any, ...]], label: str
    ) -> list[Any]:
        stretches = da.overlap.overlap(self._cut(0), {0: (1, 0)}, "none", allow_rechunk=False)
        return total(_tasks(function, stretches), label)

    def pairs(self, kernel: PairKernel, label: str, most: int | None = None) -> Iterator[Tile]:
        slabs = self._cut(1, most)
        blocks, ends = slabs.to_delayed().ravel(), np.cumsum([0, *slabs.chunks[1]])
        indices = pairs_of(range(len(blocks)))
        task = dask.delayed(partial(_on_worker, kernel), name="kernel")
        tasks = (task(blocks[a], None if a == b else blocks[b], None) for a, b in indices)
        for (a, b), tile in zip(indices, compute(*tasks, label=label), strict=True):
            yield slice(ends[a], ends[a + 1]), slice(ends[b], ends[b + 1]), tile

    def apply(
        self, function: Callable[[np.ndarray], np.ndarray], label: str, *, reuse: bool = False
    ) -> "DaskSeries":
        storage = self.storage
        tasks = _tasks(lambda slab: function(slab).astype(storage, copy=False), self._by_rows)
        length, _, width = compute(dask.delayed(np.shape)(tasks[0]))[0]
        pieces = [
            da.from_delayed(task, (length, rows, width), storage)
            for task, rows in zip(tasks, self._by_rows.chunks[1], strict=True)
        ]
        return DaskSeries(persist(da.concatenate(pieces, axis=1))[0], storage)

    def mixed(
        self, left: np.ndarray, right: np.ndarray, dtype: type[np.floating], *, reuse: bool = False
    ) -> "DaskSeries":
        own = np.promote_types(self.values.dtype, dtype)
        left, right = (x.astype(own, copy=False) for x in (left, right))
        values, shape = self._cut(0).astype(own), (len(left), len(right))
        result = map_times(values, bilinear, shape, left, right, dtype=dtype)
        return DaskSeries(persist(result)[0], dtype)

    @cached_property
    def _by_rows(self) -> da.Array:
        return self._cut(1)

    def _cut(self, axis: int, most: int | None = None) -> da.Array:
        return self._centred(recut(self.values, axis, most))

    def _centred(self, values: da.Array) -> da.Array:
        if self.mean is None:
            return values
        values = values.astype(np.float64) - self.mean
        return values if self.scale is None else values * self.scale


def map_times(
    values: da.Array,
    function: Callable[..., np.ndarray],
    shape: tuple[int, ...],
    *constants: Any,
    dtype: type[np.floating] = np.float64,
) -> da.Array:
    """Lazily map stretches of time to arrays whose time steps have the given shape."""

    def run(stretch: np.ndarray, *arguments: Any) -> np.ndarray:
        return _on_worker(function, stretch, *arguments).astype(dtype, copy=False)

    values = cut(values, 0)
    # As tasks of their own, the constants travel to each worker once.
    shared = [dask.delayed(constant, traverse=False) for constant in constants]
    chunks = (values.chunks[0], *((size,) for size in shape))
    return values.map_blocks(run, *shared, chunks=chunks, meta=np.empty((0, 0, 0), dtype))


def _tasks(function: Callable[[np.ndarray], Any], values: da.Array) -> list[Any]:
    return calls_of(partial(_on_worker, function), ((x,) for x in values.to_delayed().ravel()))


def _on_worker(function: Callable[..., Any], slab: np.ndarray, *arguments: Any) -> Any:
    return call(function, np.ascontiguousarray(slab), *arguments)
