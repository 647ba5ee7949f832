"""POD with a correction in explicit features."""

from typing import Any

import numpy as np

from kernel_manifolds.arrays import CrossValidation
from kernel_manifolds.manifolds.base import Manifold, correction_examples
from kernel_manifolds.manifolds.codec import ModalFit
from kernel_manifolds.pod.modes import Coordinates
from kernel_manifolds.regression.fit import fit_features


class FeatureManifold(Manifold):
    """A POD whose decoder adds a correction in explicit features, by default a quadratic one.

    The encoder is the POD's. The decoder is offset + Vᵀ q + V̄ᵀ Ξ φ(q), where V̄ holds the next m modes, and
    ridge regression fits Ξ to the training snapshots' coordinates in them.

    Parameters
    ----------
    n_components : int or float
        The latent dimension r. A number between 0 and 1 takes the fewest modes that keep that fraction of
        the centred snapshots' energy.
    n_augmenting : int, float or "all", default="all"
        The number m of modes in V̄. A number between 0 and 1 is the fraction of the energy that r + m modes
        keep. "all" goes up to the snapshots' numerical rank.
    features : FeatureMap or function, optional
        φ, from (n, r) to (n, n_φ). The default is ``Quadratic()``. A model with your own function cannot
        be saved.
    regularization : float or "auto", default="auto"
        λ ≥ 0 in the penalty λ‖Ξ‖². Larger values shrink the correction. "auto" picks it by cross-validation.
    offset : "mean", None, array or xarray object, default="mean"
        What is subtracted from each snapshot: the training mean, nothing, or one snapshot of your own.
    weights : array, sparse matrix or xarray object, optional
        The inner product in which the modes are orthonormal and errors are measured: a weight ≥ 0 for each
        cell, such as its volume, or a symmetric positive definite mass matrix. Labelled weights broadcast
        by name. A cell of weight 0 does not shape the modes, but is still decoded.
    cv : "auto", int, splitter or list of (train, test) pairs, default="auto"
        Which snapshots are held out together to choose λ, as for `KernelManifold`.

    Attributes
    ----------
    offset_ : (N,) ndarray
        What is subtracted from a snapshot. N counts its values, without masked cells.
    basis_ : (r, N) ndarray
        V, with a mode in each row. A mode is positive at its largest entry, or the first of those that tie.
    singular_values_ : ndarray
        Those of the centred snapshots that the fit computed: at least the first r.
    n_components_ : int
        r.
    augmenting_basis_ : (m, N) ndarray
        V̄, with a mode in each row.
    n_augmenting_ : int
        m.
    regularization_ : float
        The λ in use.
    n_features_in_ : int
        The number of values in a row of the training data.
    feature_names_in_ : ndarray of str
        The columns' names. Only after a fit on a DataFrame whose columns are named by text.
    layout_ : Layout or None
        The variables, mask, coordinates and mesh of labelled or masked training data.

    See Also
    --------
    KernelManifold : A kernel in place of explicit features, with nothing to choose.

    Examples
    --------
    >>> import numpy as np
    >>> from kernel_manifolds import POD, FeatureManifold
    >>> x = np.linspace(0, 1, 50)
    >>> snapshots = np.exp(-20 * (x - np.linspace(0.3, 0.7, 40)[:, None]) ** 2)
    >>> train, test = snapshots[::2], snapshots[1::2]
    >>> model = FeatureManifold(2, n_augmenting=4).fit(train)
    >>> model.augmenting_basis_.shape
    (4, 50)
    >>> model.score(test) > POD(2).fit(train).score(test)
    True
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
        cv: CrossValidation = "auto",
    ) -> None:
        self.n_components = n_components
        self.n_augmenting = n_augmenting
        self.features = features
        self.regularization = regularization
        self.offset = offset
        self.weights = weights
        self.cv = cv

    def _fit_modal(self, training: Coordinates, r: int, m: int) -> ModalFit:
        examples = correction_examples(training, r, m)
        correction, lam = fit_features(examples, self.features, self.regularization)
        return ModalFit(np.arange(r + m), r, correction, {"regularization": lam})
