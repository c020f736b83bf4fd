"""Functions of parts of an array, run where it lies: on threads, or on Dask's workers.

A function sees NumPy arrays only. It may travel to another process, so it must not hold on to more
than it needs, and it must leave its arguments as they are.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from matdecorr.runtime.memory import release_memory, slabs, slices
from matdecorr.runtime.parallel import parallel_map

Array: TypeAlias = Any  # of NumPy or of Dask, with time on its first axis
Item = TypeVar("Item")
Result = TypeVar("Result")
# Gives the further arguments that belong to one slab, such as its cells' share of a fitted step.
Arguments = Callable[[slice], tuple[Any, ...]]

# A series of so many values is fitted in less time than a cluster takes to hand out the tasks.
_SMALL = 2**19


def is_dask(values: object) -> bool:
    return type(values).__module__.startswith("dask")


def _cluster() -> Any:
    """Dask is optional, and slow to import."""
    from matdecorr.runtime import cluster

    return cluster


def gather(values: Array) -> np.ndarray:
    """In this process, so it should be small."""
    return _cluster().gather(values) if is_dask(values) else values


def distribute(values: Array, axis: int = 1) -> Array:
    """A Dask array computed and kept on the workers, in slabs of an axis; any other as it is."""
    return _cluster().distribute(values, axis) if is_dask(values) else values


def loaded_if_small(values: Array) -> Array:
    return gather(values) if values.size <= _SMALL else values


def like(values: Array, pieces: Iterable[np.ndarray]) -> Array:
    """Stretches of time joined where these values lie. A cluster gets them one at a time."""
    return _cluster().scattered(pieces) if is_dask(values) else joined(pieces)


def for_stretches(values: Array) -> Array:
    """The same values, laid out so that many stretches of time can be taken cheaply."""
    return Slabs.of_times(values, "").values


def is_reachable(values: Array) -> bool:
    return not is_dask(values) or bool(_cluster().is_reachable(values))


def reachable(values: Array) -> Array:
    """The same array, or an error if the cluster that kept it has gone."""
    if is_dask(values):
        _cluster().check_reachable(values)
    return values


def joined(arrays: Iterable[Array], axis: int = 0) -> Array:
    """Their concatenation, which for a single one is no copy."""
    arrays = list(arrays)
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays, axis=axis)


def take_cells(values: Array, cells: np.ndarray) -> Array:
    """(T, cells) from the flat positions of some cells of a (T, ...) array."""
    if is_dask(values):
        return values.reshape(len(values), -1)[:, cells]
    return np.asarray(values[:, *np.unravel_index(cells, values.shape[1:])])


def take_points(values: Array, times: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The value at each of these times and flat positions."""
    if not len(times):
        return np.empty(0, values.dtype)
    points = (times, *np.unravel_index(cells, values.shape[1:]))
    return gather(values.vindex[points]) if is_dask(values) else values[points]


def extremes(values: Array) -> np.ndarray:
    """Each cell's least and largest value, or NaN if it has none: (2, ...)."""
    return joined(Slabs.of_lines(values, "Measuring the series").map(_extremes), axis=1)


def _extremes(slab: np.ndarray) -> np.ndarray:
    return np.stack([np.fmin.reduce(slab), np.fmax.reduce(slab)])


@dataclass(frozen=True)
class Jobs:
    """Calls of a function on selections from `values`: one for each item."""

    values: Array
    label: str
    is_parallel: bool = True  # false if the calls are too short to be worth threads

    def map(
        self,
        function: Callable[..., Result],
        items: Sequence[Item],
        arguments: Callable[[Item], tuple[Any, ...]],
    ) -> Iterable[Result]:
        """`function(*arguments(item))`, in order. Dask arguments arrive computed."""
        if is_dask(self.values):
            return _cluster().map_jobs(function, map(arguments, items), self.label)
        if not self.is_parallel:
            return (function(*arguments(item)) for item in items)
        return parallel_map(lambda item: function(*arguments(item)), items, self.label)

    def sum(
        self,
        function: Callable[..., tuple[Any, ...]],
        items: Sequence[Item],
        arguments: Callable[[Item], tuple[Any, ...]],
    ) -> list[Any]:
        """The sum over the items of each of the function's values."""
        if is_dask(self.values):
            return _cluster().sum_jobs(function, map(arguments, items), self.label)
        return total(self.map(function, items, arguments))


def total(terms: Iterable[tuple[Any, ...]]) -> list[Any]:
    """Adds the later terms to the first, in place."""
    results = iter(terms)
    totals = list(next(results))
    for result in results:
        for position, value in enumerate(result):
            totals[position] += value
    return totals


def _none(part: slice) -> tuple[Any, ...]:
    return ()


