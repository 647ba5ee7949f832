"""What to hold out where the inputs may lie on a grid.

A row of a grid is predicted almost for free from its neighbours along the easiest input, so holding out
single rows says nothing of a point between the grid's lines. Holding out every row that shares one value of
an input does. Each input therefore has its own partition of the rows into folds.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernel_manifolds.arrays import Indices, Matrix, Vector, dots

# The weight of a squared error at an input's first or last value, where holding out means extrapolating.
_END_WEIGHT = 0.1
# A step this many times as long as one beside it goes back to the start of a loop.
_LEAST_JUMP = 2.0


@dataclass(frozen=True, eq=False)
class Partition:
    """Folds that cover n rows.

    Attributes
    ----------
    folds : list of (count, size) ndarray
        Each fold's rows, stacked by the folds' size.
    inputs : (d,) ndarray of bool
        The inputs whose new values these folds imitate.
    weights : (n,) ndarray
        How much each row's squared error counts.
    """

    folds: list[Indices]
    inputs: NDArray[np.bool_]
    weights: Vector

    def inverse_blocks(self, inverse: Matrix) -> list[Matrix]:
        """(A_gg)⁻¹ for each fold g, given A = (K + λI)⁻¹. It is the fold's covariance while held out."""
        blocks = (inverse[rows[:, :, None], rows[:, None]] for rows in self.folds)
        return [1 / block if block.shape[1] == 1 else np.linalg.inv(block) for block in blocks]

    def times(self, blocks: list[Matrix], values: Matrix) -> Matrix:
        """Each fold's rows of the (n, m) values, times its block. A P gives the held-out residuals."""
        products = np.empty_like(values)
        for rows, block in zip(self.folds, blocks, strict=True):
            products[rows] = block * values[rows] if rows.shape[1] == 1 else block @ values[rows]
        return products

    def diagonal(self, blocks: list[Matrix]) -> Vector:
        values = np.empty(len(self.weights))
        for rows, block in zip(self.folds, blocks, strict=True):
            values[rows] = block.diagonal(axis1=1, axis2=2)
        return values


def sampled_partitions(values: Matrix, groups: Any, places: Matrix | None, rows: Any) -> list[Partition]:
    """The partitions of some rows: by their places on a grid if they have any, or else by group or row."""
    if places is None:
        labels = plain_labels(values, groups)[rows, None]
        return partitions(np.zeros(labels.shape), labels)
    return partitions(places[rows], fold_labels(places, None)[rows])


def held_out_errors(
    parts: list[Partition], inverse: Matrix, weights: Matrix, floor: Vector, with_gradient: bool
) -> tuple[Vector, Matrix | None]:
    """Each row's held-out error under all the partitions, and ∂/∂K of the log of their mean.

    This is `gram_sensitivity` for several partitions at once. `inverse` is A, and `weights` is A P.
    """
    blocks = [part.inverse_blocks(inverse) for part in parts]
    residuals = [part.times(block, weights) for part, block in zip(parts, blocks, strict=True)]
    errors = np.sqrt(floor + sum(part.weights * dots(e, e) for part, e in zip(parts, residuals, strict=True)))
    if not with_gradient:
        return errors, None
    inner, pulled = np.zeros_like(inverse), np.zeros_like(weights)
    for part, block, e in zip(parts, blocks, residuals, strict=True):
        own = part.times(block, (part.weights / (errors * errors.sum()))[:, None] * e)
        pulled += own
        for rows in part.folds:
            inner[rows] += (own[rows] @ e[rows].swapaxes(1, 2)) @ inverse[rows]
    inner -= pulled @ weights.T
    return errors, inverse @ inner


def hidden_grid(values: Matrix) -> Matrix | None:
    """Each row's place in [0, 1] along each axis, if the (M, k) rows come in the order of a grid.

    Nested loops over parameters, or runs of one length, show as a long step at the end of every inner loop.
    """
    lengths, rows = [], values
    while period := _period(np.linalg.norm(np.diff(rows, axis=0), axis=1)):
        lengths.append(period)
        rows = rows[::period]
    if not lengths:
        return None
    shape = np.array([len(rows), *reversed(lengths)])
    return np.transpose(np.unravel_index(np.arange(len(values)), tuple(shape))) / (shape - 1)


def _period(steps: Vector) -> int:
    n_rows = len(steps) + 1
    for period in range(3, n_rows // 3 + 1):
        if n_rows % period == 0:
            ends = np.arange(period - 1, len(steps), period)
            if np.mean(steps[ends] > _LEAST_JUMP * np.minimum(steps[ends - 1], steps[ends + 1])) > 0.9:
                return period
    return 0


def plain_labels(inputs: Matrix, groups: Any) -> Indices:
    """A negative label for each row's group, or else for the row and its twins."""
    if groups is not None and len(np.unique(groups)) > 1:
        return -1 - np.unique(groups, return_inverse=True)[1]
    return -1 - np.unique(inputs, axis=0, return_inverse=True)[1].ravel()


def fold_labels(unit: Matrix, groups: Any) -> Indices:
    """The (M, d) fold of each row under each input, for inputs in [0, 1].

    An input whose values repeat holds out one value at a time, and its labels are ≥ 0. Otherwise it holds
    out the groups or the single rows, whose labels are negative.
    """
    n_rows = len(unit)
    unit = np.round(unit, 7)  # single precision must not split a grid's line
    n_distinct = len(np.unique(unit, axis=0))
    labels = np.tile(plain_labels(unit, groups)[:, None], unit.shape[1])
    for index, column in enumerate(unit.T):
        _, levels, counts = np.unique(column, return_inverse=True, return_counts=True)
        if 2 < len(counts) <= n_distinct / 2:
            # The centre of a one-at-a-time design holds most rows, and nothing is left to predict it from.
            labels[:, index] = np.where(counts[levels] < n_rows / 2, levels, labels[:, index])
    return labels


def partitions(unit: Matrix, labels: Indices) -> list[Partition]:
    """The distinct partitions of some rows, given their inputs in [0, 1] and their `fold_labels`."""
    found: dict[bytes, Partition] = {}
    for index, (column, names) in enumerate(zip(unit.T, labels.T, strict=True)):
        _, first, folds, counts = np.unique(names, return_index=True, return_inverse=True, return_counts=True)
        key = first[folds].tobytes()
        if key not in found:
            order, sizes = np.argsort(folds, kind="stable"), np.repeat(counts, counts)
            stacks = [order[sizes == size].reshape(-1, size) for size in np.unique(counts)]
            found[key] = Partition(stacks, np.zeros(unit.shape[1], bool), np.ones(len(unit)))
        found[key].inputs[index] = True
        found[key].weights[(names >= 0) & (np.abs(column - 0.5) > 0.5 - 1e-7)] = _END_WEIGHT
    return list(found.values())
