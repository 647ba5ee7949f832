"""Burgers' equation with a source, where a shock runs in from the left.

    u_t + (u²/2)_x = 0.02 exp(μ₂ x) on [0, 100],    u(x, 0) = 1,    u(0, t) = μ₁.

Upwind finite volumes, with the source at the cells' centres, and backward Euler.
"""

import numpy as np
import xarray as xr

from kernel_manifolds.checks import check_count, check_finite, check_positive
from kernel_manifolds.machine import require_memory
from kernel_manifolds.problems.series import line_series

__all__ = ["simulate"]

_LENGTH = 100.0


def simulate(
    mu1: float, mu2: float, cells: int = 256, time_step: float = 0.07, n_steps: int = 500
) -> xr.Dataset:
    """Solve for one pair of parameters, and return u(snapshot, x) at n_steps + 1 times.

    Parameters
    ----------
    mu1 : float
        The inflow value μ₁ > 0, usually from 4.25 to 5.5.
    mu2 : float
        The source's exponent μ₂, usually from 0.015 to 0.03.
    cells : int
        The number of finite volumes.
    time_step : float
        The time between snapshots, which is also the solver's step.
    n_steps : int
        The number of steps.

    Examples
    --------
    >>> simulate(4.3, 0.021).u.shape
    (501, 256)
    """
    check_positive("mu1", mu1)
    check_finite("mu2", mu2)
    check_positive("time_step", time_step)
    cells, n_steps = check_count("cells", cells), check_count("n_steps", n_steps)
    require_memory(16.0 * n_steps * cells, f"A run of {n_steps} steps on {cells} cells", "Lower one of them.")
    width = _LENGTH / cells
    x = (np.arange(cells) + 0.5) * width
    source, ratio = time_step * 0.02 * np.exp(mu2 * x), time_step / (2 * width)

    # A cell's new value is the positive root of a quadratic in which only its old value and its left
    # neighbour's new one appear. So the cells on a diagonal of (time, x) can be solved together.
    u = np.ones((n_steps + 1, cells + 1))
    u[:, 0] = mu1
    for diagonal in range(2, n_steps + cells + 1):
        step = np.arange(max(1, diagonal - cells), min(n_steps, diagonal - 1) + 1)
        cell = diagonal - step
        known = u[step - 1, cell] + ratio * u[step, cell - 1] ** 2 + source[cell - 1]
        u[step, cell] = 2 * known / (1 + np.sqrt(1 + 4 * ratio * known))
    times = time_step * np.arange(n_steps + 1)
    return line_series(u[:, 1:].copy(), times, x, problem="inflow_burgers", mu1=float(mu1), mu2=float(mu2))
