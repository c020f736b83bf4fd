"""Work on Dask's workers. Only sums, samples and results for each cell reach the client."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate, pairwise, product
from typing import Any
from uuid import uuid4
from weakref import WeakKeyDictionary

import dask
import dask.array as da
import dask.threaded
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from numpy.typing import DTypeLike

from matdecorr.runtime import progress, slices, threads, using_threads

# Slabs hold at most this many bytes. A cluster has one for each thread at least, and
# another scheduler so many.
_SLAB_BYTES = 2**25
_FEWEST_SLABS = 4
_SUMMED_AT_ONCE = 4
# A flat series is cut at multiples of so many cells, which kernels take side by side.
_LINE = 8
# A smaller array stays in the memory of any worker.
_TILED_SIZE = 2**24
_CONFIGURATION = {
    # A fitted step travels inside the graph. Scattered, it would be lost with a worker.
    "distributed.admin.large-graph-warning-threshold": "1 TB",
}

Job = tuple[Any, ...]

_threads: WeakKeyDictionary[Any, int] = WeakKeyDictionary()


def compute(*tasks: Any, label: str = "Waiting for the cluster") -> list[Any]:
    """The tasks' values, from the cluster or from at most `threads()` of Dask's own threads."""
    with _scheduling() as options, progress(label) as report:
        if (client := _client()) is None:
            return list(dask.compute(*tasks, **options))
        from distributed import LocalCluster, as_completed

        futures = client.compute(list(tasks))
        for done, _ in enumerate(as_completed(futures), start=1):
            report(done / len(futures))
        # Workers on this machine can always be reached, which spares a trip through the scheduler.
        is_local = isinstance(client.cluster, LocalCluster)
        return list(client.gather(futures, direct=is_local or None))


def _client() -> Any:
    """The client of `distributed` that is in force, if any."""
    owner = getattr(dask.base.get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "compute") else None


def persist(*collections: Any) -> tuple[Any, ...]:
    with _scheduling() as options:
        return tuple(dask.persist(*collections, optimize_graph=False, **options))


@contextmanager
def _scheduling() -> Iterator[dict[str, int]]:
    """A cluster's size is its owner's choice, but a scheduler in this process obeys `n_jobs`."""
    is_local = dask.base.get_scheduler() in (None, dask.threaded.get)
    with dask.config.set(_CONFIGURATION):
        yield {"num_workers": threads()} if is_local else {}


def gather(values: da.Array) -> np.ndarray:
    # Optimized, a graph could define a key in another way than an earlier one did.
    blocks = values.to_delayed(optimize_graph=False)
    found = np.empty(blocks.size, object)
    for number, block in enumerate(compute(*blocks.flat)):
        found[number] = np.asarray(block)
    return np.block(found.reshape(blocks.shape).tolist())


def is_reachable(values: da.Array) -> bool:
    if "distributed" not in sys.modules:
        return True
    from distributed import futures_of

    return all(x.client.status == "running" and not x.cancelled() for x in futures_of(values))


def check_reachable(values: da.Array) -> None:
    if not is_reachable(values):
        raise RuntimeError(
            "This needs the model's series, which lay on a Dask cluster whose client has closed. "
            "Fit again, and save the model while the client is open: a loaded model needs none."
        )


def distribute(values: da.Array, axis: int = 1) -> da.Array:
    return persist(recut(values, axis))[0]


def scattered(pieces: Iterable[np.ndarray]) -> da.Array:
    """Stretches of time as one array. Within a graph, they would stay in the scheduler's memory."""
    client = _client()

    def sent(piece: np.ndarray) -> da.Array:
        held = dask.delayed(piece) if client is None else client.scatter(piece, hash=False)
        return da.from_delayed(held, piece.shape, piece.dtype)

    return da.concatenate([*map(sent, pieces)])


