"""Test error and training time of one method as the latent dimension r grows."""

from typing import Any

import numpy as np
import xarray as xr

from kernel_manifolds.study import grids
from kernel_manifolds.study.methods import method_for
from kernel_manifolds.study.methods.base import decode
from kernel_manifolds.study.modal_data import ModalData
from kernel_manifolds.study.sweeps.table import Table

_COLUMNS = {
    "m": {"units": "1", "long_name": "augmenting modes"},
    "floor": {"units": "1", "long_name": "test error of POD with r + m modes"},
    "fit_seconds": {"units": "s", "long_name": "time of one stand-alone fit after the POD"},
    "estimated_error": {"units": "1", "long_name": "relative l2 error that tuning expects on new data"},
}


def sweep_latent(data: ModalData, settings: dict[str, Any]) -> xr.Dataset:
    """`error`, `reason` and the columns above, each on (manifold, r), for one manifold."""
    name, method = settings["name"], method_for(settings["method"])
    ranks = sorted({r for grid in settings["r_grids"] for r in grids.latent_sizes(grid, data.n_modes)})
    # "all" stays a word, as in the estimators: self-tuning then keeps only the modes that help.
    m = settings["m"]
    sizes: dict[int, Any] = {r: m if m == "all" else grids.augmenting_size(m, r, data.n_modes) for r in ranks}
    table = Table(data, settings["metric"], manifold=[name], r=ranks)
    columns = {key: np.full((1, len(ranks)), np.nan) for key in _COLUMNS}
    for index, (r, found) in enumerate(zip(ranks, method.over_r(data.train, sizes), strict=True)):
        if isinstance(found, Exception):
            table.add(found, name, r)
            continue
        table.add(decode(found.fit, data.test), name, r)
        columns["m"][0, index] = len(found.fit.frame) - r
        columns["floor"][0, index] = table.projection_error(len(found.fit.frame))
        columns["fit_seconds"][0, index] = found.seconds
        if settings["method"].get("kernel") == "auto":
            columns["estimated_error"][0, index] = found.fit.details["tuning"].estimated_error
    return table.dataset().assign({key: (("manifold", "r"), columns[key], _COLUMNS[key]) for key in columns})
