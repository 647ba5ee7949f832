"""Join the methods' latent sweeps."""

import json
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from kernel_manifolds.storage import PathLike
from kernel_manifolds.study.sweeps.table import NOT_ASKED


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
