"""A series of VTK files, one snapshot each, through meshio."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from kernel_manifolds.fields.grids import SNAPSHOT, coordinate_difference
from kernel_manifolds.io.contents import Unreadable, optional, reading, stacked

SUFFIXES = (".vtk", ".vtu")
UNSUPPORTED_SUFFIXES = (".vti", ".vtr", ".vts", ".vtp", ".vtm", ".pvtu")


def open_pvd(path: Path) -> xr.Dataset:
    """ParaView's list of files and their times."""
    steps = sorted(ElementTree.parse(path).iter("DataSet"), key=lambda step: float(step.get("timestep", 0)))
    if not steps or len({step.get("part", "0") for step in steps}) > 1:
        raise Unreadable(f"{path} must list one file for each time. Merge the parts in ParaView.")
    dataset = open_vtk([path.parent / step.attrib["file"] for step in steps])
    return dataset.assign_coords(time=(SNAPSHOT, [float(step.get("timestep", 0)) for step in steps]))


def open_vtk(paths: Sequence[Path]) -> xr.Dataset:
    """Point and cell data, in the order given. The first file defines the mesh and the variables."""
    mesh = _read_mesh(paths[0])
    points = xr.Variable(("node", "component"), _native(mesh.points))
    dataset = xr.Dataset(coords={"points": points})
    if len(mesh.cells) == 1 and mesh.cells[0].type == "tetra":
        dataset.coords["tetrahedra"] = ("element", "corner"), _native(mesh.cells[0].data)
    for name, (place, values) in _arrays(mesh).items():
        inner = [
            "component" if values.shape[1:] == points.shape[1:] else f"{name}_{axis}"
            for axis in range(1, values.ndim)
        ]
        steps = [partial(_read_step, path.absolute(), name, values.shape, points, paths[0]) for path in paths]
        # Text files give integers wherever a first step happens to be whole, such as all zeros.
        dtype = values.dtype if values.dtype.kind == "f" else np.float64
        dataset[name] = xr.Variable((SNAPSHOT, place, *inner), stacked(steps, values.shape, dtype))
    return dataset


def _native(values: NDArray[Any]) -> NDArray[Any]:
    return values.astype(values.dtype.newbyteorder("="), copy=False)


def _read_mesh(path: Path) -> Any:
    meshio = optional("meshio", "vtk", path)
    if path.suffix.lower() not in SUFFIXES:
        raise Unreadable(f"{path} is a kind of VTK file that meshio does not read. Save it as .vtu or .vtk.")
    with reading(path, "VTK"):
        # meshio.read would end the process on a damaged file.
        return (meshio.vtu if path.suffix.lower() == ".vtu" else meshio.vtk).read(str(path))


def _arrays(mesh: Any) -> dict[str, tuple[str, NDArray[Any]]]:
    found = {name: ("node", values) for name, values in mesh.point_data.items()}
    for name, blocks in mesh.cell_data.items():
        found[f"{name}_cell" if name in found else name] = ("element", np.concatenate(blocks))
    return {
        name: (place, _native(values[:, 0] if values.shape[1:] == (1,) else values))
        for name, (place, values) in found.items()
    }


def _read_step(
    path: Path, name: str, shape: tuple[int, ...], points: xr.Variable, first: Path
) -> NDArray[Any]:
    mesh = _read_mesh(path)
    arrays = _arrays(mesh)
    if name not in arrays:
        raise Unreadable(f"{path} lacks the variable {name!r}, which {first} has. It may be cut off.")
    values = arrays[name][1]
    if values.shape != shape or mesh.points.shape != points.shape:
        raise Unreadable(
            f"The grids differ: {name!r} has shape {values.shape} on {len(mesh.points)} points in {path}, "
            f"but {shape} on {len(points)} points in {first}."
        )
    if difference := coordinate_difference({"points": points}, {"points": points.copy(data=mesh.points)}):
        raise Unreadable(f"The grids differ: in {path}, {difference} as in {first}.")
    return values
