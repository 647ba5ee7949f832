"""The paper's seven radial basis functions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from kernel_manifolds.arrays import Matrix, Vector
from kernel_manifolds.checks import check_positive
from kernel_manifolds.kernels.base import Kernel

# Values in a block of the kernel matrix: without blocks, the temporaries take three times its memory.
_BLOCK = 2**15


class Profile(NamedTuple):
    """ψ(d), and ψ'(d)/d, which is what a gradient needs. Both take the scaled distance d."""

    value: Callable[[Matrix], Matrix]
    slope: Callable[[Matrix], Matrix]


def _off_zero(d: Matrix) -> Matrix:
    """1 where d is 0, so that the terms that vanish there come out as 0 and not as NaN."""
    return np.where(d > 0, d, 1.0)


PROFILES = {
    "gaussian": Profile(lambda d: np.exp(-d * d), lambda d: -2 * np.exp(-d * d)),
    "matern_basic": Profile(lambda d: np.exp(-d), lambda d: -np.exp(-d) / _off_zero(d)),
    "matern_linear": Profile(lambda d: (1 + d) * np.exp(-d), lambda d: -np.exp(-d)),
    "matern_quadratic": Profile(lambda d: (3 + d * (3 + d)) * np.exp(-d), lambda d: -(1 + d) * np.exp(-d)),
    "inverse_quadratic": Profile(lambda d: 1 / (1 + d * d), lambda d: -2 / (1 + d * d) ** 2),
    "inverse_multiquadric": Profile(lambda d: 1 / np.sqrt(1 + d * d), lambda d: -((1 + d * d) ** -1.5)),
    "thin_plate_spline": Profile(
        lambda d: d * d * np.log(_off_zero(d)), lambda d: 2 * np.log(_off_zero(d)) + 1
    ),
}


@dataclass(frozen=True, init=False, repr=False)
class RBF(Kernel):
    """A radial basis function: k(x, y) = ψ(d), with the scaled distance d = ‖ε (x − y)‖₂.

    Parameters
    ----------
    name : str
        The profile ψ, one of:

        - "gaussian": exp(−d²)
        - "matern_basic": exp(−d)
        - "matern_linear": (1 + d) exp(−d)
        - "matern_quadratic": (3 + 3d + d²) exp(−d)
        - "inverse_quadratic": 1 / (1 + d²)
        - "inverse_multiquadric": 1 / √(1 + d²)
        - "thin_plate_spline": d² log d, which is not positive definite
    epsilon : float or sequence of r floats, default=1.0
        The shape parameter ε > 0: one inverse length, or one for each coordinate. Smaller values give a
        wider kernel, and so a smoother fit.

    Examples
    --------
    >>> import numpy as np
    >>> from kernel_manifolds.kernels import RBF
    >>> RBF("inverse_quadratic", epsilon=0.5)(np.array([[0.0]]), np.array([[0.0], [2.0]]))
    array([[1. , 0.5]])
    """

    name: str
    epsilon: float | tuple[float, ...]

    def __init__(self, name: str, epsilon: float | Sequence[float] | Vector = 1.0) -> None:
        if name not in PROFILES:
            raise ValueError(f"Unknown RBF {name!r}. Choose one of: {', '.join(PROFILES)}.")
        values = tuple(check_positive("epsilon", value) for value in np.ravel(epsilon).tolist())
        object.__setattr__(self, "name", name)
        object.__setattr__(self, "epsilon", values if np.ndim(epsilon) else values[0])

    def _distances(self, x: Matrix, y: Matrix) -> Matrix:
        # From differences: expanding the square would lose half the digits between close points.
        if not isinstance(self.epsilon, tuple):
            return self.epsilon * cdist(x, y)
        if len(self.epsilon) != x.shape[1]:
            raise ValueError(
                f"epsilon has {len(self.epsilon)} values, but there are {x.shape[1]} latent coordinates."
            )
        return cdist(x, y, w=np.square(self.epsilon))

    def __call__(self, x: Matrix, y: Matrix) -> Matrix:
        profile = PROFILES[self.name].value
        if len(x) * len(y) <= _BLOCK:
            return profile(self._distances(x, y))
        values = np.empty((len(x), len(y)))
        step = max(8, _BLOCK // len(y))
        for start in range(0, len(x), step):
            rows = slice(start, start + step)
            if x is y:
                values[rows, start:] = block = profile(self._distances(x[rows], y[start:]))
                values[start:, rows] = block.T
            else:
                values[rows] = profile(self._distances(x[rows], y))
        return values

    def diagonal(self, x: Matrix) -> Vector:
        return PROFILES[self.name].value(np.zeros(len(x)))

    def gradient(self, x: Matrix, y: Matrix) -> Matrix:
        slope = PROFILES[self.name].slope(self._distances(x, y))
        return slope[..., None] * ((x[:, None] - y[None]) * np.square(self.epsilon))

    def __repr__(self) -> str:
        return f"RBF({self.name!r}, epsilon={self.epsilon!r})"
