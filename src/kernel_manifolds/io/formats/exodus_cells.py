"""Exodus II's elements in terms of VTK's cells: their names, node orders, orientation and sides."""

from collections.abc import Sequence

import numpy as np

from kernel_manifolds.arrays import Indices, Matrix
from kernel_manifolds.fields.mesh import CORNERS, Cell, in_space

AXES = "xyz"
# The endings of a field's components, by their number. These are SEACAS's names, in VTK's order.
ENDINGS = {
    2: ("x", "y"),
    3: ("x", "y", "z"),
    6: ("xx", "yy", "zz", "xy", "yz", "zx"),
    9: ("xx", "xy", "xz", "yx", "yy", "yz", "zx", "zy", "zz"),
}
# Element types go by their first three letters and their number of nodes.
_SHAPES = {"SHE": "QUA", "BEA": "BAR", "TRU": "BAR", "EDG": "BAR", "CIR": "SPH"}
_SPELT = {"SPH": "SPHERE", "QUA": "QUAD", "TET": "TETRA", "WED": "WEDGE", "PYR": "PYRAMID"}
VTK_TYPES = {
    (name, size): cell
    for name, cells in {
        "SPH": {1: 1},
        "BAR": {2: 3, 3: 21},
        "TRI": {3: 5, 6: 22, 7: 34},
        "QUA": {4: 9, 8: 23, 9: 28, 3: 5, 2: 3},
        "TET": {4: 10, 10: 24},
        "HEX": {8: 12, 20: 25, 27: 29},
        "WED": {6: 13, 15: 26, 18: 32},
        "PYR": {5: 14, 13: 27},
    }.items()
    for size, cell in cells.items()
}
# Exodus lists a solid's upright edges before its top ones, and VTK after them.
_HEX20, _WEDGE15 = [*range(12), 16, 17, 18, 19, 12, 13, 14, 15], [*range(9), 12, 13, 14, 9, 10, 11]
_VTK_ORDER = {
    25: _HEX20,
    29: [*_HEX20, 23, 24, 25, 26, 21, 22, 20],
    26: _WEDGE15,
    32: [*_WEDGE15, 15, 16, 17],
}
# For each shape: the corners of its base, all its corners, and the nodes of its mirror image.
_MIRRORS = [
    ((5, 22, 34), 3, 3, [0, 2, 1, 5, 4, 3, 6]),
    ((9, 23, 28), 4, 4, [0, 3, 2, 1, 7, 6, 5, 4, 8]),
    ((10, 24), 3, 4, [0, 2, 1, 3, 6, 5, 4, 7, 9, 8]),
    ((14, 27), 4, 5, [0, 3, 2, 1, 4, 8, 7, 6, 5, 9, 12, 11, 10]),
    ((13, 26, 32), 3, 6, [0, 2, 1, 3, 5, 4, 8, 7, 6, 11, 10, 9, 12, 14, 13, 17, 16, 15]),
    (
        (12, 25, 29),
        4,
        8,
        [0, 3, 2, 1, 4, 7, 6, 5, 11, 10, 9, 8, 15, 14, 13, 12, 16, 19, 18, 17, 22, 23, 20, 21, 24, 25, 26],
    ),
]


def as_cells(element: str, nodes: Indices) -> tuple[int, Indices]:
    """VTK's type and rows of nodes. Elements that VTK lacks keep only their nodes."""
    name = element[:3].upper()
    cell = VTK_TYPES.get((_SHAPES.get(name, name), nodes.shape[1]), Cell.POLY_VERTEX)
    return cell, nodes[:, _VTK_ORDER.get(cell, slice(None))]


def as_elements(cell: int, nodes: Indices) -> tuple[str, Indices]:
    name, size = next(key for key, own in VTK_TYPES.items() if own == cell)
    return f"{_SPELT.get(name, name)}{size if size > 1 else ''}", nodes[
        :, np.argsort(_VTK_ORDER.get(cell, range(size)))
    ]


