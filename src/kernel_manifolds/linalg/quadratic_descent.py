"""Closest points of a quadratic graph, several times cheaper than by the general method.

Jacobians, gradients and the change of the misfit over a step are each one matrix product for many rows.
Only changes are computed, so round-off is relative to the steps and not to the data, which lets single
precision do the work.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from kernel_manifolds.arrays import EPS, Indices, Matrix
from kernel_manifolds.linalg.least_squares import dots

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
