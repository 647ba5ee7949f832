"""The five forecasting problems: training runs, test runs, and each one's measure of error."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import norm

from kernel_manifolds import POD, KernelManifold
from kernel_manifolds.arrays import Matrix
from kernel_manifolds.problems import advdiff, heat, inflow_burgers, kdv, periodic_burgers


class Run(NamedTuple):
    states: Matrix
    parameters: Any = None
    inputs: Any = None


def relative(truth: Matrix, found: Matrix) -> float:
    return float(norm(truth - found) / norm(truth))


@dataclass(frozen=True)
class Case:
    """`tests` solves the test runs one at a time. A case's error is that of its worst one."""

    manifold: Any
    training: list[Run]
    tests: Callable[[], Iterator[Run]]
    error: Callable[[Matrix, Matrix], float] = relative
    # The parameters as a user would hand them to a peer that does not choose a logarithm itself.
    for_peers: Callable[[Any], Any] = np.asarray


def _solved(solver: Any, parameters: Any, **settings: Any) -> Iterator[Run]:
    for point in parameters:
        u = solver.simulate(*point, **settings).u.values
        yield Run(u.reshape(len(u), -1), np.array(point))


def kdv_case(quick: bool) -> Case:
    u = kdv.simulate().u.values
    mean = u[:1001].mean(axis=0)
    return Case(
        KernelManifold(5),
        [Run(u[:1001])],
        lambda: iter([Run(u[1000:])]),
        lambda truth, found: relative(truth - mean, found - mean),
    )


def periodic_case(quick: bool) -> Case:
    def grid(n: int) -> Iterator[Run]:
        return _solved(periodic_burgers, product(np.linspace(0.7, 0.9, n), np.linspace(0.9, 1.1, n)))

    def worst_snapshot(truth: Matrix, found: Matrix) -> float:
        return float(np.max(norm(truth - found, axis=1) / norm(truth, axis=1)))

    return Case(KernelManifold(5), list(grid(5)), partial(grid, 6 if quick else 21), worst_snapshot)


def inflow_case(quick: bool) -> Case:
    grid = product(np.linspace(4.25, 5.5, 10), np.linspace(0.015, 0.03, 8))
    tests = partial(_solved, inflow_burgers, [(4.3, 0.021), (5.15, 0.0285)])
    return Case(KernelManifold(20), list(_solved(inflow_burgers, grid)), tests)


def heat_case(quick: bool) -> Case:
    seen, new = heat.simulate(), heat.simulate(lambda t: 1 + np.sin(6 * np.pi * t) / 5 + t / 10)
    tests = [Run(run.u.values, None, run.input.values) for run in (seen, new)]
    return Case(
        POD(6, offset=None), [Run(seen.u.values[:200], None, seen.input.values[:200])], partial(iter, tests)
    )


def advdiff_case(quick: bool) -> Case:
    solved = partial(_solved, advdiff, points=64 if quick else 256)
    training = list(solved(np.geomspace(1e-6, 1e-1, 10)[:, None]))
    return Case(KernelManifold(10), training, partial(solved, [[1e-3]]), for_peers=np.log10)


CASES = {
    "kdv": kdv_case,
    "periodic_burgers": periodic_case,
    "inflow_burgers": inflow_case,
    "heat": heat_case,
    "advdiff": advdiff_case,
}
