"""Writing for ParaView: a .pvd list, and one of VTK's XML files for each step."""

import os
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING
from xml.etree import ElementTree
from xml.sax.saxutils import escape

import numpy as np

from kernel_manifolds.arrays import Indices, Matrix
from kernel_manifolds.fields.mesh import Cell, Grid, Mesh, in_space, spans
from kernel_manifolds.io.formats.exodus_cells import upright
from kernel_manifolds.io.formats.vtk_readers import require_vtk
from kernel_manifolds.io.formats.vtk_worker import GHOSTS
from kernel_manifolds.io.frames import Frames, folder_beside
from kernel_manifolds.storage import atomic_path

if TYPE_CHECKING:
    from vtkmodules.vtkCommonCore import vtkDataArray
    from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkDataSet


def _vtk(module: str) -> ModuleType:
    return import_module(f"vtkmodules.{module}")


def _array(values: np.ndarray, name: str = "") -> "vtkDataArray":
    array = _vtk("util.numpy_support").numpy_to_vtk(np.ascontiguousarray(values), deep=True)
    array.SetName(name)
    return array


def write_pvd(frames: Frames, path: Path) -> None:
    """The list `path`, and a file for each step in a folder beside it."""
    require_vtk(f"Writing {path}")
    if GHOSTS in frames.places:
        raise ValueError(f"VTK takes {GHOSTS!r} for its marks of what to hide. Rename that variable.")
    data, kind, suffix = data_set(frames.require_mesh(path))
    writer = getattr(_vtk("vtkIOXML"), f"vtkXML{kind}Writer")()
    writer.SetInputData(data)
    writer.EncodeAppendedDataOff()
    writer.SetCompressionLevel(1)
    for source in writer, writer.GetExecutive():
        source.AddObserver("ErrorEvent", lambda *_: None)  # or VTK prints it
    escapes, shapes = _escapes_names(), {name: array.shape[-2:] for name, array in frames.first.items()}
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    with (
        folder_beside(path, r"step_[0-9]+\.vt[urs]") as (partial_folder, folder, finish),
        atomic_path(path) as listing,
    ):
        for index, (time, arrays) in enumerate(frames.steps()):
            if frames.moves:
                data.GetPoints().SetData(_array(in_space(arrays.pop(("point", "points"))), "Points"))
            for (place, name), values in arrays.items():
                target = data.GetPointData() if place == "point" else data.GetCellData()
                values = _in_three_dimensions(values, shapes.get(name))
                target.AddArray(_array(values, name if escapes else escape(name, {'"': "&quot;"})))
            file = f"step_{index:0{len(str(frames.n_snapshots))}}{suffix}"
            writer.SetFileName(os.fspath(partial_folder / file))
            if not writer.Write() or writer.GetErrorCode():
                raise OSError(f"{path} could not be written. Check the disk's free space.")
            ElementTree.SubElement(
                collection, "DataSet", timestep=repr(time), part="0", file=f"{folder.name}/{file}"
            )
        ElementTree.indent(root)
        ElementTree.ElementTree(root).write(listing, "utf-8", xml_declaration=True)
        finish()


def _in_three_dimensions(values: Matrix, shape: tuple[int, ...] | None) -> Matrix:
    """VTK's vectors have three components and its tensors nine, so those of a plane get zeros."""
    if values.shape[1:] == (4,) and shape == (2, 2):
        return np.pad(values.reshape(-1, 2, 2), ((0, 0), (0, 1), (0, 1))).reshape(-1, 9)
    return in_space(values) if values.shape[1:] == (2,) else values


def _upright(mesh: Mesh) -> Mesh:
    """A cell that is inside out has a negative volume in ParaView, as the prisms of OpenFOAM would."""
    entries, starts = mesh.connectivity.copy(), np.cumsum(mesh.sizes) - mesh.sizes
    for kind, cells, nodes in mesh.blocks():
        entries[starts[cells, None] + np.arange(nodes.shape[1])] = upright(in_space(mesh.points), kind, nodes)
    return replace(mesh, connectivity=entries)


def _escapes_names() -> bool:
    """Whether this version's writers put an array's name into XML as text. Some paste it in as it is."""
    data, writer = _vtk("vtkCommonDataModel").vtkImageData(), _vtk("vtkIOXML").vtkXMLImageDataWriter()
    data.SetDimensions(1, 1, 1)
    data.GetPointData().AddArray(_array(np.zeros(1), "a<b"))
    writer.SetInputData(data)
    writer.WriteToOutputStringOn()
    writer.Write()
    return "a<b" not in writer.GetOutputString()


def data_set(mesh: Mesh | Grid) -> tuple["vtkDataSet", str, str]:
    """VTK's object for a mesh, the name of its kind, and its files' suffix."""
    model = _vtk("vtkCommonDataModel")
    if isinstance(mesh, Grid) and mesh.axes is not None:
        data = model.vtkRectilinearGrid()
        data.SetDimensions(*mesh.shape)
        for name, axis in zip("XYZ", mesh.axes, strict=True):
            getattr(data, f"Set{name}Coordinates")(_array(axis, name.lower()))
        return data, "RectilinearGrid", ".vtr"
    points = _vtk("vtkCommonCore").vtkPoints()
    points.SetData(_array(in_space(mesh.points).astype(np.result_type(mesh.points, np.float32)), "Points"))
    data = model.vtkStructuredGrid() if isinstance(mesh, Grid) else model.vtkUnstructuredGrid()
    data.SetPoints(points)
    if isinstance(mesh, Grid):
        data.SetDimensions(*mesh.shape)
        return data, "StructuredGrid", ".vts"

    def cell_array(sizes: Indices, entries: Indices) -> "vtkCellArray":
        cells = model.vtkCellArray()
        offsets = np.concatenate([[0], np.cumsum(sizes)])
        cells.SetData(_array(offsets.astype(np.int64)), _array(entries.astype(np.int64)))
        return cells

    mesh = _upright(mesh.with_vertices())
    types = _array(mesh.types.astype(np.uint8))
    owners, starts, sizes = mesh.polyhedron_faces()
    if not len(owners):
        data.SetCells(types, cell_array(mesh.sizes, mesh.connectivity))
        return data, "UnstructuredGrid", ".vtu"
    # VTK lists each polyhedron's distinct nodes, and its faces apart from them.
    face_nodes, n_cells = mesh.connectivity[spans(starts, sizes)], len(mesh.types)
    pairs = np.unique(np.repeat(owners, sizes) * len(mesh.points) + face_nodes)
    is_plain = np.repeat(mesh.types != Cell.POLYHEDRON, mesh.sizes)
    cells = np.concatenate([np.repeat(np.arange(n_cells), mesh.sizes)[is_plain], pairs // len(mesh.points)])
    nodes = np.concatenate([mesh.connectivity[is_plain], pairs % len(mesh.points)])
    data.SetPolyhedralCells(
        types,
        cell_array(np.bincount(cells, minlength=n_cells), nodes[np.argsort(cells, kind="stable")]),
        cell_array(np.bincount(owners, minlength=n_cells), np.arange(len(owners))),
        cell_array(sizes, face_nodes),
    )
    return data, "UnstructuredGrid", ".vtu"
