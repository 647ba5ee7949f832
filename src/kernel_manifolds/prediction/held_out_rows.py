"""What a variable's regression made of each training row while that was held out, in modal coordinates."""

from dataclasses import dataclass, replace

import numpy as np

from kernel_manifolds.arrays import Indices, Matrix, Vector, dots
from kernel_manifolds.regression.estimates import Errors
from kernel_manifolds.regression.held_out import Examples
from kernel_manifolds.regression.maps import normalized
from kernel_manifolds.regression.regressor import KernelRegressor


@dataclass(frozen=True, eq=False)
class HeldOutRows:
    """The error bars know the direction of each miss, so only its size is kept here.

    Attributes
    ----------
    rows : (h,) ndarray
        The training rows that the error bars' points stand for, in rising order.
    coordinates : (h, m) ndarray
        Their true modal coordinates.
    misses : (J, h) ndarray
        The norm of the held-out miss in those coordinates, under each partition into folds.
    """

    rows: Indices
    coordinates: Matrix
    misses: Matrix

    @classmethod
    def of(cls, examples: Examples, errors: Errors, n_modes: int) -> "HeldOutRows":
        folds = errors.folds
        is_given = folds.kind == "given"
        sample, is_held = examples[folds.rows], folds.is_scored if is_given else folds.labels >= 0
        beyond = sample.targets[:, n_modes:]
        squares = np.maximum(errors.held_out**2 - sample.floor - dots(beyond, beyond), 0) * is_held
        kept = is_held.any(axis=0) | (not is_given)
        return cls(folds.rows[kept], sample.targets[kept, :n_modes], np.sqrt(squares[:, kept]))

    def compared(
        self, regressor: KernelRegressor, basis: Matrix, places: Indices, inputs: Matrix
    ) -> tuple[Matrix, Matrix, Matrix]:
        """The centred true values, the held-out predictions and their standard deviations, each (n, N).

        `places` are those of one run among the h rows, and `inputs` its (n, d) parameters. A row's largest
        miss is taken. Its bar comes from the misses of the other runs, as that of a new run would.
        """
        bars, partitions = regressor.bars, self.misses[:, places].argmax(axis=0)
        standardized = bars.residuals[partitions, places]
        sizes = np.linalg.norm(standardized, axis=1)
        powers: Vector = self.misses[partitions, places] / np.where(sizes > 0, sizes, np.inf)
        true = self.coordinates[places] @ basis
        predicted = true - (powers[:, None] * standardized) @ basis
        others = np.delete(np.arange(len(self.rows)), places)
        if not len(others):
            return true, predicted, np.full_like(true, np.nan)
        bars = replace(
            bars, points=bars.points[others], residuals=bars.residuals[:, others], trust=bars.trust[:, others]
        )
        points = normalized(inputs, regressor.function.normalization)
        # The power function is nearly 0 at a training row, so it gives way to its held-out value.
        shares = powers / np.sqrt(bars.power.squares(points))
        return true, predicted, shares[:, None] * bars.std(points, basis)
