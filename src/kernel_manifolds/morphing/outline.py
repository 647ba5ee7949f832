"""A domain's boundary as curves, and a solid's as faces between curves, and the same parts of another's."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from kernel_manifolds.arrays import Indices, Matrix, dots
from kernel_manifolds.fields.mesh import Cell, in_space
from kernel_manifolds.morphing.curves import Curve
from kernel_manifolds.morphing.domain import ROUNDING, Block, Domain, MeshError, determinants, sides

# The ways to part a solid's faces, the finest first: at edges sharper than so many degrees, and round planes.
CREASES = ((30, True), (45, True), (30, False), (45, False), (70, False))
_COPLANAR = np.cos(np.radians(0.1))
# Middle nodes show the curvature only where edges bow by this share of their length.
_BOWED = 0.01

Crease = tuple[int, bool]
Label = tuple[int, ...]


class Outline:
    """The boundary of a domain, parted where `names` of its boundaries end.

    Attributes
    ----------
    facets : list of Block
        The sides that belong to one cell only. Their `cells` number them.
    """

    def __init__(self, domain: Domain, names: Sequence[str] = ()) -> None:
        self.domain, self.points, self.is_solid = domain, in_space(domain.points), len(domain.axes) == 3
        if self.is_solid and np.isin(domain.mesh.types, [Cell.POLYHEDRON, Cell.PYRAMID]).any():
            raise MeshError("is a solid with polyhedra or pyramids, which cannot be morphed")
        # Each element gets a number of its own, since those cut from one polyhedron need not turn alike.
        elements = _numbered(domain.blocks)
        signs = [determinants(block.tangents(domain.points, block.element.centre)) for block in elements]
        outer = []
        for block in sides(elements):
            _, first, counts = np.unique(_keys(block.corners), return_index=True, return_counts=True)
            outer += [block.take(first[counts == 1])] if (counts == 1).any() else []
        self.facets = _numbered(outer)
        self._signs = np.sign(np.concatenate(signs))[np.concatenate([block.cells for block in outer])]
        self._names = np.zeros(len(self._signs), np.int64)
        for bit, name in enumerate(names[:63]):
            for block in self.facets:
                self._names[block.cells[np.isin(block.corners, domain.boundaries[name]).all(1)]] += 1 << bit

    @cached_property
    def _edges(self) -> tuple[Indices, Indices]:
        """Each facet's edges as (start, middle, end), with the inside on the left, and their facets."""
        blocks = sides(self.facets) if self.is_solid else self.facets
        edges = np.vstack([block.nodes[:, [0, 2 if block.element.middles else 0, 1]] for block in blocks])
        facets = np.concatenate([block.cells for block in blocks])
        return np.where(self._signs[facets, None] < 0, edges[:, ::-1], edges), facets

    @cached_property
    def topology(self) -> str:
        """In words, what no morph can change."""
        ends = self._edges[0][:, ::2]
        nodes, ends = np.unique(ends, return_inverse=True)
        count = _components(ends.reshape(-1, 2), len(nodes)).max() + 1
        if not self.is_solid:
            return f"a plane shape with {_counted(count - 1, 'hole')}"
        handles = count - (len(nodes) - len(ends) // 2 + len(self._signs)) // 2
        return f"a solid with {_counted(handles, 'through hole')} and {_counted(count - 1, 'void')}"

    @cached_property
    def _across(self) -> Indices:
        """On a solid, the (edges, 2) rows of `_edges` that are one edge seen from its two facets."""
        keys = _keys(self._edges[0][:, ::2])
        order = np.argsort(keys)
        return np.column_stack([order[:-1], order[1:]])[np.diff(keys[order]) == 0]

    def faces(self, crease: Crease) -> Indices:
        """The number of each facet's face, for one of `CREASES`. A plane shape is one face."""
        if not self.is_solid:
            return np.zeros(len(self._signs), np.int64)
        (angle, round_planes), (edges, facets) = crease, self._edges
        pairs, count = facets[self._across], len(self._signs)
        normals = self._areas / np.linalg.norm(self._areas, axis=1, keepdims=True).clip(1e-300)
        cosines = dots(normals[pairs[:, 0]], normals[pairs[:, 1]])
        is_joined = (cosines > np.cos(np.radians(angle))) & (np.ptp(self._names[pairs], axis=1) == 0)
        if round_planes:
            # A plane has a node inside it, which a strip of a cylinder has not.
            flats, is_rim = _components(pairs[cosines > _COPLANAR], count), np.zeros(len(self.points), bool)
            is_rim[edges[self._across[cosines <= _COPLANAR]]] = True
            is_plane = np.isin(flats, flats[facets[~is_rim[edges[:, 0]]]])
            is_joined &= (cosines > _COPLANAR) | ~is_plane[pairs].any(axis=1)
        return _components(pairs[is_joined], count)

    @cached_property
    def _areas(self) -> Matrix:
        """Each facet's outward normal, times its area."""
        tangents = [block.tangents(self.points, block.element.centre) for block in self.facets]
        shares = [len(block.element.factors) / 2 for block in self.facets]
        areas = [share * np.cross(*own.swapaxes(0, 1)) for share, own in zip(shares, tangents, strict=True)]
        return np.vstack(areas) * self._signs[:, None]

    @cached_property
    def _unit(self) -> Matrix:
        """The points, in a unit box."""
        used = self.points[self._edges[0].ravel()]
        return (self.points - used.min(axis=0)) / np.ptp(used, axis=0).clip(1e-300)

    def describe_faces(self, faces: Indices) -> Matrix:
        """For each face: its centre, its mean normal, its size and its names."""
        sizes = np.linalg.norm(self._areas, axis=1)
        centres = np.vstack([self._unit[block.corners].mean(axis=1) for block in self.facets])
        members = sparse.csr_array((np.ones(len(faces)), (faces, np.arange(len(faces)))))
        totals = (members @ sizes)[:, None]
        names = self._names[np.unique(faces, return_index=True)[1], None] >> np.arange(63) & 1
        means = members @ np.hstack([centres * sizes[:, None], self._areas]) / totals
        return np.hstack([means, np.sqrt(totals / totals.sum()), 10 * names])

    def curves(self, faces: Indices) -> dict[Label, list[Curve]]:
        """The curves by their label: the two faces that they part, or on a plane shape their names."""
        edges, facets = self._edges
        labels = self._names[facets, None]
        if self.is_solid:
            rows = np.take_along_axis(self._across, faces[facets[self._across]].argsort(axis=1), axis=1)
            rows = rows[np.ptp(faces[facets[rows]], axis=1) > 0]
            edges, labels = edges[rows[:, 0]], faces[facets[rows]]
        start, middle, end = self.points[edges].swapaxes(0, 1)
        sags = np.linalg.norm(np.cross(middle - start, end - start), axis=1)
        is_shaping = np.full(len(self.points), (sags > _BOWED * dots(end - start, end - start)).any())
        is_shaping[edges[:, ::2]] = True
        found, digits = {}, _digits(start)
        for label in np.unique(labels, axis=0):
            chains = _chains(edges[(labels == label).all(axis=1)])
            found[tuple(label.tolist())] = [Curve(c, self.points[c], is_shaping[c], digits) for c in chains]
        return found

    def describe_curves(self, curves: list[Curve]) -> Matrix:
        """For each curve: its centre, its chord, the area that it goes round, and whether it is closed."""
        rows = []
        for curve in curves:
            points = self._unit[curve.nodes]
            centre = curve.mean(points)
            area = np.cross(points[:-1] - centre, np.diff(points, axis=0)).sum(axis=0) / 2
            size = area / np.sqrt(np.linalg.norm(area) + ROUNDING)
            rows.append([*centre, *(points[-1] - points[0]), *size, 10 * curve.is_closed])
        return np.array(rows)


def assign(ours: Matrix, theirs: Matrix, parts: str) -> Indices:
    """For each of our parts, the one of theirs that it is, from their descriptions."""
    if len(ours) != len(theirs):
        raise MeshError(f"has {len(theirs)} {parts}, not {len(ours)}")
    return linear_sum_assignment(cdist(ours, theirs, "sqeuclidean"))[1]


def _numbered(blocks: list[Block]) -> list[Block]:
    starts = np.cumsum([0, *(len(block.cells) for block in blocks)])
    return [
        b._replace(cells=start + np.arange(len(b.cells))) for b, start in zip(blocks, starts, strict=False)
    ]


def _keys(corners: Indices) -> Indices:
    """A number for each row that does not depend on the order in it: the sum of its nodes' random 64 bits."""
    return np.random.default_rng(0).integers(2**64, size=corners.max() + 1, dtype=np.uint64)[corners].sum(1)


def _components(pairs: Indices, count: int) -> Indices:
    return connected_components(sparse.coo_array((np.ones(len(pairs)), pairs.T), (count, count)), False)[1]


def _counted(count: int, noun: str) -> str:
    return f"{count or 'no'} {noun}{'' if count == 1 else 's'}"


def _digits(points: Matrix) -> int:
    """Six, if the coordinates have no more, and else those of single precision."""
    scaled = points[points != 0] / 10 ** (np.floor(np.log10(np.abs(points[points != 0]))) - 5)
    return 6 if (np.abs(scaled - scaled.round()) < 0.1).all() else 7


def _chains(edges: Indices) -> Iterator[Indices]:
    """The nodes along each chain of (start, middle, end) edges. Open chains come first."""
    onward = defaultdict(list)
    for start, middle, end in edges.tolist():
        onward[start].append([end] if middle in (start, end) else [middle, end])
    for start in [*np.setdiff1d(edges[:, 0], edges[:, 2]).tolist(), *onward]:
        chain = [start]
        while onward[chain[-1]]:
            chain += onward[chain[-1]].pop()
        if len(chain) > 1:
            yield np.array(chain)
