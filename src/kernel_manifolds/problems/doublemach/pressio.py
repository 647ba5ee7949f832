"""The same case with pressio-demoapps' right-hand side.

Its top boundary is fixed at 30°. So its mesh gets three more rows of cells, which hold our ghost
rows: the exact shock at any angle. Its own top boundary then reaches no cell that is kept.
"""

import importlib
import tempfile
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from kernel_manifolds.problems.doublemach.wedge import GHOSTS, Array, Wedge, interior

GUIDE = "https://pressio.github.io/pressio-demoapps"
_RECONSTRUCTIONS = {1: "FirstOrder", 3: "Weno3"}


def require(order: int) -> ModuleType:
    """Import pressio-demoapps, or say why it cannot run this case."""
    if order not in _RECONSTRUCTIONS:
        raise ValueError(
            "pressio-demoapps cannot run the double Mach reflection with WENO5: it gives NaN in the "
            'first step. Use reconstruction="weno3", or solver="native".'
        )
    try:
        return importlib.import_module("pressiodemoapps")
    except ImportError as error:
        raise ValueError(
            f'solver="pressio" needs pressio-demoapps, which cannot be imported ({error}). '
            f'Install it as {GUIDE} describes, or use solver="native".'
        ) from error


def write_mesh(folder: Path, x: Array, y: Array, order: int) -> None:
    """Write pressio-demoapps' three mesh files, for cells centred on evenly spaced `x` and `y`."""
    reach = (order + 1) // 2
    ids = np.arange(y.size * x.size).reshape(y.size, x.size)
    framed = np.pad(ids, reach, constant_values=-1)
    # A cell, then its neighbours to the left, above, to the right and below, ring by ring.
    columns = [ids] + [
        framed[reach + up :, reach + right :][: y.size, : x.size]
        for ring in range(1, reach + 1)
        for right, up in [(-ring, 0), (0, ring), (ring, 0), (0, -ring)]
    ]
    np.savetxt(folder / "connectivity.dat", np.stack(columns, axis=-1).reshape(ids.size, -1), fmt="%d")
    centres = np.stack([ids, *np.meshgrid(x, y)], axis=-1).reshape(ids.size, 3)
    np.savetxt(folder / "coordinates.dat", centres, fmt="%d %.17g %.17g")
    info = {
        "dim": 2,
        "dx": x[1] - x[0],
        "dy": y[1] - y[0],
        "sampleMeshSize": ids.size,
        "stencilMeshSize": ids.size,
        "stencilSize": 2 * reach + 1,
    }
    (folder / "info.dat").write_text("".join(f"{name} {value}\n" for name, value in info.items()))


def create_problem(x: Array, y: Array, order: int) -> tuple[Any, Any]:
    """pressio-demoapps' problem, and its mesh, which the problem refers to but does not keep alive."""
    pda = require(order)
    with tempfile.TemporaryDirectory() as folder:
        write_mesh(Path(folder), x, y, order)
        mesh = pda.load_cellcentered_uniform_mesh(folder)
    reconstruction = getattr(pda.InviscidFluxReconstruction, _RECONSTRUCTIONS[order])
    return pda.create_problem(mesh, pda.Euler2d.DoubleMachReflection, reconstruction), mesh


class PressioStage:
    """A Runge-Kutta stage, as `stepping.Stage` describes it."""

    def __init__(self, wedge: Wedge, order: int) -> None:
        self.problem, self.mesh = create_problem(wedge.x, np.concatenate([wedge.y, wedge.y_above]), order)
        self.active = wedge.whole_rows()
        self.cells = np.empty((wedge.ny + GHOSTS, wedge.nx, 4))
        self.rate = np.zeros_like(self.cells)

    def __call__(self, state: Array, start: Array, keep: float, dt: float) -> None:
        self.cells[:] = state[GHOSTS:, :, GHOSTS:-GHOSTS].transpose(0, 2, 1)
        # Time enters only through the top boundary, which is not used.
        self.problem.rightHandSide(self.cells.reshape(-1), 0.0, self.rate.reshape(-1))
        stepped = interior(state) + dt * self.rate[:-GHOSTS].transpose(2, 0, 1)
        interior(state)[:] = stepped + keep * (interior(start) - stepped)
