"""Where to sample next: the points that most lower the expected error over a box."""

import numpy as np
from scipy.stats import qmc

from kernel_manifolds.arrays import Matrix, Vector, dots
from kernel_manifolds.regression.axes import Axes
from kernel_manifolds.regression.error_bars import ErrorBars

_LEAST_CANDIDATES = 1024
# Candidates are drawn from a box this much wider and then clipped, so that some lie on its faces.
_OVERHANG = 0.02


def next_points(bars: ErrorBars, axes: Axes, low: Vector, high: Vector, count: int) -> Matrix:
    """`count` points of the box, (count, d), in the order of their worth.

    Each removes the most variance, summed over the box, given the data and the points before it. The
    variance is that of the error bars, so points gather where the held-out errors were large.
    """
    candidates = _candidates(axes, low, high, max(_LEAST_CANDIDATES, 2 * count))
    if len(candidates) < count:
        raise ValueError(
            f"These bounds hold only {len(candidates)} distinct points, not {count}. Widen them."
        )
    points = axes(candidates)
    covariance, difficulty = bars.power.covariance(points), bars.difficulty(points)
    difficulty = difficulty / difficulty.max() if difficulty.max() > 0 else np.ones(len(points))
    difficulty = difficulty**POWER
    # Round-off in the covariance must not pass for variance that a point could remove.
    noise = max(bars.power.regularization, 1e-13 * bars.power.kernel.diagonal(points).max())
    chosen: list[int] = []
    for _ in range(count):
        variances = np.maximum(covariance.diagonal(), 0) + noise
        gains = dots(covariance * difficulty, covariance) / variances
        gains[chosen] = -np.inf
        chosen.append(int(gains.argmax()))
        column = covariance[chosen[-1]] / np.sqrt(variances[chosen[-1]])
        covariance -= np.outer(column, column)
    return candidates[chosen]


POWER = 1.0


def _candidates(axes: Axes, low: Vector, high: Vector, count: int) -> Matrix:
    """Distinct points that fill the box: half of them evenly, and half evenly along the bent axes."""
    unit = qmc.Sobol(len(low), seed=0).random_base2(int(np.ceil(np.log2(count))))
    unit = np.clip(unit * (1 + 2 * _OVERHANG) - _OVERHANG, 0, 1)
    half = len(unit) // 2
    first, last = axes(np.array([low, high]))
    along_bent = axes.inverse(first + unit[half:] * (last - first))
    return np.unique(np.clip(np.vstack([low + unit[:half] * (high - low), along_bent]), low, high), axis=0)
