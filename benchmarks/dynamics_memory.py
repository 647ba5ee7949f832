"""`Dynamics` on hidden variables and noise, beside HankelDMD and BOPDMD, and how often it warns.

Run with `python benchmarks/dynamics_memory.py [SEED ...]`. Times are processor seconds on one thread.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import product
from time import process_time

import numpy as np
import pydmd
from dynamics_systems import SYSTEMS, System, Test
from threadpoolctl import threadpool_limits
from timing import show

from kernel_manifolds import POD, Dynamics
from kernel_manifolds.arrays import Matrix

COMPARED = "membrane", "noisy membrane", "noisy waves", "Van der Pol, position only", "noisy Van der Pol"
ACCURATE, WRONG = 0.05, 0.2
# From (T, r) states and a number of steps, the states from the last one on.
Peer = Callable[[Matrix, int], Matrix]


def hankel(delays: int, rank: int, states: Matrix, n_steps: int) -> Matrix:
    model = pydmd.HankelDMD(svd_rank=rank, d=delays, opt=True, exact=True, reconstruction_method="first")
    model.fit(states.T).dmd_time["tend"] = len(states) - 1 + n_steps
    return model.reconstructed_data.real.T[len(states) - 1 :]


def optimized(delays: int, rank: int, states: Matrix, n_steps: int) -> Matrix:
    """BOPDMD on stacked states, without bagging, and with eigenvalues that may not grow."""
    stacked = pydmd.utils.pseudo_hankel_matrix(states.T, delays)
    model = pydmd.BOPDMD(svd_rank=rank, eig_constraints={"stable"})
    model.fit(stacked, np.arange(stacked.shape[1]))
    return model.forecast(len(states) - 1 + np.arange(n_steps + 1)).real.T[:, : states.shape[1]]


def candidates(method: Callable[..., Matrix], r: int) -> Iterator[Peer]:
    for delays, rank in product([1, 2, 12, 48], sorted({r, 2 * r, 12, 20})):
        if 1 < rank <= delays * r:
            yield partial(method, delays, rank)


def error(test: Test, found: Matrix, mean: Matrix) -> float:
    return float(
        np.nan_to_num(np.linalg.norm(found - test.truth) / np.linalg.norm(test.truth - mean), nan=np.inf)
    )


def peer_results(method: Callable[..., Matrix], system: System) -> list[float]:
    """Its error when tuned on the run's last fifth, and when picked on the test, and the tuning's time."""
    [run], test, rows, seconds = system.runs, system.tests[2], [], 0.0
    pod, cut = POD(system.r, offset=None).fit(run), int(0.8 * len(run))
    states = pod.transform(run)
    for peer in candidates(method, system.r):
        with suppress(np.linalg.LinAlgError):
            start = process_time()
            held_out = np.linalg.norm(peer(states[:cut], len(run) - cut) - states[cut - 1 :])
            seconds += process_time() - start
            found = peer(states, len(test.truth) - 1) @ pod.basis_
            rows.append((np.nan_to_num(held_out, nan=np.inf), error(test, found, run.mean(axis=0))))
    return [min(rows)[1], min(own for _, own in rows), seconds]


def main(seeds: list[int]) -> None:
    compared, forecasts = [], []
    for seed, (name, make) in product(seeds, SYSTEMS.items()):
        system, start = make(np.random.default_rng(seed)), process_time()
        model = Dynamics(POD(system.r)).fit(system.runs, system.parameters, system.inputs)
        seconds, errors = process_time() - start, []
        for test in system.tests:
            with warnings.catch_warnings(record=True, action="always") as caught:
                found = model.predict(test.history, len(test.truth) - 1, test.parameters, test.inputs)
            errors.append(error(test, found, model.manifold_.offset_))
            forecasts.append((name, errors[-1], bool(caught)))
        if name in COMPARED and seed == seeds[0]:
            peers = [*peer_results(hankel, system), *peer_results(optimized, system)]
            compared.append([name, model.delays_, errors[2], seconds, *peers])
    columns = [own for name in ("HankelDMD", "BOPDMD") for own in (name, "picked on the test", "s")]
    show("Errors far past the end of one run", ["system", "delays", "Dynamics", "s", *columns], compared)

    rows = []
    for title, low, high in ("accurate", 0, ACCURATE), ("between", ACCURATE, WRONG), ("wrong", WRONG, np.inf):
        own = [(name, warned) for name, value, warned in forecasts if low < value <= high]
        odd = sorted({name for name, warned in own if warned == (title == "accurate")})
        rows.append([title, len(own), sum(warned for _, warned in own), "; ".join(odd)])
    show("Warnings", ["forecasts", "count", "warned", "false alarms or misses in"], rows)


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        main([int(seed) for seed in sys.argv[1:]] or [0])
