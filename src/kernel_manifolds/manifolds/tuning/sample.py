"""A sample of the training data on which candidates are judged."""

from dataclasses import dataclass

import numpy as np

from kernel_manifolds.arrays import EPS, Matrix, Vector
from kernel_manifolds.kernels.base import Kernel
from kernel_manifolds.manifolds.modal import Coordinates
from kernel_manifolds.manifolds.tuning.folds import Folds, make_folds
from kernel_manifolds.manifolds.tuning.residuals import sketch
from kernel_manifolds.manifolds.tuning.ridge import lambda_grid, path_losses


@dataclass(frozen=True)
class Sample:
    """`targets` (n, m) are the augmenting coordinates; `floor` (n,) is the squared error beyond them."""

    folds: Folds
    targets: Matrix
    sketched: Matrix
    floor: Vector

    @classmethod
    def of(cls, training: Coordinates, r: int, m: int, limit: int) -> "Sample":
        folds = make_folds(training.values, training.groups, limit)
        values = training.values[folds.rows]
        floor = np.sum(values[:, r + m :] ** 2, axis=1) + training.missed[folds.rows] ** 2
        # Errors at round-off are all equally good, and never exactly zero.
        floor += (100 * EPS) ** 2 * np.mean(values**2)
        return cls(folds, values[:, r : r + m], sketch(values[:, r : r + m]), floor)

    def __len__(self) -> int:
        return len(self.folds.rows)

    def squares(self, residuals: Matrix) -> Vector:
        return np.sum(residuals**2, axis=1) + self.floor

    def error_over_pod(self, loss: float) -> float:
        return float(np.exp(loss - self.folds.loss(self.squares(self.sketched))))

    def best_lambda(self, kernel: Kernel, points: Matrix, given: float | None) -> tuple[float, float]:
        """The best λ, or the given one, and its held-out error over POD's. `points` has all M rows."""
        points = points[self.folds.rows]
        gram = kernel(points, points)
        if not np.isfinite(gram.sum()):
            raise ValueError(f"{kernel!r} is not finite on this data. Use normalize=True, or a lower degree.")
        lambdas = lambda_grid(gram) if given is None else np.array([max(given, lambda_grid(gram)[0])])
        losses = path_losses(gram, self.sketched, self.folds, lambdas, self.floor)
        # Among near ties the largest λ is the safest.
        best = np.flatnonzero(losses <= losses.min() + 1e-3)[-1]
        return float(lambdas[best]), self.error_over_pod(losses[best])
