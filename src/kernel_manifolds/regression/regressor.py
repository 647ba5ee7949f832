"""Kernel ridge regression that tunes itself, and knows its error. Every model is built on it."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.linalg import LinAlgError
from scipy.linalg import pinvh

from kernel_manifolds.arrays import Matrix, Vector
from kernel_manifolds.checks import check_regularization, is_word
from kernel_manifolds.kernels.base import Kernel
from kernel_manifolds.kernels.rbf import RBF
from kernel_manifolds.kernels.warped import Warp, Warped
from kernel_manifolds.machine import one_blas_thread_in, require_memory
from kernel_manifolds.regression.error_bars import ErrorBars, Power
from kernel_manifolds.regression.fit import center_count, solve_kernel
from kernel_manifolds.regression.folds import Folds
from kernel_manifolds.regression.held_out import Examples, HeldOut, Inverse, least_regularization
from kernel_manifolds.regression.maps import (
    Fit,
    KernelFit,
    Normalization,
    distances_to_nearest,
    fading,
    normalized,
)
from kernel_manifolds.regression.search import (
    FAMILIES,
    FOLDS_PER_SETTING,
    ROUNDS,
    Settings,
    Space,
    search,
    search_regularization,
)
from kernel_manifolds.regression.solvers import shifted

LATENT = Space(is_correction=True)
PARAMETERS = Space(has_trend=True, may_warp=True)

# The last targets are dropped while together they are this small beside a typical held-out error.
_NEGLIGIBLE = 0.02
# A fit that puts more than this share of the held-out variance down to λ is smoothing noise.
_NOISE_SHARE = 0.3
# The outer folds of a nested cross-validation.
_OUTER_FOLDS = 4


@dataclass(frozen=True)
class Trial:
    """One candidate of the search.

    Attributes
    ----------
    kernel : Kernel
    normalize : bool
    regularization : float
    n_snapshots : int
        The number of rows that it was judged on.
    error : float
        Its held-out error, over that of predicting zero.
    """

    kernel: Kernel
    normalize: bool
    regularization: float
    n_snapshots: int
    error: float


class Choice(NamedTuple):
    """A kernel as a user would give it, and how it sees the inputs.

    Attributes
    ----------
    kernel, regularization, normalization
    name : str
        The kernel, in a word if it was tuned.
    scales : (d,) ndarray
        Each input's weight in a distance.
    trials : list
        Empty for a given kernel.
    may_denoise : bool
        Whether λ was tuned, so that it tells of noise.
    space : Space
    nested : (J, n, m) ndarray or None
        Held-out residuals from settings that never saw their folds.
    optimism : float
        How many times too small the held-out errors may be, since the settings were chosen to please them.
    """

    kernel: Kernel
    regularization: float
    normalization: Normalization | None
    name: str
    scales: Vector
    trials: list[Trial]
    may_denoise: bool
    space: Space
    nested: Matrix | None = None
    optimism: float = 1.0

    def unwrapped(self) -> tuple[Kernel, Normalization | None]:
        """The same kernel, with any warp moved into the map of the inputs, which applies it only once."""
        if not (isinstance(self.kernel, Warped) and self.normalization and self.normalization.warp):
            return self.kernel, self.normalization
        return self.kernel.kernel, replace(self.normalization, warp=self.kernel.warp_for(len(self.scales)))


def check_settings(kernel: object, regularization: object) -> None:
    check_regularization(regularization)
    if not (isinstance(kernel, Kernel) or is_word(kernel, "auto")):
        raise ValueError(f'kernel must be "auto" or a kernel such as RBF("gaussian", 0.1), not {kernel!r}.')


@one_blas_thread_in("numpy")
def choose(
    examples: Examples,
    folds: Folds,
    space: Space,
    kernel: Kernel | str = "auto",
    regularization: float | str = "auto",
    normalize: bool | str = "auto",
    families: tuple[str, ...] = FAMILIES,
) -> Choice:
    """Tune whichever of the settings are "auto".

    Inputs that share a unit are left as they are, or with `normalize` mapped to [0, 1]. Others are mapped
    to [−½, ½].
    """
    d, box = examples.inputs.shape[1], Normalization.of(examples.inputs)
    given = None if isinstance(regularization, str) else float(regularization)
    usual: Normalization | None = replace(box, warp=Warp(np.zeros(d)))
    if space.is_correction:
        usual = box if normalize == np.True_ else None
    if not isinstance(kernel, str):
        if given is None:
            sample = folds.sample(ROUNDS[-1][0])
            points = normalized(examples.inputs[sample.rows], usual)
            given = search_regularization(kernel(points, points), examples, sample)
        return Choice(
            kernel, given, usual, repr(kernel), np.ones(d), [], isinstance(regularization, str), space
        )

    def public(settings: Settings) -> tuple[Kernel, Normalization | None]:
        if not space.is_correction:
            return Warped(settings.kernel, settings.warp.strengths, settings.rotation), usual
        is_normalized = not settings.shape.any() if isinstance(normalize, str) else normalize
        epsilon = settings.epsilon if is_normalized else settings.epsilon / box.span
        is_uniform = np.ptp(epsilon) <= 1e-6 * epsilon[0]
        return RBF(settings.name, epsilon[0] if is_uniform else epsilon), box if is_normalized else None

    best, lam, tried = search(examples, folds, space, given, families)
    size = examples.errors(examples.targets).mean()
    trials = [
        Trial(
            own,
            bool(normalization),
            found.regularization,
            found.errors.shape[1],
            float(found.errors.mean() / size),
        )
        for found, (own, normalization) in zip(tried, map(public, tried), strict=True)
    ]
    kernel, normalization = public(best)
    choice = Choice(kernel, lam, normalization, best.name, best.epsilon, trials, given is None, space)
    n_tuned, n_folds = 2 * d + 1, sum(len(rows) for _, rows in folds.stacks)
    is_flattered = space.may_warp and n_folds < FOLDS_PER_SETTING * n_tuned and len(folds) <= ROUNDS[-1][0]
    if is_flattered and families == FAMILIES:
        choice = choice._replace(nested=_nested_residuals(examples, folds, space, given, best))
    if choice.nested is not None:
        return choice
    # Akaike's final prediction error.
    return choice._replace(optimism=math.sqrt((len(folds) + n_tuned) / max(len(folds) - n_tuned, n_tuned)))


def _nested_residuals(
    examples: Examples, folds: Folds, space: Space, regularization: float | None, best: Settings
) -> Matrix | None:
    """The (J, n, m) held-out residuals, each with settings that were tuned without its fold."""
    sample = examples[folds.rows]
    unit = Normalization.of(examples.inputs)(sample.inputs)
    residuals = np.zeros((len(folds.labels), *sample.targets.shape))
    for part in range(_OUTER_FOLDS):
        is_outer = (folds.labels % _OUTER_FOLDS == part) & (folds.labels >= 0)
        inner = folds.take(~is_outer.any(axis=0))
        if len(inner) < 3 or not inner.is_scored.any():
            return None
        blind, lam, _ = search(
            examples, inner, space, regularization, (best.name,), best.rotation is not None
        )
        points, least = blind.warp(unit), least_regularization(len(unit)) * blind.size
        inverse = Inverse.of(blind.kernel(points, points), max(lam, least))
        found = HeldOut(folds, inverse.blocks).residuals(inverse.matrix @ sample.targets)
        residuals[is_outer] = found[is_outer]
    return residuals


@dataclass(frozen=True, eq=False)
class Errors:
    """The norms of a fit's held-out errors.

    Attributes
    ----------
    folds : Folds
    held_out : (J, n) ndarray
    later : (1, n) ndarray or None
        The same for stretches of time, if the rows follow one another.
    norms : (n,) ndarray
        What they are relative to.
    """

    folds: Folds
    held_out: Matrix
    later: Matrix | None
    norms: Vector

    @property
    def estimated_error(self) -> float:
        """The mean over the held-out rows of ‖miss‖/‖row‖, or infinity if the runs are too few to tell."""
        return math.inf if self.folds.is_too_few else self.folds.mean(self.held_out / self.norms)

    @property
    def later_error(self) -> float | None:
        return None if self.later is None else float(np.mean(self.later / self.norms))

    def of_rows(self, count: int) -> Vector:
        """The largest error of each of the data's `count` rows, or NaN where one was never held out."""
        is_held = self.folds.is_scored if self.folds.kind == "given" else self.folds.labels >= 0
        errors = np.full(count, np.nan)
        errors[self.folds.rows] = np.fmax.reduce(np.where(is_held, self.held_out, np.nan))
        return errors


def describe_errors(
    estimated_error: float, later_error: float | None, held_out: str, beside: str = ""
) -> str:
    """The sentences in which every model prints its estimates."""
    text = f"Estimated relative error on new data: {estimated_error:.2e}{beside}, holding out {held_out}."
    if math.isinf(estimated_error):
        text = (
            "There are too few runs to estimate the error on new data. Add runs, or test on some of your own."
        )
    if later_error is not None:
        text += (
            f"\nEstimated relative error at later times: {later_error:.2e}, holding out stretches of time."
        )
    return text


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
