"""Compress simulation snapshots, and predict new ones: a POD with a kernel regression that tunes itself."""

from typing import TYPE_CHECKING, Any

from kernel_manifolds import methods as _methods
from kernel_manifolds._version import __version__ as __version__

if TYPE_CHECKING:  # for editors and type checkers alone
    from kernel_manifolds.io.snapshots import open_snapshots as open_snapshots
    from kernel_manifolds.io.writing import write_snapshots as write_snapshots
    from kernel_manifolds.manifolds.alternating import AlternatingQM as AlternatingQM
    from kernel_manifolds.manifolds.features import FeatureManifold as FeatureManifold
    from kernel_manifolds.manifolds.greedy import GreedyQM as GreedyQM
    from kernel_manifolds.manifolds.kernel import KernelManifold as KernelManifold
    from kernel_manifolds.manifolds.pod import POD as POD
    from kernel_manifolds.manifolds.sensors import SensorManifold as SensorManifold
    from kernel_manifolds.manifolds.transport import TransportManifold as TransportManifold
    from kernel_manifolds.model_file import load as load
    from kernel_manifolds.prediction.dynamics import Dynamics as Dynamics
    from kernel_manifolds.prediction.lspg import LSPG as LSPG
    from kernel_manifolds.prediction.surrogate import Surrogate as Surrogate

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
