"""Estimators, fitted after the field's one POD."""

from typing import Any

from kernel_manifolds.manifolds.alternating_qm import AlternatingQM
from kernel_manifolds.manifolds.base import Manifold
from kernel_manifolds.manifolds.feature_manifold import FeatureManifold
from kernel_manifolds.manifolds.greedy_qm import GreedyQM
from kernel_manifolds.manifolds.kernel_manifold import KernelManifold
from kernel_manifolds.manifolds.modes import Modes
from kernel_manifolds.manifolds.pod import POD
from kernel_manifolds.study import grids
from kernel_manifolds.study.methods import method_for
from kernel_manifolds.study.modal_data import ModalData

_ESTIMATORS: dict[str, Any] = {
    "pod": POD,
    "kernel": KernelManifold,
    "features": FeatureManifold,
    "alternating": AlternatingQM,
    "greedy": GreedyQM,
}


def fit_model(data: ModalData, settings: dict[str, Any]) -> Manifold:
    """The estimator of `settings["method"]` at `settings["r"]` and `["m"]`, for fields in their own units."""
    kind, arguments = settings["method"]["type"], method_for(settings["method"]).arguments
    r = grids.latent_size(settings["r"], data.n_modes)
    if kind not in ("pod", "greedy"):
        m = settings["m"]
        arguments["n_augmenting"] = m if m == "all" else grids.augmenting_size(m, r, data.n_modes)
    offset, basis, singular_values = (
        data.file[name].values for name in ("offset", "basis", "singular_values")
    )
    modes = Modes(offset, basis, singular_values, data.train)
    return _ESTIMATORS[kind](r, **arguments).fit_modes(modes, data.layout())
