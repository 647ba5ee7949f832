"""The search for an emulator's kernel: its smoothness, λ, a trend, and each input's scale and bend."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numpy.linalg import LinAlgError
from scipy.linalg import lapack
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from kernel_manifolds.arrays import EPS, Indices, Matrix, Vector, dots
from kernel_manifolds.kernels.base import Kernel
from kernel_manifolds.kernels.polynomial import Polynomial
from kernel_manifolds.kernels.rbf import PROFILES, RBF
from kernel_manifolds.regression.axes import bend_slopes, bent
from kernel_manifolds.regression.partitions import held_out_errors, partitions
from kernel_manifolds.regression.solvers import shifted, solve_shifted
from kernel_manifolds.regression.tuning.folds import Folds
from kernel_manifolds.regression.tuning.held_out import inverse_of
from kernel_manifolds.regression.tuning.kernel_search import Sample

# From merely continuous to analytic.
FAMILIES = ("matern_basic", "matern_linear", "matern_quadratic", "inverse_multiquadric", "gaussian")
# For each sample, from the smallest: the families that go on to it, and the steps that each takes.
_STAGES = ((5, 30), (2, 14), (1, 6))
# The share of the chained held-out error in the loss. See `Objective`.
_CHAINED = 0.5
# How many e-folds the scales and the bends may stray before the data has to say so.
_SCALE_LEEWAY, _BEND_LEEWAY = 1.5, 1.0
_LARGEST_BEND = 25.0
_LOG_TRENDS = (-12.0, 6.0)
# L-BFGS-B's first step is the gradient itself, and this makes it about one e-fold.
_GAIN = 3.0
# ε may reach this multiple of an input's number of distinct values. Beyond it the penalty is this stiff.
_NARROWEST, _STIFFNESS = 0.7, 5.0
# What each step in smoothness has to earn: a kernel that is too smooth costs more than one too rough.
_HANDICAP = 0.02
# The folds that measure the tuning's own optimism, and the most that is believed of so rough a measure.
_OUTER_FOLDS, _LARGEST_OPTIMISM = 4, 4.0


@dataclass(frozen=True, eq=False)
class Settings:
    """The kernel ψ(‖ε (u − u')‖) + γ (1 + u·u') on bent axes u, and λ.

    Attributes
    ----------
    name : str
        The RBF ψ.
    values : (2 d + 2,) ndarray
        log ε and the bend of each input, then log γ and the log of λ over the kernel's size.
    loss : float
    """

    name: str
    values: Vector
    loss: float = np.inf

    @classmethod
    def of(cls, name: str, epsilon: Vector, bends: Vector, trend: float, shift: float) -> "Settings":
        return cls(name, np.concatenate([np.log(epsilon), bends, np.log([trend, shift])]))

    @property
    def epsilon(self) -> Vector:
        return np.exp(np.split(self.values[:-2], 2)[0])

    @property
    def bends(self) -> Vector:
        return self.values[len(self.values) // 2 - 1 : -2]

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
        return RBF(self.name, self.epsilon) + Polynomial(1, self.trend, self.trend)


def least_shift(n_rows: int) -> float:
    """About the least λ, over the kernel's size, at which K + λI is positive definite in floating point."""
    return (n_rows + 20) * EPS


class Objective:
    """The log of a held-out error on one sample, as a function of the settings.

    It averages two errors. One holds out each fold in turn. The other predicts each row from those before
    it, and is the Gaussian marginal likelihood in another form. The first is what the user cares about,
    but on a few rows many settings can be bent to please it; the second is steadier.
    """

    def __init__(
        self, unit: Matrix, places: Matrix, labels: Indices, sample: Sample, regularization: float | None
    ) -> None:
        rows, self.sample, self.regularization = sample.folds.rows, sample, regularization
        self.unit, self.places, self.labels = unit[rows], places[rows], labels[rows]
        self.partitions = partitions(self.places, self.labels)
        self.largest_epsilon = np.array([len(np.unique(column)) for column in self.unit.T]) * _NARROWEST

    def __call__(self, settings: Settings, with_gradient: bool = True) -> tuple[float, Vector]:
        targets, floor = self.sample.sketched, self.sample.floor
        n, profile = len(targets), PROFILES[settings.name]
        epsilon, trend, lam = settings.epsilon, settings.trend, self.lam(settings)
        points = bent(self.unit, settings.bends)
        scaled = points * epsilon
        distances = cdist(scaled, scaled)
        linear = trend * (1 + points @ points.T)
        gram = profile.value(distances) + linear
        inverse = inverse_of(gram, lam)
        weights = inverse @ targets
        errors, by_gram = held_out_errors(self.partitions, inverse, weights, floor, with_gradient)
        held_out = np.log(errors.mean())
        energy = abs(np.vdot(targets, weights)) + floor.sum()
        factor = lapack.dpotrf(shifted(gram, lam), lower=True, overwrite_a=True, clean=False)[0]
        chained = np.log(energy / n) / 2 + np.log(factor.diagonal()).mean()
        penalty, gradient = _straying(settings, self.largest_epsilon)
        loss = float((1 - _CHAINED) * held_out + _CHAINED * chained + penalty / n)
        if by_gram is None:
            return loss, gradient

        by_gram *= 1 - _CHAINED
        by_gram += _CHAINED / (2 * n) * inverse
        by_gram -= (_CHAINED / (2 * energy) * weights) @ weights.T
        by_gram += by_gram.T.copy()  # each point stands in a row and in a column
        by_shift = 0.0 if self.regularization is not None else lam * by_gram.trace() / 2
        by_trend = np.vdot(by_gram, linear) / 2 + by_shift * trend / settings.size
        by_points = trend * by_gram @ points
        by_gram *= np.where(distances > 0, profile.slope(distances), 0.0)
        by_scaled = by_gram.sum(axis=1)[:, None] * scaled - by_gram @ scaled
        by_points += by_scaled * epsilon
        by_bends = dots(by_points.T, bend_slopes(self.unit, settings.bends).T)
        return loss, gradient / n + np.concatenate(
            [dots(by_scaled.T, scaled.T), by_bends, [by_trend, by_shift]]
        )

    def lam(self, settings: Settings) -> float:
        wanted = settings.regularization if self.regularization is None else self.regularization
        return max(wanted, least_shift(len(self.unit)) * settings.size)

    def judged(self, settings: Settings) -> Settings:
        try:
            return replace(settings, loss=self(settings, with_gradient=False)[0])
        except LinAlgError:
            return replace(settings, loss=np.inf)

    def descend(self, start: Settings, n_steps: int, may_bend: bool) -> Settings:
        """The best settings seen in at most `n_steps` quasi-Newton steps."""
        d = self.unit.shape[1]
        bend = _LARGEST_BEND if may_bend else 0.0
        shifts = (np.log(least_shift(len(self.unit))), np.log(10.0))
        bounds = np.array([(-9.0, 7.0)] * d + [(-bend, bend)] * d + [_LOG_TRENDS, shifts])
        seen: list[Settings] = []

        def objective(values: Vector) -> tuple[float, Vector]:
            if len(seen) >= n_steps:
                raise StopIteration
            try:
                loss, gradient = self(Settings(start.name, values))
            except LinAlgError:
                seen.append(Settings(start.name, values.copy()))
                return (_GAIN * (seen[0].loss + 1) if len(seen) > 1 else 0.0), np.zeros_like(values)
            seen.append(Settings(start.name, values.copy(), loss))
            return _GAIN * loss, _GAIN * gradient

        # No test of the loss's relative fall: as a logarithm, its size depends on the targets' unit.
        first = np.clip(start.values, *bounds.T)
        with suppress(StopIteration):
            minimize(
                objective,
                first,
                jac=True,
                method="L-BFGS-B",
                bounds=bounds,
                options={"gtol": 5e-3, "ftol": 0},
            )
        return min(seen, key=lambda settings: settings.loss)


def _straying(settings: Settings, largest_epsilon: Vector) -> tuple[float, Vector]:
    """A penalty on unequal scales and on bends, and its gradient. Far out it grows only linearly."""
    logs = np.log(settings.epsilon)
    scales, bends = (logs - logs.mean()) / _SCALE_LEEWAY, settings.bends / _BEND_LEEWAY
    by_scales = scales / np.hypot(1, scales) / _SCALE_LEEWAY
    by_bends = bends / np.hypot(1, bends) / _BEND_LEEWAY
    penalty = np.sum(np.hypot(1, scales) + np.hypot(1, bends) - 2)
    # A kernel narrower than the gaps between rows predicts nothing, and held-out errors cannot see that.
    excess = np.maximum(logs - np.log(largest_epsilon), 0)
    by_scales += 2 * _STIFFNESS * excess - by_scales.mean()
    return float(penalty + _STIFFNESS * excess @ excess), np.concatenate([by_scales, by_bends, [0.0, 0.0]])


def search(objectives: list[Objective], logarithms: Vector | None) -> Settings:
    """The best settings: all families are tuned on the first sample, and ever fewer on the next.

    Parameters
    ----------
    objectives : list of Objective
        On up to three samples, of growing size.
    logarithms : (d,) ndarray or None
        The bends that take each input's logarithm. None keeps the axes straight.
    """
    leaders, may_bend = _first_stage(objectives[0], FAMILIES, logarithms), logarithms is not None
    for objective, (n_families, n_steps) in zip(objectives[1:], _STAGES[1:], strict=False):
        finalists = sorted(map(objective.judged, leaders), key=lambda settings: settings.loss)[:n_families]
        starts = [_best([settings, *map(objective.judged, _jumps(settings))]) for settings in finalists]
        leaders = [objective.descend(settings, n_steps, may_bend) for settings in starts]
    return min(leaders, key=lambda settings: settings.loss + _HANDICAP * FAMILIES.index(settings.name))


def _jumps(settings: Settings) -> list[Settings]:
    """Starts that a descent would not reach: more rows may resolve what looked like noise, or show noise."""
    epsilon, bends, trend, shift = (
        settings.epsilon,
        settings.bends,
        settings.trend,
        np.exp(settings.values[-1]),
    )
    factors = (1, 1e-3), (1, 1e3), (3, 1e-3)
    return [Settings.of(settings.name, a * epsilon, bends, trend, b * shift) for a, b in factors]


def _first_stage(objective: Objective, names: Sequence[str], logarithms: Vector | None) -> list[Settings]:
    """Each family's best settings, from nothing."""
    d = objective.unit.shape[1]
    shape: Vector = np.full(d, d**-0.5)
    bends: Vector = np.zeros(d)
    if logarithms is not None:
        bends = _starting_bends(objective, shape, np.clip(logarithms, -_LARGEST_BEND, _LARGEST_BEND))
    leaders: list[Settings] = []
    for name in names:
        starts = [
            objective.judged(Settings.of(name, width * shape, bends, 0.1, shift))
            for width, shift in product((0.5, 2.0, 8.0), (1e-9, 1e-3))
        ]
        leaders.append(objective.descend(_best(starts), _STAGES[0][1] + d, logarithms is not None))
        # What one family has learnt of the inputs is a good start for the next.
        best = _best(leaders)
        shape, bends = best.epsilon / np.linalg.norm(best.epsilon), best.bends
    return leaders


def optimism(objective: Objective, best: Settings, logarithms: Vector | None) -> float:
    """How many times too small the held-out errors are, since the settings were chosen to please them.

    Each of a few folds is predicted twice: with `best`, and with settings that never saw that fold.
    """
    sample = objective.sample
    labels = min(objective.labels.T, key=lambda column: len(np.unique(column)))
    folds = np.unique(labels, return_inverse=True)[1] % _OUTER_FOLDS
    ratios: list[float] = []
    for fold in range(folds.max() + 1):
        kept, held = np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)
        if len(kept) < 3:
            continue
        part = Sample(Folds(kept, None), sample.targets[kept], sample.sketched[kept], sample.floor[kept])
        inner = Objective(objective.unit, objective.places, objective.labels, part, objective.regularization)
        [blind] = _first_stage(inner, [best.name], logarithms)
        errors = []
        for settings in blind, best:
            points = bent(objective.unit, settings.bends)
            gram = settings.kernel(points, points[kept])
            misses = (
                gram[held] @ solve_shifted(gram[kept], part.sketched, inner.lam(settings))
                - sample.sketched[held]
            )
            errors.append(dots(misses, misses) + sample.floor[held])
        ratios.extend(np.log(errors[0] / errors[1]) / 2)
    # The square root, since the blind settings also had fewer rows to learn from.
    return float(np.clip(np.exp(np.mean(ratios or [0.0])), 1, _LARGEST_OPTIMISM) ** 0.5)


def _best(candidates: list[Settings]) -> Settings:
    return min(candidates, key=lambda settings: settings.loss)


def _starting_bends(objective: Objective, shape: Vector, logarithms: Vector) -> Vector:
    """Take the logarithm of each input in turn, and keep it if the error falls."""
    best = objective.judged(Settings.of("matern_linear", shape, np.zeros_like(shape), 0.1, 1e-6))
    for index in np.flatnonzero(np.abs(logarithms) > 1):
        bends = best.bends.copy()
        bends[index] = logarithms[index]
        best = _best([best, objective.judged(Settings.of(best.name, shape, bends, 0.1, 1e-6))])
    return best.bends
