"""The fitted functions: sums of kernels or of features, with their derivatives."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kernel_manifolds.arrays import Matrix, Vector
from kernel_manifolds.kernels.base import Kernel
from kernel_manifolds.kernels.features import FeatureMap
from kernel_manifolds.kernels.warped import Warp

# Kernel or feature values held at once, so that memory does not grow with the number of queries.
_VALUES_AT_ONCE = 2**23


def _batches(inputs: Matrix, values_per_row: int) -> list[Matrix]:
    step = max(1, _VALUES_AT_ONCE // max(1, values_per_row))
    return [inputs[start : start + step] for start in range(0, max(1, len(inputs)), step)]


def _joined(parts: list[Matrix]) -> Matrix:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


@dataclass(frozen=True)
class Normalization:
    """The paper's ν(q) = (q − low) / span, which maps the training inputs to [0, 1], and then any warp."""

    low: Vector
    span: Vector
    warp: Warp | None = None

    @classmethod
    def of(cls, inputs: Matrix) -> "Normalization":
        span = np.ptp(inputs, axis=0)
        is_constant = span <= 1e-12 * np.abs(inputs).max(axis=0)
        return cls(inputs.min(axis=0), np.where(is_constant, 1.0, span))

    def unit(self, inputs: Matrix) -> Matrix:
        return (inputs - self.low) / self.span

    def __call__(self, inputs: Matrix) -> Matrix:
        return self.unit(inputs) if self.warp is None else self.warp(self.unit(inputs))

    def chain(self, inputs: Matrix, slopes: Matrix) -> Matrix:
        """(n, m, d) derivatives by the images of the (n, d) inputs, as derivatives by the inputs."""
        return (slopes if self.warp is None else self.warp.chain(self.unit(inputs), slopes)) / self.span


def normalized(inputs: Matrix, normalization: Normalization | None) -> Matrix:
    return inputs if normalization is None else normalization(inputs)


def distances_to_nearest(values: Matrix, size: float) -> Vector:
    """Each point's distance from its nearest centre in the kernel's feature space, from an RBF's values."""
    return np.sqrt(np.maximum(1 - values.max(axis=1) / size, 0))


def fading(distances: Matrix, radius: float) -> tuple[Matrix, Matrix]:
    """A weight that is 1 within `radius` and falls smoothly to 0 at twice that, and its derivative."""
    beyond = np.clip(distances / radius - 1, 0, 1)
    return 1 - beyond**2 * (3 - 2 * beyond), 6 * beyond * (beyond - 1) / radius


@dataclass(frozen=True)
class FeatureFit:
    """f(x) = φ(ν(x)) @ coefficients, with coefficients Ξᵀ of shape (n_φ, m)."""

    features: FeatureMap
    coefficients: Matrix
    normalization: Normalization | None = None

    def __post_init__(self) -> None:
        # One memory order, so that a loaded model rounds exactly as the saved one did.
        object.__setattr__(self, "coefficients", np.ascontiguousarray(self.coefficients))

    def __call__(self, inputs: Matrix) -> Matrix:
        batches = _batches(normalized(inputs, self.normalization), len(self.coefficients))
        return _joined([self.features(batch) @ self.coefficients for batch in batches])

    def jacobian(self, inputs: Matrix) -> Matrix:
        """The (n, m, r) derivatives at (n, r) points."""
        slopes = self.features.combined_jacobian(normalized(inputs, self.normalization), self.coefficients)
        return slopes if self.normalization is None else self.normalization.chain(inputs, slopes)


@dataclass(frozen=True)
class KernelFit:
    """f(x) = K(ν(x), centers) @ coefficients, with normalised centres (c, r) and Ω of shape (c, m).

    With a `trust_radius`, f fades to 0 at points that are farther than that from every centre.
    """

    kernel: Kernel
    centers: Matrix
    coefficients: Matrix
    normalization: Normalization | None = None
    trust_radius: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "centers", np.ascontiguousarray(self.centers))
        object.__setattr__(self, "coefficients", np.ascontiguousarray(self.coefficients))

    def __call__(self, inputs: Matrix) -> Matrix:
        batches = _batches(normalized(inputs, self.normalization), len(self.centers))
        return _joined([self._values(batch) for batch in batches])

    def jacobian(self, inputs: Matrix) -> Matrix:
        """The (n, m, r) derivatives at (n, r) points."""
        batches = _batches(normalized(inputs, self.normalization), self.centers.size)
        slopes = _joined([self._slopes(batch) for batch in batches])
        return slopes if self.normalization is None else self.normalization.chain(inputs, slopes)

    @cached_property
    def _size(self) -> float:
        return float(self.kernel.diagonal(self.centers[:1])[0])

    def _values(self, points: Matrix) -> Matrix:
        gram = self.kernel(points, self.centers)
        values = gram @ self.coefficients
        if self.trust_radius is not None:
            values *= fading(distances_to_nearest(gram, self._size), self.trust_radius)[0][:, None]
        return values

    def _slopes(self, points: Matrix) -> Matrix:
        gradient = self.kernel.gradient(points, self.centers)
        slopes = self.coefficients.T @ gradient
        if self.trust_radius is None:
            return slopes
        gram = self.kernel(points, self.centers)
        distances = distances_to_nearest(gram, self._size)
        weights, by_distance = fading(distances, self.trust_radius)
        by_value = -by_distance / (2 * self._size * np.maximum(distances, self.trust_radius))
        by_point = by_value[:, None] * gradient[np.arange(len(points)), gram.argmax(axis=1)]
        return weights[:, None, None] * slopes + (gram @ self.coefficients)[:, :, None] * by_point[:, None]


Fit = FeatureFit | KernelFit
