"""Held-out residuals of kernel ridge regression in closed form, without refitting.

With A = (K + λI)⁻¹, a fit without the block g misses that block's targets by E_g = (A_gg)⁻¹ (A P)_g.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import LinAlgError
from scipy.linalg import blas, cho_factor, cho_solve, eigh, lapack

from kernel_manifolds.arrays import EPS, Matrix, Vector, dots
from kernel_manifolds.regression.centers import sketch
from kernel_manifolds.regression.solvers import shifted
from kernel_manifolds.regression.tuning.folds import Folds, make_folds


class Residuals(NamedTuple):
    """What fits without each fold miss, and fits without each row. Both are (n, m).

    `of_folds` is zero in rows that are never held out. Without runs, the two are the same.
    """

    of_folds: Matrix
    of_rows: Matrix


def residual_path(gram: Matrix, targets: Matrix, folds: Folds, lambdas: Vector) -> Iterator[Residuals | None]:
    """Yield the residuals for each λ from one eigendecomposition; None where K + λI is singular.

    K may be indefinite.
    """
    values, vectors = eigh(gram, driver="evd", check_finite=False)
    rotated, squared = vectors.T @ targets, vectors**2
    for lam in lambdas:
        try:
            with np.errstate(divide="raise", invalid="raise"):
                gains = 1 / (values + lam)
                weights = vectors @ (gains[:, None] * rotated)
                of_rows = weights / (squared @ gains)[:, None]
                of_folds = of_rows if folds.blocks is None else np.zeros_like(weights)
                for block in folds.blocks or []:
                    part = vectors[block]
                    of_folds[block] = np.linalg.solve((part * gains) @ part.T, weights[block])
        except (LinAlgError, FloatingPointError):
            yield None
        else:
            yield Residuals(of_folds, of_rows)


def least_lambda(gram: Matrix) -> float:
    """About where K + λI stops being positive definite in floating point."""
    return float(EPS * np.abs(gram.diagonal()).sum() or lambda_grid(gram)[0])


def residuals_near(gram: Matrix, targets: Matrix, folds: Folds, lam: float) -> tuple[float, Residuals | None]:
    """λ, raised if round-off would swamp it, and its residuals; None where K + λI is singular."""
    least = least_lambda(gram)
    for raised in sorted({max(lam, least), max(lam, 10 * least)}):
        if (residuals := _by_cholesky(gram, targets, folds, raised)) is not None:
            return raised, residuals
    return raised, next(residual_path(gram, targets, folds, np.array([raised])))


def _by_cholesky(gram: Matrix, targets: Matrix, folds: Folds, lam: float) -> Residuals | None:
    """A seventh of an eigendecomposition's cost, but K + λI has to be positive definite."""
    factor, failed = lapack.dpotrf(shifted(gram, lam), lower=True, overwrite_a=True)
    if failed:
        return None
    weights = cho_solve((factor, True), targets, check_finite=False)
    # A = Rᵀ R, and only its diagonal blocks are needed.
    root = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
    of_rows = weights / dots(root.T, root.T)[:, None]
    of_folds = of_rows if folds.blocks is None else np.zeros_like(weights)
    for block in folds.blocks or []:
        inverse = blas.dsyrk(1.0, root[block.start :, block], trans=True)
        _, of_folds[block], failed = lapack.dposv(inverse, weights[block])
        if failed:
            return None
    return Residuals(of_folds, of_rows)


def inverse_of(gram: Matrix, lam: float) -> Matrix:
    """A = (K + λI)⁻¹. Raises LinAlgError unless that matrix is positive definite in floating point."""
    factor, failed = lapack.dpotrf(shifted(gram, lam), lower=True, overwrite_a=True)
    if failed:
        raise LinAlgError("K + λI is not positive definite.")
    inverse = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
    inverse += np.tril(inverse, -1).T
    return inverse.T


class HeldOut(NamedTuple):
    """One fit's residuals, with the factors that their derivative needs."""

    residuals: Matrix
    inverse: Matrix
    weights: Matrix
    block_factors: list[tuple[Matrix, bool]]


