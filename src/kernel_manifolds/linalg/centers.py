"""Kernel ridge regression on a subset of centres, in time linear in the number of snapshots."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack, solve_triangular

from kernel_manifolds.arrays import EPS, Indices, Matrix
from kernel_manifolds.linalg.ridge import absorb_rows

KernelFunction = Callable[[Matrix, Matrix], Matrix]
_ROWS_AT_ONCE = 4096


def farthest_points(points: Matrix, count: int) -> Indices:
    """Up to `count` of the (M, r) points, each as far as can be from those before it."""
    centred = np.ascontiguousarray((points - points.mean(axis=0)).T)
    squares = np.sum(centred**2, axis=0)
    gaps, chosen = np.full(len(points), np.inf), [int(squares.argmax())]
    for _ in range(min(count, len(points)) - 1):
        last = chosen[-1]
        np.minimum(gaps, squares + squares[last] - 2 * centred[:, last] @ centred, out=gaps)
        chosen.append(int(gaps.argmax()))
    return np.unique(chosen)


def choose_centers(kernel: KernelFunction, points: Matrix, count: int) -> tuple[Indices, Matrix]:
    """Pick centres by pivoted Cholesky. Return their indices, and R with RᵀR = their kernel matrix.

    There are fewer than `count` where the rest add nothing above round-off. Pivots come from a pool of
    bounded size: random points follow the density, and farthest points catch what is rare.
    """
    pool = np.arange(len(points))
    if len(points) > max(3 * count, 3000):
        sample = np.random.default_rng(0).choice(len(points), max(2 * count, 2000), replace=False)
        pool = np.union1d(sample, farthest_points(points, count // 2))
    candidates = points[pool]
    gram = kernel(candidates, candidates)
    largest = gram.diagonal().max()
    if not largest > 0 or np.abs(gram).max() > largest * (1 + 1e-8):
        raise ValueError(
            "n_centers needs a positive definite kernel, which the thin-plate spline is not. "
            "Choose another kernel, or set n_centers to the number of snapshots."
        )
    factor, pivots, rank, _ = lapack.dpstrf(gram.T, tol=10 * EPS * largest, lower=1, overwrite_a=1)
    count = min(count, rank)
    return pool[pivots[:count] - 1], np.tril(factor[:count, :count]).T


def fit_on_centers(
    kernel: KernelFunction, points: Matrix, targets: Matrix, centers: Matrix, root: Matrix, lam: float
) -> Matrix:
    """The (c, m) weights Ω that minimise ‖K(points, centers) Ω − P‖² + λ‖R Ω‖², over all M points.

    A QR factorisation takes in the rows block by block; the normal equations would square a condition
    number that is already near 1/ε.
    """
    rotated: Matrix = np.zeros((len(centers), targets.shape[1]))
    if rotated.size == 0:
        return rotated
    triangle = np.sqrt(lam) * root
    for start in range(0, len(points), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        triangle, rotated = absorb_rows(triangle, rotated, kernel(centers, points[rows]).T, targets[rows])
    return solve_triangular(triangle, rotated, check_finite=False)
