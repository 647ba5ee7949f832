"""Fits on explicit features or on a given kernel: exact, on centres, or along a path of λ."""

import logging
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from numpy.linalg import LinAlgError

from kernel_manifolds.arrays import Matrix
from kernel_manifolds.checks import check_regularization
from kernel_manifolds.kernels.base import Kernel
from kernel_manifolds.kernels.features import FeatureMap, as_feature_map
from kernel_manifolds.kernels.polynomial import FeatureKernel
from kernel_manifolds.machine import require_memory
from kernel_manifolds.regression.centers import choose_centers, fit_on_centers, sketch
from kernel_manifolds.regression.folds import Folds
from kernel_manifolds.regression.held_out import Examples
from kernel_manifolds.regression.maps import FeatureFit, Fit, KernelFit, Normalization, normalized
from kernel_manifolds.regression.paths import prediction_path
from kernel_manifolds.regression.search import search_regularization
from kernel_manifolds.regression.solvers import RidgeProblem, solve_ridge, solve_shifted

logger = logging.getLogger(__name__)

# n_centers="auto" solves exactly up to this many rows, and beyond it uses this many centres.
EXACT_LIMIT = 8000
AUTO_CENTERS = 2000


def ridge_penalty(features: Matrix, targets: Matrix, folds_of: Callable[[int], Folds]) -> float:
    """The λ with the least held-out error, for (M, p) features and (M, m) targets."""
    if targets.shape[1] == 0:
        return 0.0
    folds = folds_of(1000)
    sample = features[folds.rows]
    # This matrix has many zero eigenvalues, whose round-off would decide among still smaller λ.
    return search_regularization(sample @ sample.T, Examples.of(features, targets), folds, least=-13)


def fit_features(
    examples: Examples,
    features: FeatureMap | Callable[[Matrix], Matrix] | None = None,
    regularization: float | str = "auto",
) -> tuple[FeatureFit, float]:
    """f(x) = Ξ φ(x), with Ξ by ridge regression (the paper's section 2.3), and the λ in use."""
    check_regularization(regularization)
    features = as_feature_map(features)
    require_room_for_features(len(examples), features.size(examples.inputs.shape[1]))
    design = features(examples.inputs)
    if isinstance(regularization, str):
        folds_of = examples.folds or partial(Folds.of, examples.inputs, None, "auto")
        regularization = ridge_penalty(design, examples.targets, folds_of)
    return FeatureFit(features, solve_ridge(design, examples.targets, regularization)), regularization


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
    inputs: Matrix,
    targets: Matrix,
    kernel: Kernel,
    normalize: bool,
    lambdas: Sequence[float],
    queries: Matrix,
) -> Iterator[Matrix | LinAlgError]:
    """Yield, for each λ, `solve_kernel`'s (n, m) values at the (n, d) queries, or why there are none."""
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


def exact_rows(n_rows: int) -> int:
    """The rows of an exact fit that is about as accurate as the automatic fit of `n_rows`."""
    return n_rows if n_rows <= EXACT_LIMIT else AUTO_CENTERS


def center_count(n_rows: int, n_centers: int | str, kernel: Kernel | str) -> int:
    if isinstance(kernel, FeatureKernel):
        return n_rows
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
