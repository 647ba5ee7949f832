"""Advection, diffusion and reaction on the unit square, with a boundary layer.

    u_t - α Δu + β·∇u + γ u = 1,    u = 0 on the boundary and at t = 0.

Central differences for the diffusion and upwind ones for the advection turn it into
dU/dt = A_y U + U A_xᵀ + 1 for the matrix U[y, x] of interior values.
"""

import math

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.linalg import expm, svd

from kernel_manifolds.arrays import EPS, Matrix, Vector
from kernel_manifolds.checks import check_count, check_positive, count_steps
from kernel_manifolds.machine import require_memory

__all__ = ["simulate"]

_ADVECTION_X = 0.5 * math.cos(math.pi / 3)
_ADVECTION_Y = 0.5 * math.sin(math.pi / 3)
_REACTION = 1.0
_TAYLOR_TERMS = 19  # 1/19! is below round-off


def simulate(
    alpha: float,
    points: int = 256,
    final_time: float = 5.0,
    time_step: float = 0.01,
    *,
    solver: str = "exact",
    rtol: float = 1e-3,
) -> xr.Dataset:
    """Solve for one diffusion coefficient, and return u(snapshot, y, x).

    Parameters
    ----------
    alpha : float
        The diffusion coefficient α.
    points : int
        Interior grid points in each direction.
    final_time, time_step : float
        There is a snapshot at each multiple of `time_step`, from 0 to `final_time`.
    solver : {"exact", "bdf"}
        "exact" integrates the discretised equation in time to round-off. "bdf" is the paper's
        `scipy.integrate.solve_ivp`.
    rtol : float
        The relative tolerance of "bdf". The absolute one is a thousandth of it, as in SciPy's defaults.

    Examples
    --------
    >>> from kernel_manifolds.problems import advdiff
    >>> advdiff.simulate(1e-3, points=16, final_time=1.0, time_step=0.25).u.shape
    (5, 16, 16)
    """
    check_positive("alpha", alpha)
    check_count("points", points, 1)
    check_positive("rtol", rtol)
    if solver not in ("exact", "bdf"):
        raise ValueError(f'solver must be "exact" or "bdf", not {solver!r}.')
    n_steps = count_steps(final_time, time_step)
    require_memory(
        8.0 * (n_steps + 20) * int(points) ** 2 * (2 if solver == "bdf" else 1),
        f"A run of {n_steps + 1} snapshots on {points} × {points} points",
        "Lower points, or raise time_step.",
    )

    times = np.linspace(0.0, final_time, n_steps + 1)
    along_y, along_x = (_operator(alpha, speed, points) for speed in (_ADVECTION_Y, _ADVECTION_X))
    attrs = {"problem": "advdiff", "alpha": float(alpha), "solver": solver}
    if solver == "exact":
        u = _integrate_exactly(along_y, along_x, times)
    else:
        u = _integrate_bdf(along_y, along_x, times, rtol)
        attrs["rtol"] = rtol
    grid = np.arange(1, points + 1) / (points + 1)
    unitless = {"units": "1"}
    return xr.Dataset(
        {"u": (("snapshot", "y", "x"), u, unitless)},
        {"time": ("snapshot", times, unitless), "y": ("y", grid, unitless), "x": ("x", grid, unitless)},
        attrs,
    )


def _operator(alpha: float, speed: float, points: int) -> Matrix:
    """The (points, points) operator of one direction, with half of the reaction."""
    diffusion, advection = alpha * (points + 1) ** 2, speed * (points + 1)
    return (
        (diffusion + advection) * np.eye(points, k=-1)
        - (2 * diffusion + advection + _REACTION / 2) * np.eye(points)
        + diffusion * np.eye(points, k=1)
    )


def _first_step(along_y: Matrix, along_x: Matrix, step: float) -> tuple[Matrix, Matrix, Matrix]:
    """U(step), exp(step A_y) and exp(step A_x).

    A Taylor series gives U at a time too short to be stiff, and U(2t) = U(t) + exp(t A_y) U(t) exp(t A_x)ᵀ
    doubles that time. Diagonalising would fail: upwinding makes the eigenvectors nearly parallel.
    """
    stiffness = step * (np.linalg.norm(along_y, 1) + np.linalg.norm(along_x, 1))
    doublings = max(0, math.ceil(math.log2(stiffness)))
    short = step / 2**doublings
    u = term = np.full(along_y.shape, short)
    for order in range(2, _TAYLOR_TERMS + 1):
        term = short / order * (along_y @ term + term @ along_x.T)
        u = u + term
    flow_y, flow_x = _flush(expm(short * along_y)), _flush(expm(short * along_x))
    for _ in range(doublings):
        u = u + flow_y @ u @ flow_x.T
        flow_y, flow_x = _flush(flow_y @ flow_y), _flush(flow_x @ flow_x)
    return u, flow_y, flow_x


def _flush(matrix: Matrix) -> Matrix:
    """Zero the entries whose products would be subnormal, which many processors handle slowly."""
    return np.where(np.abs(matrix) < 1e-100, 0.0, matrix)


def _integrate_exactly(along_y: Matrix, along_x: Matrix, times: Vector) -> Matrix:
    """U at evenly spaced times from 0, as (times, y, x).

    The increment of step k is exp(t_k A_y) U(t_1) exp(t_k A_x)ᵀ. U(t_1) has a low numerical rank, so
    only its two thin factors need to move.
    """
    first, flow_y, flow_x = _first_step(along_y, along_x, float(times[1]))
    left, values, right = svd(first, lapack_driver="gesvd")
    kept = values > EPS * values[0]
    left, right = left[:, kept] * values[kept], right[kept].T
    u = np.zeros((len(times), *first.shape))
    for k in range(1, len(times)):
        np.matmul(left, right.T, out=u[k])
        u[k] += u[k - 1]
        left, right = _flush(flow_y @ left), _flush(flow_x @ right)
    return u


def _integrate_bdf(along_y: Matrix, along_x: Matrix, times: Vector, rtol: float) -> Matrix:
    from scipy.integrate import solve_ivp  # slow to import, and seldom needed

    system = sparse.kronsum(sparse.csr_array(along_x), sparse.csr_array(along_y), format="csc")
    solution = solve_ivp(
        lambda _, u: system @ u + 1.0,
        (0.0, times[-1]),
        np.zeros(system.shape[0]),
        method="BDF",
        t_eval=times,
        jac=system,
        rtol=rtol,
        atol=1e-3 * rtol,
    )
    if not solution.success:
        raise ValueError(
            f'BDF failed at rtol = {rtol:g}: {solution.message} Raise it, or use solver="exact".'
        )
    return np.ascontiguousarray(solution.y.T).reshape(len(times), *along_y.shape)
