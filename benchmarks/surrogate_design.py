"""`Surrogate.suggest` beside a Sobol design, and how well the error bars hold, on five problems.

    python benchmarks/surrogate_design.py [--batch 5] [--seeds 2]

Both designs start from the same 10 Sobol runs and grow to 40. Errors are mean relative ℓ2 errors at 200
random parameters.
"""

import argparse
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import erfc
from scipy.stats import gmean, qmc
from timing import show

from kernel_manifolds import Surrogate
from kernel_manifolds.problems import inflow_burgers

X = np.linspace(0, 1, 150)
A, B = (axis.ravel() for axis in np.meshgrid(X[::6], X[::6]))


def burgers(inflow: float, source: float) -> Any:
    return inflow_burgers.simulate(inflow, source, cells=48, time_step=0.7, n_steps=30).u.values.ravel()


def plume(wind: float, diffusivity: float, height: float) -> Any:
    spread = 4 * diffusivity * (A + 0.2) / wind
    return (np.exp(-((B - height) ** 2) / spread) + np.exp(-((B + height) ** 2) / spread)) / np.sqrt(spread)


def breakthrough(speed: float, dispersion: float) -> Any:
    return erfc((X - speed) / (2 * np.sqrt(dispersion)))


def reactor(rate: float, ratio: float, start: float) -> Any:
    growth = start / (start + (1 - start) * np.exp(-rate * X))
    return np.concatenate([growth, growth * np.exp(-ratio * rate * X)])


def channel(womersley: float, phase: float) -> Any:
    root = womersley * np.sqrt(1j)
    return 1 - X**2 + np.real(np.exp(1j * phase) * (1 - np.cosh(root * X) / np.cosh(root)))


PROBLEMS: dict[Callable[..., Any], list[tuple[float, float]]] = {
    burgers: [(4.25, 5.5), (0.015, 0.03)],
    plume: [(1, 5), (0.01, 0.1), (0.2, 0.6)],
    breakthrough: [(0.2, 0.8), (2e-4, 1e-2)],
    reactor: [(2, 20), (0.05, 0.5), (0.01, 0.2)],
    channel: [(1, 20), (0, 3)],
}


def compare(solver: Callable[..., Any], batch: int, n_seeds: int) -> tuple[Any, ...]:
    bounds = np.array(PROBLEMS[solver], dtype=float)

    def solve(points: Any) -> Any:
        return np.array([solver(*point) for point in points])

    test = np.random.default_rng(0).uniform(*bounds.T, (200, len(bounds)))
    true = solve(test)

    def judge(points: Any) -> tuple[float, float, float]:
        found, std = Surrogate().fit(points, solve(points)).predict(test, return_std=True)
        errors, bars, sizes = (np.linalg.norm(rows, axis=1) for rows in (found - true, std, true))
        return np.mean(errors / sizes), np.mean(errors <= 2 * bars), np.median(bars / errors)

    plain, ours = [], []
    for seed in range(n_seeds):
        sobol = qmc.scale(qmc.Sobol(len(bounds), seed=seed).random(40), *bounds.T)
        points = sobol[:10]
        while len(points) < 40:
            new = Surrogate().fit(points, solve(points)).suggest(min(batch, 40 - len(points)), bounds)
            points = np.vstack([points, new])
        plain.append(judge(sobol))
        ours.append(judge(points))
    errors = [gmean([scores[0] for scores in design]) for design in (plain, ours)]
    _, covered, ratios = np.transpose(plain + ours)
    ranges = f"{covered.min():.0%} to {covered.max():.0%}", f"{ratios.min():.2f} to {ratios.max():.2f}"
    return solver.__name__, *errors, errors[0] / errors[1], *ranges


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--batch", type=int, default=5, help="the runs suggested at a time")
    parser.add_argument("--seeds", type=int, default=2, help="the number of Sobol designs")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    rows = [compare(solver, arguments.batch, arguments.seeds) for solver in PROBLEMS]
    headers = ("", "Sobol", "suggest", "gain", "within two bars", "median bar over error")
    show(f"40 runs; mean gain {gmean([row[3] for row in rows]):.2f}", headers, rows)
