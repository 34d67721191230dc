"""Refusing a job that memory cannot hold, before it starts."""

from __future__ import annotations

import contextlib
import math
import mmap
from pathlib import Path

from bigsframe.errors import TooLargeError

_SURELY_FITS = 2**26  # bytes
_CONTAINERS = [  # control groups, versions 2 and 1
    ("sys/fs/cgroup", "memory.max", "memory.current", "inactive_file"),
    (
        "sys/fs/cgroup/memory",
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        "total_inactive_file",
    ),
]


def require_room(numbers: int, what: str, advice: str) -> None:
    """Fail unless so many floats fit in what is available."""
    size = 8 * int(numbers)
    if size > _SURELY_FITS and (size > available() or not _can_reserve(size)):
        raise TooLargeError(
            f"{what} needs about {size / 1e9:,.1f} GB of memory, which is more than is available. "
            + advice
        )


def available(root: Path = Path("/")) -> float:
    """In bytes: the least that the machine and any container leave. Only Linux tells."""
    free = _figures(root / "proc/meminfo").get("MemAvailable:", math.inf) * 1024
    for folder, limit, usage, cache in _CONTAINERS:
        with contextlib.suppress(OSError, ValueError):  # there is none, or its limit is "max"
            most, used = (int((root / folder / name).read_text()) for name in (limit, usage))
            # Files that were read count as used, but give way when memory is wanted.
            free = min(free, most - used + _figures(root / folder / "memory.stat").get(cache, 0))
    return free


def _figures(path: Path) -> dict[str, float]:
    with contextlib.suppress(OSError, ValueError):
        lines = map(str.split, path.read_text().splitlines())
        return {name: float(value) for name, value, *_ in lines}
    return {}


def _can_reserve(size: int) -> bool:
    """Within any limit on the process. The room is given back untouched, which costs nothing."""
    try:
        mmap.mmap(-1, size, access=mmap.ACCESS_COPY).close()
    except (OSError, OverflowError):
        return False
    return True
