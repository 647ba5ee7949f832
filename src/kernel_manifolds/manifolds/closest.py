"""The closest points of a graph {(q, n(q))}: many small nonlinear least-squares problems at once."""

import logging
from typing import Protocol

import numpy as np

from kernel_manifolds.arrays import EPS, Matrix, dots

logger = logging.getLogger(__name__)


BATCH_BYTES = 2**25
MAX_STEPS = 200
MAX_BACKTRACKS = 20


class Differentiable(Protocol):
    def __call__(self, latent: Matrix, /) -> Matrix: ...

    def jacobian(self, latent: Matrix, /) -> Matrix: ...


def closest_points(
    correction: Differentiable,
    latent: Matrix,
    augmenting: Matrix,
    start: Matrix | None = None,
    tolerance: float = 1e-10,
) -> Matrix:
    """Minimise |q - latent|² + |correction(q) - augmenting|² for each row, by Gauss-Newton steps.

    The minimum is a local one, and never worse than the start. Rows do not affect each other.

    Parameters
    ----------
    correction
        Maps (n, r) to (n, m). Its `jacobian` maps (n, r) to (n, m, r).
    latent : (n, r) ndarray
    augmenting : (n, m) ndarray
    start : (n, r) ndarray, optional
        The first guess; `latent` by default.
    tolerance : float
        A row is done when a step takes less than this share off its squared distance.

    Returns
    -------
    (n, r) ndarray
    """
    points = np.array(latent if start is None else start, dtype=np.float64)
    (n, r), m = points.shape, augmenting.shape[1]
    if m == 0:
        return np.array(latent, dtype=np.float64)
    batch = max(1, BATCH_BYTES // (8 * r * (r + m)))
    unfinished = 0
    for first in range(0, n, batch):
        rows = slice(first, first + batch)
        unfinished += _descend(correction, latent[rows], augmenting[rows], points[rows], tolerance)
    if unfinished:
        logger.info("%d of %d closest points were still improving after %d steps.", unfinished, n, MAX_STEPS)
    return points


def _descend(
    correction: Differentiable, latent: Matrix, augmenting: Matrix, points: Matrix, tolerance: float
) -> int:
    """Improve `points` in place, and return the number of rows that did not converge."""
    misfit = correction(points) - augmenting
    cost = dots(points - latent, points - latent) + dots(misfit, misfit)
    round_off = EPS**2 * (dots(latent, latent) + dots(augmenting, augmenting))
    active = np.arange(len(points))
    for _ in range(MAX_STEPS):
        if not active.size:
            break
        jacobian = correction.jacobian(points[active])
        gradient = points[active] - latent[active] + (misfit[active, None, :] @ jacobian)[:, 0]
        step = _gauss_newton_step(jacobian, gradient)
        promised = -dots(gradient, step)
        before = cost[active]
        enough = tolerance * before + round_off[active]

        length = np.ones(len(active))
        trying = np.flatnonzero(promised > enough)
        for _ in range(MAX_BACKTRACKS):
            if not trying.size:
                break
            rows, t, slope = active[trying], length[trying], promised[trying]
            trial = points[rows] + t[:, None] * step[trying]
            trial_misfit = correction(trial) - augmenting[rows]
            trial_cost = dots(trial - latent[rows], trial - latent[rows]) + dots(trial_misfit, trial_misfit)
            gain = cost[rows] - trial_cost
            good = gain > 0.25 * t * slope
            accepted = rows[good]
            points[accepted], misfit[accepted] = trial[good], trial_misfit[good]
            cost[accepted] = trial_cost[good]
            # The lowest point of the parabola through what is known; fmax also catches a NaN.
            trying, t, slope, gain = trying[~good], t[~good], slope[~good], gain[~good]
            length[trying] = t * np.fmax(t * slope / (2 * t * slope - gain), 0.1)
        active = active[before - cost[active] > enough]
    return len(active)


def _gauss_newton_step(jacobian: Matrix, gradient: Matrix) -> Matrix:
    """Solve (I + JᵀJ) step = -gradient for each row."""
    normal = jacobian.mT @ jacobian
    diagonal = np.einsum("nii->ni", normal)
    # The factor keeps the matrix definite where JᵀJ is so large that the identity is rounded away.
    diagonal[...] = 1 + diagonal * (1 + 4 * EPS * jacobian.shape[2])
    return -np.linalg.solve(normal, gradient[:, :, None])[:, :, 0]
