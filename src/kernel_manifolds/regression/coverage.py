"""Where the training data lies, as the kernel sees it: the power function."""

from dataclasses import dataclass

import numpy as np
from numpy.linalg import LinAlgError

from kernel_manifolds.arrays import Indices, Matrix, Vector
from kernel_manifolds.kernels.base import Kernel
from kernel_manifolds.regression.error_bars import Power
from kernel_manifolds.regression.folds import Folds
from kernel_manifolds.regression.held_out import Inverse
from kernel_manifolds.regression.maps import Normalization, normalized

_POINTS = 2000
# The fit's own λ would not do: near round-off the power function is noise, and a large λ flattens it.
_RELATIVE_SHIFT = 1e-10


@dataclass(frozen=True, eq=False)
class Coverage:
    """A sample (n, r) of the training inputs, and the (b, 2) row ranges of folds of several rows."""

    points: Matrix
    blocks: Indices

    @classmethod
    def of(cls, inputs: Matrix, folds: Folds) -> "Coverage":
        folds = folds.sample(_POINTS)
        partition = folds.labels.max(axis=1).argmin()
        order = np.argsort(folds.labels[partition], kind="stable")
        _, starts, counts = np.unique(folds.labels[partition, order], return_index=True, return_counts=True)
        blocks = np.column_stack([starts, starts + counts])
        is_kept = (folds.is_scored[partition, order[starts]] | (folds.kind == "rows")) & (counts.max() > 1)
        return cls(inputs[folds.rows[order]], blocks[is_kept])

    def score(self, kernel: Kernel, normalization: Normalization | None, inputs: Matrix) -> Vector:
        """√(k(q, q) − k(q, Q) (K + λI)⁻¹ k(Q, q)), over the largest such value of a held-out row."""
        points = normalized(self.points, normalization)
        power = Power(kernel, points, _RELATIVE_SHIFT * kernel.diagonal(points).max())
        try:
            largest = self._held_out_power(
                Inverse.of(kernel(points, points), power.regularization).matrix
            ).max()
        except LinAlgError:
            raise ValueError(f"{kernel!r} is not positive definite, so it has no power function.") from None
        return np.sqrt(power.squares(normalized(inputs, normalization)) / largest)

    def _held_out_power(self, inverse: Matrix) -> Vector:
        if len(self.blocks) == 0:
            return 1 / inverse.diagonal()
        return np.concatenate([np.linalg.inv(inverse[a:b, a:b]).diagonal() for a, b in self.blocks])
