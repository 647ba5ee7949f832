"""A problem of pressio-demoapps as the equations of an `LSPG`."""

import tempfile
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Protocol

import numpy as np

from kernel_manifolds.arrays import Indices, Vector
from kernel_manifolds.checks import check_count, check_positive
from kernel_manifolds.storage import PathLike


class Problem(Protocol):
    def numDofPerCell(self) -> int: ...

    def rightHandSide(self, state: Vector, time: float, result: Vector) -> None: ...


def pressio_equations(
    mesh: PathLike, create: Callable[[object, Vector], Problem], n_variables: int, time_step: float
) -> Callable[[Indices], "SampleMeshPart"]:
    """Backward Euler steps of a pressio-demoapps problem, on the sample meshes that `LSPG` asks for.

    Parameters
    ----------
    mesh : str or path
        The folder of the full mesh, with info.dat, coordinates.dat and connectivity.dat.
    create : callable
        `create(mesh, parameters)` gives the problem on a loaded mesh.
    n_variables : int
        The number of values in each cell. They stand side by side in a snapshot, as in pressio's states.
    time_step : float
        The step of the training runs.

    Examples
    --------
    >>> def create(mesh, parameters):  # gravity and the Coriolis parameter
    ...     scheme = pda.InviscidFluxReconstruction.FirstOrder
    ...     return pda.create_slip_wall_swe_2d_problem(mesh, scheme, *parameters, 0.125)
    >>> model = LSPG(KernelManifold(10), pressio_equations("mesh", create, 3, 0.01))  # doctest: +SKIP
    """
    check_count("n_variables", n_variables)
    check_positive("time_step", time_step)
    return partial(SampleMeshPart, Path(mesh).expanduser().absolute(), create, n_variables, time_step)


class SampleMeshPart:
    """pressio evaluates whole cells, so this takes the cells that hold the rows, and picks the rows."""

    def __init__(
        self,
        folder: Path,
        create: Callable[[object, Vector], Problem],
        n_variables: int,
        time_step: float,
        rows: Indices,
    ) -> None:
        graph = np.loadtxt(folder / "connectivity.dat", int, ndmin=2)
        if rows.max() >= n_variables * len(graph):
            raise ValueError(f"A snapshot is longer than {len(graph)} cells of {n_variables} variables.")
        sampled, places = np.unique(rows // n_variables, return_inverse=True)
        graph = graph[sampled]
        stencil = np.unique(graph[graph >= 0])
        coordinates = np.loadtxt(folder / "coordinates.dat", ndmin=2)[stencil]
        coordinates[:, 0] = np.arange(len(stencil))
        info = dict(line.split() for line in (folder / "info.dat").read_text().splitlines() if line.strip())
        info |= {"sampleMeshSize": str(len(sampled)), "stencilMeshSize": str(len(stencil))}
        with tempfile.TemporaryDirectory() as own:
            np.savetxt(f"{own}/connectivity.dat", np.where(graph < 0, -1, stencil.searchsorted(graph)), "%d")
            np.savetxt(f"{own}/coordinates.dat", coordinates, "%.17g")
            Path(own, "info.dat").write_text("".join(f"{name} {value}\n" for name, value in info.items()))
            self._mesh = import_module("pressiodemoapps").load_cellcentered_uniform_mesh(own)
        self.cells = (n_variables * stencil[:, None] + np.arange(n_variables)).ravel()
        self._in_state, self._in_rates = (
            self.cells.searchsorted(rows),
            n_variables * places + rows % n_variables,
        )
        self._create, self._n_variables, self._time_step = create, n_variables, time_step
        self._rates, self._problems = np.zeros(n_variables * len(sampled)), dict[bytes, Problem]()

    def residual(self, state: Vector, previous: Vector, parameters: Vector, step: int) -> Vector:
        if (key := parameters.tobytes()) not in self._problems:
            problem = self._create(self._mesh, parameters)
            if (found := problem.numDofPerCell()) != self._n_variables:
                raise ValueError(f"n_variables is {self._n_variables}, but the problem has {found}.")
            self._problems = {key: problem}
        self._problems[key].rightHandSide(state, step * self._time_step, self._rates)
        return (state - previous)[self._in_state] - self._time_step * self._rates[self._in_rates]
