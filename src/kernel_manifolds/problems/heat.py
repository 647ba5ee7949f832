"""The heat equation, driven through its boundary by an input g(t).

    u_t = u_xx on [0, 1],    u(0, t) = u(1, t) = g(t),    u(x, 0) = e^(100(x−1)) + e^(−100x) − e^(−100).

Central differences and backward Euler.
"""

from collections.abc import Callable

import numpy as np
import xarray as xr
from scipy.linalg import cho_solve_banded, cholesky_banded

from kernel_manifolds.checks import check_count, count_steps
from kernel_manifolds.machine import require_memory
from kernel_manifolds.problems.series import line_series

__all__ = ["simulate"]


def simulate(
    boundary: Callable[[float], float] | None = None,
    points: int = 1023,
    final_time: float = 1.0,
    time_step: float = 1e-3,
) -> xr.Dataset:
    """Solve for one input, and return u(snapshot, x), with g at each time as the coordinate `input`.

    Parameters
    ----------
    boundary : callable, optional
        The input g(t). The default is 1 + sin(4πt)/4.
    points : int
        Interior grid points.
    final_time, time_step : float
        There is a snapshot at each multiple of `time_step`, from 0 to `final_time`.

    Examples
    --------
    >>> run = simulate(lambda t: 1 + t, points=63, final_time=0.1)
    >>> run.u.shape, float(run.input[-1])
    ((101, 63), 1.1)
    """
    points, n_steps = check_count("points", points, 2), count_steps(final_time, time_step)
    require_memory(8.0 * n_steps * points, f"A run of {n_steps} steps on {points} points", "Lower one.")
    times, x = np.linspace(0.0, final_time, n_steps + 1), np.arange(1, points + 1) / (points + 1)
    ends = 1 + np.sin(4 * np.pi * times) / 4 if boundary is None else np.array([boundary(t) for t in times])
    if ends.shape != times.shape or not np.isfinite(ends).all():
        raise ValueError("boundary must give one finite number for each time.")
    ratio = time_step * (points + 1) ** 2
    factor = cholesky_banded(np.outer([-ratio, 1 + 2 * ratio], np.ones(points)))
    u = np.empty((n_steps + 1, points))
    u[0] = np.exp(100 * (x - 1)) + np.exp(-100 * x) - np.exp(-100.0)
    for step in range(1, n_steps + 1):
        known = u[step - 1].copy()
        known[[0, -1]] += ratio * ends[step]
        u[step] = cho_solve_banded((factor, False), known, check_finite=False)
    return line_series(u, times, x, problem="heat").assign_coords(input=("snapshot", ends.astype(float)))
