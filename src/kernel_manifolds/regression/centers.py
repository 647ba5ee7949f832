"""Kernel ridge regression on a subset of centres, in time linear in the number of rows."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular

from kernel_manifolds.arrays import EPS, Indices, Matrix
from kernel_manifolds.regression.solvers import absorb_rows

KernelFunction = Callable[[Matrix, Matrix], Matrix]
_ROWS_AT_ONCE = 4096
_PIVOTS_AT_ONCE = 128
# A pivot far below the largest would magnify the round-off in its row.
_LEAST_PIVOT = 1e-3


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


def choose_centers(
    kernel: KernelFunction, points: Matrix, targets: Matrix, count: int
) -> tuple[Indices, Matrix]:
    """Pick centres that suit the (M, m) targets. Return their indices, and R with RᵀR = their kernel matrix.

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
    if not np.isfinite(gram.sum()):
        raise np.linalg.LinAlgError("The kernel matrix is not finite. Use normalize=True, or a lower degree.")
    if not largest > 0 or np.abs(gram).max() > largest * (1 + 1e-8):
        raise ValueError(
            "n_centers needs a positive definite kernel, which the thin-plate spline is not. "
            "Choose another kernel, or set n_centers to the number of training rows."
        )
    pivots, root = _greedy_cholesky(gram, targets[pool], min(count, len(pool)), 10 * EPS * largest)
    return pool[pivots], root


def _greedy_cholesky(gram: Matrix, targets: Matrix, count: int, noise: float) -> tuple[Indices, Matrix]:
    """Cholesky that pivots on the point which interpolation on the earlier pivots misses most.

    Pivoting on the diagonal alone spreads the centres evenly, also where the targets are easy.
    Overwrites `gram`.
    """
    factor, diagonal = np.empty((count, len(gram))), gram.diagonal().copy()
    residuals = np.array(targets.T, order="C")
    pivots: list[int] = []
    start = 0
    while (step := len(pivots)) < count and diagonal.max() > noise:
        if step - start == _PIVOTS_AT_ONCE:
            gram -= factor[start:step].T @ factor[start:step]
            start = step
        is_safe = diagonal > max(noise, _LEAST_PIVOT * diagonal.max())
        misses = np.where(is_safe, np.einsum("ij,ij->j", residuals, residuals), 0)
        pivot = int(misses.argmax() if misses.any() else diagonal.argmax())
        height = np.sqrt(diagonal[pivot])
        row = factor[step] = (gram[pivot] - factor[start:step, pivot] @ factor[start:step]) / height
        factor[step, pivot] = height
        residuals -= np.outer(residuals[:, pivot] / height, row)
        diagonal -= row**2
        diagonal[pivot] = 0
        pivots.append(pivot)
    return np.array(pivots), np.triu(factor[: len(pivots), pivots])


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


def sketch(targets: Matrix, width: int = 64) -> Matrix:
    """At most `width` columns whose residuals have about the same norms as those of all the targets.

    The leading columns stay as they are, and the rest are mixed at random.
    """
    if targets.shape[1] <= width:
        return targets
    n_kept = width // 4
    n_mixed = width - n_kept
    mixing = np.random.default_rng(0).standard_normal((targets.shape[1] - n_kept, n_mixed))
    mixing /= np.linalg.norm(mixing, axis=1, keepdims=True)
    return np.hstack([targets[:, :n_kept], targets[:, n_kept:] @ mixing])
