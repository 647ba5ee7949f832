"""Nonlinear dimensionality reduction of simulation snapshots: decode(q) = offset + V q + V̄ n(q)."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from kernel_manifolds._version import __version__

if TYPE_CHECKING:
    from kernel_manifolds.manifolds.alternating_qm import AlternatingQM
    from kernel_manifolds.manifolds.feature_manifold import FeatureManifold
    from kernel_manifolds.manifolds.greedy_qm import GreedyQM
    from kernel_manifolds.manifolds.kernel_manifold import KernelManifold
    from kernel_manifolds.manifolds.model_file import load
    from kernel_manifolds.manifolds.pod import POD

__all__ = ["POD", "AlternatingQM", "FeatureManifold", "GreedyQM", "KernelManifold", "__version__", "load"]

# Imported on first use: scikit-learn takes a second to load, which `--help` and most jobs can spare.
_MODULES = {
    "POD": "pod",
    "AlternatingQM": "alternating_qm",
    "FeatureManifold": "feature_manifold",
    "GreedyQM": "greedy_qm",
    "KernelManifold": "kernel_manifold",
    "load": "model_file",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.manifolds.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
