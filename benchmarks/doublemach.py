"""The native Euler solver beside pressio-demoapps, at the paper's size and 30°.

    python benchmarks/doublemach.py [--pressio-steps 1000]

Both solvers use one thread, so the times are CPU seconds, which other work on the machine disturbs less.
"""

import argparse
import time
from collections import deque

from timing import show

from kernel_manifolds.problems.doublemach import pressio
from kernel_manifolds.problems.doublemach.native import NativeStage
from kernel_manifolds.problems.doublemach.stepping import march
from kernel_manifolds.problems.doublemach.wedge import Wedge

WEDGE = Wedge(30, 600, 150)
TIME_STEP = 2.5e-4
STEPS = 1000


def native_seconds(order: int, n_steps: int = STEPS) -> float:
    started = time.process_time()
    deque(march(WEDGE, NativeStage(WEDGE, order), order, TIME_STEP, n_steps), maxlen=0)
    return time.process_time() - started


def pressio_seconds(n_steps: int) -> float:
    """Its own problem and its own SSP3. Every step costs it the same, so a few stand for all."""
    problem, _mesh = pressio.create_problem(WEDGE.x, WEDGE.y, order=3)
    state = problem.initialCondition()
    started = time.process_time()
    pressio.require(3).advanceSSP3(problem, state, TIME_STEP, n_steps)
    return (time.process_time() - started) * STEPS / n_steps


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--pressio-steps", type=int, default=100, help="steps to time, scaled to 1000")
    pressio_steps = parser.parse_args().pressio_steps

    # Compiles the solver, or loads it from the cache.
    native_seconds(1, n_steps=1)
    weno3, weno5 = native_seconds(3), native_seconds(5)
    times = [("native WENO3", weno3), ("native WENO5", weno5)]
    ratios = [("native WENO5 / native WENO3", weno5 / weno3, "at most 2")]
    try:
        peer = pressio_seconds(pressio_steps)
    except ValueError as absent:
        print(absent)
    else:
        times.append((f"pressio-demoapps WENO3, from {pressio_steps} steps", peer))
        ratios.append(("pressio-demoapps WENO3 / native WENO3", peer / weno3, "at least 15"))
    show(f"Double Mach reflection: 600 × 150 cells, {STEPS} steps", ["solver", "seconds"], times)
    show("Ratios", ["", "measured", "target"], ratios)


if __name__ == "__main__":
    main()
