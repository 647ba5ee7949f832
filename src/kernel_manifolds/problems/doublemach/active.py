"""The cells that waves have reached.

More than half of the domain, on average, is still the uniform gas ahead of the shock or behind it.
So each row has a span of *active* cells, which only ever widens, and only those are worked on.
"""

import numpy as np
from numpy.typing import NDArray

from kernel_manifolds.problems.doublemach.gas import GAMMA, Array
from kernel_manifolds.problems.doublemach.jit import compiled, index, inlined
from kernel_manifolds.problems.doublemach.wedge import GHOSTS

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
