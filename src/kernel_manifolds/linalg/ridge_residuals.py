"""Ridge residuals that keep their digits when the fit all but interpolates."""

import numpy as np
from scipy.linalg import qr, svd

from kernel_manifolds.arrays import Matrix, Vector


class RidgeResiduals:
    """The residuals of ridge fits to `targets` (M, m) on `features` (M, p) and a few features more.

    A ridge residual is W T, with W = λ (ΦΦᵀ + λI)⁻¹. In the left singular vectors of Φ, W is diagonal
    and applies without cancellation, however many features there are. λ must be positive.
    """

    def __init__(self, features: Matrix, targets: Matrix, lam: float) -> None:
        self._damping = np.sqrt(lam)
        self._vectors, singular, _ = svd(features, full_matrices=False)
        self._is_square = len(singular) == len(features)
        outside = np.ones(0 if self._is_square else len(features))
        self._root_weights = np.r_[self._damping / np.hypot(singular, self._damping), outside][:, None]
        self._targets = self._weigh(targets)

    def with_features(self, extra: Matrix) -> Vector:
        """Each target's squared residual norm, the penalty not counted, once `extra` (M, k) has joined."""
        k = extra.shape[1]
        basis, _ = qr(np.vstack([self._weigh(extra), self._damping * np.eye(k)]), mode="economic")
        rest = np.vstack([self._targets, np.zeros((k, self._targets.shape[1]))])
        for _ in range(2):  # the second pass removes the first one's round-off
            rest -= basis @ (basis.T @ rest)
        return np.sum((self._root_weights * rest[:-k]) ** 2, axis=0)

    def _weigh(self, columns: Matrix) -> Matrix:
        """√W times the columns: their coordinates in the singular vectors, then what lies outside those."""
        inside = self._vectors.T @ columns
        if self._is_square:
            return self._root_weights * inside
        outside = columns - self._vectors @ inside
        outside -= self._vectors @ (self._vectors.T @ outside)
        return self._root_weights * np.vstack([inside, outside])
