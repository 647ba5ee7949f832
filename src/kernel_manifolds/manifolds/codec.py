"""A fitted encoder and decoder: in modal coordinates, and in the full space."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernel_manifolds.arrays import Indices, Matrix, SnapshotMatrix, Vector
from kernel_manifolds.manifolds.closest import closest_points
from kernel_manifolds.pod.inner_product import times_weights
from kernel_manifolds.pod.modes import centred, weighted
from kernel_manifolds.regression.maps import Fit


@dataclass(frozen=True)
class ModalFit:
    """An encoder and decoder in modal coordinates.

    Attributes
    ----------
    frame : (r + m,) indices of modes, or an (r + m, K) matrix with orthonormal rows
        The bases V and V̄.
    n_components : int
        r.
    correction : callable or None
        n(q); None for POD.
    details : dict
        What the fit chose or counted. Each entry becomes an attribute of the estimator.
    """

    frame: NDArray[Any]
    n_components: int
    correction: Fit | None
    details: dict[str, Any] = field(default_factory=dict)

    def encode(self, values: Matrix) -> Matrix:
        """The (n, r) latent coordinates of (n, K) modal coordinates, by the linear encoder."""
        frame = self.frame[: self.n_components]
        return values[:, frame] if frame.ndim == 1 else values @ frame.T

    def reconstruct(self, values: Matrix) -> Matrix:
        """(n, K) modal coordinates, encoded and decoded."""
        framed = self.encode(values)
        if self.correction is not None:
            framed = np.hstack([framed, self.correction(framed)])
        if self.frame.ndim == 2:
            return framed @ self.frame
        decoded = np.zeros_like(values)
        decoded[:, self.frame] = framed
        return decoded

    def lift(self, basis: Matrix) -> Matrix:
        """The (r + m, N) rows of V and V̄, from the (K, N) modes."""
        if self.frame.ndim == 2:
            return self.frame @ basis
        # A view spares a second copy of a basis that may fill most of the memory.
        is_nearly_all = 2 * len(self.frame) > len(basis)
        if is_nearly_all and np.array_equal(self.frame, np.arange(len(self.frame))):
            return basis[: len(self.frame)]
        return basis[self.frame]


_VALUES_IN_LAZY_CHUNK = 2**23


@dataclass(frozen=True, eq=False)
class Codec:
    """`modes` (r + m, N) holds the rows of V and then of V̄, so that decoding is one product."""

    offset: Vector
    modes: Matrix
    r: int
    correction: Fit | None
    weights: Any = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "modes", np.ascontiguousarray(self.modes))

    def encode(self, snapshots: Any, closest: bool) -> Any:
        """(n, N) → (n, r). Lazy snapshots give lazy coordinates."""
        snapshots, closest = SnapshotMatrix.of(snapshots), closest and len(self.modes) > self.r
        duals = snapshots.to_stored(
            times_weights(self.modes if closest else self.modes[: self.r], self.weights)
        )
        matrix: Any = centred(snapshots.values, snapshots.to_stored(self.offset))
        if not matrix.is_lazy:
            return self._from_projection(matrix.project(duals))
        projected = matrix.projection(duals)
        return self._map_chunks(Codec._from_projection, projected, self.r)

    def _from_projection(self, projected: Matrix) -> Matrix:
        if len(bad := np.flatnonzero(~np.isfinite(projected).all(axis=1))):
            raise ValueError(f"Snapshot {bad[0]} contains NaN, infinity or masked values.")
        if projected.shape[1] == self.r or self.correction is None:
            return projected
        return closest_points(self.correction, projected[:, : self.r], projected[:, self.r :])

    def decode(self, latent: Any) -> Any:
        """(n, r) → (n, N), or (r,) → (N,). Lazy coordinates give lazy snapshots."""
        if not isinstance(latent, np.ndarray):
            rows = latent.rechunk((max(1, _VALUES_IN_LAZY_CHUNK // len(self.offset)), -1))
            return self._map_chunks(Codec.decode, rows, len(self.offset))
        coordinates = self.coordinates(latent[None])[0] if latent.ndim == 1 else self.coordinates(latent)
        decoded = coordinates @ self.modes
        decoded += self.offset
        return decoded

    def coordinates(self, latent: Matrix) -> Matrix:
        """(n, r) → (n, r + m), along the modes."""
        return (
            latent if self.correction is None else np.concatenate((latent, self.correction(latent)), axis=1)
        )

    def jacobian(self, latent: Matrix) -> Matrix:
        """V + V̄ n'(q): (n, r) → (n, N, r), or (r,) → (N, r)."""
        points = np.atleast_2d(latent)
        slopes = np.broadcast_to(np.eye(self.r), (len(points), self.r, self.r))
        if self.correction is not None:
            slopes = np.concatenate([slopes, self.correction.jacobian(points)], axis=1)
        return self.modes.T @ (slopes[0] if latent.ndim == 1 else slopes)

    def relative_error(self, snapshots: Any, closest: bool) -> float:
        """‖X − decode(encode(X))‖ / ‖X − offset‖ in the weights' norm, without forming the decoding."""
        return self.relative_miss(snapshots, self.coordinates(np.asarray(self.encode(snapshots, closest))))

    def relative_miss(self, snapshots: Any, coordinates: Matrix) -> float:
        """The same, for a decoding with these (n, r + m) coordinates."""
        snapshots = SnapshotMatrix.of(snapshots)
        matrix, root = weighted(snapshots, self.offset, self.weights)
        modes = snapshots.to_stored(self.modes)
        missed = matrix.squared_distances(coordinates, modes if root is None else root.apply(modes)).sum()
        total = matrix.row_squares()[:, 0].sum()
        return math.sqrt(missed / total) if total else math.inf if missed else 0.0

    def restrict(self, columns: Indices) -> "Codec":
        """The decoder of these columns alone."""
        return replace(self, offset=self.offset[columns], modes=self.modes[:, columns], weights=None)

    def _map_chunks(self, method: Any, rows: Any, width: int, *arguments: Any) -> Any:
        import dask

        # One copy of the model in the graph, not one in each task.
        model = dask.delayed(_Opaque(self), traverse=False, pure=False)
        chunks = (rows.chunks[0], (width,))
        return rows.map_blocks(_call, model, method, *arguments, chunks=chunks, meta=np.empty((0, 0)))


class _Opaque:
    """Keeps dask from taking a dataclass apart."""

    def __init__(self, codec: Codec) -> None:
        self.codec = codec


def _call(chunk: Matrix, model: _Opaque, method: Any, *arguments: Any) -> Matrix:
    return method(model.codec, chunk, *arguments)
