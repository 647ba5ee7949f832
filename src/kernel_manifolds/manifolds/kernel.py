"""POD with a correction from a reproducing kernel Hilbert space."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np

from kernel_manifolds.arrays import CrossValidation, Matrix
from kernel_manifolds.checks import is_count, is_word
from kernel_manifolds.fields.runs import is_runs
from kernel_manifolds.kernels.base import Kernel
from kernel_manifolds.kernels.rbf import RBF
from kernel_manifolds.manifolds.base import Manifold, correction_examples, snapshot_folds
from kernel_manifolds.manifolds.codec import ModalFit
from kernel_manifolds.pod.modes import Coordinates
from kernel_manifolds.regression.choice import LATENT, Trial, check_settings, choose
from kernel_manifolds.regression.coverage import Coverage
from kernel_manifolds.regression.estimates import describe_errors
from kernel_manifolds.regression.fit import center_count, predict_path, solve_kernel
from kernel_manifolds.regression.maps import Normalization
from kernel_manifolds.regression.regressor import KernelRegressor


class KernelManifold(Manifold):
    """POD with a kernel correction, which predicts the next modes from the first few.

    A snapshot x of N values is encoded as r numbers, q = Vᵀ(x − offset), and decoded as
    offset + V q + V̄ Ωᵀ K(Q, q). V holds the first r POD modes and V̄ the next m. The weights Ω solve
    (K(Q, Q) + λI) Ω = P, where Q and P are the M training snapshots' coordinates in V and V̄.

    By default the kernel, λ and m are chosen by cross-validation on the training snapshots. If these come
    from several runs, pass `groups` to `fit`, so that whole runs are held out.

    Parameters
    ----------
    n_components : int or float
        The latent dimension r. A number between 0 and 1 takes the fewest POD modes that keep this
        fraction of the centred energy.
    n_augmenting : int, float or "all", default="all"
        The number m of modes in V̄, or the fraction of the energy that r + m modes keep. "all" takes every
        mode. If the kernel or λ is tuned, it then leaves out the last modes where they are noise or too
        small to matter, and all of them if the correction does not beat POD.
    kernel : Kernel or "auto", default="auto"
        A kernel from `kernel_manifolds.kernels`, such as ``RBF("gaussian", 0.1)``. "auto" chooses among
        five RBFs, and gives each coordinate its own length scale. On a time series, it lets the correction
        fade to POD far from the data, where held-out stretches of time gain by that.
    regularization : float or "auto", default="auto"
        The ridge penalty λ ≥ 0. Larger values smooth the correction. "auto" picks it by cross-validation.
    normalize : bool or "auto", default="auto"
        Whether each latent coordinate is mapped to [0, 1] before the kernel sees it. "auto" is tuned along
        with an "auto" kernel, and means False for a given kernel.
    encoder : "linear" or "closest", default="linear"
        "linear" projects on V. "closest" goes on from there, by Gauss-Newton steps, to the nearest point
        of the manifold. It is slower, and its error is no larger.
    n_centers : int or "auto", default="auto"
        The most snapshots that the kernel is centred on. With fewer than M, the fit still uses all
        snapshots, and its time grows only linearly with M. "auto" takes all of them up to M = 8000, and
        2000 beyond that.
    offset : "mean", None, (N,) array or labelled field, default="mean"
        What is subtracted from each snapshot: the training mean, nothing, or the values given.
    weights : (N,) array, (N, N) matrix or labelled field, optional
        Cell volumes, or a dense or sparse mass matrix. They define the inner product in which the modes are
        orthonormal and errors are measured.
    cv : "auto", int, splitter or list of (train, test) pairs, default="auto"
        Which snapshots are held out together. "auto" holds out whole runs, the lines of a grid, or single
        snapshots with their twins. Or give a number of folds, a scikit-learn splitter, or your own rows.

    Attributes
    ----------
    offset_ : (N,) ndarray
        What is subtracted from each snapshot.
    basis_ : (r, N) ndarray
        The rows of V: the first r POD modes.
    augmenting_basis_ : (m, N) ndarray
        The rows of V̄: the next m POD modes.
    singular_values_ : ndarray
        The singular values of the centred snapshots that the fit computed, largest first.
    n_components_, n_augmenting_ : int
        r and m.
    n_features_in_ : int
        The number of values in a row of the training data.
    feature_names_in_ : ndarray of str
        The columns' names. Only after a fit on a DataFrame whose columns are named by text.
    layout_ : Layout or None
        The variables, mask, coordinates and mesh of labelled or masked training data.
    kernel_ : Kernel
        The kernel in use.
    regularization_ : float
        The λ in use.
    normalize_ : bool
        Whether the latent coordinates are mapped to [0, 1].
    tuning_ : Tuning
        What was tried and chosen, and the estimated error on new data. Print it for a summary. It exists
        only if the kernel or λ was "auto", or `cv` was given.

    See Also
    --------
    POD : The same encoder, with a linear decoder.
    FeatureManifold : A correction in explicit features, such as quadratic ones.

    Examples
    --------
    Two numbers describe a travelling pulse, where POD needs many more:

    >>> import numpy as np
    >>> from kernel_manifolds import POD, KernelManifold
    >>> x, centres = np.linspace(0, 1, 100), np.linspace(0.3, 0.7, 61)
    >>> pulses = np.exp(-(((x - centres[:, None]) / 0.1) ** 2))
    >>> train, test = pulses[::2], pulses[1::2]
    >>> def error(model):
    ...     decoded = model.inverse_transform(model.transform(test))
    ...     return float(np.linalg.norm(decoded - test) / np.linalg.norm(test))
    >>> model = KernelManifold(2).fit(train)
    >>> model.transform(test).shape
    (30, 2)
    >>> error(model) < 1e-4, error(POD(2).fit(train)) > 0.1
    (True, True)

    Settings that are given are used as they are:

    >>> from kernel_manifolds.kernels import RBF
    >>> model = KernelManifold(2, 10, RBF("gaussian", 0.5), regularization=1e-10).fit(train)
    >>> model.augmenting_basis_.shape
    (10, 100)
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
        cv: CrossValidation = "auto",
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
        self.cv = cv

    def _fit_modal(self, training: Coordinates, r: int, m: int) -> ModalFit:
        fit = self._fit_correction(training, r, m)
        fit.details["_coverage"] = Coverage.of(
            training.values[:, :r], snapshot_folds(replace(training, cv="auto"))
        )
        return fit

    def _fit_correction(self, training: Coordinates, r: int, m: int) -> ModalFit:
        """All that the sweeps need and time: the fit, without what `extrapolation_score` keeps."""
        examples, kernel, lam = correction_examples(training, r, m), self.kernel, self.regularization
        n_centers, details = center_count(len(examples), self.n_centers, kernel), dict[str, object]()
        is_tuned = isinstance(kernel, str) or isinstance(lam, str)
        if is_tuned or not is_word(training.cv, "auto"):
            # A kernel that suits more points than there will be centres would be too narrow for them.
            folds = snapshot_folds(training, int(np.clip(n_centers, 100, 2500)))
            choice = choose(examples, folds, LATENT, kernel, lam, self.normalize)
            may_drop = is_tuned and is_word(self.n_augmenting, "all")
            fitted, errors = KernelRegressor.fit(examples, folds, choice, n_centers, may_drop)
            function, kernel, lam = fitted.function, choice.kernel, choice.regularization
            plain = examples.errors(examples.targets) / examples.norms
            details["tuning"] = Tuning(
                kernel,
                choice.normalization is not None,
                lam,
                fitted.n_targets,
                errors.estimated_error,
                folds.mean(np.broadcast_to(plain[folds.rows], folds.labels.shape)),
                str(folds).replace("row", "snapshot"),
                choice.trials,
                errors.later_error,
            )
        else:
            assert isinstance(kernel, Kernel)
            normalization = Normalization.of(examples.inputs) if self.normalize == np.True_ else None
            function = solve_kernel(
                kernel, examples.inputs, examples.targets, float(lam), normalization, n_centers
            )
        details |= {"kernel": kernel, "regularization": lam, "normalize": function.normalization is not None}
        return ModalFit(np.arange(r + function.coefficients.shape[1]), r, function, details)

    def _check_settings(self) -> None:
        super()._check_settings()
        check_settings(self.kernel, self.regularization)
        if not (isinstance(self.normalize, bool | np.bool_) or is_word(self.normalize, "auto")):
            raise ValueError(f'normalize must be True, False or "auto", not {self.normalize!r}.')
        if not ((is_count(self.n_centers) and int(self.n_centers) > 0) or is_word(self.n_centers, "auto")):
            raise ValueError(f'n_centers must be a positive whole number or "auto", not {self.n_centers!r}.')

    def _corrections_over_lambda(
        self, training: Coordinates, lambdas: Sequence[float], latent: Matrix
    ) -> Iterator[Matrix | Exception]:
        """For the sweeps: the correction of a given kernel at (n, r) points, for each λ."""
        assert isinstance(self.kernel, Kernel)
        examples = correction_examples(training, latent.shape[1], cast(int, self.n_augmenting))
        return predict_path(
            examples.inputs, examples.targets, self.kernel, self.normalize is True, lambdas, latent
        )

    def extrapolation_score(self, q: Any) -> Any:
        """How far each latent point lies from the training data. Above 1, distrust its decoding.

        The score is the kernel's power function, over its largest value at a held-out training snapshot.

        Parameters
        ----------
        q : (n, r) or (r,) array, DataArray, or a list of these
            Latent coordinates, as `transform` returns them.

        Returns
        -------
        (n,) ndarray
            One score for each point, with the labels of `q` if it has any.
        """
        codec = self._fitted_codec()
        if is_runs(q):
            return [self.extrapolation_score(run) for run in q]
        latent, samples = self._latent(q)
        normalization = codec.correction.normalization if codec.correction else None
        scores = self._coverage_.score(self.kernel_, normalization, np.atleast_2d(np.asarray(latent)))
        if samples is None:
            return scores.reshape(latent.shape[:-1])
        return samples.label(scores, name="extrapolation_score")


