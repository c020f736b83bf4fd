"""Keeping within memory: cutting work into slabs, and refusing what cannot fit."""

import ctypes
import math
import platform

import psutil

from matdecorr.runtime.cgroups import memory_left

# Asking the system for its free memory would cost small fits more than their arithmetic.
_ALWAYS_FITS = 2**26
_LEAST_SLAB = 2**18


def slices(length: int, step: int) -> list[slice]:
    """Cut `range(length)` into nearly equal pieces of at most `step`."""
    count = max(1, -(-length // max(1, step)))
    return [slice(length * i // count, length * (i + 1) // count) for i in range(count)]


def slabs(length: int, size: int) -> list[slice]:
    """Cut an axis of an array of `size` numbers into pieces that suit caches and threads."""
    if size <= _LEAST_SLAB:
        return [slice(0, length)]
    # Each thread holds a few float64 copies of a slab, so a large array is cut into more of them.
    per_slab = min(max(size // 32, _LEAST_SLAB), max(size // 64, 2**20), 2**22)
    return slices(length, per_slab * length // max(size, 1))


def release_memory(size: float) -> None:
    """Around work on an array of so many bytes, give those of freed slabs back to the system.

    glibc keeps them for reuse, which can add half of a large series to the peak.
    """
    if size > _ALWAYS_FITS and platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)


def _available_memory() -> float:
    """Bytes that can still be allocated, within the limits of a container or a batch job."""
    return min(float(psutil.virtual_memory().available), memory_left(), _address_space_left())


def _address_space_left() -> float:
    """What `ulimit -v` leaves, on the systems that enforce it."""
    if not hasattr(psutil, "RLIMIT_AS"):
        return math.inf
    process = psutil.Process()
    limit, _ = process.rlimit(psutil.RLIMIT_AS)
    return math.inf if limit == psutil.RLIM_INFINITY else max(0, limit - process.memory_info().vms)


def require_memory(size: float, work: str, remedy: str) -> None:
    """Refuse at once work that needs more than the memory there is."""
    if size > _ALWAYS_FITS and size > (free := _available_memory()):
        raise MemoryError(
            f"{work} needs about {_show(size)} of memory, and {_show(free)} is available. {remedy}"
        )


def _show(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"
