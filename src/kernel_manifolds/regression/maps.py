"""The fitted functions: sums of kernels or of features, with their derivatives."""

from dataclasses import dataclass

import numpy as np

from kernel_manifolds.arrays import Matrix, Vector
from kernel_manifolds.kernels.base import Kernel
from kernel_manifolds.kernels.features import FeatureMap

# Kernel or feature values held at once, so that memory does not grow with the number of queries.
_VALUES_AT_ONCE = 2**23


def _batches(inputs: Matrix, values_per_row: int) -> list[Matrix]:
    step = max(1, _VALUES_AT_ONCE // max(1, values_per_row))
    return [inputs[start : start + step] for start in range(0, max(1, len(inputs)), step)]


def _joined(parts: list[Matrix]) -> Matrix:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


@dataclass(frozen=True)
class Normalization:
    """The paper's ν(q) = (q − low) / span, which maps the training inputs to [0, 1]."""

    low: Vector
    span: Vector

    @classmethod
    def of(cls, inputs: Matrix) -> "Normalization":
        span = np.ptp(inputs, axis=0)
        is_constant = span <= 1e-12 * np.abs(inputs).max(axis=0)
        return cls(inputs.min(axis=0), np.where(is_constant, 1.0, span))


def normalized(inputs: Matrix, normalization: Normalization | None) -> Matrix:
    return inputs if normalization is None else (inputs - normalization.low) / normalization.span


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
        return slopes if self.normalization is None else slopes / self.normalization.span


@dataclass(frozen=True)
class KernelFit:
    """f(x) = K(ν(x), centers) @ coefficients, with normalised centres (c, r) and Ω of shape (c, m)."""

    kernel: Kernel
    centers: Matrix
    coefficients: Matrix
    normalization: Normalization | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "centers", np.ascontiguousarray(self.centers))
        object.__setattr__(self, "coefficients", np.ascontiguousarray(self.coefficients))

    def __call__(self, inputs: Matrix) -> Matrix:
        batches = _batches(normalized(inputs, self.normalization), len(self.centers))
        return _joined([self.kernel(batch, self.centers) @ self.coefficients for batch in batches])

    def jacobian(self, inputs: Matrix) -> Matrix:
        """The (n, m, r) derivatives at (n, r) points."""
        batches = _batches(normalized(inputs, self.normalization), self.centers.size)
        slopes = _joined([self.coefficients.T @ self.kernel.gradient(b, self.centers) for b in batches])
        return slopes if self.normalization is None else slopes / self.normalization.span


Fit = FeatureFit | KernelFit
