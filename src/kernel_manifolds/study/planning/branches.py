"""The modules that a job's imports reach but its settings never run, so that editing them reruns nothing.

A module that is missing here only costs a rerun. One that is listed wrongly leaves a stale result.
"""

from collections.abc import Iterable

from kernel_manifolds.study.planning.cases import Case, Run, Settings

SWEEPS = ("augmenting", "regularization", "rbf", "kernels")

_ESTIMATORS = {
    "pod": "pod",
    "kernel": "kernel_manifold",
    "features": "feature_manifold",
    "alternating": "alternating_qm",
    "greedy": "greedy_qm",
}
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


def by_methods(methods: Iterable[Settings], as_estimators: bool = False) -> list[str]:
    """The other methods, and the tuning if every setting is given. A kernel estimator always uses some."""
    methods = list(methods)
    others = [kind for kind in _ESTIMATORS if all(method["type"] != kind for method in methods)]
    names = [name for kind in others for name in (f"study.methods.{kind}", f"manifolds.{_ESTIMATORS[kind]}")]
    is_tuned = any("auto" in (method.get("kernel"), method.get("regularization")) for method in methods)
    is_tuned |= as_estimators and "kernel" not in others
    return _full(names if is_tuned else [*names, "manifolds.tuning"])


def other_sweeps(kind: str) -> list[str]:
    return _full(f"study.sweeps.{other}" for other in SWEEPS if other != kind)


def by_sweep(kind: str, settings: Settings) -> list[str]:
    """The other sweeps, and the methods that this one does not have."""
    own = {"type": "kernel", "regularization": "auto" if kind == "kernels" else None}
    methods = settings["methods"].values() if "methods" in settings else [own]
    return other_sweeps(kind) + by_methods(methods)


def by_pod(case: Case) -> list[str]:
    """Also the corrections and kernels, which share a module with the modal coordinates."""
    return by_source(case) + _full(["manifolds.corrections"])
