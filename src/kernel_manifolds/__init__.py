"""Nonlinear dimensionality reduction of simulation snapshots: decode(q) = offset + V q + V̄ n(q)."""

from typing import TYPE_CHECKING, Any

from kernel_manifolds import methods as _methods
from kernel_manifolds._version import __version__ as __version__

if TYPE_CHECKING:  # for editors and type checkers alone
    from kernel_manifolds.manifolds.alternating import AlternatingQM as AlternatingQM
    from kernel_manifolds.manifolds.features import FeatureManifold as FeatureManifold
    from kernel_manifolds.manifolds.greedy import GreedyQM as GreedyQM
    from kernel_manifolds.manifolds.kernel import KernelManifold as KernelManifold
    from kernel_manifolds.manifolds.pod import POD as POD
    from kernel_manifolds.model_file import load as load

# Imported on first use: scikit-learn takes a second to load, which `--help` and most jobs can spare.
_PUBLIC = _methods.ESTIMATORS | {
    "load": "model_file.load",
    "open_snapshots": "io.snapshots.open_snapshots",
    "write_snapshots": "io.writing.write_snapshots",
}

__all__ = ["__version__", *_PUBLIC]


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _methods.resolve(_PUBLIC[name])


def __dir__() -> list[str]:
    return sorted(__all__)
