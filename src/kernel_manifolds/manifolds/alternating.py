"""The alternating minimisation of Geelen, Balzano, Wright and Willcox (2024), in modal coordinates."""

import logging
import warnings
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import qr, svd

from kernel_manifolds.arrays import Matrix
from kernel_manifolds.checks import check_positive
from kernel_manifolds.linalg.least_squares import closest_points
from kernel_manifolds.linalg.ridge import solve_ridge
from kernel_manifolds.manifolds.corrections import FeatureCorrection
from kernel_manifolds.manifolds.fits import fit_features
from kernel_manifolds.manifolds.modal import Coordinates, ModalFit

logger = logging.getLogger(__name__)

MAX_SWEEPS = 100
STEP_TOLERANCE = 1e-10


class Sweep(NamedTuple):
    """The snapshots are near `points @ frame`."""

    frame: Matrix  # (r + m, K): the rows of V and V̄
    correction: FeatureCorrection
    points: Matrix  # (M, r + m): each snapshot's [q, Ξφ(q)]


def fit_alternating(
    training: Coordinates,
    r: int,
    m: int | str,
    features: Any = None,
    regularization: float | str = "auto",
    tol: float = 1e-3,
) -> ModalFit:
    """Sweep from the feature manifold until the energy kept, as a fraction, changes by less than `tol`.

    "auto" is the λ that the feature manifold chooses.
    """
    tol = check_positive("tol", tol, or_zero=True)
    start = fit_features(training, r, m, features, regularization)
    assert isinstance(start.correction, FeatureCorrection)
    lam, values = start.details["regularization"], training.values
    total = np.vdot(values, values) + np.vdot(training.missed, training.missed)

    energy = -np.inf
    for n_iter, sweep in enumerate(
        islice(sweeps(values, r, _narrowed(start.correction), lam), MAX_SWEEPS), 1
    ):
        previous, energy = energy, np.vdot(sweep.points, sweep.points) / total
        logger.debug("Sweep %d keeps %.6f of the energy.", n_iter, energy)
        if abs(energy - previous) < tol:
            break
    else:
        _warn_unconverged(abs(energy - previous), tol)
    frame, correction = _widened(sweep, len(start.frame))
    return ModalFit(frame, r, correction, {"regularization": lam, "n_iter": n_iter})


def sweeps(values: Matrix, r: int, correction: FeatureCorrection, lam: float) -> Iterator[Sweep]:
    """Lower ‖X − [q, Ξφ(q)] [V; V̄]‖² + λ‖Ξ‖² for ever, by one block of unknowns at a time.

    Parameters
    ----------
    values : (M, K) ndarray
        The modal coordinates X. The first r columns are the first q.
    correction
        The first Ξφ.
    """
    latent, features = values[:, :r], correction.features
    points = np.hstack([latent, correction(latent)])
    while True:
        frame = _procrustes(points.T @ values)
        rotated = values @ frame.T
        correction = FeatureCorrection(features, solve_ridge(features(latent), rotated[:, r:], lam))
        latent = closest_points(correction, rotated[:, :r], rotated[:, r:], latent, STEP_TOLERANCE)
        points = np.hstack([latent, correction(latent)])
        yield Sweep(frame, correction, points)


def _procrustes(cross: Matrix) -> Matrix:
    """The matrix with orthonormal rows that is nearest to `cross`."""
    try:
        left, _, right = svd(cross.T, full_matrices=False)
    except np.linalg.LinAlgError:  # divide and conquer fails on a few graded matrices
        left, _, right = svd(cross.T, full_matrices=False, lapack_driver="gesvd")
    return (left @ right).T


def _narrowed(correction: FeatureCorrection) -> FeatureCorrection:
    """n_φ features fill n_φ augmenting directions at most, and every sweep keeps them in as many.

    So sweeps over more modes than that give the same manifold as sweeps over n_φ rotated ones.
    """
    n_features, m = correction.coefficients.shape
    if m <= n_features:
        return correction
    return FeatureCorrection(correction.features, np.linalg.qr(correction.coefficients.T, mode="r").T)


def _widened(sweep: Sweep, n_rows: int) -> tuple[Matrix, FeatureCorrection]:
    """Give back the directions that `_narrowed` dropped, with zero coefficients."""
    n_used = len(sweep.frame)
    if n_used == n_rows:
        return sweep.frame, sweep.correction
    padding = ((0, 0), (0, n_rows - n_used))
    unused = qr(np.pad(sweep.frame.T, padding), mode="economic")[0][:, n_used:]
    coefficients = np.pad(sweep.correction.coefficients, padding)
    return np.vstack([sweep.frame, unused.T]), FeatureCorrection(sweep.correction.features, coefficients)


def _warn_unconverged(change: float, tol: float) -> None:
    from sklearn.exceptions import ConvergenceWarning  # slow to import, and seldom needed

    warnings.warn(
        f"Alternating QM did not converge in {MAX_SWEEPS} sweeps: the last one changed the energy kept by "
        f"{change:.2g}, and tol = {tol:g}. The model is that of the last sweep. Raise tol or regularization.",
        ConvergenceWarning,
        stacklevel=3,
    )
