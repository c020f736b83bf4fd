"""A (T, p, q) series seen as slabs of rows, centred on the fly, for the search of a transform.

`LocalSeries` maps functions over slabs on threads, and `DaskSeries` on Dask's workers.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Any, Self, TypeVar

import numpy as np

from matdecorr.runtime import parallel_map, progress, slabs, slices
from matdecorr.runtime.jobs import Array, total
from matdecorr.runtime.memory import release_memory
from matdecorr.runtime.products import bilinear

Item = TypeVar("Item")
# Called as kernel(slab, other, report): `other` is None for a slab paired with itself.
PairKernel = Callable[[np.ndarray, np.ndarray | None, Callable[[float], None] | None], np.ndarray]
# The rows of two slabs, and a kernel's value on them.
Tile = tuple[slice, slice, np.ndarray]

# A slab is widened to so many bytes, but within so many values, and so that so many slabs remain.
_CACHE_LINE, _LARGEST_SLAB, _FEWEST_SLABS = 64, 2**21, 8


@dataclass(frozen=True)
class SlabbedSeries(ABC):
    """The series `(values - mean) * scale` in float64, computed a slab at a time and never whole.

    `storage` is the dtype of working copies: float32 where float64 would waste memory.
    """

    values: Array
    storage: type[np.floating] = np.float64
    mean: np.ndarray | None = None
    scale: np.ndarray | None = None

    @property
    def shape(self) -> tuple[int, int, int]:
        length, p, q = self.values.shape
        return length, p, q

    def centred(self, mean: np.ndarray, scale: np.ndarray | None) -> Self:
        return replace(self, mean=mean, scale=scale)

    def transposed(self) -> Self:
        mean, scale = (None if x is None else x.T for x in (self.mean, self.scale))
        return replace(self, values=self.values.transpose(0, 2, 1), mean=mean, scale=scale)

    def during(self, times: slice) -> Self:
        return replace(self, values=self.values[times])

    @abstractmethod
    def map(self, function: Callable[[np.ndarray], Any], label: str) -> Iterable[Any]:
        """The function's value on each slab, in order."""

    @abstractmethod
    def pairs(self, kernel: PairKernel, label: str, most: int | None = None) -> Iterator[Tile]:
        """The kernel's value on each unordered pair of slabs, of at `most` so many rows.

        They come in the order of `pairs_of`.
        """

    @abstractmethod
    def apply(
        self, function: Callable[[np.ndarray], np.ndarray], label: str, *, reuse: bool = False
    ) -> "SlabbedSeries":
        """A working copy made of the function's values, which keep their slabs' rows.

        With `reuse`, they also keep their columns and gain no times, and may overwrite this series.
        """

    @abstractmethod
    def map_times(self, function: Callable[[np.ndarray], Any], label: str) -> Iterable[Any]:
        """The function's value on each stretch of time, in order."""

    @abstractmethod
    def sum_overlapping(
        self, function: Callable[[np.ndarray], tuple[Any, ...]], label: str
    ) -> list[Any]:
        """Like `sum`, over stretches of time that each begin with the end of the one before.

        Each pair of neighbouring time steps is in exactly one stretch.
        """

    @abstractmethod
    def mixed(
        self, left: np.ndarray, right: np.ndarray, dtype: type[np.floating], *, reuse: bool = False
    ) -> "SlabbedSeries":
        """The series `left @ x[t] @ right.T`. With `reuse`, it may overwrite this one."""

    @property
    def size(self) -> int:
        length, p, q = self.shape
        return length * p * q

    def sum(self, function: Callable[[np.ndarray], tuple[Any, ...]], label: str) -> list[Any]:
        """Sums over slabs of each of the function's values."""
        return total(self.map(function, label))

    def sum_lines(self, function: Callable[[np.ndarray], tuple[Any, ...]], label: str) -> list[Any]:
        """As `sum`, for a function of each row at each time, so that any such pieces will do."""
        return self.sum(function, label)


