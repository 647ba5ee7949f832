"""Test error as augmenting modes m are added."""

from typing import Any

import xarray as xr

from kernel_manifolds.study import grids
from kernel_manifolds.study.methods import method_for
from kernel_manifolds.study.methods.base import attempt
from kernel_manifolds.study.modal_data import ModalData
from kernel_manifolds.study.sweeps.table import Table


def sweep_augmenting(data: ModalData, settings: dict[str, Any]) -> xr.Dataset:
    """`error` and `reason` on (manifold, r, m)."""
    ranks = grids.latent_sizes(settings["r"], data.n_modes, most=3)
    sizes = grids.augmenting_sizes(settings["m"], ranks[-1], data.n_modes)
    table = Table(data, settings["metric"], manifold=list(settings["methods"]), r=ranks, m=sizes)
    for name, own in settings["methods"].items():
        method = method_for(own)
        for r in ranks:
            if own["type"] == "pod":
                table.add(attempt(method.decoded, data, r, 0), name, r)
                continue
            for m, result in zip(sizes, method.over_m(data, r, sizes), strict=True):
                table.add(result, name, r, m)
    return table.dataset()
