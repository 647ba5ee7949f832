"""Each input's axis: mapped to a unit range, and bent from linear to logarithmic and beyond."""

from dataclasses import dataclass

import numpy as np

from kernel_manifolds.arrays import Matrix, Vector

# The logarithm goes on along its tangent below this argument, so that every input has a finite image.
_TANGENT_FROM = 0.5
# Below this bend the axis is straight to 1e-7, and the formulas would divide 0 by 0.
_LEAST_BEND = 1e-6


@dataclass(frozen=True, eq=False)
class Axes:
    """u = log(1 + (eᶜ − 1) t)/c − ½, with t = (x − low)/span, and a bend c for each input.

    c = 0 is linear, and c = log(high/low) is the logarithm of a positive input. A negative c magnifies
    the upper end instead. The training range always maps to [−½, ½], whatever the input's unit and zero.
    """

    low: Vector
    span: Vector
    bends: Vector

    def __call__(self, inputs: Matrix) -> Matrix:
        return bent((inputs - self.low) / self.span, self.bends)

    def inverse(self, points: Matrix) -> Matrix:
        if not self.bends.any():
            return self.low + self.span * (points + 0.5)
        size = np.maximum(np.abs(self.bends), _LEAST_BEND)
        logs = (np.where(self.bends < 0, -points, points) + 0.5) * size
        within = np.maximum(logs, np.log(_TANGENT_FROM))
        near = (np.expm1(within) + (logs - within) * _TANGENT_FROM) / np.expm1(size)
        return self.low + self.span * np.where(self.bends < 0, 1 - near, near)

    def slopes(self, inputs: Matrix) -> Matrix:
        """du/dx, of the shape of the inputs."""
        if not self.bends.any():
            return np.broadcast_to(1 / self.span, inputs.shape)
        near, size = _from_magnified_end((inputs - self.low) / self.span, self.bends)
        rate = np.expm1(size)
        return rate / (size * self.span * np.maximum(1 + rate * near, _TANGENT_FROM))


def _from_magnified_end(unit: Matrix, bends: Vector) -> tuple[Matrix, Vector]:
    return np.where(bends < 0, 1 - unit, unit), np.maximum(np.abs(bends), _LEAST_BEND)


def bent(unit: Matrix, bends: Vector) -> Matrix:
    """The (n, d) images u of the points t."""
    if not bends.any():
        return unit - 0.5
    near, size = _from_magnified_end(unit, bends)
    excess = np.expm1(size) * near
    within = np.maximum(excess, _TANGENT_FROM - 1)
    values = (np.log1p(within) + (excess - within) / _TANGENT_FROM) / size - 0.5
    return np.where(bends < 0, -values, values)


def bend_slopes(unit: Matrix, bends: Vector) -> Matrix:
    """∂u/∂c at (n, d) points t in [0, 1]."""
    near, size = _from_magnified_end(unit, bends)
    excess = np.expm1(size) * near
    return (np.exp(size) * near / (1 + excess) - np.log1p(excess) / size) / size


def logarithmic_bends(low: Vector, high: Vector) -> Vector:
    """The bend that takes the logarithm of each input's size, or 0 where the range holds 0."""
    has_one_sign = np.sign(low) * np.sign(high) > 0
    return np.log(np.divide(high, low, out=np.ones_like(low), where=has_one_sign))
