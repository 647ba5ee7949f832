"""POD, feature-map and kernel fits in modal coordinates. Sweeps and estimators both call these."""

import logging
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError

from kernel_manifolds.arrays import Matrix
from kernel_manifolds.checks import check_regularization, is_count, is_word
from kernel_manifolds.kernels.base import Kernel
from kernel_manifolds.kernels.features import as_feature_map
from kernel_manifolds.kernels.polynomial import FeatureKernel
from kernel_manifolds.linalg.centers import choose_centers, fit_on_centers
from kernel_manifolds.linalg.kernel_path import prediction_path
from kernel_manifolds.linalg.kernel_solve import solve_shifted
from kernel_manifolds.linalg.ridge import RidgeProblem, solve_ridge
from kernel_manifolds.machine import require_memory
from kernel_manifolds.manifolds.corrections import (
    Correction,
    FeatureCorrection,
    KernelCorrection,
    Normalization,
    normalized,
)
from kernel_manifolds.manifolds.modal import Coordinates, ModalFit
from kernel_manifolds.manifolds.tuning.residuals import sketch
from kernel_manifolds.manifolds.tuning.ridge import choose_regularization
from kernel_manifolds.manifolds.tuning.search import tune_kernel

logger = logging.getLogger(__name__)

# n_centers="auto" solves exactly up to this many snapshots, and beyond it uses this many centres.
EXACT_LIMIT = 8000
AUTO_CENTERS = 2000


def _split(training: Coordinates, r: int, m: int | str) -> tuple[Matrix, Matrix]:
    """The latent (M, r) and augmenting (M, m) coordinates."""
    m = training.augmenting_count(r, m)
    return np.ascontiguousarray(training.values[:, :r]), training.values[:, r : r + m]


def fit_pod(training: Coordinates, r: int) -> ModalFit:
    training.augmenting_count(r, 0)
    return ModalFit(np.arange(r), r, None)


def fit_features(
    training: Coordinates, r: int, m: int | str, features: Any = None, regularization: float | str = "auto"
) -> ModalFit:
    """n(q) = Ξ φ(q), with Ξ by ridge regression (the paper's section 2.3)."""
    check_regularization(regularization)
    latent, targets = _split(training, r, m)
    features = as_feature_map(features)
    _require_room_for_features(len(latent), features.size(r))
    design = features(latent)
    if isinstance(regularization, str):
        regularization = choose_regularization(design, targets, training.groups)
    correction = FeatureCorrection(features, solve_ridge(design, targets, regularization))
    return ModalFit(np.arange(r + targets.shape[1]), r, correction, {"regularization": regularization})


def fit_kernel(
    training: Coordinates,
    r: int,
    m: int | str,
    kernel: Kernel | str = "auto",
    regularization: float | str = "auto",
    normalize: bool | str = "auto",
    n_centers: int | str = "auto",
) -> ModalFit:
    """n(q) = Ωᵀ K(Q, q), with (K + λI) Ω = P (the paper's section 3.2). "auto" settings are tuned first."""
    _check_kernel_settings(kernel, regularization, normalize, n_centers)
    latent, targets = _split(training, r, m)
    n_centers = len(latent) if isinstance(kernel, FeatureKernel) else _center_count(len(latent), n_centers)
    details: dict[str, Any] = {}
    if isinstance(normalize, str) and not isinstance(kernel, str):
        normalize = False
    if isinstance(kernel, str) or isinstance(regularization, str):
        tuning = tune_kernel(training, r, m, kernel, regularization, normalize, n_centers)
        kernel, regularization, normalize = tuning.kernel, tuning.regularization, tuning.normalize
        targets = targets[:, : tuning.n_augmenting]
        details["tuning"] = tuning
    normalization = Normalization.of(latent) if normalize else None
    correction = _solve(kernel, latent, targets, regularization, normalization, n_centers)
    details |= {"kernel": kernel, "regularization": regularization, "normalize": bool(normalize)}
    return ModalFit(np.arange(r + targets.shape[1]), r, correction, details)


def _solve(
    kernel: Kernel,
    latent: Matrix,
    targets: Matrix,
    lam: float,
    normalization: Normalization | None,
    n_centers: int,
) -> Correction:
    points = normalized(latent, normalization)
    if isinstance(kernel, FeatureKernel):
        _require_room_for_features(len(points), kernel.features.size(points.shape[1]))
        weights = solve_ridge(kernel.embed(points), targets, lam)
        return FeatureCorrection(kernel.features, kernel.times_root(weights.T, True).T, normalization)
    if n_centers == len(points):
        require_memory(16 * n_centers**2, f"A kernel fit on {n_centers} centres", "Lower n_centers.")
        weights = solve_shifted(kernel(points, points), targets, lam)
        return KernelCorrection(kernel, points, weights, normalization)
    pool = min(3 * n_centers, len(points))
    require_memory(20 * pool**2, f"A kernel fit on {n_centers} centres", "Lower n_centers.")
    chosen, root = choose_centers(kernel, points, sketch(targets), n_centers)
    if len(chosen) < n_centers:
        logger.info("%d centres already span this kernel to round-off, so only they are kept.", len(chosen))
    weights = fit_on_centers(kernel, points, targets, points[chosen], root, lam)
    return KernelCorrection(kernel, points[chosen], weights, normalization)


def predict_path(
    training: Coordinates,
    r: int,
    m: int | str,
    kernel: Kernel,
    normalize: bool,
    lambdas: Sequence[float],
    queries: Matrix,
) -> Iterator[Matrix | LinAlgError]:
    """Yield, for each λ, `fit_kernel`'s (n, m) correction at the (n, r) queries, or why there is none."""
    latent, targets = _split(training, r, m)
    normalization = Normalization.of(latent) if normalize else None
    points, asked = normalized(latent, normalization), normalized(queries, normalization)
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
                yield _solve(kernel, latent, targets, lam, normalization, AUTO_CENTERS)(queries)
        except ValueError as error:
            yield LinAlgError(str(error))


def _center_count(n_snapshots: int, n_centers: int | str) -> int:
    if not isinstance(n_centers, str):
        return min(n_centers, n_snapshots)
    if n_snapshots <= EXACT_LIMIT:
        return n_snapshots
    logger.warning(
        "%d snapshots are more than the %d that are solved exactly, so the kernel is fitted on up to %d "
        "centres. Set n_centers to change that.",
        *(n_snapshots, EXACT_LIMIT, AUTO_CENTERS),
    )
    return AUTO_CENTERS


def _require_room_for_features(n_snapshots: int, n_features: int) -> None:
    n_bytes = 8 * (3 * n_snapshots * n_features + 2 * min(n_snapshots, n_features) ** 2)
    require_memory(n_bytes, f"A fit on {n_features} features", "Lower n_components, or use an RBF kernel.")


def _check_kernel_settings(kernel: Any, regularization: Any, normalize: Any, n_centers: Any) -> None:
    check_regularization(regularization)
    if not (isinstance(kernel, Kernel) or is_word(kernel, "auto")):
        raise ValueError(f'kernel must be "auto" or a kernel such as RBF("gaussian", 0.1), not {kernel!r}.')
    if not (isinstance(normalize, bool | np.bool_) or is_word(normalize, "auto")):
        raise ValueError(f'normalize must be True, False or "auto", not {normalize!r}.')
    if not ((is_count(n_centers) and n_centers > 0) or is_word(n_centers, "auto")):
        raise ValueError(f'n_centers must be a positive whole number or "auto", not {n_centers!r}.')
