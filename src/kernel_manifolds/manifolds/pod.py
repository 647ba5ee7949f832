"""Proper orthogonal decomposition."""

from typing import Any

import numpy as np

from kernel_manifolds.manifolds.base import Manifold
from kernel_manifolds.manifolds.codec import ModalFit
from kernel_manifolds.pod.modes import Coordinates


class POD(Manifold):
    """The linear encoder q = Vᵀ(x − offset) and decoder offset + V q.

    Parameters
    ----------
    n_components : int or float
        The latent dimension r, or the fraction of the energy to keep.
    offset : "mean", None or (N,) array
        What is subtracted from each snapshot.
    weights : (N,) array or (N, N) matrix, optional
        Cell volumes, or a dense or sparse mass matrix: the inner product in which V is orthonormal.

    Attributes
    ----------
    offset_ : (N,) ndarray
    basis_ : (r, N) ndarray
    singular_values_ : ndarray
        Those that the fit computed: at least the first r.
    """

    def __init__(self, n_components: int | float, *, offset: Any = "mean", weights: Any = None) -> None:
        self.n_components = n_components
        self.offset = offset
        self.weights = weights

    def _fit_modal(self, training: Coordinates, r: int, m: int) -> ModalFit:
        return ModalFit(np.arange(r), r, None)
