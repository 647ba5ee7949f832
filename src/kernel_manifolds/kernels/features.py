"""Feature maps φ: Rʳ → Rⁿᵠ, applied to rows."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from kernel_manifolds.arrays import EPS, Indices, Matrix
from kernel_manifolds.checks import check_count


class FeatureMap(ABC):
    """The base class of feature maps φ, from (n, r) points to (n, n_φ) features.

    A subclass supplies ``__call__``, and may supply an exact `jacobian`. Wherever a feature map is expected,
    a plain function of rows works too. A model that holds your own map cannot be saved.

    Examples
    --------
    >>> import numpy as np
    >>> from kernel_manifolds.kernels import FeatureMap
    >>> class Sines(FeatureMap):
    ...     def __call__(self, latent):
    ...         return np.sin(latent)
    >>> Sines().jacobian(np.zeros((1, 1))).round(6)
    array([[[1.]]])
    """

    @abstractmethod
    def __call__(self, latent: Matrix) -> Matrix:
        """The (n, n_φ) features of (n, r) points."""

    def size(self, r: int) -> int:
        """The number n_φ of features for points of r coordinates."""
        return self(np.ones((1, r))).shape[1]

    def jacobian(self, latent: Matrix) -> Matrix:
        """The (n, n_φ, r) derivatives; by central differences unless a subclass knows better."""
        lengths = np.linalg.norm(latent, axis=1, keepdims=True)
        step = np.cbrt(EPS) * np.where(lengths > 0, lengths, 1.0)
        slopes = [self(latent + step * e) - self(latent - step * e) for e in np.eye(latent.shape[1])]
        return np.stack(slopes, axis=2) / (2 * step[..., None])

    def combined_jacobian(self, latent: Matrix, coefficients: Matrix) -> Matrix:
        """The (n, m, r) derivatives of φ(q) @ coefficients, for coefficients of shape (n_φ, m)."""
        return coefficients.T @ self.jacobian(latent)


@lru_cache(maxsize=32)
def _pairs(r: int) -> tuple[Indices, Indices]:
    rows, columns = np.tril_indices(r)
    return rows, columns


@dataclass(frozen=True)
class Quadratic(FeatureMap):
    """Each product of two coordinates, once: q₁², q₂q₁, q₂², q₃q₁, …

    There are r (r + 1) / 2 features. It takes no parameters.

    Examples
    --------
    >>> import numpy as np
    >>> from kernel_manifolds.kernels import Quadratic
    >>> Quadratic()(np.array([[2.0, 3.0]]))
    array([[4., 6., 9.]])
    """

    def __call__(self, latent: Matrix) -> Matrix:
        first, second = _pairs(latent.shape[1])
        return latent.take(first, axis=1) * latent.take(second, axis=1)

    def jacobian(self, latent: Matrix) -> Matrix:
        first, second = _pairs(latent.shape[1])
        feature = np.arange(len(first))
        slopes = np.zeros((len(latent), len(first), latent.shape[1]))
        slopes[:, feature, first] += latent[:, second]
        slopes[:, feature, second] += latent[:, first]
        return slopes

    def combined_jacobian(self, latent: Matrix, coefficients: Matrix) -> Matrix:
        # Each output is a quadratic form, so the whole Jacobian is one product with their Hessians.
        r, m = latent.shape[1], coefficients.shape[1]
        first, second = _pairs(r)
        hessians = np.zeros((r, m, r))
        hessians[first, :, second] += coefficients
        hessians[second, :, first] += coefficients
        return (latent @ hessians.reshape(r, m * r)).reshape(len(latent), m, r)


@dataclass(frozen=True, init=False, repr=False)
class Powers(FeatureMap):
    """Powers of each coordinate, without cross terms.

    Parameters
    ----------
    *exponents : int
        One or more whole numbers ≥ 1. Each gives r features, in the order given.

    Examples
    --------
    >>> import numpy as np
    >>> from kernel_manifolds.kernels import Powers
    >>> Powers(2, 3)(np.array([[2.0, 3.0]]))
    array([[ 4.,  9.,  8., 27.]])
    """

    exponents: tuple[int, ...]

    def __init__(self, *exponents: int) -> None:
        if not exponents:
            raise ValueError("Powers needs at least one exponent, as in Powers(2, 3).")
        object.__setattr__(self, "exponents", tuple(check_count("An exponent", p) for p in exponents))

    def __call__(self, latent: Matrix) -> Matrix:
        return np.hstack([latent**p for p in self.exponents])

    def jacobian(self, latent: Matrix) -> Matrix:
        identity = np.eye(latent.shape[1])
        return np.hstack([p * latent[..., None] ** (p - 1) * identity for p in self.exponents])

    def __repr__(self) -> str:
        return f"Powers({', '.join(map(str, self.exponents))})"


@dataclass(frozen=True)
class UserFeatures(FeatureMap):
    function: Callable[[Matrix], Matrix]

    def __call__(self, latent: Matrix) -> Matrix:
        features = np.asarray(self.function(latent), dtype=np.float64)
        if features.ndim != 2 or len(features) != len(latent):
            raise ValueError(
                "features must map an (n, r) array to an (n, n_features) array, "
                f"but it mapped {latent.shape} to {features.shape}."
            )
        return features


def as_feature_map(features: FeatureMap | Callable[[Matrix], Matrix] | None) -> FeatureMap:
    if features is None:
        return Quadratic()
    if isinstance(features, FeatureMap):
        return features
    if callable(features) and not isinstance(features, type):
        return UserFeatures(features)
    raise ValueError(f"features must be Quadratic(), Powers(...) or a function of rows, not {features!r}.")