@dataclass(frozen=True)
class LocalSeries(SlabbedSeries):
    """With a `mean`, the values are the user's own, so `reuse` never overwrites them."""

    values: np.ndarray

    def map(self, function: Callable[[np.ndarray], Any], label: str) -> Iterable[Any]:
        return parallel_map(lambda rows: function(self._part(rows=rows)), self._slabs(1), label)

    def map_times(self, function: Callable[[np.ndarray], Any], label: str) -> Iterable[Any]:
        return parallel_map(lambda times: function(self._part(times)), self._slabs(0), label)

    def sum_overlapping(
        self, function: Callable[[np.ndarray], tuple[Any, ...]], label: str
    ) -> list[Any]:
        stretches = [slice(x.start, x.stop + 1) for x in slabs(self.shape[0] - 1, self.size)]
        return total(parallel_map(lambda times: function(self._part(times)), stretches, label))

    def pairs(self, kernel: PairKernel, label: str, most: int | None = None) -> Iterator[Tile]:
        # The kernels tile and thread their own work, so they get the series whole if they may.
        values = (self if self.mean is None else self.apply(lambda slab: slab, label)).values
        tiles = pairs_of(slices(self.shape[1], most or self.shape[1]))

        def advance(done: int, fraction: float) -> None:
            report((done + fraction) / len(tiles))

        with progress(label) as report:
            for done, (rows, others) in enumerate(tiles):
                other = None if rows == others else values[:, others]
                yield rows, others, kernel(values[:, rows], other, partial(advance, done))

    def apply(
        self, function: Callable[[np.ndarray], np.ndarray], label: str, *, reuse: bool = False
    ) -> "LocalSeries":
        result, in_place = np.empty(0, self.storage), reuse and self.mean is None
        for rows, slab in zip(self._slabs(1), self.map(function, label), strict=True):
            if not result.size:
                shape = (len(slab), self.shape[1], slab.shape[2])
                result = self.values[: len(slab)] if in_place else np.empty(shape, self.storage)
            result[:, rows] = slab
        return LocalSeries(result, self.storage)

    def mixed(
        self, left: np.ndarray, right: np.ndarray, dtype: type[np.floating], *, reuse: bool = False
    ) -> "LocalSeries":
        shape = (self.shape[0], len(left), len(right))
        fits = self.values.shape == shape and self.values.dtype == dtype
        result = self.values if reuse and fits and self.mean is None else np.empty(shape, dtype)
        # Products in the precision of the values add little to the rounding that those have.
        own = np.promote_types(self.values.dtype, dtype)
        left, right = (x.astype(own, copy=False) for x in (left, right))

        def fill(times: slice) -> None:
            result[times] = bilinear(self._part(times).astype(own, copy=False), left, right)

        release_memory(result.nbytes)
        list(parallel_map(fill, self._slabs(0), "Transforming"))
        release_memory(result.nbytes)
        return LocalSeries(result, dtype)

    def _slabs(self, axis: int) -> list[slice]:
        found, length = slabs(self.shape[axis], self.size), self.shape[axis]
        if self.values.strides[axis] > self.values.itemsize:
            return found
        # Narrow slabs of the last axis in memory would each read all the cache lines of the series.
        widest = min(_LARGEST_SLAB * length // self.size, length // _FEWEST_SLABS)
        return min(found, slices(length, min(_CACHE_LINE // self.values.itemsize, widest)), key=len)

    def _part(self, times: slice = slice(None), rows: slice = slice(None)) -> np.ndarray:
        if self.mean is None:
            return np.ascontiguousarray(self.values[times, rows])
        scale = None if self.scale is None else self.scale[rows]
        return centre(self.values[times, rows], self.mean[rows], scale)


def pairs_of(items: Sequence[Item]) -> list[tuple[Item, Item]]:
    """Each item with itself first, and then the other unordered pairs."""
    return [*zip(items, items, strict=True), *combinations(items, 2)]


def centre(values: np.ndarray, mean: np.ndarray, scale: np.ndarray | None) -> np.ndarray:
    centred = np.subtract(values, mean, order="C", dtype=np.float64)
    if scale is not None:
        centred *= scale
    return np.asarray(centred)
