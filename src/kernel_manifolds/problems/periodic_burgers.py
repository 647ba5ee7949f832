"""Burgers' equation without viscosity, where a Gaussian pulse steepens.

    u_t + u u_x = 0, periodic on [−3, 3),    u(x, 0) = a exp(−x² / 2w²).

Upwind differences and backward Euler: a step solves uᵢ − uᵢᵒˡᵈ + (Δt/Δx) uᵢ (uᵢ − uᵢ₋₁) = 0.
"""

import math

import numpy as np
import xarray as xr
from numba import njit

from kernel_manifolds.arrays import EPS, Matrix, Vector
from kernel_manifolds.checks import check_count, check_positive, count_steps
from kernel_manifolds.machine import require_memory
from kernel_manifolds.problems.series import line_series

__all__ = ["simulate"]


def simulate(
    amplitude: float,
    width: float,
    points: int = 1000,
    final_time: float = 1.0,
    time_step: float = 1e-3,
    keep_every: int = 5,
) -> xr.Dataset:
    """Solve for one initial pulse, and return u(snapshot, x).

    Parameters
    ----------
    amplitude, width : float
        The pulse's a > 0 and w > 0, usually from 0.7 to 0.9 and from 0.9 to 1.1.
    points : int
        Grid points.
    final_time, time_step : float
        The solver steps from 0 to `final_time`.
    keep_every : int
        The number of steps from one snapshot to the next.

    Examples
    --------
    >>> simulate(0.8, 1.0, points=100).u.shape
    (201, 100)
    """
    check_positive("amplitude", amplitude)
    check_positive("width", width)
    points, keep_every = check_count("points", points, 2), check_count("keep_every", keep_every)
    n_kept = count_steps(final_time, keep_every * check_positive("time_step", time_step))
    require_memory(8.0 * n_kept * points, f"A run of {n_kept} snapshots on {points} points", "Keep fewer.")
    x = np.linspace(-3.0, 3.0, points, endpoint=False)
    u = _integrate(amplitude * np.exp(-0.5 * (x / width) ** 2), time_step * points / 6, n_kept, keep_every)
    attrs = {"problem": "periodic_burgers", "amplitude": float(amplitude), "width": float(width)}
    return line_series(u, np.linspace(0.0, final_time, n_kept + 1), x, **attrs)


@njit(cache=True)
def _integrate(initial: Vector, ratio: float, n_kept: int, keep_every: int) -> Matrix:
    """Each value is a root of a quadratic in its left neighbour's, so sweep round until they stop moving."""
    points = len(initial)
    u = np.empty((n_kept + 1, points))
    u[0] = new = initial.copy()
    for step in range(1, n_kept * keep_every + 1):
        old, left, i, is_first_lap = new.copy(), new[-1], 0, True
        while True:
            half = 0.5 * (1 - ratio * left)
            root = math.sqrt(half * half + ratio * old[i])
            left = old[i] / (half + root) if half > 0 else (root - half) / ratio
            if not is_first_lap and not abs(left - new[i]) > 4 * EPS * left:
                break
            new[i] = left
            i += 1
            if i == points:
                i, is_first_lap = 0, False
        if step % keep_every == 0:
            u[step // keep_every] = new
    return u
