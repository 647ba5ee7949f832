"""What "auto" chooses for a kernel regression: the kernel, λ, and the targets that it can predict."""

import logging
from dataclasses import dataclass

import numpy as np
from numpy.linalg import LinAlgError

from kernel_manifolds.arrays import Matrix, Vector
from kernel_manifolds.kernels.base import Kernel
from kernel_manifolds.machine import one_blas_thread_in
from kernel_manifolds.regression.maps import Normalization, normalized
from kernel_manifolds.regression.tuning.folds import Examples, Folds
from kernel_manifolds.regression.tuning.held_out import hold_out, lambda_grid, residual_path
from kernel_manifolds.regression.tuning.kernel_search import KernelSearch, Sample, Trial

logger = logging.getLogger(__name__)


# Rows for the wide search, for choosing among its finalists, and for judging the winner.
COARSE, FINE, FINAL = 500, 1250, 2500
_LEAST_SAMPLE = 100
# A fit must gain this much over predicting zero, and by this many standard errors, to be kept.
_LEAST_GAIN = 0.02
_LEAST_SIGNIFICANCE = 2.5


@dataclass(frozen=True)
class Choice:
    """The chosen settings, and relative ℓ2 errors on held-out rows: the fit's, and that of a zero fit."""

    kernel: Kernel
    normalize: bool
    regularization: float
    n_targets: int
    error: float
    zero_error: float
    folds: Folds
    trials: list[Trial]


@one_blas_thread_in("numpy")
def tune_kernel(
    examples: Examples,
    kernel: Kernel | str,
    regularization: float | str,
    normalize: bool | str,
    n_centers: int,
    drop_targets: bool,
) -> Choice:
    """Cross-validate whichever of the settings are "auto". With `drop_targets`, choose their number too."""

    def sample(size: int) -> Sample:
        # A kernel that suits more points than there will be centres would be too narrow for them.
        return Sample.of(examples, min(size, max(n_centers, _LEAST_SAMPLE)))

    inputs, count = examples.inputs, examples.targets.shape[1]
    given = None if isinstance(regularization, str) else regularization
    fine = sample(FINE)
    if isinstance(kernel, str):
        logger.info("Tuning a kernel on %d inputs", inputs.shape[1])
        search = KernelSearch(inputs, given)
        normalizations = [True, False] if isinstance(normalize, str) else [normalize]
        best, trials = search.run(normalizations, sample(COARSE), fine), search.trials
    else:
        points = normalized(inputs, Normalization.of(inputs) if normalize else None)
        lam, error = fine.best_lambda(kernel, points, None)
        best = Trial(kernel, bool(normalize), lam, len(fine), error)
        trials = [best]

    final = sample(FINAL if isinstance(kernel, str) else FINE)
    points = normalized(inputs, Normalization.of(inputs) if best.normalize else None)[final.folds.rows]
    gram = best.kernel(points, points)
    lam = best.regularization * fine.folds.thinning(len(final))
    if given is None:
        # What round-off allows grows with the number of rows, even where the best λ does not.
        least = lambda_grid(gram)[0]
        given = float(max(lam * final.folds.thinning(len(inputs)), least * len(inputs) / len(final)))
        lam = max(lam, least)
    residuals = _residuals(gram, final, lam)
    if drop_targets:
        count = _targets_that_help(final, residuals)
        residuals[:, count:] = final.targets[:, count:]
    norms = (
        np.linalg.norm(final.targets, axis=1) if examples.norms is None else examples.norms[final.folds.rows]
    )
    error, zero_error = (_relative(final.folds, final.squares(e), norms) for e in (residuals, final.targets))
    return Choice(best.kernel, best.normalize, given, count, error, zero_error, final.folds, trials)


def _residuals(gram: Matrix, sample: Sample, lam: float) -> Matrix:
    try:
        return hold_out(gram, sample.targets, sample.folds, lam).residuals
    except LinAlgError:
        [residuals] = residual_path(gram, sample.targets, sample.folds, np.array([lam]))
        return sample.targets.copy() if residuals is None else residuals


def _targets_that_help(sample: Sample, residuals: Matrix) -> int:
    """The m with the least held-out error, or 0 unless the gain over predicting zero is clear."""
    folds, targets = sample.folds, sample.targets
    # Column m holds each row's squared error with m targets; summing from both ends cancels nothing.
    squares = np.tile(sample.floor[:, None], targets.shape[1] + 1)
    squares[:, 1:] += np.cumsum(residuals**2, axis=1)
    squares[:, :-1] += np.cumsum(targets[:, ::-1] ** 2, axis=1)[:, ::-1]
    losses = np.array([folds.loss(column) for column in squares.T])
    if losses.min() > losses[0] - _LEAST_GAIN:
        return 0
    # A held-out fit has less data than the final one, whose late targets are better: so ties keep them.
    m = int(np.flatnonzero(losses <= min(losses.min() + 2 * folds.resolution, losses[0]))[-1])
    gains = np.log(squares[:, 0] / squares[:, m])
    is_chance = gains.mean() * np.sqrt(len(gains) - 1) <= _LEAST_SIGNIFICANCE * gains.std()
    return 0 if folds.blocks is None and is_chance else m


def _relative(folds: Folds, squares: Vector, norms: Vector) -> float:
    """The relative ℓ2 error of all held-out rows, or of the median held-out run."""
    errors, sizes = folds.totals(squares), folds.totals(norms**2)
    if folds.blocks is None:
        return float(np.sqrt(errors.sum() / sizes.sum()))
    return float(np.exp(np.median(np.log(errors / np.where(sizes > 0, sizes, sizes.max() or 1.0))) / 2))
