"""Greedy QM against one least-squares solve for each candidate. Run with `python benchmarks/greedy.py`."""

import argparse

import numpy as np
from modal_cases import bracket_case, hifire_case
from scipy.linalg import lstsq
from timing import measure, show

from kernel_manifolds.arrays import Matrix
from kernel_manifolds.kernels import Quadratic
from kernel_manifolds.manifolds.greedy import fit_greedy

N_CANDIDATES = 200


def plain_ridge(features: Matrix, targets: Matrix, lam: float) -> Matrix:
    p = features.shape[1]
    stacked = np.vstack([features, np.sqrt(lam) * np.eye(p)])
    return lstsq(stacked, np.vstack([targets, np.zeros((p, targets.shape[1]))]), check_finite=False)[0]


def plain_greedy(values: Matrix, r: int, lam: float) -> list[int]:
    chosen: list[int] = []
    others = list(range(values.shape[1]))
    for _ in range(r):
        pool, residuals = others[:N_CANDIDATES], []
        for candidate in pool:
            features = Quadratic()(values[:, [*chosen, candidate]])
            targets = values[:, [mode for mode in pool if mode != candidate]]
            residuals.append(np.linalg.norm(targets - features @ plain_ridge(features, targets, lam)))
        chosen.append(others.pop(int(np.argmin(residuals))))
    plain_ridge(Quadratic()(values[:, chosen]), values[:, others], lam)
    return chosen


def against_plain() -> None:
    training, _ = hifire_case()
    ours = measure(lambda: fit_greedy(training, 20, 1e-4, N_CANDIDATES), repeat=3)
    plain = measure(lambda: plain_greedy(training.values, 20, 1e-4))
    same = list(ours.result.details["selected_modes"]) == plain.result
    show(
        "Greedy QM on hifire, r = 20, 200 candidates, after the POD",
        ["ours (s)", "plain (s)", "ratio", "target", "same modes"],
        [[ours.seconds, plain.seconds, plain.seconds / ours.seconds, "≥ 20", same]],
    )


def at_scale() -> None:
    training = bracket_case("displacement")
    ours = measure(lambda: fit_greedy(training, 60, 1e-11, N_CANDIDATES))
    show(
        "Greedy QM on the bracket's displacement (4004 × 1443), r = 60, after the POD",
        ["seconds", "target", "peak (GiB)"],
        [[ours.seconds, "about 60", ours.peak_gib]],
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--large", action="store_true", help="simulate the bracket and go to r = 60 instead")
    if parser.parse_args().large:
        at_scale()
    else:
        against_plain()
