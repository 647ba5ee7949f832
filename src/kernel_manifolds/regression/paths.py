"""Solves with K + λI for many λ, which share most of their work."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import numpy as np
from numpy.linalg import LinAlgError
from scipy.linalg import lapack

from kernel_manifolds.arrays import EPS, Matrix
from kernel_manifolds.regression.band import BandedKernel
from kernel_manifolds.regression.compression import compress
from kernel_manifolds.regression.solvers import solve_shifted

# Compression rotates only small blocks, so it resolves λ down to nearly ε‖K‖.
_COMPRESSED_RESOLUTION = 2 * EPS
# Transforming K costs as much as about this many direct solves.
_LEAST_SHARERS = 5
# With fewer points, even the attempt to compress costs more than it can be expected to save.
_LARGE = 2000


def prediction_path(
    gram: Matrix, points: Matrix, targets: Matrix, cross: Matrix, lambdas: Sequence[float]
) -> Iterator[Matrix | LinAlgError]:
    """Yield cross @ (K + λI)⁻¹ P for each λ, or the error that prevents it.

    Parameters
    ----------
    gram : (M, M) ndarray
    points : (M, r) ndarray
        The training points, which tell which rows of K are neighbours.
    targets : (M, m) ndarray
    cross : (n, M) ndarray
        The kernel between the queries and the training points.
    """
    least, predict = _shared_solver(gram, points, targets, cross, lambdas)
    for lam in lambdas:
        predicted: Matrix | LinAlgError | None = None
        with suppress(LinAlgError):
            predicted = predict(lam) if predict and lam >= least else None
        try:
            yield cross @ solve_shifted(gram, targets, lam) if predicted is None else predicted
        except LinAlgError as error:
            yield error


def _shared_solver(
    gram: Matrix, points: Matrix, targets: Matrix, cross: Matrix, lambdas: Sequence[float]
) -> tuple[float, Callable[[float], Matrix] | None]:
    """The least λ that a transformed K resolves, and its predictions; None where that would not pay."""
    size, m = targets.shape
    least = _COMPRESSED_RESOLUTION * lapack.dlange("1", gram.T)
    if sum(lam >= least for lam in lambdas) < _LEAST_SHARERS or size < 64 or m == 0:
        return np.inf, None
    if size >= _LARGE and (compressed := compress(gram, points)):
        return max(least, compressed.least_lambda), lambda lam: cross @ compressed.solve(targets, lam)
    banded = BandedKernel(gram, targets, cross, 128 if size >= _LARGE else 48)
    return banded.least_lambda, banded.predict
