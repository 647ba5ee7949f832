"""SSP3 time stepping, which both solvers share."""

import logging
import math
from collections.abc import Callable, Iterator
from typing import Protocol

from kernel_manifolds.problems.doublemach.gas import Array
from kernel_manifolds.problems.doublemach.native import Counts, fastest_wave
from kernel_manifolds.problems.doublemach.wedge import Wedge

logger = logging.getLogger(__name__)

# SSP3 is stable down to -2.51 on the real axis. By order, the flux damps a checkerboard at 2, 4/3
# and 16/15 times the Courant number speed · Δt · (1/Δx + 1/Δy), which gives that number's limits.
COURANT_LIMITS = {1: 1.25, 3: 1.88, 5: 2.35}
MAX_HALVINGS = 6


class Stage(Protocol):
    # For each row of a state, how many cells from the left may have changed since the start.
    active: Counts

    def __call__(self, state: Array, start: Array, keep: float, dt: float, out: Array) -> None:
        """Set the active cells of `out` to keep · start + (1 - keep) · (state + Δt · rate(state))."""


def ssp3_step(
    stage: Stage,
    fill_ghosts: Callable[[Array, float], None],
    state: Array,
    time: float,
    dt: float,
    scratch: Array,
    out: Array,
) -> None:
    """Set `out` to the state at `time + dt`, by Shu and Osher's three stages."""
    fill_ghosts(state, time)
    stage(state, state, 0.0, dt, out)
    fill_ghosts(out, time + dt)
    stage(out, state, 3 / 4, dt, scratch)
    fill_ghosts(scratch, time + dt / 2)
    stage(scratch, state, 1 / 3, dt, out)


def march(wedge: Wedge, stage: Stage, order: int, time_step: float, n_steps: int) -> Iterator[Array]:
    """Yield the state at 0, Δt, ..., n_steps · Δt. Each is overwritten once the next is asked for.

    A step is split into equal parts where it would be unstable, and a part is halved where it would
    leave a density or a pressure that is not positive.
    """
    state = wedge.initial_state()
    trial, scratch = state.copy(), state.copy()
    speed = fastest_wave(state, stage.active)
    courant_per_speed = time_step * (1 / wedge.dx + 1 / wedge.dy)
    n_split = 0
    yield state
    for step in range(n_steps):
        parts = max(1, math.ceil(speed * courant_per_speed / COURANT_LIMITS[order]))
        done = halvings = 0
        while done < parts:
            time = (step + done / parts) * time_step
            ssp3_step(stage, wedge.fill_ghosts, state, time, time_step / parts, scratch, trial)
            speed = fastest_wave(trial, stage.active)
            if math.isfinite(speed):
                state, trial, done = trial, state, done + 1
            elif halvings < MAX_HALVINGS:
                parts, done, halvings = 2 * parts, 2 * done, halvings + 1
            else:
                raise ValueError(
                    f"At t = {time:.6g} and {wedge.angle:g}°, the density or the pressure does not stay "
                    f"positive, even with time_step / {parts}. Use a reconstruction of lower order."
                )
        n_split += parts > 1
        if parts > 1 and n_split == 1:
            logger.info("At t = %.6g, time_step is too long: such steps are split.", step * time_step)
        yield state
    if n_split:
        logger.info("%d of the %d steps were split.", n_split, n_steps)
