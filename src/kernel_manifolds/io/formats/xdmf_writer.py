"""Writes fields and their mesh as XDMF, with the arrays in an HDF5 file beside it."""

from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import h5py
import numpy as np
from numpy.typing import NDArray

from kernel_manifolds.fields.mesh import Cell, Grid, Mesh, in_space
from kernel_manifolds.io.formats.hdf5 import is_hdf5
from kernel_manifolds.io.formats.xdmf import GRID_HINT, SIMPLEST, TENSOR6, TOPOLOGIES
from kernel_manifolds.io.frames import Frames
from kernel_manifolds.io.steps import ArrayKey
from kernel_manifolds.storage import atomic_path, hdf5_file, provenance

_KINDS = {(): "Scalar", (2,): "Vector", (3,): "Vector", (6,): "Tensor6", (9,): "Tensor"}


def heavy_file(path: Path) -> Path:
    """A colon would end the file's name in a DataItem, and spaces around it would be lost."""
    return path.with_name(f"{path.stem.replace(':', '_').strip()}.h5")


def write_xdmf(frames: Frames, path: Path) -> None:
    """The XML file `path`, and its arrays in an HDF5 file beside it."""
    mesh, heavy = frames.require_mesh(path), heavy_file(path)
    if heavy.exists():
        is_ours = heavy.is_file() and is_hdf5(heavy)
        if is_ours:
            with hdf5_file(heavy) as file:
                is_ours = set(provenance()) <= set(file.attrs)
        if not is_ours:
            raise ValueError(
                f"Writing {path} would overwrite {heavy}, which another program wrote. Choose another name."
            )
    hints, batches = [], frames.batches()
    first = next(batches)
    has_matrix = any(values.shape[1:] not in _KINDS for values in first[0][1].values())
    if isinstance(mesh, Grid) and (has_matrix or (1 in mesh.shape and "cell" in frames.places.values())):
        hints = [Element("Information", Name=GRID_HINT, Value=" ".join(map(str, mesh.shape)))]
        mesh = mesh.unstructured()
    root = Element("Xdmf", Version="3.0")
    series = SubElement(
        SubElement(root, "Domain"), "Grid", Name="fields", GridType="Collection", CollectionType="Temporal"
    )
    with atomic_path(path) as partial_path, atomic_path(heavy) as partial_heavy:
        for batch in chain([first], batches):
            with hdf5_file(partial_heavy, "r+" if len(series) else "w") as file:
                store = partial(_store, file, heavy.name)
                if not len(series):
                    file.attrs.update(provenance())
                    shape = _describe(mesh, store)
                    shape[0].extend(hints)
                for time, arrays in batch:
                    grid = Element("Grid", Name="mesh", GridType="Uniform")
                    grid.extend([*shape, Element("Time", Value=repr(time))])
                    for number, (key, values) in enumerate(arrays.items()):
                        attribute, values = _attribute(key, values, mesh)
                        store(attribute, f"fields/{number}/{len(series)}", values)
                        grid.append(attribute)
                    series.append(grid)
        ElementTree.indent(root)
        ElementTree.ElementTree(root).write(partial_path, "utf-8", xml_declaration=True)


def _store(file: h5py.File, file_name: str, parent: Element, name: str, values: NDArray[Any]) -> None:
    file[name] = values
    number = {"NumberType": "Float" if values.dtype.kind == "f" else "Int", "Precision": str(values.itemsize)}
    item = SubElement(parent, "DataItem", number, Format="HDF", Dimensions=" ".join(map(str, values.shape)))
    item.text = f"{file_name}:/{name}"


def _attribute(key: ArrayKey, values: NDArray[Any], mesh: Mesh | Grid) -> tuple[Element, NDArray[Any]]:
    """A field's element, and its values in the shape and order that this stands for."""
    (place, name), kind = key, _KINDS.get(values.shape[1:], "Matrix")
    if kind == "Tensor6":
        values = values[:, TENSOR6]
    elif kind == "Matrix":  # whose last two dimensions are its rows and columns
        values = values[:, None]
    if isinstance(mesh, Grid):
        sizes = [max(1, size - (place == "cell")) for size in mesh.shape[::-1]]
        values = values.reshape(*sizes, *values.shape[1:])
    centre = "Node" if place == "point" else "Cell"
    return Element("Attribute", Name=name, AttributeType=kind, Center=centre), values


def _describe(mesh: Mesh | Grid, store: Any) -> tuple[Element, Element]:
    """The topology and the geometry."""
    is_rectilinear = isinstance(mesh, Grid) and mesh.axes is not None
    geometry = Element("Geometry", GeometryType="VXVYVZ" if is_rectilinear else "XYZ")
    if isinstance(mesh, Grid) and mesh.axes is not None:
        for name, axis in zip("xyz", mesh.axes, strict=True):
            store(geometry, f"mesh/{name}", axis.astype(np.float64))
    else:
        points = (
            mesh.points if mesh.points.shape[1] == 2 and isinstance(mesh, Mesh) else in_space(mesh.points)
        )
        geometry.set("GeometryType", "XYZ"[: points.shape[1]])
        store(geometry, "mesh/points", points.astype(np.result_type(points, np.float32)))
    if isinstance(mesh, Grid):
        sizes = " ".join(map(str, mesh.shape[::-1]))
        return Element(
            "Topology", TopologyType="3DRectMesh" if is_rectilinear else "3DSMesh", Dimensions=sizes
        ), geometry
    mesh = mesh.with_vertices().without_voxels()
    rows = {cell: (name, number, size) for name, number, cell, size in TOPOLOGIES}
    rows |= {simplest: rows[cell] for (cell, _), simplest in SIMPLEST.items()}
    if unknown := set(np.unique(mesh.types).tolist()) - set(rows):
        raise ValueError(f"XDMF has no cell of VTK's type {min(unknown)}. Write a .pvd file.")
    topology = Element("Topology", TopologyType="Mixed", NumberOfElements=str(len(mesh.types)))
    if not np.ptp(mesh.types) and not np.ptp(mesh.sizes) and mesh.types[0] != Cell.POLYHEDRON:
        topology.set("TopologyType", rows[mesh.types[0]][0].capitalize())
        topology.set("NodesPerElement", str(mesh.sizes[0]))
        store(topology, "mesh/cells", mesh.connectivity.reshape(len(mesh.types), -1))
        return topology, geometry
    starts = np.cumsum(mesh.sizes) - mesh.sizes
    numbers = np.array([rows.get(cell, ("", 0))[1] for cell in range(256)])[mesh.types]
    counted = numbers <= 3  # these state their number of nodes
    places, marks = np.concatenate([starts, starts[counted]]), np.concatenate([numbers, mesh.sizes[counted]])
    store(topology, "mesh/cells", np.insert(mesh.connectivity, places, marks))
    return topology, geometry
