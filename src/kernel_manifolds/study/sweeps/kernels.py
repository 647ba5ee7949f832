"""Beyond the paper: do sums, products and high-order polynomial kernels help?"""

from typing import Any

import xarray as xr

from kernel_manifolds.study import grids
from kernel_manifolds.study.methods.base import attempt
from kernel_manifolds.study.methods.kernel import KernelMethod
from kernel_manifolds.study.modal_data import ModalData
from kernel_manifolds.study.sweeps.table import Table


def sweep_kernels(data: ModalData, settings: dict[str, Any]) -> xr.Dataset:
    """`error` and `reason` on (kernel, r), with λ chosen from the training data, and `pod_error` on r."""
    ranks = grids.latent_sizes(settings["r"], data.n_modes, most=3)
    table = Table(data, settings["metric"], kernel=list(settings["kernels"]), r=ranks)
    for label, kernel in settings["kernels"].items():
        method = KernelMethod(
            {"kernel": kernel, "normalize": settings["normalize"], "regularization": "auto"}
        )
        for r in ranks:
            m = grids.augmenting_size(settings["m"], r, data.n_modes)
            table.add(attempt(method.decoded, data, r, m), label, r)
    return table.dataset().assign(pod_error=("r", [table.projection_error(r) for r in ranks], {"units": "1"}))
