"""Solves with K + λI for many λ, which share most of their work."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.linalg import LinAlgError
from scipy.linalg import blas, lapack, solve_banded

from kernel_manifolds.arrays import EPS, Matrix
from kernel_manifolds.regression.compression import compress
from kernel_manifolds.regression.solvers import solve_shifted

# An orthogonal reduction moves eigenvalues by about ε‖K‖, so it resolves only the λ well above that.
_RESOLUTION = 30 * EPS
# Compression rotates only small blocks, and reaches lower.
_COMPRESSED_RESOLUTION = 2 * EPS
# The reduction costs as much as about this many direct solves.
_LEAST_SHARERS = 5


def reduce_to_band(gram: Matrix, columns: Matrix, width: int) -> tuple[Matrix, Matrix]:
    """Write K = Q B Qᵀ, with B banded. Return B's lower band (width + 1, M), and Qᵀ·columns.

    This is the first stage of a two-stage eigendecomposition: all matrix products, and a fifth of
    its cost. B + λI is as easy to solve with as a diagonal matrix, so the rest can be left out.
    """
    size = len(gram)
    lower = np.zeros((size + width, width + 1))
    rest, columns = np.array(gram.T, order="F"), np.array(columns, order="C")
    for start in range(0, size, width):
        n_done = min(width, size - start)
        strip = np.zeros((2 * width, n_done))
        strip[:n_done] = rest[:n_done, :n_done]
        if len(rest) > width:
            n_reflectors = min(width, len(rest) - width)
            panel, factor, _ = lapack.dgeqrt(n_reflectors, rest[width:, :width])
            strip[width : width + n_reflectors] = np.triu(panel[:n_reflectors])
            v = np.asfortranarray(np.tril(panel[:, :n_reflectors], -1))
            np.fill_diagonal(v, 1.0)
            vt = blas.dtrmm(1.0, factor, v, side=1)
            rest = np.array(rest[width:, width:], order="F")
            w = blas.dsymm(1.0, rest, vt, lower=1)
            w = blas.dgemm(-0.5, v, blas.dgemm(1.0, vt, w, trans_a=1), 1.0, w, overwrite_c=1)
            rest = blas.dsyr2k(-1.0, v, w, 1.0, rest, lower=1, overwrite_c=1)
            tail = columns[start + width :].T
            blas.dgemm(-1.0, blas.dgemm(1.0, tail, vt), v, 1.0, tail, trans_b=1, overwrite_c=1)
        for j in range(n_done):
            lower[start + j] = strip[j : j + width + 1, j]
    return lower[:size].T, columns


def _solve_band(lower: Matrix, targets: Matrix, lam: float) -> Matrix:
    band = np.array(lower, order="F")
    band[0] += lam
    _, solution, indefinite = lapack.dpbsv(band, targets, lower=1)
    if not indefinite:
        return solution
    width = len(band) - 1
    upper = [np.roll(band[offset], offset) for offset in range(width, 0, -1)]
    return solve_banded((width, width), np.vstack([*upper, band]), targets, check_finite=False)


def prediction_path(
    gram: Matrix, points: Matrix, targets: Matrix, cross: Matrix, lambdas: Sequence[float]
) -> Iterator[Matrix | LinAlgError]:
    """Yield cross @ (K + λI)⁻¹ P for each λ, or the error that prevents it.

    Parameters
    ----------
    gram : (M, M) ndarray
    points : (M, r) ndarray
        The training points, which tell which rows of K are neighbours.
    targets : (M, m) ndarray
    cross : (n, M) ndarray
        The kernel between the queries and the training points.
    """
    size, m = targets.shape
    norm = lapack.dlange("1", gram.T)
    resolved = np.asarray(lambdas) >= _RESOLUTION * norm
    compressed = None
    if resolved.sum() < _LEAST_SHARERS or size < 64 or m == 0:
        resolved[:] = False
    elif compressed := compress(gram, points):
        resolved = np.asarray(lambdas) >= max(_COMPRESSED_RESOLUTION * norm, compressed.least_lambda)
    else:
        band, rotated = reduce_to_band(gram, np.hstack([targets, cross.T]), 48 if size < 2000 else 128)
    for lam, is_resolved in zip(lambdas, resolved, strict=True):
        try:
            if not is_resolved:
                yield cross @ solve_shifted(gram, targets, lam)
            elif compressed:
                yield cross @ compressed.solve(targets, lam)
            else:
                yield rotated[:, m:].T @ _solve_band(band, rotated[:, :m], lam)
        except LinAlgError as error:
            yield error
