"""Test error and training time of each method as the latent dimension r grows."""

import json
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from kernel_manifolds.storage import PathLike
from kernel_manifolds.study.modal_data import ModalData
from kernel_manifolds.study.sweeps import grids
from kernel_manifolds.study.sweeps.paths import decode, paths_of
from kernel_manifolds.study.sweeps.table import NOT_ASKED, Table

# A method's name and λ → its test errors, by (r, m).
Known: TypeAlias = dict[tuple[str, float], dict[tuple[int, int], float]]

_COLUMNS = {
    "m": {"units": "1", "long_name": "augmenting modes"},
    "floor": {"units": "1", "long_name": "test error of POD with r + m modes"},
    "fit_seconds": {"units": "s", "long_name": "time of one stand-alone fit after the POD"},
    "estimated_error": {"units": "1", "long_name": "relative l2 error that tuning expects on new data"},
}


def sweep_latent(data: ModalData, settings: dict[str, Any]) -> xr.Dataset:
    """`error`, `reason` and the columns above, each on (manifold, r), for one manifold."""
    name, method = settings["name"], paths_of(settings["method"])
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


def known_errors(paths: Iterable[PathLike]) -> Known:
    """The errors in single methods' latent sweeps, so that other sweeps need not repeat those fits."""
    known = {}
    for path in paths:
        sweep = xr.load_dataset(path, engine="netcdf4", decode_timedelta=False)
        settings, rows = json.loads(sweep.attrs["settings"]), sweep[["m", "error"]].to_dataframe().dropna()
        known[settings["name"], settings["method"]["regularization"]] = {
            (r, int(m)): float(error) for (_, r), m, error in rows.itertuples()
        }
    return known


def merge_latent(paths: Iterable[PathLike]) -> tuple[xr.Dataset, dict[str, Any]]:
    """One dataset on the union of the methods' r, and each method's settings."""
    parts = [
        xr.load_dataset(path, engine="netcdf4", decode_timedelta=False).drop_encoding() for path in paths
    ]
    ranks = np.unique(np.concatenate([part["r"] for part in parts]))
    parts = [part.assign(reason=part["reason"].astype(object)) for part in parts]
    merged = xr.concat(
        [part.reindex(r=ranks, fill_value={"reason": NOT_ASKED}) for part in parts], "manifold"
    )
    return merged, {part["manifold"].item(): json.loads(part.attrs["settings"]) for part in parts}
