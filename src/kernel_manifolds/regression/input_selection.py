"""Which few of many candidate inputs best predict the targets.

The candidates are linear in the targets: candidate c of row i is targets[i] @ mixing[:, c], plus noise.
"""

import numpy as np
from scipy.spatial.distance import cdist

from kernel_manifolds.arrays import Indices, Matrix, Vector, dots
from kernel_manifolds.kernels.rbf import PROFILES
from kernel_manifolds.regression.folds import Folds
from kernel_manifolds.regression.held_out import Examples, HeldOut, Inverse

# The rows that judge a set, and the candidates that are screened.
_ROWS, _POOL = 350, 1500
# The sets that are tried in a pass, shared among the slots, and the least and most for one slot.
_TRIALS, _SHORTLIST = 150, (6, 25)
# Another pass follows one that lowered the log of the error by this much.
_PASSES, _LEAST_PROGRESS = 3, 0.05
_PROFILE = PROFILES["matern_linear"]
# Candidates more correlated than this are near copies, and only one of them goes on a shortlist.
_TWINS = 0.97
# The share of a shortlist that is drawn at random, since the screening sees only linear effects.
_RANDOM_SHARE = 0.5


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
    examples: Examples, folds: Folds, mixing: Matrix, noise: Vector, start: Indices
) -> Indices:
    """Exchange inputs of `start` for other candidates, while a kernel fit's held-out error falls."""
    folds, rng = folds.sample(_ROWS), np.random.default_rng(0)
    spreads = np.linalg.norm(examples.targets.std(axis=0)[:, None] * mixing, axis=0)
    # A random pool, in which candidates that vary more, and more than their noise, are likelier.
    lottery = (
        spreads**2 / (np.hypot(noise, spreads) + np.finfo(float).tiny) / rng.exponential(size=len(spreads))
    )
    pool = np.union1d(np.argsort(-lottery)[:_POOL], start)
    pool = pool[(spreads[pool] > 1e-6 * spreads.max()) | np.isin(pool, start)]
    sample, scale = examples[folds.rows], spreads.max() or 1.0
    exchange = _Exchange(
        sample.sketched(24), folds, sample.targets @ mixing[:, pool] / scale, noise[pool] / scale, len(start)
    )
    return pool[exchange.settled(np.searchsorted(pool, start))]


class _Exchange:
    """Judges sets of the (n, C) candidates by one plain kernel fit on a sample."""

    def __init__(self, sample: Examples, folds: Folds, values: Matrix, noise: Vector, count: int) -> None:
        self.sample, self.folds, self.values, self.noise = sample, folds, values, noise
        # Every candidate for a slot gets the same draw, so that none wins by lucky noise.
        self.rng = np.random.default_rng(1)
        self.draws = self.rng.standard_normal((len(values), count))
        self.directions = values / (np.linalg.norm(values, axis=0) + np.finfo(float).tiny)
        self.targets, self.epsilon, self.shift = sample.targets, 1.0, 1e-6

    def _points(self, chosen: Indices) -> Matrix:
        return self.values[:, chosen] + self.noise[chosen] * self.draws

    def _residuals(self, distances: Matrix, targets: Matrix) -> Matrix:
        inverse = Inverse.of(_PROFILE.value(self.epsilon * distances), self.shift)
        return HeldOut(self.folds, inverse.blocks).residuals(inverse.matrix @ targets)

    def _errors(self, distances: Matrix) -> Matrix:
        return self.sample.errors(self._residuals(distances, self.targets)) * self.folds.is_scored

    def settled(self, start: Indices) -> Indices:
        """The set after passes in which each slot may be exchanged."""
        chosen = start.copy()
        for _ in range(_PASSES):
            self.tune(chosen)
            before = self.loss_of(chosen)
            for slot in reversed(range(len(chosen))):
                chosen[slot] = self.best_for(slot, chosen)
            if self.loss_of(chosen) > before - _LEAST_PROGRESS:
                break
        return chosen

    def loss_of(self, chosen: Indices) -> float:
        points = self._points(chosen)
        return float(np.log(self._errors(cdist(points, points)).mean()))

    def tune(self, chosen: Indices) -> None:
        points = self._points(chosen)
        distances, losses = cdist(points, points), {}
        for width in np.array([0.1, 0.5, 2.5]) / (np.linalg.norm(points.std(axis=0)) or 1.0):
            for shift in (1e-8, 1e-6, 1e-4, 1e-2, 0.3):
                self.epsilon, self.shift = width, shift
                losses[width, shift] = self._errors(distances).mean()
        self.epsilon, self.shift = min(losses, key=losses.__getitem__)

    def best_for(self, slot: int, chosen: Indices) -> int:
        """The candidate for this slot: its present one, unless another is clearly better."""
        others = np.delete(self._points(chosen), slot, axis=1)
        squared = cdist(others, others, "sqeuclidean") if others.size else np.zeros((len(others),) * 2)

        def errors_with(candidate: int) -> Matrix:
            column = self.values[:, candidate] + self.noise[candidate] * self.draws[:, slot]
            return self._errors(np.sqrt(squared + np.subtract.outer(column, column) ** 2))

        present = errors_with(chosen[slot])
        trials = {
            candidate: errors_with(candidate) for candidate in self._shortlist(np.sqrt(squared), chosen)
        }
        best = min(trials, key=lambda candidate: trials[candidate].mean(), default=None)
        if best is not None and self.folds.is_clear_gain(present, trials[best]):
            return best
        return int(chosen[slot])

    def _shortlist(self, distances: Matrix, chosen: Indices) -> list[int]:
        """Unlike candidates whose own held-out errors best explain the targets', and some random ones."""
        residuals, gains = (
            self._residuals(distances, np.hstack([self.targets, self.values])),
            np.zeros(len(self.noise)),
        )
        for own, is_scored in zip(residuals, self.folds.is_scored, strict=True):
            missed, surprises = np.hsplit(own[is_scored], [self.targets.shape[1]])
            variances = dots(surprises.T, surprises.T) + len(missed) * self.noise**2 + np.finfo(float).tiny
            gains += np.sum((missed.T @ surprises) ** 2, axis=0) / variances
        length, lots = np.clip(_TRIALS // len(chosen), *_SHORTLIST), self.rng.random(len(gains))
        is_open = ~np.isin(np.arange(len(gains)), chosen)
        shortlist: list[int] = []
        while len(shortlist) < length and is_open.any():
            merits = lots if len(shortlist) >= (1 - _RANDOM_SHARE) * length else gains
            shortlist.append(best := int(np.where(is_open, merits, -1).argmax()))
            is_open &= np.abs(self.directions[:, best] @ self.directions) <= _TWINS
            is_open[best] = False
        return shortlist
