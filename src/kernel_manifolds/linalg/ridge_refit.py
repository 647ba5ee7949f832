"""Ridge regression from a good first guess."""

import numpy as np
from scipy.linalg import cho_solve, lapack

from kernel_manifolds.arrays import Matrix
from kernel_manifolds.linalg.ridge import solve_ridge

# For 1/‖A⁻¹‖₁ of the normal matrix with a unit diagonal. Above it, a change has about three right digits.
LEAST_RCOND = 1e-5


class RidgeRefit:
    """min ‖Φ W − P‖² + λ‖W‖² for fixed features Φ (M, p), and targets P that change a little.

    Only the change of W is solved for. Where Φ is well conditioned single precision is enough for that,
    since the next refit corrects the error of this one. Elsewhere `solve_ridge` starts afresh.
    """

    def __init__(self, features: Matrix, lam: float, try_single: bool = True) -> None:
        self._features, self._lam = features, lam
        self.is_single = try_single and features.shape[1] <= len(features) and self._factor_in_single()

    def refit(self, targets: Matrix, coefficients: Matrix, fitted: Matrix) -> tuple[Matrix, Matrix]:
        """The new W (p, m) and Φ W (M, m), from the old `coefficients` and their `fitted` values."""
        if not self.is_single or not targets.size:
            coefficients = solve_ridge(self._features, targets, self._lam)
            return coefficients, self._features @ coefficients
        residual = targets - fitted
        unit = np.abs(targets).max() or 1.0
        gradient = self._scaled.T @ (residual / unit).astype(np.float32)
        gradient -= self._lam / unit * self._scale[:, None] * coefficients
        change = cho_solve((self._factor, True), gradient, check_finite=False)
        return coefficients + unit * self._scale[:, None] * change, fitted + unit * (self._scaled @ change)

    def _factor_in_single(self) -> bool:
        diagonal = np.einsum("ij,ij->j", self._features, self._features) + self._lam
        if not np.all(np.isfinite(diagonal) & (diagonal > 0)):
            return False
        self._scale = diagonal**-0.5
        self._scaled = np.multiply(
            self._features, self._scale, out=np.empty(self._features.shape, np.float32)
        )
        normal = self._scaled.T @ self._scaled
        np.fill_diagonal(normal, 1.0)
        self._factor, failed = lapack.spotrf(normal.T, lower=True, overwrite_a=True, clean=False)
        return not failed and lapack.spocon(self._factor, 1.0, uplo="L")[0] > LEAST_RCOND
