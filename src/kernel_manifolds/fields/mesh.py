"""How a mesh travels with its fields: as coordinates of their Dataset, which model files keep.

On an unstructured mesh, a field lies on ``node`` or on ``element``, and the coordinates are

- ``points`` (node, component), with one to three components;
- ``tetrahedra`` or ``hexahedra`` (element, corner), if every cell is of that linear kind;
- otherwise ``cell_types`` and ``cell_sizes`` (element), and ``connectivity`` (cell_entry). A cloud has none.

Predicted shapes share their cells, and have ``points`` (snapshot, node, component). Their mesh is the first.

On a rectilinear grid, a field lies on (z, y, x) or on the cells' centres (z_cell, y_cell, x_cell), each with
its coordinate. A curvilinear grid has (k, j, i) and (k_cell, j_cell, i_cell), and ``points`` on the first.
Fields leave out an axis of one point. Further dimensions of a field, such as ``component``, come last.
"""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from kernel_manifolds.arrays import Indices, Matrix, Vector

NODE, ELEMENT, COMPONENT = "node", "element", "component"
# The key of a Dataset's `encoding` for a function that reads each named boundary's points.
BOUNDARIES = "boundaries"
Place = Literal["point", "cell"]
PLACES: tuple[Place, Place] = ("point", "cell")


class Cell(IntEnum):
    """VTK's numbers for the linear cells. Every cell lists its nodes in VTK's order, corners first."""

    VERTEX = 1
    POLY_VERTEX = 2
    LINE = 3
    POLY_LINE = 4
    TRIANGLE = 5
    STRIP = 6
    POLYGON = 7
    PIXEL = 8
    QUAD = 9
    TETRAHEDRON = 10
    VOXEL = 11
    HEXAHEDRON = 12
    WEDGE = 13
    PYRAMID = 14
    POLYHEDRON = 42


# For VTK's quadratic, Lagrange and Bézier cells: the linear cell on their corners, and how many those are.
CORNERS = {
    number: (cell, count)
    for cell, count, numbers in [
        (Cell.LINE, 2, (21, 35, 68, 75)),
        (Cell.TRIANGLE, 3, (22, 34, 69, 76)),
        (Cell.QUAD, 4, (23, 28, 30, 70, 77)),
        (Cell.TETRAHEDRON, 4, (24, 71, 78)),
        (Cell.HEXAHEDRON, 8, (25, 29, 33, 72, 79)),
        (Cell.WEDGE, 6, (26, 31, 32, 73, 80)),
        (Cell.PYRAMID, 5, (27, 37, 74, 81)),
    ]
    for number in numbers
}
_UNIFORM = {"tetrahedra": (Cell.TETRAHEDRON, 4), "hexahedra": (Cell.HEXAHEDRON, 8)}
_MIXED = ("cell_types", "cell_sizes", "connectivity")
# Older files of Exodus data have `cells` with no type: it follows from the dimensions and the corners.
_UNTYPED = {
    (1, 2): 3,
    (2, 2): 3,
    (3, 2): 3,
    (2, 3): 5,
    (3, 3): 5,
    (2, 4): 9,
    (3, 4): 9,
    (2, 6): 22,
    (2, 8): 23,
}
_UNTYPED |= {(2, 9): 28, (3, 5): 14, (3, 6): 13, (3, 10): 24}
_AXIS_OF = {"x": 0, "lon": 0, "longitude": 0, "y": 1, "lat": 1, "latitude": 1, "z": 2}


def _no_cells() -> Indices:
    return np.empty(0, np.int64)


