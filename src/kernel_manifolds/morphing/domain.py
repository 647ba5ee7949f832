"""A mesh as finite elements in its own two or three dimensions."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from kernel_manifolds.arrays import Indices, Matrix, Vector, dots
from kernel_manifolds.fields.mesh import CORNERS, Cell, Mesh, spans
from kernel_manifolds.morphing.elements import ELEMENTS, Element

Mask = NDArray[np.bool_]

# Files often hold six digits.
ROUNDING = 1e-5
# VTK's Bézier cells do not pass through their nodes, and its Lagrange hexahedra have had two orders.
_OTHER_FUNCTIONS = range(72, 82)
LINES_AND_POINTS = (Cell.VERTEX, Cell.POLY_VERTEX, Cell.LINE, Cell.POLY_LINE)


class MeshError(ValueError):
    """A mesh cannot be used. The message says why, as a sentence that lacks the mesh's name at its start."""


@contextmanager
def naming(mesh: str) -> Iterator[None]:
    """Turn a MeshError into a whole sentence."""
    try:
        yield
    except MeshError as error:
        raise ValueError(f"{mesh} {error}.") from None


class Block(NamedTuple):
    """Elements of one kind: the cell that each is or is a part of, and their (elements, n) nodes."""

    element: Element
    cells: Indices
    nodes: Indices

    def take(self, rows: Indices) -> "Block":
        return Block(self.element, self.cells[rows], self.nodes[rows])

    @property
    def corners(self) -> Indices:
        return self.nodes[:, : len(self.element.linear.nodes)]

    def tangents(self, points: Matrix, local: Vector) -> Matrix:
        """The (elements, d, dimensions) derivatives of the position by the local coordinates."""
        return np.tensordot(self.element.slopes(local[None])[0], points.take(self.nodes.T, 0), 1).swapaxes(
            0, 1
        )

    def shares(self, points: Matrix, motions: Sequence[Matrix]) -> Vector:
        """The least share of its signed size that each element keeps at a corner, under any motion."""
        element, least = self.element, np.ones(len(self.cells))
        scale = np.linalg.norm(self.tangents(points, element.centre), axis=2).prod(axis=1) ** 2
        for corner in element.linear.nodes if element.middles or element.factors[1:] else [element.centre]:
            volumes = (_volumes(self.tangents(own, corner)) for own in (points, *motions))
            before = next(volumes)
            size, after = dots(before, before), reduce(np.minimum, (dots(own, before) for own in volumes))
            # A corner that is flat already, as at a hanging node, has no side to keep.
            is_sound = size > ROUNDING / 10 * scale
            least[is_sound] = np.minimum(least, after / size.clip(1e-300))[is_sound]
        return least


@dataclass(frozen=True, eq=False)
class Domain:
    """The region that a mesh fills. A mesh that is flat or one cell deep along an axis is a plane one.

    Attributes
    ----------
    mesh : Mesh
    axes : list of int
        The two or three columns of the mesh's points that span the region.
    blocks : list of Block
        Polygons and polyhedra are cut into simplices. A mesh one cell deep has its front faces here.
    twins : (nodes,) ndarray
        In a mesh one cell deep, the node on the other side. In any other, the node itself.
    boundaries : mapping
        The nodes of each named boundary.
    """

    mesh: Mesh
    axes: list[int]
    blocks: list[Block]
    twins: Indices
    boundaries: Mapping[str, Indices] = field(default_factory=dict)

    @classmethod
    def of(cls, mesh: Mesh, boundaries: Mapping[str, Indices] | None = None) -> "Domain":
        mesh = replace(mesh.without_voxels(), points=np.asarray(mesh.points, dtype=np.float64))
        points, twins, blocks = mesh.points, np.arange(len(mesh.points)), list(_blocks(mesh))
        if not blocks:
            raise MeshError("has no cells with an area or a volume")
        if not np.isfinite(points).all():
            raise MeshError("has points that are not finite")
        dimension = max(sum(block.element.factors) for block in blocks)
        blocks = [block for block in blocks if sum(block.element.factors) == dimension]
        extent = np.ptp(points, axis=0)
        axes = np.flatnonzero(extent > ROUNDING * extent.max() * (dimension == 2)).tolist()
        if len(axes) != dimension:
            raise MeshError("is a surface that does not lie in a plane of two axes")
        for axis in (2, 1, 0) if dimension == 3 else ():
            depth = (points[:, axis] - points[:, axis].min()) / extent[axis]
            if np.abs(depth - depth.round()).max() > ROUNDING:
                continue
            front, back = np.flatnonzero(depth < 0.5), np.flatnonzero(depth > 0.5)
            plane = np.delete(points, axis, axis=1)
            gaps, nearest = KDTree(plane[front]).query(plane[back])
            if len(front) == len(back) and gaps.max() <= ROUNDING * extent.max():
                twins[back], twins[front[nearest]] = front[nearest], back
                faces = [
                    side.take(np.flatnonzero((depth[side.nodes] < 0.5).all(1))) for side in sides(blocks)
                ]
                blocks, axes = [face for face in faces if len(face.cells)], [a for a in axes if a != axis]
                break
        return cls(mesh, axes, blocks, twins, boundaries or {})

    @property
    def points(self) -> Matrix:
        return self.mesh.points[:, self.axes]

    @property
    def is_used(self) -> Mask:
        """Which nodes belong to `blocks`."""
        is_used = np.zeros(len(self.twins), bool)
        for block in self.blocks:
            is_used[block.nodes] = True
        return is_used

    def moved(self, points: Matrix) -> "Domain":
        """The same cells on other points."""
        return replace(self, mesh=replace(self.mesh, points=np.asarray(points, dtype=np.float64)))

    def inverted(self, points: Matrix) -> Indices:
        """The cells that are turned inside out, at a corner or more, when the nodes move to these points."""
        old, new = self.points, points[:, self.axes]
        return np.unique(
            np.concatenate([block.cells[block.shares(old, [new]) <= 0] for block in self.blocks])
        )


