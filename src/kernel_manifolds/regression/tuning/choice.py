"""What "auto" chooses for a kernel regression: the kernel, λ, and the targets that it can predict."""

import logging
from dataclasses import dataclass

import numpy as np

from kernel_manifolds.arrays import Vector
from kernel_manifolds.kernels.base import Kernel
from kernel_manifolds.machine import one_blas_thread_in
from kernel_manifolds.regression.maps import Normalization, normalized
from kernel_manifolds.regression.tuning.folds import Examples, Folds
from kernel_manifolds.regression.tuning.held_out import Residuals, least_lambda, residuals_near
from kernel_manifolds.regression.tuning.kernel_search import KernelSearch, LambdaSearch, Sample, Search, Trial

logger = logging.getLogger(__name__)


# Rows for the survey, the least and the most for the walk, and rows for judging the winner.
COARSE, FINE, FINAL = 250, (1000, 1600), 2500
_LEAST_SAMPLE = 100
# Trailing targets are dropped while all of them together are this small beside the squared error.
_NEGLIGIBLE = 0.002
# Noise is spread thinly: none of its targets holds more than this share of it.
_THIN = 0.1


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
    coarse, fine = sample(COARSE), sample(int(np.clip(0.4 * len(inputs), *FINE)))
    search: Search
    if isinstance(kernel, str):
        logger.info("Tuning a kernel on %d inputs", inputs.shape[1])
        thinned = None if given is None else given / fine.folds.thinning(len(inputs))
        search = KernelSearch(
            coarse, fine, inputs, thinned, None if isinstance(normalize, str) else bool(normalize)
        )
    else:
        search = LambdaSearch(coarse, fine, inputs, kernel, bool(normalize))
    best = search.run()

    final = sample(FINAL) if isinstance(kernel, str) else fine
    points = normalized(inputs, Normalization.of(inputs) if best.normalize else None)[final.folds.rows]
    gram, lam = best.kernel(points, points), best.regularization * fine.folds.thinning(len(final))
    lam, found = residuals_near(gram, final.targets, final.folds, lam)
    found = found or Residuals(final.targets, final.targets)
    if given is None:
        # What round-off allows grows with the number of rows, even where the best λ does not.
        given = max(lam * final.folds.thinning(len(inputs)), least_lambda(gram) * len(inputs) / len(final))
    if drop_targets:
        count = _targets_that_pay(final, found)
    residuals = np.hstack([found.of_folds[:, :count], final.targets[:, count:]])
    norms = (
        np.linalg.norm(final.targets, axis=1) if examples.norms is None else examples.norms[final.folds.rows]
    )
    error, zero_error = (_relative(final.folds, final.squares(e), norms) for e in (residuals, final.targets))
    return Choice(best.kernel, best.normalize, given, count, error, zero_error, final.folds, search.trials)


def _targets_that_pay(sample: Sample, residuals: Residuals) -> int:
    """How many of the leading targets to keep; 0 where the fit is no better than predicting zero.

    The final fit has more data than a held-out one, and often predicts what that could not. So a target
    goes only if it is too small to matter, or if it is plainly noise.
    """
    folds, targets = sample.folds, sample.targets
    # Column m holds each row's squared error with m targets; summing from both ends cancels nothing.
    dropped = np.zeros((len(targets), targets.shape[1] + 1))
    dropped[:, :-1] = np.cumsum(targets[:, ::-1] ** 2, axis=1)[:, ::-1]
    of_folds, of_rows = (
        dropped + sample.floor[:, None] + np.pad(np.cumsum(part**2, axis=1), ((0, 0), (1, 0)))
        for part in residuals
    )
    errors = np.array([*map(sample.blend, of_folds.T, of_rows.T)])
    best = int(errors.argmin())
    # Chance alone gains about one row's share.
    if errors[best] > errors[0] * (1 - 1 / len(sample)):
        return 0
    # Few rows, or a whole run held out, overstate the final fit's error.
    caution = min(1, len(sample) / FINE[0]) * (1 if folds.blocks is None else 0.25)
    negligible = _NEGLIGIBLE * caution * folds.error(of_folds[:, best]) ** 2
    count = int(np.argmax(folds.totals(dropped).mean(axis=0) <= negligible))
    unpredicted = np.sum(targets[:, best:] ** 2, axis=0)
    is_noise = folds.blocks is None and unpredicted.max(initial=0) <= _THIN * unpredicted.sum()
    return min(best, count) if is_noise else count


def _relative(folds: Folds, squares: Vector, norms: Vector) -> float:
    """The relative ℓ2 error of all held-out rows, or of the median held-out run."""
    errors, sizes = folds.totals(squares), folds.totals(norms**2)
    if folds.blocks is None:
        return float(np.sqrt(errors.sum() / sizes.sum()))
    return float(np.exp(np.median(np.log(errors / np.where(sizes > 0, sizes, sizes.max() or 1.0))) / 2))
