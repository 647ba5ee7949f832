"""Ridge regression on explicit features or on a kernel. Every model and every sweep calls these."""

import logging
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from kernel_manifolds.arrays import Matrix
from kernel_manifolds.checks import check_regularization, is_count, is_word
from kernel_manifolds.kernels.base import Kernel
from kernel_manifolds.kernels.features import as_feature_map
from kernel_manifolds.kernels.polynomial import FeatureKernel
from kernel_manifolds.machine import require_memory
from kernel_manifolds.regression.centers import choose_centers, fit_on_centers, sketch
from kernel_manifolds.regression.maps import FeatureFit, Fit, KernelFit, Normalization, normalized
from kernel_manifolds.regression.paths import prediction_path
from kernel_manifolds.regression.solvers import RidgeProblem, solve_ridge, solve_shifted
from kernel_manifolds.regression.tuning.choice import Choice, tune_kernel
from kernel_manifolds.regression.tuning.folds import Examples
from kernel_manifolds.regression.tuning.held_out import choose_regularization

logger = logging.getLogger(__name__)

# n_centers="auto" solves exactly up to this many rows, and beyond it uses this many centres.
EXACT_LIMIT = 8000
AUTO_CENTERS = 2000


class KernelRegression(NamedTuple):
    """A fitted function, the settings in use, and how they were chosen if they were tuned."""

    function: Fit
    kernel: Kernel
    regularization: float
    normalize: bool
    choice: Choice | None


def fit_features(
    examples: Examples, features: Any = None, regularization: float | str = "auto"
) -> tuple[FeatureFit, float]:
    """f(x) = Ξ φ(x), with Ξ by ridge regression (the paper's section 2.3), and the λ in use."""
    check_regularization(regularization)
    features = as_feature_map(features)
    require_room_for_features(len(examples), features.size(examples.inputs.shape[1]))
    design = features(examples.inputs)
    if isinstance(regularization, str):
        regularization = choose_regularization(design, examples.targets, examples.groups)
    return FeatureFit(features, solve_ridge(design, examples.targets, regularization)), regularization


def fit_kernel(
    examples: Examples,
    kernel: Kernel | str = "auto",
    regularization: float | str = "auto",
    normalize: bool | str = "auto",
    n_centers: int | str = "auto",
    drop_targets: bool = False,
) -> KernelRegression:
    """f(x) = Ωᵀ K(X, x), with (K + λI) Ω = P (the paper's section 3.2). "auto" settings are tuned first.

    With `drop_targets`, tuning keeps only the leading targets that it can predict.
    """
    _check_kernel_settings(kernel, regularization, normalize, n_centers)
    inputs, targets, choice = examples.inputs, examples.targets, None
    n_centers = len(inputs) if isinstance(kernel, FeatureKernel) else center_count(len(inputs), n_centers)
    if isinstance(normalize, str) and not isinstance(kernel, str):
        normalize = False
    if isinstance(kernel, str) or isinstance(regularization, str):
        choice = tune_kernel(examples, kernel, regularization, normalize, n_centers, drop_targets)
        kernel, regularization, normalize = choice.kernel, choice.regularization, choice.normalize
        targets = targets[:, : choice.n_targets]
    normalization = Normalization.of(inputs) if normalize else None
    function = solve_kernel(kernel, inputs, targets, regularization, normalization, n_centers)
    return KernelRegression(function, kernel, regularization, bool(normalize), choice)


def solve_kernel(
    kernel: Kernel,
    inputs: Matrix,
    targets: Matrix,
    lam: float,
    normalization: Normalization | None,
    n_centers: int,
) -> Fit:
    """The fit of (M, m) targets on (M, d) inputs with given settings, on at most `n_centers` ≤ M centres."""
    points = normalized(inputs, normalization)
    if isinstance(kernel, FeatureKernel):
        require_room_for_features(len(points), kernel.features.size(points.shape[1]))
        weights = solve_ridge(kernel.embed(points), targets, lam)
        return FeatureFit(kernel.features, kernel.times_root(weights.T, True).T, normalization)
    if n_centers == len(points):
        require_memory(16 * n_centers**2, f"A kernel fit on {n_centers} centres", "Lower n_centers.")
        weights = solve_shifted(kernel(points, points), targets, lam)
        return KernelFit(kernel, points, weights, normalization)
    pool = min(3 * n_centers, len(points))
    require_memory(20 * pool**2, f"A kernel fit on {n_centers} centres", "Lower n_centers.")
    chosen, root = choose_centers(kernel, points, sketch(targets), n_centers)
    if len(chosen) < n_centers:
        logger.info("%d centres already span this kernel to round-off, so only they are kept.", len(chosen))
    weights = fit_on_centers(kernel, points, targets, points[chosen], root, lam)
    return KernelFit(kernel, points[chosen], weights, normalization)


def predict_path(
    examples: Examples, kernel: Kernel, normalize: bool, lambdas: Sequence[float], queries: Matrix
) -> Iterator[Matrix | LinAlgError]:
    """Yield, for each λ, `fit_kernel`'s (n, m) values at the (n, d) queries, or why there are none."""
    inputs, targets = examples.inputs, examples.targets
    normalization = Normalization.of(inputs) if normalize else None
    points, asked = normalized(inputs, normalization), normalized(queries, normalization)
    if isinstance(kernel, FeatureKernel):
        problem, embedded = RidgeProblem(kernel.embed(points), targets), kernel.embed(asked)
    elif len(points) <= EXACT_LIMIT:
        yield from prediction_path(kernel(points, points), points, targets, kernel(asked, points), lambdas)
        return
    for lam in lambdas:
        try:
            if isinstance(kernel, FeatureKernel):
                yield embedded @ problem.solve(lam)
            else:
                yield solve_kernel(kernel, inputs, targets, lam, normalization, AUTO_CENTERS)(queries)
        except ValueError as error:
            yield LinAlgError(str(error))


def center_count(n_rows: int, n_centers: int | str) -> int:
    if not isinstance(n_centers, str):
        return min(n_centers, n_rows)
    if n_rows <= EXACT_LIMIT:
        return n_rows
    logger.warning(
        "%d rows are more than the %d that are solved exactly, so the kernel is fitted on up to %d "
        "centres. Set n_centers to change that.",
        *(n_rows, EXACT_LIMIT, AUTO_CENTERS),
    )
    return AUTO_CENTERS


def require_room_for_features(n_rows: int, n_features: int) -> None:
    n_bytes = 8 * (3 * n_rows * n_features + 2 * min(n_rows, n_features) ** 2)
    require_memory(n_bytes, f"A fit on {n_features} features", "Lower n_components, or use an RBF kernel.")


def _check_kernel_settings(kernel: Any, regularization: Any, normalize: Any, n_centers: Any) -> None:
    check_regularization(regularization)
    if not (isinstance(kernel, Kernel) or is_word(kernel, "auto")):
        raise ValueError(f'kernel must be "auto" or a kernel such as RBF("gaussian", 0.1), not {kernel!r}.')
    if not (isinstance(normalize, bool | np.bool_) or is_word(normalize, "auto")):
        raise ValueError(f'normalize must be True, False or "auto", not {normalize!r}.')
    if not ((is_count(n_centers) and n_centers > 0) or is_word(n_centers, "auto")):
        raise ValueError(f'n_centers must be a positive whole number or "auto", not {n_centers!r}.')
