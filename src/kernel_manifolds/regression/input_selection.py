"""Which few of many candidate inputs best predict the targets.

The candidates are linear in the targets: candidate c of row i is targets[i] @ mixing[:, c], plus noise.
"""

from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from kernel_manifolds.arrays import Indices, Matrix, Vector, dots
from kernel_manifolds.kernels.rbf import PROFILES
from kernel_manifolds.regression.centers import sketch
from kernel_manifolds.regression.partitions import (
    Partition,
    fold_labels,
    held_out_errors,
    partitions,
    plain_labels,
)
from kernel_manifolds.regression.tuning.folds import Examples
from kernel_manifolds.regression.tuning.held_out import inverse_of
from kernel_manifolds.regression.tuning.kernel_search import Sample

# The rows that judge a set, and the candidates that are screened.
_ROWS, _POOL = 350, 1500
# The sets that are tried in a pass, shared among the slots, and the least and most for one slot.
_TRIALS, _SHORTLIST = 150, (6, 25)
# Another pass follows one that lowered the log of the error by this much.
_PASSES, _LEAST_PROGRESS = 3, 0.05
_PROFILE = PROFILES["matern_linear"]
# An exchange must lower the rows' errors by this many standard errors: the best of many is partly luck.
_LEAST_SIGNIFICANCE = 1.0
# Candidates more correlated than this are near copies, and only one of them goes on a shortlist.
_TWINS = 0.97


def select_linear(spreads: Vector, mixing: Matrix, noise: Vector, count: int) -> Indices:
    """Add, one at a time, the candidate that most lowers the error of the best linear map.

    Parameters
    ----------
    spreads : (m,) ndarray
        The standard deviations of the targets, which are uncorrelated.
    mixing : (m, C) ndarray
    noise : (C,) ndarray
        The standard deviation of each candidate's noise.
    """
    # A square root of the candidates' remaining covariance; `effects` is their covariance with the targets.
    unknown = spreads[:, None] * mixing
    least = noise**2 + 1e-24 * dots(unknown.T, unknown.T).max(initial=0) + np.finfo(float).tiny
    effects = spreads[:, None] * unknown
    chosen: list[int] = []
    for _ in range(count):
        variances = dots(unknown.T, unknown.T) + least
        gains = dots(effects.T, effects.T) / variances
        gains[chosen] = -1
        chosen.append(best := int(gains.argmax()))
        # Potter's square-root form of the Kalman update.
        direction = unknown[:, best].copy()
        step = direction / (variances[best] + np.sqrt(variances[best] * least[best]))
        shared = direction @ unknown
        effects -= np.outer(effects[:, best], shared / variances[best])
        unknown -= np.outer(step, shared)
    return np.array(chosen)


def improve_selection(
    examples: Examples, mixing: Matrix, noise: Vector, start: Indices, places: Matrix | None
) -> Indices:
    """Exchange inputs of `start` for other candidates, while a kernel fit's held-out error falls.

    `places` is each row's place on a grid, if the rows lie on one.
    """
    sample, rng = Sample.of(examples, _ROWS), np.random.default_rng(0)
    spreads = np.linalg.norm(examples.targets.std(axis=0)[:, None] * mixing, axis=0)
    # A random pool, in which candidates that vary more, and more than their noise, are likelier.
    lottery = (
        spreads**2 / (np.hypot(noise, spreads) + np.finfo(float).tiny) / rng.exponential(size=len(spreads))
    )
    pool = np.union1d(np.argsort(-lottery)[:_POOL], start)
    pool = pool[(spreads[pool] > 1e-6 * spreads.max()) | np.isin(pool, start)]
    rows, scale = sample.folds.rows, spreads.max() or 1.0
    if places is None:
        parts = partitions(
            np.zeros((len(sample), 1)), plain_labels(examples.targets[:, :8], examples.groups)[rows, None]
        )
    else:
        parts = partitions(places[rows], fold_labels(places, None)[rows])
    exchange = _Exchange(
        sample, parts, sample.targets @ mixing[:, pool] / scale, noise[pool] / scale, len(start)
    )
    chosen = np.searchsorted(pool, start)
    for _ in range(_PASSES):
        exchange.tune(chosen)
        before = exchange.loss_of(chosen)
        for slot in reversed(range(len(chosen))):
            chosen[slot] = exchange.best_for(slot, chosen)
        if exchange.loss_of(chosen) > before - _LEAST_PROGRESS:
            break
    return pool[chosen]