def upright(points: Matrix, cell: int, nodes: Indices) -> Indices:
    """The cells with a positive volume, or in two dimensions a positive area, as Exodus demands.

    FEniCS orients no cell, a grid's axis may fall, and VTK's wedge was the other way round before 9.7.
    """
    size = nodes.shape[1]
    polygon = (Cell.POLYGON,), size, size, list(range(size))[::-1]
    found = [row[1:] for row in (*_MIRRORS, polygon) if cell in row[0]]
    if not found or (found[0][0] == found[0][1]) != (points.shape[1] == 2):
        return nodes
    [(n_base, n_corners, mirror)], points = found, in_space(points)
    edges = [points[nodes[:, corner]] - points[nodes[:, 0]] for corner in range(n_corners)]
    normal = sum(np.cross(edges[corner - 1], edges[corner]) for corner in range(2, n_base))
    up = np.array([0, 0, 1.0])
    if n_corners > n_base:
        up = np.mean(edges[n_base:], axis=0) - np.mean(edges[:n_base], axis=0)
    return np.where((normal * up).sum(axis=1, keepdims=True) < 0, nodes[:, mirror[:size]], nodes)


def _ring(corners: Sequence[int]) -> list[tuple[int, int]]:
    return list(zip(corners, [*corners[1:], corners[0]], strict=True))


# For each linear cell: its edges in the order of VTK's middle nodes, and its sides in the order of their
# numbers in Exodus. A side's corners run anticlockwise when seen from outside.
_EDGES: dict[int, list[tuple[int, int]]] = {
    Cell.LINE: [(0, 1)],
    Cell.TRIANGLE: _ring(range(3)),
    Cell.QUAD: _ring(range(4)),
    Cell.TETRAHEDRON: [*_ring(range(3)), (0, 3), (1, 3), (2, 3)],
    Cell.PYRAMID: [*_ring(range(4)), (0, 4), (1, 4), (2, 4), (3, 4)],
    Cell.WEDGE: [*_ring(range(3)), *_ring(range(3, 6)), (0, 3), (1, 4), (2, 5)],
    Cell.HEXAHEDRON: [*_ring(range(4)), *_ring(range(4, 8)), (0, 4), (1, 5), (2, 6), (3, 7)],
}
_SIDES: dict[int, Sequence[tuple[int, ...]]] = {
    Cell.LINE: [(0, 1), (1, 0), (0,), (1,)],
    Cell.TRIANGLE: _ring(range(3)),
    Cell.QUAD: _ring(range(4)),
    Cell.TETRAHEDRON: [(0, 1, 3), (1, 2, 3), (0, 3, 2), (0, 2, 1)],
    Cell.PYRAMID: [(0, 1, 4), (1, 2, 4), (2, 3, 4), (0, 4, 3), (0, 3, 2, 1)],
    Cell.WEDGE: [(0, 1, 4, 3), (1, 2, 5, 4), (0, 3, 5, 2), (0, 2, 1), (3, 4, 5)],
    Cell.HEXAHEDRON: [(0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (0, 4, 7, 3), (0, 3, 2, 1), (4, 5, 6, 7)],
}
# The nodes at the centres of a cell's first sides.
_CENTRES = {29: [22, 21, 23, 20, 24, 25], 32: [15, 16, 17], 28: [8, 8], 34: [6, 6]}
# VTK's type of a side, by its number of corners and of nodes.
_FACES = {
    (1, 1): 1,
    (2, 2): 3,
    (2, 3): 21,
    (3, 3): 5,
    (3, 6): 22,
    (3, 7): 34,
    (4, 4): 9,
    (4, 8): 23,
    (4, 9): 28,
}


def side_of(element: str, cell: int, side: int, n_dims: int) -> tuple[int, list[int]]:
    """VTK's type of an element's side, which counts from 1, and the places of its nodes in the cell."""
    linear, n_corners = CORNERS.get(cell, (cell, 0))
    sides = list(_SIDES.get(linear, ()))
    is_shell = element.upper().startswith("SHE") or (linear == Cell.TRIANGLE and n_dims == 3)
    if is_shell and linear in (Cell.TRIANGLE, Cell.QUAD):  # its two faces come before its edges
        sides[:0] = tuple(range(len(sides))), (0, *range(len(sides) - 1, 0, -1))
    elif linear == Cell.LINE and n_dims == 1:  # as MOOSE numbers the ends of a bar
        sides = sides[2:]
    if not 1 <= side <= len(sides):
        raise NotImplementedError(
            f"side {side} of an element of the type {element or 'polyhedron'} is not known"
        )
    corners = sides[side - 1]
    places = list(corners)
    if n_corners and len(corners) > 1:
        edges = [set(edge) for edge in _EDGES[linear]]
        places += [
            n_corners + edges.index(set(edge)) for edge in (_ring(corners) if len(corners) > 2 else [corners])
        ]
        places += _CENTRES.get(cell, [])[side - 1 : side] if len(corners) > 2 else []
    return _FACES[len(corners), len(places)], places
