"""The compiled finite-volume scheme: WENO-JS on each conserved variable, and Rusanov's flux.

A stage passes once over the rows of cells, so what it has reconstructed is still in cache when it is
used. Every inner loop runs from zero over adjacent memory without a branch, and so is vectorised.
The formulas are arranged to have few divisions and square roots.

Half of the domain, on average, is gas at rest that the shock has yet to reach. So each row has a count
of `active` cells, from the left, and only those are computed.

All the compiled functions share this file because numba's cache does not notice a change in another.
"""

from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from kernel_manifolds.problems.doublemach.gas import GAMMA, Array
from kernel_manifolds.problems.doublemach.wedge import AT_REST, GHOSTS, Wedge

WENO_EPSILON = 1e-6
# A departure from rest this small is lost to rounding in a flux of order one.
NEGLIGIBLE = 1e-17

# Not the whole of fastmath: a failed step is recognised by its NaN.
_OPTIONS: dict[str, Any] = {"fastmath": {"contract", "nsz"}, "error_model": "numpy", "no_cfunc_wrapper": True}
_compiled = njit(cache=True, **_OPTIONS)
# Only compiled code calls these, and leaving out their wrappers shortens the compilation.
_inner = njit(no_cpython_wrapper=True, **_OPTIONS)
_inlined = njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)
# An unsigned index needs no test for wrapping round, which would stop the vectoriser.
_index: Any = np.uint64

Counts = NDArray[np.int64]
Cell = tuple[float, float, float, float]


@_inlined
def _weno3(before: float, after: float) -> tuple[float, float]:
    """The steps from a cell's mean down to its low face and up to its high one, from two differences."""
    rough_before = WENO_EPSILON + before * before
    rough_after = WENO_EPSILON + after * after
    # The weights 1/rough², over their common denominator.
    w0, w1 = rough_after * rough_after, rough_before * rough_before
    low_sum, high_sum = 2 * w0 + w1, w0 + 2 * w1
    scale = 0.5 / (low_sum * high_sum)
    s0, s1 = w0 * before, w1 * after
    return (2 * s0 + s1) * high_sum * scale, (s0 + 2 * s1) * low_sum * scale


@_inlined
def _weno5(d0: float, d1: float, d2: float, d3: float) -> tuple[float, float]:
    """As `_weno3`, from the four differences of five cells."""
    bend0, bend1, bend2 = d1 - d0, d2 - d1, d3 - d2
    slope0, slope1, slope2 = bend0 + 2 * d1, d1 + d2, bend2 - 2 * d2
    # Four times Jiang and Shu's ε + β.
    rough0 = 4 * WENO_EPSILON + slope0 * slope0 + 13 / 3 * bend0 * bend0
    rough1 = 4 * WENO_EPSILON + slope1 * slope1 + 13 / 3 * bend1 * bend1
    rough2 = 4 * WENO_EPSILON + slope2 * slope2 + 13 / 3 * bend2 * bend2
    w0, w1, w2 = rough1 * rough2, rough0 * rough2, rough0 * rough1
    w0, w1, w2 = w0 * w0, 6 * w1 * w1, w2 * w2
    low_sum, high_sum = 3 * w0 + w1 + w2, w0 + w1 + 3 * w2
    scale = (1 / 6) / (low_sum * high_sum)
    # The middle stencil's value, plus the outer stencils' weighted departures from it.
    s0, s2 = w0 * (bend0 - bend1), w2 * (bend1 - bend2)
    down = (slope1 + d1) * (1 / 6) + (3 * s0 + 2 * s2) * high_sum * scale
    up = (slope1 + d2) * (1 / 6) + (2 * s0 + 3 * s2) * low_sum * scale
    return down, up


@_inner
def _reconstruct(values: Array, start: int, stride: int, count: int, order: int, faces: Array) -> None:
    """Set `faces`, (2, 4, width), to the low and high face values of `count` cells from `values[start]` on.

    A cell's neighbours lie `stride` away in `values`.
    """
    for k in range(4):
        at = start + k * faces.shape[2]
        a, b, c = _index(at - 2 * stride), _index(at - stride), _index(at)
        d, e = _index(at + stride), _index(at + 2 * stride)
        if order == 5:
            for i in range(_index(count)):
                before, mean, after = values[b + i], values[c + i], values[d + i]
                down, up = _weno5(before - values[a + i], mean - before, after - mean, values[e + i] - after)
                faces[0, k, i], faces[1, k, i] = mean - down, mean + up
        elif order == 3:
            for i in range(_index(count)):
                mean = values[c + i]
                down, up = _weno3(mean - values[b + i], values[d + i] - mean)
                faces[0, k, i], faces[1, k, i] = mean - down, mean + up
        else:
            for i in range(_index(count)):
                faces[0, k, i] = faces[1, k, i] = values[c + i]


