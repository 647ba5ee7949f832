"""Where to sample next: the points that most lower the expected error over a box."""

from dataclasses import replace

import numpy as np
from scipy.stats import qmc

from kernel_manifolds.arrays import Matrix, Vector
from kernel_manifolds.regression.axes import Axes, logarithmic_bends
from kernel_manifolds.regression.error_bars import ErrorBars

_LEAST_POINTS = 512
# The work grows with the cube of the count.
_MOST_POINTS = 1000


def next_points(bars: ErrorBars, axes: Axes, low: Vector, high: Vector, count: int) -> Matrix:
    """`count` points of the box, (count, d), in the order of their worth.

    Each most lowers the relative error bar, averaged over the box, given the data and the points before it.
    So points gather where the data is sparse and where the held-out errors were large.
    """
    if count > _MOST_POINTS:
        raise ValueError(
            f"At most {_MOST_POINTS} runs can be suggested at once, not {count}. Refit in between."
        )
    unit = qmc.Sobol(len(low), seed=0).random_base2(1 + int(np.ceil(np.log2(max(_LEAST_POINTS, count)))))
    first, second = np.split(unit, 2)
    # The error is averaged over `probes`. The others crowd where the function changes fast.
    probes = _filling(_sampling_axes(axes, bars.points), low, high, first)
    candidates = np.vstack([probes, _filling(axes, low, high, second)])
    is_open = np.zeros(len(candidates), bool)
    is_open[np.unique(candidates, axis=0, return_index=True)[1]] = True
    if is_open.sum() < count:
        raise ValueError(f"These bounds hold only {is_open.sum()} distinct points, not {count}. Widen them.")

    points, n_probes, power = axes(candidates), len(probes), bars.power
    # The square root hedges: a few held-out errors tell only roughly where the function is hard.
    covariance, difficulty = power.covariance(points), np.sqrt(bars.difficulty(points[:n_probes]))
    difficulty = difficulty / difficulty.max() if difficulty.max() > 0 else np.ones(n_probes)
    # Round-off in the covariance must not pass for variance that a point could remove.
    noise = max(power.regularization, 1e-13 * power.kernel.diagonal(points).max())
    chosen: list[int] = []
    for _ in range(count):
        variances = np.maximum(covariance.diagonal(), 0) + noise
        left = variances[:n_probes] - covariance[:, :n_probes] ** 2 / variances[:, None]
        errors = np.sqrt(np.maximum(left, noise)) @ difficulty
        chosen.append(best := int(np.where(is_open, errors, np.inf).argmin()))
        is_open[best] = False
        column = covariance[best] / np.sqrt(variances[best])
        covariance -= np.outer(column, column)
    return candidates[chosen]


def _filling(axes: Axes, low: Vector, high: Vector, unit: Matrix) -> Matrix:
    """The points of the box that lie along these axes as `unit` lies in the unit cube."""
    first, last = axes(np.array([low, high]))
    return np.clip(axes.inverse(first + unit * (last - first)), low, high)


def _sampling_axes(axes: Axes, points: Matrix) -> Axes:
    """Linear or logarithmic, whichever spreads the data more evenly: that shows where the user cares."""
    inputs = np.sort(axes.inverse(points), axis=0)
    even, logarithms = (
        np.linspace(-0.5, 0.5, len(inputs))[:, None],
        logarithmic_bends(axes.low, axes.low + axes.span),
    )
    linear, logarithmic = (
        np.sum((replace(axes, bends=b)(inputs) - even) ** 2, axis=0) for b in (0 * logarithms, logarithms)
    )
    return replace(axes, bends=np.where(logarithmic < linear / 2, logarithms, 0.0))
