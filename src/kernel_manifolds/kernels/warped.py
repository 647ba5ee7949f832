"""Input warping: each axis runs from linear to logarithmic and beyond, and the axes may then be rotated."""

from dataclasses import dataclass

import numpy as np

from kernel_manifolds.arrays import Matrix, Vector
from kernel_manifolds.kernels.base import Kernel

# The logarithm goes on along its tangent below this argument, so that every input has a finite image.
_TANGENT_FROM = 0.5
# Below this strength the axis is straight to 1e-7, and the formulas would divide 0 by 0.
_LEAST_STRENGTH = 1e-6


@dataclass(frozen=True, eq=False)
class Warp:
    """u = log(1 + (eᶜ − 1) t)/c − ½ for each input t in [0, 1], and then u @ rotation.

    The strength c = 0 is linear, and c = log(high/low) is the logarithm of a positive input. A negative c
    magnifies the upper end instead. Before the rotation, [0, 1] always maps to [−½, ½].
    """

    strengths: Vector
    rotation: Matrix | None = None

    def __call__(self, unit: Matrix) -> Matrix:
        if self.strengths.any():
            near, size = self._from_magnified_end(unit)
            excess = np.expm1(size) * near
            within = np.maximum(excess, _TANGENT_FROM - 1)
            values = (np.log1p(within) + (excess - within) / _TANGENT_FROM) / size - 0.5
            values = np.where(self.strengths < 0, -values, values)
        else:
            values = unit - 0.5
        return values if self.rotation is None else values @ self.rotation

    def unwarped(self, fractions: Matrix) -> Matrix:
        """The points t that lie at these (n, d) fractions of each warped axis."""
        if not self.strengths.any():
            return fractions
        near, size = self._from_magnified_end(fractions)
        within = np.maximum(near * size, np.log(_TANGENT_FROM))
        near = (np.expm1(within) + (near * size - within) * _TANGENT_FROM) / np.expm1(size)
        return np.where(self.strengths < 0, 1 - near, near)

    def chain(self, unit: Matrix, slopes: Matrix) -> Matrix:
        """(n, m, d) derivatives by the images of the (n, d) points, as derivatives by the points."""
        slopes = slopes if self.rotation is None else slopes @ self.rotation.T
        if not self.strengths.any():
            return slopes
        near, size = self._from_magnified_end(unit)
        rate = np.expm1(size)
        return slopes * (rate / (size * np.maximum(1 + rate * near, _TANGENT_FROM)))[:, None]

    def by_strengths(self, unit: Matrix, slopes: Matrix) -> Vector:
        """A number's (d,) derivatives by c, from its (n, d) derivatives by the images of points in [0, 1]."""
        slopes = slopes if self.rotation is None else slopes @ self.rotation.T
        near, size = self._from_magnified_end(unit)
        excess = np.expm1(size) * near
        return np.sum(slopes * (np.exp(size) * near / (1 + excess) - np.log1p(excess) / size), axis=0) / size

    def _from_magnified_end(self, unit: Matrix) -> tuple[Matrix, Vector]:
        size = np.maximum(np.abs(self.strengths), _LEAST_STRENGTH)
        return np.where(self.strengths < 0, 1 - unit, unit), size


def logarithmic_strengths(low: Vector, high: Vector) -> Vector:
    """The strength that takes the logarithm of each input's size, or 0 where the range holds 0."""
    has_one_sign = np.sign(low) * np.sign(high) > 0
    return np.log(np.divide(high, low, out=np.ones_like(low), where=has_one_sign))


def sampling_strengths(unit: Matrix, logarithmic: Vector) -> Vector:
    """Each input's logarithmic strength if that spreads its values far more evenly, and else 0."""
    strengths = np.zeros_like(logarithmic)
    for index in np.flatnonzero(logarithmic):
        values = np.unique(unit[:, index].round(12))
        even, logs = np.linspace(0, 1, len(values)), Warp(logarithmic[[index]])(values[:, None])[:, 0] + 0.5
        if 2 * np.sum((logs - even) ** 2) < np.sum((values - even) ** 2) - 1e-9:
            strengths[index] = logarithmic[index]
    return strengths


class Warped(Kernel):
    """A kernel on warped points of [−½, ½]ᵈ. It lets a tuned `Surrogate` hand on its axes with its kernel."""

    def __init__(self, kernel: Kernel, strengths: Vector, rotation: Matrix | None = None) -> None:
        self.kernel, self.strengths = kernel, np.array(strengths, dtype=np.float64)
        self.rotation = None if rotation is None else np.array(rotation, dtype=np.float64)

    def warp_for(self, n_inputs: int) -> Warp:
        if n_inputs != len(self.strengths):
            raise ValueError(f"The kernel has {len(self.strengths)} axes, but there are {n_inputs} inputs.")
        return Warp(self.strengths, self.rotation)

    def _warped(self, x: Matrix) -> Matrix:
        return self.warp_for(x.shape[1])(x + 0.5)

    def __call__(self, x: Matrix, y: Matrix) -> Matrix:
        return self.kernel(self._warped(x), self._warped(y))

    def diagonal(self, x: Matrix) -> Vector:
        return self.kernel.diagonal(self._warped(x))

    def gradient(self, x: Matrix, y: Matrix) -> Matrix:
        slopes = self.kernel.gradient(self._warped(x), self._warped(y))
        return self.warp_for(x.shape[1]).chain(x + 0.5, slopes)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Warped) and repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(repr(self))

    def __repr__(self) -> str:
        rotation = "" if self.rotation is None else f", rotation={self.rotation.tolist()}"
        return f"Warped({self.kernel!r}, strengths={self.strengths.tolist()}{rotation})"
