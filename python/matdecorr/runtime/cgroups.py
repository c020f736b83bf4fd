"""The limits that Linux's control groups put on this process, in containers and under Slurm.

Both versions are read. A limit may be set on the process's own group or on any group above it.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_MOUNT = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")
# By version: the files of the limit and the use, and the prefix of the totals in `memory.stat`.
_MEMORY_FILES = {
    1: ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
    2: ("memory.max", "memory.current", ""),
}
# A group may lack a file, and version 2 writes "max" where there is no limit.
_NO_LIMIT = (OSError, ValueError)


def cpu_quota() -> float:
    """The cores' worth of time that the process may use; infinite if there is no quota."""
    quotas = [math.inf]
    for version, folder in _groups("cpu"):
        names = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if version == 1 else ("cpu.max",)
        with suppress(*_NO_LIMIT):
            quota, period = (int(x) for name in names for x in (folder / name).read_text().split())
            if quota > 0:
                quotas.append(quota / period)
    return min(quotas)


def memory_left() -> float:
    """The bytes that can still be allocated; infinite if there is no limit.

    Cached and mapped pages of files do not count as used, because the kernel gives them up first.
    """
    left = [math.inf]
    for version, folder in _groups("memory"):
        *names, prefix = _MEMORY_FILES[version]
        with suppress(*_NO_LIMIT):
            limit, used = (int((folder / name).read_text()) for name in names)
            cached = 0
            with suppress(OSError):
                stat = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                cached = sum(int(stat.get(f"{prefix}{x}_file", 0)) for x in ("active", "inactive"))
            left.append(max(0, limit - used + cached))
    return min(left)


def _groups(controller: str) -> Iterator[tuple[int, Path]]:
    """The version and the folder of each group that holds this process, up to the root.

    In a container the root is the container's own group, and the folders below it may not exist.
    """
    try:
        lines = _MEMBERSHIP.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, name = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        version, root = (1, _MOUNT / controller) if controllers else (2, _MOUNT)
        own = PurePosixPath(name.lstrip("/"))
        for group in (own, *own.parents):
            yield version, root / group
