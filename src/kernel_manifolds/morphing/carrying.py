"""Finding points in a mesh's cells, and the values of its fields there."""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from kernel_manifolds.arrays import Indices, Matrix, Vector, dots, slices
from kernel_manifolds.fields.mesh import Mesh, Place, in_space
from kernel_manifolds.morphing.domain import Block, Domain, determinants

_NEWTON_STEPS, _TOLERANCE = 8, 1e-6
_PAIRS_AT_ONCE = 2**14


class Located(NamedTuple):
    """For each of m points: its cell, and the (m, nodes) values of the shape functions there."""

    cells: Indices
    weights: sparse.csr_array


def locate(blocks: list[Block], points: Matrix, wanted: Matrix) -> Located:
    """Find (m, dimensions) points among elements. One that is outside is taken to the nearest of them."""
    count, width = len(wanted), max(block.nodes.shape[1] for block in blocks)
    gaps, cells = np.full(count, np.inf), np.zeros(count, np.int64)
    nodes, weights = np.zeros((count, width), np.int64), np.zeros((count, width))
    for block in blocks:
        places = points.take(block.nodes, 0)
        for every, among in _candidates(places, wanted, gaps):
            for part in slices(len(every), _PAIRS_AT_ONCE):
                rows, elements = every[part], among[part]
                values, gap = _invert(block, places.take(elements, 0), wanted.take(rows, 0))
                np.minimum.at(gaps, rows, gap)
                best = gap == gaps[rows]
                rows, elements, padding = rows[best], elements[best], ((0, 0), (0, width - values.shape[1]))
                cells[rows], weights[rows] = block.cells[elements], np.pad(values[best], padding)
                nodes[rows] = np.pad(block.nodes[elements], padding, "edge")
    starts = width * np.arange(count + 1)
    return Located(cells, sparse.csr_array((weights.ravel(), nodes.ravel(), starts), (count, len(points))))


def _candidates(places: Matrix, wanted: Matrix, gaps: Vector) -> Iterator[tuple[Indices, Indices]]:
    """Pairs of points and elements, the likeliest first. Points whose gap has become 0 are left out."""
    centres = np.einsum("end->ed", places) / places.shape[1]
    tree = KDTree(centres, balanced_tree=False)
    for ranks in [1], [2, 3]:
        rows = np.flatnonzero(gaps > 0)
        for elements in tree.query(wanted.take(rows, 0), ranks)[1].T:
            is_open = (gaps[rows] > 0) & (elements < len(centres))
            yield rows[is_open], elements[is_open]
    # Beside a large or a slender cell, the nearest centres are those of other cells.
    if len(rows := np.flatnonzero(gaps > 0)):
        offsets = places - centres[:, None]
        radii, rest = 1.2 * np.sqrt(dots(offsets, offsets).max(axis=1)), KDTree(wanted[rows])
        near = np.flatnonzero(rest.query(centres, distance_upper_bound=radii.max())[0] <= radii)
        for part in slices(len(near), _PAIRS_AT_ONCE):
            found = rest.query_ball_point(centres[near[part]], radii[near[part]])
            elements = np.repeat(near[part], list(map(len, found)))
            inside = rows[np.fromiter(chain.from_iterable(found), np.int64)]
            yield inside, elements


def _invert(block: Block, places: Matrix, wanted: Matrix) -> tuple[Matrix, Vector]:
    """Newton's method for the local coordinates. Gives the shape functions, and the distance if outside."""
    element, places = block.element, places - wanted[:, None]
    local = np.tile(element.centre, (len(wanted), 1))
    rows = np.arange(len(wanted))
    for _ in range(_NEWTON_STEPS):
        at, own = local.take(rows, 0), places.take(rows, 0)
        tangents, miss = element.slopes(at) @ own, np.einsum("mn,mnd->md", element.values(at), own)
        step = _least_squares(tangents, miss)
        # Far outside, a curved element's map may fold.
        local[rows] = (at - step).clip(-0.5, 1.5)
        is_moving = np.abs(local[rows] - at).max(axis=1) > np.sqrt(_TOLERANCE) / 10
        if not len(rows := rows[is_moving]):
            break
    inside = element.clamp(local)
    values = element.values(inside)
    gaps = np.linalg.norm(np.einsum("mn,mnd->md", values, places), axis=1)
    return values, np.where(gaps > _TOLERANCE * np.linalg.norm(places[:, 0] - places[:, 1], axis=1), gaps, 0)


