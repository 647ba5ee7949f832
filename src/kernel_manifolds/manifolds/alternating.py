"""Alternating QM: the minimisation of Geelen, Balzano, Wright and Willcox (2024), in modal coordinates."""

import logging
import warnings
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import qr, svd
from sklearn.exceptions import ConvergenceWarning

from kernel_manifolds.arrays import CrossValidation, Indices, Matrix
from kernel_manifolds.checks import check_positive, check_regularization
from kernel_manifolds.kernels.features import FeatureMap, Quadratic, as_feature_map
from kernel_manifolds.machine import one_blas_thread_in, require_memory
from kernel_manifolds.manifolds.alternating_steps import RidgeRefit, descend_quadratic
from kernel_manifolds.manifolds.base import Manifold, snapshot_folds
from kernel_manifolds.manifolds.closest import closest_points
from kernel_manifolds.manifolds.codec import ModalFit
from kernel_manifolds.pod.modes import Coordinates
from kernel_manifolds.regression.fit import ridge_penalty
from kernel_manifolds.regression.maps import FeatureFit

logger = logging.getLogger(__name__)


MAX_SWEEPS = 100
# A snapshot's q is final when a step would take less than this share off its squared error. Ill-conditioned
# features amplify what is left, and get the tighter value. Either moves a test error by under 0.1%.
STEP_TOLERANCE, TIGHT_STEP_TOLERANCE = 1e-5, 1e-7


class Sweep(NamedTuple):
    """The snapshots are near `points @ frame`."""

    frame: Matrix  # (r + m, K): the rows of V and V̄
    correction: FeatureFit
    points: Matrix  # (M, r + m): each snapshot's [q, Ξφ(q)]


@one_blas_thread_in("scipy")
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
    check_regularization(regularization)
    m, features = training.augmenting_count(r, m), as_feature_map(features)
    values = training.values
    n_features = features.size(r)
    require_memory(
        8
        * (3 * len(values) * n_features + 3 * min(len(values), n_features) ** 2 + 8 * len(values) * (r + m)),
        f"Alternating QM with {n_features} features of {len(values)} snapshots",
        "Lower n_components or n_augmenting.",
    )
    if isinstance(regularization, str):
        folds_of = partial(snapshot_folds, training)
        regularization = ridge_penalty(features(values[:, :r]), values[:, r : r + m], folds_of)
    total = np.vdot(values, values) + np.vdot(training.missed, training.missed)

    energy = -np.inf
    for n_iter, sweep in enumerate(islice(sweeps(values, r, m, features, regularization), MAX_SWEEPS), 1):
        previous, energy = energy, float(np.vdot(sweep.points, sweep.points) / total)
        logger.debug("Sweep %d keeps %.6f of the energy.", n_iter, energy)
        if abs(energy - previous) < tol:
            break
    else:
        _warn_unconverged(abs(energy - previous), tol)
    frame, correction = _widened(sweep, r + m)
    return ModalFit(frame, r, correction, {"regularization": regularization, "n_iter": n_iter})


def sweeps(values: Matrix, r: int, m: int, features: FeatureMap, lam: float) -> Iterator[Sweep]:
    """Lower ‖X − [q, Ξφ(q)] [V; V̄]‖² + λ‖Ξ‖² for ever, by one block of unknowns at a time.

    X is the (M, K) modal coordinates. The start is the feature manifold on their first r + m columns.
    V̄ has no more rows than there are features.
    """
    latent, targets = values[:, :r], values[:, r : r + m]
    design = features(latent)
    ridge = RidgeRefit(design, lam)
    coefficients, fitted = ridge.refit(targets, np.zeros((design.shape[1], m)), np.zeros_like(targets))
    if m > len(coefficients):
        # n_φ features fill only n_φ directions, and the Procrustes step finds these whatever their basis.
        coefficients = qr(coefficients.T, mode="economic")[1].T
        fitted = design @ coefficients
    points = np.hstack([latent, fitted])
    del design
    while True:
        frame = _procrustes(points.T @ values)
        rotated = values @ frame.T
        coefficients, fitted = ridge.refit(rotated[:, r:], coefficients, points[:, r:])
        correction = FeatureFit(features, coefficients)
        tolerance = STEP_TOLERANCE if ridge.is_single else TIGHT_STEP_TOLERANCE
        points = _closest(correction, np.hstack([points[:, :r], fitted]), rotated, r, tolerance)
        yield Sweep(frame, correction, points)
        ridge = RidgeRefit(features(points[:, :r]), lam, ridge.precisions)


def _closest(correction: FeatureFit, points: Matrix, targets: Matrix, r: int, tolerance: float) -> Matrix:
    """Move (M, r + m) points of the manifold along it, to where they are closest to their targets."""
    rows: Indices = np.arange(len(points))
    if isinstance(correction.features, Quadratic) and correction.coefficients.size:
        moves, rows = descend_quadratic(correction.coefficients, points[:, :r], points - targets, tolerance)
        points = points + moves
    if rows.size:
        latent = closest_points(correction, targets[rows, :r], targets[rows, r:], points[rows, :r])
        points[rows] = np.hstack([latent, correction(latent)])
    return points


def _procrustes(cross: Matrix) -> Matrix:
    """The matrix with orthonormal rows that is nearest to `cross`."""
    try:
        left, _, right = svd(cross.T, full_matrices=False)
    except np.linalg.LinAlgError:  # divide and conquer fails on a few graded matrices
        left, _, right = svd(cross.T, full_matrices=False, lapack_driver="gesvd")
    return (left @ right).T


