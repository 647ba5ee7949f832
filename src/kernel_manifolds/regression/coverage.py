"""Where the training data lies, as the kernel sees it: the power function."""

from dataclasses import dataclass

import numpy as np
from numpy.linalg import LinAlgError
from scipy.linalg import cholesky, solve_triangular

from kernel_manifolds.arrays import Indices, Matrix, Vector, slices
from kernel_manifolds.kernels.base import Kernel
from kernel_manifolds.regression.maps import Normalization, normalized
from kernel_manifolds.regression.solvers import shifted
from kernel_manifolds.regression.tuning.folds import Examples
from kernel_manifolds.regression.tuning.held_out import inverse_of

_POINTS = 2000
# The fit's own λ would not do: near round-off the power function is noise, and a large λ flattens it.
_RELATIVE_SHIFT = 1e-10


@dataclass(frozen=True, eq=False)
class Coverage:
    """A sample (n, r) of the training inputs, and the (b, 2) row ranges of the runs to hold out."""

    points: Matrix
    blocks: Indices

    @classmethod
    def of(cls, examples: Examples) -> "Coverage":
        folds = examples.folds(_POINTS)
        blocks = np.array([(block.start, block.stop) for block in folds.blocks or []], dtype=np.int64)
        return cls(examples.inputs[folds.rows], blocks.reshape(-1, 2))

    def score(self, kernel: Kernel, normalization: Normalization | None, inputs: Matrix) -> Vector:
        """√(k(q, q) − k(q, Q) (K + λI)⁻¹ k(Q, q)), over the largest such value of a held-out row."""
        points, inputs = normalized(self.points, normalization), normalized(inputs, normalization)
        gram = kernel(points, points)
        lam = _RELATIVE_SHIFT * gram.diagonal().max()
        try:
            factor = cholesky(shifted(gram, lam), lower=True, overwrite_a=True, check_finite=False)
            largest = self._held_out_power(inverse_of(gram, lam)).max()
        except LinAlgError:
            raise ValueError(f"{kernel!r} is not positive definite, so it has no power function.") from None
        squares = kernel.diagonal(inputs) + lam
        for rows in slices(len(inputs), 2048):
            solved = solve_triangular(factor, kernel(points, inputs[rows]), lower=True, check_finite=False)
            squares[rows] -= np.sum(solved**2, axis=0)
        return np.sqrt(np.maximum(squares, 0) / largest)

    def _held_out_power(self, inverse: Matrix) -> Vector:
        if len(self.blocks) == 0:
            return 1 / inverse.diagonal()
        return np.concatenate([np.linalg.inv(inverse[a:b, a:b]).diagonal() for a, b in self.blocks])