def _least_squares(tangents: Matrix, miss: Matrix) -> Matrix:
    """The (m, d) multiples of (m, d, dimensions) tangents nearest to `miss`, by Cramer's rule."""
    count = tangents.shape[1]
    if count < tangents.shape[2]:
        tangents = np.concatenate([tangents, np.cross(tangents[:, 0], tangents[:, 1])[:, None]], axis=1)
    volumes, steps = determinants(tangents), []
    for axis in range(count):
        replaced = tangents.copy()
        replaced[:, axis] = miss
        steps.append(determinants(replaced) / np.where(volumes == 0, np.inf, volumes))
    return np.column_stack(steps)


def sites(mesh: Mesh, place: Place) -> Matrix:
    """Where a field has its values: the nodes, or the cells' centres."""
    return mesh.points if place == "point" else mesh.centres()


def interpolation(source: Domain, place: Place, wanted: Matrix) -> sparse.csr_array:
    """The matrix that takes a field on the source's nodes or cells to its values at these points.

    Point data follow the elements' shape functions. Cell data are linear in each cell, with the gradient that
    best fits the cells around it.
    """
    points, wanted = source.points, in_space(wanted)[:, : source.mesh.points.shape[1]]
    cells, weights = locate(source.blocks, points, wanted[:, source.axes])
    if place == "cell":
        centres = sites(source.mesh, place)[:, source.axes]
        own = sparse.eye_array(len(centres), format="csr")[cells]
        offsets = (weights @ points - centres[cells]).T
        pairs = zip(offsets, _gradients(source, centres), strict=True)
        return sum((sparse.diags_array(offset) @ slopes[cells] for offset, slopes in pairs), own)
    if (source.twins == np.arange(len(points))).all():
        return weights
    [depths] = np.delete(source.mesh.points, source.axes, axis=1).T
    [level] = (np.delete(wanted, source.axes, axis=1).T - depths.min()) / np.ptp(depths)
    back = sparse.csr_array((weights.data, source.twins[weights.indices], weights.indptr), weights.shape)
    return sparse.diags_array(1 - level.clip(0, 1)) @ weights + sparse.diags_array(level.clip(0, 1)) @ back


def overhang(domain: Domain, wanted: Matrix) -> float:
    """How far these points, or a sample of many, reach out of the domain, in the sizes of its cells there."""
    points, wanted = domain.points, in_space(wanted)[:: 1 + len(wanted) // _PAIRS_AT_ONCE, domain.axes]
    cells, weights = locate(domain.blocks, points, wanted)
    sizes = np.zeros(len(domain.mesh.types))
    for block in domain.blocks:
        sizes[block.cells] = np.linalg.norm(np.ptp(points[block.corners], axis=1), axis=1)
    return float(np.max(np.linalg.norm(weights @ points - wanted, axis=1) / sizes[cells]))


def _gradients(domain: Domain, centres: Matrix) -> list[sparse.csr_array]:
    """For each axis, the matrix of the derivative, by least squares over the cells that share a corner."""
    cells = np.concatenate([np.repeat(block.cells, block.corners.shape[1]) for block in domain.blocks])
    nodes = np.concatenate([block.corners.ravel() for block in domain.blocks])
    incidence = sparse.csr_array((np.ones(len(cells)), (cells, nodes)), (len(centres), len(domain.twins)))
    own, other = (incidence @ incidence.T).nonzero()
    offsets = centres[other] - centres[own]
    weighted = offsets / np.maximum(dots(offsets, offsets), 1e-300)[:, None]
    moments = np.array([[np.bincount(own, a * b, len(centres)) for a in offsets.T] for b in weighted.T]).T
    # Cells in a single row say nothing of the slope across it.
    inverses = np.linalg.inv(moments + 1e-9 * np.eye(len(domain.axes)))
    shape = (len(centres), len(centres))
    parts = [
        sparse.csr_array((dots(row[own], weighted), (own, other)), shape) for row in inverses.swapaxes(0, 1)
    ]
    return [(part - sparse.diags_array(part.sum(axis=1))).tocsr() for part in parts]
