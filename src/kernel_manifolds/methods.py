"""Every method, declared once.

The package's names, the command line, model files, the configuration's checks, the sweeps and the jobs' code
hashes all read these tables. They hold names only, so reading them loads no numerical code.
"""

from collections.abc import Mapping
from importlib import import_module
from typing import Any, NamedTuple


class Method(NamedTuple):
    """An estimator, and what the command line and the workflow call it.

    Attributes
    ----------
    path : str
        The class, as "module.Class" within this package.
    commands : tuple of str
        Its names under `fit --method`.
    settings : mapping or None
        Its keys in the configuration, with their defaults. None keeps it out of the sweeps.
    fixed_m : int, "all" or None
        Its number of augmenting modes, if it has no `n_augmenting`.
    """

    path: str
    commands: tuple[str, ...]
    settings: Mapping[str, Any] | None = None
    fixed_m: int | str | None = None

    @property
    def module(self) -> str:
        return f"{__package__}.{self.path.rpartition('.')[0]}"


_RIDGE = {"regularization": "auto"}
_FEATURES = {"features": {"type": "quadratic"}, **_RIDGE}
_KERNEL = {"kernel": "auto", "normalize": "auto", **_RIDGE, "n_centers": "auto"}

# By their `type` in the configuration.
METHODS = {
    "pod": Method("manifolds.pod.POD", ("pod",), {}, fixed_m=0),
    "kernel": Method("manifolds.kernel.KernelManifold", ("kernel_auto", "kernel_rbf", "kernel_qm"), _KERNEL),
    "features": Method("manifolds.features.FeatureManifold", ("feature_manifold",), _FEATURES),
    "alternating": Method(
        "manifolds.alternating.AlternatingQM", ("alternating_qm",), _FEATURES | {"tol": 1e-3}
    ),
    "greedy": Method("manifolds.greedy.GreedyQM", ("greedy_qm",), _RIDGE | {"n_candidates": 200}, "all"),
    "sensors": Method("manifolds.sensors.SensorManifold", ("sensors",)),
    "transport": Method("manifolds.transport.TransportManifold", ("transport",)),
    "surrogate": Method("prediction.surrogate.Surrogate", ("surrogate",)),
    "dynamics": Method("prediction.dynamics.Dynamics", ("dynamics",)),
    "lspg": Method("prediction.lspg.LSPG", ()),
}

ESTIMATORS = {method.path.rpartition(".")[2]: method.path for method in METHODS.values()}
COMMANDS = {command: method for method in METHODS.values() for command in method.commands}
SWEPT = {name: method.settings for name, method in METHODS.items() if method.settings is not None}


def resolve(path: str) -> Any:
    """What "module.name" stands for within this package."""
    module, _, name = path.rpartition(".")
    return getattr(import_module(f"{__package__}.{module}"), name)
