"""A feature manifold whose bases and coordinates are optimised too."""

from typing import Any

from kernel_manifolds.manifolds.alternating import fit_alternating
from kernel_manifolds.manifolds.base import Manifold
from kernel_manifolds.manifolds.modal import Coordinates, ModalFit


class AlternatingQM(Manifold):
    """decode(q) = offset + V q + V̄ Ξ φ(q), by the alternating minimisation of Geelen et al. (2024).

    Each sweep rotates [V V̄], refits Ξ, and moves each training snapshot's q to its closest point.

    Parameters
    ----------
    n_components, offset, weights
        As for `POD`.
    n_augmenting, features, regularization
        As for `FeatureManifold`, which is where the sweeps start.
    tol : float
        Stop when a sweep changes the fraction of the energy kept by less than this. If 100 sweeps are
        not enough, a `ConvergenceWarning` says so.
    encoder : "linear" or "closest"
        "linear" projects on V. "closest" goes on to the closest point of the manifold, as the fit does.

    Attributes
    ----------
    augmenting_basis_ : (m, N) ndarray
    regularization_ : float
    n_iter_ : int
        The number of sweeps.
    """

    _uses_all_modes = True

    def __init__(
        self,
        n_components: int | float,
        n_augmenting: int | float | str = "all",
        features: Any = None,
        regularization: float | str = "auto",
        tol: float = 1e-3,
        encoder: str = "linear",
        *,
        offset: Any = "mean",
        weights: Any = None,
    ) -> None:
        self.n_components = n_components
        self.n_augmenting = n_augmenting
        self.features = features
        self.regularization = regularization
        self.tol = tol
        self.encoder = encoder
        self.offset = offset
        self.weights = weights

    def _fit_modal(self, training: Coordinates, r: int, m: int) -> ModalFit:
        return fit_alternating(training, r, m, self.features, self.regularization, self.tol)
