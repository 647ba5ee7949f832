"""A structured grid, in the units that warps are measured in, and the evidence that an axis is periodic."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernel_manifolds.arrays import Indices, Matrix, Vector

Shape = tuple[int, ...]

# Fronts are matched on an even lattice, which has at most this many times the cells of an uneven grid.
_MOST_REFINEMENT = 4
_SEAM_NEIGHBOURS = 3
# A warp has one point for this many cells along each axis.
CELLS_PER_POINT = 4


@dataclass(frozen=True, eq=False)
class Grid:
    """Cell centres along three axes. Each starts at 0, and its unit is one step of the even lattice.

    Attributes
    ----------
    positions : list of three ndarrays
    extent : (3,) ndarray
        Each axis's period, or else its last position.
    periodic : (3,) ndarray of bool
    """

    positions: list[Any]
    extent: Vector
    periodic: NDArray[np.bool_]

    @classmethod
    def of(cls, axes: Sequence[Any], periods: Sequence[float | None] | None = None) -> "Grid":
        """From one to three monotone coordinates, and each one's period or None."""
        padding = 3 - len(axes)
        positions, extent, periodic = [np.zeros(1)] * padding, [1.0] * padding, [False] * padding
        for axis, period in zip(axes, periods or [None] * len(axes), strict=True):
            distances = np.abs(np.asarray(axis, dtype=np.float64) - float(axis[0]))
            length = max(period or 0.0, distances[-1])
            finest = max(np.diff(distances).min(), length / len(axis) / _MOST_REFINEMENT ** (1 / len(axes)))
            mean = distances[-1] / (len(axis) - 1)
            steps = round(length / (mean if finest > 0.9 * mean else finest))
            positions.append(distances * (steps / length))
            extent.append(steps)
            periodic.append(period is not None)
        return cls(positions, np.array(extent, dtype=np.float64), np.array(periodic))

    @property
    def shape(self) -> Shape:
        return tuple(len(axis) for axis in self.positions)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def lattice(self, step: float, least: int = 1) -> Shape:
        """The shape of an even lattice over the box, with about this step and at least `least` steps."""
        return tuple(
            1 if n == 1 else max(round(length / step), min(least, round(length)), 1) + int(not periodic)
            for n, length, periodic in zip(self.shape, self.extent, self.periodic, strict=True)
        )

    @cached_property
    def wraps(self) -> tuple[bool, ...]:
        """`periodic`, as compiled code takes it."""
        return tuple(self.periodic.tolist())

    def spacing(self, lattice: Shape) -> tuple[float, ...]:
        """The distance between a lattice's points along each axis."""
        if lattice not in self._spacings:
            axes = zip(self.extent.tolist(), lattice, self.wraps, strict=False)
            self._spacings[lattice] = tuple(length / max(n - (not wraps), 1) for length, n, wraps in axes)
        return self._spacings[lattice]

    @cached_property
    def _spacings(self) -> dict[Shape, tuple[float, ...]]:
        return {}

    @cached_property
    def warp_shape(self) -> Shape:
        return (*self.lattice(CELLS_PER_POINT, 2), 3)

    def points(self, lattice: Shape) -> list[Vector]:
        return [step * np.arange(n) for n, step in zip(lattice[:3], self.spacing(lattice), strict=True)]

    @cached_property
    def distinct(self) -> list[Vector]:
        """`positions` without a periodic axis's last cell, where that repeats the first."""
        return [
            axis[:-1] if periodic and axis[-1] > length - 1e-3 else axis
            for axis, length, periodic in zip(self.positions, self.extent, self.periodic, strict=True)
        ]

    @cached_property
    def table(self) -> tuple[Matrix, Indices]:
        """For compiled code: `positions` as rows that end with the extent, and the lengths of `distinct`."""
        rows = np.repeat(self.extent[:, None], max(self.shape) + 1, axis=1)
        for row, axis in zip(rows, self.positions, strict=True):
            row[: len(axis)] = axis
        return rows, np.array([len(axis) for axis in self.distinct], dtype=np.int64)

    def resample(self, values: NDArray[Any], positions: Sequence[Vector], lattice: Shape) -> NDArray[Any]:
        """Interpolate (n₀, n₁, n₂, ...) values at these positions linearly onto an even lattice."""
        for axis, (old, new) in enumerate(zip(positions, self.points(lattice), strict=True)):
            if len(old) == len(new) == values.shape[axis] and np.abs(old - new).max() < 1e-3:
                continue
            ends = np.append(old, self.extent[axis]) if self.periodic[axis] else old
            index = np.interp(new, ends, np.arange(len(ends)))
            below = index.astype(int)
            share = (index - below).astype(values.dtype).reshape(-1, *[1] * (values.ndim - axis - 1))
            lower, upper = values.take(below % len(old), axis), values.take((below + 1) % len(old), axis)
            values = lower + share * (upper - lower)
        return np.ascontiguousarray(values)


def find_period(samples: NDArray[Any], axis: int, coordinate: Vector) -> float | None:
    """The period of an axis of (n, C, n₀, n₁, n₂) images, or None unless they show that its ends are joined.

    They show it if the two ends change together from snapshot to snapshot, and differ no more than
    neighbouring cells do. Ends that never change are no evidence.
    """
    # A background that only rises and falls with the rest of the field is no evidence either.
    space = (-3, -2, -1)
    samples = samples - samples.min(axis=space, keepdims=True)
    samples = samples / (samples.max(axis=space, keepdims=True) + 1e-6 * samples.max() + 1e-30)
    values = np.moveaxis(samples, axis, 0)
    if len(values) <= 2 * _SEAM_NEIGHBOURS:
        return None
    around = np.concatenate([values[-_SEAM_NEIGHBOURS:], values[:_SEAM_NEIGHBOURS]]).astype(np.float64)
    jumps = (np.diff(around, axis=0) ** 2).reshape(len(around) - 1, -1).mean(axis=1)
    seam, beside = jumps[_SEAM_NEIGHBOURS - 1], np.delete(jumps, _SEAM_NEIGHBOURS - 1).max()
    change = min(values[end].var(axis=0, dtype=np.float64).mean() for end in (0, -1))
    if change <= 1e-4 * samples.var(axis=0).mean() or seam > 0.5 * change:
        return None
    if seam > max(4 * beside, 1e-10 * change):
        return None
    steps = np.abs(np.diff(coordinate))
    repeats_first = seam < 1e-6 * beside
    return float(steps.sum() + (0 if repeats_first else (steps[0] + steps[-1]) / 2))
