"""The latent step, its fit and its forecasts.

    q(k+1) − q(k) = A(μ) q(k) + B(μ) u + c(μ) + W φ(q(k), u, μ)

A, B and c are polynomials in the parameters μ. The features φ are absent, quadratic or Gaussian kernels.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import cho_solve, eigh, lapack

from kernel_manifolds.arrays import EPS, Indices, Matrix, Vector, dots, slices
from kernel_manifolds.kernels.features import Quadratic
from kernel_manifolds.regression.centers import farthest_points

Mask = NDArray[np.bool_]

FORMS = ("linear", "quadratic", "kernel")
# A fit's cost is bounded by these numbers of equations, and of steps that they read.
_EQUATIONS = 6000
_STEPS_READ = 48000


@dataclass(frozen=True)
class Runs:
    """P runs in latent coordinates, one after another.

    Attributes
    ----------
    states : (M, r) ndarray
    inputs : (M, k) ndarray
    parameters : (P, d) ndarray
    lengths : (P,) ndarray
        The number of states in each run.
    """

    states: Matrix
    inputs: Matrix
    parameters: Matrix
    lengths: Indices

    @cached_property
    def starts(self) -> Indices:
        return np.cumsum(self.lengths) - self.lengths

    @cached_property
    def run_of(self) -> Indices:
        return np.repeat(np.arange(len(self.lengths)), self.lengths)

    @cached_property
    def steps_left(self) -> Indices:
        """For each state, how many follow it in its run."""
        return (self.starts + self.lengths - 1)[self.run_of] - np.arange(len(self.states))

    @cached_property
    def spread(self) -> float:
        """The states' root-mean-square distance from their mean."""
        return float(np.sqrt(self.states.var(axis=0).sum())) or 1.0

    @cached_property
    def speed(self) -> float:
        """The root-mean-square length of a step, over `spread`."""
        moves = np.diff(self.states, axis=0)[self.steps_left[:-1] > 0]
        return float(np.sqrt(dots(moves, moves).mean())) / self.spread

    @cached_property
    def is_noisy(self) -> bool:
        """Whether the steps are short, yet little like their neighbours, as under measurement noise."""
        moves = np.diff(self.states, axis=0)
        agreement = dots(moves[:-1], moves[1:])[self.steps_left[:-2] > 1].sum()
        return self.speed < 0.5 and agreement < 0.5 * dots(moves, moves)[self.steps_left[:-1] > 1].sum()


@dataclass(frozen=True)
class Settings:
    """All that defines a step, but for the ridge penalty.

    Attributes
    ----------
    form : str
        One of `FORMS`.
    degree : int
        The total degree of A, B and c in the parameters. At 0, c alone depends on them, linearly.
    shifts : tuple
        For each parameter, s if the step sees log(μ + s), or None if it sees μ.
    timing : {"next", "current", "both"}
        Whether u is the input at the step's end, at its start, or both.
    whitening : float
        Each coordinate is divided by this power of its standard deviation.
    damping : float
        The penalty draws A towards −damping · speed · I, so that what the data leaves open decays.
    window : int
        Each equation sums this many steps, which averages out noise.
    length, parameter_weight, input_weight, n_centers
        The kernel's length scale, the weights of μ and u in its distance, and its most centres.
    """

    form: str = "linear"
    degree: int = 1
    shifts: tuple[float | None, ...] = ()
    timing: str = "next"
    whitening: float = 0.5
    damping: float = 10.0
    window: int = 1
    length: float = 2.0
    parameter_weight: float = 0.3
    input_weight: float = 0.3
    n_centers: int = 400

    @property
    def kernel_size(self) -> int:
        return self.n_centers if self.form == "kernel" else 0


