"""A length scale for each coordinate, by descent on the held-out error."""

from contextlib import suppress

import numpy as np
from numpy.linalg import LinAlgError
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from kernel_manifolds.arrays import EPS, Matrix, Vector
from kernel_manifolds.kernels.rbf import PROFILES
from kernel_manifolds.regression.tuning.folds import Folds
from kernel_manifolds.regression.tuning.held_out import gram_sensitivity, hold_out

_N_STEPS = 15
# A pull towards the common starting scale, so that a coordinate moves only where the data says so.
_STIFFNESS = 1e-3
# L-BFGS-B's first step is the gradient itself, and this makes it about one e-fold.
_GAIN = 5.0


def loss_and_gradient(
    logs: Vector, name: str, points: Matrix, targets: Matrix, floor: Vector, folds: Folds
) -> tuple[float, Vector]:
    """The held-out loss and its derivatives at `logs` = (log ε₁, …, log ε_r, log λ)."""
    scaled, lam = points * np.exp(logs[:-1]), float(np.exp(logs[-1]))
    scaled -= scaled.mean(axis=0)
    distances = cdist(scaled, scaled)
    fit = hold_out(PROFILES[name].value(distances), targets, folds, lam)
    squares = np.sum(fit.residuals**2, axis=1) + floor
    loss, slopes = folds.smooth_loss(squares)
    sensitivity = gram_sensitivity(fit, folds, 2 * slopes[:, None] * fit.residuals)
    by_lambda = lam * sensitivity.trace()
    # ∂K_ik/∂log ε_j = ψ'(d)/d · (x_ij − x_kj)², summed against the sensitivity without forming it.
    sensitivity *= np.where(distances > 0, PROFILES[name].slope(distances), 0.0)
    margins = sensitivity.sum(axis=0) + sensitivity.sum(axis=1)
    by_scales = margins @ scaled**2 - 2 * np.sum(scaled * (sensitivity @ scaled), axis=0)
    return loss, np.append(by_scales, by_lambda)


def descend(
    name: str, epsilon: Vector, lam: float, points: Matrix, targets: Matrix, floor: Vector, folds: Folds
) -> Vector:
    """The (r,) shape parameters after a few quasi-Newton steps from `epsilon` and `lam`."""
    # About where K + λI stops being positive definite in floating point.
    lowest = np.log(2 * len(points) * EPS * PROFILES[name].value(np.zeros(1))[0])
    start = np.append(np.log(epsilon), max(np.log(lam), lowest))
    seen: list[tuple[float, Vector]] = []

    def objective(logs: Vector) -> tuple[float, Vector]:
        if len(seen) >= _N_STEPS:
            raise StopIteration
        try:
            loss, gradient = loss_and_gradient(logs, name, points, targets, floor, folds)
        except LinAlgError:
            loss, gradient = (seen[0][0] + 1 if seen else 0.0), np.zeros_like(logs)
        spread = logs[:-1] - start[:-1]
        spread -= spread.mean()
        gradient[:-1] += 2 * _STIFFNESS * spread
        seen.append((float(loss + _STIFFNESS * spread @ spread), logs.copy()))
        return _GAIN * seen[-1][0], _GAIN * gradient

    bounds = [(value - 8, value + 5) for value in start[:-1]] + [(lowest, start[-1] + 15)]
    with suppress(StopIteration):
        minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-4})
    return np.exp(min(seen, key=lambda entry: entry[0])[1][:-1])
