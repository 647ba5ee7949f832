"""Meshes made without a mesher: Delaunay triangles inside outlines, and prisms or tetrahedra over them."""

from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.path import Path
from scipy.spatial import Delaunay, KDTree

from kernel_manifolds.fields.mesh import Cell, Mesh


def line(start, end, step):
    return np.linspace(start, end, max(2, round(abs(end - start) / step)), endpoint=False)


def arc(centre, radius, first, last, step):
    count = max(4, round(radius * abs(last - first) / step))
    return centre + radius * np.exp(1j * np.linspace(first, last, count, endpoint=False))


def polygon(corners, step):
    return np.concatenate([line(a, b, step) for a, b in zip(corners, np.roll(corners, -1), strict=True)])


def triangles(loops, step):
    """Inside the first loop of complex points and outside the others, with the nodes in a random order."""
    loops = [np.column_stack([loop.real, loop.imag]) for loop in loops]
    rim, random = np.vstack(loops), np.random.default_rng(len(loops[0]))

    def is_inside(points):
        return np.sum([Path(loop).contains_points(points) for loop in loops], axis=0) == 1

    axes = [np.arange(low, high, step) for low, high in zip(rim.min(0), rim.max(0), strict=True)]
    inner = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    inner += random.uniform(-0.2, 0.2, inner.shape) * step
    inner = inner[is_inside(inner) & (KDTree(rim).query(inner)[0] > 0.7 * step)]
    points = random.permutation(np.vstack([rim, inner]))
    cells = Delaunay(points).simplices
    areas = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]])
    cells = cells[is_inside(points[cells].mean(axis=1)) & (np.abs(areas) > 1e-9)]
    return Mesh.of_blocks(points, [(Cell.TRIANGLE, cells)])


def plate(holes=(), width=3.0, step=0.1):
    """A rectangle of height 2 with round holes, each a centre and a radius."""
    rims = [arc(centre, radius, radius, radius + 2 * np.pi, step / 2) for centre, radius in holes]
    return triangles([polygon(np.array([0, width, width + 2j, 2j]), step), *rims], step)


def shoulder(radius, place=1.0, step=0.1):
    """A step from height 2 down to 1 at x = place, with a fillet."""
    lines = [place + (1 + radius) * 1j, place + 2j, 2j, 0, 3, 3 + 1j, place + radius + 1j]
    parts = [line(a, b, step) for a, b in pairwise(lines)]
    fillet = arc(place + radius + (1 + radius) * 1j, radius, -np.pi / 2, -np.pi, step / 2)
    return triangles([np.concatenate([*parts, fillet])], step)


def extruded(mesh, depth, layers=1):
    """Prisms in one layer, and tetrahedra in more."""
    count, base = len(mesh.points), np.sort(mesh.connectivity.reshape(-1, 3), axis=1)
    points = np.vstack([np.c_[mesh.points, np.full(count, z)] for z in np.linspace(0, depth, layers + 1)])
    prisms = np.vstack([np.hstack([base, base + count]) + layer * count for layer in range(layers)])
    if layers == 1:
        return Mesh.of_blocks(points, [(Cell.WEDGE, prisms)])
    return Mesh.of_blocks(points, [(Cell.TETRAHEDRON, np.vstack([prisms[:, i : i + 4] for i in range(3)]))])


@pytest.fixture(scope="session")
def make():
    return SimpleNamespace(**{f.__name__: f for f in (polygon, triangles, plate, shoulder, extruded)})
