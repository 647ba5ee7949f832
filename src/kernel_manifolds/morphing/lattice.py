"""A rectilinear grid over any mesh, and the carrying of fields to it and back."""

import math
from dataclasses import dataclass
from functools import cached_property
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
    lines = [
        own[np.diff(own, prepend=-np.inf) > ROUNDING * np.ptp(points, axis=0).max()]
        for own in np.sort(points.T)
    ]
    wanted = _REFINEMENT * len(points)
    if math.prod(map(len, lines)) <= wanted:
        return lines
    boxes = np.vstack([np.ptp(domain.points[block.corners], axis=1) for block in domain.blocks])
    counts = np.ptp(domain.points, axis=0) / np.median(boxes, axis=0)
    counts = (counts * (wanted / counts.prod()) ** (1 / len(counts))).round().clip(2).astype(int)
    knots, axes = np.linspace(0, 1, _KNOTS), []
    for own, count in zip(points.T, counts, strict=True):
        graded = (np.quantile(own, knots) + own.min() + knots * np.ptp(own)) / 2
        axes.append(np.unique(np.interp(np.linspace(0, 1, count), knots, graded)))
    return axes


@dataclass(frozen=True, eq=False)
class Lattice:
    """The matrices that take a field to the grid on `axes`, whose last axis runs fastest, and back."""

    domain: Domain
    place: Place
    axes: list[Vector]

    @cached_property
    def there(self) -> sparse.csr_array:
        """A point of the grid that lies in an obstacle takes the value on the wall nearby."""
        points = np.tile(self.domain.mesh.points.mean(axis=0), (math.prod(map(len, self.axes)), 1))
        grid = np.stack(np.meshgrid(*self.axes, indexing="ij"), axis=-1)
        points[:, self.domain.axes] = grid.reshape(len(points), -1)
        return interpolation(self.domain, self.place, points)

    @cached_property
    def back(self) -> sparse.csr_array:
        return _multilinear(self.axes, sites(self.domain.mesh, self.place)[:, self.domain.axes])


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
