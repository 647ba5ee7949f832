"""Ridge regression from a good first guess."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import cho_solve, get_lapack_funcs, lapack, solve_triangular

from kernel_manifolds.arrays import Matrix
from kernel_manifolds.linalg.ridge import solve_ridge

# For 1/‖A⁻¹‖₁ of the normal matrix with a unit diagonal. Above it, a change has about three right digits.
LEAST_RCOND: dict[type, float] = {np.float32: 1e-5, np.float64: 1e-12}


class RidgeRefit:
    """min ‖Φ W − P‖² + λ‖W‖² for fixed features Φ (M, p), and targets P that change a little.

    Only the change of W is solved for, by the normal equations in the first of `precisions` that Φ's
    condition allows: the next refit corrects the error of this one. Where none does, a QR factorisation
    solves for all of W. The attribute `precisions` leaves out those that failed.
    """

    def __init__(self, features: Matrix, lam: float, precisions: Sequence[type] = tuple(LEAST_RCOND)) -> None:
        self._features, self._lam = features, lam
        self._is_tall = features.shape[1] <= len(features)
        self.precisions = list(precisions) if self._is_tall else []
        while self.precisions and not self._factor_normal_matrix(self.precisions[0]):
            del self.precisions[0]
        self.is_single = np.float32 in self.precisions
        self._has_qr = not self.precisions and lam > 0 and bool(np.isfinite(np.vdot(features, features)))
        if self._has_qr:
            tall, size = features if self._is_tall else features.T, min(features.shape)
            penalty = np.diag(np.full(size, np.sqrt(lam))).T
            self._factor, *self._reflectors, _ = lapack.dtpqrt(0, min(64, size), penalty, tall, overwrite_a=1)

    def refit(self, targets: Matrix, coefficients: Matrix, fitted: Matrix) -> tuple[Matrix, Matrix]:
        """The new W (p, m) and Φ W (M, m), from the old `coefficients` and their `fitted` values."""
        if not self.precisions or not targets.size:
            coefficients = self._solve_afresh(targets)
            return coefficients, self._features @ coefficients
        residual = targets - fitted
        unit = np.abs(targets).max() or 1.0
        gradient = self._scaled.T @ (residual / unit).astype(self.precisions[0])
        gradient -= self._lam / unit * self._scale[:, None] * coefficients
        change = cho_solve((self._factor, True), gradient, check_finite=False)
        return coefficients + unit * self._scale[:, None] * change, fitted + unit * (self._scaled @ change)

    def _factor_normal_matrix(self, dtype: type) -> bool:
        diagonal = np.einsum("ij,ij->j", self._features, self._features) + self._lam
        if not np.all(np.isfinite(diagonal) & (diagonal > 0)):
            return False
        scale = diagonal**-0.5
        scaled = np.multiply(self._features, scale, out=np.empty(self._features.shape, dtype))
        normal = scaled.T @ scaled
        np.fill_diagonal(normal, 1.0)
        potrf, pocon = get_lapack_funcs(("potrf", "pocon"), dtype=dtype)
        factor, failed = potrf(normal.T, lower=True, overwrite_a=True, clean=False)
        if failed or not pocon(factor, 1.0, uplo="L")[0] > LEAST_RCOND[dtype]:
            return False
        self._scale, self._scaled, self._factor = scale, scaled, factor
        return True

    def _solve_afresh(self, targets: Matrix) -> Matrix:
        if not self._has_qr or not targets.size:
            return solve_ridge(self._features, targets, self._lam)
        zeros = np.zeros((self._features.shape[1], targets.shape[1]))
        if self._is_tall:  # least squares with [√λ I; Φ]
            rotated = lapack.dtpmqrt(0, *self._reflectors, zeros, targets, trans="T")[0]
            return solve_triangular(self._factor, rotated, check_finite=False)
        # W is the second part of the shortest solution of [√λ I, Φ] x = P.
        rotated = solve_triangular(self._factor, targets, trans="T", check_finite=False)
        return lapack.dtpmqrt(0, *self._reflectors, rotated, zeros)[1]
