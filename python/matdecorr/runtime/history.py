"""A series that grows, at a cost that does not depend on its length."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from matdecorr.runtime.jobs import Array, gather, is_dask, is_reachable, joined, reachable
from matdecorr.runtime.memory import slabs

# Of a series on a cluster, so many last time steps are also kept here. They are enough for a
# forecast or an update at any order that the library chooses.
LATEST_STEPS = 12


@dataclass(frozen=True)
class Derived:
    """A piece of a history that is computed from another whenever it is read, to save memory."""

    read: Callable[[slice], np.ndarray]
    shape: tuple[int, ...]
    dtype: np.dtype

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, times: slice) -> np.ndarray:
        start, stop, _ = times.indices(len(self))
        found = np.empty((stop - start, *self.shape[1:]), self.dtype)
        for some in slabs(len(found), found.size):
            found[some] = self.read(slice(start + some.start, start + min(some.stop, len(found))))
        return found


@dataclass(frozen=True)
class History:
    """Sliced by time like an array, which is a Dask array unless those times are all at hand."""

    pieces: tuple[Array | Derived, ...]  # never written to, so that earlier states can share them
    # The first of the times that are kept here although they lie on a cluster, and their values.
    latest: tuple[int, np.ndarray] | None = field(default=None, repr=False)

    @classmethod
    def empty(cls, shape: tuple[int, ...], dtype: type[np.floating]) -> "History":
        """Of time steps that have this shape."""
        return cls((np.empty((0, *shape), dtype),))

    def __len__(self) -> int:
        return sum(map(len, self.pieces))

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self), *self.pieces[0].shape[1:])

    @property
    def dtype(self) -> np.dtype:
        return self.pieces[0].dtype

    @property
    def is_reachable(self) -> bool:
        """Not if a part lay on a cluster whose client has closed."""
        return all(is_reachable(piece) for piece in self.pieces)

    def __getitem__(self, times: slice) -> Array:
        start, stop, _ = times.indices(len(self))
        found, begin = [], 0
        for piece in self.pieces:
            first, last = max(start, begin), min(stop, begin + len(piece))
            if first < last and is_dask(piece) and self.latest and start >= self.latest[0]:
                found.append(self.latest[1][first - self.latest[0] : last - self.latest[0]])
            elif first < last:
                found.append(reachable(piece)[first - begin : last - begin])
            begin += len(piece)
        return joined(found) if found else np.empty((0, *self.shape[1:]), self.dtype)

    def stretches(self, start: int) -> Iterator[Array]:
        """The times from `start` on, without computing much of a `Derived` piece at once."""
        count, is_derived = len(self) - start, isinstance(self.pieces[0], Derived)
        for some in slabs(count, count * is_derived * int(np.prod(self.shape[1:])) + 1):
            yield self[start + some.start : start + some.stop]

    def extended(self, values: Array, start: int | None = None) -> "History":
        """With these values at the end, or in place of all from time `start` on."""
        start, pieces, begin = len(self) if start is None else start, [], 0
        for piece in self.pieces:
            if len(piece) and begin < start:
                pieces.append(piece if begin + len(piece) <= start else piece[: start - begin])
            begin += len(piece)
        pieces.append(values)
        # Like the carries of a binary counter, this copies each value about log T times.
        while len(pieces) > 1 and len(pieces[-2]) <= len(pieces[-1]):
            if any(map(is_dask, pieces[-2:])):
                break
            pieces[-2:] = [np.concatenate([piece[:] for piece in pieces[-2:]])]
        if not is_dask(values):
            return History(tuple(pieces), self.latest)
        first = max(start + len(values) - LATEST_STEPS, 0)
        latest = [gather(self[first:start]), gather(values[-LATEST_STEPS:])]
        return History(tuple(pieces), (first, np.concatenate(latest)))
