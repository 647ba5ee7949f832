"""What kernel ridge regression misses on held-out rows, in closed form and without refitting.

With A = (K + λI)⁻¹, a fit without the fold g misses that fold's targets P_g by E_g = (A_gg)⁻¹ (A P)_g.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.linalg import LinAlgError
from scipy.linalg import eigh, lapack

from kernel_manifolds.arrays import EPS, Indices, Matrix, Vector, dots
from kernel_manifolds.regression.centers import sketch
from kernel_manifolds.regression.folds import Folds
from kernel_manifolds.regression.solvers import shifted


@dataclass(frozen=True, eq=False)
class Examples:
    """What a regression learns from.

    Attributes
    ----------
    inputs : (M, d) ndarray
    targets : (M, m) ndarray
    floor : (M,) ndarray
        Each row's squared error that no fit of these targets can remove. It is never 0.
    norms : (M,) ndarray
        What each row's error is relative to.
    folds : callable, optional
        Gives the folds of at most so many rows, if it turns out that something has to be tuned.
    """

    inputs: Matrix
    targets: Matrix
    floor: Vector
    norms: Vector
    folds: Callable[[int], Folds] | None = None

    @classmethod
    def of(
        cls, inputs: Matrix, targets: Matrix, floor: Vector | float = 0.0, norms: Vector | None = None
    ) -> "Examples":
        """By default, a row's error is relative to its targets."""
        norms = np.sqrt(dots(targets, targets)) if norms is None else norms
        # Errors at round-off are all equally good, and a row that is nearly zero must not decide a mean.
        round_off = (100 * EPS) ** 2 * np.mean(norms**2) + np.finfo(float).tiny
        return cls(inputs, targets, np.full(len(inputs), round_off) + floor, row_sizes(norms))

    def __len__(self) -> int:
        return len(self.inputs)

    def __getitem__(self, rows: Indices) -> "Examples":
        return Examples(self.inputs[rows], self.targets[rows], self.floor[rows], self.norms[rows])

    def sketched(self, width: int = 32) -> "Examples":
        """With few targets that have about the same errors, for a search."""
        return replace(self, targets=sketch(self.targets, width))

    def errors(self, residuals: Matrix) -> Matrix:
        """The (..., M) norms of the misses, from (..., M, m) residuals."""
        return np.sqrt(dots(residuals, residuals) + self.floor)


def row_sizes(norms: Vector) -> Vector:
    """What the rows' errors are relative to: their norms, but at least a hundredth of the mean."""
    return np.maximum(norms, 0.01 * norms.mean() or 1.0)


class Inverse(NamedTuple):
    """A = (K + λI)⁻¹, and the logarithm of the determinant of K + λI."""

    matrix: Matrix
    log_determinant: float

    @classmethod
    def of(cls, gram: Matrix, lam: float) -> "Inverse":
        """Raises LinAlgError unless K + λI is positive definite in floating point."""
        factor, failed = lapack.dpotrf(shifted(gram, lam), lower=True, overwrite_a=True)
        if failed:
            raise LinAlgError("K + λI is not positive definite.")
        log_determinant = 2 * float(np.log(factor.diagonal()).sum())
        matrix = lapack.dpotri(factor, lower=True, overwrite_c=True)[0].T
        diagonal = matrix.diagonal().copy()
        matrix += matrix.T.copy()
        np.fill_diagonal(matrix, diagonal)
        return cls(matrix, log_determinant)

    def blocks(self, rows: Indices) -> Matrix:
        return self.matrix[rows[:, :, None], rows[:, None]]


def least_regularization(n_rows: int) -> float:
    """About the least λ, over the kernel's size, at which K + λI is positive definite in floating point."""
    return (n_rows + 20) * EPS


class HeldOut:
    """The folds' covariances (A_gg)⁻¹. `blocks` gives the (count, size, size) A_gg of a stack of folds."""

    def __init__(self, folds: Folds, blocks: Callable[[Indices], Matrix]) -> None:
        self.folds = folds
        found = (blocks(rows) for _, rows in folds.stacks)
        self._covariances = [1 / block if block.shape[1] == 1 else np.linalg.inv(block) for block in found]

    def residuals(self, weights: Matrix) -> Matrix:
        """The (J, n, m) residuals, from the (n, m) weights A P. They are 0 where a row stays in."""
        products = np.zeros((*self.folds.labels.shape, weights.shape[-1]))
        weights = np.broadcast_to(weights, products.shape)
        for (index, rows), block in zip(self.folds.stacks, self._covariances, strict=True):
            own = weights[index, rows]
            products[index, rows] = block * own if rows.shape[1] == 1 else block @ own
        return products

    def variances(self) -> Matrix:
        """The (J, n) variance that a Gaussian process gives each row while it is held out."""
        variances = np.ones(self.folds.labels.shape)
        for (index, rows), block in zip(self.folds.stacks, self._covariances, strict=True):
            variances[index, rows] = block.diagonal(axis1=1, axis2=2)
        return variances

    def gradient(self, inverse: Matrix, weights: Matrix, residuals: Matrix, slopes: Matrix) -> Matrix:
        """∂L/∂K, (n, n), given the (J, n, m) slopes ∂L/∂E.

        With H_g = (A_gg)⁻¹ ∂L/∂E_g, it is A·blockdiag(H_g E_gᵀ)·A − A H (A P)ᵀ.
        """
        pulled = self.residuals(slopes)
        inner = -pulled.sum(axis=0) @ weights.T
        for index, rows in self.folds.stacks:
            coupling = pulled[index, rows] @ residuals[index, rows].swapaxes(1, 2)
            inner[rows] += coupling * inverse[rows] if rows.shape[1] == 1 else coupling @ inverse[rows]
        return inverse @ inner


def _blocks(left: Matrix, right: Matrix, rows: Indices) -> Matrix:
    return left[rows] @ right[rows].swapaxes(1, 2)


def residual_path(gram: Matrix, targets: Matrix, folds: Folds, lambdas: Vector) -> Iterator[Matrix]:
    """Yield the (J, n, m) residuals for each λ, from one eigendecomposition. K may be indefinite."""
    values, vectors = eigh(gram, driver="evd", check_finite=False)
    rotated = vectors.T @ targets
    for lam in lambdas:
        with np.errstate(all="ignore"):
            scaled = vectors / (values + lam)
            try:
                residuals = HeldOut(folds, partial(_blocks, scaled, vectors)).residuals(scaled @ rotated)
            except LinAlgError:
                residuals = np.full((len(folds.labels), *targets.shape), np.inf)
        yield residuals
