"""One solve with K + λI."""

import numpy as np
from numpy.linalg import LinAlgError
from scipy.linalg import cho_solve, lapack, lstsq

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
        The kernel matrix K. It may be indefinite, or singular because snapshots repeat.
    targets : (M, m) ndarray
        The augmenting coordinates P.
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
