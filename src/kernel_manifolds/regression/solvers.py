"""Direct solves: with K + λI, and ridge regression on explicit features in the smaller of the two spaces."""

from functools import cached_property

import numpy as np
from numpy.linalg import LinAlgError
from scipy.linalg import cho_solve, lapack, lstsq, qr, qr_multiply, solve_triangular

from kernel_manifolds.arrays import EPS, Matrix


def shifted(gram: Matrix, lam: float) -> Matrix:
    """A copy of the symmetric K + λI, in the memory order that LAPACK overwrites."""
    matrix = gram.copy()
    matrix.flat[:: len(matrix) + 1] += lam
    return matrix.T


def solve_shifted(gram: Matrix, targets: Matrix, lam: float) -> Matrix:
    """Solve (K + λI) Ω = P, with exactly this λ.

    Parameters
    ----------
    gram : (M, M) ndarray
        The kernel matrix K. It may be indefinite, or singular because rows repeat.
    targets : (M, m) ndarray
        The targets P.
    """
    if not np.isfinite(gram.sum()):
        raise LinAlgError("The kernel matrix is not finite. Use normalize=True, or a lower degree.")
    if targets.shape[1] == 0:
        return targets.copy()
    factor, failed = lapack.dpotrf(shifted(gram, lam), lower=True, overwrite_a=True, clean=False)
    if not failed:
        return cho_solve((factor, True), targets, check_finite=False)
    del factor
    if lam > 0:
        work = int(lapack.dsysv_lwork(len(gram), lower=True)[0])
        *_, solution, singular = lapack.dsysv(shifted(gram, lam), targets, work, lower=True, overwrite_a=True)
        if not singular:
            return solution
    # The solution of least norm is the limit as λ → 0.
    return lstsq(shifted(gram, lam), targets, cond=len(gram) * EPS, overwrite_a=True, check_finite=False)[0]


# With one step of refinement, the normal equations lose (ε/rcond)², about 1e-10 at this limit.
_LEAST_RCOND = 1e-11
_NEEDS_REFINING = 1e-6


def absorb_rows(
    triangle: Matrix, rotated: Matrix, rows: Matrix, targets: Matrix, triangular_rows: bool = False
) -> tuple[Matrix, Matrix]:
    """Add equations to a least-squares problem that is held as R (p, p) and Qᵀ·targets (p, m)."""
    n_triangular = len(rows) if triangular_rows else 0
    triangle, reflectors, factors, _ = lapack.dtpqrt(n_triangular, min(64, len(triangle)), triangle, rows)
    rotated, _, _ = lapack.dtpmqrt(n_triangular, reflectors, factors, rotated, targets, trans="T")
    return triangle, rotated


class RidgeProblem:
    """min ‖Φ W − P‖² + λ‖W‖² for features Φ (M, p) and targets P (M, m). Factors are shared by every λ."""

    def __init__(self, features: Matrix, targets: Matrix) -> None:
        self.features, self.targets = features, targets
        self.is_tall = features.shape[1] <= features.shape[0]

    def solve(self, lam: float) -> Matrix:
        """The (p, m) coefficients W. At λ = 0, the least-squares solution of least norm."""
        if self.targets.shape[1] == 0:
            return np.zeros((self.features.shape[1], 0))
        solution = self._by_normal_equations(lam)
        if solution is not None:
            return solution
        if lam == 0:
            return self._least_norm()
        triangle, rotated, basis = self._triangular_form
        penalty = np.sqrt(lam) * np.eye(len(triangle))
        triangle, rotated = absorb_rows(triangle, rotated, penalty, np.zeros_like(rotated), True)
        solution = solve_triangular(triangle, rotated, check_finite=False)
        return solution if basis is None else basis @ solution

    @cached_property
    def _normal_equations(self) -> tuple[Matrix, Matrix]:
        phi = self.features
        gram, right = (phi.T @ phi, phi.T @ self.targets) if self.is_tall else (phi @ phi.T, self.targets)
        if not np.isfinite(gram.trace()):
            raise np.linalg.LinAlgError("The features are not finite. Normalise them, or lower their degree.")
        return gram, right

    def _by_normal_equations(self, lam: float) -> Matrix | None:
        """The fast way, or None where squaring the features loses too many digits."""
        gram, right = self._normal_equations
        diagonal = gram.diagonal() + lam
        if diagonal.min() <= 0:
            return None
        scale = 1 / np.sqrt(diagonal)[:, None]
        scaled = gram * scale
        scaled *= scale.T
        np.fill_diagonal(scaled, 1.0)
        norm = lapack.dlange("1", scaled.T)
        factor, failed = lapack.dpotrf(scaled.T, lower=True, overwrite_a=True, clean=False)
        if failed or (rcond := lapack.dpocon(factor, norm, uplo="L")[0]) < _LEAST_RCOND:
            return None

        def solve(values: Matrix) -> Matrix:
            return scale * cho_solve((factor, True), scale * values, check_finite=False)

        phi, solution = self.features, solve(right)
        if rcond < _NEEDS_REFINING:
            if self.is_tall:
                solution += solve(phi.T @ (self.targets - phi @ solution) - lam * solution)
            else:
                solution += solve(self.targets - phi @ (phi.T @ solution) - lam * solution)
        return solution if self.is_tall else phi.T @ solution

    def _least_norm(self) -> Matrix:
        cutoff = max(self.features.shape) * EPS
        return lstsq(self.features, self.targets, cond=cutoff, check_finite=False)[0]

    @cached_property
    def _triangular_form(self) -> tuple[Matrix, Matrix, Matrix | None]:
        """R, Qᵀ P, and for wide features the basis of their row space, in which R acts."""
        basis, square = None, self.features
        if not self.is_tall:
            basis, triangle = qr(self.features.T, mode="economic", check_finite=False)
            square = triangle.T
        rotated, triangle = qr_multiply(square, self.targets.T, mode="right")
        return triangle, rotated.T, basis


def solve_ridge(features: Matrix, targets: Matrix, lam: float) -> Matrix:
    """The (p, m) coefficients W that minimise ‖features @ W − targets‖² + λ‖W‖²."""
    return RidgeProblem(features, targets).solve(lam)
