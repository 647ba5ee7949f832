"""What is checked before the first job: sources, disk space, memory, and another run in the same folder."""

import os
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import IO

from kernel_manifolds.machine import GIB, available_memory
from kernel_manifolds.study.planning import costs
from kernel_manifolds.study.planning.cases import Case, stamps

# What Snakemake's own process holds, in MB.
SCHEDULER_MB = 300


def check_source(case: Case) -> None:
    """Raise ValueError or OSError if the case's snapshots cannot be had."""
    for run in case.runs:
        stamps(run)
        if case.problem == "doublemach" and run.settings.get("solver", "native") != "native":
            from kernel_manifolds.problems.doublemach import check_solver

            check_solver(run.settings["solver"], run.settings.get("reconstruction", "weno5"))
    if imported := [run.settings["norma"] for run in case.runs if "norma" in run.settings]:
        from kernel_manifolds.io.norma import check_same_mesh

        check_same_mesh(imported)
    for field in case.fields:
        n_train, n_test, n_values, _ = costs.size(case, field)
        if n_train < 2 or n_test < 1:
            raise ValueError(
                f"There are {n_train} training and {n_test} test snapshots, and at least 2 and 1 are needed. "
                "If the snapshots lie along another dimension, set `snapshot_dim`."
            )
        modes = min(n_train, n_values, costs.mode_count(case, field) or n_train)
        if isinstance(r := case.fields[field]["model"]["r"], int) and r > modes:
            raise ValueError(
                f"r = {r} is asked for, but {n_train} training snapshots of {n_values} values give at most "
                f"{modes} modes here. Lower r."
            )
    if (table := case.source.get("parameters")) and not os.path.isfile(table):
        raise FileNotFoundError(f"The table {table} does not exist. Paths count from {os.getcwd()}.")


def memory_budget_mb(memory_gib: float | None) -> int:
    """What all the running jobs may hold together."""
    limit = min(available_memory(), (memory_gib or float("inf")) * GIB)
    return max(1, int(limit / 1e6) - SCHEDULER_MB)


def require_memory(needs_mb: Mapping[str, int], budget_mb: int) -> None:
    """Refuse if one of the jobs, which are keyed by their description, cannot run even alone."""
    label, most_mb = max(needs_mb.items(), key=lambda item: item[1], default=("", 0))
    if most_mb > budget_mb:
        raise MemoryError(
            f"{label} needs about {most_mb * 1e6 / GIB:.1f} GiB of memory, but jobs may use "
            f"{budget_mb * 1e6 / GIB:.1f} GiB: the lesser of what is free and `memory_gib`. Raise that, or "
            "lower the case's `modes` or r. With the `large` extra, snapshots need not fit in memory."
        )


def require_disk(needs_mb: Mapping[str, int], results: Path) -> None:
    """Refuse if what the cases have yet to write does not fit."""
    folder = next(path for path in (results, *results.absolute().parents) if path.exists())
    free_mb = shutil.disk_usage(folder).free / 1e6
    if sum(needs_mb.values()) > free_mb:
        shares = ", ".join(f"{case} {_size(mb)}" for case, mb in needs_mb.items())
        raise OSError(
            f"The results need about {_size(sum(needs_mb.values()))} of disk ({shares}), but {results} "
            f"has {_size(free_mb)} free. Make room, set `results` to another disk, or run fewer cases."
        )


def _size(mb: float) -> str:
    return f"{mb / 1e3:.1f} GB" if mb >= 1000 else f"{mb:.0f} MB" if mb >= 1 else f"{mb * 1e3:.0f} kB"


def lock(folders: Iterable[Path]) -> list[IO[str]]:
    """Keep other runs out of these folders while the returned files are open. A kill releases them."""
    if os.name != "posix":
        return []
    import fcntl

    files: list[IO[str]] = []
    for folder in folders:
        folder.mkdir(parents=True, exist_ok=True)
        files.append((folder / ".lock").open("w"))
        try:
            fcntl.flock(files[-1], fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise OSError(f"Another run is at work in {folder}. Wait for it to end.") from None
        except OSError:
            continue  # some network file systems have no locks
    return files
