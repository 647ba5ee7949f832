"""Hyper-reduction: a few weighted rows whose Gauss-Newton updates are those of all the rows.

This is energy-conserving sampling and weighting (ECSW), with its conditions compressed by an SVD, as in
empirical cubature.
"""

import logging
import math
from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy.linalg import eigh
from scipy.optimize import nnls

from kernel_manifolds.arrays import Indices, Matrix, Vector
from kernel_manifolds.machine import require_memory
from kernel_manifolds.prediction.lspg.equations import Given, Residual
from kernel_manifolds.prediction.lspg.runs import Case, norms

logger = logging.getLogger(__name__)

# The weights are sought among this many candidates for each row of the sample.
_CANDIDATES = 6
# A sample is checked over this many steps at the start, in the middle and at the end, or on steady cases.
_WINDOW, _STEADY_CASES = 30, 10
# It passes if it moves those solutions by less than this share of the manifold's own error.
SHARE_OF_ERROR = 0.1
_TINY = np.finfo(float).tiny


def shares(residual: Residual, latent: Vector, given: Given, random: np.random.Generator) -> Matrix:
    """Each row's share, (r + 1, N), of the projected residual and of the squared norm, near one state.

    The slopes are made orthonormal, so that an error in a sum is one in the update, in the residual's norm.
    The residual is that of an iterate a little off the solution, so that the sums test the slopes too.
    """
    state = residual.state(latent)
    values = residual(state, given)
    slopes = residual.slopes(state, residual.tangents(latent), values, given)
    if not (np.isfinite(values).all() and np.isfinite(slopes).all()):
        return np.zeros((0, len(values)))
    slopes = slopes / np.maximum(np.linalg.norm(slopes, axis=0), _TINY)
    squares, vectors = eigh(slopes.T @ slopes)
    kept = squares > 1e-13 * squares[-1]
    directions = slopes @ (vectors[:, kept] / np.sqrt(squares[kept]))
    least = values - directions @ (values @ directions)
    aside = directions @ random.normal(size=kept.sum()) / np.sqrt(max(kept.sum(), 1))
    iterate = least / (np.linalg.norm(least) or 1.0) + aside / 2
    return np.vstack([directions.T, iterate]) * iterate


def samples(
    shares: Matrix, counts: list[int], random: np.random.Generator
) -> Iterator[tuple[Indices, Vector]]:
    """For each count, yield at most so many of the N rows, with weights that keep the (K, N) shares' sums."""
    squares, vectors = eigh(shares @ shares.T, driver="evd")
    kept = np.flatnonzero(squares > 1e-6 * squares[-1])[::-1][: max(counts)]
    conditions = (vectors[:, kept] / np.sqrt(squares[kept])).T @ shares
    for count in counts:
        leading = conditions[:count]
        sizes = np.sqrt(np.einsum("ij,ij->j", leading, leading), dtype=float) + _TINY
        # Drawn by their leverage, so that a row that no other can stand for is among them.
        candidates = np.sort(
            np.argsort(-(sizes**2) / random.exponential(size=len(sizes)))[: _CANDIDATES * count]
        )
        matrix = leading[:, candidates] / sizes[candidates]
        weights = nnls(matrix, leading.sum(axis=1, dtype=float), maxiter=100 * count)[0] / sizes[candidates]
        yield candidates[weights > 0], weights[weights > 0]


def hyper_reduced(
    whole: Residual, cases: Iterator[Case], most: float, error: float, random: np.random.Generator
) -> tuple[Residual, float]:
    """The smallest sample that solves like all the rows, and the relative distance between their solutions.

    Parameters
    ----------
    most : float
        The most rows. If no sample passes, this takes all the rows if it may, and else the best sample.
    error : float
        The manifold's own relative error.
    """
    manifold, n_rows = whole.manifold, len(whole.rows)
    width = manifold.n_components_ + 1
    n_points = int(np.clip(2000 // width, 40, 100))
    largest = int(min(most, n_points * width // 2, n_rows // 2 if most >= n_rows else n_rows))
    if most >= n_rows and largest < 4 * width:
        return whole, 0.0
    require_memory(12.0 * n_points * width * n_rows, "The choice of rows", "Lower n_components.")
    chosen = list(islice(cases, n_points))
    points = [
        case.window(share, 1).point(whole)
        for case, share in zip(chosen, np.linspace(0, 1, n_points), strict=True)
    ]
    found = np.vstack([shares(whole, *point, random).astype(np.float32) for point in points])
    if not found.any():
        raise ValueError("Near the training runs, Part.residual is not finite or does not depend on state.")

    is_steady = len(chosen[0].latent) == 1
    checks = [
        case.window(i / 2, _WINDOW) for i, case in enumerate(chosen[: _STEADY_CASES if is_steady else 3])
    ]
    paths = [case.solve(whole) for case in checks]
    is_solved = np.concatenate([path.has_converged for path in paths])
    expected = manifold._codec.decode(np.vstack([path.latent for path in paths])[is_solved])

    def distance(sample: Residual) -> float:
        latent = np.vstack([case.solve(sample).latent for case in checks])[is_solved]
        if not (len(latent) and np.isfinite(latent).all()):
            return math.inf
        misses = norms(manifold, manifold._codec.decode(latent) - expected)
        return float(misses.sum() / (norms(manifold, expected).sum() or 1.0))

    counts = [*(count for k in range(12) if 1.2 * (count := round(8 * width * 1.5**k)) < largest), largest]
    tried: list[tuple[Residual, float]] = []
    for positions, weights in samples(found, counts, random):
        sample = Residual(manifold, whole.equations, whole.rows[positions], weights)
        if not tried:
            sample.check_rows(whole, points[:: n_points // 2])
            sample.check_jacobian([chosen[0].window(0.5, 1).point(sample)])
        tried.append((sample, distance(sample)))
        logger.info(
            "%d rows move the solution by %.2e. The manifold's error is %.2e.",
            len(positions),
            tried[-1][1],
            error,
        )
        if tried[-1][1] <= SHARE_OF_ERROR * error:
            return tried[-1]
    best = min(reversed(tried), key=lambda own: own[1])
    # A sample that adds less than the manifold's own error still beats the cost of all the rows.
    return (whole, 0.0) if most >= n_rows and best[1] > error else best
