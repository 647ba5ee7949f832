"""The triangles that show a mesh: its surface cells, and the outer faces of its solid cells."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernel_manifolds.arrays import Indices, Matrix
from kernel_manifolds.fields.mesh import CORNERS, Cell, Mesh, in_space

# Each face's corners in turn, in VTK's numbering.
_FACES = {
    Cell.TETRAHEDRON: ("013", "123", "203", "021"),
    Cell.VOXEL: ("0462", "1375", "0154", "2673", "0231", "4576"),
    Cell.HEXAHEDRON: ("0473", "1265", "0154", "3762", "0321", "4567"),
    Cell.WEDGE: ("012", "354", "0341", "1452", "2530"),
    Cell.PYRAMID: ("0321", "014", "124", "234", "304"),
}


class Faces(NamedTuple):
    """Polygons of one size."""

    nodes: Indices  # (n, size)
    cells: Indices  # (n,): the cell that each belongs to


def _linear_blocks(mesh: Mesh) -> Iterator[tuple[int, Indices, Indices]]:
    for kind, cells, nodes in mesh.blocks():
        linear, count = CORNERS.get(kind, (kind, None))
        yield linear, cells, nodes[:, :count]


def _solid_faces(mesh: Mesh) -> Iterator[Faces]:
    for kind, cells, nodes in _linear_blocks(mesh):
        for face in _FACES.get(kind, ()):  # type: ignore[call-overload]
            yield Faces(nodes[:, list(map(int, face))], cells)
    cells, starts, sizes = mesh.polyhedron_faces()
    for size in np.unique(sizes):
        yield Faces(mesh.connectivity[starts[sizes == size, None] + np.arange(size)], cells[sizes == size])


def _surface_cells(mesh: Mesh) -> Iterator[Faces]:
    for kind, cells, nodes in _linear_blocks(mesh):
        if kind == Cell.STRIP:
            yield from (Faces(nodes[:, start : start + 3], cells) for start in range(nodes.shape[1] - 2))
        elif kind in (Cell.TRIANGLE, Cell.QUAD, Cell.POLYGON, Cell.PIXEL):
            yield Faces(nodes[:, [0, 1, 3, 2]] if kind == Cell.PIXEL else nodes, cells)


def _outer_faces(mesh: Mesh, shown: NDArray[np.bool_]) -> Iterator[Faces]:
    """The faces that belong to only one of the solid cells that are shown."""
    by_size = defaultdict(list)
    for nodes, cells in _solid_faces(mesh):
        by_size[nodes.shape[1]].append((nodes[shown[cells]], cells[shown[cells]]))
    # A sum of random numbers names a set of nodes, and sorts far faster than rows of nodes do.
    marks = np.random.default_rng(0).integers(2**64, size=len(mesh.points), dtype=np.uint64)
    for parts in by_size.values():
        nodes, cells = map(np.concatenate, zip(*parts, strict=True))
        _, first, counts = np.unique(marks[nodes].sum(axis=1), return_index=True, return_counts=True)
        yield Faces(nodes[first[counts == 1]], cells[first[counts == 1]])


def triangles_of(mesh: Mesh, shown: NDArray[np.bool_] | None = None) -> Faces:
    """What can be seen of the cells that are `shown`, or of all. Lines and vertices give nothing."""
    shown = np.ones(len(mesh.types), bool) if shown is None else shown
    fans = [(np.empty((0, 3), np.int64), np.empty(0, np.int64))]
    for nodes, cells in (*_surface_cells(mesh), *_outer_faces(mesh, shown)):
        nodes, cells = nodes[shown[cells]], cells[shown[cells]]
        fans += [(nodes[:, [0, corner, corner + 1]], cells) for corner in range(1, nodes.shape[1] - 1)]
    return Faces(*map(np.concatenate, zip(*fans, strict=True)))


def cell_centres(mesh: Mesh) -> Matrix:
    """(cells, 3): the mean of each cell's nodes. For a polyhedron, the mean of a node of each face."""
    points, centres = in_space(mesh.points), np.zeros((len(mesh.types), 3))
    for _, cells, nodes in mesh.blocks():
        centres[cells] = sum(points[column] for column in nodes.T) / nodes.shape[1]
    cells, starts, _ = mesh.polyhedron_faces()
    np.add.at(centres, cells, points[mesh.connectivity[starts]] / np.bincount(cells)[cells, None])
    return centres
