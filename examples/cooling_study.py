"""
A parameter study to practise on
================================

This script stands in for your solver in the tutorial. Air flows through a channel and cools a chip on its
floor. The parameters are the air's mean ``speed`` and the heat transfer coefficient ``cooling`` of the lid.

It writes 16 runs and 4 test runs into the current folder, each as an Exodus file of the temperature ``rise``
above that of the inlet. The tables ``runs.csv`` and ``tests.csv`` hold their parameters, and the result
``lid_heat``: the heat that leaves through the lid, for each metre of depth.
"""

from pathlib import Path

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.stats import qmc

from kernel_manifolds import write_snapshots

CONDUCTIVITY, DIFFUSIVITY, HEIGHT = 0.026, 2.2e-5, 0.02
x, y = np.linspace(0, 0.08, 81), np.linspace(0, HEIGHT, 21)
step = x[1]


def second_difference(count: int) -> sparse.lil_array:
    """With no flux through either end."""
    matrix = sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(count, count)).tolil()
    matrix[0, 1] = matrix[-1, -2] = 2
    return matrix / step**2


def solve(speed: float, cooling: float) -> np.ndarray:
    """The steady temperature rise on (y, x), by finite differences with upwind convection."""
    along, across = second_difference(len(x))[1:, 1:], second_difference(len(y))
    across[-1, -1] -= 2 * cooling / (CONDUCTIVITY * step)
    upwind = sparse.diags_array([-1.0, 1.0], offsets=[-1, 0], shape=along.shape) / step
    flow = sparse.diags_array(6 * speed * y * (HEIGHT - y) / HEIGHT**2)
    matrix = sparse.kron(flow, upwind) - DIFFUSIVITY * sparse.kronsum(along, across)
    source = np.zeros((len(y), len(x) - 1))
    source[0] = 300 * np.exp(-(((x[1:] - 0.02) / 0.005) ** 2)) * 2 * DIFFUSIVITY / (CONDUCTIVITY * step)
    return np.pad(spsolve(matrix.tocsc(), source.ravel()).reshape(source.shape), ((0, 0), (1, 0)))


def write_runs(name: str, fractions: np.ndarray) -> None:
    lines = ["file,speed,cooling,lid_heat"]
    for number, (speed, cooling) in enumerate(qmc.scale(fractions, [0.005, 2], [0.05, 20]).round(4), 1):
        rise, file = solve(speed, cooling), f"{name}_{number:02}.e"
        fields = xr.Dataset({"rise": (("time", "y", "x"), rise[None])}, {"time": [0.0], "y": y, "x": x})
        write_snapshots(fields, file)
        lines.append(f"{file},{speed},{cooling},{cooling * np.trapezoid(rise[-1], x):.7g}")
    Path(f"{name}s.csv").write_text("\n".join(lines) + "\n")


write_runs("run", qmc.Halton(2, scramble=False).random(16))
write_runs("test", np.array([[0.2, 0.3], [0.4, 0.75], [0.6, 0.25], [0.8, 0.6]]))
