"""SSP3 time stepping, which both solvers share."""

import logging
import math
from collections.abc import Callable, Iterator
from typing import Protocol

from kernel_manifolds.problems.doublemach.native import Spans, copy_active, fastest_wave
from kernel_manifolds.problems.doublemach.wedge import Array, Wedge

logger = logging.getLogger(__name__)

# By order, the largest Courant number speed · Δt · (1/Δx + 1/Δy) of a step. 1.25 is SSP3's linear limit
# at first order. WENO's are 1.88 and 2.35, but at a Mach stem it takes lower-order stencils, and close
# to those limits it leaves cells of near vacuum.
COURANT_LIMITS = {1: 1.25, 3: 1.75, 5: 1.75}
MAX_HALVINGS = 6


class Stage(Protocol):
    # The cells that may have changed since the start.
    active: Spans

    def __call__(self, state: Array, start: Array, keep: float, dt: float) -> None:
        """Replace `state`, whose ghosts are filled, by keep · start + (1 - keep) · (state + Δt · rate)."""


def ssp3_step(
    stage: Stage,
    fill_ghosts: Callable[[Array, float], None],
    state: Array,
    start: Array,
    time: float,
    dt: float,
) -> None:
    """Advance `state` by Shu and Osher's three stages. `start` is a copy of it, which is left as it is."""
    for keep, elapsed in [(0.0, 0.0), (3 / 4, dt), (1 / 3, dt / 2)]:
        fill_ghosts(state, time + elapsed)
        stage(state, start, keep, dt)


def march(wedge: Wedge, stage: Stage, order: int, time_step: float, n_steps: int) -> Iterator[Array]:
    """Yield the state at 0, Δt, ..., n_steps · Δt. Each is overwritten once the next is asked for.

    A step is split into equal parts where it would be unstable, and a part is halved where it would
    leave a density or a pressure that is not positive.
    """
    state = wedge.initial_state()
    start = state.copy()
    speed = fastest_wave(state, stage.active)
    courant_per_speed = time_step * (1 / wedge.dx + 1 / wedge.dy)
    n_split = 0
    yield state
    for step in range(n_steps):
        parts = max(1, math.ceil(speed * courant_per_speed / COURANT_LIMITS[order]))
        done = halvings = 0
        while done < parts:
            time = (step + done / parts) * time_step
            ssp3_step(stage, wedge.fill_ghosts, state, start, time, time_step / parts)
            speed = fastest_wave(state, stage.active)
            if math.isfinite(speed):
                copy_active(state, stage.active, start)
                done += 1
            elif halvings < MAX_HALVINGS:
                copy_active(start, stage.active, state)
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
