"""Kernel ridge regression that knows its error: the fit, its error bars, and what it keeps."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.linalg import LinAlgError
from scipy.linalg import pinvh

from kernel_manifolds.arrays import Matrix, Vector
from kernel_manifolds.kernels.base import Kernel
from kernel_manifolds.kernels.rbf import RBF
from kernel_manifolds.machine import one_blas_thread_in, require_memory
from kernel_manifolds.regression.choice import Choice
from kernel_manifolds.regression.error_bars import ErrorBars, Power
from kernel_manifolds.regression.estimates import Errors
from kernel_manifolds.regression.fit import center_count, solve_kernel
from kernel_manifolds.regression.folds import Folds
from kernel_manifolds.regression.held_out import Examples, HeldOut, Inverse, least_regularization
from kernel_manifolds.regression.maps import (
    Fit,
    KernelFit,
    distances_to_nearest,
    fading,
    normalized,
)
from kernel_manifolds.regression.search import (
    FAMILIES,
)
from kernel_manifolds.regression.solvers import shifted

# The last targets are dropped while together they are this small beside a typical held-out error.
_NEGLIGIBLE = 0.02
# A fit that puts more than this share of the held-out variance down to λ is smoothing noise.
_NOISE_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class KernelRegressor:
    """f(x) = Ωᵀ k(X, x), with (K + λI) Ω = P.

    Attributes
    ----------
    function : Fit
        Gives the leading `n_targets` targets. The others are predicted as zero.
    kernel : Kernel
        As a user would give it, to get the same fit.
    regularization : float
    bars : ErrorBars
    """

    function: Fit
    kernel: Kernel
    regularization: float
    bars: ErrorBars

    @classmethod
    @one_blas_thread_in("numpy")
    def fit(
        cls,
        examples: Examples,
        folds: Folds,
        choice: Choice,
        n_centers: int | str = "auto",
        drop_targets: bool = True,
    ) -> tuple["KernelRegressor", Errors]:
        """Fit with these settings, and learn from the held-out rows what to keep and how far to trust it.

        With `drop_targets`, only the leading targets that it can predict are kept. A tuned
        correction fades to zero away from the data, if held-out stretches of time gain by that.
        """
        (kernel, normalization), lam = choice.unwrapped(), choice.regularization
        sample, stretches = examples[folds.rows], folds.stretches()
        require_memory(32 * len(sample) ** 2, f"A kernel fit on {len(sample)} rows", "Use fewer rows.")
        points, targets = normalized(sample.inputs, normalization), sample.targets
        if not np.isfinite((gram := kernel(points, points)).sum()):
            raise ValueError(f"{kernel!r} is not finite on this data. Use normalize=True, or a lower degree.")
        inverse, power, variances = _posterior(choice, folds, points, gram)
        weights = inverse.matrix @ targets
        residuals = HeldOut(folds, inverse.blocks).residuals(weights)

        count = n_described = targets.shape[1]
        if drop_targets:
            noise_shares = choice.may_denoise * power.regularization / variances
            count, n_described = _target_counts(sample, folds, residuals, noise_shares)
        if drop_targets and choice.space.is_correction and not folds.is_too_few:
            singly = sample.errors(weights / inverse.matrix.diagonal()[:, None])
            count *= _beats_zero(sample, folds, sample.errors(residuals), singly)
        residuals = residuals if choice.nested is None else choice.nested.copy()
        residuals[:, :, count:] = targets[:, count:]
        kept, n_centers = examples.targets[:, :count], center_count(len(examples), n_centers, kernel)
        function = solve_kernel(kernel, examples.inputs, kept, lam, normalization, n_centers)

        # With runs, the held-out folds were already far from the data.
        later, may_fade = None, choice.space.is_correction and choice.trials and not folds.runs.any()
        if stretches is not None:
            predicted = targets - HeldOut(stretches, inverse.blocks).residuals(weights)
            predicted[:, :, count:] = 0
            if may_fade and isinstance(function, KernelFit) and count:
                radius, shares = _trust_radius(function, sample, stretches, points, gram, predicted)
                function, predicted = replace(function, trust_radius=radius), shares[:, None] * predicted
            later = sample.errors(targets - predicted)
        standardized = choice.optimism * residuals[:, :, :n_described] / np.sqrt(variances)[:, :, None]
        bars = ErrorBars.of(power, folds, standardized, sample.norms, choice.scales)
        errors = Errors(folds, sample.errors(residuals), later, sample.norms)
        return cls(function, choice.kernel, lam, bars), errors

    @property
    def n_targets(self) -> int:
        return int(self.function.coefficients.shape[1])

    def predict(self, inputs: Matrix) -> Matrix:
        return self.function(inputs)

    def jacobian(self, inputs: Matrix) -> Matrix:
        """The (n, n_targets, d) derivatives at (n, d) inputs."""
        return self.function.jacobian(inputs)

    def std(self, inputs: Matrix, basis: Matrix) -> Matrix:
        """The (n, N) standard deviations of targets @ basis. The basis has a row for each target."""
        points = normalized(inputs, self.function.normalization)
        return self.bars.std(points, basis[: self.bars.residuals.shape[2]])


def _posterior(choice: Choice, folds: Folds, points: Matrix, gram: Matrix) -> tuple[Inverse, Power, Matrix]:
    """(K + λI)⁻¹, the error bars' power function, and its (J, n) squares at the rows while they are out."""
    least = least_regularization(len(gram))
    power = Power(choice.unwrapped()[0], points, max(choice.regularization, least * gram.diagonal().min()))
    # A few lines of a grid cannot vouch for the rate at which an analytic kernel expects errors to fall.
    suits_bars = not (choice.nested is not None and folds.kind == "lines" and choice.name in FAMILIES[3:])
    try:
        inverse = for_bars = Inverse.of(gram, power.regularization)
    except LinAlgError:
        inverse, suits_bars = Inverse(pinvh(shifted(gram, power.regularization)), 0.0), False
    if not suits_bars:
        # √6 gives this kernel the curvature of a Gaussian, and its size is 3.
        kernel = RBF("matern_quadratic", math.sqrt(6) * choice.scales)
        power = Power(kernel, points, max(choice.regularization, 3 * least))
        for_bars = Inverse.of(kernel(points, points), power.regularization)
    return inverse, power, np.maximum(HeldOut(folds, for_bars.blocks).variances(), power.regularization)


