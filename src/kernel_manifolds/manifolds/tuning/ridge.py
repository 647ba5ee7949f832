"""λ for a ridge regression on explicit features, by closed-form cross-validation."""

from typing import Any

import numpy as np

from kernel_manifolds.arrays import EPS, Matrix, Vector
from kernel_manifolds.manifolds.tuning.folds import Folds, make_folds
from kernel_manifolds.manifolds.tuning.residuals import residual_path, sketch

_SNAPSHOTS = 1000


def lambda_grid(gram: Matrix, lowest: int = -15, highest: int = 1, per_decade: int = 1) -> Vector:
    """Powers of ten times ‖K‖: from the least that eigenvalues resolve, up to a fit shrunk to nothing."""
    norm = np.abs(gram).sum(axis=0).max()
    return (norm if norm > 0 else 1.0) * np.logspace(lowest, highest, (highest - lowest) * per_decade + 1)


def path_losses(gram: Matrix, targets: Matrix, folds: Folds, lambdas: Vector, floor: Any = 0.0) -> Vector:
    """The loss at each λ. `floor` is each row's squared error that no fit can remove."""
    floor = floor + EPS**2 * np.sum(targets**2) / len(targets) + np.finfo(float).tiny
    path = residual_path(gram, targets, folds, lambdas)
    return np.array([np.inf if e is None else folds.loss(np.sum(e**2, axis=1) + floor) for e in path])


def choose_regularization(features: Matrix, targets: Matrix, groups: Any) -> float:
    """The λ with the least held-out error, for (M, p) features and (M, m) targets."""
    if targets.shape[1] == 0:
        return 0.0
    folds = make_folds(features, groups, _SNAPSHOTS)
    sample = features[folds.rows]
    gram = sample @ sample.T
    if not np.isfinite(gram.trace()):
        raise ValueError("The features are not finite. Rescale the snapshots, or lower the features' degree.")
    # This matrix has many zero eigenvalues, whose round-off would decide among still smaller λ.
    lambdas = lambda_grid(gram, lowest=-13, highest=3, per_decade=2)
    losses = path_losses(gram, sketch(targets[folds.rows]), folds, lambdas)
    # Among near ties the largest λ is the safest, and round-off cannot tip the choice.
    best = np.flatnonzero(losses <= losses.min() + 1e-3)[-1]
    return float(lambdas[best] * folds.thinning(len(features)))
