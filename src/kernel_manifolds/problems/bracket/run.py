"""One run of the bracket, from its arguments to its snapshots."""

import logging
from itertools import islice
from pathlib import Path

import numpy as np
import xarray as xr

from kernel_manifolds.arrays import Indices
from kernel_manifolds.checks import check_count, check_finite, count_steps
from kernel_manifolds.io.formats.exodus import Mesh
from kernel_manifolds.machine import require_memory
from kernel_manifolds.problems.bracket.mesh import generate_mesh, load_mesh
from kernel_manifolds.storage import PathLike

log = logging.getLogger(__name__)

_UNITS = {"displacement": "m", "velocity": "m/s", "acceleration": "m/s^2"}
_TIP_LENGTH = 1e-3


def simulate(
    velocity: float,
    mesh: PathLike | None = None,
    final_time: float = 0.02,
    time_step: float = 1e-5,
    snapshots: int = 1001,
) -> xr.Dataset:
    """Return displacement, velocity and acceleration, each on (snapshot, node, component).

    The coordinates `points` and `tetrahedra` hold the mesh, and the attribute `mesh` names it.

    Parameters
    ----------
    velocity : float
        The initial z-velocity in m/s of the tip: the nodes within 1 mm of the largest x.
    mesh : path or None
        An Exodus II file of four-node tetrahedra, in metres. Its node set `backNS` is clamped, or without
        one the nodes at the smallest x. None generates a mesh of the paper's geometry and size.
    final_time, time_step : float
        In seconds. The paper takes time_step=1e-6 for 200 m/s.
    snapshots : int
        Keep the steps nearest to this many evenly spaced times from 0 to `final_time`. A run with fewer
        steps keeps them all.

    Returns
    -------
    xarray.Dataset
        `displacement` (m), `velocity` (m/s) and `acceleration` (m/s²), with `time` on `snapshot`.

    Examples
    --------
    >>> from kernel_manifolds.problems import bracket
    >>> run = bracket.simulate(100, final_time=4e-5, snapshots=3)
    >>> run.displacement.dims, float(run.velocity[0].max())
    (('snapshot', 'node', 'component'), 100.0)
    """
    check_finite("velocity", velocity)
    n_steps = count_steps(final_time, time_step)
    if check_count("snapshots", snapshots, 2) > n_steps + 1:
        log.warning("%d steps give %d snapshots, not the %d asked for.", n_steps, n_steps + 1, snapshots)
        snapshots = n_steps + 1
    grid = generate_mesh() if mesh is None else load_mesh(mesh)
    clamped, tip = _ends(grid)
    if not len(tip):
        raise ValueError(f"All the nodes of {mesh} at its largest x are clamped. Clamp the other end.")
    require_memory(72.0 * snapshots * len(grid.points), f"A run of {snapshots} snapshots", "Lower snapshots.")

    # Imported here because they load numba, which those who only plan or plot a run can spare.
    from kernel_manifolds.problems.bracket.newmark import integrate
    from kernel_manifolds.problems.bracket.solid import Solid

    solid = Solid(grid.points, grid.cells["TET4"], clamped)
    start = np.zeros_like(grid.points)
    start[tip, 2] = velocity
    states = integrate(solid, start[solid.free].ravel(), float(time_step))
    steps = np.rint(np.linspace(0, n_steps, snapshots)).astype(int)
    fields = np.zeros((len(_UNITS), snapshots, *grid.points.shape))
    for snapshot, stride in enumerate(np.diff(steps, prepend=-1)):
        fields[:, snapshot, solid.free] = np.reshape(next(islice(states, stride - 1, None)), (3, -1, 3))
        if snapshot and snapshot % max(1, snapshots // 10) == 0:
            log.info("Bracket at %g m/s: step %d of %d", velocity, steps[snapshot], n_steps)

    return xr.Dataset(
        {
            name: (("snapshot", "node", "component"), values, {"units": units})
            for (name, units), values in zip(_UNITS.items(), fields, strict=True)
        },
        {"time": ("snapshot", steps / n_steps * final_time, {"units": "s"}), **grid.coords("m")},
        {
            "problem": "bracket",
            "velocity": float(velocity),
            "time_step": float(time_step),
            "solver": "native",
            "mesh": "generated" if mesh is None else Path(mesh).name,
        },
    )


def _ends(mesh: Mesh) -> tuple[Indices, Indices]:
    """The clamped nodes, and the free nodes of the tip."""
    nodes = np.unique(mesh.cells["TET4"])
    x = mesh.points[nodes, 0]
    clamped = mesh.node_sets.get("backNS", nodes[x <= x.min() + 1e-6 * np.ptp(x)])
    return clamped, np.setdiff1d(nodes[x > x.max() - _TIP_LENGTH], clamped)