def _target_counts(
    sample: Examples, folds: Folds, residuals: Matrix, noise_shares: Matrix
) -> tuple[int, int]:
    """How many leading targets to predict, and how many matter to the error bars."""
    errors = sample.errors(residuals)
    is_counted = folds.hardest(errors)
    # Column m holds what each row loses if only m targets are kept.
    tails = np.zeros((len(sample), sample.targets.shape[1] + 1))
    tails[:, :-1] = np.cumsum(sample.targets[:, ::-1] ** 2, axis=1)[:, ::-1]
    typical = np.quantile(errors[is_counted], 0.25)
    needed = int(np.argmax(np.sqrt(tails).mean(axis=0) <= _NEGLIGIBLE * typical))
    if noise_shares[is_counted].mean() < _NOISE_SHARE:
        return needed, needed
    # Noise fills the last targets, and predicting them only passes it on.
    layers, rows = np.nonzero(is_counted)
    totals = tails[rows] + sample.floor[rows, None]
    totals[:, 1:] += np.cumsum(residuals[layers, rows] ** 2, axis=1)
    return min(needed, int(np.sqrt(totals).mean(axis=0).argmin())), needed


def _beats_zero(sample: Examples, folds: Folds, errors: Matrix, singly: Vector) -> bool:
    """Whether the fit clearly gains on single held-out rows, and does not clearly harm the held-out folds.

    New data lies nearer than a held-out run or line does, so a fit need not gain on those.
    """
    plain, singly = (np.broadcast_to(own, errors.shape) for own in (sample.errors(sample.targets), singly))
    return folds.is_clear_gain(plain, errors if folds.kind == "rows" else singly) and not folds.is_clear_gain(
        np.log(errors), np.log(plain)
    )


def _trust_radius(
    function: KernelFit, sample: Examples, stretches: Folds, points: Matrix, gram: Matrix, predicted: Matrix
) -> tuple[float | None, Vector]:
    """The least distance from the data at which fading does not clearly harm held-out stretches, if any.

    Also each held-out row's weight at that radius. The radius reaches past the middle of every step in time.
    """
    size, labels = gram[0, 0], stretches.labels[0]
    distances = distances_to_nearest(np.where(labels[:, None] == labels, 0, gram), size)
    gaps = 0.6 * distances_to_nearest(gram.diagonal(1)[:, None], size)
    if len(function.centers) < len(points):
        gaps = np.append(gaps, distances_to_nearest(function.kernel(points, function.centers), size))
    radii = [max(gaps.max(), 1e-7)]
    while radii[-1] < distances.max():
        radii.append(2 * radii[-1])
    shares = [fading(distances, radius)[0] for radius in radii]
    errors = [sample.errors(sample.targets - share[:, None] * predicted) for share in shares]
    best = min(errors, key=stretches.mean)
    chosen = next(index for index, own in enumerate(errors) if not stretches.is_clear_gain(own, best))
    return (float(radii[chosen]) if chosen < len(radii) - 1 else None), shares[chosen]
