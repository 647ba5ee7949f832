"""The POD: the one step that works in the full space."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernel_manifolds.arrays import EPS, CrossValidation, Matrix, SnapshotMatrix, Vector, is_lazy
from kernel_manifolds.checks import check_count, is_word
from kernel_manifolds.pod.centred import CentredMatrix
from kernel_manifolds.pod.inner_product import MassMatrixView, Root, as_weights
from kernel_manifolds.pod.svd import survey, truncated_svd

# Entries of a mode that are this close to its largest tie with it.
_TIE = 1e-4
# Singular values that are this close to each other are one repeated value.
_REPEATED = 1e-9
_MOST_REPEATS = 8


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
    cv : str, int, splitter or list
        Which snapshots are held out together.
    """

    values: Matrix
    missed: Vector
    norms: Vector
    groups: NDArray[Any] | None = None
    cv: CrossValidation = "auto"

    def energy_kept(self) -> Vector:
        """The (K,) fractions of the centred energy that the first 1, 2, … modes hold."""
        kept = np.cumsum(np.sum(self.values**2, axis=0))
        return kept / (kept[-1] + np.sum(self.missed**2)) if len(kept) else kept

    def augmenting_count(self, r: int, m: int | str) -> int:
        """m as a count, once it is known that the modes suffice for r + m."""
        n_snapshots, n_modes = self.values.shape
        check_count("n_components", r)
        if not n_modes:
            raise ValueError(
                f"The {n_snapshots} snapshots do not vary: each equals the offset to within round-off "
                "(rank 0), so there is nothing to reduce. Check that this is the right variable."
            )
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
    """POD modes (K, N), orthonormal under `weights`, and the training snapshots' coordinates in them.

    The last `n_rounding` modes are no larger than the rounding of data in single precision.
    """

    offset: Vector
    basis: Matrix
    singular_values: Vector
    training: Coordinates
    weights: Any = None
    n_rounding: int = 0

    def project(self, snapshots: Any) -> Coordinates:
        """The modal coordinates of other (n, N) snapshots, in memory or on dask."""
        snapshots = SnapshotMatrix.of(snapshots)
        matrix, root = weighted(snapshots, self.offset, self.weights)
        basis = snapshots.to_stored(self.basis)
        basis = basis if root is None else root.apply(basis)
        values = matrix.project(basis)
        return Coordinates(values, matrix.distances(values, basis), matrix.row_norms()[:, 1])

    def without_rounding(self, least: int = 0) -> "Modes":
        """The modes above the data's rounding, or the first `least` if that is more."""
        count = max(len(self.basis) - self.n_rounding, least)
        if count >= len(self.basis):
            return self
        values = np.ascontiguousarray(self.training.values[:, :count])
        training = replace(self.training, values=values, missed=np.zeros(len(values)))
        n_rounding = self.n_rounding - (len(self.basis) - count)
        return replace(self, basis=self.basis[:count].copy(), training=training, n_rounding=n_rounding)


def centred(snapshots: Any, offset: Vector, scale: Vector | None = None) -> CentredMatrix:
    if not is_lazy(snapshots):
        return CentredMatrix(snapshots, offset, scale)
    from kernel_manifolds.pod.lazy import LazyCentredMatrix

    return LazyCentredMatrix(snapshots, offset, scale)


def weighted(snapshots: SnapshotMatrix, offset: Vector, weights: Any) -> tuple[CentredMatrix, Root | None]:
    """The centred snapshots in the weights' inner product, and its root, with the columns as stored."""
    offset, order = snapshots.to_stored(offset), snapshots.order
    if weights is None:
        return centred(snapshots.values, offset), None
    if weights.ndim == 1:
        root = Root(snapshots.to_stored(weights))
        return centred(snapshots.values, offset, root.diagonal), root
    root = Root(weights if order is None else weights[order][:, order])
    return MassMatrixView(centred(snapshots.values, offset), root.matrix), root


