"""A clamped Neo-Hookean body in finite elements: its mass, internal force and stiffness."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from kernel_manifolds.arrays import Indices, Matrix, Vector
from kernel_manifolds.machine import require_memory
from kernel_manifolds.problems.bracket.elements import add_internal_force, add_stiffness

# Steel, in SI units.
YOUNG = 200e9
POISSON = 0.25
DENSITY = 7800.0
BULK = YOUNG / (3 * (1 - 2 * POISSON))
SHEAR = YOUNG / (2 * (1 + POISSON))


class StepError(ValueError):
    """The state at a time step cannot be found."""


class Solid:
    """The unknowns are the three displacements of each free node, in an order that keeps matrix rows short.

    Parameters
    ----------
    points : (nodes, 3) ndarray
    tetrahedra : (elements, 4) ndarray
        Node indices, from 0, with positive volumes.
    clamped : (k,) ndarray
        The nodes that are held. So are those that belong to no element.

    Attributes
    ----------
    free : (unknowns / 3,) ndarray
        The free nodes, in the order of the unknowns.
    mass : (unknowns, unknowns) sparse array
        The consistent mass matrix.
    skyline : two (unknowns / 3,) ndarrays
        The `diagonal` and `reach` of the tangent matrices.
    """

    def __init__(self, points: Matrix, tetrahedra: Indices, clamped: Indices) -> None:
        edges = points[tetrahedra[:, 1:]] - points[tetrahedra[:, :1]]
        volumes = np.linalg.det(edges) / 6
        gradients = np.linalg.inv(edges).transpose(0, 2, 1)
        gradients = np.concatenate([-gradients.sum(axis=1, keepdims=True), gradients], axis=1)

        element_mass = DENSITY / 20 * volumes[:, None, None] * (1 + np.eye(4))
        pairs = np.repeat(tetrahedra, 4, axis=1).ravel(), np.tile(tetrahedra, 4).ravel()
        node_mass = sparse.csr_array((element_mass.ravel(), pairs), shape=(len(points),) * 2)
        free = np.setdiff1d(tetrahedra, clamped)
        self.free = free[reverse_cuthill_mckee(node_mass[free][:, free], symmetric_mode=True)]
        node_mass = node_mass[self.free][:, self.free]
        self.mass = sparse.kron(node_mass, sparse.eye_array(3), format="csr")
        self.extent = float(np.ptp(points, axis=0).max())

        n_unknowns = 3 * len(free)
        # Unsigned, which spares the compiled loops their test for negative indices.
        first_unknown = np.full(len(points), n_unknowns, dtype=np.uint32)
        first_unknown[self.free] = np.arange(0, n_unknowns, 3)
        self._elements = np.ascontiguousarray(gradients), volumes, first_unknown[tetrahedra], BULK, SHEAR

        lower = sparse.tril(node_mass, format="coo")
        reach = np.zeros(len(free), dtype=np.int64)
        np.maximum.at(reach, lower.row, 3 * (lower.row - lower.col))
        diagonal = np.cumsum(reach + 3) - 3
        self.skyline = diagonal, reach
        require_memory(72.0 * diagonal[-1], "The stiffness matrix", "Use a coarser mesh.")
        self._mass_values = np.zeros((3, diagonal[-1] + 3))
        for i in range(3):
            self._mass_values[i, diagonal[lower.row] - 3 * (lower.row - lower.col) + i] = lower.data

    def internal_force(self, displacement: Vector) -> Vector:
        """The gradient of the stored energy, (unknowns,)."""
        force = np.zeros(len(displacement) + 3)
        inverted = add_internal_force(*self._elements, _with_held_node(displacement), force)
        if inverted >= 0:
            raise StepError(f"Element {inverted} (counted from 0) is inverted")
        return force[:-3]

    def tangent(self, displacement: Vector, mass_factor: float) -> Matrix:
        """Stiffness + mass_factor × mass, as the values of a skyline matrix."""
        values = mass_factor * self._mass_values
        add_stiffness(*self._elements, _with_held_node(displacement), self.skyline[0], values)
        return values


def _with_held_node(displacement: Vector) -> Vector:
    return np.concatenate([displacement, (0.0, 0.0, 0.0)])
