"""Burgers' equations in the plane, with their residual for `LSPG`.

    u_t + (u²/2)_x + (uv/2)_y = 0.02 exp(μ₂ x),    v_t + (uv/2)_x + (v²/2)_y = 0    on [0, 100]².

At the start, u = v = 1. The flux of u through the left edge is μ₁²/2, and the other fluxes through the left
and lower edges are 0. The scheme takes backward differences, and the trapezoidal rule in time. The problem
is that of Ares de Parga, Tezaur, Hernández and Farhat (arXiv 2507.00634).
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr
from scipy import sparse

from kernel_manifolds.arrays import Indices, Matrix, Vector
from kernel_manifolds.checks import check_count, check_finite, check_positive
from kernel_manifolds.machine import require_memory
from kernel_manifolds.problems.jit import cached

__all__ = ["equations", "simulate"]

_LENGTH = 100.0


def simulate(
    mu1: float, mu2: float, cells: int = 100, time_step: float = 0.05, n_steps: int = 500
) -> xr.Dataset:
    """Solve for one pair of parameters, and return velocity(snapshot, component, y, x) at n_steps + 1 times.

    Parameters
    ----------
    mu1 : float
        The inflow value μ₁ > 0, usually from 4.25 to 5.5.
    mu2 : float
        The source's exponent μ₂, usually from 0.015 to 0.03.
    cells : int
        The number of cells along each side.
    time_step : float
        The time between snapshots, which is also the solver's step.
    n_steps : int
        The number of steps.

    Examples
    --------
    >>> simulate(4.3, 0.021, cells=10, n_steps=4).velocity.shape
    (5, 2, 10, 10)
    """
    check_positive("mu1", mu1)
    check_finite("mu2", mu2)
    check_positive("time_step", time_step)
    cells, n_steps = check_count("cells", cells), check_count("n_steps", n_steps)
    require_memory(16.0 * n_steps * cells**2, f"A run of {n_steps} steps on {cells}² cells", "Lower one.")
    x = (np.arange(cells) + 0.5) * _LENGTH / cells
    velocity = np.ones((n_steps + 1, 2, cells, cells))
    _march(velocity, _forcing(np.arange(cells), cells, time_step, mu1, mu2), _ratio(cells, time_step))
    if not np.isfinite(velocity[-1]).all():
        raise ValueError(f"The scheme has no solution with time_step = {time_step:g}. Lower it.")
    return xr.Dataset(
        {"velocity": (("snapshot", "component", "y", "x"), velocity)},
        {"time": ("snapshot", time_step * np.arange(n_steps + 1)), "x": x, "y": x},
        {"problem": "plane_burgers", "mu1": float(mu1), "mu2": float(mu2)},
    )


def _ratio(cells: int, time_step: float) -> float:
    """Δt/Δx, with the halves of the fluxes and of the trapezoidal rule."""
    return time_step * cells / (4 * _LENGTH)


def _forcing(columns: Indices, cells: int, time_step: float, mu1: float, mu2: float) -> Vector:
    """What the source and the inflow add to u in one step, in these columns of cells."""
    source = time_step * 0.02 * np.exp(mu2 * (columns + 0.5) * _LENGTH / cells)
    return source + (columns == 0) * 2 * _ratio(cells, time_step) * mu1**2


@cached()
def _march(w: Matrix, forcing: Vector, ratio: float) -> None:
    """Given its left and lower neighbours, a cell's u + v is the root of a quadratic."""
    known = np.empty(2)
    for step in range(1, len(w)):
        for j in range(w.shape[2]):
            for i in range(w.shape[3]):
                for c in range(2):
                    flux = -w[step - 1, c, j, i] * (w[step - 1, 0, j, i] + w[step - 1, 1, j, i])
                    for k in range(step - 1, step + 1):
                        flux += w[k, c, j, i - 1] * w[k, 0, j, i - 1] if i else 0.0
                        flux += w[k, c, j - 1, i] * w[k, 1, j - 1, i] if j else 0.0
                    known[c] = w[step - 1, c, j, i] + ratio * flux
                known[0] += forcing[i]
                share = 2 / (1 + np.sqrt(1 + 4 * ratio * (known[0] + known[1])))
                w[step, 0, j, i], w[step, 1, j, i] = share * known[0], share * known[1]


def equations(cells: int = 100, time_step: float = 0.05) -> Callable[[Indices], "Part"]:
    """The residual of `simulate`'s scheme, in the form that `LSPG` takes. Its parameters are (μ₁, μ₂).

    Parameters
    ----------
    cells : int
        The number of cells along each side.
    time_step : float
        The solver's step.

    Examples
    --------
    >>> import numpy as np
    >>> old, new = simulate(4.3, 0.021, cells=10, n_steps=1).velocity.values.reshape(2, -1)
    >>> part = equations(cells=10)(np.array([0, 55, 155]))
    >>> np.allclose(part.residual(new[part.cells], old[part.cells], (4.3, 0.021), 1), 0)
    True
    """
    return partial(Part, side=check_count("cells", cells), time_step=check_positive("time_step", time_step))


class Part:
    """Some rows of the residual. Each is its own entry's change, plus four products of two entries."""

    def __init__(self, rows: Indices, side: int, time_step: float) -> None:
        component, j, i = np.unravel_index(rows, (2, side, side))
        u, left, below = j * side + i, (i > 0) * 1, (j > 0) * side
        v = u + side**2
        carried = [rows, rows, rows - left, rows - below]
        carriers = [u, v, u - left, v - below]
        self.cells, places = np.unique([*carried, *carriers], return_inverse=True)
        self._places = places.reshape(8, -1)
        self._signs = _ratio(side, time_step) * np.array([i >= 0, j >= 0, -1.0 * (i > 0), -1.0 * (j > 0)])
        self._is_u, self._forcing = component == 0, partial(_forcing, i, side, time_step)

    def residual(
        self, state: Vector, previous: Vector | None, parameters: Vector, step: int | None
    ) -> Vector:
        assert previous is not None, "This problem has no steady form."
        new, old = state[self._places], previous[self._places]
        fluxes = np.sum(self._signs * (new[:4] * new[4:] + old[:4] * old[4:]), axis=0)
        return new[0] - old[0] + fluxes - self._is_u * self._forcing(*parameters)

    def jacobian(self, state: Vector, previous: Vector, parameters: Vector, step: int) -> sparse.csr_array:
        new = state[self._places]
        slopes = np.vstack([self._signs * new[4:], self._signs * new[:4]])
        slopes[0] += 1
        entries = slopes.T.ravel(), self._places.T.ravel(), np.arange(0, slopes.size + 1, 8)
        return sparse.csr_array(entries, (slopes.shape[1], len(state)))
