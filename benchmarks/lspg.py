"""LSPG on plane Burgers, beside all the rows, POD-LSPG and the full solve: errors and processor times.

    python benchmarks/lspg.py [--cells 100] [--steps 500] [--r 10 20] [--pod 60 120] [--finer]

The scheme can also be solved cell by cell in closed form, which a general code cannot do. Newton's method
with a sparse solver stands for that code. Both are timed.
"""

import argparse
import time
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.sparse.linalg import spsolve
from timing import show

from kernel_manifolds import LSPG, POD, KernelManifold
from kernel_manifolds.prediction.lspg.equations import Residual
from kernel_manifolds.prediction.lspg.solver import march
from kernel_manifolds.problems import plane_burgers
from kernel_manifolds.study.predictions.intrusive import MOST_ROWS, TESTS, TRAINING, runs_at, scores

# The slow solvers take only this many steps, from the middle of the first test run.
WINDOW = 10


def milliseconds(task: Callable[[], object], n_steps: int) -> float:
    start = time.process_time()
    task()
    return 1e3 * (time.process_time() - start) / n_steps


def newton(part: plane_burgers.Part, run: np.ndarray) -> None:
    """From the same extrapolation as LSPG's, to a millionth of a step's change."""
    for before, last in pairwise(run[: WINDOW + 1]):
        state, limit = 2 * last - before, 1e-6 * np.linalg.norm(last - before)
        while np.linalg.norm(values := part.residual(state, last, TESTS[0], 1)) > limit:
            state -= spsolve(part.jacobian(state, last, TESTS[0], 1).tocsc(), values)


def row(model: LSPG, tests: list[np.ndarray]) -> list[object]:
    found, manifold = scores(model, tests), model.manifold_
    start, mu = manifold.transform(tests[0][[len(tests[0]) // 2]])[0], np.array(TESTS[0])
    residuals = model._sample(), Residual.whole(manifold, model.equations)
    sampled, whole = (
        milliseconds(lambda own=own: march(own, start, WINDOW, mu), WINDOW) for own in residuals
    )
    errors, step = found["test_error"].values, 1e3 * float(found["step_seconds"])
    estimate = model.tuning_.estimated_error
    return [repr(model.manifold), len(model.rows_), errors[0], errors.mean(), estimate, step, whole / sampled]


def full_solves(cells: int, time_step: float, run: np.ndarray) -> None:
    part, n_steps = plane_burgers.equations(cells, time_step)(np.arange(2 * cells**2)), len(run) - 1
    times = [
        ["Newton, with SuperLU", milliseconds(lambda: newton(part, run[n_steps // 2 :]), WINDOW)],
        ["Closed form", milliseconds(lambda: runs_at(TESTS[:1], cells, time_step, n_steps), n_steps)],
    ]
    show(f"The full solve on {cells}² cells", ["solver", "ms a step"], times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=100)
    parser.add_argument("--steps", type=int, default=500)
    parser.add_argument("--r", type=int, nargs="*", default=[10, 20])
    parser.add_argument("--pod", type=int, nargs="*", default=[60, 120])
    parser.add_argument("--finer", action="store_true", help="again on four times the cells")
    options = parser.parse_args()
    time_step = 25 / options.steps
    for cells in [options.cells, 2 * options.cells][: 1 + options.finer]:
        training, tests = (runs_at(table, cells, time_step, options.steps) for table in (TRAINING, TESTS))
        table = []
        for manifold in [*map(KernelManifold, options.r), *map(POD, options.pod)]:
            most = MOST_ROWS if isinstance(manifold, KernelManifold) else "auto"
            model, start = (
                LSPG(manifold, plane_burgers.equations(cells, time_step), most),
                time.process_time(),
            )
            model.fit(training, TRAINING)
            seconds = time.process_time() - start
            table.append([*row(model, tests), seconds])
        headers = [
            "rows",
            "first test",
            "mean error",
            "estimate",
            "ms a step",
            "all rows / sample",
            "fit (s)",
        ]
        show(f"LSPG on {cells}² cells", ["manifold", *headers], table)
        full_solves(cells, time_step, tests[0])


if __name__ == "__main__":
    main()
