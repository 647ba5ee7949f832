"""The two dear steps of Alternating QM's sweeps, each from a good first guess: Ξ, and the closest points."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_solve, get_blas_funcs, get_lapack_funcs, lapack, solve_triangular

from kernel_manifolds.arrays import EPS, Indices, Matrix, dots
from kernel_manifolds.regression.solvers import solve_ridge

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


FACTOR_VALUES = 2**23
JACOBIAN_VALUES = 2**22
MOST_ROWS = 1024
MAX_STEPS = 24
STEPS_PER_FACTOR = 4
# Single precision serves while its error in a Jacobian is this small beside the identity that it joins.
SINGLE_ERROR = 3e-4


def descend_quadratic(
    coefficients: Matrix, start: Matrix, misfit: Matrix, tolerance: float
) -> tuple[Matrix, Indices]:
    """Move each point [q, Ξφ(q)] towards its target, by Gauss-Newton steps that reuse their matrix.

    Jacobians, gradients and the change of the misfit over a step are each one matrix product for many rows.
    Only changes are computed, so round-off is relative to the steps and not to the data, which lets single
    precision do the work.

    Parameters
    ----------
    coefficients : (r (r + 1) / 2, m) ndarray
        Ξᵀ, for the products of coordinates in the order of `np.tril_indices(r)`.
    start : (n, r) ndarray
        Each row's first q.
    misfit : (n, r + m) ndarray
        The points at `start`, less their targets.
    tolerance : float
        A row is done when a step promises less than this share of its squared distance.

    Returns
    -------
    moves : (n, r + m) ndarray
        What to add to the points. No row ends farther from its target.
    unfinished : ndarray
        The rows that need a more careful method.
    """
    n, r = start.shape
    unit = np.abs(start).max()  # keeps the squares within the range of single precision
    start, misfit = start / unit, misfit / unit
    forms = _Forms(unit * coefficients, start)
    moves, unfinished = np.empty_like(misfit), []
    batch = max(1, min(MOST_ROWS, FACTOR_VALUES // r**2))
    for first in range(0, n, batch):
        rows = slice(first, first + batch)
        moves[rows], failed = _descend(forms, start[rows], misfit[rows], tolerance)
        unfinished.append(first + np.flatnonzero(failed))
    return unit * moves, np.concatenate(unfinished)


class _Forms:
    """The m quadratic forms of Ξφ(q), in the least precision that serves near the points `start`."""

    def __init__(self, coefficients: Matrix, start: Matrix) -> None:
        r = start.shape[1]
        self._first, self._second = np.tril_indices(r)
        self._feature = np.empty((r, r), dtype=np.intp)
        self._feature[self._first, self._second] = np.arange(len(coefficients))
        self._feature[self._second, self._first] = np.arange(len(coefficients))
        hessians = coefficients[self._feature]
        hessians[np.diag_indices(r)] *= 2
        hessians = hessians.reshape(r, -1)
        largest_terms = np.sqrt(np.max(start**2 @ dots(hessians, hessians)))
        single_serves = np.finfo(np.float32).eps * largest_terms < SINGLE_ERROR
        self.dtype: type[np.floating[Any]] = np.float32 if single_serves else np.float64
        self._hessians: Matrix = hessians.astype(self.dtype)
        self._coefficients: Matrix = coefficients.astype(self.dtype)

    def change(self, latent: Matrix, step: Matrix) -> Matrix:
        """Ξφ(q + step) − Ξφ(q), without the cancellation of a difference."""
        middle, step = np.ascontiguousarray((latent + step / 2).T), np.ascontiguousarray(step.T)
        features = middle[self._first] * step[self._second]
        features += middle[self._second] * step[self._first]
        return features.T @ self._coefficients

    def pull_back(self, latent: Matrix, misfit: Matrix) -> Matrix:
        """Jᵀ·misfit for each row, without forming J."""
        weights, columns = self._coefficients @ misfit.T, np.ascontiguousarray(latent.T)
        weights[self._feature.diagonal()] *= 2
        return np.einsum("ijn,jn->ni", weights[self._feature], columns)

    def transposed_jacobians(self, latent: Matrix) -> Iterator[Matrix]:
        """Each row's (r, m) matrix Jᵀ."""
        r, size = self._hessians.shape
        at_once = max(1, JACOBIAN_VALUES // size)
        for first in range(0, len(latent), at_once):
            yield from (latent[first : first + at_once] @ self._hessians).reshape(-1, r, size // r)


def _descend(
    forms: _Forms, start: Matrix, misfit: Matrix, tolerance: float
) -> tuple[Matrix, NDArray[np.bool]]:
    """The moves of a batch of rows, and which of the rows did not converge."""
    (n, r), dtype = start.shape, forms.dtype
    # One LAPACK call for each row, since NumPy's batched solver cannot reuse a factor.
    syrk = get_blas_funcs("syrk", dtype=dtype)
    potrf, potrs = get_lapack_funcs(("potrf", "potrs"), dtype=dtype)
    round_off = EPS**2 * dots(start, start)
    start, misfit = start.astype(dtype), misfit.astype(dtype)
    moves, failed, active = np.zeros_like(misfit), np.zeros(n, dtype=bool), np.arange(n)
    identity, factors = np.eye(r, dtype=dtype, order="F"), {}
    for count in range(MAX_STEPS):
        latent, current = start[active] + moves[active, :r], misfit[active] + moves[active]
        gradient = current[:, :r].copy()
        if count % STEPS_PER_FACTOR:
            gradient += forms.pull_back(latent, current[:, r:])
        else:
            for position, slopes in enumerate(forms.transposed_jacobians(latent)):
                gradient[position] += slopes @ current[position, r:]
                normal = syrk(1.0, slopes.T, beta=1.0, c=identity, trans=True, lower=True)
                factor, indefinite = potrf(normal, lower=True, overwrite_a=True, clean=False)
                # With any definite matrix the step goes downhill, and it is tested before it is taken.
                factors[active[position]] = identity if indefinite else factor
        step = -gradient
        for row, vector in zip(active, step, strict=True):
            potrs(factors[row], vector, lower=True, overwrite_b=True)

        going = -dots(gradient, step) > tolerance * dots(current, current) + round_off[active]
        active, step = active[going], step[going]
        move = np.hstack([step, forms.change(latent[going], step)])
        better = dots(move, 2 * current[going] + move) < 0
        failed[active[~better]] = True
        active = active[better]
        moves[active] += move[better]
        if not active.size:
            break
    failed[active] = True
    return moves, failed