@dataclass(frozen=True, eq=False)
class Mesh:
    """Points, and cells of any kind.

    Attributes
    ----------
    points : (nodes, 1 to 3) ndarray
    types, sizes : (elements,) ndarray
        Each cell's VTK type, and the number of its entries in `connectivity`.
    connectivity : (sizes.sum(),) ndarray
        The cells' nodes, one cell after another. A polyhedron has its number of faces, and then for each
        face its number of nodes and those nodes.
    """

    points: Matrix
    types: NDArray[Any] = field(default_factory=_no_cells)
    sizes: Indices = field(default_factory=_no_cells)
    connectivity: Indices = field(default_factory=_no_cells)

    @classmethod
    def of_blocks(cls, points: Matrix, blocks: Sequence[tuple[int, Indices]]) -> "Mesh":
        """From pairs of a VTK type and its (cells, nodes) array."""
        counts = [len(cells) for _, cells in blocks]
        return cls(
            points,
            np.repeat(np.array([kind for kind, _ in blocks], np.uint8), counts),
            np.repeat(np.array([cells.shape[1] for _, cells in blocks], np.int64), counts),
            np.concatenate([_no_cells(), *(cells.ravel().astype(np.int64) for _, cells in blocks)]),
        )

    def dims(self, place: Place) -> dict[Hashable, int]:
        return {NODE: len(self.points)} if place == "point" else {ELEMENT: len(self.types)}

    def coords(self) -> dict[Hashable, xr.Variable]:
        coords: dict[Hashable, xr.Variable] = {"points": xr.Variable((NODE, COMPONENT), self.points)}
        if not len(self.types):
            return coords
        for name, (kind, corners) in _UNIFORM.items():
            if (self.types == kind).all() and (self.sizes == corners).all():
                return coords | {
                    name: xr.Variable((ELEMENT, "corner"), self.connectivity.reshape(-1, corners))
                }
        return coords | {
            "cell_types": xr.Variable(ELEMENT, self.types.astype(np.uint8, copy=False)),
            "cell_sizes": xr.Variable(ELEMENT, self.sizes.astype(np.int32, copy=False)),
            "connectivity": xr.Variable("cell_entry", self.connectivity),
        }

    def unstructured(self) -> "Mesh":
        return self

    def with_vertices(self) -> "Mesh":
        """A cloud of points with a cell on each, without which viewers draw nothing."""
        vertices = np.arange(len(self.points))[:, None]
        return self if len(self.types) else Mesh.of_blocks(self.points, [(Cell.VERTEX, vertices)])

    def without_voxels(self) -> "Mesh":
        """With quadrilaterals and hexahedra for pixels and voxels, which only VTK's formats know."""
        types, entries = self.types.copy(), self.connectivity.copy()
        starts = np.cumsum(self.sizes, dtype=np.int64) - self.sizes
        for kind, order in (Cell.PIXEL, [0, 1, 3, 2]), (Cell.VOXEL, [0, 1, 3, 2, 4, 5, 7, 6]):
            first = starts[self.types == kind, None]
            entries[first + np.arange(len(order))] = self.connectivity[first + order]
            types[self.types == kind] += 1
        return Mesh(self.points, types, self.sizes, entries)

    def centres(self) -> Matrix:
        """The mean of each cell's nodes, or of a polyhedron's faces' nodes. (elements, dimensions)."""
        is_node = self.nodes_among()
        cells, nodes = np.repeat(np.arange(len(self.types)), self.sizes)[is_node], self.connectivity[is_node]
        sums = [np.bincount(cells, axis[nodes], len(self.types)) for axis in self.points.T]
        return np.column_stack(sums) / np.bincount(cells, minlength=len(self.types)).clip(1)[:, None]

    def nodes_among(self) -> NDArray[np.bool_]:
        """Which entries of `connectivity` are nodes, rather than a polyhedron's counts."""
        is_node = np.repeat(self.types != Cell.POLYHEDRON, self.sizes)
        is_node[spans(*self.polyhedron_faces()[1:])] = True
        return is_node

    def blocks(self) -> Iterator[tuple[int, Indices, Indices]]:
        """For each type and size but polyhedra: the type, the cells' numbers, and their rows of nodes."""
        starts = np.cumsum(self.sizes, dtype=np.int64) - self.sizes
        keys = self.sizes.astype(np.int64) * 256 + self.types
        distinct, first = np.unique(keys, return_index=True)
        for key in distinct[np.argsort(first)].tolist():
            size, kind = divmod(key, 256)
            if kind != Cell.POLYHEDRON:
                cells = np.flatnonzero(keys == key)
                yield kind, cells, self.connectivity[starts[cells, None] + np.arange(size)]

    def polyhedron_faces(self) -> tuple[Indices, Indices, Indices]:
        """For each face of each polyhedron: its cell, and its nodes' start in `connectivity` and number."""
        cells = np.flatnonzero(self.types == Cell.POLYHEDRON)
        at = (np.cumsum(self.sizes, dtype=np.int64) - self.sizes)[cells]
        left, at = self.connectivity[at], at + 1
        found = [np.empty((3, 0), np.int64)]
        while (going := left > 0).any():
            cells, at, left = cells[going], at[going], left[going] - 1
            found.append(np.stack([cells, at + 1, self.connectivity[at]]))
            at = at + 1 + self.connectivity[at]
        faces = np.concatenate(found, axis=1)
        owners, starts, sizes = faces[:, np.argsort(faces[1])]
        return owners, starts, sizes


