"""Which few of many candidate inputs best predict the targets, and how much of their past is needed.

The candidates are linear in the targets: candidate c of row i is targets[i] @ mixing[:, c], plus noise.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from kernel_manifolds.arrays import Indices, Matrix, Vector, dots
from kernel_manifolds.kernels.rbf import PROFILES
from kernel_manifolds.regression.folds import Folds
from kernel_manifolds.regression.held_out import Examples, HeldOut, Inverse
from kernel_manifolds.regression.noisy_inputs import fit_linear, with_noise

# What the exchange may spend: its rows, its candidates, the sets that it tries in a pass, and its passes.
_ROWS, _POOL, _TRIALS, _PASSES = 350, 1500, 125, 2
# Of candidates that are more correlated than this, only one is worth a trial.
_MOST_CORRELATION = 0.97
_TINY = np.finfo(float).tiny


def select_linear(
    spreads: Vector, mixing: Matrix, noise: Vector, count: int, fixed: Sequence[int] = ()
) -> Indices:
    """Add, one at a time, the candidate that most lowers the error of the best linear map.

    Parameters
    ----------
    spreads : (m,) ndarray
        The standard deviations of the targets, which are uncorrelated.
    mixing : (m, C) ndarray
    noise : (C,) ndarray
        The standard deviation of each candidate's noise.
    count : int
        How many to select, with the `fixed` ones, which come first.
    """
    # A square root of the candidates' remaining covariance; `effects` is their covariance with the targets.
    unknown = spreads[:, None] * mixing
    least = noise**2 + 1e-24 * dots(unknown.T, unknown.T).max(initial=0) + _TINY
    effects = spreads[:, None] * unknown
    chosen: list[int] = []
    for slot in range(count):
        variances = dots(unknown.T, unknown.T) + least
        gains = dots(effects.T, effects.T) / variances
        gains[chosen] = -1
        chosen.append(best := fixed[slot] if slot < len(fixed) else int(gains.argmax()))
        # Potter's square-root form of the Kalman update.
        direction = unknown[:, best].copy()
        step = direction / (variances[best] + np.sqrt(variances[best] * least[best]))
        shared = direction @ unknown
        effects -= np.outer(effects[:, best], shared / variances[best])
        unknown -= np.outer(step, shared)
    return np.array(chosen)


class _QuickFit(NamedTuple):
    """A Matérn fit with one width for all the inputs, which is cheap enough to compare many sets of them."""

    sample: Examples
    folds: Folds
    epsilon: float
    regularization: float

    @classmethod
    def tuned(cls, sample: Examples, folds: Folds) -> "_QuickFit":
        squared, size = _squared_distances(sample.inputs), float(np.linalg.norm(sample.inputs.std(axis=0)))
        grid = product((0.1, 0.5, 2.5), (1e-8, 1e-6, 1e-4, 1e-2, 0.3))
        fits = [cls(sample, folds, width / (size or 1.0), lam) for width, lam in grid]
        return min(fits, key=lambda fit: fit.errors(squared).mean())

    def residuals(self, squared: Matrix, targets: Matrix) -> Matrix:
        """The (J, n, m) held-out residuals, given the (n, n) squared distances of the inputs."""
        gram = PROFILES["matern_linear"].value(self.epsilon * np.sqrt(squared))
        inverse = Inverse.of(gram, self.regularization)
        return HeldOut(self.folds, inverse.blocks).residuals(inverse.matrix @ targets)

    def errors(self, squared: Matrix) -> Matrix:
        return self.sample.errors(self.residuals(squared, self.sample.targets)) * self.folds.is_scored


def _squared_distances(points: Matrix) -> Matrix:
    points = points.reshape(len(points), -1)
    return cdist(points, points, "sqeuclidean")


def select_by_exchange(
    examples: Examples, folds: Folds, mixing: Matrix, noise: Vector, start: Indices, n_fixed: int = 0
) -> Indices:
    """Exchange each of `start` but the fixed ones for another candidate, if a kernel fit clearly gains.

    Parameters
    ----------
    examples : Examples
        Its (M, lags + 1, m) inputs are what `mixing` applies to: each row's targets, now and before.
    """
    folds, rng = folds.sample(_ROWS), np.random.default_rng(0)
    sample = examples[folds.rows].sketched(24)
    # Candidates that vary more are likelier to be drawn.
    spreads = np.linalg.norm(examples.targets.std(axis=0)[:, None] * mixing, axis=0)
    pool = np.union1d(np.argsort(-spreads / rng.exponential(size=len(spreads)))[:_POOL], start)
    pool = pool[(spreads[pool] > 1e-6 * spreads.max()) | np.isin(pool, start)]
    # The final fit scales each input, so a faint candidate must count as much as a strong one.
    sizes, chosen = np.hypot(spreads, noise)[pool] + 1e-6 * spreads.max(), np.searchsorted(pool, start)
    mixing, noise = mixing[:, pool] / sizes, noise[pool] / sizes
    present = sample.inputs[:, 0] @ mixing
    # Every candidate for a slot gets the same draw, so that none wins by lucky noise.
    draws = rng.standard_normal((*sample.inputs.shape[:2], len(start)))

    def values(candidates: Indices | int, slots: Indices | int) -> Matrix:
        return sample.inputs @ mixing[:, candidates] + noise[candidates] * draws[:, :, slots]

    slots = np.arange(len(start))
    for _ in range(_PASSES):
        fit = _QuickFit.tuned(replace(sample, inputs=values(chosen, slots)), folds)
        for slot in slots[n_fixed:][::-1]:
            others = _squared_distances(np.delete(values(chosen, slots), slot, axis=2))
            merits = _gains(fit, others, present, noise), rng.random(len(pool))
            trials = [chosen[slot], *_shortlist(present, merits, chosen, max(4, _TRIALS // len(start)))]
            errors = [fit.errors(others + _squared_distances(values(own, slot))) for own in trials]
            best = np.argmin([own.mean() for own in errors])
            if folds.is_clear_gain(errors[0], errors[best]):
                chosen[slot] = trials[best]
    return pool[chosen]


def _gains(fit: _QuickFit, squared: Matrix, candidates: Matrix, noise: Vector) -> Vector:
    """How much of what the fit misses of the targets each candidate's own miss explains linearly."""
    targets, gains = fit.sample.targets, np.zeros(len(noise))
    residuals = fit.residuals(squared, np.hstack([targets, candidates]))
    for own, is_scored in zip(residuals, fit.folds.is_scored, strict=True):
        of_targets, of_candidates = np.hsplit(own[is_scored], [targets.shape[1]])
        variances = dots(of_candidates.T, of_candidates.T) + is_scored.sum() * noise**2 + _TINY
        gains += np.sum((of_targets.T @ of_candidates) ** 2, axis=0) / variances
    return gains


