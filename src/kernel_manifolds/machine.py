"""What this machine offers: cores, BLAS threads and memory, within a container's or `ulimit`'s limits."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import psutil
from threadpoolctl import ThreadpoolController

GIB = 2**30


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []


def _cgroup(controller: str, *names: str) -> Iterator[list[int]]:
    """The numbers in these files, for each group with such a limit, from this process's own up to the root.

    `controller` is "" for version 2 of cgroups. Slurm and systemd set their limits on nested groups.
    """
    root, own = Path("/sys/fs/cgroup", controller), Path()
    for line in _words(Path("/proc/self/cgroup")):
        if len(parts := line.split(":", 2)) == 3 and controller in parts[1].split(","):
            own = Path(parts[2].lstrip("/"))
    for group in own, *own.parents:
        words = [word for name in names for word in _words(root / group / name)]
        if words and all(word.isdigit() for word in words):  # no limit is "max", or -1
            yield [int(word) for word in words]


def usable_cores() -> int:
    """The cores that this process may keep busy."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quotas = [*_cgroup("", "cpu.max"), *_cgroup("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")]
    return min([cores, *(math.ceil(quota[0] / quota[1]) for quota in quotas if len(quota) == 2)])


def available_memory() -> int:
    """Bytes that this process could still allocate."""
    limits = [*_cgroup("", "memory.max"), *_cgroup("memory", "memory.limit_in_bytes")]
    process = psutil.Process()
    used = process.memory_info()
    room = [psutil.virtual_memory().available, *(limit[0] - used.rss for limit in limits)]
    if hasattr(psutil, "RLIMIT_AS") and (addresses := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        room.append(addresses - used.vms)
    return max(0, min(room))


def require_memory(n_bytes: float, task: str, way_out: str) -> None:
    """Refuse a task before it starts, rather than let the system kill it half-way."""
    if n_bytes > 2**26 and n_bytes > (available := available_memory()):
        raise MemoryError(
            f"{task} needs about {n_bytes / GIB:.1f} GiB of memory, "
            f"but {available / GIB:.1f} GiB is available. {way_out}"
        )


@cache
def _private_blas(package: str) -> ThreadpoolController:
    """The BLAS that the package's wheel brings along. Empty where it uses a shared one, as in conda."""
    import scipy.linalg  # noqa: F401  (loads its BLAS before the search for it)

    libraries = ThreadpoolController().select(user_api="blas")
    folders = (f"/{package}.libs", f"/{package}/.dylibs")
    paths = [library.filepath for library in libraries.lib_controllers]
    return libraries.select(filepath=[p for p in paths if Path(p).parent.as_posix().endswith(folders)])


@contextmanager
def one_blas_thread_in(package: str) -> Iterator[None]:
    """Leave the cores to the other package's BLAS, for work that alternates between "numpy" and "scipy".

    Their wheels each have a pool whose idle threads spin for a while. Short calls to the two in turn
    then take twice as long on two threads as on one.
    """
    with _private_blas(package).limit(limits=1):
        yield
