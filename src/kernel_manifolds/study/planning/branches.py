"""The modules that a job's imports reach but its settings never run, so that editing them reruns nothing.

A module that is missing here only costs a rerun. One that is listed wrongly leaves a stale result.
"""

from collections.abc import Iterable

from kernel_manifolds.methods import METHODS
from kernel_manifolds.study.planning.cases import Case, Run, Settings

SWEEPS = ("augmenting", "regularization", "rbf", "kernels")

_SOURCES = ("io.norma", "problems.advdiff", "problems.hifire", "problems.bracket", "problems.doublemach")


def _full(names: Iterable[str]) -> list[str]:
    return [f"kernel_manifolds.{name}" for name in names]


def by_run(case: Case, run: Run) -> list[str]:
    """The other problems."""
    used = "io.norma" if "norma" in run.settings else f"problems.{case.problem}"
    return _full(name for name in _SOURCES if name != used)


def by_source(case: Case) -> list[str]:
    """The readers of other formats, if the snapshots are the workflow's own netCDF files."""
    readers = ("matlab", "numpy_files", "text", "vtk", "zarr_store")
    return _full(f"io.{name}" for name in readers if case.problem)


def of_methods(methods: Iterable[Settings]) -> list[str]:
    """The estimators' modules, which jobs import by name."""
    return sorted({METHODS[method["type"]].module for method in methods})
