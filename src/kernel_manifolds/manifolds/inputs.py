"""Checks of the arrays that users hand to an estimator."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from kernel_manifolds.arrays import Indices, is_lazy


def as_snapshots(estimator: BaseEstimator, data: Any, fitting: bool) -> Any:
    """A real (M, N) array, not copied. NaN is found later, by a pass that is needed anyway."""
    if getattr(getattr(data, "dtype", None), "kind", "") == "c":
        raise ValueError(
            "Complex data not supported as a plain array. Pass an xarray.DataArray, "
            "whose real and imaginary parts are reduced together."
        )
    if np.ma.is_masked(data):
        raise ValueError("The snapshots are masked. Pass an xarray.DataArray, which keeps the mask.")
    least = 2 if fitting else 1
    if not is_lazy(data):
        options = {"dtype": "numeric", "ensure_all_finite": False, "ensure_min_samples": least}
        return validate_data(estimator, data, reset=fitting, **options)
    if data.ndim != 2 or not len(data) >= least:
        raise ValueError(f"Snapshots must be a matrix with a row for each, not of shape {data.shape}.")
    return validate_data(estimator, data, reset=fitting, skip_check_array=True)


def as_latent(data: Any, r: int) -> Any:
    """(n, r) or (r,) coordinates. Light, since a reduced-order model decodes at every step."""
    lazy = not isinstance(data, np.ndarray) and is_lazy(data) and data.ndim == 2
    latent = data if lazy else np.asarray(data)
    if latent.ndim not in (1, 2) or latent.shape[-1] != r or latent.dtype.kind not in "fiu":
        raise ValueError(
            f"Latent coordinates must be real, of shape (n, {r}) or ({r},), "
            f"not {latent.dtype} of shape {latent.shape}."
        )
    if not lazy and not np.isfinite(latent).all():
        raise ValueError("The latent coordinates contain NaN or infinity.")
    return latent.astype(np.float64, copy=False)


def as_groups(groups: Any, n_snapshots: int) -> Any:
    if groups is None:
        return None
    groups = np.asarray(groups)
    if groups.shape != (n_snapshots,):
        raise ValueError(f"groups must name the run of each of {n_snapshots} snapshots, not {groups.shape}.")
    return groups


def as_cells(cells: Indices, n_values: int) -> Indices:
    if cells.ndim != 1 or cells.dtype.kind not in "iu" or ((cells < 0) | (cells >= n_values)).any():
        raise ValueError(f"cells must be a list of flat indices from 0 to {n_values - 1}.")
    return cells
