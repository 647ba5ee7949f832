"""The best parameters within bounds and under constraints."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import NonlinearConstraint, differential_evolution, minimize
from scipy.stats import qmc

from kernel_manifolds.arrays import Matrix, Vector
from kernel_manifolds.prediction.questions.quantities import Box, Quantity

# How far a constraint may be passed, as a share of its quantity's range. An equality needs that.
_SLACK = 1e-7


class Constraint(NamedTuple):
    quantity: Quantity
    low: float
    high: float

    @classmethod
    def of(cls, quantity: Quantity, low: float | None, high: float | None) -> "Constraint":
        own = cls(
            quantity, -math.inf if low is None else float(low), math.inf if high is None else float(high)
        )
        if not own.low <= own.high:
            raise ValueError(f"The limits of {quantity.name} are ({low}, {high}), but the lower comes first.")
        return own


@dataclass(frozen=True, eq=False)
class Optimum:
    """What `Surrogate.optimize` found.

    Attributes
    ----------
    parameters : Series, or (d,) ndarray if they have no names
    value, std : float
        The predicted quantity there, and its error bar.
    constraints : DataFrame
        Each constraint's ``value``, ``std``, ``low`` and ``high``.
    """

    parameters: "pd.Series | np.ndarray"
    value: float
    std: float
    constraints: pd.DataFrame

    def __str__(self) -> str:
        lines = [f"The best value is {self.value:.6g} ± {self.std:.2g}, at {describe(self.parameters)}."]
        for name, (value, std, low, high) in self.constraints.iterrows():
            is_close = min(value - low, high - value) < 2 * std
            lines.append(
                f"{name} = {value:.6g} ± {std:.2g}" + is_close * ", so the solver may pass its limit"
            )
        return "\n".join([*lines, "This is a prediction. Confirm it by a run of the solver there."])


def describe(parameters: "pd.Series | np.ndarray") -> str:
    return ", ".join(
        f"{name if isinstance(name, str) else f'x{name}'} = {value:{'' if isinstance(value, str) else '.6g'}}"
        for name, value in pd.Series(parameters).items()
    )


def find_optimum(quantity: Quantity, maximize: bool, constraints: Sequence[Constraint], box: Box) -> Optimum:
    """Differential evolution from the best points of a Sobol design, and then SLSQP for the last digits."""
    design, cube = qmc.Sobol(len(box), rng=0).random_base2(9), [(0.0, 1.0)] * len(box)
    seen = np.array([own(box(design)) for own in (quantity, *(own.quantity for own in constraints))])
    scales = np.where(np.ptp(seen, axis=1) > 0, np.ptp(seen, axis=1), 1.0)

    # SciPy passes (d,) or (d, n) fractions.
    def cost(fractions: Matrix) -> Vector:
        values = (quantity(box(fractions.T)) - seen[0, 0]) / (-scales[0] if maximize else scales[0])
        return values.reshape(fractions.shape[1:])

    def margins(fractions: Matrix) -> Matrix:
        rows = [np.ones(fractions.shape[1:]).ravel()]
        for (own, low, high), scale in zip(constraints, scales[1:], strict=True):
            values = own(box(fractions.T))
            rows += [np.minimum(gap / scale, 1) for gap in (values - low, high - values)]
        return np.reshape(rows, (len(rows), *fractions.shape[1:]))

    def ranks(fractions: Matrix) -> np.ndarray:
        return np.lexsort([cost(fractions.T), np.maximum(-_SLACK - margins(fractions.T), 0).sum(axis=0)])

    limits = [NonlinearConstraint(margins, 0, np.inf)] * bool(constraints)
    first = design[ranks(design)[: max(32, 10 * len(box))]]
    options = {"maxiter": 60, "tol": 0, "atol": 1e-4, "polish": False, "updating": "deferred", "rng": 0}
    found = differential_evolution(cost, cube, init=first, constraints=limits, vectorized=True, **options).x
    # A kernel fit's round-off would swamp the default step of the differences.
    steps = {"ftol": 1e-12, "eps": 1e-6}
    polished = minimize(cost, found, method="SLSQP", bounds=cube, constraints=limits, options=steps).x
    candidates = np.array([polished.clip(0, 1), found])
    best = candidates[ranks(candidates)[0]]
    point = box(best)[0]
    table = pd.DataFrame(
        [(own(point[None])[0], own.std(point), low, high) for own, low, high in constraints],
        [own.quantity.name for own in constraints],
        ["value", "std", "low", "high"],
    )
    if margins(best).min() < -_SLACK:
        nearest = describe(table["value"])
        raise ValueError(f"No parameters within the bounds meet the constraints. The nearest give {nearest}.")
    return Optimum(box.as_given(point), float(quantity(point[None])[0]), quantity.std(point), table)
