"""The compiled finite-volume scheme: WENO-JS on each conserved variable, and Rusanov's flux.

A stage passes once over the rows of cells, so what it has reconstructed is still in cache when it is
used. Every inner loop runs from zero over adjacent memory without a branch, and so is vectorised.
The formulas are arranged to have few divisions and square roots.

More than half of the domain, on average, is still the uniform gas ahead of the shock or behind it. So each
row has a span of *active* cells, which only ever widens, and only those are worked on.

`_stage` shares this file with all that it calls, because numba's cache misses a change in another.
"""

from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from kernel_manifolds.problems.doublemach.wedge import AT_REST, GAMMA, GHOSTS, Array, Wedge
from kernel_manifolds.problems.jit import cached

# Not the whole of fastmath: a failed step is recognised by its NaN.
_OPTIONS: dict[str, Any] = {"fastmath": {"contract", "nsz"}, "error_model": "numpy", "no_cfunc_wrapper": True}

compiled = cached(**_OPTIONS)
# For functions that only compiled code calls. Leaving out their wrappers shortens the compilation.
_UNWRAPPED: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}
inner = njit(**_UNWRAPPED)
inlined = njit(forceinline=True, **_UNWRAPPED)

# An unsigned index needs no test for wrapping round, which would stop the vectoriser.
index: Any = np.uint64

WENO_EPSILON = 1e-6

Cell = tuple[float, float, float, float]
# (ny + 6, 2): for each row of a state, the first of its active cells and the one after the last.
Spans = NDArray[np.int64]

# A departure from uniform flow is rounding error below this fraction of the flow's energy.
NEGLIGIBLE = 1e-15


@inlined
def _is_uniform(state: Array, row: int, cell: int, flow: Array) -> bool:
    departure = 0.0
    for k in range(4):
        departure += abs(state[row, k, cell] - flow[k])
    return departure <= NEGLIGIBLE * flow[3]


@compiled
def widen(state: Array, left_flow: Array, right_flow: Array, active: Spans) -> None:
    """Widen the spans to every cell whose stencil holds anything but the uniform flow on its side."""
    rows, _, width = state.shape
    for row in range(rows):
        first, stop = active[row, 0], active[row, 1]
        while first < stop and _is_uniform(state, row, first, left_flow):
            first += 1
        while first < stop and _is_uniform(state, row, stop - 1, right_flow):
            stop -= 1
        for near in range(row - GHOSTS, row + GHOSTS + 1):
            if GHOSTS <= near < rows - GHOSTS:
                reach = GHOSTS if near == row else 0
                while active[near, 0] > first - reach and active[near, 0] > GHOSTS:
                    active[near, 0] -= 1
                while active[near, 1] < stop + reach and active[near, 1] < width - GHOSTS:
                    active[near, 1] += 1


@compiled
def _wave_speeds(state: Array, active: Spans, speeds: Array) -> bool:
    """Raise `speeds` to each column's largest, and say whether every density and pressure is positive."""
    failures = 0
    for row in range(GHOSTS, state.shape[0] - GHOSTS):
        for i in range(index(active[row, 0]), index(active[row, 1])):
            over = 1 / state[row, 0, i]
            u, v = state[row, 1, i] * over, state[row, 2, i] * over
            squared = u * u + v * v
            heat = state[row, 3, i] * over - 0.5 * squared
            speed = np.sqrt(squared) + np.sqrt(GAMMA * (GAMMA - 1) * heat)
            failures += not ((over > 0) & (heat > 0))
            speeds[i] = speed if speed > speeds[i] else speeds[i]
    return failures == 0


@compiled
def copy_active(source: Array, active: Spans, target: Array) -> None:
    for row in range(GHOSTS, source.shape[0] - GHOSTS):
        for k in range(source.shape[1]):
            for i in range(index(active[row, 0]), index(active[row, 1])):
                target[row, k, i] = source[row, k, i]


def fastest_wave(state: Array, active: Spans) -> float:
    """The largest |velocity| + sound speed in the active cells; NaN unless they are all physical."""
    speeds = np.zeros(state.shape[2])
    return float(speeds.max()) if _wave_speeds(state, active, speeds) else np.nan


@inlined
def _weno3(before: float, after: float) -> tuple[float, float]:
    """The steps from a cell's mean down to its low face and up to its high one, from two differences."""
    rough_before = WENO_EPSILON + before * before
    rough_after = WENO_EPSILON + after * after
    # The weights 1/rough², over their common denominator.
    w0, w1 = rough_after * rough_after, rough_before * rough_before
    low_sum, high_sum = w0 + (w0 + w1), w1 + (w0 + w1)
    bend = (after - before) / (low_sum * high_sum)
    return 0.5 * (before + w1 * high_sum * bend), 0.5 * (after - w0 * low_sum * bend)


@inlined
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