@dataclass(frozen=True)
class Slabs:
    """An array cut along one axis. Functions are called as `function(slab, *arguments(part))`."""

    values: Array
    axis: int
    parts: list[slice]
    label: str

    @classmethod
    def of_times(cls, values: Array, label: str, multiple: int = 1) -> "Slabs":
        """Each slab is a stretch of time, which begins at a multiple of `multiple`."""
        return cls._cut(values, 0, _parts(values, 0, multiple), label)

    @classmethod
    def of_lines(cls, values: Array, label: str, axis: int = 1) -> "Slabs":
        """Each slab has all the times of some rows, or of some cells of a flat series."""
        return cls._cut(values, axis, _parts(values, axis), label)

    @classmethod
    def for_kernel(cls, values: Array, label: str, axis: int = 1, multiple: int = 1) -> "Slabs":
        """Of lines, but in memory just one, for a function that threads and tiles its own work.

        Slabs begin at multiples of `multiple`.
        """
        if not is_dask(values):
            return cls.whole(values, label)
        return cls._cut(values, axis, _parts(values, axis, multiple), label)

    @classmethod
    def whole(cls, values: Array, label: str) -> "Slabs":
        """For work that cannot be cut, on an array whose size the caller has bounded."""
        return cls(values, 1, [slice(0, values.shape[1])], label)

    @classmethod
    def _cut(cls, values: Array, axis: int, parts: list[slice], label: str) -> "Slabs":
        tiles = _cluster().tiled(values, axis, parts) if is_dask(values) else values
        return cls(tiles, axis, parts, label)

    def map(
        self, function: Callable[..., Result], arguments: Arguments = _none
    ) -> Iterable[Result]:
        return Jobs(self.values, self.label).map(function, self.parts, self._job(arguments))

    def sum(
        self, function: Callable[..., tuple[Any, ...]], arguments: Arguments = _none
    ) -> list[Any]:
        return Jobs(self.values, self.label).sum(function, self.parts, self._job(arguments))

    def transform(
        self,
        function: Callable[..., np.ndarray],
        dtype: DTypeLike,
        arguments: Arguments = _none,
        shape: tuple[int, ...] | None = None,
    ) -> Array:
        """An array made of the function's values. Its `shape` is by default that of the slabs'."""
        return self.unzip(lambda *job: (function(*job), None), [dtype], arguments, shape)[0]

    def unzip(
        self,
        function: Callable[..., tuple[Any, ...]],
        dtypes: Sequence[DTypeLike],
        arguments: Arguments = _none,
        shape: tuple[int, ...] | None = None,
    ) -> tuple[Any, ...]:
        """For a function that gives a slab of an array of each dtype, and then something small.

        Returns those arrays, which stay where the input lies, and the list of the small things.
        """
        shape, job = shape or self.values.shape, self._job(arguments)
        if is_dask(self.values):
            layout = shape, self.axis, self.parts
            return _cluster().unzip_jobs(
                function, map(job, self.parts), dtypes, *layout, self.label
            )
        if len(self.parts) == 1:
            *found, rest = function(*job(self.parts[0]))
            return *(np.ascontiguousarray(*x) for x in zip(found, dtypes, strict=True)), [rest]
        arrays = [np.empty(shape, dtype) for dtype in dtypes]
        release_memory(arrays[0].nbytes)

        def write(part: slice) -> Any:
            *found, rest = function(*job(part))
            for array, slab in zip(arrays, found, strict=True):
                array[self._index(part)] = slab
            return rest

        rests = list(parallel_map(write, self.parts, self.label))
        release_memory(arrays[0].nbytes)
        return *arrays, rests

    def _job(self, arguments: Arguments) -> Arguments:
        cut = _cluster().slabs_of(self.values, self.axis) if is_dask(self.values) else {}

        def job(part: slice) -> tuple[Any, ...]:
            slab = cut.get((part.start, part.stop))
            return self.values[self._index(part)] if slab is None else slab, *arguments(part)

        return job

    def _index(self, part: slice) -> tuple[slice, ...]:
        return (*[slice(None)] * self.axis, part)


def _parts(values: Array, axis: int, multiple: int = 1) -> list[slice]:
    length = values.shape[axis]
    if not is_dask(values):
        groups = slabs(-(-length // multiple), values.size)
    else:
        is_cut = axis or values.npartitions == values.numblocks[0]
        own = _cluster().own_parts(values, axis) if is_cut else []
        if own and not any(part.start % multiple for part in own):
            return own
        groups = slices(-(-length // multiple), _cluster().slab_width(values, axis) // multiple)
    return [slice(x.start * multiple, min(x.stop * multiple, length)) for x in groups]
