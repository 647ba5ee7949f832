"""How well a Surrogate's estimate and error bars hold, on 40 sets that its rules were not settled on.

    python benchmarks/calibration.py [--seed 0]

Eight problems are each sampled in five designs, and tested at 200 random parameters within the runs' range.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from itertools import product

import numpy as np
from scipy.stats import qmc
from surrogate_design import PROBLEMS, X
from timing import show

from kernel_manifolds import Surrogate


def fin(biot: float, tip: float) -> np.ndarray:
    root = np.sqrt(biot)
    return (np.cosh(root * (1 - X)) + tip * np.sinh(root * (1 - X))) / (np.cosh(root) + tip * np.sinh(root))


def wake(distance: float, thrust: float, yaw: float) -> np.ndarray:
    width = 0.05 + 0.02 * distance
    return 1 - thrust * 0.05 / width * np.exp(-(((X - 0.5 - 0.03 * yaw * distance) / width) ** 2))


def contact(load: float) -> np.ndarray:
    return np.sqrt(np.maximum(load ** (2 / 3) - X**2, 0))


SOLVERS = PROBLEMS | {fin: [(0.1, 30), (0, 2)], wake: [(2, 10), (0.3, 0.8), (-1, 1)], contact: [(0.1, 0.9)]}


def designs(d: int, seed: int) -> Iterator[tuple[str, np.ndarray]]:
    few = qmc.LatinHypercube(d, seed=seed).random(3 + 5 * d)
    yield "few runs", few
    yield "twins", np.vstack([few, few + 1e-6])
    yield "Sobol", qmc.Sobol(d, seed=seed).random(16 * d)
    yield "random", np.random.default_rng(seed).random((30 * d, d))
    yield "grid", np.array(list(product(*d * [np.linspace(0, 1, {1: 10, 2: 6, 3: 4}[d])])))


def judge(solver: Callable[..., np.ndarray], train: np.ndarray, seed: int) -> tuple[float, ...]:
    test = np.random.default_rng(seed + 1).uniform(
        train.min(axis=0), train.max(axis=0), (200, train.shape[1])
    )
    fields, true = (np.array([solver(*point) for point in points]) for points in (train, test))
    model = Surrogate().fit(train, fields)
    found, std = model.predict(test, return_std=True)
    misses, bars, sizes = (np.linalg.norm(rows, axis=1) for rows in (found - true, std, true))
    error = np.mean(misses / sizes)
    ratio, alarms = error / model.tuning_.estimated_error, len(model.suspect_)
    return error, ratio, np.mean(misses <= 2 * bars), np.median(bars / misses), alarms


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=0)
    seed, rows = parser.parse_args().seed, []
    warnings.simplefilter("ignore")
    for solver, bounds in SOLVERS.items():
        low, high = np.transpose(bounds)
        for design, unit in designs(len(bounds), seed):
            rows.append((solver.__name__, design, *judge(solver, low + unit * (high - low), seed)))
    show(
        "Each set",
        [
            "Problem",
            "Design",
            "Error",
            "Over the estimate",
            "Within two bars",
            "Median bar over error",
            "False alarms",
        ],
        rows,
    )
    summary = []
    for design in [*dict.fromkeys(row[1] for row in rows), "all"]:
        _, ratios, within, _, alarms = np.transpose([row[2:] for row in rows if design in (row[1], "all")])
        counts = len(ratios), sum(ratios < 0.2), sum(ratios > 2), sum(within < 0.8), sum(alarms > 0)
        summary.append((design, *map(int, counts), np.median(ratios), ratios.max()))
    show(
        "In all",
        [
            "Design",
            "Sets",
            "Ratio under 1/5",
            "Over 2",
            "Under 80% within two bars",
            "With an alarm",
            "Median ratio",
            "Largest",
        ],
        summary,
    )


if __name__ == "__main__":
    main()