@inner
def _reconstruct(
    values: Array, row: int, stride: int, first: int, stop: int, order: int, faces: Array
) -> None:
    """Set `faces`, (2, 4, width), to the low and high face values of the cells from `first` to `stop`.

    Their row starts at `values[row]`, and a cell's neighbours lie `stride` away.
    """
    cells = range(index(first), index(stop))
    # With a constant bound, the compiler would make four copies of each loop.
    for k in range(faces.shape[1]):
        at = row + k * faces.shape[2]
        a, b, c = index(at - 2 * stride), index(at - stride), index(at)
        d, e = index(at + stride), index(at + 2 * stride)
        if order == 5:
            for i in cells:
                before, mean, after = values[b + i], values[c + i], values[d + i]
                down, up = _weno5(before - values[a + i], mean - before, after - mean, values[e + i] - after)
                faces[0, k, i], faces[1, k, i] = mean - down, mean + up
        elif order == 3:
            for i in cells:
                mean = values[c + i]
                down, up = _weno3(mean - values[b + i], values[d + i] - mean)
                faces[0, k, i], faces[1, k, i] = mean - down, mean + up
        else:
            for i in cells:
                faces[0, k, i] = faces[1, k, i] = values[c + i]


@inlined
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


@inner
def _fluxes(
    left: Array, right: Array, values: Array, row: int, stride: int, first: int, stop: int, flux: Array
) -> None:
    """Set `flux[:4]` to twice the fluxes through the low faces of the cells from `first` to `stop`.

    `left` and `right` are what `_reconstruct` gave for the cells on either side: the same row in the
    x direction, where `stride` is 1, and two rows in the y direction. `flux[4]` is working space.
    """
    n, t, shift = (index(1), index(2), index(1)) if stride == 1 else (index(2), index(1), index(0))
    failures = 0
    for i in range(index(first), index(stop)):
        j = i - shift
        (flux[0, i], flux[n, i], flux[t, i], flux[3, i]), physical = _rusanov(
            (left[1, 0, j], left[1, n, j], left[1, t, j], left[1, 3, j]),
            (right[0, 0, i], right[0, n, i], right[0, t, i], right[0, 3, i]),
        )
        flux[4, i] = physical
        failures += not physical
    # WENO overshoots at a strong shock, which is near `stop`. Those faces fall back to first order.
    width = flux.shape[1]
    normal, along, energy = np.int64(n) * width, np.int64(t) * width, 3 * width
    face = stop
    while failures:
        face -= 1
        if not flux[4, face]:
            failures -= 1
            a, b = row + face - stride, row + face
            (flux[0, face], flux[n, face], flux[t, face], flux[3, face]), _ = _rusanov(
                (values[a], values[a + normal], values[a + along], values[a + energy]),
                (values[b], values[b + normal], values[b + along], values[b + energy]),
            )


@inlined
def _cover(active: Spans, low: int, high: int) -> tuple[int, int]:
    """The span that covers those of the rows from `low` to `high`, ghost rows aside."""
    first, stop = 1 << 62, 0
    for row in range(low, high + 1):
        if GHOSTS <= row < active.shape[0] - GHOSTS:
            first = active[row, 0] if active[row, 0] < first else first
            stop = active[row, 1] if active[row, 1] > stop else stop
    return first, stop


@compiled
def _stage(
    state: Array, start: Array, keep: float, dt_dx: float, dt_dy: float, order: int, active: Spans, work: Any
) -> None:
    """`NativeStage.__call__`, given Δt/Δx and Δt/Δy. `work` is the flat view of `state`, then the buffers."""
    values, faces, faces_below, faces_across, across, above, below = work
    rows, _, width = state.shape
    # A variable rather than a constant, for which numba would compile each callee again.
    x_stride, y_stride = np.int64(1), 4 * width
    for row in range(GHOSTS - 1, rows - GHOSTS + 2):
        if row <= rows - GHOSTS:
            first, stop = _cover(active, row - 1, row + 1)
            _reconstruct(values, row * y_stride, y_stride, first, stop, order, faces)
        # No stencil will read the row two below again, so it can be overwritten.
        done = row - 2
        if done >= GHOSTS:
            first, stop = active[done, 0], active[done, 1]
            _reconstruct(values, done * y_stride, x_stride, first - 1, stop + 1, order, faces_across)
            _fluxes(faces_across, faces_across, values, done * y_stride, x_stride, first, stop + 1, across)
            for k in range(state.shape[1]):
                for i in range(index(first), index(stop)):
                    change = dt_dx * (across[k, i] - across[k, i + index(1)]) + dt_dy * (
                        below[k, i] - above[k, i]
                    )
                    new = state[done, k, i] + 0.5 * change
                    state[done, k, i] = new + keep * (start[done, k, i] - new)
        if GHOSTS <= row <= rows - GHOSTS:
            above, below = below, above
            first, stop = _cover(active, row - 1, row)
            _fluxes(faces_below, faces, values, row * y_stride, y_stride, first, stop, above)
        faces, faces_below = faces_below, faces


class NativeStage:
    """A Runge-Kutta stage, as `stepping.Stage` describes it, for states that start from the wedge's."""

    def __init__(self, wedge: Wedge, order: int) -> None:
        self.wedge, self.order = wedge, order
        self.active = wedge.whole_rows()
        self.active[GHOSTS:-GHOSTS] = GHOSTS + np.searchsorted(wedge.x, wedge.front(wedge.y, 0.0))[:, None]
        widen(wedge.initial_state(), wedge.shocked, AT_REST, self.active)
        width = wedge.state_shape[2]
        self.buffers = (*np.empty((3, 2, 4, width)), *np.empty((3, 5, width)))

    def __call__(self, state: Array, start: Array, keep: float, dt: float) -> None:
        wedge = self.wedge
        widen(state, wedge.shocked, AT_REST, self.active)
        work = state.reshape(-1), *self.buffers
        _stage(state, start, keep, dt / wedge.dx, dt / wedge.dy, self.order, self.active, work)
