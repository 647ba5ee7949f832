"""K = Q B Qᵀ with B block tridiagonal, which makes K + λI cheap to solve with at every λ.

This is the first stage of a two-stage eigendecomposition: all matrix products, and a fifth of its cost.
The reduction finds K's large eigenvalues first, so for a smooth kernel what is left of K shrinks fast.
"""

from itertools import count
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError
from scipy.linalg import get_blas_funcs, get_lapack_funcs, lapack

from kernel_manifolds.arrays import EPS, Matrix
from kernel_manifolds.regression.solvers import shifted

# An orthogonal reduction moves eigenvalues by less than ε‖K‖₁, and resolves only the λ above that.
_RESOLUTION = 2 * EPS
# Blocks are eliminated in order. For an indefinite K that can magnify round-off, and this much is allowed.
_MOST_GROWTH = 1e3


class BandedKernel:
    """Predicts cross @ (K + λI)⁻¹ P, for K (M, M), targets P (M, m) and `cross` (n, M).

    Attributes
    ----------
    least_lambda : float
        Below this λ, a direct solve is more accurate.
    """

    def __init__(self, gram: Matrix, targets: Matrix, cross: Matrix, width: int) -> None:
        size, m = targets.shape
        # In these units, single precision can neither overflow nor underflow.
        self._unit, self._target_unit = (2.0 ** np.frexp(_largest(a))[1] for a in (gram, targets))
        # A wide kernel is nearly constant. Without the constant, its norm and so its round-off are far less.
        constant = gram.mean()
        rest = (gram - constant).T
        rest /= self._unit
        self._norm = lapack.dlange("1", rest)
        columns = np.empty((size, m + len(cross)))
        np.divide(targets, self._target_unit, out=columns[:, :m])
        np.divide(cross.T, self._unit, out=columns[:, m:])
        _reflect(np.ones((size, 1)), rest, columns)
        self._diagonal: list[Matrix] = []
        self._below: list[Matrix] = []
        n_double = self._reduce(rest, columns, width, noise=4 * EPS * size)
        self._diagonal[0][0, 0] += size * constant / self._unit
        self.least_lambda = self._unit * max(_RESOLUTION * self._norm, EPS * size / 4)

        end = sum(map(len, self._diagonal))
        self._targets = columns[:end, :m]
        self._double, self._single = columns[:n_double, m:].T, columns[n_double:end, m:].T.astype(np.float32)
        self._beyond = columns[end:, m:].T @ columns[end:, :m]

    def _reduce(self, rest: Matrix, columns: Matrix, width: int, noise: float) -> int:
        """Fill in B's blocks, and rotate `columns` in place. Return the rows done in double precision.

        `noise` is about the round-off in K's own entries. Once single precision adds no more than that
        to what is left of K, it takes over. Once what is left is itself no more than that, it counts as zero.
        """
        n_double, tail = None, columns
        # Two buffers take turns, since fresh memory for each step costs more than the copy.
        spare = np.empty(rest.size).view(np.uint8)
        for start in range(0, len(columns), width):
            block = np.tril(rest[:width, :width]).astype(np.float64)
            self._diagonal.append(block + np.tril(block, -1).T)
            if len(rest) <= width or _is_below(rest, noise):
                break
            held, shape = rest.ravel("F").view(np.uint8), (len(rest) - width,) * 2
            if n_double is None and _is_below(rest, noise / np.finfo(np.float32).eps):
                n_double, tail = start + width, tail.astype(np.float32)
                single = tail[width:]
            tail = tail[width:]
            trailing = np.ndarray(shape, tail.dtype, spare, order="F")
            trailing[...] = rest[width:, width:]
            self._below.append(_reflect(rest[width:, :width], trailing, tail).astype(np.float64))
            rest, spare = trailing, held
        if n_double is None:
            return sum(map(len, self._diagonal))
        columns[n_double:] = single
        return n_double

    def predict(self, lam: float) -> Matrix:
        """The (n, m) predictions. Raises LinAlgError where the elimination would be unstable."""
        lam, width = lam / self._unit, len(self._diagonal[0])
        weights, responses, pivot = self._targets.copy(), [], self._diagonal[0]
        for start, below, diagonal in zip(count(0, width), self._below, self._diagonal[1:]):
            own, following = weights[start : start + width], weights[start + width : start + 2 * width]
            solved = _solve(pivot, lam, np.concatenate([below, own.T]).T)
            responses.append(solved[:, : len(below)])
            own[...] = solved[:, len(below) :]
            following -= below @ own
            change = below @ responses[-1]
            if _largest(change) > _MOST_GROWTH * self._norm:
                raise LinAlgError("A leading part of K + λI is nearly singular.")
            pivot = diagonal - change
        start = len(weights) - len(pivot)
        weights[start:] = _solve(pivot, lam, weights[start:])
        for response in reversed(responses):
            weights[start - width : start] -= response @ weights[start : start + width]
            start -= width
        n_double = self._double.shape[1]
        predicted = self._double @ weights[:n_double] + self._beyond / lam
        if n_double < len(weights):
            predicted += self._single @ weights[n_double:].astype(np.float32)
        return self._target_unit * predicted


def _largest(values: Matrix) -> float:
    return float(max(values.max(initial=0), -values.min(initial=0)))


def _is_below(lower: Matrix, limit: Any) -> bool:
    """Whether this symmetric matrix is surely smaller than `limit`. Its diagonal is the quick test."""
    return bool(np.abs(lower.diagonal()).sum() < limit and np.linalg.norm(np.tril(lower)) < limit)


def _solve(block: Matrix, lam: float, right: Matrix) -> Matrix:
    *_, solution, singular = lapack.dgesv(shifted(block, lam), right, overwrite_a=True)
    if singular:
        raise LinAlgError("A leading part of K + λI is singular.")
    return solution


def _reflect(panel: Matrix, lower: Matrix, columns: Matrix) -> Matrix:
    """With panel = Q R, overwrite the symmetric `lower` by Qᵀ·lower·Q and `columns` by Qᵀ·columns. Return R.

    `lower` is in Fortran order and `columns` in C order, so that BLAS can work in place.
    """
    trmm, symm, gemm, syr2k = get_blas_funcs(("trmm", "symm", "gemm", "syr2k"), dtype=lower.dtype)
    rank = min(panel.shape)
    panel, factor, _ = get_lapack_funcs("geqrt", dtype=lower.dtype)(rank, panel.astype(lower.dtype, "F"))
    v = np.asfortranarray(np.tril(panel[:, :rank], -1))
    np.fill_diagonal(v, 1.0)
    vt = trmm(1.0, factor, v, side=1)
    w = symm(1.0, lower, vt, lower=1)
    w = gemm(-0.5, v, gemm(1.0, vt, w, trans_a=1), 1.0, w, overwrite_c=1)
    syr2k(-1.0, v, w, 1.0, lower, lower=1, overwrite_c=1)
    gemm(-1.0, gemm(1.0, columns.T, vt), v, 1.0, columns.T, trans_b=1, overwrite_c=1)
    return np.triu(panel[:rank])
