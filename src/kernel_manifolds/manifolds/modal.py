"""Snapshots and fits in modal coordinates. After the POD, nothing else is needed to fit or to judge."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernel_manifolds.arrays import Matrix, Vector
from kernel_manifolds.checks import check_count, is_word
from kernel_manifolds.manifolds.corrections import Correction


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
    correction: Correction | None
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
