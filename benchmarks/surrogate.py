"""Surrogate beside EZyRB and SMT: the error, the error bars, and the processor time to fit and to predict.

    python benchmarks/surrogate.py [CASE...] [--smithers FOLDER]

FOLDER is `smithers/dataset/datasets` of the unpacked wheel of smithers 0.0.1. Every peer gets parameters
scaled to [0, 1], and its time includes one POD and its own tuning.
"""

import argparse
import contextlib
import io
import time
import timeit
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import ezyrb
import numpy as np
from sklearn.gaussian_process.kernels import ConstantKernel, Matern
from sklearn.model_selection import KFold
from smt.applications import PODI
from timing import show

from kernel_manifolds import Surrogate
from kernel_manifolds.problems import hifire, inflow_burgers

CASES = ("navier_stokes", "graetz", "burgers", "hifire")
SPLINES = [{"kernel": name} for name in ("linear", "thin_plate_spline", "cubic", "quintic")] + [
    {"kernel": name, "epsilon": epsilon, "smooth": smooth}
    for name in ("gaussian", "inverse_multiquadric")
    for epsilon in (1, 3, 10, 30)
    for smooth in (1e-12, 1e-8)
]
# SMT fits a kriging model for each mode, so its time grows with both of these.
SMT_MODES, SMT_ROWS = 12, 300
Predictor = Callable[[Any], Any]


def load(case: str, smithers: Path | None) -> tuple[Any, Any, Any, Any]:
    """Training parameters and fields, then test ones."""
    if case == "burgers":
        train = np.array([(a, b) for a in np.linspace(4.25, 5.5, 10) for b in np.linspace(0.015, 0.03, 8)])
        test = np.array([(4.3, 0.021), (5.15, 0.0285)])
        runs = [
            np.array([inflow_burgers.simulate(*mu).u.values.ravel() for mu in mus]) for mus in (train, test)
        ]
        return train, runs[0], test, runs[1]
    if case == "hifire":
        data = hifire.simulate()
        parameters, fields = np.column_stack([data.mu1, data.mu2]), data.heat_flux.values
    elif smithers is None:
        raise SystemExit(f"{case} needs --smithers.")
    else:
        parameters, fields = (np.load(smithers / case / f"{name}.npy") for name in ("params", "snapshots"))
    parameters, fields = (array.reshape(len(array), -1) for array in (parameters, fields))
    return parameters[::2], fields[::2].copy(), parameters[1::2], fields[1::2]


def ezyrb_model(parameters: Any, fields: Any, n_modes: int, approximation: Any) -> Predictor:
    database = ezyrb.Database(parameters, fields)
    return ezyrb.ReducedOrderModel(database, ezyrb.POD("svd", rank=n_modes), approximation).fit().predict


class TunedRBF(ezyrb.RBF):
    """EZyRB's RBF with the best of `SPLINES` by five-fold cross-validation, all on one POD."""

    def fit(self, points: Any, values: Any) -> None:
        def error(settings: dict[str, Any]) -> float:
            total = 0.0
            for kept, held in KFold(5, shuffle=True, random_state=0).split(points):
                trial = ezyrb.RBF(**settings)
                try:
                    trial.fit(points[kept], values[kept])
                except np.linalg.LinAlgError:
                    return np.inf
                total += np.linalg.norm(trial.predict(points[held]) - values[held], axis=1).sum()
            return total

        ezyrb.RBF.__init__(self, **min(SPLINES, key=error))
        super().fit(points, values)


def smt_model(parameters: Any, fields: Any, n_modes: int) -> Predictor:
    model = PODI()
    with contextlib.redirect_stdout(io.StringIO()):
        model.compute_pod(fields.T, n_modes=min(n_modes, SMT_MODES), seed=0)
        model.set_training_values(parameters)
        model.train()
    return lambda points: model.predict_values(points).T


def peers(parameters: Any, fields: Any, n_modes: int) -> dict[str, Callable[[], Predictor]]:
    kernel = ConstantKernel() * Matern(np.ones(parameters.shape[1]), nu=2.5)
    approximations = {
        "EZyRB RBF, untuned": ezyrb.RBF(),
        "EZyRB RBF, tuned": TunedRBF(),
        "EZyRB GPR": ezyrb.GPR(kernel, optimization_restart=2),
    }
    fits: dict[str, Callable[[], Predictor]] = {
        name: lambda own=own: ezyrb_model(parameters, fields, n_modes, own)
        for name, own in approximations.items()
    }
    if len(parameters) <= SMT_ROWS:
        fits["SMT PODI"] = lambda: smt_model(parameters, fields, n_modes)
    return fits


def timed(task: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return task(), time.process_time() - start


def judge(predict: Predictor, points: Any, true: Any) -> tuple[Any, float]:
    """Each row's relative error, and the milliseconds of one prediction."""
    seconds = min(timeit.repeat(lambda: predict(points[:1]), timer=time.process_time, number=5, repeat=10))
    return np.linalg.norm(predict(points) - true, axis=1) / np.linalg.norm(true, axis=1), 200 * seconds


def compare(case: str, smithers: Path | None, skipped: list[str]) -> None:
    parameters, fields, points, true = load(case, smithers)
    model, seconds = timed(lambda: Surrogate().fit(parameters, fields))
    errors, milliseconds = judge(model.predict, points, true)
    found, std = model.predict(points, return_std=True)
    ratios = np.linalg.norm(std, axis=1) / np.linalg.norm(found - true, axis=1)
    print(f"\n{model.tuning_}\nFirst errors: {errors[:2]}. Within two bars: {np.mean(ratios >= 0.5):.0%}.")
    print(f"Median bar over error: {np.median(ratios):.2f}.")
    rows = [("Surrogate", errors.mean(), seconds, milliseconds)]
    low, span = parameters.min(axis=0), np.ptp(parameters, axis=0)
    for name, fit in peers((parameters - low) / span, fields, model.n_modes_).items():
        if not any(word in name for word in skipped):
            predict, seconds = timed(fit)
            errors, milliseconds = judge(predict, (points - low) / span, true)
            rows.append((name, errors.mean(), seconds, milliseconds))
    show(f"{case}, {model.n_modes_} modes", ("", "error", "fit (s)", "one prediction (ms)"), rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--smithers", type=Path)
    parser.add_argument(
        "--skip", nargs="*", default=[], help="leave out peers with these words in their name"
    )
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.cases or (CASES if arguments.smithers else CASES[2:]):
        compare(name, arguments.smithers, arguments.skip)