class _Exchange:
    """Judges sets of the (n, C) candidates by one plain kernel fit on a sample."""

    def __init__(
        self, sample: Sample, parts: list[Partition], values: Matrix, noise: Vector, count: int
    ) -> None:
        self.sample, self.parts, self.values, self.noise = sample, parts, values, noise
        # Every candidate for a slot gets the same draw, so that none wins by lucky noise.
        self.draws = np.random.default_rng(1).standard_normal((len(values), count))
        self.directions = values / (np.linalg.norm(values, axis=0) + np.finfo(float).tiny)
        self.targets, self.epsilon, self.shift = sketch(sample.targets, 24), 1.0, 1e-6

    def _points(self, chosen: Indices) -> Matrix:
        return self.values[:, chosen] + self.noise[chosen] * self.draws

    def _fit(self, distances: Matrix, with_gradient: bool = False) -> tuple[Vector, Any]:
        inverse = inverse_of(_PROFILE.value(self.epsilon * distances), self.shift)
        return held_out_errors(self.parts, inverse, inverse @ self.targets, self.sample.floor, with_gradient)

    def loss_of(self, chosen: Indices) -> float:
        points = self._points(chosen)
        return float(np.log(self._fit(cdist(points, points))[0].mean()))

    def tune(self, chosen: Indices) -> None:
        points = self._points(chosen)
        distances, losses = cdist(points, points), {}
        for width in np.array([0.1, 0.5, 2.5]) / (np.linalg.norm(points.std(axis=0)) or 1.0):
            for shift in (1e-8, 1e-6, 1e-4, 1e-2, 0.3):
                self.epsilon, self.shift = width, shift
                losses[width, shift] = self._fit(distances)[0].mean()
        self.epsilon, self.shift = min(losses, key=losses.__getitem__)

    def best_for(self, slot: int, chosen: Indices) -> int:
        """The candidate for this slot: its present one, unless another is clearly better."""
        others = np.delete(self._points(chosen), slot, axis=1)
        squared = cdist(others, others, "sqeuclidean") if others.size else np.zeros((len(others),) * 2)

        def errors_with(candidate: int) -> Vector:
            column = self.values[:, candidate] + self.noise[candidate] * self.draws[:, slot]
            return self._fit(np.sqrt(squared + np.subtract.outer(column, column) ** 2))[0]

        present = errors_with(chosen[slot])
        # Alone, a candidate has no neighbours to sort out, so it is screened beside the present one.
        beside = squared if others.size else cdist(*[self._points(chosen)] * 2, "sqeuclidean")
        trials = {candidate: errors_with(candidate) for candidate in self._shortlist(np.sqrt(beside), chosen)}
        best = min(trials, key=lambda candidate: trials[candidate].mean(), default=None)
        if best is not None and is_clear_gain(present, trials[best], _LEAST_SIGNIFICANCE):
            return best
        return int(chosen[slot])

    def _shortlist(self, distances: Matrix, chosen: Indices) -> list[int]:
        """Unlike candidates at which the loss falls fastest as they enter with a small weight.

        That derivative is a quadratic form in the candidate's values, so one product gives it for them all.
        """
        pairs = self._fit(distances, with_gradient=True)[1]
        pairs = (pairs + pairs.T) * _PROFILE.slope(self.epsilon * distances)
        np.fill_diagonal(pairs, 0)
        laplacian = np.diag(pairs.sum(axis=0)) - pairs
        rates = dots(self.values.T, (laplacian @ self.values).T) + laplacian.trace() * self.noise**2
        rates[chosen] = np.inf
        shortlist: list[int] = []
        while len(shortlist) < np.clip(_TRIALS // len(chosen), *_SHORTLIST) and np.isfinite(rates.min()):
            shortlist.append(best := int(rates.argmin()))
            rates[np.abs(self.directions[:, best] @ self.directions) > _TWINS] = np.inf
            rates[best] = np.inf
        return shortlist


def is_clear_gain(before: Vector, after: Vector, significance: float) -> bool:
    """Whether the rows' errors fell by more than this many standard errors."""
    gains = before - after
    return bool(gains.mean() * np.sqrt(len(gains) - 1) > significance * gains.std())
