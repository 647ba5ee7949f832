"""Test error of each method over the regularisation λ."""

from typing import Any

import xarray as xr

from kernel_manifolds.study import grids
from kernel_manifolds.study.methods import method_for
from kernel_manifolds.study.methods.base import attempt
from kernel_manifolds.study.modal_data import ModalData
from kernel_manifolds.study.sweeps.table import Table


def sweep_regularization(data: ModalData, settings: dict[str, Any]) -> xr.Dataset:
    """`error` and `reason` on (manifold, r, regularization), over the union of the methods' λ."""
    ranks = grids.latent_sizes(settings["r"], data.n_modes, most=3)
    sizes = {r: grids.augmenting_size(settings["m"], r, data.n_modes) for r in ranks}
    methods = {name: method_for(own) for name, own in settings["methods"].items()}
    lambdas = {}
    for name, method in methods.items():
        if settings["methods"][name]["type"] != "pod":
            grid = settings["grids"].get(name, "auto")
            lambdas[name] = grids.lambdas(
                method.auto_lambdas(data.train, ranks[-1]) if grid == "auto" else grid
            )
    union = sorted({lam for grid in lambdas.values() for lam in grid})
    table = Table(data, settings["metric"], manifold=list(methods), r=ranks, regularization=union)
    for name, method in methods.items():
        if name in lambdas:
            for r, lam, result in method.over_lambda(data, sizes, lambdas[name]):
                table.add(result, name, r, lam)
        else:
            for r in ranks:
                table.add(attempt(method.decoded, data, r, 0), name, r)
    return table.dataset()
