"""Where to sample next: the points that most lower the expected error over a region."""

import numpy as np

from kernel_manifolds.arrays import Indices, Matrix
from kernel_manifolds.regression.error_bars import ErrorBars


def next_points(bars: ErrorBars, probes: Matrix, candidates: Matrix, count: int) -> Indices:
    """`count` of the (C, d) candidates, in the order of their worth.

    Each most lowers the relative error bar, averaged over the (p, d) probes, given the data and the points
    before it. So points gather where the data is sparse and where the held-out errors were large.
    """
    power, n_probes, points = bars.power, len(probes), np.vstack([probes, candidates])
    # The square root hedges: a few held-out errors tell only roughly where the function is hard.
    difficulty = np.sqrt(bars.difficulty(probes))
    difficulty = difficulty / difficulty.max() if difficulty.max() > 0 else np.ones(n_probes)
    covariance = power.covariance(points)
    variances, cross = covariance.diagonal().copy(), covariance[n_probes:, :n_probes].copy()
    # Round-off in the covariance must not pass for variance that a point could remove.
    noise = max(power.regularization, 1e-13 * power.kernel.diagonal(points).max())
    factor = np.empty((count, len(points)))  # a pivoted Cholesky factor of the covariance
    chosen: list[int] = []
    for step in range(count):
        noisy = np.maximum(variances, 0) + noise
        left = noisy[:n_probes] - cross**2 / noisy[n_probes:, None]
        errors = np.sqrt(np.maximum(left, noise, out=left), out=left) @ difficulty
        errors[chosen] = np.inf
        chosen.append(int(errors.argmin()))
        pivot = n_probes + chosen[-1]
        factor[step] = (covariance[pivot] - factor[:step, pivot] @ factor[:step]) / np.sqrt(noisy[pivot])
        variances -= factor[step] ** 2
        cross -= np.outer(factor[step, n_probes:], factor[step, :n_probes])
    return np.array(chosen)
