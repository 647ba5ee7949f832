"""Meshes and nodal results in Exodus II, a convention for netCDF files."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from kernel_manifolds.arrays import Indices, Matrix, Vector
from kernel_manifolds.fields.grids import SNAPSHOT
from kernel_manifolds.io.contents import Key, Unreadable, on_demand
from kernel_manifolds.io.formats.classic_netcdf import check_complete
from kernel_manifolds.machine import require_memory
from kernel_manifolds.storage import PathLike

_AXES = "xyz"
_CELL_NAMES = {"TET4": "tetrahedra", "HEX8": "hexahedra"}


@dataclass(frozen=True, eq=False)
class Mesh:
    """Indices count from 0.

    Attributes
    ----------
    points : (nodes, dimensions) ndarray
    cells : dict of (elements, corners) ndarrays
        By element type, such as "TET4" or "HEX8". Blocks of one type are joined.
    node_sets : dict of ndarrays
        The node sets that have names.
    """

    points: Matrix
    cells: dict[str, Indices]
    node_sets: dict[str, Indices]

    def coords(self, units: str | None = None) -> dict[str, Any]:
        """Coordinates for fields on (node, component): `points`, and the cells if they are of one type."""
        coords: dict[str, Any] = {
            "component": list(_AXES[: self.points.shape[1]]),
            "points": (("node", "component"), self.points, {"units": units} if units else {}),
        }
        if len(self.cells) == 1:
            [(kind, cells)] = self.cells.items()
            coords[_CELL_NAMES.get(kind, "cells")] = (("element", "corner"), cells)
        return coords


def read_mesh(path: PathLike) -> Mesh:
    with _open(path) as file:
        return _mesh(file, path)


def read_contents(path: PathLike) -> tuple[Vector, list[str]]:
    """The times of a result file, and the names that `read_results` gives its nodal variables."""
    with _open(path) as file:
        return _times(file), list(_nodal_variables(file))


def read_results(
    path: PathLike, variables: Sequence[str] | None = None, steps: Indices | None = None
) -> xr.Dataset:
    """Nodal variables on (snapshot, node), with the mesh and `time` as coordinates.

    Variables whose names differ by a last _x, _y and _z become one, on (snapshot, node, component).
    `variables` and `steps` (rising, from 0) choose what is read; the default is everything.
    """
    with _open(path) as file:
        mesh, times, stored = _mesh(file, path), _times(file), _nodal_variables(file)
        if not stored or not len(times):
            raise ValueError(f"{path} holds a mesh but no nodal results. Name a solver's output file.")
        names = list(stored) if variables is None else list(variables)
        if missing := [name for name in names if name not in stored]:
            raise ValueError(f"{path} has no nodal variable {missing[0]!r}. It has {', '.join(stored)}.")
        steps = np.arange(len(times)) if steps is None else steps
        require_memory(
            8.0 * len(steps) * len(mesh.points) * sum(len(stored[name]) for name in names),
            f"Reading {path}",
            "Choose fewer variables or snapshots.",
        )
        fields = {}
        for name in names:
            values = np.empty((len(steps), len(mesh.points), len(stored[name])))
            for component, index in enumerate(stored[name]):
                values[..., component] = _nodal_values(file, index, steps)
            dims = ("snapshot", "node", "component")
            fields[name] = (dims, values) if len(stored[name]) > 1 else (dims[:2], values[..., 0])
    return xr.Dataset(fields, {"time": ("snapshot", times[steps]), **mesh.coords()})


@contextmanager
def _open(path: PathLike) -> Iterator[netCDF4.Dataset]:
    check_complete(path)
    try:
        file = netCDF4.Dataset(Path(path).resolve())
    except OSError as error:
        raise OSError(f"{path} is cut off, or is not an Exodus II file ({error.strerror}).") from None
    with file:
        if not {"num_nodes", "num_dim"} <= file.dimensions.keys():
            raise ValueError(f"{path} is netCDF but not Exodus II: it has no num_nodes and num_dim.")
        file.set_auto_chartostring(False)
        try:
            yield file
        except (RuntimeError, IndexError) as error:  # how netCDF4 reports bad data and absent variables
            raise OSError(f"{path} is damaged ({error}). Copy or write it again.") from None


def _floats(values: Any) -> Matrix:
    """Values that were never written become NaN."""
    return np.ma.filled(values.astype(np.float64, copy=False), np.nan)


def _names(file: netCDF4.Dataset, variable: str) -> list[str]:
    if variable not in file.variables:
        return []
    rows = np.ma.getdata(file[variable][:])
    return [row.tobytes().split(b"\0")[0].decode(errors="replace").strip() for row in rows]


def _times(file: netCDF4.Dataset) -> Vector:
    return _floats(file["time_whole"][:]) if "time_whole" in file.variables else np.empty(0)


def _mesh(file: netCDF4.Dataset, path: PathLike) -> Mesh:
    if "coord" in file.variables:  # the older layout
        points = _floats(file["coord"][:]).T.copy()
    else:
        axes = _AXES[: len(file.dimensions["num_dim"])]
        points = np.column_stack([_floats(file[f"coord{axis}"][:]) for axis in axes])
    if not np.isfinite(points).all():
        raise ValueError(f"{path} has nodes whose coordinates are missing or not finite. Mesh it again.")

    def nodes(variable: str) -> Indices:
        indices = np.ma.filled(file[variable][:], 0).astype(np.int64) - 1
        if ((indices < 0) | (indices >= len(points))).any():
            raise ValueError(f"{path} is damaged: {variable} names nodes outside 1 to {len(points)}.")
        return indices

    blocks: dict[str, list[Indices]] = {}
    for name, block in file.variables.items():
        if name.startswith("connect") and block.ndim == 2:
            # Writers spell one type as TET, TETRA, tetra4 and so on.
            kind = f"{str(getattr(block, 'elem_type', ''))[:3].upper()}{block.shape[1]}"
            blocks.setdefault(kind, []).append(nodes(name))
    node_sets = {
        name: nodes(f"node_ns{number}")
        for number, name in enumerate(_names(file, "ns_names"), start=1)
        if name and f"node_ns{number}" in file.variables
    }
    return Mesh(points, {kind: np.concatenate(cells) for kind, cells in blocks.items()}, node_sets)


def _nodal_variables(file: netCDF4.Dataset) -> dict[str, list[int]]:
    """Each field's name, and the positions of its components among the file's variables."""
    names = _names(file, "name_nod_var")
    axes = _AXES[: len(file.dimensions["num_dim"])]
    fields = {}
    for index, name in enumerate(names):
        stem = name[:-2]
        parts = [f"{stem}_{axis}" for axis in axes]
        if stem and stem not in names and name in parts and set(parts) <= set(names):
            fields[stem] = [names.index(part) for part in parts]
        else:
            fields[name] = [index]
    return fields


def _nodal_values(file: netCDF4.Dataset, index: int, steps: Indices) -> Matrix:
    if "vals_nod_var" in file.variables:  # the older layout
        return _floats(file["vals_nod_var"][steps, index])
    return _floats(file[f"vals_nod_var{index + 1}"][steps])


def open_exodus(path: Path, wanted: Sequence[str]) -> xr.Dataset:
    times, names = read_contents(path)
    if not names or not len(times):
        raise Unreadable(f"{path} holds a mesh but no nodal results. Name a solver's output file.")
    first = read_results(path, steps=np.arange(1))
    dataset = first.drop_dims(SNAPSHOT).assign_coords(time=(SNAPSHOT, times))
    for name in names:
        shape = (len(times), *first[name].shape[1:])
        values = on_demand(shape, np.float64, partial(_read, path.absolute(), name, len(times)))
        # Each read passes over the mesh too, so it should bring several steps.
        dataset[name] = xr.Variable(first[name].dims, values, encoding={"preferred_chunks": {SNAPSHOT: 16}})
    for name in wanted:
        # Components are joined into vectors, but the file's own names, such as disp_z, still work.
        vector, _, axis = name.rpartition("_")
        if name not in names and vector in names and "component" in first[vector].dims:
            axes = list(first["component"].values)
            if axis in axes:
                dataset[name] = dataset.variables[vector].isel(component=axes.index(axis))
    return dataset


def _read(path: Path, name: str, n_steps: int, key: Key) -> NDArray[Any]:
    steps = np.arange(n_steps)[key[0]]
    values = read_results(path, [name], np.atleast_1d(steps))[name].values
    return values[(slice(None) if steps.ndim else 0, *key[1:])]
