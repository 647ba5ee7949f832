"""The paper's three measures of the test error (its section 4), from modal coordinates."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernel_manifolds.arrays import Matrix, Vector
from kernel_manifolds.pod.modes import Coordinates
from kernel_manifolds.study.modal_data import ModalData

# A block of this many snapshots and values stays in the processor's cache.
_ROWS, _COLUMNS = 48, 2048


class Decoded(NamedTuple):
    """Decoded snapshots, as (n, k) coordinates in a frame: k indices of modes, or a (k, K) matrix."""

    coordinates: Matrix
    frame: NDArray[Any]

    @classmethod
    def in_leading_modes(cls, *parts: Matrix) -> "Decoded":
        coordinates = np.hstack(parts)
        return cls(coordinates, np.arange(coordinates.shape[1]))

    def modal(self, n_modes: int) -> Matrix:
        """The (n, K) modal coordinates."""
        if self.frame.ndim == 2:
            return self.coordinates @ self.frame
        values = np.zeros((len(self.coordinates), n_modes))
        values[:, self.frame] = self.coordinates
        return values


def _distances(test: Coordinates, values: Matrix) -> Vector:
    """‖x − decoded‖₂ for each snapshot. What the modes miss is orthogonal to the rest."""
    return np.hypot(np.linalg.norm(test.values - values, axis=1), test.missed)


class Metric:
    """Called with decoded test snapshots, it gives their error."""

    def __init__(self, data: ModalData) -> None:
        self.test = data.test
        # What each snapshot's error is divided by.
        self.denominators = self._denominators(data)
        if not self.denominators.all():
            raise ValueError(
                "A relative error is not defined for test snapshots that are zero. "
                "If only some of them are, use the metric relative_l2."
            )

    def _denominators(self, data: ModalData) -> Vector:
        raise NotImplementedError

    def __call__(self, decoded: Decoded) -> float:
        raise NotImplementedError

    def _shares(self, decoded: Decoded) -> Vector:
        values = self.test.values
        if decoded.frame.ndim == 2:
            return _distances(self.test, decoded.modal(values.shape[1])) / self.denominators
        # The modes outside the frame add their own squares, which saves forming all K coordinates.
        is_outside = np.ones(values.shape[1])
        is_outside[decoded.frame] = 0
        misses = values.take(decoded.frame, axis=1) - decoded.coordinates
        squares = np.einsum("ij,ij->i", misses, misses) + self._squares @ is_outside + self.test.missed**2
        return np.sqrt(squares) / self.denominators

    @cached_property
    def _squares(self) -> Matrix:
        return self.test.values**2


class RelativeL2(Metric):
    """‖X − decoded‖_F / ‖X‖_F."""

    def _denominators(self, data: ModalData) -> Vector:
        return np.full_like(data.test.norms, np.linalg.norm(data.test.norms))

    def __call__(self, decoded: Decoded) -> float:
        return float(np.linalg.norm(self._shares(decoded)))


class MeanRelativeL2(Metric):
    """The mean over snapshots of ‖x − decoded‖₂ / ‖x‖₂."""

    def _denominators(self, data: ModalData) -> Vector:
        return data.test.norms

    def __call__(self, decoded: Decoded) -> float:
        return float(self._shares(decoded).mean())


class RelativeL1(Metric):
    """max ‖x − decoded‖₁ / max ‖x‖₁, over the snapshots.

    This needs the full space, but only for the snapshots that could be the worst. Two bounds rule out the
    others, exactly: ‖e‖₁ ≤ √N ‖e‖₂, and ‖e‖₁ ≤ ‖e'‖₁ + √N ‖e − e'‖₂ for an earlier error e'.
    """

    def __init__(self, data: ModalData) -> None:
        self._file, self._scale = data.file, data.file.attrs["scale"]
        self._snapshots = data.file["test_snapshots"].values
        self._offset = data.file["offset"].values * self._scale
        self._basis = np.empty((0, len(self._offset)))
        self._earlier_values = np.zeros_like(data.test.values)
        self._earlier_errors = np.full(len(self._snapshots), np.inf)
        super().__init__(data)

    def _denominators(self, data: ModalData) -> Vector:
        largest = max(np.abs(row, dtype=np.float64).sum() for row in self._snapshots)
        return np.full_like(data.test.norms, largest / self._scale)

    def __call__(self, decoded: Decoded) -> float:
        values = decoded.modal(self.test.values.shape[1])
        if not np.isfinite(values).all():
            return np.nan
        root = np.sqrt(len(self._offset))
        moved = np.linalg.norm(values - self._earlier_values, axis=1)
        bounds = np.minimum(root * _distances(self.test, values), self._earlier_errors + root * moved)
        coordinates, basis = self._factors(decoded, values)
        waiting, worst = np.argsort(-bounds), 0.0
        # The earlier worst snapshot goes in the first block: an early large error rules out the most.
        hint = np.argmax(np.where(np.isfinite(self._earlier_errors), self._earlier_errors, -1))
        waiting = np.concatenate([[hint], waiting[waiting != hint]])
        while len(waiting):
            rows, waiting = waiting[:_ROWS], waiting[_ROWS:]
            errors = sum(self._partial_sums(coordinates[rows] * self._scale, basis, rows)) / self._scale
            self._earlier_errors[rows], self._earlier_values[rows] = errors, values[rows]
            worst = max(worst, np.max(errors))
            waiting = waiting[bounds[waiting] > worst]
        return float(worst / self.denominators[0])

    def _factors(self, decoded: Decoded, values: Matrix) -> tuple[Matrix, Matrix]:
        """The thinnest (n, k) and (k, N) matrices at hand whose product is the centred decoded data."""
        n_used = values.shape[1] if decoded.frame.ndim == 2 else int(decoded.frame.max()) + 1
        if n_used > len(self._basis):
            self._basis = np.empty((0, 0))  # frees the old rows first
            self._basis = self._file["basis"][: 2 * n_used].values
        if decoded.frame.ndim == 2 and 2 * len(decoded.frame) < min(values.shape):
            return decoded.coordinates, decoded.frame @ self._basis
        return values[:, :n_used], self._basis[:n_used]

    def _partial_sums(self, coordinates: Matrix, basis: Matrix, rows: NDArray[Any]) -> Iterator[Vector]:
        for start in range(0, basis.shape[1], _COLUMNS):
            columns = slice(start, start + _COLUMNS)
            block = coordinates @ basis[:, columns]
            block += self._offset[columns]
            block -= self._snapshots[rows, columns]
            yield np.abs(block, out=block).sum(axis=1)


METRICS: dict[str, type[Metric]] = {
    "relative_l2": RelativeL2,
    "mean_relative_l2": MeanRelativeL2,
    "relative_l1": RelativeL1,
}
