"""POD with a correction in explicit features."""

from typing import Any

import numpy as np

from kernel_manifolds.manifolds.base import Manifold, correction_examples
from kernel_manifolds.manifolds.codec import ModalFit
from kernel_manifolds.pod.modes import Coordinates
from kernel_manifolds.regression.fit import fit_features


class FeatureManifold(Manifold):
    """decode(q) = offset + V q + V̄ Ξ φ(q), with Ξ by ridge regression.

    Parameters
    ----------
    n_components, offset, weights
        As for `POD`.
    n_augmenting : int, float or "all"
        The number m of modes in V̄, or the fraction of the energy that r + m modes keep.
    features : FeatureMap or function, optional
        φ, from (n, r) to (n, n_φ). The default is `Quadratic()`.
    regularization : float or "auto"
        λ in the penalty λ‖Ξ‖². "auto" cross-validates it.

    Attributes
    ----------
    augmenting_basis_ : (m, N) ndarray
    regularization_ : float
    """

    def __init__(
        self,
        n_components: int | float,
        n_augmenting: int | float | str = "all",
        features: Any = None,
        regularization: float | str = "auto",
        *,
        offset: Any = "mean",
        weights: Any = None,
    ) -> None:
        self.n_components = n_components
        self.n_augmenting = n_augmenting
        self.features = features
        self.regularization = regularization
        self.offset = offset
        self.weights = weights

    def _fit_modal(self, training: Coordinates, r: int, m: int) -> ModalFit:
        correction, lam = fit_features(
            correction_examples(training, r, m), self.features, self.regularization
        )
        return ModalFit(np.arange(r + m), r, correction, {"regularization": lam})
