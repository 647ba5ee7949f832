"""Kernels made of inner products: of the points themselves, or of their features."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kernel_manifolds.arrays import Matrix, Vector
from kernel_manifolds.checks import check_count, check_positive
from kernel_manifolds.kernels.base import Kernel
from kernel_manifolds.kernels.features import FeatureMap, as_feature_map

# The time grows with the degree, and powers of 2 overflow just beyond this one.
_HIGHEST_DEGREE = 1000


@dataclass(frozen=True)
class Polynomial(Kernel):
    """The polynomial kernel k(x, y) = (c + ρ xᵀy)^degree.

    Parameters
    ----------
    degree : int, default=3
        The highest power, from 1 to 1000.
    c : float, default=1.0
        The constant, c ≥ 0. Larger values favour the lower powers, and 0 leaves only the highest.
    rho : float, optional
        The factor ρ > 0 of the inner product. The default is 1/r, for points of r coordinates.

    Examples
    --------
    >>> import numpy as np
    >>> from kernel_manifolds.kernels import Polynomial
    >>> Polynomial(degree=2)(np.array([[1.0, 1.0]]), np.array([[1.0, 3.0]]))
    array([[9.]])
    """

    degree: int = 3
    c: float = 1.0
    rho: float | None = None

    def __post_init__(self) -> None:
        if check_count("degree", self.degree) > _HIGHEST_DEGREE:
            raise ValueError(f"degree must be at most {_HIGHEST_DEGREE}, not {self.degree}.")
        check_positive("c", self.c, or_zero=True)
        if self.rho is not None:
            check_positive("rho", self.rho)

    def _rho(self, x: Matrix) -> float:
        return 1 / x.shape[1] if self.rho is None else self.rho

    def __call__(self, x: Matrix, y: Matrix) -> Matrix:
        base = x @ y.T
        base *= self._rho(x)
        base += self.c
        # Repeated products are several times faster than `**`, which calls pow.
        values = base.copy()
        for _ in range(self.degree - 1):
            values *= base
        return values

    def diagonal(self, x: Matrix) -> Vector:
        return (self.c + self._rho(x) * np.sum(x * x, axis=1)) ** self.degree

    def gradient(self, x: Matrix, y: Matrix) -> Matrix:
        rho = self._rho(x)
        return (self.degree * rho * (self.c + rho * x @ y.T) ** (self.degree - 1))[..., None] * y


class FeatureKernel(Kernel):
    """The kernel of a feature map: k(x, y) = φ(x)ᵀ G φ(y).

    With the default features, a `KernelManifold` with this kernel is the paper's kernel quadratic manifold.

    Parameters
    ----------
    features : FeatureMap or function, optional
        φ, from (n, r) to (n, n_φ). The default is ``Quadratic()``.
    gram : (n_φ, n_φ) array, optional
        G, symmetric and positive definite. The default is I/n_φ.

    Examples
    --------
    >>> import numpy as np
    >>> from kernel_manifolds.kernels import FeatureKernel, Powers
    >>> FeatureKernel(Powers(2))(np.array([[2.0]]), np.array([[3.0]]))
    array([[36.]])
    """

    def __init__(
        self, features: FeatureMap | Callable[[Matrix], Matrix] | None = None, gram: Matrix | None = None
    ) -> None:
        self.features = as_feature_map(features)
        self.gram = None if gram is None else np.array(gram, dtype=np.float64)
        self._root = None if self.gram is None else _cholesky(self.gram)

    def times_root(self, values: Matrix, transpose: bool = False) -> Matrix:
        """(…, n_φ) values times L, or Lᵀ, where G = L Lᵀ."""
        n_features = values.shape[-1]
        if self._root is None:
            return values / np.sqrt(n_features)
        if len(self._root) != n_features:
            raise ValueError(f"gram has shape {self._root.shape}, but there are {n_features} features.")
        return values @ (self._root.T if transpose else self._root)

    def embed(self, x: Matrix) -> Matrix:
        """The (n, n_φ) rows whose plain inner products are the kernel."""
        return self.times_root(self.features(x))

    def __call__(self, x: Matrix, y: Matrix) -> Matrix:
        left = self.embed(x)
        return left @ (left if x is y else self.embed(y)).T

    def diagonal(self, x: Matrix) -> Vector:
        return np.sum(self.embed(x) ** 2, axis=1)

    def gradient(self, x: Matrix, y: Matrix) -> Matrix:
        return self.features.combined_jacobian(x, self.times_root(self.embed(y), transpose=True).T)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FeatureKernel) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[FeatureMap, bytes | None]:
        return self.features, None if self.gram is None else self.gram.tobytes()

    def __repr__(self) -> str:
        gram = "" if self.gram is None else f", gram=<{len(self.gram)} × {len(self.gram)}>"
        return f"FeatureKernel({self.features!r}{gram})"


def _cholesky(gram: Matrix) -> Matrix:
    if gram.ndim == 2 and gram.shape == gram.T.shape and np.allclose(gram, gram.T, 0, 1e-12 * gram.max()):
        try:
            return np.linalg.cholesky(gram)
        except np.linalg.LinAlgError:
            pass
    raise ValueError(f"gram must be a symmetric positive definite matrix; this {gram.shape} array is not.")