@_inlined
def _rusanov(left: Cell, right: Cell) -> tuple[Cell, bool]:
    """Twice the flux through a face, and whether both sides have positive density and pressure.

    A side is (density, normal momentum, tangential momentum, energy). The wave speed is the Roe
    average's |velocity| + sound speed.
    """
    rho_l, normal_l, along_l, energy_l = left
    rho_r, normal_r, along_r, energy_r = right
    product = rho_l * rho_r
    mean = np.sqrt(product)
    # One division gives both 1/ρ and both of the Roe weights over ρ.
    total = rho_l + mean
    inverse = 1 / (product * total)
    over_l, over_r = inverse * total * rho_r, inverse * total * rho_l
    weight_l, weight_r = inverse * product, inverse * rho_l * mean
    p_l = (GAMMA - 1) * (energy_l - 0.5 * over_l * (normal_l * normal_l + along_l * along_l))
    p_r = (GAMMA - 1) * (energy_r - 0.5 * over_r * (normal_r * normal_r + along_r * along_r))
    enthalpy_l, enthalpy_r = energy_l + p_l, energy_r + p_r
    u = weight_l * normal_l + weight_r * normal_r
    v = weight_l * along_l + weight_r * along_r
    squared = u * u + v * v
    sound = np.sqrt((GAMMA - 1) * (weight_l * enthalpy_l + weight_r * enthalpy_r - 0.5 * squared))
    speed = np.sqrt(squared) + sound
    u_l, u_r = normal_l * over_l, normal_r * over_r
    flux = (
        normal_l + normal_r + speed * (rho_l - rho_r),
        u_l * normal_l + p_l + (u_r * normal_r + p_r) + speed * (normal_l - normal_r),
        u_l * along_l + u_r * along_r + speed * (along_l - along_r),
        u_l * enthalpy_l + u_r * enthalpy_r + speed * (energy_l - energy_r),
    )
    return flux, (rho_l > 0) & (rho_r > 0) & (p_l > 0) & (p_r > 0)


@_inner
def _fluxes(
    left: Array, right: Array, values: Array, start: int, stride: int, count: int, flux: Array, valid: Array
) -> None:
    """Set `flux`, (4, width), to twice the fluxes through the low faces of cells from `values[start]` on.

    `left` and `right` are what `_reconstruct` gave for the cells on either side: one row of cells in
    the x direction, where `stride` is 1, and two rows in the y direction.
    """
    width = flux.shape[1]
    n, t, shift = (_index(1), _index(2), _index(1)) if stride == 1 else (_index(2), _index(1), _index(0))
    for i in range(_index(count)):
        j = i + shift
        (flux[0, i], flux[n, i], flux[t, i], flux[3, i]), valid[i] = _rusanov(
            (left[1, 0, i], left[1, n, i], left[1, t, i], left[1, 3, i]),
            (right[0, 0, j], right[0, n, j], right[0, t, j], right[0, 3, j]),
        )
    # WENO overshoots at a strong shock. Those few faces fall back to first order.
    normal, along, energy = np.int64(n) * width, np.int64(t) * width, 3 * width
    for i in range(count):
        if not valid[i]:
            a, b = start + i - stride, start + i
            (flux[0, i], flux[n, i], flux[t, i], flux[3, i]), _ = _rusanov(
                (values[a], values[a + normal], values[a + along], values[a + energy]),
                (values[b], values[b + normal], values[b + along], values[b + energy]),
            )


@_compiled
def _widen(state: Array, rest: Array, active: Counts) -> None:
    """Raise the counts of active cells to cover every cell whose stencil holds gas that is not at `rest`."""
    rows = state.shape[0]
    for row in range(rows):
        count, moving = active[row], False
        while count > 0 and not moving:
            for k in range(4):
                moving |= abs(state[row, k, GHOSTS + count - 1] - rest[k]) > NEGLIGIBLE
            count -= not moving
        for near in range(row - GHOSTS, row + GHOSTS + 1):
            needed = count + GHOSTS if near == row else count
            if GHOSTS <= near < rows - GHOSTS and active[near] < needed:
                # The ghost rows are active all along.
                active[near] = needed if needed < active[0] else active[0]