@dataclass(frozen=True, eq=False)
class Features:
    """The terms that a step combines. Each scale is a pair of rows: what is subtracted, and the divisor."""

    settings: Settings
    state_scale: Matrix
    input_scale: Matrix
    parameter_scale: Matrix
    exponents: Indices  # (n_polynomials, d)
    centers: Matrix

    @classmethod
    def of(cls, runs: Runs, settings: Settings) -> "Features":
        deviations = np.maximum(runs.states.std(axis=0), 1e-8 * runs.spread)
        divisors = deviations**settings.whitening
        divisors *= np.linalg.norm(deviations / divisors)
        scales = (
            np.array([runs.states.mean(axis=0), divisors]),
            _to_unit_interval(runs.inputs),
            _to_unit_interval(_warped(runs.parameters, settings.shifts)),
        )
        powers = exponents(runs.parameters, max(1, settings.degree))
        plain = cls(settings, *scales, powers, np.empty((0, 0)))
        if settings.form != "kernel":
            return plain
        rows = sample_steps(runs, 1, _EQUATIONS)
        points = plain._kernel_points(*plain.at_rows(runs, rows))
        return cls(settings, *scales, powers, points[farthest_points(points, settings.n_centers)])

    def scaled_states(self, states: Matrix) -> Matrix:
        return (states - self.state_scale[0]) / self.state_scale[1]

    def scaled_parameters(self, parameters: Matrix) -> Matrix:
        return (_warped(parameters, self.settings.shifts) - self.parameter_scale[0]) / self.parameter_scale[1]

    @property
    def n_drives(self) -> int:
        return self.input_scale.shape[1] * (2 if self.settings.timing == "both" else 1)

    def drives(self, current: Matrix, following: Matrix) -> Matrix:
        """The step's u, from the inputs at its two ends."""
        ends = {"current": [current], "next": [following], "both": [current, following]}[self.settings.timing]
        return np.concatenate([(end - self.input_scale[0]) / self.input_scale[1] for end in ends], axis=-1)

    def at_rows(self, runs: Runs, rows: Indices) -> tuple[Matrix, Matrix]:
        """The scaled [q, u] and μ of the steps that start at these rows."""
        drives = self.drives(runs.inputs[rows], runs.inputs[rows + 1])
        variables = np.hstack([self.scaled_states(runs.states[rows]), drives])
        return variables, self.scaled_parameters(runs.parameters)[runs.run_of[rows]]

    def polynomials(self, parameters: Matrix) -> tuple[Matrix, Matrix]:
        """Legendre polynomials of scaled (..., d) parameters: those of A and B, and those of c."""
        values = np.ones((*parameters.shape[:-1], len(self.exponents)))
        for column, powers in zip(np.moveaxis(parameters, -1, 0), self.exponents.T, strict=True):
            values *= legvander(column, powers.max())[..., powers]
        return values[..., : None if self.settings.degree else 1], values

    def nonlinear(self, variables: Matrix, parameters: Matrix) -> Matrix:
        """φ, for (n, r + k) scaled [q, u] and (n, d) scaled parameters."""
        if self.settings.form == "kernel":
            return self._gaussians(self._kernel_points(variables, parameters))
        return Quadratic()(variables) if self.settings.form == "quadratic" else variables[:, :0]

    def design(self, variables: Matrix, parameters: Matrix, means: Any = None) -> Matrix:
        """The terms that are fitted: those of A and B, those of c, and φ, in `kernel_basis` for a kernel.

        The sparse matrix `means` combines the rows, if it is given.
        """
        of_slopes, of_constant = self.polynomials(parameters)
        slopes = (of_slopes[:, :, None] * variables[:, None, :]).reshape(len(variables), -1)
        parts = [slopes, of_constant, self.nonlinear(variables, parameters)]
        *linear, others = parts if means is None else [means @ part for part in parts]
        return np.hstack([*linear, others @ self.kernel_basis if len(self.centers) else others])

    @cached_property
    def kernel_basis(self) -> Matrix:
        """Combinations of the Gaussians that are orthonormal in the kernel's own norm, as columns.

        Wide Gaussians are so nearly parallel that normal equations in them would lose most digits.
        """
        values, vectors = eigh(self._gaussians(self.centers), driver="evd")
        is_kept = values > 50 * EPS * values[-1]
        return vectors[:, is_kept] / np.sqrt(values[is_kept])

    def _kernel_points(self, variables: Matrix, parameters: Matrix) -> Matrix:
        return np.concatenate((variables, parameters), axis=1) * self._inverse_lengths

    @cached_property
    def _inverse_lengths(self) -> Vector:
        settings = self.settings
        counts = [self.state_scale.shape[1], self.n_drives, self.parameter_scale.shape[1]]
        return np.repeat([1.0, settings.input_weight, settings.parameter_weight], counts) / settings.length

    def _gaussians(self, points: Matrix) -> Matrix:
        # One matrix product, where `RBF` takes differences: tuning spends most of its time here.
        doubled, squares = self._expanded_centers
        values = points @ doubled
        values -= squares
        values -= dots(points, points)[:, None]
        return np.exp(values, out=values)

    @cached_property
    def _expanded_centers(self) -> tuple[Matrix, Vector]:
        return np.ascontiguousarray(2 * self.centers.T), dots(self.centers, self.centers)


