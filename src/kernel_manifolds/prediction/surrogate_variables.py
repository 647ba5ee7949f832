"""A surrogate's variables: each has its own POD, its own regression and its own limits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from kernel_manifolds.arrays import Matrix, SnapshotMatrix, Vector
from kernel_manifolds.checks import is_word
from kernel_manifolds.fields.rows import Schema
from kernel_manifolds.kernels.base import Kernel
from kernel_manifolds.pod import sizes
from kernel_manifolds.pod.modes import compute_modes
from kernel_manifolds.prediction.held_out_rows import HeldOutRows
from kernel_manifolds.regression.choice import PARAMETERS, Choice, choose
from kernel_manifolds.regression.estimates import Errors
from kernel_manifolds.regression.folds import Folds
from kernel_manifolds.regression.held_out import Examples
from kernel_manifolds.regression.regressor import KernelRegressor

Pair: TypeAlias = Sequence[float | None]
Limits: TypeAlias = str | Pair | Mapping[str, Pair | None] | None
Weights: TypeAlias = Vector | sparse.csr_array | None

# A solver keeps to a physical limit only as closely as it converges.
_LIMIT_SLACK = 1e-5


class Columns(NamedTuple):
    """Where a variable lies in a row. Its values there are divided by `scale`."""

    name: str
    start: int
    stop: int
    scale: float = 1.0
    is_complex: bool = False

    @classmethod
    def of(cls, schema: Schema) -> list["Columns"]:
        if schema.layout is None:
            return [cls("field", 0, schema.n_columns)]
        stops = np.cumsum([own.n_columns for own in schema.layout.fields]).tolist()
        return [
            cls(str(own.name or "field"), stop - own.n_columns, stop, own.scale, own.is_complex)
            for own, stop in zip(schema.layout.fields, stops, strict=True)
        ]

    def within(self, matrix: SnapshotMatrix) -> SnapshotMatrix:
        own = slice(self.start, self.stop)
        order = None if matrix.order is None else matrix.order[own] - self.start
        return SnapshotMatrix(matrix.values[:, own], order, matrix.precision)


@dataclass(frozen=True, eq=False)
class Variable:
    """Values from parameters. The basis goes on past the predicted modes, as far as the error bars need."""

    regressor: KernelRegressor
    offset: Vector
    basis: Matrix
    held_out: HeldOutRows | None

    def predict(self, parameters: Matrix) -> Matrix:
        rows = self.regressor.predict(parameters) @ self.basis[: self.regressor.n_targets]
        rows += self.offset
        return rows

    def std(self, parameters: Matrix) -> Matrix:
        return self.regressor.std(parameters, self.basis)

    def jacobian(self, parameters: Matrix) -> Matrix:
        return self.basis[: self.regressor.n_targets].T @ self.regressor.jacobian(parameters)


class VariableFit(NamedTuple):
    """A fitted variable, and what its fit found out."""

    variable: Variable
    examples: Examples
    choice: Choice
    errors: Errors


def fit_variable(
    parameters: Matrix,
    snapshots: SnapshotMatrix,
    weights: Weights,
    folds: Folds,
    kernel: Kernel | str,
    regularization: float | str,
) -> VariableFit:
    modes = sizes.enough_modes(
        lambda count: compute_modes(snapshots, count, "mean", weights), snapshots, 1, "all", True
    )
    training = modes.training
    examples = Examples.of(parameters, training.values, training.missed**2, training.norms)
    choice = choose(examples, folds, PARAMETERS, kernel, regularization)
    regressor, errors = KernelRegressor.fit(examples, folds, choice)
    n_kept = regressor.bars.residuals.shape[2]
    # A view spares a second copy of a basis that may fill most of the memory.
    basis = modes.basis[:n_kept] if 2 * n_kept > len(modes.basis) else modes.basis[:n_kept].copy()
    held_out = HeldOutRows.of(examples, errors, n_kept)
    variable = Variable(regressor, modes.offset, np.ascontiguousarray(basis), held_out)
    return VariableFit(variable, examples, choice, errors)


def weights_within(weights: Weights, columns: Columns) -> Weights:
    own = slice(columns.start, columns.stop)
    if weights is None:
        return None
    weights = weights[own] if weights.ndim == 1 else weights[own, own]
    # A variable that the weights leave out altogether is still predicted.
    return weights if weights.sum() else None


@dataclass(frozen=True, eq=False)
class ModalFields:
    """Rows from parameters, with the variables side by side."""

    variables: list[Variable]

    def predict(self, parameters: Matrix, return_std: bool = False) -> Matrix | tuple[Matrix, Matrix]:
        rows = _side_by_side([own.predict(parameters) for own in self.variables])
        return (rows, _side_by_side([own.std(parameters) for own in self.variables])) if return_std else rows

    def jacobian(self, parameters: Matrix) -> Matrix:
        return _side_by_side([own.jacobian(parameters) for own in self.variables])


def _side_by_side(parts: list[Matrix]) -> Matrix:
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)


def find_limits(given: Limits, variables: list[Columns], matrix: SnapshotMatrix) -> Matrix:
    """The (V, 2) least and greatest values of the variables, in their own units."""
    names = [own.name for own in variables]
    if not isinstance(given, Mapping):
        pairs = dict.fromkeys(names, given)
    elif unknown := [name for name in given if name not in names]:
        raise ValueError(f"limits names {unknown}, but the variables are {names}.")
    else:
        pairs = dict.fromkeys(names, "auto") | dict(given)
    return np.array([_limits_of(pairs[own.name], own, matrix) for own in variables])


def natural_limits(least: float, most: float) -> Vector:
    """Values with this range were never negative, or stayed within [0, 1], or have no limits."""
    if not (least >= -_LIMIT_SLACK * most and most > 0):
        return np.array([-np.inf, np.inf])
    return np.array([0, 1 if most <= 1 + _LIMIT_SLACK else np.inf])


def _limits_of(pair: Limits, columns: Columns, matrix: SnapshotMatrix) -> Vector:
    none = np.array([-np.inf, np.inf])
    if pair is None or (is_word(pair, "auto") and columns.is_complex):
        return none
    if is_word(pair, "auto"):
        values = columns.within(matrix).values
        return natural_limits(columns.scale * float(values.min()), columns.scale * float(values.max()))
    try:
        limits = np.array(
            [end if given is None else given for given, end in zip(pair, none, strict=True)], float
        )
    except (TypeError, ValueError):
        limits = np.full(2, np.nan)
    if isinstance(pair, str) or columns.is_complex or not limits[0] < limits[1]:
        raise ValueError(
            f'The limits of {columns.name!r} must be "auto", None or (low, high) with low < high, '
            f"not {pair!r}. None leaves an end open. Complex values have no limits."
        )
    return limits


def clip(rows: Matrix, limits: Matrix, variables: list[Columns]) -> None:
    """Bring the (n, N) rows within the limits, in place."""
    for pair, own in zip(limits, variables, strict=True):
        if np.isfinite(pair).any():
            # Scaling back must not round a value past its limit.
            scaled = pair / own.scale
            is_past = [scaled[0] * own.scale < pair[0], scaled[1] * own.scale > pair[1]]
            scaled = np.where(is_past, np.nextafter(scaled, scaled[::-1]), scaled)
            rows[:, own.start : own.stop].clip(*scaled, out=rows[:, own.start : own.stop])
