"""Compiled loops over four-node tetrahedra of a compressible Neo-Hookean material.

The stored energy is W = κ/4 (J² - ln J² - 1) + G/2 (J^(-2/3) tr C - 3), so the stress is
P = s F + p F⁻ᵀ with s = G J^(-2/3) and p = κ/2 (J² - 1) - s tr C / 3.

Vectors are tuples here, which the compiler keeps in registers. The loops share these arguments:

    gradients : (elements, 4, 3)   of the shape functions, in the undeformed body
    volumes : (elements,)          undeformed
    corners : (elements, 4)        each corner's first unknown. A held node points past the last unknown
    displacement : (unknowns + 3,) ending in the three zeros of the held nodes
"""

import numpy as np
from numba import njit

from kernel_manifolds.arrays import Indices, Matrix, Vector

Triple = tuple[float, float, float]
Tensor = tuple[Triple, Triple, Triple]

_compiled = njit(cache=True, error_model="numpy", fastmath={"contract"})
_inlined = njit(error_model="numpy", fastmath={"contract"}, forceinline=True)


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
def add_internal_force(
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
def add_stiffness(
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
