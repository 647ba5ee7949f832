"""A truncated SVD that picks its algorithm from the shape, the modes wanted and the decay."""

import logging
import math
from contextlib import nullcontext

import numpy as np
from scipy.linalg import svdvals

from kernel_manifolds.arrays import Matrix, Vector, slices
from kernel_manifolds.machine import one_blas_thread_in, require_memory
from kernel_manifolds.pod import routes
from kernel_manifolds.pod.centred import CentredMatrix, centring_afterwards, skipping_still_cells
from kernel_manifolds.pod.routes import SVD

logger = logging.getLogger(__name__)


_SMALL = 2**20
_LARGEST_PILOT = 1000
# The longest short side whose square factor is kept for data that does not fit in memory.
_LARGEST_LAZY_FACTOR = 6000
# Below this many operations, a Krylov block's QR gains less from threads than their spinning costs.
_BRIEF_QR = 2e9
_MOST_LAZY_ROUNDS = 100
# Summing columns at random takes as much memory as this many rows of a sketch.
_THIN_SKETCH = 20
_WAY_OUT = "Ask for fewer modes (n_augmenting), or use fewer snapshots."


def survey(matrix: CentredMatrix, k: int) -> tuple[Matrix | None, Matrix]:
    """The sketch that `truncated_svd` starts from, where that saves a pass, and `matrix.row_norms()`."""
    if not matrix.is_lazy or math.prod(matrix.shape) <= _SMALL:
        return None, matrix.row_norms()
    return matrix.combine_rows_and_norms(routes.sparse_mixing(_pilot_width(matrix, k), matrix.shape[0]))


def truncated_svd(
    matrix: CentredMatrix,
    k: int,
    noise: float = 0.0,
    sketch: Matrix | None = None,
    norms: Matrix | None = None,
) -> SVD:
    """The leading k singular triplets, to 1e-12 of the first value; modes stop at the numerical rank.

    Parameters
    ----------
    matrix : CentredMatrix
        A, of shape (M, N).
    k : int
        At most min(M, N).
    noise : float
        The round-off that A came with. Singular values below it do not count towards the rank.
    sketch, norms : ndarray, optional
        From `survey`. The sketch may be overwritten.
    """
    short, long = sorted(matrix.shape)
    if short * long <= _SMALL:
        return routes.by_lapack(matrix, k, noise)
    iterated = matrix if norms is None else centring_afterwards(matrix, norms)
    if sketch is None:
        sketch = routes.sketch_rows(iterated, _pilot_width(matrix, k))
    decay, pilot_width = _rough_decay(sketch), len(sketch)
    is_slow = decay[min(k, pilot_width) - 1] > routes.GRAM_LIMIT
    # Where the sketch has run out of rank, so has the matrix: there is no need to look for k modes.
    has_ended = decay[-1] < 1e-14 and pilot_width < routes.krylov_width(k)
    wanted = min(k, routes.krylov_width(int(np.sum(decay > 1e-14)))) if has_ended else k
    width = _first_width(decay, wanted) if matrix.is_lazy else routes.krylov_width(wanted)

    # Costs count products of A with a vector. Slow decay takes some five rounds of two passes.
    direct_cost = (short / 2 if is_slow else short) + k + 8 * short**2 / long
    if matrix.is_lazy and short > _LARGEST_LAZY_FACTOR:
        direct_cost = 2 * width * _MOST_LAZY_ROUNDS
    if 2 * width <= short and (10 if is_slow else 2) * width < direct_cost:
        require_memory(8 * 4 * width * (short + long), f"A POD with {wanted} modes", _WAY_OUT)
        if matrix.is_lazy and width < pilot_width:
            sketch = _folded(sketch, width)
        elif width != pilot_width:
            sketch = routes.sketch_rows(iterated, width)
        with one_blas_thread_in("scipy") if width**2 * long < _BRIEF_QR else nullcontext():
            result = routes.by_krylov(iterated, wanted, noise, sketch, direct_cost)
        if result is not None and (wanted == k or len(result.basis) < wanted):
            return result
    del sketch

    require_memory(8 * (6 * short**2 + k * (short + long)), f"A POD with {k} modes", _WAY_OUT)
    logger.info("POD: factorising %d × %d values", *matrix.shape)
    result = routes.by_gram(skipping_still_cells(matrix), k, noise) if is_slow else None
    return routes.by_qr(matrix, k, noise) if result is None else result


def _pilot_width(matrix: CentredMatrix, k: int) -> int:
    # Passes over lazy data are dear, and a sketch twice as wide often saves two of them.
    widest = routes.krylov_width(k) + (k if matrix.is_lazy else 0)
    width = max(1, min(widest, min(matrix.shape) // 3, _LARGEST_PILOT))
    require_memory(8 * width * matrix.shape[1], f"A POD with {k} modes", _WAY_OUT)
    return width


def _first_width(decay: Vector, k: int) -> int:
    """The least width at which one round should do, or the usual one. σ_k is off by about σ_width²/σ_k."""
    usual = routes.krylov_width(k)
    if len(decay) <= usual or decay[-1] ** 2 > routes.TOLERANCE * decay[k - 1]:
        return usual
    # The margin is wide, since a sketch's last values lie well below the matrix's.
    return max(usual, int(np.sum(decay**2 > 1e-4 * routes.TOLERANCE * decay[k - 1])))


def _folded(sketch: Matrix, width: int) -> Matrix:
    """A narrower sketch without another pass: sums of random sums are random sums."""
    folded = sketch[:width].copy()
    for rows in slices(len(sketch), width)[1:]:
        folded[: rows.stop - rows.start] += sketch[rows]
    return folded


def _rough_decay(sketch: Matrix) -> Vector:
    """Roughly σ/σ₁, from the sketch with its columns summed at random. It steers; the routes verify."""
    if len(sketch) <= _THIN_SKETCH:
        square = sketch.copy().T
    else:
        mixing = routes.sparse_mixing(min(sketch.shape[1], 3 * len(sketch) // 2), sketch.shape[1])
        square = np.hstack([mixing @ sketch[rows].T for rows in slices(len(sketch), 32)])
    values = svdvals(square, overwrite_a=True, check_finite=False)
    return values / max(values[0], np.finfo(float).tiny)
