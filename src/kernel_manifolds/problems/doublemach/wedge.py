"""The gas, the grid, the incident shock and the boundary conditions.

The wedge's face is the bottom of the domain, so it is the shock that is tilted.

A *state* is a (ny + 6, 4, nx + 6) array: the conserved variables with three ghost cells on every
side. The variables come second so that all of a row of cells is one run of memory.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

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


LENGTH = 4.0
HEIGHT = 1.0
WEDGE_TIP = 1 / 6
SHOCK_SPEED = 10.0
GHOSTS = 3
AT_REST = conserved(1.4, 0.0, 0.0, 1.0)


def interior(state: Array) -> Array:
    """A (4, ny, nx) view of a state, without its ghost cells."""
    return state[GHOSTS:-GHOSTS, :, GHOSTS:-GHOSTS].transpose(1, 0, 2)


@dataclass(frozen=True)
class Wedge:
    """A wedge of `angle` degrees, on nx × ny cells."""

    angle: float
    nx: int
    ny: int

    @property
    def dx(self) -> float:
        return LENGTH / self.nx

    @property
    def dy(self) -> float:
        return HEIGHT / self.ny

    @property
    def state_shape(self) -> tuple[int, int, int]:
        return self.ny + 2 * GHOSTS, 4, self.nx + 2 * GHOSTS

    @cached_property
    def x(self) -> Array:
        return (np.arange(self.nx) + 0.5) * self.dx

    @cached_property
    def y(self) -> Array:
        return (np.arange(self.ny) + 0.5) * self.dy

    @cached_property
    def y_above(self) -> Array:
        """The centres of the ghost rows on top."""
        return (self.ny + np.arange(GHOSTS) + 0.5) * self.dy

    @cached_property
    def shocked(self) -> Array:
        """The Rankine-Hugoniot state behind a Mach 10 shock."""
        alpha = math.radians(self.angle)
        return conserved(8.0, 8.25 * math.cos(alpha), -8.25 * math.sin(alpha), 116.5)

    def front(self, y: Array, time: float) -> Array:
        """The incident shock's x at each height."""
        alpha = math.radians(self.angle)
        return WEDGE_TIP + SHOCK_SPEED * time / math.cos(alpha) + y * math.tan(alpha)

    def incident_shock(self, y: Array, time: float) -> Array:
        """The exact flow without a wedge, as (len(y), 4, nx) conserved variables."""
        behind = self.x < self.front(y, time)[:, None, None]
        return np.where(behind, self.shocked[:, None], AT_REST[:, None])

    def whole_rows(self) -> NDArray[np.int64]:
        """For each row of a state, the indices of its first cell and of the ghost after its last."""
        return np.tile(np.array([GHOSTS, GHOSTS + self.nx], dtype=np.int64), (self.state_shape[0], 1))

    def initial_state(self) -> Array:
        state = np.zeros(self.state_shape)
        state[GHOSTS:-GHOSTS, :, GHOSTS:-GHOSTS] = self.incident_shock(self.y, 0.0)
        self.fill_ghosts(state, 0.0)
        return state

    def fill_ghosts(self, state: Array, time: float) -> None:
        """The exact shock on top, a wall below from the wedge's tip on, and mirror images elsewhere."""
        g = GHOSTS
        state[-g:, :, g:-g] = self.incident_shock(self.y_above, time)
        state[:g] = state[g : 2 * g][::-1]
        state[:g, 2, g + np.searchsorted(self.x, WEDGE_TIP) :] *= -1
        # Column by column, which NumPy copies faster than rows of three.
        for k in range(g):
            state[..., g - 1 - k] = state[..., g + k]
            state[..., k - g] = state[..., -g - 1 - k]
