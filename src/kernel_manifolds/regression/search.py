"""The one search for a kernel's settings: its smoothness, λ, and each input's scale and warp."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.linalg import LinAlgError
from scipy.optimize import minimize
from scipy.spatial.distance import pdist, squareform
from scipy.stats import binom

from kernel_manifolds.arrays import Matrix, Vector, dots
from kernel_manifolds.kernels.base import Kernel
from kernel_manifolds.kernels.polynomial import Polynomial
from kernel_manifolds.kernels.rbf import PROFILES, RBF
from kernel_manifolds.kernels.warped import Warp, logarithmic_strengths, sampling_strengths
from kernel_manifolds.regression.folds import Folds
from kernel_manifolds.regression.held_out import (
    Examples,
    HeldOut,
    Inverse,
    least_regularization,
    residual_path,
)
from kernel_manifolds.regression.maps import Normalization
from kernel_manifolds.regression.solvers import solve_shifted

# From merely continuous to analytic.
FAMILIES = ("matern_basic", "matern_linear", "matern_quadratic", "inverse_multiquadric", "gaussian")
# Successive halving: the rows of each round, the families that take part, and the steps of each descent.
ROUNDS = ((150, 5, 25), (400, 2, 12), (1000, 1, 5))
# The bounds of log ε, of a warp's strength, of the trend's log weight, and of log λ.
_LOG_SCALES, _STRONGEST_WARP, _LOG_TRENDS, _LOG_LARGEST_PENALTY = (-9.0, 7.0), 25.0, (-12.0, 6.0), 2.3
# The weight in the loss of the outermost folds, whose errors are those of extrapolation.
_ENDS = 0.3
# With fewer folds or values for each number that is tuned, the numbers can be made to fit them.
FOLDS_PER_SETTING = 3
# The prior's width, in e-folds of a scale.
_SCALE_WIDTH = 1.5
# L-BFGS-B's first step is the gradient itself, and this makes it about one e-fold.
_FIRST_STEP = 3.0
_MOST_ROTATIONS = 6


class Space(NamedTuple):
    """What the search may vary, beyond the radial function, λ and a scale for each input.

    Attributes
    ----------
    has_trend : bool
        The kernel gets a linear part.
    may_warp : bool
        Each input has a meaning of its own, so that its logarithm may suit it better. The axes may rotate.
    is_correction : bool
        The inputs are latent coordinates, which may keep their proportions. To predict zero is then POD.
    """

    has_trend: bool = False
    may_warp: bool = False
    is_correction: bool = False


@dataclass(frozen=True, eq=False)
class Settings:
    """The kernel ψ(‖ε (u − u')‖) + γ (1 + u·u') on the warped inputs u, and λ.

    Attributes
    ----------
    name : str
        The radial function ψ.
    values : (2 d + 2,) ndarray
        log ε and the warp's strength for each input, then log γ and the log of λ over the kernel's size.
    shape : (d,) ndarray
        The logarithms of the proportions among the ε that the search started from.
    rotation : (d, d) ndarray or None
    loss : float
    errors : (J, n) ndarray
        The held-out errors on the rows that gave the loss.
    """

    name: str
    values: Vector
    shape: Vector
    rotation: Matrix | None = None
    loss: float = np.inf
    errors: Matrix = field(default_factory=lambda: np.full((1, 1), np.inf))

    @property
    def epsilon(self) -> Vector:
        return np.exp(self.values[: len(self.shape)])

    @property
    def warp(self) -> Warp:
        return Warp(self.values[len(self.shape) : -2], self.rotation)

    @property
    def trend(self) -> float:
        return float(np.exp(self.values[-2]))

    @property
    def size(self) -> float:
        return float(PROFILES[self.name].value(np.zeros(1))[0]) + self.trend

    @property
    def regularization(self) -> float:
        return float(np.exp(self.values[-1])) * self.size

    @property
    def kernel(self) -> Kernel:
        radial = RBF(self.name, self.epsilon)
        return radial + Polynomial(1, self.trend, self.trend) if self.trend else radial

    def with_width(
        self, norm: float | np.floating, penalty: float | None = None, name: str | None = None
    ) -> "Settings":
        """With the ε scaled to this norm, and with λ at `penalty` times the kernel's size."""
        values = self.values.copy()
        values[: len(self.shape)] += np.log(norm / np.linalg.norm(self.epsilon))
        values[-1] = values[-1] if penalty is None else np.log(penalty)
        return Settings(name or self.name, values, self.shape, self.rotation)


class Objective:
    """The loss of some settings on a sample, and its gradient.

    The loss averages the logarithms of two held-out errors. One holds out each fold in turn. The other
    predicts each row from those before it, which is the marginal likelihood of a Gaussian process. The
    first is what the user cares about, but on few folds many settings can be made to please it.
    """

    def __init__(self, examples: Examples, folds: Folds, given: float | None, usual_warp: Vector) -> None:
        self.examples, self.folds, self.given, self.usual_warp = (
            examples[folds.rows],
            folds,
            given,
            usual_warp,
        )
        self.shares = np.where(folds.is_scored, 1.0, _ENDS * (folds.labels >= 0))
        # The rows of a run are no independent evidence, and the likelihood takes them for that.
        has_runs = folds.kind == "runs"
        self.likelihood_share = 0.25 if has_runs else 0.5
        self.n_independent = len(np.unique(folds.labels)) if has_runs else len(folds)
        self.n_values = np.array([len(np.unique(column.round(5))) for column in self.examples.inputs.T])

    def regularization(self, settings: Settings) -> float:
        wanted = settings.regularization if self.given is None else self.given
        return max(wanted, least_regularization(len(self.folds)) * settings.size)

    def __call__(self, settings: Settings, with_gradient: bool = False) -> tuple[Settings, Vector]:
        examples, folds, n = self.examples, self.folds, len(self.folds)
        profile, lam, trend = PROFILES[settings.name], self.regularization(settings), settings.trend
        points = settings.warp(examples.inputs)
        scaled = points * settings.epsilon
        distances = pdist(scaled)
        gram = squareform(profile.value(distances))
        np.fill_diagonal(gram, settings.size - trend)
        if trend:
            gram += (trend * points) @ points.T + trend
        try:
            inverse = Inverse.of(gram, lam)
            held_out = HeldOut(folds, inverse.blocks)
        except LinAlgError:
            return replace(settings, loss=np.inf), np.zeros(len(settings.values))
        weights = inverse.matrix @ examples.targets
        residuals = held_out.residuals(weights)
        errors = examples.errors(residuals)
        held, by_errors = self._held_out_loss(errors)
        energy = abs(np.vdot(examples.targets, weights)) + examples.floor.sum()
        prior, gradient = self._prior(settings)
        chained = (np.log(energy) + inverse.log_determinant / n) / 2
        loss = (1 - self.likelihood_share) * held + self.likelihood_share * chained + prior
        judged = replace(settings, loss=float(loss), errors=errors)
        if not with_gradient:
            return judged, gradient

        slopes = ((1 - self.likelihood_share) * by_errors / errors)[:, :, None] * residuals
        by_gram = held_out.gradient(inverse.matrix, weights, residuals, slopes)
        by_gram += inverse.matrix * (self.likelihood_share / (2 * n))
        by_gram -= (weights * self.likelihood_share / (2 * energy)) @ weights.T
        by_gram = by_gram + by_gram.T  # each point stands in a row and in a column
        by_penalty = lam * by_gram.trace() / 2 if self.given is None else 0.0
        by_points = trend * (by_gram @ points)
        by_trend = (
            np.vdot(by_points, points) + trend * by_gram.sum()
        ) / 2 + by_penalty * trend / settings.size
        by_gram *= squareform(np.where(distances > 0, profile.slope(distances), 0.0))
        by_scaled = by_gram.sum(axis=1)[:, None] * scaled - by_gram @ scaled
        by_warps = settings.warp.by_strengths(examples.inputs, by_points + by_scaled * settings.epsilon)
        return judged, gradient + np.concatenate(
            [dots(by_scaled.T, scaled.T), by_warps, [by_trend, by_penalty]]
        )

    def _held_out_loss(self, errors: Matrix) -> tuple[float, Matrix]:
        """The logarithm of a typical held-out error, and its derivatives by the (J, n) errors.

        For runs it is a smooth median, as Harrell and Davis's is. Their errors span decades, so one hard run
        would decide a mean, and near twins a geometric one.
        """
        if self.folds.kind != "runs":
            total = np.vdot(self.shares, errors)
            return np.log(total), self.shares / total
        _, runs, lengths = np.unique(self.folds.labels[0], return_inverse=True, return_counts=True)
        totals, scored = np.bincount(runs, errors[0]), np.unique(runs[self.folds.is_scored[0]])
        weights, ranks = np.zeros(len(totals)), np.arange(len(scored))
        weights[scored[np.argsort((totals / lengths)[scored])]] = binom.pmf(ranks, ranks[-1], 0.5)
        return float(weights @ np.log(totals / lengths)), (weights / totals)[runs][None]

    def _prior(self, settings: Settings) -> tuple[float, Vector]:
        """A pull towards the starting proportions and the usual axes, and its gradient.

        It weighs as much as one run, or for a warp as one of the input's values. Far out it is linear.
        """
        logs, n = np.log(settings.epsilon) - settings.shape, self.n_independent
        scales, warps = (logs - logs.mean()) / _SCALE_WIDTH, settings.warp.strengths - self.usual_warp
        by_scales = scales / np.hypot(1, scales) / (n * _SCALE_WIDTH)
        by_warps = warps / np.hypot(1, warps) / self.n_values
        prior = np.sum((np.hypot(1, scales) - 1) / n + (np.hypot(1, warps) - 1) / self.n_values)
        return float(prior), np.concatenate([by_scales - by_scales.mean(), by_warps, [0.0, 0.0]])

    def best_of(self, candidates: Iterable[Settings]) -> Settings:
        return _best(self(settings)[0] for settings in candidates)

    def descend(self, start: Settings, n_steps: int, may_warp: bool) -> Settings:
        """The best settings seen in at most `n_steps` quasi-Newton steps."""
        # A kernel narrower than the gaps between an input's values predicts nothing, and no fold shows that.
        narrowest = (
            np.log(np.maximum(self.n_values, 2))
            if start.rotation is None
            else _LOG_SCALES[1] + 0 * start.shape
        )
        penalties = np.log(least_regularization(len(self.folds))), _LOG_LARGEST_PENALTY
        bounds = [(_LOG_SCALES[0], most) for most in narrowest] + [(-_STRONGEST_WARP, _STRONGEST_WARP)] * len(
            narrowest
        )
        warps = may_warp & (self.n_values >= 2 * FOLDS_PER_SETTING)
        is_free = np.r_[np.ones_like(warps), warps, start.trend > 0, self.given is None]
        free_bounds, seen = np.array([*bounds, _LOG_TRENDS, penalties])[is_free], list[Settings]()

        def objective(free_values: Vector) -> tuple[float, Vector]:
            if len(seen) >= n_steps:
                raise StopIteration
            values = start.values.copy()
            values[is_free] = free_values
            judged, gradient = self(replace(start, values=values), with_gradient=True)
            seen.append(judged)
            # A step into round-off counts as a rise, from which the line search backs away.
            loss = judged.loss - seen[0].loss if np.isfinite(judged.loss) else 1.0
            return _FIRST_STEP * loss, _FIRST_STEP * gradient[is_free]

        with suppress(StopIteration):
            first, options = np.clip(start.values[is_free], *free_bounds.T), {"gtol": 5e-3, "ftol": 0}
            minimize(objective, first, jac=True, method="L-BFGS-B", bounds=free_bounds, options=options)
        return _best(seen)

    def rotated(self, settings: Settings) -> Settings:
        """These settings, on the axes along which their fit varies most: the eigenvectors of its mean JᵀJ."""
        points, kernel = settings.warp(self.examples.inputs), settings.kernel
        weights = solve_shifted(kernel(points, points), self.examples.targets, self.regularization(settings))
        slopes = np.concatenate(weights.T @ kernel.gradient(points[:: 1 + len(points) // 200], points))
        variances, axes = np.linalg.eigh(slopes.T @ slopes)
        proportions = np.sqrt(np.maximum(variances / (variances[-1] or 1.0), 1e-8))
        values = settings.values.copy()
        values[: len(axes)] = np.log(proportions * np.linalg.norm(settings.epsilon * axes[:, -1]))
        rotation = axes if settings.rotation is None else settings.rotation @ axes
        return Settings(settings.name, values, settings.shape, rotation)

    def ranked(self, candidates: list[Settings]) -> list[Settings]:
        """The best first. Each step in smoothness has to earn its place.

        A kernel that is too smooth costs more than one that is too rough, and far more on a new run.
        """
        handicap = 0.15 if self.folds.kind == "runs" else 0.02
        return sorted(candidates, key=lambda own: own.loss + handicap * FAMILIES.index(own.name))


def _best(candidates: Iterable[Settings]) -> Settings:
    return min(candidates, key=lambda settings: settings.loss)


class Found(NamedTuple):
    """The search's choice, its λ or the given one, and the result of each descent."""

    settings: Settings
    regularization: float
    trials: list[Settings]


def search(
    examples: Examples,
    folds: Folds,
    space: Space,
    regularization: float | None = None,
    families: tuple[str, ...] = FAMILIES,
    may_rotate: bool = True,
) -> Found:
    """Tune each family on few rows, and ever fewer of them on more. The inputs are mapped to [0, 1]."""
    box = Normalization.of(examples.inputs)
    # Rounding makes the inputs the same in any units, so that the search takes the same path.
    unit, spans = np.round(box.unit(examples.inputs) * 2.0**34) / 2.0**34, _rounded(box.span / box.span.max())
    logarithms = _rounded(logarithmic_strengths(box.low, examples.inputs.max(axis=0)) * space.may_warp)
    logarithms = np.clip(logarithms, -_STRONGEST_WARP, _STRONGEST_WARP)
    examples, usual_warp = (
        replace(examples.sketched(), inputs=unit),
        sampling_strengths(unit[folds.rows], logarithms),
    )
    trend = np.log(0.1) if space.has_trend else -np.inf
    starts = [
        Settings("matern_linear", np.r_[shape, usual_warp, trend, np.log(1e-6)], shape).with_width(1.0)
        for shape in [0 * spans, np.log(spans)][: 1 + space.is_correction]
    ]
    trials, leaders, n_seen = list[Settings](), list[Settings](), 0
    for size, n_families, n_steps in ROUNDS:
        if len(folds) < 1.2 * n_seen:
            break
        sample, n_seen = folds.sample(size), size
        objective = Objective(examples, sample, regularization, usual_warp)
        if leaders:
            finalists = objective.ranked([objective(own)[0] for own in leaders])[:n_families]
            finalists = [_best([own, objective.best_of(_jumps(own))]) for own in finalists]
            # A wide Gaussian is a polynomial, which shows its worth only once the rows outnumber its terms.
            finalists[-1] = _best([finalists[-1], objective(starts[0].with_width(0.1, 1e-15, "gaussian"))[0]])
            leaders = [objective.descend(own, n_steps, space.may_warp) for own in finalists]
        else:
            leaders = _first_round(
                objective, starts, logarithms, families, n_steps + min(len(spans), 10), space
            )
        trials += leaders

    best = objective.ranked(leaders)[0]
    # A grid's folds, and the error bars that come from them, follow its own axes.
    may_rotate = may_rotate and space.may_warp and len(spans) > 1 and folds.kind != "lines"
    for _ in range(_MOST_ROTATIONS * may_rotate):
        trials.append(turned := objective.descend(objective.rotated(best), n_steps, True))
        # As in Akaike's criterion, each number that fixes the leading direction costs one row's share.
        if turned.loss + (best.rotation is None) * (len(spans) - 1) / len(
            sample
        ) > best.loss or not sample.is_clear_gain(best.errors, turned.errors):
            break
        # Fewer directions may suit a smoother kernel.
        smoother = turned.with_width(np.linalg.norm(turned.epsilon), name=families[-1])
        best = (
            _best([turned, objective.descend(smoother, n_steps, True)])
            if turned.name != families[-1]
            else turned
        )
    return Found(best, best.regularization if regularization is None else regularization, trials)


def _rounded(values: Vector) -> Vector:
    return values.astype(np.float32).astype(np.float64)


def _first_round(
    objective: Objective,
    starts: list[Settings],
    logarithms: Vector,
    families: tuple[str, ...],
    n_steps: int,
    space: Space,
) -> list[Settings]:
    """Each family's best settings, from nothing."""
    starts = list(starts)
    for index in np.flatnonzero(np.abs(logarithms) > 1):
        values = starts[0].values.copy()
        values[len(logarithms) + index] = logarithms[index] - starts[0].warp.strengths[index]
        starts[0] = objective.best_of([starts[0], replace(starts[0], values=values)])
    leaders: list[Settings] = []
    for name in families:
        scan = product(starts, (0.5, 2.0, 8.0), (1e-9, 1e-3))
        start = objective.best_of(own.with_width(width, penalty, name) for own, width, penalty in scan)
        leaders.append(objective.descend(start, n_steps, space.may_warp))
        # What one family has learnt of the inputs is a good start for the next.
        starts = [_best(leaders) if own.shape is _best(leaders).shape else own for own in starts]
    return leaders


def _jumps(settings: Settings) -> list[Settings]:
    """Starts that a descent would not reach: more rows may resolve what looked like noise, or show noise."""
    width, penalty = float(np.linalg.norm(settings.epsilon)), np.exp(settings.values[-1])
    return [settings.with_width(a * width, b * penalty) for a, b in ((1, 1e-3), (1, 1e3), (3, 1e-3))]


def search_regularization(gram: Matrix, examples: Examples, folds: Folds, least: int = -15) -> float:
    """The λ with the least held-out error, for a given kernel's matrix on the rows of the folds.

    It tries half decades, from 10**least times ‖K‖ up to a fit that is shrunk to nothing.
    """
    if not np.isfinite(gram.sum()):
        raise ValueError("The kernel matrix is not finite. Use normalize=True, or a lower degree.")
    sample = examples[folds.rows].sketched()
    lambdas = (np.abs(gram).sum(axis=0).max() or 1.0) * 10 ** np.arange(least, 3.1, 0.5)
    path = residual_path(gram, sample.targets, folds, lambdas)
    errors = np.nan_to_num([folds.totals(sample.errors(residuals)).sum() for residuals in path], nan=np.inf)
    # Among near ties the largest λ is the safest, and round-off cannot tip the choice.
    return float(lambdas[errors <= 1.001 * errors.min()][-1])
