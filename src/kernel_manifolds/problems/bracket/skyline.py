"""Cholesky's method for a symmetric matrix of 3 × 3 blocks, each row stored from its first nonzero block.

The factor has no nonzeros outside that skyline. On a bracket it is half the size of LAPACK's band, and a
node's three rows can share their loads, which makes this over twice as fast as `dpbtrf`.

    values : (3, stored)    entry (3 n + i, 3 n + j) is values[i, diagonal[n] + j], for -reach[n] ≤ j < 3
    diagonal : (nodes,)     where each diagonal block starts
    reach : (nodes,)        the number of columns before it, a multiple of 3

The inner loops count in unsigned integers: a test for negative indices would keep them from vectorising.
"""

import numpy as np

from kernel_manifolds.arrays import Indices, Matrix, Vector
from kernel_manifolds.problems.jit import cached

_compiled = cached(error_model="numpy", fastmath={"reassoc", "contract"})


@_compiled
def factorise(values: Matrix, diagonal: Indices, reach: Indices) -> bool:
    """Overwrite `values` by the factor L, with 1/L[i, i] on the diagonal. False if not positive definite."""
    x, y, z = values[0], values[1], values[2]
    for node in range(len(diagonal)):
        for back in range(reach[node] // 3, -1, -1):
            block, pivot = diagonal[node] - 3 * back, diagonal[node - back]
            shared = min(reach[node] - 3 * back, reach[node - back])
            own, other = np.uint64(block - shared), np.uint64(pivot - shared)
            xx = xy = xz = yx = yy = yz = zx = zy = zz = 0.0
            for step in range(np.uint64(shared)):
                a, b = own + np.uint64(step), other + np.uint64(step)
                xx, xy, xz = xx + x[a] * x[b], xy + x[a] * y[b], xz + x[a] * z[b]
                yx, yy, yz = yx + y[a] * x[b], yy + y[a] * y[b], yz + y[a] * z[b]
                zx, zy, zz = zx + z[a] * x[b], zy + z[a] * y[b], zz + z[a] * z[b]
            products = (xx, xy, xz), (yx, yy, yz), (zx, zy, zz)
            for i in range(3):
                for j in range(3):
                    entry = values[i, block + j] - products[i][j]
                    for k in range(j):
                        entry -= values[i, block + k] * values[j, pivot + k]
                    if back > 0 or j < i:
                        values[i, block + j] = entry * values[j, pivot + j]
                    elif j == i:
                        if not entry > 0:
                            return False
                        values[i, block + j] = 1 / np.sqrt(entry)
    return True


@_compiled
def solve(factor: Matrix, diagonal: Indices, reach: Indices, rhs: Vector) -> None:
    """Overwrite `rhs` (3 nodes,) by (L Lᵀ)⁻¹ rhs."""
    x, y, z = factor[0], factor[1], factor[2]
    for node in range(len(diagonal)):
        row, d = 3 * node, diagonal[node]
        stored, first = np.uint64(d - reach[node]), np.uint64(row - reach[node])
        u, v, w = rhs[row], rhs[row + 1], rhs[row + 2]
        for step in range(np.uint64(reach[node])):
            a, known = stored + np.uint64(step), rhs[first + np.uint64(step)]
            u, v, w = u - x[a] * known, v - y[a] * known, w - z[a] * known
        rhs[row] = u = u * x[d]
        rhs[row + 1] = v = (v - y[d] * u) * y[d + 1]
        rhs[row + 2] = (w - z[d] * u - z[d + 1] * v) * z[d + 2]
    for node in range(len(diagonal) - 1, -1, -1):
        row, d = 3 * node, diagonal[node]
        stored, first = np.uint64(d - reach[node]), np.uint64(row - reach[node])
        rhs[row + 2] = w = rhs[row + 2] * z[d + 2]
        rhs[row + 1] = v = (rhs[row + 1] - z[d + 1] * w) * y[d + 1]
        rhs[row] = u = (rhs[row] - y[d] * v - z[d] * w) * x[d]
        for step in range(np.uint64(reach[node])):
            a = stored + np.uint64(step)
            rhs[first + np.uint64(step)] -= x[a] * u + y[a] * v + z[a] * w
