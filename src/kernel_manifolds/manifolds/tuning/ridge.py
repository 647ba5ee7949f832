"""λ for a ridge regression on explicit features, by closed-form cross-validation."""

from typing import Any

import numpy as np

from kernel_manifolds.arrays import EPS, Matrix, Vector
from kernel_manifolds.manifolds.tuning.folds import Folds, make_folds
from kernel_manifolds.manifolds.tuning.residuals import residual_path, sketch

_SNAPSHOTS = 1500


def lambda_grid(gram: Matrix, per_decade: int = 1) -> Vector:
    """From where an eigendecomposition stops resolving λ, up to where the fit has shrunk to nothing."""
    norm = np.abs(gram).sum(axis=0).max()
    return (norm if norm > 0 else 1.0) * np.logspace(-15, 3, 18 * per_decade + 1)


def path_losses(gram: Matrix, targets: Matrix, folds: Folds, lambdas: Vector, floor: Any = 0.0) -> Vector:
    """The loss at each λ. `floor` is each row's squared error that no fit can remove."""
    floor = floor + EPS**2 * np.mean(targets**2) + np.finfo(float).tiny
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
    lambdas = lambda_grid(gram, per_decade=2)
    losses = path_losses(gram, sketch(targets[folds.rows]), folds, lambdas)
    # Among near ties the largest λ is the safest, and round-off cannot tip the choice.
    best = np.flatnonzero(losses <= losses.min() + 1e-3)[-1]
    # More snapshots of the same runs weigh more against the penalty, but tell little that is new.
    return float(lambdas[best] * (1 if folds.blocks is None else len(features) / len(sample)))
