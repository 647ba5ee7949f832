"""A clamped Neo-Hookean body in finite elements: its mass, internal force and stiffness.

The stored energy is W = κ/4 (J² - ln J² - 1) + G/2 (J^(-2/3) tr C - 3), so the stress is
P = s F + p F⁻ᵀ with s = G J^(-2/3) and p = κ/2 (J² - 1) - s tr C / 3.

The compiled loops keep vectors in tuples, and so in registers. They share these arguments:

    gradients : (elements, 4, 3)   of the shape functions, in the undeformed body
    volumes : (elements,)          undeformed
    corners : (elements, 4)        each corner's first unknown. A held node points past the last unknown
    displacement : (unknowns + 3,) ending in the three zeros of the held nodes
"""

import numpy as np
from numba import njit
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from kernel_manifolds.arrays import Indices, Matrix, Vector
from kernel_manifolds.machine import require_memory
from kernel_manifolds.problems.jit import cached

# Steel, in SI units.
YOUNG = 200e9
POISSON = 0.25
DENSITY = 7800.0
BULK = YOUNG / (3 * (1 - 2 * POISSON))
SHEAR = YOUNG / (2 * (1 + POISSON))

Triple = tuple[float, float, float]
Tensor = tuple[Triple, Triple, Triple]

_compiled = cached(error_model="numpy", fastmath={"contract"})
_inlined = njit(error_model="numpy", fastmath={"contract"}, forceinline=True)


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
        inverted = _add_internal_force(*self._elements, _with_held_node(displacement), force)
        if inverted >= 0:
            raise StepError(f"Element {inverted} (counted from 0) is inverted")
        return force[:-3]

    def tangent(self, displacement: Vector, mass_factor: float) -> Matrix:
        """Stiffness + mass_factor × mass, as the values of a skyline matrix."""
        values = mass_factor * self._mass_values
        _add_stiffness(*self._elements, _with_held_node(displacement), self.skyline[0], values)
        return values


def _with_held_node(displacement: Vector) -> Vector:
    return np.concatenate([displacement, (0.0, 0.0, 0.0)])


@_inlined
def _dot(a: Triple, b: Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@_inlined
def _cross(a: Triple, b: Triple) -> Triple:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@_inlined
def _apply(tensor: Tensor, a: Triple) -> Triple:
    return _dot(tensor[0], a), _dot(tensor[1], a), _dot(tensor[2], a)


@_inlined
def _add_scaled(a: Triple, factor: float, b: Triple) -> Triple:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@_inlined
def _kinematics(
    element: int, gradients: Matrix, corners: Indices, displacement: Vector
) -> tuple[Tensor, Tensor, float, float]:
    """The rows of F and of its cofactor matrix J F⁻ᵀ, then J and tr C."""
    x, y, z = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
    for a in range(4):
        gradient = gradients[element, a, 0], gradients[element, a, 1], gradients[element, a, 2]
        first = corners[element, a]
        x = _add_scaled(x, displacement[first], gradient)
        y = _add_scaled(y, displacement[first + 1], gradient)
        z = _add_scaled(z, displacement[first + 2], gradient)
    cofactor = _cross(y, z), _cross(z, x), _cross(x, y)
    return (x, y, z), cofactor, _dot(x, cofactor[0]), _dot(x, x) + _dot(y, y) + _dot(z, z)


@_inlined
def _stress_factors(jacobian: float, trace: float, bulk: float, shear: float) -> tuple[float, float]:
    """s and p of the stress."""
    s = shear * np.exp(-2 / 3 * np.log(jacobian))
    return s, bulk / 2 * (jacobian * jacobian - 1) - s * trace / 3


@_compiled
def _add_internal_force(
    gradients: Matrix,
    volumes: Vector,
    corners: Indices,
    bulk: float,
    shear: float,
    displacement: Vector,
    force: Vector,
) -> int:
    """Add ∂W/∂d to `force` (unknowns + 3,). Return the first inverted element, or -1."""
    for element in range(len(volumes)):
        deformation, cofactor, jacobian, trace = _kinematics(element, gradients, corners, displacement)
        if not jacobian > 0:
            return element
        s, p = _stress_factors(jacobian, trace, bulk, shear)
        s, p = s * volumes[element], p * volumes[element] / jacobian
        for a in range(4):
            gradient = gradients[element, a, 0], gradients[element, a, 1], gradients[element, a, 2]
            f, h = _apply(deformation, gradient), _apply(cofactor, gradient)
            first = corners[element, a]
            force[first] += s * f[0] + p * h[0]
            force[first + 1] += s * f[1] + p * h[1]
            force[first + 2] += s * f[2] + p * h[2]
    return -1


@_compiled
def _add_stiffness(
    gradients: Matrix,
    volumes: Vector,
    corners: Indices,
    bulk: float,
    shear: float,
    displacement: Vector,
    diagonal: Indices,
    values: Matrix,
) -> None:
    """Add K = ∂²W/∂d² to a matrix in the storage of `skyline`.

    With f = F g and h = F⁻ᵀ g for each corner's gradient g, the block of corners a and b is the volume times
    s (g_a·g_b) I - 2s/3 (f_a h_bᵀ + h_a f_bᵀ) + (κ J² + 2s/9 tr C) h_a h_bᵀ - p h_b h_aᵀ.
    """
    for element in range(len(volumes)):
        deformation, cofactor, jacobian, trace = _kinematics(element, gradients, corners, displacement)
        s, p = _stress_factors(jacobian, trace, bulk, shear)
        # The cofactor gives J h, so the factors take the divisions by J.
        volume, squared = volumes[element], jacobian * jacobian
        mixed = -2 / 3 * s * volume / jacobian
        direct = (bulk + 2 / 9 * s * trace / squared) * volume
        swapped = -p * volume / squared
        for a in range(4):
            row = np.int64(corners[element, a])
            if row >= 3 * len(diagonal):
                continue
            g_a = gradients[element, a, 0], gradients[element, a, 1], gradients[element, a, 2]
            f_a, h_a = _apply(deformation, g_a), _apply(cofactor, g_a)
            for b in range(4):
                column = np.int64(corners[element, b])
                if column > row:
                    continue
                g_b = gradients[element, b, 0], gradients[element, b, 1], gradients[element, b, 2]
                f_b, h_b = _apply(deformation, g_b), _apply(cofactor, g_b)
                block = diagonal[row // 3] - (row - column)
                for i in range(3):
                    values[i, block + i] += s * volume * _dot(g_a, g_b)
                    for k in range(3):
                        values[i, block + k] += (
                            mixed * (f_a[i] * h_b[k] + h_a[i] * f_b[k])
                            + direct * h_a[i] * h_b[k]
                            + swapped * h_b[i] * h_a[k]
                        )
