"""The bracket's mesh: generated here, or read from an Exodus II file."""

import numpy as np
from scipy.spatial import Delaunay

from kernel_manifolds.arrays import Indices, Matrix
from kernel_manifolds.io.formats.exodus import Mesh, read_mesh
from kernel_manifolds.storage import PathLike

# The geometry, in metres. The wall is centred on x = -HALF_WIDTH, and the plate on z = 0.
HALF_WIDTH = 0.1
THICKNESS = 0.01
HOLE_RADIUS = 0.075

# Linear tetrahedra are too stiff in bending, by a factor that depends on their size. These counts give the
# element size of the paper's mesh, and with it the same dynamics.
_WALL_NODES = 12  # along each of its edges
_SIDE_NODES = 14  # along the plate, from the wall to the tip
_HOLE_NODES = 29
_RING_NODES = 33


def generate_mesh() -> Mesh:
    """A plate with a hole on a wall, each one layer of prisms that are cut into three tetrahedra."""
    n, half = _WALL_NODES, THICKNESS / 2
    y = np.linspace(-HALF_WIDTH, HALF_WIDTH, n)
    upper = np.linspace(half, HALF_WIDTH, n // 2)
    z = np.concatenate([-upper[::-1], upper])
    wall = [(x, y_j, z_k) for x in (-HALF_WIDTH - half, -HALF_WIDTH + half) for z_k in z for y_j in y]
    back, front = np.arange(2 * n * n).reshape(2, n, n)

    # The plate's first n points lie along the wall, and are the wall's own nodes.
    outline, triangles = _triangulate_plate()
    plate = [(*point, z_k) for z_k in (-half, half) for point in outline[n:]]
    own = len(wall) + np.arange(len(plate)).reshape(2, -1)
    bottom, top = np.hstack([front[n // 2 - 1 : n // 2 + 1], own])

    points = np.array(wall + plate)
    tetrahedra = np.vstack(
        [_extrude(_triangulate_grid(back), back.ravel(), front.ravel()), _extrude(triangles, bottom, top)]
    )
    mirrored = volumes(points, tetrahedra) < 0
    tetrahedra[mirrored] = tetrahedra[mirrored][:, [1, 0, 2, 3]]
    return Mesh(points, {"TET4": tetrahedra}, {"backNS": back.ravel()})


def load_mesh(path: PathLike) -> Mesh:
    """Read a mesh, and check that the solver can use it."""
    mesh = read_mesh(path)
    if list(mesh.cells) != ["TET4"] or mesh.points.shape[1] != 3:
        raise ValueError(
            f"{path} has {' and '.join(mesh.cells) or 'no'} elements in {mesh.points.shape[1]} dimensions, "
            "but the solver takes only four-node tetrahedra (TET4). Mesh it again with those."
        )
    sizes = volumes(mesh.points, mesh.cells["TET4"])
    if len(bad := np.flatnonzero(sizes <= 1e-14 * np.abs(sizes).max())):
        raise ValueError(
            f"Element {bad[0]} (counted from 0) of {path} is inverted or flat at t = 0, "
            f"with volume {sizes[bad[0]]:.3g}. Mesh it again."
        )
    return mesh


def volumes(points: Matrix, tetrahedra: Indices) -> Matrix:
    """The signed volume of each element."""
    return np.linalg.det(points[tetrahedra[:, 1:]] - points[tetrahedra[:, :1]]) / 6


def _triangulate_grid(grid: Indices) -> Indices:
    """Cut each cell along its rising diagonal, the one that `_extrude` gives the plate's side."""
    a, b, c, d = grid[:-1, :-1], grid[:-1, 1:], grid[1:, 1:], grid[1:, :-1]
    return np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3)


def _triangulate_plate() -> tuple[Matrix, Indices]:
    """Points (x, y), starting with those along the wall, and their triangles."""
    left = -HALF_WIDTH + THICKNESS / 2
    x, y = np.linspace(left, HALF_WIDTH, _SIDE_NODES), np.linspace(-HALF_WIDTH, HALF_WIDTH, _WALL_NODES)
    edge = [(x_i, y_j) for x_i in x[[0, -1]] for y_j in y] + [
        (x_i, y_j) for x_i in x[1:-1] for y_j in y[[0, -1]]
    ]

    # A ring of points half-way between the hole and the edge, and one more in each corner.
    rays = _directions(_RING_NODES)
    walls = np.where(rays < 0, (left, -HALF_WIDTH), HALF_WIDTH)
    gap = (walls / rays).min(axis=1) - HOLE_RADIUS
    ring = rays * (HOLE_RADIUS + np.minimum(gap / 2, 0.018))[:, None]
    corners = [(x_i, y_j) for x_i in (left + 0.016, HALF_WIDTH - 0.016) for y_j in (-0.084, 0.084)]

    points = np.vstack([edge, ring[gap > 0.024], corners, HOLE_RADIUS * _directions(_HOLE_NODES)])
    triangles = Delaunay(points).simplices
    in_hole = (triangles >= len(points) - _HOLE_NODES).all(axis=1)
    triangles = np.sort(triangles[~in_hole], axis=1)
    return points, triangles[np.lexsort(triangles.T)]  # an order that does not depend on Qhull


def _directions(count: int) -> Matrix:
    """Evenly spaced unit vectors. They start off the axes: symmetry would leave Delaunay ties to break."""
    angles = 2 * np.pi * (np.arange(count) + 0.15) / count
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _extrude(triangles: Indices, bottom: Indices, top: Indices) -> Indices:
    """Three tetrahedra for each prism. A side's diagonal rises from its lower point, so neighbours agree."""
    ordered = np.sort(triangles, axis=1)
    prisms = np.hstack([bottom[ordered], top[ordered]])
    return prisms[:, [[0, 1, 2, 5], [0, 1, 4, 5], [0, 3, 4, 5]]].reshape(-1, 4)