def determinants(matrices: Matrix) -> Vector:
    """Of (m, 2, 2) or (m, 3, 3) matrices, many times faster than LAPACK's."""
    if matrices.shape[1] == 2:
        return matrices[:, 0, 0] * matrices[:, 1, 1] - matrices[:, 0, 1] * matrices[:, 1, 0]
    return np.einsum("mi,mi->m", matrices[:, 0], np.cross(matrices[:, 1], matrices[:, 2]))


def _volumes(tangents: Matrix) -> Matrix:
    """The signed volume that they span, or on a surface the normal vector of their area."""
    is_surface = tangents.shape[1] < tangents.shape[2]
    return np.cross(tangents[:, 0], tangents[:, 1]) if is_surface else determinants(tangents)[:, None]


def sides(blocks: list[Block]) -> list[Block]:
    """Every side of every element, with the element's cell."""
    kinds: dict[Element, list[tuple[Indices, Indices]]] = {}
    for block in blocks:
        for element, nodes in block.element.sides:
            kinds.setdefault(element, []).append((block.cells, block.nodes[:, nodes]))
    return [Block(kind, *map(np.concatenate, zip(*parts, strict=True))) for kind, parts in kinds.items()]


def _blocks(mesh: Mesh) -> Iterator[Block]:
    triangle, tetrahedron = ELEMENTS[Cell.TRIANGLE, 3], ELEMENTS[Cell.TETRAHEDRON, 4]
    for number, cells, nodes in mesh.blocks():
        kind, count = CORNERS.get(number, (number, nodes.shape[1]))
        if kind == Cell.POLYGON:
            for corner in range(1, count - 1):
                yield Block(triangle, cells, nodes[:, [0, corner, corner + 1]])
        elif kind == Cell.PYRAMID and nodes.shape[1] == 5:
            yield from (Block(tetrahedron, cells, nodes[:, half]) for half in ([0, 1, 2, 4], [0, 2, 3, 4]))
        elif (kind, nodes.shape[1]) in ELEMENTS and (
            number not in _OTHER_FUNCTIONS or count == nodes.shape[1]
        ):
            yield from (
                [] if kind in LINES_AND_POINTS else [Block(ELEMENTS[kind, nodes.shape[1]], cells, nodes)]
            )
        elif kind not in LINES_AND_POINTS:
            raise MeshError(f"has cells whose shape functions are not known, of VTK's type {number}")
    owners, starts, sizes = mesh.polyhedron_faces()
    if len(owners):
        entries, seconds = mesh.connectivity, spans(starts + 1, sizes - 2)
        apexes = entries[starts[np.searchsorted(owners, owners)]]
        fans = [np.repeat(nodes, sizes - 2) for nodes in (apexes, entries[starts])]
        nodes = np.column_stack([*fans, entries[seconds], entries[seconds + 1]])
        is_solid = (nodes[:, 1:] != nodes[:, :1]).all(axis=1)
        yield Block(tetrahedron, np.repeat(owners, sizes - 2)[is_solid], nodes[is_solid])
