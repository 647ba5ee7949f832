"""The solver runs that a study needs to reach a tolerance, beside a Sobol design, in one process.

    python benchmarks/study.py [--seeds 2] [--most 40]

Both start from the same 8 Sobol runs and add 4 at a time. A design has reached a tolerance when its mean
relative ℓ2 error at 200 random parameters is within it. A study does not know that error, and stops by its
estimate, so the table also has where it stops, and the true error there. Each cell lists the seeds.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from surrogate_design import PROBLEMS
from timing import show

from kernel_manifolds import Surrogate
from kernel_manifolds.problems.duct import simulate
from kernel_manifolds.study.planning.studies import Range, Study
from kernel_manifolds.study.solver.design import Point, next_runs

TOLERANCES = 1e-2, 1e-3


class Round(NamedTuple):
    runs: int
    error: float
    estimate: float


def duct(speed: float, height: float) -> np.ndarray:
    return simulate(speed, height).values.ravel()


def compare(solver: Callable[..., np.ndarray], bounds: list, most: int, n_seeds: int) -> Iterator[tuple]:
    ranges = {f"p{index}": Range(*own) for index, own in enumerate(bounds)}
    study = Study("", "", ranges, first=8, batch=4, most=most, tolerance=min(TOLERANCES), reading={})
    test = pd.DataFrame(
        np.random.default_rng(0).uniform(*np.transpose(bounds), (200, len(bounds))), None, ranges
    )
    true = np.array([solver(*row) for row in test.values])

    def rounds(seed: int, is_guided: bool) -> Iterator[Round]:
        points: list[Point] = []
        fields, model = [], None
        while new := next_runs(study, points, [], model if is_guided else None, seed):
            points, fields = points + new, fields + [solver(*point.values()) for point in new]
            model = Surrogate().fit(pd.DataFrame(points), np.array(fields))
            error = np.mean(np.linalg.norm(model.predict(test) - true, axis=1) / np.linalg.norm(true, axis=1))
            yield Round(len(points), error, model.tuning_.estimated_error)
            if max(error, model.tuning_.estimated_error * is_guided) <= study.tolerance:
                return

    def first(history: list[Round], key: str, tolerance: float) -> Round | None:
        return next((own for own in history if getattr(own, key) <= tolerance), None)

    plain, guided = (
        [list(rounds(seed, is_guided)) for seed in range(n_seeds)] for is_guided in (False, True)
    )
    for tolerance in TOLERANCES:
        columns = [
            [first(history, key, tolerance) for history in design]
            for design, key in [(plain, "error"), (guided, "error"), (guided, "estimate")]
        ]
        counts = (", ".join(str(own.runs) if own else f">{most}" for own in column) for column in columns)
        errors = ", ".join(f"{own.error:.1e}" if own else "-" for own in columns[-1])
        yield tolerance, *counts, errors


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=2, help="the number of Sobol sequences")
    parser.add_argument("--most", type=int, default=40, help="the budget of runs")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    problems = {duct: [(5, 20), (0.1, 0.3)]} | PROBLEMS
    headers = "tolerance", "Sobol reaches", "study reaches", "study stops", "error there"
    for solver, bounds in problems.items():
        show(solver.__name__, headers, list(compare(solver, bounds, arguments.most, arguments.seeds)))