def compute_modes(
    snapshots: Any, n_modes: int | None, offset: Any = "mean", weights: Any = None, rounding: bool = False
) -> Modes:
    """The POD of (M, N) snapshots, with `n_modes` modes (None: all), or as many as the numerical rank.

    The rank of data in single precision ends where its rounding begins, unless `rounding` is set.
    """
    snapshots = SnapshotMatrix.of(snapshots)
    n_snapshots, n_values = snapshots.shape
    largest_rank = max(1, min(n_snapshots - is_word(offset, "mean"), n_values))
    k = largest_rank if n_modes is None else min(n_modes, largest_rank)
    weights = None if weights is None else as_weights(weights, n_values)
    offset = _offset_vector(snapshots, offset)
    matrix, root = weighted(snapshots, offset, weights)
    sketch, row_norms = survey(matrix, k)
    centred_norms, norms = row_norms.T
    if len(bad := np.flatnonzero(~np.isfinite(row_norms).all(axis=1))):
        raise ValueError(_not_finite(snapshots, bad[0]))

    # Subtracting the offset leaves its round-off behind, which must not count as modes.
    size = float(np.linalg.norm(norms))
    values, singular_values, basis = truncated_svd(matrix, k, 2 * EPS * size, sketch, row_norms)
    del sketch
    if root is not None and len(basis):
        basis = root.undo(basis)
        if len(root.unseen):
            # Cells without weight follow the others: their part of each mode is their least-squares fit.
            unseen = centred(snapshots.values[:, root.unseen], snapshots.to_stored(offset)[root.unseen])
            basis[:, root.unseen] = unseen.combine_rows(values.T / singular_values[: len(basis), None] ** 2)
    basis = snapshots.from_stored(basis)
    _settle_directions(basis, values, singular_values[: len(basis)])

    missed = np.zeros(n_snapshots)
    if len(basis) == k < largest_rank:
        # Exact only to 1e-8 of a snapshot's norm, which is ample for the energy that it is used for.
        missed = np.sqrt(np.maximum(centred_norms**2 - np.sum(values**2, axis=1), 0))
    training = Coordinates(np.ascontiguousarray(values), missed, norms)
    # Rounding each value by half its last place moves no singular value by more than this.
    n_rounding = int(np.sum(singular_values[: len(basis)] <= snapshots.precision / 2 * size))
    modes = Modes(offset, basis, singular_values, training, weights, n_rounding)
    return modes if rounding else modes.without_rounding()


def _offset_vector(snapshots: SnapshotMatrix, offset: Any) -> Vector:
    n_values = snapshots.shape[1]
    if offset is None:
        return np.zeros(n_values)
    if is_word(offset, "mean"):
        mean = snapshots.from_stored(centred(snapshots.values, np.zeros(n_values)).column_means())
        return np.where(np.isfinite(mean), mean, 0.0)
    vector = np.asarray(offset)
    if vector.dtype.kind not in "iuf" or vector.shape != (n_values,) or not np.isfinite(vector).all():
        given = repr(offset) if vector.ndim == 0 else f"an array of {vector.dtype} with shape {vector.shape}"
        raise ValueError(f'offset must be "mean", None or {n_values} finite numbers, not {given}.')
    return vector.astype(np.float64)


def _not_finite(snapshots: SnapshotMatrix, row: int) -> str:
    values = np.asarray(snapshots[row])
    if np.isfinite(values).all():
        return f"Snapshot {row} is too large to square in double precision. Rescale the data."
    column = np.flatnonzero(~np.isfinite(values))[0]
    return (
        f"The snapshots contain NaN or infinity: snapshot {row} has {values[column]} at value {column}. "
        "To leave out cells that are missing in every snapshot, pass a masked array or an xarray.DataArray."
    )


def _settle_directions(basis: Matrix, values: Matrix, singular_values: Vector) -> None:
    """Choose, in place, what the SVD leaves to round-off: signs, and rotations among repeated values.

    Each mode is positive at its largest entry, or at the first of several that tie. The first of the modes
    of a repeated value is the combination that is largest in one cell, and so on with the rest.
    """
    ends = 1 + np.flatnonzero(-np.diff(singular_values, append=0) > _REPEATED * singular_values)
    for start, end in zip(np.r_[0, ends], ends, strict=False):
        for first in range(start, end):
            rest = slice(first, end if end - start <= _MOST_REPEATS else first + 1)
            sizes = np.einsum("ij,ij->j", basis[rest], basis[rest])
            entries = basis[rest, np.argmax(sizes >= (1 - _TIE) ** 2 * sizes.max())]
            if len(entries) == 1:
                basis[first] *= (sign := np.sign(entries[0]))
                values[:, first] *= sign
                continue
            rotation = np.linalg.qr(entries[:, None], mode="complete")[0]
            rotation[:, 0] = entries / np.linalg.norm(entries)
            basis[rest], values[:, rest] = rotation.T @ basis[rest], values[:, rest] @ rotation