@dataclass(frozen=True, eq=False)
class Grid:
    """A structured grid, whose first axis runs fastest.

    Attributes
    ----------
    shape : three ints
        The number of points along each axis.
    axes : three vectors, or None
        The positions along x, y and z, if the grid is rectilinear.
    curved : (points, 1 to 3) ndarray, or None
        Every point, if it is not.
    names : three names
        The dimensions that stand for the axes.
    """

    shape: tuple[int, ...]
    axes: tuple[Vector, ...] | None = None
    curved: Matrix | None = None
    names: tuple[Hashable, ...] = ("x", "y", "z")

    @classmethod
    def of_axes(cls, axes: Sequence[Vector], names: Sequence[Hashable] = "xyz") -> "Grid":
        full = (*axes, *[np.zeros(1)] * (3 - len(axes)))
        return cls(tuple(map(len, full)), full, None, tuple(names))

    @classmethod
    def of_points(cls, shape: Sequence[int], points: Matrix) -> "Grid":
        """Rectilinear if the points are."""
        shape = (*shape, 1, 1)[:3]
        lattice = in_space(points).reshape(*shape[::-1], 3)
        axes = lattice[0, 0, :, 0], lattice[0, :, 0, 1], lattice[:, 0, 0, 2]
        spread = np.meshgrid(*axes[::-1], indexing="ij", sparse=True)[::-1]
        if all((lattice[..., axis] == values).all() for axis, values in enumerate(spread)):
            return cls.of_axes([axis.copy() for axis in axes])
        return cls(shape, None, points, ("i", "j", "k"))

    @property
    def points(self) -> Matrix:
        if self.axes is None:
            assert self.curved is not None
            return self.curved
        return np.stack(np.meshgrid(*self.axes[::-1], indexing="ij")[::-1], axis=-1).reshape(-1, 3)

    def dims(self, place: Place) -> dict[Hashable, int]:
        used = [(name, size) for name, size in zip(self.names, self.shape, strict=True) if size > 1][::-1]
        if place == "point":
            return dict(used or [(self.names[0], 1)])
        return {f"{name}_cell": max(1, size - 1) for name, size in used or [(self.names[0], 1)]}

    def coords(self) -> dict[Hashable, xr.Variable]:
        if self.axes is None:
            dims = self.dims("point")
            return {"points": xr.Variable((*dims, COMPONENT), self.points.reshape(*dims.values(), -1))}
        coords: dict[Hashable, xr.Variable] = {}
        for name, axis in zip(self.names, self.axes, strict=True):
            coords[name] = xr.Variable((name,), axis)
            if len(axis) > 1:
                coords[f"{name}_cell"] = xr.Variable(f"{name}_cell", (axis[1:] + axis[:-1]) / 2)
        return coords

    def unstructured(self) -> Mesh:
        """The same points and cells, in the same order."""
        sizes = list(self.dims("point").values())
        if sizes == [1]:
            return Mesh.of_blocks(self.points, [(Cell.VERTEX, np.zeros((1, 1), np.int64))])
        first = np.arange(math.prod(sizes)).reshape(sizes)[(slice(-1),) * len(sizes)].reshape(-1, 1)
        row, plane = sizes[-1], math.prod(sizes[-2:])
        square = [0, 1, row + 1, row]
        corners = [*square, *(plane + corner for corner in square)][: 2 ** len(sizes)]
        kind = (Cell.LINE, Cell.QUAD, Cell.HEXAHEDRON)[len(sizes) - 1]
        return Mesh.of_blocks(self.points, [(kind, first + corners)])


def spans(starts: Indices, sizes: Indices) -> Indices:
    """The ranges that begin at `starts`, one after another."""
    return np.repeat(starts - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())


def in_space(points: Matrix) -> Matrix:
    """(n, 3), with zeros for the coordinates that are absent."""
    return points if points.shape[1] == 3 else np.pad(points, ((0, 0), (0, 3 - points.shape[1])))


