"""Fits whose inputs are exact in training but will carry noise in use: a linear one, and a kernel one."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kernel_manifolds.arrays import Matrix, Vector
from kernel_manifolds.kernels.base import Kernel
from kernel_manifolds.kernels.features import Powers
from kernel_manifolds.regression.choice import choose
from kernel_manifolds.regression.estimates import Errors
from kernel_manifolds.regression.fit import center_count, solve_kernel
from kernel_manifolds.regression.folds import Folds
from kernel_manifolds.regression.held_out import Examples, HeldOut, least_regularization
from kernel_manifolds.regression.maps import FeatureFit, Fit, Normalization
from kernel_manifolds.regression.regressor import KernelRegressor
from kernel_manifolds.regression.search import Space, search_regularization
from kernel_manifolds.regression.solvers import solve_ridge

# A kernel fit sees each row with fresh noise up to this many times, as far as this many rows allow.
_MOST_COPIES, _ROWS_WITH_COPIES = 8, 3000


class NoisyFit(NamedTuple):
    """A tuned fit, with its held-out errors, that is solved only if it is wanted."""

    description: str
    errors: Errors
    solve: Callable[[], Fit]


def with_noise(examples: Examples, noise: Vector) -> Examples:
    draws = np.random.default_rng(0).standard_normal(examples.inputs.shape)
    return replace(examples, inputs=examples.inputs + noise * draws)


def fit_linear(examples: Examples, folds: Folds, noise: Vector) -> NoisyFit:
    """The linear map with the least expected error."""
    box = Normalization(examples.inputs.mean(axis=0), Normalization.of(examples.inputs).span)
    noisy, few = with_noise(examples, noise), folds.sample(400)
    points, sample = box(noisy.inputs), noisy[folds.rows]
    lam = search_regularization(points[few.rows] @ points[few.rows].T, noisy, few, least=-13)
    # λ (K + λI)⁻¹ is I − H Hᵀ, with a column of H for each input.
    vectors, values, _ = np.linalg.svd(points[folds.rows], full_matrices=False)
    hat = vectors * (values / np.sqrt(values**2 + lam))
    weights = sample.targets - hat @ (hat.T @ sample.targets)

    def errors(folds: Folds) -> Matrix:
        held_out = HeldOut(folds, lambda rows: np.eye(rows.shape[1]) - hat[rows] @ hat[rows].swapaxes(1, 2))
        return sample.errors(held_out.residuals(weights))

    later = None if (stretches := folds.stretches()) is None else errors(stretches)

    def solve() -> Fit:
        # In expectation, noise in the inputs is a ridge penalty.
        design = np.vstack([box(examples.inputs), np.sqrt(len(examples)) * np.diag(noise / box.span)])
        targets = np.vstack([examples.targets, np.zeros((len(noise), examples.targets.shape[1]))])
        return FeatureFit(Powers(1), solve_ridge(design, targets, lam), box)

    return NoisyFit("a linear map", Errors(folds, errors(folds), later, sample.norms), solve)


def fit_nonlinear(examples: Examples, folds: Folds, noise: Vector, given: Kernel | str = "auto") -> NoisyFit:
    """A tuned kernel fit. `solve` gives the function, fitted on all rows with several draws of the noise."""
    noisy = with_noise(examples, noise)
    choice = choose(noisy, folds, Space(has_trend=True), given)
    regressor, errors = KernelRegressor.fit(noisy, folds, choice)

    def solve() -> Fit:
        if not noise.any():
            return regressor.function
        n_copies = int(np.clip(_ROWS_WITH_COPIES // len(examples), 1, _MOST_COPIES))
        draws = noise * np.random.default_rng(1).standard_normal(
            ((n_copies + 1) // 2, *examples.inputs.shape)
        )
        # Draws in opposite pairs cancel to first order.
        inputs = np.concatenate(examples.inputs + np.concatenate([draws, -draws])[:n_copies])
        targets = np.tile(examples.targets[:, : regressor.n_targets], (n_copies, 1))
        kernel, normalization = choice.unwrapped()
        n_centers = center_count(len(inputs), "auto", kernel)
        least = least_regularization(n_centers) * kernel.diagonal(regressor.bars.points).min()
        return solve_kernel(
            kernel, inputs, targets, max(choice.regularization * n_copies, least), normalization, n_centers
        )

    description = f"{choice.name} with λ = {choice.regularization:.2g} and {regressor.n_targets} modes"
    return NoisyFit(description, errors, solve)


def is_better(candidate: NoisyFit, plain: NoisyFit) -> bool:
    """Whether its held-out errors, on the same folds, are clearly less."""
    return plain.errors.folds.is_clear_gain(plain.errors.held_out, candidate.errors.held_out)
