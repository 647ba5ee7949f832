"""What this machine has to offer: cores and memory, within the limits of a container or of `ulimit -v`."""

import math
import os
from pathlib import Path

import psutil

GIB = 2**30


def _cgroup(name: str) -> list[int]:
    """The numbers in a cgroup file; none where it is absent or sets no limit."""
    try:
        return [int(word) for word in Path("/sys/fs/cgroup", name).read_text().split()]
    except (OSError, ValueError):
        return []


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if quota := _cgroup("cpu.max"):
        cores = min(cores, math.ceil(quota[0] / quota[1]))
    return cores


def available_memory() -> int:
    """Bytes that this process could still allocate."""
    limits = _cgroup("memory.max") + _cgroup("memory/memory.limit_in_bytes")
    process = psutil.Process()
    used = process.memory_info()
    room = [psutil.virtual_memory().available, *(limit - used.rss for limit in limits)]
    if hasattr(psutil, "RLIMIT_AS") and (addresses := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        room.append(addresses - used.vms)
    return min(room)


def require_memory(n_bytes: float, task: str, way_out: str) -> None:
    """Refuse a task before it starts, rather than let the system kill it half-way."""
    if n_bytes > 2**26 and n_bytes > (available := available_memory()):
        raise MemoryError(
            f"{task} needs about {n_bytes / GIB:.1f} GiB of memory, "
            f"but {available / GIB:.1f} GiB is available. {way_out}"
        )
