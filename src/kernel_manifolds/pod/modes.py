"""The POD: the one step that works in the full space."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernel_manifolds.arrays import EPS, Matrix, Vector, is_lazy, slices
from kernel_manifolds.checks import check_count, is_word
from kernel_manifolds.machine import require_memory
from kernel_manifolds.pod.centred import CentredMatrix
from kernel_manifolds.pod.inner_product import Root, as_weights
from kernel_manifolds.pod.svd import survey, truncated_svd


@dataclass(frozen=True)
class Coordinates:
    """M snapshots, seen through K orthonormal modes.

    Attributes
    ----------
    values : (M, K) ndarray
        The modal coordinates of the centred snapshots.
    missed : (M,) ndarray
        The norm of what the modes miss.
    norms : (M,) ndarray
        The norm of each snapshot, not centred.
    groups : (M,) ndarray, optional
        Each snapshot's run.
    """

    values: Matrix
    missed: Vector
    norms: Vector
    groups: NDArray[Any] | None = None

    def energy_kept(self) -> Vector:
        """The (K,) fractions of the centred energy that the first 1, 2, … modes hold."""
        kept = np.cumsum(np.sum(self.values**2, axis=0))
        return kept / (kept[-1] + np.sum(self.missed**2)) if len(kept) else kept

    def augmenting_count(self, r: int, m: int | str) -> int:
        """m as a count, once it is known that the modes suffice for r + m."""
        n_snapshots, n_modes = self.values.shape
        check_count("n_components", r)
        if r > n_modes:
            asked, way_out = f"n_components = {r}", "Lower it."
        elif is_word(m, "all"):
            return n_modes - r
        elif r + (m := check_count("n_augmenting", m, least=0)) > n_modes:
            asked = f"n_components + n_augmenting = {r + m}"
            way_out = 'Lower one of them, or use n_augmenting="all".'
        else:
            return m
        if self.missed.any():
            raise ValueError(f"{asked}, but the POD was cut short at {n_modes} modes. {way_out}")
        raise ValueError(f"{asked}, but these {n_snapshots} snapshots have rank {n_modes}. {way_out}")


@dataclass(frozen=True)
class Modes:
    """POD modes (K, N), orthonormal under `weights`, and the training snapshots' coordinates in them."""

    offset: Vector
    basis: Matrix
    singular_values: Vector
    training: Coordinates
    weights: Any = None

    def project(self, snapshots: Any) -> Coordinates:
        """The modal coordinates of other (n, N) snapshots, in memory or on dask."""
        root = None if self.weights is None else Root(self.weights)
        matrix = _in_inner_product(snapshots, self.offset, root)
        basis = self.basis if root is None else root.apply(self.basis)
        values = matrix.project(basis)
        return Coordinates(values, matrix.distances(values, basis), matrix.row_norms()[:, 1])


def centred(snapshots: Any, offset: Vector) -> CentredMatrix:
    if not is_lazy(snapshots):
        return CentredMatrix(snapshots, offset)
    from kernel_manifolds.pod.lazy import LazyCentredMatrix

    return LazyCentredMatrix(snapshots, offset)


def compute_modes(snapshots: Any, n_modes: int | None, offset: Any = "mean", weights: Any = None) -> Modes:
    """The POD of (M, N) snapshots, with `n_modes` modes (None: all), or as many as the numerical rank."""
    n_snapshots, n_values = snapshots.shape
    is_mean = is_word(offset, "mean")
    weights = None if weights is None else as_weights(weights, n_values)
    root = None if weights is None else Root(weights)
    offset = _offset_vector(snapshots, offset)
    matrix = _in_inner_product(snapshots, offset, root)
    largest_rank = max(1, min(n_snapshots - is_mean, n_values))
    k = largest_rank if n_modes is None else min(n_modes, largest_rank)
    sketch, row_norms = survey(matrix, k)
    centred_norms, norms = row_norms.T
    if len(bad := np.flatnonzero(~np.isfinite(centred_norms))):
        raise ValueError(_not_finite(snapshots, bad[0]))

    # Subtracting the offset leaves its round-off behind, which must not count as modes.
    noise = 2 * EPS * float(np.linalg.norm(norms))
    values, singular_values, basis = truncated_svd(matrix, k, noise, sketch)
    if root is not None and len(basis):
        basis = root.undo(basis)
    _make_largest_entries_positive(basis, values)

    missed = np.zeros(n_snapshots)
    if len(basis) == k < largest_rank:
        # Exact only to 1e-8 of a snapshot's norm, which is ample for the energy that it is used for.
        missed = np.sqrt(np.maximum(centred_norms**2 - np.sum(values**2, axis=1), 0))
    training = Coordinates(np.ascontiguousarray(values), missed, norms)
    return Modes(offset, basis, singular_values, training, weights)


def _offset_vector(snapshots: Any, offset: Any) -> Vector:
    n_values = snapshots.shape[1]
    if offset is None:
        return np.zeros(n_values)
    if is_word(offset, "mean"):
        # Summing differences from one snapshot keeps a large common offset from swamping the sum.
        first = np.array(snapshots[0], dtype=np.float64)
        with np.errstate(invalid="ignore"):
            mean = first + centred(snapshots, first).combine_rows(np.ones((1, len(snapshots))))[0] / len(
                snapshots
            )
        return np.where(np.isfinite(mean), mean, 0.0)
    vector = np.asarray(offset)
    if vector.dtype.kind not in "iuf" or vector.shape != (n_values,) or not np.isfinite(vector).all():
        given = repr(offset) if vector.ndim == 0 else f"an array of {vector.dtype} with shape {vector.shape}"
        raise ValueError(f'offset must be "mean", None or {n_values} finite numbers, not {given}.')
    return vector.astype(np.float64)


def _in_inner_product(snapshots: Any, offset: Vector, root: Root | None) -> CentredMatrix:
    if root is None:
        return centred(snapshots, offset)
    if is_lazy(snapshots):
        mapped = centred(snapshots, offset).data.map_blocks(root.apply, meta=np.empty((0, 0)))
    else:
        require_memory(8 * snapshots.size, "A weighted POD", "Pass the snapshots as a dask array.")
        mapped = np.empty(snapshots.shape)
        for rows in slices(len(snapshots), 256):
            mapped[rows] = root.apply(snapshots[rows])
    return centred(mapped, root.apply(offset[None])[0])


def _not_finite(snapshots: Any, row: int) -> str:
    values = np.asarray(snapshots[row])
    if np.isfinite(values).all():
        return f"Snapshot {row} is too large to square in double precision. Rescale the data."
    column = np.flatnonzero(~np.isfinite(values))[0]
    return (
        f"The snapshots contain NaN or infinity: snapshot {row} has {values[column]} at value {column}. "
        "To leave out cells that are missing in every snapshot, pass an xarray.DataArray."
    )


def _make_largest_entries_positive(basis: Matrix, values: Matrix) -> None:
    for mode, coordinates in zip(basis, values.T, strict=True):
        if mode[np.abs(mode).argmax()] < 0:
            mode *= -1
            coordinates *= -1
