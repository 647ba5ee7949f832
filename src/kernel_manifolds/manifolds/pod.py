"""Proper orthogonal decomposition."""

from typing import Any

import numpy as np

from kernel_manifolds.manifolds.base import Manifold
from kernel_manifolds.manifolds.codec import ModalFit
from kernel_manifolds.pod.modes import Coordinates


class POD(Manifold):
    """Proper orthogonal decomposition: the linear subspace of r dimensions that is closest to the snapshots.

    The encoder is q = V (x − offset), and the decoder is offset + Vᵀ q. Without weights this is principal
    component analysis. The algorithm is chosen from the data's shape and decay, and gives the singular values
    to about 1e-12 of the first.

    Parameters
    ----------
    n_components : int or float
        The latent dimension r. A number between 0 and 1 takes the fewest modes that keep that fraction of
        the centred snapshots' energy.
    offset : "mean", None, array or xarray object, default="mean"
        What is subtracted from each snapshot: the training mean, nothing, or one snapshot of your own.
    weights : array, sparse matrix or xarray object, optional
        The inner product in which the modes are orthonormal and errors are measured: a weight ≥ 0 for each
        cell, such as its volume, or a symmetric positive definite mass matrix. Labelled weights broadcast
        by name. A cell of weight 0 does not shape the modes, but is still decoded.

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
    augmenting_basis_ : (0, N) ndarray
        Empty, since a POD has no correction.
    n_augmenting_ : int
        0.
    n_features_in_ : int
        The number of values in a row of the training data.
    feature_names_in_ : ndarray of str
        The columns' names. Only after a fit on a DataFrame whose columns are named by text.
    layout_ : Layout or None
        The variables, mask, coordinates and mesh of labelled or masked training data.

    See Also
    --------
    KernelManifold : Adds a tuned nonlinear correction, for a smaller error at the same r.

    Examples
    --------
    >>> import numpy as np
    >>> from kernel_manifolds import POD
    >>> x = np.linspace(0, 1, 50)
    >>> snapshots = np.exp(-20 * (x - np.linspace(0.3, 0.7, 40)[:, None]) ** 2)
    >>> model = POD(4).fit(snapshots)
    >>> latent = model.transform(snapshots)
    >>> latent.shape
    (40, 4)
    >>> bool(np.abs(model.inverse_transform(latent) - snapshots).max() < 0.01)
    True
    """

    def __init__(self, n_components: int | float, *, offset: Any = "mean", weights: Any = None) -> None:
        self.n_components = n_components
        self.offset = offset
        self.weights = weights

    def _fit_modal(self, training: Coordinates, r: int, m: int) -> ModalFit:
        return ModalFit(np.arange(r), r, None)
