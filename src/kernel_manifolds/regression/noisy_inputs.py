"""Fits whose inputs are exact in training but will carry noise in use: a linear one, and a kernel one."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kernel_manifolds.arrays import EPS, Matrix, Vector, dots
from kernel_manifolds.kernels.features import Powers
from kernel_manifolds.regression.centers import sketch
from kernel_manifolds.regression.emulator import row_sizes, solve_emulator, tune_emulator
from kernel_manifolds.regression.emulator_search import least_shift
from kernel_manifolds.regression.fit import AUTO_CENTERS, EXACT_LIMIT, solve_kernel
from kernel_manifolds.regression.input_selection import is_clear_gain
from kernel_manifolds.regression.maps import FeatureFit, Fit, Normalization
from kernel_manifolds.regression.partitions import Partition, sampled_partitions
from kernel_manifolds.regression.solvers import solve_ridge
from kernel_manifolds.regression.tuning.folds import Examples, Folds

# The rows on which the two fits are compared.
_JUDGED_ROWS = 1300
# A kernel fit sees each row with fresh noise up to this many times, as far as this many rows allow.
_MOST_COPIES, _ROWS_WITH_COPIES = 8, 3000
# The kernel fit had more settings to please the held-out rows with, so it has to win clearly.
_LEAST_GAIN, _LEAST_SIGNIFICANCE = 0.05, 3.0


class NoisyFit(NamedTuple):
    """A tuned fit, with its held-out errors, that is solved only if it is wanted."""

    description: str
    row_errors: Vector
    error: float
    n_folds: int
    solve: Callable[[], Fit]


def _judged(examples: Examples, noise: Vector) -> tuple[Examples, Folds]:
    """A sample of the rows, with noisy inputs."""
    folds = examples.folds(_JUDGED_ROWS)
    rows, norms = folds.rows, examples.norms
    inputs = examples.inputs[rows] + noise * np.random.default_rng(0).standard_normal((len(rows), len(noise)))
    groups = None if examples.groups is None else examples.groups[rows]
    floor = np.broadcast_to(examples.floor, len(examples))[rows]
    return Examples(
        inputs, examples.targets[rows], groups, floor, None if norms is None else norms[rows]
    ), folds


def fit_linear(examples: Examples, noise: Vector, places: Matrix | None) -> NoisyFit:
    """The linear map with the least expected error."""
    judged, folds = _judged(examples, noise)
    parts = sampled_partitions(examples.inputs, examples.groups, places, folds.rows)
    # On a grid the hardest axis counts, as it does for the kernel fit.
    trials = [(*_ridge_held_out(judged, part), part) for part in parts]
    lam, errors, part = max(trials, key=lambda trial: np.average(trial[1], weights=trial[2].weights ** 2))
    error = float(np.average(errors / row_sizes(judged), weights=part.weights**4))

    def solve() -> Fit:
        mean, n_rows = examples.inputs.mean(axis=0), len(examples)
        # In expectation, noise in the inputs is a ridge penalty.
        design = np.vstack([examples.inputs - mean, np.sqrt(n_rows) * np.diag(noise)])
        targets = np.vstack([examples.targets, np.zeros((len(noise), examples.targets.shape[1]))])
        scales = _scales(judged.inputs)
        return FeatureFit(Powers(1), solve_ridge(design / scales, targets, lam), Normalization(mean, scales))

    return NoisyFit("a linear map", errors, error, sum(map(len, part.folds)), solve)


def _scales(inputs: Matrix) -> Vector:
    return Normalization.of(inputs).span


def _ridge_held_out(examples: Examples, partition: Partition) -> tuple[float, Vector]:
    """The best λ for a ridge fit with an intercept, and each row's held-out error there.

    With H the hat matrix, a fold's held-out residuals are its plain ones times (I − H)⁻¹ on that fold.
    """
    inputs, targets = examples.inputs, examples.targets - examples.targets.mean(axis=0)
    left, values, _ = np.linalg.svd((inputs - inputs.mean(axis=0)) / _scales(inputs), full_matrices=False)
    is_real = values > len(inputs) * EPS * values[0]
    left, values = left[:, is_real], values[is_real]

    def errors(lam: float, targets: Matrix) -> Vector:
        shrunk = left * (values**2 / (values**2 + lam))
        blocks = []
        for rows in partition.folds:
            hat = shrunk[rows] @ left[rows].swapaxes(1, 2) + 1 / len(inputs)
            blocks.append(np.linalg.inv((1 + 1e-12) * np.eye(rows.shape[1]) - hat))
        residuals = partition.times(blocks, targets - shrunk @ (left.T @ targets))
        return np.sqrt(dots(residuals, residuals) + examples.floor)

    # Without a penalty, as many inputs as rows fit every row, and nothing is left to judge by.
    lambdas = [0.0] * (2 * len(values) < len(inputs)) + list(
        values.max(initial=1) ** 2 * np.logspace(-10, 2, 25)
    )
    narrow = sketch(targets)
    best = min(lambdas, key=lambda lam: float(errors(lam, narrow).mean()))
    if lambdas[0] == 0 and not is_clear_gain(errors(0.0, narrow), errors(best, narrow), _LEAST_SIGNIFICANCE):
        best = 0.0
    return float(best), errors(best, targets)


def fit_nonlinear(examples: Examples, noise: Vector, places: Matrix | None) -> NoisyFit:
    """A tuned kernel fit. `solve` gives the function, fitted on all rows with several draws of the noise."""
    judged, folds = _judged(examples, noise)
    tuned = tune_emulator(judged, "auto", "auto", False, None if places is None else places[folds.rows])
    emulator = solve_emulator(judged, tuned)

    def solve() -> Fit:
        n_rows = len(examples)
        n_copies = int(np.clip(_ROWS_WITH_COPIES // n_rows, 1, _MOST_COPIES)) if noise.any() else 1
        draws = noise * np.random.default_rng(1).standard_normal(
            ((n_copies + 1) // 2, *examples.inputs.shape)
        )
        # Draws in opposite pairs cancel to first order.
        inputs = np.concatenate(examples.inputs + np.concatenate([draws, -draws])[:n_copies])
        targets = np.tile(examples.targets[:, : emulator.n_targets], (n_copies, 1))
        n_centers = len(inputs) if len(inputs) <= EXACT_LIMIT else AUTO_CENTERS
        least = least_shift(n_centers) * tuned.kernel.diagonal(emulator.bars.points).min()
        lam = max(tuned.regularization * folds.thinning(n_rows) * n_copies, least)
        centred = Normalization(tuned.axes.low + tuned.axes.span / 2, tuned.axes.span)
        return solve_kernel(tuned.kernel, inputs, targets, lam, centred, n_centers)

    description = f"{tuned.name} with λ = {tuned.regularization:.2g} and {emulator.n_targets} modes"
    return NoisyFit(description, emulator.row_errors, emulator.error, emulator.n_folds, solve)


def is_better(candidate: NoisyFit, plain: NoisyFit) -> bool:
    is_lower = candidate.error < (1 - _LEAST_GAIN) * plain.error
    return is_lower and is_clear_gain(
        np.log(plain.row_errors), np.log(candidate.row_errors), _LEAST_SIGNIFICANCE
    )