def _shortlist(candidates: Matrix, merits: Sequence[Vector], taken: Indices, length: int) -> list[int]:
    """Columns that are unlike each other: an equal share of the best by each of the merits."""
    directions = candidates / (np.linalg.norm(candidates, axis=0) + _TINY)
    is_open = ~np.isin(np.arange(candidates.shape[1]), taken)
    shortlist: list[int] = []
    while len(shortlist) < length and is_open.any():
        merit = merits[len(merits) * len(shortlist) // length]
        shortlist.append(best := int(np.where(is_open, merit, -1).argmax()))
        is_open &= np.abs(directions[:, best] @ directions) <= _MOST_CORRELATION
        is_open[best] = False
    return shortlist


def select_leading(examples: Examples, folds: Folds, noise: Vector, counts: Sequence[int]) -> int:
    """The least of these numbers of leading inputs that no other clearly beats by a tenth.

    Each is judged by the better of the linear map and a quick kernel fit.
    """
    folds, errors = folds.sample(_ROWS), list[Matrix]()
    sample = examples[folds.rows].sketched(24)
    folds = replace(folds, rows=np.arange(len(folds)))
    for count in counts:
        own = replace(sample, inputs=sample.inputs[:, :count])
        noisy = with_noise(own, noise[:count])
        by_kernel = _QuickFit.tuned(noisy, folds).errors(_squared_distances(noisy.inputs))
        errors.append(min(fit_linear(own, folds, noise[:count]).errors.held_out, by_kernel, key=folds.mean))
    best = min(errors, key=folds.mean)
    return next(n for n, own in zip(counts, errors, strict=True) if not folds.is_clear_gain(0.9 * own, best))
