"""Results of the solid mechanics code Norma.jl, as the bracket's snapshots."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from kernel_manifolds.arrays import Indices, Vector
from kernel_manifolds.checks import check_count
from kernel_manifolds.io.formats.exodus import Mesh, read_contents, read_mesh, read_results
from kernel_manifolds.storage import PathLike

# Each field's name in Norma.jl, and its units. The files state none, so SI is assumed.
_FIELDS = {"displacement": ("disp", "m"), "velocity": ("velo", "m/s"), "acceleration": ("acce", "m/s^2")}


def read_norma(
    path: PathLike, snapshots: int | None = 1001, fields: Sequence[str] = tuple(_FIELDS)
) -> xr.Dataset:
    """Read one run, in the layout of `problems.bracket.simulate`.

    Parameters
    ----------
    path : path
        Norma.jl's Exodus II output.
    snapshots : int or None
        Keep the stored steps nearest to this many evenly spaced times, first and last included.
        None keeps every step.
    fields : sequence of str
        Among "displacement", "velocity" and "acceleration".

    Returns
    -------
    Dataset
        Each field has the shape (snapshot, node, component), in SI units. The times and the mesh are
        coordinates.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np, xarray as xr
    >>> from kernel_manifolds import write_snapshots
    >>> from kernel_manifolds.io.norma import read_norma
    >>> mesh = {
    ...     "points": (("node", "component"), np.eye(4, 3)),
    ...     "tetrahedra": (("element", "corner"), [[0, 1, 2, 3]]),
    ... }
    >>> run = xr.Dataset({"disp": (("snapshot", "node", "component"), np.ones((5, 4, 3)))}, mesh)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_snapshots(run, f"{folder}/run.e")  # stands in for Norma.jl's output
    ...     thinned = read_norma(f"{folder}/run.e", snapshots=3, fields=["displacement"])
    >>> thinned["displacement"].shape, thinned["time"].values.tolist()
    ((3, 4, 3), [0.0, 2.0, 4.0])
    """
    fields = [fields] if isinstance(fields, str) else list(fields)
    if not fields or not set(fields) <= _FIELDS.keys():
        raise ValueError(f"fields must be among {', '.join(_FIELDS)}, not {fields}.")
    times, stored = read_contents(path)
    _check_fields(path, fields, stored)
    results = read_results(path, [_FIELDS[field][0] for field in fields], _thin(path, times, snapshots))
    run = results.rename_vars({_FIELDS[field][0]: field for field in fields})
    for field in fields:
        finite = np.isfinite(run[field].values).all(axis=(1, 2))
        if not finite.all():
            raise ValueError(
                f"{path} has missing or non-finite {field} at t = {run.time.values[~finite][0]:g}. "
                "The run diverged or was stopped while writing: run it again."
            )
        run[field].attrs["units"] = _FIELDS[field][1]
    run["time"].attrs["units"] = "s"
    run["points"].attrs["units"] = "m"
    return run.assign_attrs(problem="bracket", solver="Norma.jl", mesh=Path(path).name)


def check_same_mesh(paths: Sequence[PathLike]) -> None:
    """Raise ValueError unless all these files have the same nodes and elements, in the same order."""
    if not paths:
        return
    first = read_mesh(paths[0])
    for path in paths[1:]:
        if difference := _difference(read_mesh(path), first):
            raise ValueError(
                f"The mesh of {path} differs from that of {paths[0]}: {difference}. "
                "All the runs of a case need one mesh."
            )


def _difference(mesh: Mesh, other: Mesh) -> str | None:
    if len(mesh.points) != len(other.points):
        return f"it has {len(mesh.points)} nodes, not {len(other.points)}"
    if mesh.points.shape != other.points.shape:
        return f"it has {mesh.points.shape[1]} dimensions, not {other.points.shape[1]}"
    # One of them may have been stored in single precision.
    if (gap := np.abs(mesh.points - other.points).max()) > 2e-7 * np.abs(other.points).max():
        return f"its nodes lie up to {gap:.3g} away"
    if mesh.cells.keys() != other.cells.keys() or not all(
        np.array_equal(cells, other.cells[kind]) for kind, cells in mesh.cells.items()
    ):
        return "its elements join other nodes"
    return None


def _check_fields(path: PathLike, fields: list[str], stored: list[str]) -> None:
    missing = [field for field in fields if _FIELDS[field][0] not in stored]
    if not missing:
        return
    wanted = " and no ".join(f"{field} ({_FIELDS[field][0]}_x, _y, _z)" for field in missing)
    if not stored:
        raise ValueError(f"{path} has no {wanted}: it holds only a mesh. Name Norma.jl's output file.")
    raise ValueError(
        f"{path} has no {wanted}. Its nodal variables are {', '.join(stored)}. "
        "A static run has only displacement: run a dynamic one, or ask for fewer fields."
    )


def _thin(path: PathLike, times: Vector, snapshots: int | None) -> Indices:
    """The steps nearest to evenly spaced times."""
    if not np.isfinite(times).all() or (np.diff(times) <= 0).any():
        raise ValueError(f"The times in {path} do not rise. The run was stopped while writing: run it again.")
    steps = np.arange(len(times))
    if snapshots is None or check_count("snapshots", snapshots, 2) == len(times):
        return steps
    if len(times) < snapshots:
        raise ValueError(
            f"{path} has {len(times)} time steps, fewer than snapshots = {snapshots}. "
            "If the run did finish, lower snapshots."
        )
    nearest = np.rint(np.interp(np.linspace(times[0], times[-1], snapshots), times, steps)).astype(int)
    if not np.diff(nearest).all():
        raise ValueError(
            f"{path} has steps as long as {np.diff(times).max():g}, too long for {snapshots} evenly "
            "spaced snapshots. Lower snapshots."
        )
    return nearest
