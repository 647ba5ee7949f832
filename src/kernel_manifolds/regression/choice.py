"""The settings of a regression: those that the user gave, and what the search found for the others."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from kernel_manifolds.arrays import Matrix, Vector
from kernel_manifolds.checks import check_regularization, is_word
from kernel_manifolds.kernels.base import Kernel
from kernel_manifolds.kernels.rbf import RBF
from kernel_manifolds.kernels.warped import Warp, Warped
from kernel_manifolds.machine import one_blas_thread_in
from kernel_manifolds.regression.fit import exact_rows
from kernel_manifolds.regression.folds import Folds
from kernel_manifolds.regression.held_out import Examples, HeldOut, Inverse, least_regularization
from kernel_manifolds.regression.maps import (
    Normalization,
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

LATENT = Space(is_correction=True)
PARAMETERS = Space(has_trend=True, may_warp=True)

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
    if given is None:  # what round-off allows grows with the number of rows
        lam = max(lam, least_regularization(exact_rows(len(examples))) * best.size)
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
