"""An analytic model of the heat flux on a flared cone like the HIFiRE-1 vehicle."""

import numpy as np
import xarray as xr
from scipy.special import expit

from kernel_manifolds.arrays import Matrix, Vector
from kernel_manifolds.checks import check_count
from kernel_manifolds.machine import require_memory

__all__ = ["simulate"]


def simulate(points: int = 100, samples: int = 50) -> xr.Dataset:
    """Return heat_flux(snapshot, z, theta) on a grid of the two parameters.

    The angle of attack `mu1` runs from -10° to 10°, and for each the transition's place `mu2` from 0.4
    to 0.8. The flux is divided by its range over all the snapshots, which is the attribute `scale`.

    Parameters
    ----------
    points : int
        Grid points along the axis, z in [0, 2], and around it, theta in [0, 2π]. Both include their ends.
    samples : int
        Values of each parameter, for samples² snapshots.

    Examples
    --------
    >>> from kernel_manifolds.problems import hifire
    >>> hifire.simulate(points=20, samples=4).heat_flux.shape
    (16, 20, 20)
    """
    check_count("points", points, 2)
    check_count("samples", samples, 2)
    require_memory(
        8.0 * (int(samples) * int(points)) ** 2,
        f"A set of {samples}² snapshots on {points} × {points} points",
        "Lower points or samples.",
    )
    z, theta = np.linspace(0.0, 2.0, points), np.linspace(0.0, 2 * np.pi, points)
    mu1 = np.repeat(np.linspace(-10.0, 10.0, samples), samples)
    mu2 = np.tile(np.linspace(0.4, 0.8, samples), samples)
    flux = np.empty((samples**2, points, points))
    for snapshot, attack, transition in zip(flux, mu1, mu2, strict=True):
        snapshot[:] = _heat_flux(z[:, None], theta, attack, transition)
    scale = float(np.ptp(flux))
    flux /= scale
    return xr.Dataset(
        {"heat_flux": (("snapshot", "z", "theta"), flux, {"units": "1", "long_name": "heat flux"})},
        {
            "mu1": ("snapshot", mu1, {"units": "degree", "long_name": "angle of attack"}),
            "mu2": ("snapshot", mu2, {"units": "1", "long_name": "transition location"}),
            "z": ("z", z, {"units": "1"}),
            "theta": ("theta", theta, {"units": "radian"}),
        },
        {"problem": "hifire", "scale": scale},
    )


def _heat_flux(z: Matrix, theta: Vector, attack: float, transition: float) -> Matrix:
    """The unscaled flux (z, theta), for a column z and an angle of attack in degrees."""
    leeward = np.sin(np.radians(attack)) * np.sin(theta)
    nose = 100 / (1 + 20 * z) ** 2
    flare = 75 * _step(z - 1.6) / (1e-6 + z)
    turbulence = 50 * (_step(z - transition * (1 + 2 * leeward)) - _step(z - 1.2))
    return (nose + flare) * (1 - 5 * leeward) + turbulence + 50


def _step(x: Matrix) -> Matrix:
    return expit(100 * x)