@dataclass(frozen=True)
class Tuning:
    """What a `KernelManifold` chose, and the error to expect. Printing it gives a summary.

    Attributes
    ----------
    kernel : Kernel
        The kernel in use.
    normalize : bool
        Whether the latent coordinates are mapped to [0, 1].
    regularization : float
        The ridge penalty λ.
    n_augmenting : int
        The number of augmenting modes that were kept. With 0, the model is POD.
    estimated_error : float
        The mean over the held-out snapshots of ‖miss‖/‖snapshot‖. It is infinite if they are too few.
    pod_error : float
        The same error for POD with r modes.
    held_out : str
        What was held out: single snapshots, or whole runs or lines of a grid and their number.
    trials : list
        The candidates in the order of their trial. Each has a `kernel`, `normalize` and `regularization`,
        the `n_snapshots` that it was judged on, and its held-out `error` over that of POD.
    later_error : float or None
        The same error for held-out stretches of time, if the snapshots follow one another in time.

    Examples
    --------
    >>> import numpy as np
    >>> from kernel_manifolds import KernelManifold
    >>> x, centres = np.linspace(0, 1, 100), np.linspace(0.3, 0.7, 31)
    >>> tuning = KernelManifold(2).fit(np.exp(-(((x - centres[:, None]) / 0.1) ** 2))).tuning_
    >>> tuning.held_out
    'one snapshot at a time'
    >>> tuning.estimated_error < 0.01 * tuning.pod_error
    True
    """

    kernel: Kernel
    normalize: bool
    regularization: float
    n_augmenting: int
    estimated_error: float
    pod_error: float
    held_out: str
    trials: list[Trial] = field(repr=False)
    later_error: float | None = None

    def __str__(self) -> str:
        chosen = (
            f"Chose {_briefly(self.kernel)}, λ = {self.regularization:.2g}, "
            f"{'normalised' if self.normalize else 'plain'} inputs and {self.n_augmenting} augmenting modes."
        )
        if self.n_augmenting == 0:
            chosen = "No correction beat POD on held-out snapshots, so the model is POD."
        errors = self.estimated_error, self.later_error, self.held_out, f" (POD: {self.pod_error:.2e})"
        return f"{chosen}\n{describe_errors(*errors)}"


def _briefly(kernel: Kernel) -> str:
    if not isinstance(kernel, RBF):
        return repr(kernel)
    low, high = np.min(kernel.epsilon), np.max(kernel.epsilon)
    return f"{kernel.name} with ε " + (f"= {low:.2g}" if low == high else f"from {low:.2g} to {high:.2g}")