def mesh_of(fields: xr.Dataset | xr.DataArray, snapshot_dim: Hashable = "snapshot") -> Mesh | Grid | None:
    """The mesh of these fields, or None. One to three dimensions with numbers along them are a grid."""
    coords = fields.coords.variables
    if "points" in coords and coords["points"].ndim > 1:
        first = coords["points"].isel({"snapshot": 0}, missing_dims="ignore")
        (*dims, _), points = first.dims, first.values
        if dims == [NODE] or (len(dims) == 1 and dims[0] not in ("i", "j", "k")):
            return _with_cells(points, coords)
        names = (*dims[::-1], *(name for name in "ijk" if name not in dims))[:3]
        return Grid((*points.shape[-2::-1], 1, 1)[:3], None, points.reshape(-1, points.shape[-1]), names)
    arrays = [fields] if isinstance(fields, xr.DataArray) else list(fields.values())
    arrays = [array for array in arrays if set(array.dims) - {snapshot_dim}]  # not a result, such as a drag
    arrays = [array for array in arrays if snapshot_dim in array.dims] or arrays
    return _grid_of(min(arrays, key=lambda array: array.ndim), coords, snapshot_dim) if arrays else None


def _with_cells(points: Matrix, coords: Any) -> Mesh:
    if all(name in coords for name in _MIXED):
        types, sizes, connectivity = (coords[name].values.astype(np.int64, copy=False) for name in _MIXED)
        return Mesh(points, types.astype(np.uint8), sizes, connectivity)
    for name, (kind, _) in _UNIFORM.items():
        if name in coords:
            return Mesh.of_blocks(points, [(kind, coords[name].values)])
    if "cells" in coords and (number := _UNTYPED.get((points.shape[1], coords["cells"].shape[-1]))):
        return Mesh.of_blocks(points, [(number, coords["cells"].values)])
    return Mesh(points)


def _grid_of(array: xr.DataArray, coords: Any, snapshot_dim: Hashable) -> Grid | None:
    def positions(dim: Hashable) -> Vector | None:
        is_numeric = dim in coords and coords[dim].ndim == 1 and coords[dim].dtype.kind in "fiu"
        return coords[dim].values.astype(np.float64) if is_numeric else None

    own = [
        dim
        for dim in array.dims
        if dim not in (snapshot_dim, COMPONENT, f"{array.name}_1", f"{array.name}_2")
    ]
    own = [dim for dim in own if dim not in coords or positions(dim) is not None]
    # A field on the cells' centres belongs to the grid of their corners, where that is known.
    stems = [str(dim).removesuffix("_cell") for dim in own]
    dims = [stem if stem in coords else dim for stem, dim in zip(stems, own, strict=True)]
    is_bare = len(dims) == 1 and positions(dims[0]) is None
    if not 1 <= len(dims) <= 3 or is_bare or {NODE, ELEMENT} & set(dims):
        return None
    placed = {_AXIS_OF[str(dim).lower()]: dim for dim in dims if str(dim).lower() in _AXIS_OF}
    free = [axis for axis in range(3) if axis not in placed]
    placed |= dict(zip(free, [dim for dim in dims[::-1] if dim not in placed.values()], strict=False))
    names, axes = [placed.get(axis, "xyz"[axis]) for axis in range(3)], []
    for axis, name in enumerate(names):
        values = positions(name)
        if axis in placed:
            axes.append(np.arange(float(array.sizes[name])) if values is None else values)
        else:
            axes.append(values if values is not None and len(values) == 1 else np.zeros(1))
    return Grid.of_axes(axes, names)


def place_of(array: xr.DataArray | xr.Variable, mesh: Mesh | Grid) -> Place | None:
    """Whether this field has a value for each point or for each cell. None if it is not on the mesh."""
    for place in PLACES:
        if all(array.sizes.get(dim) == size for dim, size in mesh.dims(place).items()):
            return place
    return None


def unstructured(fields: xr.Dataset, snapshot_dim: Hashable = "snapshot") -> xr.Dataset:
    """Fields on a grid as fields on `node` or `element`, with that mesh. Others stay as they are."""
    grid = mesh_of(fields, snapshot_dim)
    if not isinstance(grid, Grid):
        return fields
    variables = {}
    for name, array in fields.items():
        if place := place_of(array, grid):
            dims = grid.dims(place)
            before = [dim for dim in array.dims if dim == snapshot_dim]
            ordered = array.variable.transpose(*before, *dims, ...)
            after = ordered.dims[len(before) + len(dims) :]
            values = ordered.data.reshape(*ordered.shape[: len(before)], -1, *map(ordered.sizes.get, after))
            variables[name] = ((*before, NODE if place == "point" else ELEMENT, *after), values, array.attrs)
    labels = {name: c.variable for name, c in fields.coords.items() if set(c.dims) <= {snapshot_dim}}
    return xr.Dataset(variables, labels | grid.unstructured().coords(), fields.attrs)
