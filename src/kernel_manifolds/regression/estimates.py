"""The estimates of the error that every model gives, and the words in which it prints them."""

import math
from dataclasses import dataclass

import numpy as np

from kernel_manifolds.arrays import Matrix, Vector
from kernel_manifolds.regression.folds import Folds


@dataclass(frozen=True, eq=False)
class Errors:
    """The norms of a fit's held-out errors.

    Attributes
    ----------
    folds : Folds
    held_out : (J, n) ndarray
    later : (1, n) ndarray or None
        The same for stretches of time, if the rows follow one another.
    norms : (n,) ndarray
        What they are relative to.
    """

    folds: Folds
    held_out: Matrix
    later: Matrix | None
    norms: Vector

    @property
    def estimated_error(self) -> float:
        """The mean over the held-out rows of ‖miss‖/‖row‖, or infinity if the runs are too few to tell."""
        return math.inf if self.folds.is_too_few else self.folds.mean(self.held_out / self.norms)

    @property
    def later_error(self) -> float | None:
        return None if self.later is None else float(np.mean(self.later / self.norms))

    def of_rows(self, count: int) -> Vector:
        """The largest error of each of the data's `count` rows, or NaN where one was never held out."""
        is_held = self.folds.is_scored if self.folds.kind == "given" else self.folds.labels >= 0
        errors = np.full(count, np.nan)
        errors[self.folds.rows] = np.fmax.reduce(np.where(is_held, self.held_out, np.nan))
        return errors


def describe_errors(
    estimated_error: float, later_error: float | None, held_out: str, beside: str = ""
) -> str:
    """The sentences in which every model prints its estimates."""
    text = f"Estimated relative error on new data: {estimated_error:.2e}{beside}, holding out {held_out}."
    if math.isinf(estimated_error):
        text = (
            "There are too few runs to estimate the error on new data. Add runs, or test on some of your own."
        )
    if later_error is not None:
        text += (
            f"\nEstimated relative error at later times: {later_error:.2e}, holding out stretches of time."
        )
    return text
