"""A soliton of the Korteweg–de Vries equation.

    u_t = −4 u u_x − u_xxx, periodic on [−π, π),    u(x, 0) = 1 + a sech²(√(a/3) x).

Fourier collocation with 2/3 dealiasing, and the exponential Runge–Kutta scheme ETDRK4 of Cox and Matthews.
"""

from typing import Any

import numpy as np
import xarray as xr
from numpy.fft import irfft, rfft

from kernel_manifolds.checks import check_count, check_positive, count_steps
from kernel_manifolds.machine import require_memory
from kernel_manifolds.problems.series import line_series

__all__ = ["simulate"]


def simulate(
    amplitude: float = 24.0, points: int = 256, final_time: float = 1.0, time_step: float = 2e-4
) -> xr.Dataset:
    """Solve for one soliton, which moves at the speed 4 + 4a/3, and return u(snapshot, x).

    Parameters
    ----------
    amplitude : float
        The soliton's height a > 0 above the background.
    points : int
        Grid points.
    final_time, time_step : float
        There is a snapshot at each multiple of `time_step`, from 0 to `final_time`.

    Examples
    --------
    >>> simulate(final_time=0.01).u.shape
    (51, 256)
    """
    check_positive("amplitude", amplitude)
    points, n_steps = check_count("points", points, 4), count_steps(final_time, time_step)
    require_memory(8.0 * n_steps * points, f"A run of {n_steps} steps on {points} points", "Lower one.")
    x = np.linspace(-np.pi, np.pi, points, endpoint=False)
    waves = np.arange(points // 2 + 1)
    derivative = np.where(waves < points / 3, -2j * waves, 0)

    def advection(spectrum: Any) -> Any:
        return derivative * rfft(irfft(spectrum, points) ** 2)

    half_flow, midway, first, middle, last = _weights(1j * waves**3, time_step)
    u = np.empty((n_steps + 1, points))
    u[0] = 1 + amplitude / np.cosh(np.sqrt(amplitude / 3) * x) ** 2
    spectrum = rfft(u[0])
    with np.errstate(over="ignore", invalid="ignore"):
        for step in range(1, n_steps + 1):
            rate, drifted = advection(spectrum), half_flow * spectrum
            guess = drifted + midway * rate
            rate_a = advection(guess)
            rate_b = advection(drifted + midway * rate_a)
            rate_c = advection(half_flow * guess + midway * (2 * rate_b - rate))
            spectrum = half_flow * drifted + first * rate + 2 * middle * (rate_a + rate_b) + last * rate_c
            u[step] = irfft(spectrum, points)
    if not np.isfinite(u[-1]).all():
        raise ValueError(f"The solution blew up at time_step = {time_step:g}. Lower it.")
    times = np.linspace(0.0, final_time, n_steps + 1)
    return line_series(u, times, x, problem="kdv", amplitude=float(amplitude))


def _weights(linear: Any, step: float) -> list[Any]:
    """exp(step L / 2) and the scheme's four weights. Means over a circle avoid the cancellation near 0."""
    z = step * linear[:, None] + np.exp(2j * np.pi * (np.arange(32) + 0.5) / 32)
    weights = (
        (np.exp(z / 2) - 1) / z,
        (-4 - z + np.exp(z) * (4 - 3 * z + z**2)) / z**3,
        (2 + z + np.exp(z) * (z - 2)) / z**3,
        (-4 - 3 * z - z**2 + np.exp(z) * (4 - z)) / z**3,
    )
    return [np.exp(step * linear / 2), *(step * weight.mean(axis=1) for weight in weights)]
