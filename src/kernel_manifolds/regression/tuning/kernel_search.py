"""The search among RBFs: wide on a few rows, then narrow on more."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from kernel_manifolds.arrays import EPS, Matrix, Vector
from kernel_manifolds.kernels.base import Kernel
from kernel_manifolds.kernels.rbf import RBF
from kernel_manifolds.regression.centers import sketch
from kernel_manifolds.regression.tuning.folds import Examples, Folds
from kernel_manifolds.regression.tuning.held_out import lambda_grid, path_losses
from kernel_manifolds.regression.tuning.length_scales import descend

# From merely continuous to analytic. The paper's other RBFs lie between these.
FAMILIES = ("matern_basic", "matern_linear", "matern_quadratic", "gaussian")
# ε is _STEP**level over the spread of the points.
_STEP = 10**0.5
_LEVELS = (-2, 0, 1)
_LEVEL_RANGE = (-6, 5)
_N_FINALISTS = 3
# r free length scales can fit the folds' own quirks, so they have to win clearly.
_MARGIN = 0.5


@dataclass(frozen=True)
class Trial:
    """A candidate at its best λ, on `n_snapshots` rows. `error` is held out, and 1 for predicting zero."""

    kernel: Kernel
    normalize: bool
    regularization: float
    n_snapshots: int
    error: float


@dataclass(frozen=True)
class Sample:
    """Some rows, on which candidates are judged: their (n, m) targets and their (n,) floor."""

    folds: Folds
    targets: Matrix
    sketched: Matrix
    floor: Vector

    @classmethod
    def of(cls, examples: Examples, limit: int) -> "Sample":
        folds = examples.folds(limit)
        targets = examples.targets[folds.rows]
        # Errors at round-off are all equally good, and never exactly zero.
        least = (100 * EPS) ** 2 * np.sum(targets**2) / max(1, targets.size) + np.finfo(float).tiny
        floor = np.maximum(np.broadcast_to(examples.floor, len(examples))[folds.rows], least)
        return cls(folds, targets, sketch(targets), floor)

    def __len__(self) -> int:
        return len(self.folds.rows)

    def squares(self, residuals: Matrix) -> Vector:
        return np.sum(residuals**2, axis=1) + self.floor

    def error_over_zero(self, loss: float) -> float:
        return float(np.exp(loss - self.folds.loss(self.squares(self.sketched))))

    def best_lambda(self, kernel: Kernel, points: Matrix, given: float | None) -> tuple[float, float]:
        """The best λ, or the given one, and its held-out error over a zero fit's. `points` is (M, d)."""
        points = points[self.folds.rows]
        gram = kernel(points, points)
        if not np.isfinite(gram.sum()):
            raise ValueError(f"{kernel!r} is not finite on this data. Use normalize=True, or a lower degree.")
        lambdas = lambda_grid(gram) if given is None else np.array([max(given, lambda_grid(gram)[0])])
        losses = path_losses(gram, self.sketched, self.folds, lambdas, self.floor)
        # Among near ties the largest λ is the safest.
        best = np.flatnonzero(losses <= losses.min() + 1e-3)[-1]
        return float(lambdas[best]), self.error_over_zero(losses[best])


@dataclass(frozen=True)
class Candidate:
    name: str
    normalize: bool
    level: float


class KernelSearch:
    """Holds the inputs (M, d), and records each trial."""

    def __init__(self, inputs: Matrix, regularization: float | None) -> None:
        self.regularization = regularization
        span = np.ptp(inputs, axis=0)
        self.span = np.where(span > 1e-12 * np.abs(inputs).max(axis=0), span, 1.0)
        # Rounding makes the points the same in any units, to the last bit. Near round-off, so is the choice.
        self.points = np.round((inputs - inputs.min(axis=0)) / self.span * 2.0**32) / 2.0**32
        self.relative_span = (self.span / self.span.max()).astype(np.float32).astype(np.float64)
        self.trials: list[Trial] = []
        self._judged: dict[tuple[Candidate, int], Trial] = {}

    def run(self, normalizations: list[bool], coarse: Sample, fine: Sample) -> Trial:
        leaders = []
        for name, normalize in product(FAMILIES, normalizations):
            starts = [Candidate(name, normalize, level) for level in _LEVELS]
            leaders.append(self._best_width(self._best(starts, coarse), coarse, 1))
        ranked = sorted(leaders, key=lambda candidate: self._score(candidate, coarse))
        finalists = [leader for leader in leaders if leader in ranked[:_N_FINALISTS]]
        best = self._best_width(self._best(finalists, fine), fine, 0.5)
        trial = self._judge(best, fine)
        if self.points.shape[1] == 1:
            return trial
        epsilon = descend(
            best.name,
            self._epsilon(best),
            self._judge(best, coarse).regularization,
            self.points[coarse.folds.rows],
            coarse.sketched,
            coarse.floor,
            coarse.folds,
        )
        freed = self._try(best.name, best.normalize, epsilon, fine)
        return freed if freed.error < _MARGIN * trial.error else trial

    def _score(self, candidate: Candidate, sample: Sample) -> float:
        """The log of the error, where each step in smoothness has to earn more than the folds can resolve.

        A rough, wide kernel is nearly free of scale, so what holds on a thinned sample with a run left out
        also holds on all the data. A smooth kernel's best ε and λ depend on the spacing.
        """
        handicap = 2 * sample.folds.resolution * FAMILIES.index(candidate.name)
        return float(np.log(self._judge(candidate, sample).error)) + handicap

    def _best(self, candidates: list[Candidate], sample: Sample) -> Candidate:
        """The first of those that the folds cannot tell from the best."""
        scores = np.array([self._score(candidate, sample) for candidate in candidates])
        return candidates[int(np.argmax(scores <= scores.min() + sample.folds.resolution))]

    def _best_width(self, start: Candidate, sample: Sample, step: float) -> Candidate:
        """Walk in ε for as long as the error falls."""
        best = start
        for signed in (step, -step):
            while _LEVEL_RANGE[0] <= best.level + signed <= _LEVEL_RANGE[1]:
                better = self._best([best, replace(best, level=best.level + signed)], sample)
                if better is best:
                    break
                best = better
            if best is not start:
                break
        return best

    def _epsilon(self, candidate: Candidate) -> Vector:
        """One shape parameter for each coordinate of `points`."""
        weights = np.ones_like(self.span) if candidate.normalize else self.relative_span
        return _STEP**candidate.level * weights / (np.linalg.norm(self.points.std(axis=0) * weights) or 1.0)

    def _judge(self, candidate: Candidate, sample: Sample) -> Trial:
        key = (candidate, len(sample))
        if key not in self._judged:
            epsilon = self._epsilon(candidate)
            self._judged[key] = self._try(candidate.name, candidate.normalize, epsilon, sample)
        return self._judged[key]

    def _try(self, name: str, normalize: bool, epsilon: Vector, sample: Sample) -> Trial:
        given = self.regularization
        given = None if given is None else given / sample.folds.thinning(len(self.points))
        lam, error = sample.best_lambda(RBF(name, 1.0), self.points * epsilon, given)
        if not normalize:
            epsilon = epsilon / (self.relative_span * self.span.max())
        is_uniform = np.ptp(epsilon) <= 1e-12 * epsilon[0]
        kernel = RBF(name, epsilon[0] if is_uniform else epsilon)
        self.trials.append(Trial(kernel, normalize, lam, len(sample), error))
        return self.trials[-1]
