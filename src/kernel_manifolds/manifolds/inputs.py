"""Checks of the latent coordinates and cells that users hand to a decoder."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from kernel_manifolds.arrays import Indices
from kernel_manifolds.fields.field import unmasked
from kernel_manifolds.fields.rows import as_array


def as_latent(data: Any, r: int, may_have_gaps: bool = False) -> Any:
    """(n, r) or (r,) coordinates. Light, since a reduced-order model decodes at every step."""
    latent = data if type(data) is np.ndarray else unmasked(as_array(data))
    lazy = not isinstance(latent, np.ndarray)
    if lazy and latent.ndim != 2:
        latent, lazy = np.asarray(latent), False
    if latent.ndim not in (1, 2) or latent.shape[-1] != r or latent.dtype.kind not in "fiu":
        raise ValueError(
            f"Latent coordinates must be real, of shape (n, {r}) or ({r},), "
            f"not {latent.dtype} of shape {latent.shape}."
        )
    if not lazy and may_have_gaps and np.isinf(latent).any():
        raise ValueError("The readings contain infinity. Give NaN for one that is missing.")
    if not lazy and not may_have_gaps and not np.isfinite(latent).all():
        raise ValueError("The latent coordinates contain NaN, infinity or masked values.")
    return latent.astype(np.float64, copy=False)


def in_latent_order(q: xr.DataArray, dim: Hashable) -> xr.DataArray:
    """Coordinates that the user has numbered are taken by their numbers."""
    return q.sortby(dim) if dim in q.dims and dim in q.coords and q[dim].dtype.kind in "iu" else q


def require_column_order(found: list[Any], expected: list[str]) -> None:
    for names in expected, list(range(len(expected))):
        if found != names and set(found) == set(names):
            raise ValueError(f"The latent coordinates' columns are {found}. Put them in the order {names}.")


def as_cells(cells: Indices, n_values: int) -> Indices:
    if cells.ndim != 1 or cells.dtype.kind not in "iu" or ((cells < 0) | (cells >= n_values)).any():
        raise ValueError(f"cells must be a list of flat indices from 0 to {n_values - 1}.")
    return cells
