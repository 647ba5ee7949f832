"""Damped Gauss-Newton iterations on a manifold, for one step and for a run of steps."""

from typing import NamedTuple

import numpy as np

from kernel_manifolds.arrays import Mask, Matrix, Vector
from kernel_manifolds.prediction.lspg.equations import Given, Residual

# The least residual on a manifold is not 0. A step is solved once an update would change the residual by
# less than this share of its norm: the rest is small beside what the manifold leaves.
_TOLERANCE = 0.02
# At a kink of the residual the updates never get that small. Up to this share, they gain under 5%.
_TOLERANCE_AT_KINK = 0.3
# Where the residual does reach 0, an update of this relative size is the last.
_NEGLIGIBLE = 1e-9
_MOST_ITERATIONS = 40
_DAMPINGS = np.array([1e-14, *10.0 ** np.arange(-4, 5)])


class Solution(NamedTuple):
    """A step's coordinates, its residual's norm, and whether it converged. NaN if nothing was finite."""

    latent: Vector
    norm: float
    has_converged: bool


class Path(NamedTuple):
    """The (n + 1, r) coordinates of a run, each state's residual norm, and whether it converged."""

    latent: Matrix
    norms: Vector
    has_converged: Mask


@np.errstate(all="ignore")  # a trial may leave the residual's domain, and is then turned down
def minimize(residual: Residual, latent: Vector, given: Given) -> Solution:
    """The coordinates with the least residual, by Levenberg and Marquardt's method from `latent`."""
    state = residual.state(latent)
    values, least = residual(state, given), 0
    for _ in range(_MOST_ITERATIONS):
        if not np.isfinite(norm := float(np.linalg.norm(values))):
            break
        tangents = residual.tangents(latent)
        slopes = residual.slopes(state, tangents, values, given)
        hessian, gradient = slopes.T @ slopes, slopes.T @ values
        if not np.isfinite(hessian).all():
            break
        if not hessian.any():
            return Solution(latent, norm, norm == 0)
        scales = np.diag(hessian.diagonal() + _DAMPINGS[0] * hessian.trace())
        update = np.linalg.solve(hessian + _DAMPINGS[0] * scales, -gradient)
        change = np.linalg.norm(slopes @ update)
        if (
            change <= _TOLERANCE * norm
            or np.abs(tangents @ update).max() <= _NEGLIGIBLE * np.abs(state).max()
        ):
            return Solution(latent + update, norm, True)
        best = Solution(latent, norm, bool(change <= _TOLERANCE_AT_KINK * norm))
        for level in range(least, len(_DAMPINGS)):
            trial = latent + (
                np.linalg.solve(hessian + _DAMPINGS[level] * scales, -gradient) if level else update
            )
            values = residual(state := residual.state(trial), given)
            if np.linalg.norm(values) < norm:
                latent, least = trial, max(level - 1, 0)
                break
        else:
            return best
    else:
        return best
    return Solution(np.full_like(latent, np.nan), np.nan, False)


def march(residual: Residual, start: Vector, n_steps: int, parameters: Vector, first_step: int = 1) -> Path:
    """Take time steps. From a step whose residual is not finite, the path holds NaN."""
    path = Path(
        np.full((n_steps + 1, len(start)), np.nan), np.full(n_steps + 1, np.nan), np.zeros(n_steps + 1, bool)
    )
    path.latent[0], path.norms[0], path.has_converged[0] = start, 0.0, True
    for k in range(1, n_steps + 1):
        last = path.latent[k - 1]
        given = Given(residual.state(last), parameters, first_step + k - 1)
        solution = minimize(residual, 2 * last - path.latent[max(k - 2, 0)], given)
        if not solution.has_converged and k > 1:  # the extrapolation may have overshot
            solution = min(minimize(residual, last, given), solution, key=_failure)
        path.latent[k], path.norms[k], path.has_converged[k] = solution
        if np.isnan(solution.norm):
            break
    return path


def settle(residual: Residual, starts: Matrix, parameters: Vector) -> Path:
    """Solve a steady problem, as a path of one state, from the first of the starts that converges."""
    tried = []
    for start in starts:
        tried.append(minimize(residual, start, Given(None, parameters, None)))
        if tried[-1].has_converged:
            break
    return Path(*(np.array([value]) for value in min(tried, key=_failure)))


def _failure(solution: Solution) -> tuple[bool, bool, float]:
    return not solution.has_converged, bool(np.isnan(solution.norm)), solution.norm
