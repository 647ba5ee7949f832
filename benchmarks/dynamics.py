"""Forecasts by `Dynamics`, opinf and PyDMD. Run with `python benchmarks/dynamics.py [CASE ...] [--quick]`.

Each peer has a POD with as many coordinates, centred or not. Its settings are searched as ours are: by whole
forecasts of held-out training runs. Times are processor seconds on one thread.
"""

import argparse
import logging
import warnings
from collections.abc import Callable
from functools import partial
from time import process_time
from typing import Any

import numpy as np
from dynamics_cases import CASES, Case, Run, relative
from dynamics_peers import Candidates, Forecast, opinf_candidates, pydmd_candidates
from threadpoolctl import threadpool_limits
from timing import show

from kernel_manifolds import POD, Dynamics
from kernel_manifolds.arrays import Matrix
from kernel_manifolds.problems import advdiff

PEERS = {"opinf": opinf_candidates, "PyDMD": pydmd_candidates}


def timed(task: Callable[[], Any]) -> tuple[Any, float]:
    start = process_time()
    return task(), process_time() - start


def held_out(runs: list[Run]) -> tuple[list[Run], list[Run]]:
    """Inner runs, or the last fifth of a single one."""
    if len(runs) > 1:
        held = {int(share * len(runs)) for share in (0.26, 0.47, 0.67)}
        return [run for i, run in enumerate(runs) if i not in held], [runs[i] for i in held]
    [run], cut = runs, int(0.8 * len(runs[0].states))
    parts = slice(cut + 1), slice(cut, None)
    first, last = (Run(run.states[p], None, None if run.inputs is None else run.inputs[p]) for p in parts)
    return [first], [last, run]


def on_pod(pod: POD, case: Case, fit: Callable[[list[Run]], Forecast], runs: list[Run]) -> Forecast:
    """Fit a peer's model to latent runs, and return its forecast of whole states."""
    forecast = fit(runs)
    return lambda run: forecast(reduced(pod, case, run)) @ pod.basis_ + pod.offset_


def reduced(pod: POD, case: Case, run: Run) -> Run:
    parameters = None if run.parameters is None else case.for_peers(run.parameters)
    return Run(pod.transform(run.states), parameters, run.inputs)


def stays_bounded(fit: Callable[[list[Run]], Forecast], runs: list[Run]) -> bool:
    """Whether the final fit stays near the data's size. A run without a drive goes on ten times as long."""
    run = runs[0]
    if run.parameters is None and run.inputs is None:
        run = Run(np.tile(run.states, (10, 1)))
    return bool(np.abs(fit(runs)(run)).max() < 10 * np.abs(run.states).max())


def search(case: Case, pods: list[POD], candidates: Callable[[Run], Candidates]) -> tuple[str, Forecast]:
    """The peer's best candidate on any of the PODs: its name, and its forecast."""
    errors = []
    for pod in pods:
        runs = [reduced(pod, case, run) for run in case.training]
        kept, held = held_out(runs)
        missed = [
            run.states - pod.inverse_transform(pod.transform(run.states))
            for run in held_out(case.training)[1]
        ]
        floors = [np.linalg.norm(part) for part in missed]
        for name, fit in candidates(runs[0]):
            try:
                forecast = fit(kept)
                error = np.hypot([np.linalg.norm(run.states - forecast(run)) for run in held], floors).mean()
            except np.linalg.LinAlgError:
                continue
            errors.append((np.nan_to_num(error, nan=np.inf), name, pod, fit, runs))
    ranked = [row[1:] for row in sorted(errors, key=lambda row: row[0])]
    name, pod, fit, runs = next((row for row in ranked if stays_bounded(*row[2:])), ranked[0])
    return name + (", centred" if pod.offset else ""), on_pod(pod, case, fit, runs)


def compare(name: str, quick: bool, peers: list[str]) -> None:
    case = CASES[name](quick)
    states, parameters, inputs = (
        None if part[0] is None else list(part) for part in zip(*case.training, strict=True)
    )
    manifold, manifold_seconds = timed(lambda: case.manifold.fit(states))
    model, seconds = timed(lambda: Dynamics(manifold).fit(states, parameters, inputs))

    def ours(model: Dynamics, run: Run, latent: bool = False) -> Matrix:
        return model.predict(run.states[0], len(run.states) - 1, run.parameters, run.inputs, latent)

    def projection(manifold: Any) -> Forecast:
        return lambda run: manifold.inverse_transform(manifold.transform(run.states))

    r = manifold.n_components
    pods, pod_seconds = timed(lambda: [POD(r, offset=offset).fit(states) for offset in ("mean", None)])
    methods = {
        "Dynamics": (model.form_, manifold_seconds + seconds, partial(ours, model)),
        "its manifold alone": ("", manifold_seconds, projection(manifold)),
        "centred POD alone": ("", pod_seconds / 2, projection(pods[0])),
    }
    for peer in peers:
        (chosen, forecast), seconds = timed(partial(search, case, pods, PEERS[peer]))
        methods[peer] = chosen, pod_seconds + seconds, forecast
    errors = np.array([[case.error(run.states, m[2](run)) for m in methods.values()] for run in case.tests()])
    rows = [
        [
            method,
            chosen,
            seconds,
            column.max(),
            ", ".join(f"{e:.2e}" for e in column) if len(column) < 4 else "",
        ]
        for (method, (chosen, seconds, _)), column in zip(methods.items(), errors.T, strict=True)
    ]
    show(name, ["method", "chose", "tuned fit (s)", "worst error", "each test"], rows)

    run = next(case.tests())
    seconds = min(timed(lambda: ours(model, run, latent=True))[1] for _ in range(5))
    print(f"\nA latent forecast takes {1e6 * seconds / len(run.states):.2g} µs a step.")
    if name == "advdiff":
        _, solve = timed(lambda: advdiff.simulate(1e-3, 64 if quick else 256, solver="bdf"))
        print(
            f"The BDF solve takes {solve:.3g} s, {solve / seconds:.0f} times as long as the latent forecast."
        )


def steps_against_size() -> None:
    rows = []
    for size in 100, 10_000, 300_000:
        run = np.sin(np.linspace(0, 6, size) - 0.2 * np.arange(40)[:, None])
        model = Dynamics(POD(2), "linear").fit(run)
        start = model.manifold_.transform(run[:1])[0]
        seconds = min(timed(lambda m=model, q=start: m.predict(q, 5000, latent=True))[1] for _ in range(5))
        rows.append([size, 1e6 * seconds / 5000, relative(run, model.predict(run[0], 39))])
    show("A latent step against N", ["N", "µs a step", "error"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"some of {', '.join(CASES)} and size; all by default")
    parser.add_argument(
        "--quick", action="store_true", help="fewer test runs, and a coarser grid for advdiff"
    )
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=list(PEERS), help="both by default")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for name in arguments.cases or [*CASES, "size"]:
            if name == "size":
                steps_against_size()
            else:
                compare(name, arguments.quick, arguments.peers)
