"""Test error of Kernel RBF over the radial function, its shape parameter ε, and λ."""

from itertools import product
from typing import Any

import xarray as xr

from kernel_manifolds.study import grids
from kernel_manifolds.study.methods.kernel import KernelMethod
from kernel_manifolds.study.modal_data import ModalData
from kernel_manifolds.study.sweeps.table import Table


def sweep_rbf(data: ModalData, settings: dict[str, Any]) -> xr.Dataset:
    """`error` and `reason` on (kernel, epsilon, regularization), and POD's `pod_error` at the same r."""
    r = grids.latent_size(settings["r"], data.n_modes)
    m = grids.augmenting_size(settings["m"], r, data.n_modes)
    names, epsilons = settings["names"], sorted(map(float, settings["epsilon"]))
    lambdas = grids.lambdas(settings["grid"])
    table = Table(data, settings["metric"], kernel=names, epsilon=epsilons, regularization=lambdas)
    for name, epsilon in product(names, epsilons):
        kernel = {"type": "rbf", "name": name, "epsilon": epsilon}
        method = KernelMethod({"kernel": kernel, "normalize": settings["normalize"]})
        for _, lam, result in method.over_lambda(data, {r: m}, lambdas):
            table.add(result, name, epsilon, lam)
    return table.dataset(r=r, m=m).assign(pod_error=((), table.projection_error(r), {"units": "1"}))
