"""The sizes of a mesh's cells, as the weights of an inner product."""

import numpy as np
import xarray as xr

from kernel_manifolds.arrays import Vector
from kernel_manifolds.fields.mesh import Cell, Mesh, in_space, mesh_of, place_of, spans
from kernel_manifolds.io.formats.pvd import data_set
from kernel_manifolds.io.formats.vtk_readers import require_vtk


def cell_volumes(fields: xr.Dataset) -> xr.Dataset:
    """For each variable, the volume that each of its cells or points stands for.

    On a surface it is an area, and on a line a length. A cell's nodes share its volume equally.
    """
    require_vtk("--weights volume")
    mesh = mesh_of(fields)
    if mesh is None or not len((cells := mesh.unstructured()).types):
        raise ValueError("--weights volume needs a mesh with cells, but these files have none.")
    sizes, is_node = _sizes(cells), cells.nodes_among()
    owners = np.repeat(np.arange(len(sizes)), cells.sizes)[is_node]
    shares = (sizes / np.bincount(owners, minlength=len(sizes)).clip(1))[owners]
    found = {"cell": sizes, "point": np.bincount(cells.connectivity[is_node], shares, len(cells.points))}
    weights = {}
    for name, array in fields.items():
        if (place := place_of(array, mesh)) is None:
            raise ValueError(f"--weights volume does not suit {name!r}, which does not lie on the mesh.")
        if count := int((found[place] <= 0).sum()):
            raise ValueError(
                f"--weights volume: {count} of the {place}s of {name!r} stand for no volume. The mesh may "
                "mix solids with faces, or have points in no cell. Give the weights as a file."
            )
        dims = mesh.dims(place)
        weights[name] = (tuple(dims), found[place].reshape(tuple(dims.values())))
    return xr.Dataset(weights)


def _sizes(mesh: Mesh) -> Vector:
    """In the highest dimension that the mesh has. Other cells count as nothing."""
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter

    is_plain = mesh.types != Cell.POLYHEDRON
    entries = mesh.connectivity[np.repeat(is_plain, mesh.sizes)]
    measure = vtkCellSizeFilter()
    measure.SetInputData(data_set(Mesh(mesh.points, mesh.types[is_plain], mesh.sizes[is_plain], entries))[0])
    sizes = np.zeros((3, len(mesh.types)))
    sizes[0] = _polyhedra(mesh)
    if is_plain.any():
        measure.Update()
        for row, name in enumerate(["Volume", "Area", "Length"]):
            sizes[row, is_plain] = vtk_to_numpy(measure.GetOutput().GetCellData().GetArray(name))
    return np.abs(sizes[sizes.any(axis=1).argmax()])


def _polyhedra(mesh: Mesh) -> Vector:
    """By the divergence theorem. VTK measures their convex hulls, which can be a quarter too large."""
    owners, starts, sizes = mesh.polyhedron_faces()
    if not len(owners):
        return np.zeros(len(mesh.types))
    # From a corner of the cell, so that a mesh far from the origin loses no digits.
    points, first = in_space(mesh.points).astype(np.float64), np.cumsum(sizes) - sizes
    origins = mesh.connectivity[starts[np.searchsorted(owners, owners)]]
    corners = points[mesh.connectivity[spans(starts, sizes)]] - points[np.repeat(origins, sizes)]
    following = np.arange(1, len(corners) + 1)
    following[first + sizes - 1] = first
    normals = np.add.reduceat(np.cross(corners, corners[following]), first)
    centres = np.add.reduceat(corners, first) / sizes[:, None]
    return np.bincount(owners, (normals * centres).sum(axis=1), len(mesh.types)) / 6