@_compiled
def _stage(
    state: Array,
    start: Array,
    keep: float,
    dt_dx: float,
    dt_dy: float,
    order: int,
    active: Counts,
    work: tuple[Array, ...],
    out: Array,
) -> None:
    """One Runge-Kutta stage: out = keep · start + (1 - keep) · (state + Δt · rate(state)).

    Parameters
    ----------
    state, start, out : (ny + 6, 4, nx + 6) ndarray
        The ghost cells of `state` must be filled. `out` is a separate array.
    dt_dx, dt_dy : float
        Δt/Δx and Δt/Δy.
    order : {1, 3, 5}
    active : (ny + 6,) ndarray
        How many cells of each row to compute.
    work : tuple
        The flat view of `state`, then the buffers that `NativeStage` allocates.
    """
    values, faces, faces_below, across, above, below, valid = work
    rows, _, width = state.shape
    # A variable rather than a constant, for which numba would compile each callee again.
    x_stride, y_stride = np.int64(1), 4 * width
    for row in range(GHOSTS - 1, rows - GHOSTS + 1):
        here = row * y_stride + GHOSTS
        count = active[row - 1] if active[row - 1] > active[row] else active[row]
        with_next = active[row + 1] if active[row + 1] > count else count
        _reconstruct(values, here, y_stride, with_next, order, faces)
        if row >= GHOSTS:
            _fluxes(faces_below, faces, values, here, y_stride, count, above, valid)
        faces, faces_below = faces_below, faces
        # Those faces complete the row before this one.
        if row > GHOSTS:
            last, count = here - y_stride, active[row - 1]
            _reconstruct(values, last - 1, x_stride, count + 2, order, faces)
            _fluxes(faces, faces, values, last, x_stride, count + 1, across, valid)
            for k in range(4):
                for i in range(count):
                    change = dt_dx * (across[k, i] - across[k, i + 1]) + dt_dy * (below[k, i] - above[k, i])
                    new = state[row - 1, k, i + GHOSTS] + 0.5 * change
                    out[row - 1, k, i + GHOSTS] = new + keep * (start[row - 1, k, i + GHOSTS] - new)
        above, below = below, above


@_compiled
def _wave_speeds(state: Array, active: Counts, speeds: Array) -> bool:
    """Raise `speeds`, (nx,), to each column's largest |velocity| + sound speed.

    Returns whether every density and pressure is positive.
    """
    failures = 0
    for row in range(GHOSTS, state.shape[0] - GHOSTS):
        for i in range(active[row]):
            cell = i + GHOSTS
            over = 1 / state[row, 0, cell]
            u, v = state[row, 1, cell] * over, state[row, 2, cell] * over
            squared = u * u + v * v
            heat = state[row, 3, cell] * over - 0.5 * squared
            speed = np.sqrt(squared) + np.sqrt(GAMMA * (GAMMA - 1) * heat)
            failures += not ((over > 0) & (heat > 0))
            speeds[i] = speed if speed > speeds[i] else speeds[i]
    return failures == 0


def fastest_wave(state: Array, active: Counts) -> float:
    """The largest |velocity| + sound speed in the active cells; NaN unless they are all physical."""
    speeds = np.zeros(state.shape[2])
    return float(speeds.max()) if _wave_speeds(state, active, speeds) else np.nan


class NativeStage:
    """A Runge-Kutta stage, as `stepping.Stage` describes it, for states that start from the wedge's."""

    def __init__(self, wedge: Wedge, order: int) -> None:
        self.wedge, self.order = wedge, order
        rows, _, width = wedge.state_shape
        self.active = np.full(rows, wedge.nx, dtype=np.int64)
        self.active[GHOSTS:-GHOSTS] = np.searchsorted(wedge.x, wedge.front(wedge.y, 0.0))
        self.buffers = (*np.empty((2, 2, 4, width)), *np.empty((3, 4, width)), np.empty(width, dtype=bool))

    def __call__(self, state: Array, start: Array, keep: float, dt: float, out: Array) -> None:
        _widen(state, AT_REST, self.active)
        work = state.reshape(-1), *self.buffers
        _stage(state, start, keep, dt / self.wedge.dx, dt / self.wedge.dy, self.order, self.active, work, out)
