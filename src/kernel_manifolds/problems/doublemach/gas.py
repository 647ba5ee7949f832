"""An ideal gas's fields, from its conserved variables (ρ, ρu, ρv, ρE)."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

GAMMA = 1.4


def conserved(density: float, u: float, v: float, pressure: float) -> Array:
    energy = pressure / (GAMMA - 1) + density * (u * u + v * v) / 2
    return np.array([density, density * u, density * v, energy])


def pressure(q: Array) -> Array:
    return (GAMMA - 1) * (q[3] - (q[1] * q[1] + q[2] * q[2]) / (2 * q[0]))


# Each takes the conserved variables along its first axis.
FIELDS: dict[str, Callable[[Array], Array]] = {
    "density": lambda q: q[0],
    "x_momentum": lambda q: q[1],
    "y_momentum": lambda q: q[2],
    "energy": lambda q: q[3],
    "x_velocity": lambda q: q[1] / q[0],
    "y_velocity": lambda q: q[2] / q[0],
    "pressure": pressure,
}
