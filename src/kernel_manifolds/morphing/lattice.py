"""A rectilinear grid over any mesh, and the carrying of fields to it and back."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import sparse

from kernel_manifolds.arrays import Matrix, Vector
from kernel_manifolds.fields.mesh import Place
from kernel_manifolds.morphing.carrying import interpolation, sites
from kernel_manifolds.morphing.domain import ROUNDING, Domain

# The grid has about this many points for each value on the mesh, since going there and back blurs.
_REFINEMENT = 3
_KNOTS = 9


def lattice_axes(domain: Domain, place: Place) -> list[Vector]:
    """The grid's lines along each of the domain's axes. They are closer where the mesh is finer.

    If the values lie on a grid with gaps, as on blocks of boxes round an obstacle, it is that grid.
    """
    points = np.unique(sites(domain.mesh, place)[:, domain.axes], axis=0)
    lines = [own[np.diff(own, prepend=-np.inf) > ROUNDING * np.ptp(own)] for own in np.sort(points.T)]
    wanted = _REFINEMENT * len(points)
    if math.prod(map(len, lines)) <= wanted:
        return lines
    boxes = np.vstack([np.ptp(domain.points[block.corners], axis=1) for block in domain.blocks])
    counts = np.ptp(points, axis=0) / np.median(boxes, axis=0)
    counts = (counts * (wanted / counts.prod()) ** (1 / len(counts))).round().clip(2).astype(int)
    knots, axes = np.linspace(0, 1, _KNOTS), []
    for own, count in zip(points.T, counts, strict=True):
        graded = (np.quantile(own, knots) + own.min() + knots * np.ptp(own)) / 2
        axes.append(np.interp(np.linspace(0, 1, count), knots, graded))
    return axes


@dataclass(frozen=True, eq=False)
class Lattice:
    """The matrices that take a field to a grid, whose last axis runs fastest, and back.

    A point of the grid that lies in an obstacle takes the value on the wall nearby.
    """

    there: sparse.csr_array
    back: sparse.csr_array

    @classmethod
    def of(cls, domain: Domain, place: Place, axes: list[Vector]) -> "Lattice":
        own = sites(domain.mesh, place)
        points = np.tile(own.mean(axis=0), (math.prod(map(len, axes)), 1))
        points[:, domain.axes] = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(len(points), -1)
        return cls(interpolation(domain, place, points), _multilinear(axes, own[:, domain.axes]))


def _multilinear(axes: list[Vector], points: Matrix) -> sparse.csr_array:
    shape = tuple(map(len, axes))
    places = np.array(
        [np.interp(own, axis, np.arange(len(axis))) for own, axis in zip(points.T, axes, strict=True)]
    ).T
    below, parts = places.astype(int), []
    for corner in product((0, 1), repeat=len(axes)):
        weights = (1 - np.abs(below + corner - places)).prod(axis=1)
        columns = np.ravel_multi_index(tuple((below + corner).T), shape, mode="clip")
        parts.append(
            sparse.csr_array((weights, (np.arange(len(points)), columns)), (len(points), math.prod(shape)))
        )
    return sum(parts[1:], parts[0])
