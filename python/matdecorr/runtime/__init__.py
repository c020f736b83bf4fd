"""Threads, progress bars and memory."""

from matdecorr.runtime.bars import progress
from matdecorr.runtime.memory import require_memory, slabs, slices
from matdecorr.runtime.parallel import interruptible, parallel_map, threads, using_threads

__all__ = [
    "interruptible",
    "parallel_map",
    "progress",
    "require_memory",
    "slabs",
    "slices",
    "threads",
    "using_threads",
]
