"""Everything that "auto" chooses for a kernel manifold: the kernel, λ, and the modes that help."""

import logging

import numpy as np
from numpy.linalg import LinAlgError

from kernel_manifolds.arrays import Matrix, Vector
from kernel_manifolds.kernels.base import Kernel
from kernel_manifolds.linalg.blas_threads import one_blas_thread_in
from kernel_manifolds.manifolds.corrections import Normalization, normalized
from kernel_manifolds.manifolds.modal import Coordinates
from kernel_manifolds.manifolds.tuning.folds import Folds
from kernel_manifolds.manifolds.tuning.kernel_search import KernelSearch
from kernel_manifolds.manifolds.tuning.outcome import Trial, Tuning
from kernel_manifolds.manifolds.tuning.residuals import hold_out, residual_path
from kernel_manifolds.manifolds.tuning.ridge import lambda_grid
from kernel_manifolds.manifolds.tuning.sample import Sample

logger = logging.getLogger(__name__)

# Snapshots for the wide search, for choosing among its finalists, and for judging the winner.
COARSE, FINE, FINAL = 500, 1250, 2500
_LEAST_SAMPLE = 100
# A correction must gain this much over POD, and by this many standard errors, to be kept.
_LEAST_GAIN = 0.02
_LEAST_SIGNIFICANCE = 2.5


@one_blas_thread_in("numpy")
def tune_kernel(
    training: Coordinates,
    r: int,
    m: int | str,
    kernel: Kernel | str,
    regularization: float | str,
    normalize: bool | str,
    n_centers: int,
) -> Tuning:
    """Cross-validate whichever of the settings are "auto". With m = "all", choose m too."""

    def sample(size: int) -> Sample:
        # A kernel that suits more points than there will be centres would be too narrow for them.
        return Sample.of(training, r, count, min(size, max(n_centers, _LEAST_SAMPLE)))

    count = training.augmenting_count(r, m)
    latent = np.ascontiguousarray(training.values[:, :r])
    given = None if isinstance(regularization, str) else regularization
    fine = sample(FINE)
    if isinstance(kernel, str):
        logger.info("Tuning a kernel for r = %d, holding out %s", r, fine.folds.describe())
        search = KernelSearch(latent, given)
        normalizations = [True, False] if isinstance(normalize, str) else [normalize]
        best, trials = search.run(normalizations, sample(COARSE), fine), search.trials
    else:
        points = normalized(latent, Normalization.of(latent) if normalize else None)
        lam, error = fine.best_lambda(kernel, points, None)
        best = Trial(kernel, bool(normalize), lam, len(fine), error)
        trials = [best]

    final = sample(FINAL if isinstance(kernel, str) else FINE)
    points = normalized(latent, Normalization.of(latent) if best.normalize else None)[final.folds.rows]
    gram = best.kernel(points, points)
    lam = best.regularization * fine.folds.thinning(len(final))
    if given is None:
        # What round-off allows grows with the number of snapshots, even where the best λ does not.
        least = lambda_grid(gram)[0]
        given = float(max(lam * final.folds.thinning(len(latent)), least * len(latent) / len(final)))
        lam = max(lam, least)
    residuals = _residuals(gram, final, lam)
    if isinstance(m, str):
        count = _modes_that_help(final, residuals)
        residuals[:, count:] = final.targets[:, count:]
    norms = training.norms[final.folds.rows]
    estimate, pod = (_relative(final.folds, final.squares(e), norms) for e in (residuals, final.targets))
    return Tuning(best.kernel, best.normalize, given, count, estimate, pod, final.folds.describe(), trials)


def _residuals(gram: Matrix, sample: Sample, lam: float) -> Matrix:
    try:
        return hold_out(gram, sample.targets, sample.folds, lam).residuals
    except LinAlgError:
        [residuals] = residual_path(gram, sample.targets, sample.folds, np.array([lam]))
        return sample.targets.copy() if residuals is None else residuals


def _modes_that_help(sample: Sample, residuals: Matrix) -> int:
    """The m with the least held-out error, or 0 unless the gain over POD is clear."""
    folds, targets = sample.folds, sample.targets
    # Column m holds each row's squared error with m augmenting modes; summing from both ends cancels nothing.
    squares = np.tile(sample.floor[:, None], targets.shape[1] + 1)
    squares[:, 1:] += np.cumsum(residuals**2, axis=1)
    squares[:, :-1] += np.cumsum(targets[:, ::-1] ** 2, axis=1)[:, ::-1]
    losses = np.array([folds.loss(column) for column in squares.T])
    if losses.min() > losses[0] - _LEAST_GAIN:
        return 0
    # A held-out fit has less data than the final one, whose late modes are better: so ties keep them.
    m = int(np.flatnonzero(losses <= min(losses.min() + 2 * folds.resolution, losses[0]))[-1])
    gains = np.log(squares[:, 0] / squares[:, m])
    is_chance = gains.mean() * np.sqrt(len(gains) - 1) <= _LEAST_SIGNIFICANCE * gains.std()
    return 0 if folds.blocks is None and is_chance else m


def _relative(folds: Folds, squares: Vector, norms: Vector) -> float:
    """The relative ℓ2 error of all held-out snapshots, or of the median held-out run."""
    errors, sizes = folds.totals(squares), folds.totals(norms**2)
    if folds.blocks is None:
        return float(np.sqrt(errors.sum() / sizes.sum()))
    return float(np.exp(np.median(np.log(errors / np.where(sizes > 0, sizes, sizes.max() or 1.0))) / 2))
