"""Plane Burgers, solved by `LSPG` on POD and on a kernel manifold, for the target `predictions`."""

import logging
import time
from collections.abc import Sequence

import numpy as np
import xarray as xr

from kernel_manifolds.arrays import Matrix
from kernel_manifolds.manifolds.kernel import KernelManifold
from kernel_manifolds.manifolds.pod import POD
from kernel_manifolds.prediction.lspg import LSPG
from kernel_manifolds.problems import plane_burgers

logger = logging.getLogger(__name__)

# Those of Ares de Parga, Tezaur, Hernández and Farhat.
TRAINING = [(mu1, mu2) for mu1 in (4.25, 4.875, 5.5) for mu2 in (0.015, 0.0225, 0.03)]
TESTS = [(4.56, 0.019), (4.75, 0.020), (5.19, 0.026)]
MOST_ROWS = 800


def runs_at(table: Sequence[tuple[float, float]], cells: int, time_step: float, n_steps: int) -> list[Matrix]:
    runs = (plane_burgers.simulate(*mu, cells, time_step, n_steps) for mu in table)
    return [run["velocity"].values.reshape(n_steps + 1, -1) for run in runs]


def scores(model: LSPG, tests: list[Matrix]) -> xr.Dataset:
    """The errors of solving the runs at `TESTS`, and a step's processor time."""
    n_steps, start = len(tests[0]) - 1, time.process_time()
    paths = [model.predict(run[0], n_steps, mu, latent=True) for run, mu in zip(tests, TESTS, strict=True)]
    seconds = (time.process_time() - start) / (n_steps * len(tests))
    sizes, misses = np.linalg.norm(tests, axis=2), np.full((len(tests), n_steps + 1), np.nan)
    for own, path, run in zip(misses, paths, tests, strict=True):
        solved = np.isfinite(path).all(axis=1)
        own[solved] = np.linalg.norm(model.manifold_.inverse_transform(path[solved]) - run[solved], axis=1)
    return xr.Dataset(
        {
            "test_error": ("test", np.linalg.norm(misses, axis=1) / np.linalg.norm(sizes, axis=1)),
            "snapshot_error": (("test", "time"), misses / sizes),
            "estimated_error": model.tuning_.estimated_error,
            "n_rows": len(model.rows_),
            "step_seconds": seconds,
        }
    )


def errors(cells: int, time_step: float, n_steps: int, r: Sequence[int]) -> xr.Dataset:
    """The scores of each method at each latent dimension."""
    training, tests = (runs_at(table, cells, time_step, n_steps) for table in (TRAINING, TESTS))
    found = []
    for method, kind in ("kernel_auto", KernelManifold), ("pod", POD):
        for size in sorted(r):
            model = LSPG(kind(size), plane_burgers.equations(cells, time_step), MOST_ROWS)
            model.fit(training, TRAINING)
            logger.info("%s, r = %d. %s", method, size, model.tuning_)
            found.append(scores(model, tests).expand_dims(method=[method], r=[size]))
    merged = xr.merge(found, join="outer", compat="no_conflicts")
    return merged.assign_coords(time=time_step * np.arange(n_steps + 1))
