"""The ridge regression of a latent step, and its forecasts."""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from kernel_manifolds.arrays import EPS, Mask, Matrix, Vector, slices
from kernel_manifolds.prediction.dynamics.features import EQUATIONS, Features
from kernel_manifolds.prediction.dynamics.trajectories import Trajectories
from kernel_manifolds.regression.solvers import solve_shifted

_STEPS_READ = 8 * EQUATIONS


def fit_steps(runs: Trajectories, features: Features, lambdas: Vector, is_held: Mask) -> Matrix:
    """The step's coefficients for each fold and ridge penalty, as (folds, λ, terms, r).

    `is_held` (folds, M) marks the states that each fold's fit must not read.
    """
    grams, rights = _normal_equations(runs, features, is_held)
    size, prior = rights.shape[1], np.zeros(rights.shape[1:])
    # The penalty draws the step towards a decay, so that what the data leaves open dies out.
    prior[: len(features.readout)] = -min(1.0, 10 * runs.speed) * features.readout
    grams[:, range(size), range(size)] *= 1 + size * EPS  # the round-off in forming them
    coefficients = np.array(
        [
            [solve_shifted(gram, right + lam * prior, lam) for lam in lambdas]
            for gram, right in zip(grams, rights, strict=True)
        ]
    )
    if len(features.centers):
        linear, weights = np.split(coefficients, [size - features.kernel_basis.shape[1]], axis=2)
        return np.concatenate([linear, features.kernel_basis @ weights], axis=2)
    return coefficients


def _normal_equations(runs: Trajectories, features: Features, is_held: Mask) -> tuple[Matrix, Matrix]:
    """Each fold's ΦᵀΦ and Φᵀ Δq, where a row of Φ and of Δq is a mean over a window of steps."""
    delays, window = features.settings.delays, features.settings.window
    count = EQUATIONS if len(runs.states) <= _STEPS_READ else min(EQUATIONS, _STEPS_READ // window)
    firsts = runs.sample(count, delays, window)
    n_held = np.cumsum(np.pad(is_held, ((0, 0), (1, 0))), axis=1)
    # Equations that the same folds use are multiplied out once.
    users, kinds = np.unique(
        n_held[:, firsts + window + 1] == n_held[:, firsts - delays], axis=1, return_inverse=True
    )
    grams: Matrix = np.zeros(0)
    rights: Matrix = np.zeros(0)
    for kind, is_used in enumerate(users.T):
        own = firsts[kinds.ravel() == kind]
        for block in slices(len(own), 4096 * len(firsts) // min(len(firsts) * window, len(runs.states))):
            rows, places = np.unique(own[block, None] + np.arange(window), return_inverse=True)
            variables, parameters = features.at_rows(runs, rows)
            moves = features.scaled_states(runs.states[rows + 1]) - variables @ features.readout
            parts = [features.linear(variables, parameters), features.nonlinear(variables, parameters), moves]
            if window > 1:
                layout = places.ravel(), np.arange(0, places.size + 1, window)
                means = sparse.csr_array((np.full(places.size, 1 / window), *layout))
                parts = [means @ part for part in parts]
            linear, others, means_of_moves = parts
            others = others @ features.kernel_basis if len(features.centers) else others
            design = np.hstack([linear, others])
            gram, right = design.T @ design / len(firsts), design.T @ means_of_moves / len(firsts)
            if not grams.size:
                grams, rights = (np.zeros((len(is_held), *part.shape)) for part in (gram, right))
            for fold in np.flatnonzero(is_used):
                grams[fold] += gram
                rights[fold] += right
    return grams, rights


def linear_parts(features: Features, coefficients: Matrix, parameters: Matrix) -> tuple[Matrix, Matrix]:
    """The matrices that map a scaled history to the next scaled state, and W.

    Each row of the history is [q, drives, 1]. Coefficients (..., terms, r) and scaled μ (..., n, d) give
    the shapes (..., n, delays + 1, width + 1, r) and (..., φ, r).
    """
    (count, r), (of_slopes, of_constant) = features.readout.shape, features.polynomials(parameters)
    n_slopes = of_slopes.shape[-1] * count
    slopes, constant, weights = np.split(coefficients, [n_slopes, n_slopes + of_constant.shape[-1]], axis=-2)
    slopes = of_slopes @ slopes.reshape(*slopes.shape[:-2], of_slopes.shape[-1], -1)
    batch = slopes.shape[:-1]
    slopes, constant = slopes.reshape(*batch, count, r) + features.readout, of_constant @ constant
    if (embedding := features.embedding) is not None:
        slopes = embedding.axes / embedding.divisors @ slopes
        constant -= embedding.mean @ slopes
    matrices = np.zeros((*batch, features.settings.delays + 1, features.width + 1, r))
    matrices[..., :-1, :], matrices[..., -1, -1, :] = slopes.reshape(*batch, -1, features.width, r), constant
    return matrices, np.ascontiguousarray(weights)


def forecast(
    features: Features,
    coefficients: Matrix,
    history: Matrix,
    parameters: Matrix,
    inputs: Matrix,
    restrain: Callable[[Vector], Vector] | None = None,
) -> Matrix:
    """n forecasts by each of several steps at once, as (..., n, T, r). One that blows up ends in NaN.

    Parameters
    ----------
    coefficients : (..., terms, r) ndarray
    history, parameters, inputs : (..., n, delays + 1, r), (..., n, d) and (..., n, delays + T, k) ndarrays
        Their leading dimensions broadcast against those of the coefficients. Earlier states and inputs may
        be NaN, and are then inferred from the rest.
    restrain : callable, optional
        Replaces each new state, where there is one forecast.
    """
    parameters = features.parameter_map(parameters)
    matrices, weights = linear_parts(features, coefficients, parameters)
    *batch, depth, width, r = matrices.shape
    path = np.ones((*batch, inputs.shape[-2], width))
    path[..., :depth, :r] = features.scaled_states(history)
    path[..., :-1, r:-1] = features.drives(inputs[..., :-1, :], inputs[..., 1:, :])
    rows = path.reshape(-1, *path.shape[-2:])
    if features.embedding is not None and np.isnan(first := rows[:, :depth, :-1]).any():
        first[:] = features.embedding.completed(first.reshape(len(rows), -1)).reshape(first.shape)

    windows = sliding_window_view(path.reshape(*batch, 1, -1), depth * width, axis=-1)[..., ::width, :]
    before, after = np.moveaxis(windows, -2, 0), np.moveaxis(path[..., None, depth:, :r], -2, 0)
    matrices, is_linear, (middle, divisors) = (
        matrices.reshape(*batch, -1, r),
        not weights.size,
        features.state_scale,
    )
    parameters = np.broadcast_to(parameters, (*batch, parameters.shape[-1])).reshape(len(rows), -1)
    with np.errstate(all="ignore"):
        for step, state in enumerate(after):
            np.matmul(before[step], matrices, out=state)
            if not is_linear:
                variables = features.variables(rows[:, step : step + depth, :-1].reshape(len(rows), -1))
                state[..., 0, :] += features.nonlinear(variables, parameters).reshape(*batch, -1) @ weights
            if restrain is not None:
                state[:] = features.scaled_states(restrain(middle + divisors * state.ravel()))
        return middle + divisors * path[..., depth - 1 :, :r]
