"""Error bars: the kernel's power function, scaled by the held-out errors of the nearest training rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial.distance import cdist

from kernel_manifolds.arrays import Matrix, Vector, dots, slices
from kernel_manifolds.kernels.base import Kernel
from kernel_manifolds.regression.folds import Folds

NEIGHBOURS = 5
# The weight of the outermost folds, whose held-out errors are those of extrapolation.
_TRUST_IN_ENDS = 0.1
_VALUES_AT_ONCE = 2**22


@dataclass(frozen=True, eq=False)
class Power:
    """What a Gaussian process with this kernel and noise λ leaves uncertain, once it has seen `centers`."""

    kernel: Kernel
    centers: Matrix
    regularization: float

    @cached_property
    def _factor(self) -> Matrix:
        matrix = self.kernel(self.centers, self.centers)
        matrix.flat[:: len(matrix) + 1] += self.regularization
        return cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)

    def _explained(self, points: Matrix) -> Matrix:
        cross = self.kernel(points, self.centers).T
        return solve_triangular(self._factor, cross, lower=True, check_finite=False).T

    def squares(self, points: Matrix) -> Vector:
        """The (n,) squared power function, k(x, x) − k(x, X) (K + λI)⁻¹ k(X, x) + λ."""
        squares = self.kernel.diagonal(points)
        for rows in slices(len(points), 1024):
            explained = self._explained(points[rows])
            squares[rows] -= dots(explained, explained)
        return np.maximum(squares, 0) + self.regularization

    def covariance(self, points: Matrix) -> Matrix:
        """The (n, n) covariance among the points, without the noise."""
        explained = self._explained(points)
        return self.kernel(points, points) - explained @ explained.T


@dataclass(frozen=True, eq=False)
class ErrorBars:
    """The variance of target j at x is power(x)² Σᵢ wᵢ(x) residuals[i, j]², over the nearest rows i.

    The power function knows how far x is from the data, but not how hard the function is there, nor in
    which targets. The neighbours' held-out errors know that.

    Attributes
    ----------
    power : Power
    points : (h, d) ndarray
        The rows that were held out.
    residuals : (J, h, m) ndarray
        The error at each under J partitions, over the power function that it had while it was held out.
    trust : (J, h) ndarray
        How much each of those errors counts.
    norms : (h,) ndarray
        What each row's error is relative to.
    moves : (J, d) ndarray
        1 for the inputs whose new values each partition imitates, and 0 for the others.
    metric : (d,) ndarray
        The weight of each input in the distance to a neighbour.
    """

    power: Power
    points: Matrix
    residuals: Matrix
    trust: Matrix
    norms: Vector
    moves: Matrix
    metric: Vector

    @classmethod
    def of(cls, power: Power, folds: Folds, residuals: Matrix, norms: Vector, metric: Vector) -> "ErrorBars":
        """From the (J, n, m) residuals of the folds' rows, each over its power function while held out."""
        trust = np.where(folds.is_scored, 1.0, 0.0 if folds.kind == "given" else _TRUST_IN_ENDS)
        rows = trust.any(axis=0)
        moves = folds.axes.astype(np.float64)
        return cls(power, power.centers[rows], residuals[:, rows], trust[:, rows], norms[rows], moves, metric)

    def _weights(self, points: Matrix) -> sparse.csr_array:
        """The (n, J h) weights w. They fall to about 0 at the first row left out, so the bars hardly jump."""
        k = min(NEIGHBOURS + 1, len(self.points))
        distances = cdist(points * self.metric, self.points * self.metric)
        nearest = np.argpartition(distances, np.arange(k), axis=1)[:, :k]
        distances = np.take_along_axis(distances, nearest, axis=1)
        reach = distances.max(axis=1, keepdims=True) + np.finfo(float).tiny
        weights = 1 - (distances / reach) ** 2 + 1e-3
        weights = self._shares(points, self.points[nearest[:, 0]])[:, :, None] * weights[:, None]
        weights *= self.trust[:, nearest].swapaxes(0, 1)
        weights /= weights.sum(axis=(1, 2), keepdims=True)
        columns = nearest[:, None] + len(self.points) * np.arange(len(self.moves))[:, None]
        starts = weights[0].size * np.arange(len(points) + 1)
        shape = len(points), len(self.moves) * len(self.points)
        return sparse.csr_array((weights.ravel(), columns.ravel(), starts), shape)

    def _shares(self, points: Matrix, nearest: Matrix) -> Matrix:
        """The (n, J) variance that comes from leaving the nearest row along each partition's inputs alone."""
        if len(self.moves) == 1:
            return np.ones((len(points), 1))
        return np.transpose([self.power.squares(nearest + move * (points - nearest)) for move in self.moves])

    def difficulty(self, points: Matrix) -> Vector:
        """The (n,) expected relative errors, over the power function."""
        return self._weights(points) @ (np.linalg.norm(self.residuals, axis=2) / self.norms).ravel()

    def std(self, points: Matrix, basis: Matrix) -> Matrix:
        """The (n, N) standard deviations of targets @ basis, for an (m, N) basis."""
        variances = np.empty((len(points), basis.shape[1]))
        for rows in slices(len(points), 1024):
            weights = self._weights(points[rows])
            used = np.unique(weights.indices)
            weights, residuals = weights[:, used], self.residuals[np.divmod(used, len(self.points))]
            for columns in slices(basis.shape[1], max(1, _VALUES_AT_ONCE // len(used))):
                variances[rows, columns] = weights @ np.square(residuals @ basis[:, columns])
        variances *= self.power.squares(points)[:, None]
        return np.sqrt(variances, out=variances)