def _widened(sweep: Sweep, n_rows: int) -> tuple[Matrix, FeatureFit]:
    """Make up the number of modes that was asked for, with directions whose coefficients are zero."""
    n_used = len(sweep.frame)
    if n_used == n_rows:
        return sweep.frame, sweep.correction
    padding = ((0, 0), (0, n_rows - n_used))
    unused = qr(np.pad(sweep.frame.T, padding), mode="economic")[0][:, n_used:]
    coefficients = np.pad(sweep.correction.coefficients, padding)
    return np.vstack([sweep.frame, unused.T]), FeatureFit(sweep.correction.features, coefficients)


def _warn_unconverged(change: float, tol: float) -> None:
    warnings.warn(
        f"Alternating QM did not converge in {MAX_SWEEPS} sweeps: the last one changed the energy kept by "
        f"{change:.2g}, and tol = {tol:g}. The model is that of the last sweep. Raise tol or regularization.",
        ConvergenceWarning,
        stacklevel=3,
    )


class AlternatingQM(Manifold):
    """A quadratic manifold whose bases are rotated to suit its correction.

    A snapshot x of N values is encoded as r numbers, q = Vᵀ(x − offset), and decoded as
    offset + V q + V̄ Ξ φ(q). The fit starts from the POD modes, with Ξ by ridge regression. Each sweep then
    rotates V and V̄, refits Ξ, and moves each training snapshot's q to its closest point on the manifold.
    The method is that of Geelen, Balzano, Wright and Willcox (2024).

    Parameters
    ----------
    n_components : int or float
        The latent dimension r. A number between 0 and 1 takes the fewest POD modes that keep this
        fraction of the centred energy.
    n_augmenting : int, float or "all", default="all"
        The number m of directions in V̄, or the fraction of the energy that r + m POD modes keep.
    features : FeatureMap or function, optional
        The feature map φ, from (n, r) to (n, n_φ) arrays. The default, `Quadratic()`, gives the
        r (r + 1) / 2 products of coordinates.
    regularization : float or "auto", default="auto"
        λ ≥ 0 in the penalty λ‖Ξ‖². Larger values shrink the correction. "auto" cross-validates it for the
        fit that the sweeps start from.
    tol : float, default=1e-3
        Stop when a sweep changes the fraction of the energy kept by less than this. If 100 sweeps are
        not enough, a `ConvergenceWarning` says so.
    encoder : "linear" or "closest", default="linear"
        "linear" projects on V. "closest" goes on to the nearest point of the manifold, as the fit does.
    offset : "mean", None, (N,) array or labelled field, default="mean"
        What is subtracted from each snapshot: the training mean, nothing, or the values given.
    weights : (N,) array, (N, N) matrix or labelled field, optional
        Cell volumes, or a dense or sparse mass matrix. They define the inner product in which the modes are
        orthonormal and errors are measured.
    cv : "auto", int, splitter or list of (train, test) pairs, default="auto"
        Which snapshots are held out together to choose λ, as for `KernelManifold`.

    Attributes
    ----------
    offset_ : (N,) ndarray
        What is subtracted from each snapshot.
    basis_ : (r, N) ndarray
        The rows of V: orthonormal combinations of POD modes.
    augmenting_basis_ : (m, N) ndarray
        The rows of V̄, orthonormal and orthogonal to V.
    singular_values_ : ndarray
        The singular values of the centred snapshots that the fit computed, largest first.
    n_components_, n_augmenting_ : int
        r and m.
    n_features_in_ : int
        The number of values in a row of the training data.
    feature_names_in_ : ndarray of str
        The columns' names. Only after a fit on a DataFrame whose columns are named by text.
    layout_ : Layout or None
        The variables, mask, coordinates and mesh of labelled or masked training data.
    regularization_ : float
        The λ in use.
    n_iter_ : int
        The number of sweeps, at least 2.

    See Also
    --------
    FeatureManifold : The same decoder, on the POD modes as they are.

    Examples
    --------
    >>> import numpy as np
    >>> from kernel_manifolds import POD, AlternatingQM
    >>> x, centres = np.linspace(0, 1, 100), np.linspace(0.3, 0.7, 61)
    >>> pulses = np.exp(-(((x - centres[:, None]) / 0.1) ** 2))
    >>> train, test = pulses[::2], pulses[1::2]
    >>> def error(model):
    ...     decoded = model.inverse_transform(model.transform(test))
    ...     return float(np.linalg.norm(decoded - test) / np.linalg.norm(test))
    >>> model = AlternatingQM(3, n_augmenting=6, regularization=1e-6).fit(train)
    >>> model.augmenting_basis_.shape
    (6, 100)
    >>> error(model) < 0.5 * error(POD(3).fit(train))
    True
    """

    _uses_all_modes = True

    def __init__(
        self,
        n_components: int | float,
        n_augmenting: int | float | str = "all",
        features: Any = None,
        regularization: float | str = "auto",
        tol: float = 1e-3,
        encoder: str = "linear",
        *,
        offset: Any = "mean",
        weights: Any = None,
        cv: CrossValidation = "auto",
    ) -> None:
        self.n_components = n_components
        self.n_augmenting = n_augmenting
        self.features = features
        self.regularization = regularization
        self.tol = tol
        self.encoder = encoder
        self.offset = offset
        self.weights = weights
        self.cv = cv

    def _fit_modal(self, training: Coordinates, r: int, m: int) -> ModalFit:
        return fit_alternating(training, r, m, self.features, self.regularization, self.tol)