def slab_width(values: da.Array, axis: int) -> int:
    length = values.shape[axis]
    fewest = _FEWEST_SLABS if (client := _client()) is None else _threads_of(client)
    return min(_SLAB_BYTES * length // max(values.nbytes, 1), -(-length // fewest))


def _threads_of(client: Any) -> int:
    """As it first had them, so that all the steps of a fit cut alike."""
    if client not in _threads:
        _threads[client] = max(sum(client.nthreads().values()), 2)
    return _threads[client]


def slabs_of(values: da.Array, axis: int) -> dict[tuple[int, int], Any]:
    """The chunks that are whole slabs, by their ends on this axis. Slicing would add tasks."""
    if values.npartitions > values.numblocks[axis]:
        return {}
    ends = pairwise(accumulate(values.chunks[axis], initial=0))
    return dict(zip(ends, values.to_delayed(optimize_graph=False).flat, strict=True))


def own_parts(values: da.Array, axis: int) -> list[slice]:
    """The array's chunks along an axis if they will do as slabs, so that no values need to move."""
    chunks = values.chunks[axis]
    if len(chunks) == 1 or max(chunks) * values.nbytes > _SLAB_BYTES * values.shape[axis]:
        return []
    return [slice(*ends) for ends in pairwise(accumulate(chunks, initial=0))]


def map_jobs(function: Callable[..., Any], jobs: Iterable[Job], label: str) -> list[Any]:
    return compute(*calls_of(function, jobs), label=label)


def sum_jobs(function: Callable[..., Any], jobs: Iterable[Job], label: str) -> list[Any]:
    return total(calls_of(function, jobs), label)


def unzip_jobs(
    function: Callable[..., tuple[Any, ...]],
    jobs: Iterable[Job],
    dtypes: Sequence[DTypeLike],
    shape: tuple[int, ...],
    axis: int,
    parts: Sequence[slice],
    label: str,
) -> tuple[Any, ...]:
    """As `Slabs.unzip`. The arrays are kept on the workers, in slabs of lines."""
    calls, names = calls_of(function, jobs), [f"slab-{uuid4().hex}" for _ in dtypes]
    chunks: list[Any] = [(length,) for length in shape]
    chunks[axis], arrays = tuple(part.stop - part.start for part in parts), []
    for number, (name, dtype) in enumerate(zip(names, dtypes, strict=True)):
        keys = product([name], *(range(len(x)) for x in chunks))
        layer: Any = {
            key: (_slab, x.key, number, np.dtype(dtype)) for key, x in zip(keys, calls, strict=True)
        }
        graph = HighLevelGraph.from_collections(name, layer, calls)
        arrays.append(da.Array(graph, name, tuple(chunks), meta=np.empty((0,) * len(shape), dtype)))
    kept = persist(*arrays, *(result[-1] for result in calls))
    rests = compute(*kept[len(arrays) :], label=label)
    is_in_lines = axis == 1 and len(parts) > 1
    return *(x if is_in_lines else distribute(x) for x in kept[: len(arrays)]), rests


def _slab(result: tuple[Any, ...], number: int, dtype: DTypeLike) -> np.ndarray:
    return np.ascontiguousarray(result[number], dtype)


def cut(values: da.Array, axis: int, most: int | None = None) -> da.Array:
    length = values.shape[axis]
    step = min(slab_width(values, axis), most or length)
    chunks: list[Any] = [-1] * values.ndim
    chunks[axis] = tuple(piece.stop - piece.start for piece in slices(length, step))
    if values.ndim == 2 and axis and step > _LINE:
        tiles = slices(-(-length // _LINE), -(-step // _LINE))
        chunks[axis] = tuple(min(_LINE * x.stop, length) - _LINE * x.start for x in tiles)
    # Plain tasks are recomputed when a worker dies, and need no shuffle service.
    return values.rechunk(tuple(chunks), method="tasks")


def recut(values: da.Array, axis: int, most: int | None = None) -> da.Array:
    """As `cut`, for slabs that are about to be used."""
    ends = accumulate(cut(values, axis, most).chunks[axis], initial=0)
    return cut(tiled(values, axis, [slice(*x) for x in pairwise(ends)]), axis, most)


def tiled(values: da.Array, axis: int, parts: Sequence[slice]) -> da.Array:
    """With each chunk split where these parts of an axis meet, if each part needs many chunks.

    Otherwise a worker that has spilled the chunks to disk would read them all for every part.
    """
    across = values.npartitions // values.numblocks[axis]
    if across == 1 or values.size < _TILED_SIZE or _client() is None:
        return values
    ends = np.union1d(np.cumsum([0, *values.chunks[axis]]), [part.stop for part in parts])
    if len(ends) == values.numblocks[axis] + 1:
        return values
    from distributed import wait

    (tiles,) = persist(values.rechunk({axis: tuple(np.diff(ends).tolist())}, method="tasks"))
    wait(tiles)
    return tiles


class _Parcel:
    """Carries an object that Dask should not look into, such as a closure and its matrices."""

    def __init__(self, content: Any) -> None:
        self.content = content


def calls_of(function: Callable[..., Any], jobs: Iterable[Job]) -> list[Any]:
    """A task for each job. The function is a task too, so that it travels to each worker once."""
    shared = dask.delayed(_Parcel(function), traverse=False)
    return [dask.delayed(call)(shared, *map(_argument, job)) for job in jobs]


def _argument(value: Any) -> Any:
    if isinstance(value, da.Array):
        # Optimizing each slab's graph alone would hide the work that the slabs share.
        return value.rechunk(-1, method="tasks").to_delayed(optimize_graph=False).item()
    return value if dask.is_dask_collection(value) else _Parcel(value)


def call(*parts: Any) -> Any:
    function, *arguments = (x.content if isinstance(x, _Parcel) else x for x in parts)
    with using_threads(1):
        return function(*arguments)


def total(terms: list[Any], label: str) -> list[Any]:
    while len(terms) > 1:
        terms = [dask.delayed(_add)(*terms[s]) for s in slices(len(terms), _SUMMED_AT_ONCE)]
    return [np.array(value) for value in compute(terms[0], label=label)[0]]


def _add(*terms: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(sum(parts) for parts in zip(*terms, strict=True))
