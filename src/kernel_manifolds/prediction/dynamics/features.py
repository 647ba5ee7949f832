"""The terms that a latent step combines.

    q(k+1) − q(k) = A(μ) z(k) + c(μ) + W φ(z(k), μ)

The variables z are the state and the inputs, or with delays the principal components of their recent past.
A and c are polynomials in the parameters μ. The features φ are absent, quadratic or Gaussian kernels.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.linalg import eigh

from kernel_manifolds.arrays import EPS, Indices, Matrix, Vector, dots
from kernel_manifolds.kernels.features import Quadratic
from kernel_manifolds.kernels.warped import Warp
from kernel_manifolds.prediction.dynamics.trajectories import Trajectories
from kernel_manifolds.regression.centers import farthest_points
from kernel_manifolds.regression.maps import Normalization

FORMS = ("linear", "quadratic", "kernel")
# These bound the cost of a fit: the steps that it reads, and its Gaussians.
EQUATIONS, _CENTERS = 6000, 400


@dataclass(frozen=True)
class Settings:
    """All that defines a step, but for the ridge penalty.

    Attributes
    ----------
    form : str
        One of `FORMS`.
    delays : int
        The number of earlier states that the step reads.
    degree : int
        The total degree of A and c in the parameters. At 0, c alone depends on them, linearly.
    warps : tuple
        The strength of each parameter's `Warp`.
    timing : {"next", "current", "both"}
        Whether the step reads the inputs at its end, at its start, or both.
    whitening : float
        Each variable is divided by this power of its standard deviation.
    window : int
        Each equation sums this many steps, which averages out noise.
    length, parameter_weight, input_weight
        The kernel's length scale, and the weights of μ and of the inputs in its distance.
    """

    form: str = "linear"
    delays: int = 0
    degree: int = 1
    warps: tuple[float, ...] = ()
    timing: str = "next"
    whitening: float = 0.5
    window: int = 1
    length: float = 2.0
    parameter_weight: float = 0.3
    input_weight: float = 0.3

    def __post_init__(self) -> None:
        object.__setattr__(self, "warps", tuple(self.warps))  # a model file gives a list

    def n_variables(self, r: int, k: int) -> int:
        """Long histories are cut to their leading components, which hold all but the noise."""
        width = r + k * (2 if self.timing == "both" else 1)
        return min((self.delays + 1) * width, max(4 * width, 32))


@dataclass(frozen=True, eq=False)
class Embedding:
    """The principal components of flattened histories: h ≈ mean + z @ (axes · divisors)ᵀ."""

    mean: Vector
    axes: Matrix
    deviations: Vector
    divisors: Vector

    @classmethod
    def of(cls, histories: Matrix, count: int, whitening: float) -> "Embedding":
        mean = histories.mean(axis=0)
        _, values, axes = np.linalg.svd((histories - mean) / np.sqrt(len(histories)), full_matrices=False)
        return cls(mean, axes[:count].T, values[:count], _divisors(values[:count], whitening))

    def __call__(self, histories: Matrix) -> Matrix:
        return (histories - self.mean) @ self.axes / self.divisors

    def completed(self, histories: Matrix) -> Matrix:
        """(n, h) histories, with each column of NaN at its expectation given the others."""
        is_known, loadings = np.isfinite(histories).all(axis=0), self.axes * self.deviations
        scores = (histories - self.mean)[:, is_known] @ np.linalg.pinv(loadings[is_known].T, 1e-8)
        return np.where(is_known, histories, self.mean + scores @ loadings.T)


@dataclass(frozen=True, eq=False)
class Features:
    """Each scale is a pair of rows: what is subtracted, and the divisor. Parameters map to [−1, 1]."""

    settings: Settings
    state_scale: Matrix
    input_scale: Matrix
    parameter_map: Normalization
    exponents: Indices  # (n_polynomials, d)
    centers: Matrix
    embedding: Embedding | None = None

    @classmethod
    def of(cls, runs: Trajectories, settings: Settings) -> "Features":
        inputs, parameters = Normalization.of(runs.inputs), Normalization.of(runs.parameters)
        # Whatever never changed in training maps to 0, at any later value.
        half_spans = np.where(np.ptp(runs.inputs, axis=0) == inputs.span, inputs.span / 2, np.inf)
        stretch = np.diag(2.0 * (np.ptp(runs.parameters, axis=0) == parameters.span))
        whitening = 0.0 if settings.delays else settings.whitening
        features = cls(
            settings,
            np.array([runs.states.mean(axis=0), _divisors(runs.states.std(axis=0), whitening)]),
            np.array([inputs.low + inputs.span / 2, half_spans]),
            replace(parameters, warp=Warp(np.array(settings.warps), stretch)),
            exponents(runs.parameters, max(1, settings.degree)),
            np.empty((0, 0)),
        )
        if settings.delays:
            histories = features._histories(runs, runs.sample(EQUATIONS // 4, settings.delays))
            count = settings.n_variables(runs.states.shape[1], runs.inputs.shape[1])
            features = replace(features, embedding=Embedding.of(histories, count, settings.whitening))
        if settings.form != "kernel":
            return features
        points = features._kernel_points(*features.at_rows(runs, runs.sample(EQUATIONS, settings.delays)))
        return replace(features, centers=points[farthest_points(points, _CENTERS)])

    def scaled_states(self, states: Matrix) -> Matrix:
        return (states - self.state_scale[0]) / self.state_scale[1]

    def drives(self, current: Matrix, following: Matrix) -> Matrix:
        """The scaled inputs that a step reads, from those at its two ends."""
        ends = {"current": [current], "next": [following], "both": [current, following]}[self.settings.timing]
        return np.concatenate([(end - self.input_scale[0]) / self.input_scale[1] for end in ends], axis=-1)

    @cached_property
    def width(self) -> int:
        """The length of one row of a history: a state and its drives."""
        return replace(self.settings, delays=0).n_variables(len(self.state_scale.T), len(self.input_scale.T))

    def _histories(self, runs: Trajectories, rows: Indices) -> Matrix:
        past = rows[:, None] + np.arange(-self.settings.delays, 1)
        parts = self.scaled_states(runs.states[past]), self.drives(runs.inputs[past], runs.inputs[past + 1])
        return np.concatenate(parts, axis=-1).reshape(len(rows), -1)

    def variables(self, histories: Matrix) -> Matrix:
        return histories if self.embedding is None else self.embedding(histories)

    @cached_property
    def readout(self) -> Matrix:
        """The (z, r) matrix that gives the present scaled state from the variables, but for a constant."""
        r = self.state_scale.shape[1]
        if self.embedding is None:
            return np.eye(self.width, r)
        return (self.embedding.axes * self.embedding.divisors)[-self.width :][:r].T

    def at_rows(self, runs: Trajectories, rows: Indices) -> tuple[Matrix, Matrix]:
        """The variables and the scaled μ of the steps that start at these rows."""
        parameters = self.parameter_map(runs.parameters)[runs.run_of[rows]]
        return self.variables(self._histories(runs, rows)), parameters

    def polynomials(self, parameters: Matrix) -> tuple[Matrix, Matrix]:
        """Legendre polynomials of scaled (..., d) parameters: those of A, and those of c."""
        values = np.ones((*parameters.shape[:-1], len(self.exponents)))
        for column, powers in zip(np.moveaxis(parameters, -1, 0), self.exponents.T, strict=True):
            values *= legvander(column, powers.max())[..., powers]
        return values[..., : None if self.settings.degree else 1], values

    def linear(self, variables: Matrix, parameters: Matrix) -> Matrix:
        """The terms of A and of c."""
        of_slopes, of_constant = self.polynomials(parameters)
        slopes = (of_slopes[:, :, None] * variables[:, None, :]).reshape(len(variables), -1)
        return np.hstack([slopes, of_constant])

    def nonlinear(self, variables: Matrix, parameters: Matrix) -> Matrix:
        if self.settings.form == "kernel":
            return self._gaussians(self._kernel_points(variables, parameters))
        return Quadratic()(variables) if self.settings.form == "quadratic" else variables[:, :0]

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
        settings, (count, r) = self.settings, self.readout.shape
        n_drives = 0 if settings.delays else count - r
        counts = [count - n_drives, n_drives, self.exponents.shape[1]]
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


def _divisors(deviations: Vector, whitening: float) -> Vector:
    """Powers of the standard deviations, scaled so that the variables' total variance is 1."""
    deviations = np.maximum(deviations, 1e-8 * (np.linalg.norm(deviations) or 1.0))
    return deviations**whitening * np.linalg.norm(deviations ** (1 - whitening))


def exponents(parameters: Matrix, degree: int) -> Indices:
    """Each product up to this total degree, the constant first. n values of a parameter fix n − 1 powers."""
    highest = np.array([len(np.unique(column)) - 1 for column in parameters.T])
    d = len(highest)
    factors = (f for total in range(degree + 1) for f in combinations_with_replacement(range(d), total))
    powers = np.array([np.bincount(np.array(f, dtype=int), minlength=d) for f in factors], dtype=np.int64)
    return powers[(powers <= highest).all(axis=1)]
