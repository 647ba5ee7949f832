"""The user's inner product ⟨x, y⟩ = xᵀ W y, as a change of variables x ↦ R x with W = RᵀR."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu, spsolve_triangular

from kernel_manifolds.arrays import Matrix


def as_weights(weights: Any, n_values: int) -> Any:
    """Checked weights: an (N,) vector, or an (N, N) matrix in CSR form."""
    values = weights if sparse.issparse(weights) else np.asarray(weights)
    if values.dtype.kind not in "iuf" or values.shape not in [(n_values,), (n_values, n_values)]:
        raise ValueError(
            f"weights must be {n_values} real numbers or a {n_values} × {n_values} mass matrix, "
            f"not {values.dtype} of shape {values.shape}."
        )
    if values.ndim == 1:
        if len(bad := np.flatnonzero(~(np.isfinite(values) & (values > 0)))):
            raise ValueError(f"weights must be positive and finite, but entry {bad[0]} is {values[bad[0]]}.")
        return values.astype(np.float64)
    matrix = sparse.csr_array(values, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    if not abs(matrix - matrix.T).max() <= 1e-10 * abs(matrix).max():
        raise ValueError("weights must be a finite, symmetric mass matrix.")
    return matrix


def times_weights(rows: Matrix, weights: Any) -> Matrix:
    """rows @ W."""
    if weights is None:
        return rows
    return rows * weights if weights.ndim == 1 else np.ascontiguousarray((weights @ rows.T).T)


class Root:
    """R, for weights that `as_weights` has checked."""

    def __init__(self, weights: Any) -> None:
        self._diagonal = np.sqrt(weights) if weights.ndim == 1 else None
        if self._diagonal is not None:
            return
        # SciPy has no sparse Cholesky; an LU factorisation without pivoting is L D Lᵀ.
        refusal = ValueError("weights must be a positive definite mass matrix, and this one is not.")
        try:
            lu = splu(weights.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        except RuntimeError:
            raise refusal from None
        pivots = lu.U.diagonal()
        if pivots.min() <= 0 or not np.array_equal(lu.perm_r, lu.perm_c):
            raise refusal
        self._upper = sparse.csr_array(sparse.diags_array(pivots**-0.5) @ lu.U)
        self._position = lu.perm_c

    def apply(self, rows: Matrix) -> Matrix:
        if self._diagonal is not None:
            return rows * self._diagonal
        return (self._upper @ rows.T[np.argsort(self._position)]).T

    def undo(self, rows: Matrix) -> Matrix:
        if self._diagonal is not None:
            return rows / self._diagonal
        return np.ascontiguousarray(spsolve_triangular(self._upper, rows.T, lower=False)[self._position].T)