def hold_out(gram: Matrix, targets: Matrix, folds: Folds, lam: float) -> HeldOut:
    """The residuals for one λ, at a fifth of an eigendecomposition's cost."""
    inverse = inverse_of(gram, lam)
    weights = inverse @ targets
    factors = [cho_factor(inverse[block, block], check_finite=False) for block in folds.blocks or []]
    return HeldOut(_solve_blocks(inverse, factors, folds, weights), inverse, weights, factors)


def _solve_blocks(inverse: Matrix, factors: list[tuple[Matrix, bool]], folds: Folds, right: Matrix) -> Matrix:
    if folds.blocks is None:
        return right / inverse.diagonal()[:, None]
    solved = np.zeros_like(right)
    for block, factor in zip(folds.blocks, factors, strict=True):
        solved[block] = cho_solve(factor, right[block], check_finite=False)
    return solved


def gram_sensitivity(fit: HeldOut, folds: Folds, slopes: Matrix) -> Matrix:
    """∂L/∂K, (n, n), given ∂L/∂E, (n, m).

    With H_g = (A_gg)⁻¹ ∂L/∂E_g, it is A·blockdiag(H_g E_gᵀ)·A − A H (A P)ᵀ.
    """
    inverse = fit.inverse
    pulled = _solve_blocks(inverse, fit.block_factors, folds, slopes)
    if folds.blocks is None:
        sensitivity = (inverse * np.sum(pulled * fit.residuals, axis=1)) @ inverse
    else:
        sensitivity = np.zeros_like(inverse)
        for block in folds.blocks:
            part = inverse[block].T
            if part.shape[1] < pulled.shape[1]:
                sensitivity += part @ (pulled[block] @ fit.residuals[block].T) @ part.T
            else:
                sensitivity += (part @ pulled[block]) @ (part @ fit.residuals[block]).T
    sensitivity -= (inverse @ pulled) @ fit.weights.T
    return sensitivity


_TUNING_ROWS = 1000


def lambda_grid(gram: Matrix, lowest: int = -15, highest: int = 1, per_decade: int = 1) -> Vector:
    """Powers of ten times ‖K‖: from the least that eigenvalues resolve, up to a fit shrunk to nothing."""
    norm = np.abs(gram).sum(axis=0).max()
    return (norm if norm > 0 else 1.0) * np.logspace(lowest, highest, (highest - lowest) * per_decade + 1)


def path_losses(gram: Matrix, targets: Matrix, folds: Folds, lambdas: Vector, floor: Any = 0.0) -> Vector:
    """The loss at each λ. `floor` is each row's squared error that no fit can remove."""
    floor = floor + EPS**2 * np.sum(targets**2) / len(targets) + np.finfo(float).tiny
    path = residual_path(gram, targets, folds, lambdas)
    return np.array(
        [np.inf if e is None else folds.loss(np.sum(e.of_folds**2, axis=1) + floor) for e in path]
    )


def choose_regularization(features: Matrix, targets: Matrix, groups: Any) -> float:
    """The λ with the least held-out error, for (M, p) features and (M, m) targets."""
    if targets.shape[1] == 0:
        return 0.0
    folds = make_folds(features, groups, _TUNING_ROWS)
    sample = features[folds.rows]
    gram = sample @ sample.T
    if not np.isfinite(gram.trace()):
        raise ValueError("The features are not finite. Rescale the data, or lower the features' degree.")
    # This matrix has many zero eigenvalues, whose round-off would decide among still smaller λ.
    lambdas = lambda_grid(gram, lowest=-13, highest=3, per_decade=2)
    losses = path_losses(gram, sketch(targets[folds.rows]), folds, lambdas)
    # Among near ties the largest λ is the safest, and round-off cannot tip the choice.
    best = np.flatnonzero(losses <= losses.min() + 1e-3)[-1]
    return float(lambdas[best] * folds.thinning(len(features)))
