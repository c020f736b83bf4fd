"""Where the work runs: threads, memory, progress bars, and a series as slabs."""

from matdecorr.runtime.bars import progress
from matdecorr.runtime.memory import release_memory, require_memory, slabs, slices
from matdecorr.runtime.parallel import by_cells, interruptible, parallel_map, threads, using_threads
from matdecorr.runtime.wording import option

__all__ = [
    "by_cells",
    "interruptible",
    "option",
    "parallel_map",
    "progress",
    "release_memory",
    "require_memory",
    "slabs",
    "slices",
    "threads",
    "using_threads",
]
