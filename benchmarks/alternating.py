"""Alternating QM against one `scipy.optimize.least_squares` call for each snapshot.

Run with `python benchmarks/alternating.py`.
"""

import argparse

import numpy as np
from greedy import plain_ridge
from modal_cases import bracket_case, hifire_case
from scipy.optimize import least_squares
from timing import measure, show

from kernel_manifolds.arrays import Matrix, Vector
from kernel_manifolds.kernels import Powers, Quadratic
from kernel_manifolds.kernels.features import FeatureMap
from kernel_manifolds.manifolds.alternating import MAX_SWEEPS, fit_alternating
from kernel_manifolds.manifolds.codec import ModalFit
from kernel_manifolds.pod.modes import Coordinates, compute_modes
from kernel_manifolds.regression.maps import FeatureFit


def plain_alternating(values: Matrix, r: int, m: int, features: FeatureMap, lam: float) -> ModalFit:
    """The published loop, with SciPy's defaults. It too has the benefit of modal coordinates."""

    def lift(latent: Matrix) -> Matrix:
        return np.hstack([latent, features(latent) @ coefficients])

    def misfit(q: Vector, target: Vector) -> Vector:
        return lift(q[None])[0] - target

    latent, energies = values[:, :r], [-np.inf]
    coefficients = plain_ridge(features(latent), values[:, r : r + m], lam)
    for _ in range(MAX_SWEEPS):
        left, _, right = np.linalg.svd(lift(latent).T @ values, full_matrices=False)
        frame = left @ right
        rotated = values @ frame.T
        coefficients = plain_ridge(features(latent), rotated[:, r:], lam)
        latent = np.array(
            [least_squares(misfit, q, args=(x,)).x for q, x in zip(latent, rotated, strict=True)]
        )
        energies.append(np.sum(lift(latent) ** 2) / np.sum(values**2))
        if abs(energies[-1] - energies[-2]) < 1e-3:
            break
    return ModalFit(frame, r, FeatureFit(features, coefficients), {"n_iter": len(energies) - 1})


def compare(
    name: str, training: Coordinates, test: Coordinates, r: int, m: int, features: FeatureMap, lam: float
) -> list[object]:
    def error(fit: ModalFit) -> str:
        misses = np.hypot(np.linalg.norm(test.values - fit.reconstruct(test.values), axis=1), test.missed)
        return f"{np.linalg.norm(misses) / np.linalg.norm(test.norms):.4e} in {fit.details['n_iter']} sweeps"

    ours = measure(lambda: fit_alternating(training, r, m, features, lam), repeat=3)
    plain = measure(lambda: plain_alternating(training.values, r, m, features, lam))
    ratio = plain.seconds / ours.seconds
    return [name, ours.seconds, plain.seconds, ratio, error(ours.result), error(plain.result)]


def against_plain() -> None:
    x, y = (axis.ravel() for axis in np.meshgrid(np.linspace(0, 4, 41), np.linspace(0, 4, 41)))
    surface = compute_modes(np.column_stack([x, y, np.sin(x) * np.cos(y)]), None).training
    show(
        "Alternating QM after the POD (target: a ratio of 20, with the same relative ℓ2 error)",
        ["data", "ours (s)", "plain (s)", "ratio", "our error", "plain error"],
        [
            compare("the authors' surface", surface, surface, 2, 1, Powers(2, 3), 0.0),
            compare("hifire, r = 20, m = 200", *hifire_case(), 20, 200, Quadratic(), 1e-5),
        ],
    )


def at_scale() -> None:
    training = bracket_case("acceleration")
    ours = measure(lambda: fit_alternating(training, 100, 500, None, 1e8))
    show(
        "Alternating QM on the bracket's acceleration, r = 100, m = 500, M = 4004",
        ["seconds", "sweeps", "peak (GiB)", "target (GiB)"],
        [[ours.seconds, ours.result.details["n_iter"], ours.peak_gib, "< 4"]],
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--large", action="store_true", help="simulate the bracket and fit r = 100 instead")
    if parser.parse_args().large:
        at_scale()
    else:
        against_plain()
