"""The POD stage: the only one that reads all the snapshots."""

import logging
from contextlib import ExitStack
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import numpy as np
import xarray as xr

from kernel_manifolds.machine import require_memory
from kernel_manifolds.pod.modes import Coordinates, compute_modes
from kernel_manifolds.storage import PathLike, atomic_path, compressed, provenance, to_netcdf
from kernel_manifolds.study.stages.source import Snapshots, Source

logger = logging.getLogger(__name__)


def write_pod(
    source: Source, settings: dict[str, Any], path: PathLike, lazy: bool = False, scheduler: str | None = None
) -> None:
    """Write pod.nc, which `ModalData.open` reads.

    Parameters
    ----------
    settings : dict
        `modes` (a count, or None for all), `scale` (the snapshots are divided by it), `keep_test` (whether
        to store the test snapshots, for the ℓ1 metric) and `split` (a sentence).
    lazy : bool
        Stream the snapshots with dask, for data that does not fit in memory.
    scheduler : str, optional
        The address of a dask.distributed cluster to stream them on.
    """
    lazy = lazy or scheduler is not None
    if lazy and not find_spec("distributed" if scheduler else "dask"):
        raise ValueError("Streaming the snapshots needs dask: pip install 'kernel-manifolds[large]'.")
    with ExitStack() as stack:
        if scheduler:
            from distributed import Client

            stack.enter_context(Client(scheduler))
        snapshots = source.read(lazy)
        logger.info(settings["split"])
        logger.info(
            "%d training and %d test snapshots of %d values, %s.",
            *(len(snapshots.train), *snapshots.test.shape, "streamed with dask" if lazy else "in memory"),
        )
        dataset = _decompose(snapshots, settings)
    # The layout takes over the scale, so that model files work in the snapshots' own units.
    fields = tuple(replace(own, scale=own.scale * settings["scale"]) for own in snapshots.layout.fields)
    layout = replace(snapshots.layout, fields=fields)
    del snapshots
    dataset.attrs |= provenance(settings | {"train": source.train, "test": source.test})
    encoding: dict[Any, dict[str, Any]] = {key: {"_FillValue": None} for key in dataset}
    if "test_snapshots" in dataset:
        # The ℓ1 metric is for shocks, between which much of a field is uniform.
        encoding["test_snapshots"] |= compressed((1, min(dataset.sizes["value"], 2**20)))
    with atomic_path(path) as partial:
        to_netcdf(dataset, partial, encoding=encoding)
        to_netcdf(layout.to_dataset(), partial, "a", "layout")


def _decompose(snapshots: Snapshots, settings: dict[str, Any]) -> xr.Dataset:
    modes = compute_modes(snapshots.train, settings["modes"])
    if not len(modes.basis):
        raise ValueError("The training snapshots are all the same, so there is nothing to reduce.")
    left_out = max(0.0, 1 - float(modes.training.energy_kept()[-1])) if modes.training.missed.any() else 0.0
    logger.info("Kept %d modes, which leave out %.2g of the energy.", len(modes.basis), left_out)

    # Scaling the results, and not the data, leaves float32 snapshots unrounded and uncopied.
    scale, own = settings["scale"], snapshots.layout.fields[0]
    units = own.attrs.get("units") if scale == 1 and len(snapshots.layout.fields) == 1 else None
    in_units = {"units": str(units or "1")}
    singular_values = modes.singular_values[: settings["modes"]] / scale
    variables: dict[str, Any] = {
        "singular_values": ("index", singular_values, in_units),
        "offset": ("value", modes.offset / scale, in_units),
        "basis": (("mode", "value"), modes.basis, {"units": "1"}),
        **_coordinates("train", modes.training, scale, in_units),
        **_coordinates("test", modes.project(snapshots.test), scale, in_units),
    }
    if snapshots.groups is not None:
        variables["train_groups"] = ("train", snapshots.groups)
    if settings["keep_test"]:
        require_memory(snapshots.test.nbytes, "The ℓ1 metric's test snapshots", "Use an ℓ2 metric.")
        variables["test_snapshots"] = (("test", "value"), np.asarray(snapshots.test), {"comment": "unscaled"})
    attrs = {
        "split": settings["split"],
        "scale": float(scale),
        "energy_left_out": left_out,
        "n_train": len(snapshots.train),
        "n_test": len(snapshots.test),
        "n_values": snapshots.layout.n_cells,
    }
    return xr.Dataset(variables, {"index": np.arange(1, len(singular_values) + 1)}, attrs)


def _coordinates(role: str, coordinates: Coordinates, scale: float, attrs: dict[str, str]) -> dict[str, Any]:
    return {
        f"{role}_values": ((role, "mode"), coordinates.values / scale, attrs),
        f"{role}_missed": (role, coordinates.missed / scale, attrs),
        f"{role}_norms": (role, coordinates.norms / scale, attrs),
    }