def _warped(parameters: Matrix, shifts: tuple[float | None, ...]) -> Matrix:
    warped = np.array(parameters, dtype=np.float64)
    for column, shift in enumerate(shifts):
        if shift is not None:
            warped[..., column] = np.log(warped[..., column] + shift)
    return warped


def _to_unit_interval(values: Matrix) -> Matrix:
    """The middle and half the range of each column, which map it to [−1, 1]. A constant one maps to 0."""
    low, high = values.min(axis=0), values.max(axis=0)
    is_constant = high - low <= 1e-12 * np.abs(high)
    return np.array([(low + high) / 2, np.where(is_constant, np.inf, (high - low) / 2)])


def exponents(parameters: Matrix, degree: int) -> Indices:
    """Each product up to this total degree, the constant first. n values of a parameter fix n − 1 powers."""
    highest = np.array([len(np.unique(column)) - 1 for column in parameters.T])
    d = len(highest)
    factors = (f for total in range(degree + 1) for f in combinations_with_replacement(range(d), total))
    powers = np.array([np.bincount(np.array(f, dtype=int), minlength=d) for f in factors], dtype=np.int64)
    return powers[(powers <= highest).all(axis=1)]


def sample_steps(runs: Runs, window: int, count: int) -> Indices:
    """About `count` rows that `window` steps follow. Every run's first ones stay: they are often unique."""
    rows = np.flatnonzero(runs.steps_left >= window)
    if len(rows) <= count:
        return rows
    is_early = rows - runs.starts[runs.run_of[rows]] < min(3, count // len(runs.lengths))
    return np.union1d(rows[is_early], np.random.default_rng(0).choice(rows, count, replace=False))


def fit_steps(runs: Runs, features: Features, lambdas: Vector, is_held: Mask | None = None) -> Matrix:
    """The coefficients of the step for each fold and ridge penalty, as (folds, λ, terms, r).

    `is_held` (M, folds) marks the states that each fold holds out. Without it there is one fit, on all
    the states. A penalty too small to make the equations solvable gives NaN.
    """
    is_held = np.zeros((len(runs.states), 1), dtype=bool) if is_held is None else is_held
    grams, rights = _normal_equations(runs, features, is_held)
    size, r = rights.shape[1:]
    penalty, prior = np.eye(size), np.zeros((size, r))
    prior[:r] = -min(1.0, features.settings.damping * runs.speed) * np.eye(r)
    coefficients = np.full((len(grams), len(lambdas), size, r), np.nan)
    for path, gram, right in zip(coefficients, grams, rights, strict=True):
        gram.flat[:: size + 1] *= 1 + size * EPS  # the round-off in forming it
        for solution, lam in zip(path, lambdas, strict=True):
            shifted = (gram + lam * penalty).T
            factor, failed = lapack.dpotrf(shifted, lower=True, overwrite_a=True, clean=False)
            if not failed:
                solution[:] = cho_solve((factor, True), right + lam * prior, check_finite=False)
    if len(features.centers):
        linear, weights = np.split(coefficients, [size - features.kernel_basis.shape[1]], axis=2)
        return np.concatenate([linear, features.kernel_basis @ weights], axis=2)
    return coefficients


def fit_work(runs: Runs, settings: Settings, n_terms: int, n_solves: int) -> float:
    """Roughly the operations of `fit_steps`, with an exponential counted as 200."""
    n_rows, count = min(len(runs.states), _EQUATIONS), min(settings.kernel_size, len(runs.states))
    n_read = min(len(runs.states), n_rows * settings.window, _STEPS_READ)
    products = n_rows * (2 * n_terms**2 + 2 * count**2) + 10 * count**3
    return products + n_read * 200 * n_terms + n_solves * (n_terms**3 + 200 * n_terms**2)


def _normal_equations(runs: Runs, features: Features, is_held: Mask) -> tuple[Matrix, Matrix]:
    """Each fold's ΦᵀΦ and Φᵀ Δq, where a row of Φ and of Δq is a mean over a window of steps."""
    window = features.settings.window
    firsts = sample_steps(runs, window, _EQUATIONS)
    if min(len(firsts) * window, len(runs.states)) > _STEPS_READ:
        firsts = sample_steps(runs, window, _STEPS_READ // window)
    n_read = min(len(firsts) * window, len(runs.states))
    size = features.design(*features.at_rows(runs, firsts[:1])).shape[1]
    grams = np.zeros((is_held.shape[1], size, size))
    rights = np.zeros((is_held.shape[1], size, runs.states.shape[1]))

    # Equations that the same folds use are multiplied out once.
    kinds = is_held[firsts + window] @ 2 ** np.arange(len(grams))
    for kind in np.unique(kinds):
        own = firsts[kinds == kind]
        for block in slices(len(own), max(1, 4096 * len(firsts) // n_read)):
            starts = own[block]
            rows, places = np.unique(starts[:, None] + np.arange(window), return_inverse=True)
            layout = places.ravel(), np.arange(0, places.size + 1, window)
            means = sparse.csr_array((np.full(places.size, 1 / window), *layout)) if window > 1 else None
            design = features.design(*features.at_rows(runs, rows), means)
            moves = (runs.states[starts + window] - runs.states[starts]) / (window * features.state_scale[1])
            gram, right = design.T @ design / len(firsts), design.T @ moves / len(firsts)
            for fold in np.flatnonzero(~is_held[own[0] + window]):
                grams[fold] += gram
                rights[fold] += right
    return grams, rights


def linear_parts(features: Features, coefficients: Matrix, parameters: Matrix) -> tuple[Matrix, Matrix]:
    """The matrices that map scaled [q, u, 1] to the next scaled q, and W.

    Coefficients (..., terms, r) and scaled μ (..., n, d) give shapes (..., n, r + k + 1, r) and (..., φ, r).
    """
    r = coefficients.shape[-1]
    of_slopes, of_constant = features.polynomials(parameters)
    n_slopes = of_slopes.shape[-1] * (r + features.n_drives)
    slopes, constant, weights = np.split(coefficients, [n_slopes, n_slopes + of_constant.shape[-1]], axis=-2)
    slopes = of_slopes @ slopes.reshape(*slopes.shape[:-2], of_slopes.shape[-1], -1)
    matrices = np.concatenate([slopes, of_constant @ constant], axis=-1).reshape(*slopes.shape[:-1], -1, r)
    matrices[..., :r, :] += np.eye(r)
    return matrices, np.ascontiguousarray(weights)


def forecast(
    features: Features,
    coefficients: Matrix,
    initial: Matrix,
    parameters: Matrix,
    inputs: Matrix,
    restrain: Callable[[Vector], Vector] | None = None,
) -> Matrix:
    """n forecasts by each of several steps at once, as (T, ..., n, r). One that blows up ends in NaN.

    Parameters
    ----------
    coefficients : (..., terms, r) ndarray
    initial, parameters, inputs : (..., n, r), (..., n, d) and (T, ..., n, k) ndarrays
        Their leading dimensions broadcast against those of the coefficients.
    restrain : callable, optional
        Replaces each new state, where there is one forecast.
    """
    parameters = features.scaled_parameters(parameters)
    matrices, weights = linear_parts(features, coefficients, parameters)
    *batch, width, r = matrices.shape
    path = np.ones((len(inputs), *batch, width))
    path[0, ..., :r] = features.scaled_states(initial)
    path[:-1, ..., r:-1] = features.drives(inputs[:-1], inputs[1:])
    states, variables = path[..., :r], path.reshape(len(path), -1, width)[..., :-1]
    parameters = np.broadcast_to(parameters, (*batch, parameters.shape[-1])).reshape(variables.shape[1], -1)
    middle, divisors = features.state_scale
    is_linear, before, after = not weights.size, path[..., None, :], states[..., None, :]
    with np.errstate(all="ignore"):
        for step in range(1, len(path)):
            np.matmul(before[step - 1], matrices, out=after[step])
            if not is_linear:
                states[step] += (
                    features.nonlinear(variables[step - 1], parameters).reshape(*batch, -1) @ weights
                )
            if restrain is not None:
                states[step] = features.scaled_states(restrain(middle + divisors * states[step].ravel()))
        return middle + divisors * states
