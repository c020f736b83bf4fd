"""Keeping within memory: cutting work into slabs, and refusing what cannot fit."""

from pathlib import Path

import psutil

# Asking the system for its free memory would cost small fits more than their arithmetic.
_ALWAYS_FITS = 2**26


def slices(length: int, step: int) -> list[slice]:
    """Cut `range(length)` into nearly equal pieces of at most `step`."""
    count = max(1, -(-length // max(1, step)))
    return [slice(length * i // count, length * (i + 1) // count) for i in range(count)]


def slabs(length: int, size: int) -> list[slice]:
    """Cut an axis of an array of `size` numbers into pieces that suit caches and threads."""
    per_slab = min(max(size // 32, 2**18), 2**22)
    return slices(length, per_slab * length // max(size, 1))


def _available_memory() -> int:
    """Bytes that can still be allocated, within the container's limit if there is one."""
    free = int(psutil.virtual_memory().available)
    try:
        limit = int(Path("/sys/fs/cgroup/memory.max").read_text())
    except (OSError, ValueError):
        return free
    return min(free, limit - int(psutil.Process().memory_info().rss))


def require_memory(size: float, work: str, remedy: str) -> None:
    """Refuse at once work that needs more than the memory there is."""
    if size > _ALWAYS_FITS and size > (free := _available_memory()):
        raise MemoryError(
            f"{work} needs about {size / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is "
            f"available. {remedy}"
        )
