"""The data of `peers.py`: three of the paper's cases, at the paper's sizes."""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context

import numpy as np

from kernel_manifolds.arrays import Indices, Matrix
from kernel_manifolds.kernels import RBF
from kernel_manifolds.machine import usable_cores
from kernel_manifolds.problems import advdiff, bracket, hifire


@dataclass
class Case:
    title: str
    train: Matrix
    test: Matrix
    groups: Indices | None  # each training snapshot's run, in the order of the parameter
    metric: Callable[[Matrix, Matrix], float]
    r: int
    papers_settings: dict
    papers_m_per_r: int
    shared_modes: int | None = None  # None: all


def relative_l2(exact: Matrix, decoded: Matrix) -> float:
    return float(np.linalg.norm(exact - decoded) / np.linalg.norm(exact))


def mean_relative_l2(exact: Matrix, decoded: Matrix) -> float:
    return float(np.mean(np.linalg.norm(exact - decoded, axis=1) / np.linalg.norm(exact, axis=1)))


def load_hifire() -> Case:
    flux = hifire.simulate().heat_flux.values.reshape(2500, -1)
    settings = {"kernel": RBF("gaussian", 0.1), "regularization": 1e-9, "normalize": True}
    return Case("hifire", flux[::2].copy(), flux[1::2].copy(), None, mean_relative_l2, 10, settings, 10)


def load_advdiff() -> Case:
    def run(alpha: float) -> Matrix:
        return advdiff.simulate(alpha).u.values.reshape(501, -1)

    train, groups = np.empty((5010, 256**2)), np.repeat(np.arange(10), 501)
    for rows, alpha in zip(np.split(train, 10), np.logspace(-6, -1, 10), strict=True):
        rows[:] = run(alpha)
    settings = {"kernel": RBF("matern_quadratic", 1e-2), "regularization": 1e-11, "normalize": False}
    # The 300th singular value is 1e-10 of the first.
    return Case("advdiff", train, run(1e-3), groups, relative_l2, 10, settings, 5, shared_modes=300)


def _displacement(velocity: float) -> Matrix:
    run = bracket.simulate(velocity, time_step=1e-6 if velocity == 200 else 1e-5)
    return run.displacement.values.reshape(1001, -1)


def load_bracket() -> Case:
    velocities = (200, 150, 100, 50, 10)  # the slowest run first
    with ProcessPoolExecutor(min(2, usable_cores()), get_context("spawn")) as pool:
        runs = dict(zip(velocities, pool.map(_displacement, velocities), strict=True))
    train, groups = np.vstack([runs[v] for v in (10, 50, 150, 200)]), np.repeat(np.arange(4), 1001)
    settings = {"kernel": RBF("matern_linear", 0.1), "regularization": 1e-7, "normalize": True}
    return Case("bracket displacement", train, runs[100], groups, relative_l2, 25, settings, 5)


CASES = {"hifire": load_hifire, "advdiff": load_advdiff, "bracket": load_bracket}
