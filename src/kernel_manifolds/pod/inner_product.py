"""The user's inner product ⟨x, y⟩ = xᵀ W y, as a change of variables x ↦ R x with W = RᵀR."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu, spsolve_triangular

from kernel_manifolds.arrays import Matrix, Vector, dots, slices
from kernel_manifolds.pod.centred import CentredMatrix

# cos(90°) is -4e-8 in single precision.
_ROUNDED_ZERO = 1e-6
# A cell with less than this share of the largest weight has no say in the modes.
_NEGLIGIBLE = 1e-15
_VALUES_IN_STRIP = 2**24


def as_weights(weights: Any, n_values: int) -> Any:
    """Checked weights: an (N,) vector, or an (N, N) matrix in CSR form."""
    values: Any = weights if sparse.issparse(weights) else np.asarray(weights)
    if values.dtype.kind not in "iufb" or values.shape not in [(n_values,), (n_values, n_values)]:
        raise ValueError(
            f"weights must be {n_values} real numbers or a {n_values} × {n_values} mass matrix, "
            f"not {values.dtype} of shape {values.shape}."
        )
    if values.ndim == 1:
        values = (values.toarray() if sparse.issparse(values) else values).astype(np.float64)
        largest = values[np.isfinite(values)].max(initial=0)
        if len(bad := np.flatnonzero(~(np.isfinite(values) & (values >= -_ROUNDED_ZERO * largest)))):
            raise ValueError(
                f"weights must be finite, and positive or zero, but entry {bad[0]} is {values[bad[0]]}."
            )
        if not largest:
            raise ValueError("weights are all zero. At least one must be positive.")
        return values.clip(0)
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
    """R, for weights that `as_weights` has checked.

    Attributes
    ----------
    diagonal : (N,) ndarray or None
        R for cell weights.
    matrix : (N, N) sparse array
        R for a mass matrix.
    unseen : ndarray of int
        The cells without weight, whose values `undo` cannot give back.
    """

    def __init__(self, weights: Any) -> None:
        self.diagonal = np.sqrt(weights) if weights.ndim == 1 else None
        if self.diagonal is not None:
            self.unseen = np.flatnonzero(weights <= _NEGLIGIBLE * weights.max())
            return
        is_unseen = abs(weights).sum(axis=1) == 0
        self.unseen = np.flatnonzero(is_unseen)
        # SciPy has no sparse Cholesky; an LU factorisation without pivoting is L D Lᵀ.
        refusal = ValueError("weights must be a positive definite mass matrix, and this one is not.")
        definite = (weights + sparse.diags_array(is_unseen.astype(float))).tocsc()
        try:
            lu = splu(definite, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        except RuntimeError:
            raise refusal from None
        pivots = lu.U.diagonal()
        if is_unseen.all() or pivots.min() <= 0 or not np.array_equal(lu.perm_r, lu.perm_c):
            raise refusal
        self._upper = sparse.csr_array(sparse.diags_array(pivots**-0.5) @ lu.U)
        self._position = lu.perm_c
        self.matrix = sparse.csr_array(self._upper[:, self._position] @ sparse.diags_array(1.0 - is_unseen))

    def apply(self, rows: Matrix) -> Matrix:
        return rows * self.diagonal if self.diagonal is not None else (self.matrix @ rows.T).T

    def undo(self, rows: Matrix) -> Matrix:
        """Overwrites the rows, for cell weights."""
        if self.diagonal is not None:
            return np.divide(rows, self.diagonal, out=rows, where=self.diagonal > 0)
        return np.ascontiguousarray(spsolve_triangular(self._upper, rows.T, lower=False)[self._position].T)


class MassMatrixView(CentredMatrix):
    """A Rᵀ. R mixes the columns, so it is applied to the products' small operands and not to the data."""

    def __init__(self, plain: CentredMatrix, root: Any) -> None:
        super().__init__(plain.data, plain.offset)
        self._plain, self._root, self.is_lazy = plain, root, plain.is_lazy

    def block(self, rows: Any = slice(None), columns: Any = slice(None)) -> Matrix:
        part = self._root[columns]
        needed = np.unique(part.indices)
        return np.ascontiguousarray((part[:, needed] @ self._plain.block(rows, needed).T).T)

    def strips(self) -> Iterator[Matrix]:
        for cut in slices(max(self.shape), max(1, _VALUES_IN_STRIP // min(self.shape))):
            yield self.block(columns=cut).T if self.is_wide else self.block(rows=cut)

    def combine_rows(self, weights: Any) -> Matrix:
        return np.ascontiguousarray((self._root @ self._plain.combine_rows(weights).T).T)

    def project(self, *bases: Matrix) -> Matrix:
        return self._plain.project(*(np.ascontiguousarray(basis @ self._root) for basis in bases))

    def row_squares(self) -> Matrix:
        return self._plain.map_rows(_row_squares, np.empty((self.shape[0], 0)), self._root, self.offset)

    def squared_distances(self, coordinates: Matrix, basis: Matrix) -> Matrix:
        return self._plain.map_rows(_squared_distances, coordinates, self._root, basis)


def _row_squares(rows: Matrix, _: Matrix, root: Any, offset: Vector) -> Matrix:
    centred = (root @ rows.T).T
    whole = centred + root @ offset
    return np.column_stack([dots(centred, centred), dots(whole, whole)])


def _squared_distances(rows: Matrix, coordinates: Matrix, root: Any, basis: Matrix) -> Matrix:
    missed = (root @ rows.T).T - coordinates @ basis
    return dots(missed, missed)[:, None]
