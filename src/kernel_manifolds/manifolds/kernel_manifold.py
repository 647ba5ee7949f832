"""POD with a correction from a reproducing kernel Hilbert space."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from kernel_manifolds.kernels.base import Kernel
from kernel_manifolds.manifolds import inputs
from kernel_manifolds.manifolds.base import LATENT, Manifold
from kernel_manifolds.manifolds.coverage import Coverage
from kernel_manifolds.manifolds.fits import fit_kernel
from kernel_manifolds.manifolds.modal import Coordinates, ModalFit


class KernelManifold(Manifold):
    """decode(q) = offset + V q + V̄ Ωᵀ K(Q, q), where (K(Q, Q) + λI) Ω = P.

    Parameters
    ----------
    n_components, offset, weights
        As for `POD`.
    n_augmenting : int, float or "all"
        The number m of modes in V̄, or the fraction of the energy that r + m modes keep. With a tuned
        kernel, "all" is all that help.
    kernel : Kernel or "auto"
        "auto" cross-validates an RBF, with a length scale for each coordinate.
    regularization : float or "auto"
        λ.
    normalize : bool or "auto"
        Map each latent coordinate to [0, 1] first. "auto" is tuned with an "auto" kernel, and otherwise off.
    encoder : "linear" or "closest"
        Project on V, or go on from there to the closest point of the manifold.
    n_centers : int or "auto"
        Fit on this many centres, in time linear in M. "auto" is exact up to 8000 snapshots, and takes
        2000 centres beyond.

    Attributes
    ----------
    augmenting_basis_ : (m, N) ndarray
    kernel_, regularization_, normalize_
        The settings in use.
    tuning_ : Tuning
        What was tried and chosen, and the estimated error on new data. Only after tuning.
    """

    kernel_: Kernel
    _coverage_: Coverage

    def __init__(
        self,
        n_components: int | float,
        n_augmenting: int | float | str = "all",
        kernel: Kernel | str = "auto",
        regularization: float | str = "auto",
        normalize: bool | str = "auto",
        encoder: str = "linear",
        n_centers: int | str = "auto",
        *,
        offset: Any = "mean",
        weights: Any = None,
    ) -> None:
        self.n_components = n_components
        self.n_augmenting = n_augmenting
        self.kernel = kernel
        self.regularization = regularization
        self.normalize = normalize
        self.encoder = encoder
        self.n_centers = n_centers
        self.offset = offset
        self.weights = weights

    def _fit_modal(self, training: Coordinates, r: int, m: int) -> ModalFit:
        modes = "all" if self.n_augmenting == "all" else m
        fit = fit_kernel(training, r, modes, self.kernel, self.regularization, self.normalize, self.n_centers)
        return replace(fit, details=fit.details | {"_coverage": Coverage.of(training, r)})

    def extrapolation_score(self, q: Any) -> Any:
        """How far each latent point lies from the training data. Above 1, distrust its decoding.

        The score is the kernel's power function, over its largest value at a held-out training snapshot.
        """
        codec = self._fitted_codec()
        labels = q.transpose(..., LATENT, missing_dims="ignore") if isinstance(q, xr.DataArray) else None
        latent = np.asarray(inputs.as_latent(q if labels is None else labels.values, codec.r))
        normalization = codec.correction.normalization if codec.correction else None
        scores = self._coverage_.score(self.kernel_, normalization, np.atleast_2d(latent))
        scores = scores.reshape(latent.shape[:-1])
        if labels is None:
            return scores
        return labels.isel({labels.dims[-1]: 0}, drop=True).copy(data=scores).rename("extrapolation_score")
