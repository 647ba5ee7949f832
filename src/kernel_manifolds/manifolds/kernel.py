"""POD with a correction from a reproducing kernel Hilbert space."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np
import xarray as xr

from kernel_manifolds.arrays import Matrix
from kernel_manifolds.checks import is_word
from kernel_manifolds.kernels.base import Kernel
from kernel_manifolds.kernels.rbf import RBF
from kernel_manifolds.manifolds import inputs
from kernel_manifolds.manifolds.base import LATENT, Manifold, correction_examples
from kernel_manifolds.manifolds.codec import ModalFit
from kernel_manifolds.pod.modes import Coordinates
from kernel_manifolds.regression.coverage import Coverage
from kernel_manifolds.regression.fit import fit_kernel, predict_path
from kernel_manifolds.regression.tuning.choice import Choice
from kernel_manifolds.regression.tuning.kernel_search import Trial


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
        examples = correction_examples(training, r, m)
        settings = self.kernel, self.regularization, self.normalize, self.n_centers
        fit = fit_kernel(examples, *settings, drop_targets=is_word(self.n_augmenting, "all"))
        details: dict[str, Any] = {} if fit.choice is None else {"tuning": Tuning.of(fit.choice)}
        details |= {"kernel": fit.kernel, "regularization": fit.regularization, "normalize": fit.normalize}
        details["_coverage"] = Coverage.of(examples)
        return ModalFit(np.arange(r + fit.function.coefficients.shape[1]), r, fit.function, details)

    def _corrections_over_lambda(
        self, training: Coordinates, lambdas: Sequence[float], latent: Matrix
    ) -> Iterator[Matrix | Exception]:
        """For the sweeps: the correction of a given kernel at (n, r) points, for each λ."""
        assert isinstance(self.kernel, Kernel)
        examples = correction_examples(training, latent.shape[1], cast(int, self.n_augmenting))
        return predict_path(examples, self.kernel, self.normalize is True, lambdas, latent)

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


@dataclass(frozen=True)
class Tuning:
    """The chosen settings. `estimated_error` and `pod_error` are relative ℓ2 errors on held-out snapshots."""

    kernel: Kernel
    normalize: bool
    regularization: float
    n_augmenting: int
    estimated_error: float
    pod_error: float
    held_out: str
    trials: list[Trial] = field(repr=False)

    @classmethod
    def of(cls, choice: Choice) -> "Tuning":
        runs = choice.folds.blocks
        held_out = "one snapshot at a time" if runs is None else f"whole runs ({len(runs)})"
        settings = choice.kernel, choice.normalize, choice.regularization, choice.n_targets
        return cls(*settings, choice.error, choice.zero_error, held_out, choice.trials)

    def __str__(self) -> str:
        chosen = (
            f"Chose {_briefly(self.kernel)}, λ = {self.regularization:.2g}, "
            f"{'normalised' if self.normalize else 'plain'} inputs and {self.n_augmenting} augmenting modes."
        )
        if self.n_augmenting == 0:
            chosen = "No correction beat POD on held-out snapshots, so the model is POD."
        return (
            f"{chosen}\nTried {len(self.trials)} candidates, holding out {self.held_out}.\n"
            f"Estimated relative error on new data: {self.estimated_error:.2e} (POD: {self.pod_error:.2e})."
        )


def _briefly(kernel: Kernel) -> str:
    if not isinstance(kernel, RBF):
        return repr(kernel)
    low, high = np.min(kernel.epsilon), np.max(kernel.epsilon)
    return f"{kernel.name} with ε " + (f"= {low:.2g}" if low == high else f"from {low:.2g} to {high:.2g}")
