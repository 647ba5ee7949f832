"""What a kernel is, and the sums, products and multiples of kernels."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from numbers import Real

from kernel_manifolds.arrays import Matrix, Vector
from kernel_manifolds.checks import check_positive


class Kernel(ABC):
    """The base class of kernels: symmetric functions k(x, y) of points, which are rows.

    Kernels combine with ``+``, ``*`` and positive factors. In `set_params`, the parts of a sum or product
    are ``left`` and ``right``, and those of a multiple ``factor`` and ``kernel``. For a kernel of your own,
    supply ``__call__``, `diagonal` and `gradient`. A model that holds one cannot be saved.

    Examples
    --------
    >>> import numpy as np
    >>> from kernel_manifolds.kernels import RBF, Polynomial
    >>> kernel = RBF("gaussian") + 2.0 * Polynomial(2)
    >>> kernel(np.zeros((1, 3)), np.zeros((2, 3)))
    array([[3., 3.]])
    """

    # Makes `np.float64(2) * kernel` call `__rmul__`.
    __array_ufunc__ = None

    @abstractmethod
    def __call__(self, x: Matrix, y: Matrix) -> Matrix:
        """The (n, n') matrix k(xᵢ, yⱼ), newly allocated, for x of shape (n, r) and y of shape (n', r)."""

    @abstractmethod
    def diagonal(self, x: Matrix) -> Vector:
        """The (n,) values k(xᵢ, xᵢ)."""

    @abstractmethod
    def gradient(self, x: Matrix, y: Matrix) -> Matrix:
        """The (n, n', r) derivatives of k(xᵢ, yⱼ) with respect to xᵢ."""

    def __add__(self, other: "Kernel") -> "Kernel":
        return Sum(self, other) if isinstance(other, Kernel) else NotImplemented

    def __mul__(self, other: "Kernel | float") -> "Kernel":
        if isinstance(other, Kernel):
            return Product(self, other)
        if isinstance(other, Real):
            return Scaled(check_positive("A kernel's factor", other), self)
        return NotImplemented

    __rmul__ = __mul__


def _as_factor(kernel: Kernel) -> str:
    return f"({kernel!r})" if isinstance(kernel, Sum) else repr(kernel)


@dataclass(frozen=True, repr=False)
class Sum(Kernel):
    left: Kernel
    right: Kernel

    def __call__(self, x: Matrix, y: Matrix) -> Matrix:
        values = self.left(x, y)
        values += self.right(x, y)
        return values

    def diagonal(self, x: Matrix) -> Vector:
        return self.left.diagonal(x) + self.right.diagonal(x)

    def gradient(self, x: Matrix, y: Matrix) -> Matrix:
        return self.left.gradient(x, y) + self.right.gradient(x, y)

    def __repr__(self) -> str:
        return f"{self.left!r} + {self.right!r}"


@dataclass(frozen=True, repr=False)
class Product(Kernel):
    left: Kernel
    right: Kernel

    def __call__(self, x: Matrix, y: Matrix) -> Matrix:
        values = self.left(x, y)
        values *= self.right(x, y)
        return values

    def diagonal(self, x: Matrix) -> Vector:
        return self.left.diagonal(x) * self.right.diagonal(x)

    def gradient(self, x: Matrix, y: Matrix) -> Matrix:
        left, right = self.left(x, y)[..., None], self.right(x, y)[..., None]
        return self.left.gradient(x, y) * right + left * self.right.gradient(x, y)

    def __repr__(self) -> str:
        return f"{_as_factor(self.left)} * {_as_factor(self.right)}"


@dataclass(frozen=True, repr=False)
class Scaled(Kernel):
    factor: float
    kernel: Kernel

    def __post_init__(self) -> None:
        check_positive("A kernel's factor", self.factor)

    def __call__(self, x: Matrix, y: Matrix) -> Matrix:
        values = self.kernel(x, y)
        values *= self.factor
        return values

    def diagonal(self, x: Matrix) -> Vector:
        return self.factor * self.kernel.diagonal(x)

    def gradient(self, x: Matrix, y: Matrix) -> Matrix:
        return self.factor * self.kernel.gradient(x, y)

    def __repr__(self) -> str:
        return f"{self.factor!r} * {_as_factor(self.kernel)}"
