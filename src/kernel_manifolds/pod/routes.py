"""Routes to the leading singular triplets of A (M, N). `svd.truncated_svd` chooses among them."""

import logging
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import blas, cholesky, eigh, lapack, svd

from kernel_manifolds.arrays import EPS, Matrix, Vector
from kernel_manifolds.pod.centred import CentredMatrix

logger = logging.getLogger(__name__)


# Singular values are within this fraction of the first.
TOLERANCE = 1e-12
# Squaring A moves σ by ε σ₁²/(2σ), which meets the tolerance down to this fraction of the first.
GRAM_LIMIT = 1e-4
_N_PROBES = 8


class SVD(NamedTuple):
    """A ≈ coordinates (M, K) @ basis (K, N). `values` may go on past the numerical rank; the others stop."""

    coordinates: Matrix
    values: Vector
    basis: Matrix


def numerical_rank(values: Vector, shape: tuple[int, int], noise: float) -> int:
    return int(np.sum(values > max(noise, values[0] * max(shape) * EPS)))


def by_lapack(matrix: CentredMatrix, k: int, noise: float) -> SVD:
    left, values, right = svd(matrix.block().T, full_matrices=False, overwrite_a=True, check_finite=False)
    rank = numerical_rank(values[:k], matrix.shape, noise)
    return SVD(right[:rank].T * values[:rank], values[:k], np.array(left[:, :rank].T, order="C"))


def by_gram(matrix: CentredMatrix, k: int, noise: float) -> SVD | None:
    """The method of snapshots. None where the k-th singular value is too small for it."""
    size = min(matrix.shape)
    wanted = {"subset_by_index": (size - k, size - 1)} if 3 * k < size else {"driver": "evd"}
    squares, vectors = eigh(matrix.gram(), overwrite_a=True, check_finite=False, **wanted)
    squares, vectors = squares[::-1][:k], vectors[:, ::-1][:, :k]
    if not squares[-1] > GRAM_LIMIT**2 * squares[0]:
        return None
    return _from_short_side(matrix, vectors.T, np.sqrt(squares), noise)


def by_qr(matrix: CentredMatrix, k: int, noise: float) -> SVD:
    """The SVD of the triangular factor, which is built strip by strip. Right for any spectrum."""
    size = min(matrix.shape)
    triangle = np.zeros((size, size), order="F")
    for strip in matrix.strips():
        triangle = lapack.dtpqrt(0, min(64, size), triangle, strip, overwrite_a=1, overwrite_b=1)[0]
    _, values, vectors = svd(triangle, overwrite_a=True, check_finite=False)
    return _from_short_side(matrix, vectors[:k], values[:k], noise)


def _from_short_side(matrix: CentredMatrix, vectors: Matrix, values: Vector, noise: float) -> SVD:
    """Finish an SVD from the singular vectors (rows) on the matrix's short side."""
    rank = numerical_rank(values, matrix.shape, noise)
    vectors = np.ascontiguousarray(vectors[:rank])
    if rank == 0:
        return SVD(np.zeros((matrix.shape[0], 0)), values, np.zeros((0, matrix.shape[1])))
    if not matrix.is_wide:
        return SVD(matrix.project(vectors), values, vectors)
    # These rows are orthonormal only to ε σ₁/σ, which is near enough for one Cholesky QR step.
    basis = matrix.combine_rows(vectors / values[:rank, None])
    factor = cholesky(basis @ basis.T, lower=True, check_finite=False)
    basis = blas.dtrsm(1.0, factor, basis.T, side=1, lower=1, trans_a=1, overwrite_b=1).T
    return SVD((vectors.T * values[:rank]) @ factor, values, basis)


