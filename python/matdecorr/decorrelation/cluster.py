"""A panel whose slabs live on Dask's workers. Only sums and small matrices reach the client."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import dask
import dask.array as da
import numpy as np

from matdecorr.decorrelation.panel import PairKernel, Panel, Tile, centre, pairs_of
from matdecorr.decorrelation.products import bilinear
from matdecorr.runtime import slices, using_threads

# Slabs hold at most this many numbers, and are never so few that workers stand idle.
_SLAB_SIZE = 2**22
_FEWEST_SLABS = 4
_SUMMED_AT_ONCE = 4


@dataclass(frozen=True)
class ClusterPanel(Panel):
    values: da.Array
    storage: type[np.floating] = np.float64

    @property
    def shape(self) -> tuple[int, int, int]:
        length, p, q = self.values.shape
        return length, p, q

    def centred(self, mean: np.ndarray, scale: np.ndarray | None) -> "ClusterPanel":
        return replace(self, values=map_times(self.values, centre, self.shape[1:], mean, scale))

    def transposed(self) -> "ClusterPanel":
        return replace(self, values=self.values.transpose(0, 2, 1))

    def map(self, function: Callable[[np.ndarray], Any], label: str) -> Iterable[Any]:
        return list(dask.compute(*_tasks(function, self._by_rows)))

    def map_times(self, function: Callable[[np.ndarray], Any], label: str) -> Iterable[Any]:
        return list(dask.compute(*_tasks(function, _cut(self.values, 0))))

    def sum(self, function: Callable[[np.ndarray], tuple[Any, ...]], label: str) -> list[Any]:
        terms = _tasks(function, self._by_rows)
        while len(terms) > 1:
            terms = [dask.delayed(_add)(*terms[s]) for s in slices(len(terms), _SUMMED_AT_ONCE)]
        return [np.array(total) for total in terms[0].compute()]

    def pairs(self, kernel: PairKernel, label: str, most: int | None = None) -> Iterator[Tile]:
        slabs = _cut(self.values, 1, most)
        blocks, ends = slabs.to_delayed().ravel(), np.cumsum([0, *slabs.chunks[1]])
        indices = pairs_of(range(len(blocks)))
        task = dask.delayed(partial(_on_worker, kernel), name="kernel")
        tiles = dask.compute(
            *(task(blocks[a], None if a == b else blocks[b], None) for a, b in indices)
        )
        for (a, b), tile in zip(indices, tiles, strict=True):
            yield slice(ends[a], ends[a + 1]), slice(ends[b], ends[b + 1]), tile

    def apply(
        self, function: Callable[[np.ndarray], np.ndarray], label: str, *, reuse: bool = False
    ) -> "ClusterPanel":
        storage = self.storage
        tasks = _tasks(lambda slab: function(slab).astype(storage, copy=False), self._by_rows)
        length, _, width = dask.delayed(np.shape)(tasks[0]).compute()
        pieces = [
            da.from_delayed(task, (length, rows, width), storage)
            for task, rows in zip(tasks, self._by_rows.chunks[1], strict=True)
        ]
        return ClusterPanel(da.concatenate(pieces, axis=1).persist(), storage)

    def mixed(
        self, left: np.ndarray, right: np.ndarray, dtype: type[np.floating], *, reuse: bool = False
    ) -> "ClusterPanel":
        left, right = (x.astype(self.values.dtype, copy=False) for x in (left, right))
        result = map_times(self.values, bilinear, (len(left), len(right)), left, right, dtype=dtype)
        return ClusterPanel(result.persist(), dtype)

    @cached_property
    def _by_rows(self) -> da.Array:
        return _cut(self.values, 1)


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

    values = _cut(values, 0)
    # As tasks of their own, the constants travel to each worker once.
    shared = [dask.delayed(constant, traverse=False) for constant in constants]
    chunks = (values.chunks[0], *((size,) for size in shape))
    return values.map_blocks(run, *shared, chunks=chunks, meta=np.empty((0, 0, 0), dtype))


def _cut(values: da.Array, axis: int, most: int | None = None) -> da.Array:
    length = values.shape[axis]
    step = min(_SLAB_SIZE * length // values.size, -(-length // _FEWEST_SLABS), most or length)
    chunks: list[Any] = [-1, -1, -1]
    chunks[axis] = tuple(piece.stop - piece.start for piece in slices(length, step))
    # Plain tasks are recomputed when a worker dies, and need no shuffle service.
    return values.rechunk(tuple(chunks), method="tasks")


def _tasks(function: Callable[[np.ndarray], Any], values: da.Array) -> list[Any]:
    shared = dask.delayed(_Function(function), traverse=False)
    return [dask.delayed(_on_worker)(shared, block) for block in values.to_delayed().ravel()]


@dataclass(frozen=True, eq=False)
class _Function:
    """Carries a closure, and the matrices in it, as one task that all slabs share."""

    function: Callable[[np.ndarray], Any]


def _on_worker(function: Any, slab: np.ndarray, *arguments: Any) -> Any:
    function = function.function if isinstance(function, _Function) else function
    with using_threads(1):
        return function(np.ascontiguousarray(slab), *arguments)


def _add(*terms: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(sum(parts) for parts in zip(*terms, strict=True))