def krylov_width(k: int) -> int:
    return k + max(20, k // 3)


def by_krylov(matrix: CentredMatrix, k: int, noise: float, sketch: Matrix, max_products: float) -> SVD | None:
    """Block Golub-Kahan iteration from a random sketch of the rows, which it overwrites.

    It stops when its own estimate of each value's error meets the tolerance: on fast decay that is after
    two passes over the data. None if that takes more than `max_products` products of A with a vector.
    """
    rng = np.random.default_rng(0)
    n_rows, n_columns = matrix.shape
    width = len(sketch)
    # In memory, more rounds of narrow blocks take less arithmetic. On dask, each round reads all the data.
    followed, most_kept = (width, 3 * width) if matrix.is_lazy else (k + max(4, k // 6), 3.5 * width)
    blocks = [_orthonormal_rows(sketch, [])]
    coordinates = np.zeros((n_rows, 0))
    while True:
        probes = _without(rng.standard_normal((_N_PROBES, n_columns)), blocks)
        projected = matrix.project(blocks[-1], probes)
        coordinates = np.hstack([coordinates, projected[:, :-_N_PROBES]])
        left, values, rotation = svd(coordinates, full_matrices=False, check_finite=False)
        errors = _value_errors(left[:, :k], values[:width], projected[:, -_N_PROBES:])
        unsettled = np.flatnonzero(errors > TOLERANCE * values[0])
        logger.info("POD: %d of %d singular values have converged", k - len(unsettled), k)
        if len(unsettled) == 0:
            rank = numerical_rank(values[:k], matrix.shape, noise)
            return SVD(left[:, :rank] * values[:rank], values[:k], _rotated(rotation[:rank], blocks))
        weights = np.ascontiguousarray(left[:, unsettled[0] : min(followed, width)].T)
        max_products -= 2 * len(weights)
        if max_products < 0:
            return None
        if coordinates.shape[1] > most_kept:
            # A thick restart bounds the memory. It reuses the sketch's, which the caller still holds.
            sketch[:] = _rotated(rotation[:width], blocks)
            blocks, coordinates = [sketch], left[:, :width] * values[:width]
        blocks.append(_orthonormal_rows(matrix.combine_rows(weights), blocks))


def sketch_rows(matrix: CentredMatrix, width: int) -> Matrix:
    """(width, N) random combinations of the rows of A."""
    return matrix.combine_rows(sparse_mixing(width, matrix.shape[0]))


def sparse_mixing(width: int, n_rows: int) -> sparse.csc_array:
    """Puts each row into four of `width` random sums, which costs little more than reading it."""
    rng = np.random.default_rng([width, n_rows])
    entries = rng.uniform(0.5, 1.5, 4 * n_rows) * rng.choice([-1.0, 1.0], 4 * n_rows)
    sums = np.concatenate([rng.permutation(n_rows) % width for _ in range(4)])
    return sparse.csc_array((entries, (sums, np.tile(np.arange(n_rows), 4))), shape=(width, n_rows))


def _value_errors(left: Matrix, values: Vector, probed: Matrix) -> Vector:
    """How far each value may lie below the true one, from E·(random vectors), E being what the basis misses.

    A Aᵀ = C Cᵀ + E Eᵀ, so σ² grows by ‖Eᵀu‖² to first order, by that over the relative gap to second order,
    and never by more than ‖E‖². The factor 10 covers the probes' scatter.
    """
    wanted = values[: left.shape[1]]
    gaps = np.maximum(1 - (values[-1] / np.maximum(wanted, np.finfo(float).tiny)) ** 2, 1e-2)
    growth = np.minimum(
        10 * np.mean((left.T @ probed) ** 2, axis=1) / gaps, 4 * np.sum(probed**2) / _N_PROBES
    )
    return np.sqrt(wanted**2 + growth) - wanted


def _without(rows: Matrix, blocks: list[Matrix]) -> Matrix:
    """Remove the orthonormal blocks' span from the rows, in place."""
    for block in filter(len, blocks):
        blas.dgemm(-1.0, block.T, block @ rows.T, 1.0, rows.T, overwrite_c=1)
    return rows


def _orthonormal_rows(rows: Matrix, blocks: list[Matrix]) -> Matrix:
    """An orthonormal basis of what the rows add to the blocks. Overwrites the rows."""
    count = len(rows)
    # Householder QR as one block, Q = I − V T Vᵀ: all matrix products, and in place.
    reflectors, factor, _ = lapack.dgeqrt(count, _without(rows, blocks).T, overwrite_a=1)
    reflectors[:count] = np.tril(reflectors[:count], -1) + np.eye(count)
    basis = blas.dtrmm(-1.0, np.triu(factor) @ reflectors[:count].T, reflectors, side=1, overwrite_b=1).T
    basis[:, :count] += np.eye(count)
    if not blocks:
        return basis
    # Rows that were mostly cancelled are not yet orthogonal to the blocks; some may even lie within them.
    basis = _without(basis, blocks)
    squares, vectors = eigh(basis @ basis.T, driver="evd", check_finite=False)
    is_new = squares > 0.25
    return (vectors[:, is_new] / np.sqrt(squares[is_new])).T @ basis if is_new.any() else basis[:0]


def _rotated(rotation: Matrix, blocks: list[Matrix]) -> Matrix:
    """rotation @ (the blocks, stacked)."""
    rotated, start = np.zeros((len(rotation), blocks[0].shape[1])), 0
    for block in blocks:
        if len(block) and len(rotation):
            part = rotation[:, start : start + len(block)]
            blas.dgemm(1.0, block.T, part.T, 1.0, rotated.T, overwrite_c=1)
        start += len(block)
    return rotated
