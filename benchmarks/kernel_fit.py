"""One kernel fit and one decode at M = 5010, beside SciPy and scikit-learn; and the cost of self-tuning.

python benchmarks/kernel_fit.py
"""

import timeit
import warnings
from dataclasses import replace

import numpy as np
from peers_cases import load_advdiff
from scipy.interpolate import RBFInterpolator
from sklearn.kernel_ridge import KernelRidge
from timing import measure, show

from kernel_manifolds import KernelManifold
from kernel_manifolds.kernels import RBF
from kernel_manifolds.pod.modes import Coordinates, Modes, compute_modes
from kernel_manifolds.regression.maps import Fit

R, M_AUGMENTING, EPSILON, LAMBDA = 10, 50, 0.025, 1e-8
KERNEL = RBF("gaussian", EPSILON)


def fitted(training: Coordinates, m: int | str, kernel: RBF | str, lam: float | str) -> Fit:
    """The correction alone, as the sweeps fit and time it."""
    model = KernelManifold(R, m, kernel, lam)
    return model._fit_correction(training, R, training.augmenting_count(R, m)).correction


def fit_and_decode(training: Coordinates) -> None:
    latent, targets = training.values[:, :R].copy(), training.values[:, R : R + M_AUGMENTING].copy()
    queries = latent[::10] * 1.001
    ridge = KernelRidge(alpha=LAMBDA, kernel="rbf", gamma=EPSILON**2)
    options = {"smoothing": LAMBDA, "kernel": "gaussian", "epsilon": EPSILON, "degree": -1}
    tasks = {
        "ours": lambda: fitted(training, M_AUGMENTING, KERNEL, LAMBDA)(queries),
        "RBFInterpolator": lambda: RBFInterpolator(latent, targets, **options)(queries),
        "KernelRidge": lambda: ridge.fit(latent, targets).predict(queries),
    }
    runs = {name: measure(task, repeat=2) for name, task in tasks.items()}
    ours = runs["ours"]
    rows = [
        [name, seconds, seconds / ours.seconds, np.linalg.norm(result - ours.result) / np.linalg.norm(result)]
        for name, (result, seconds, _) in runs.items()
    ]
    show("One Gaussian fit and 501 decodes", ["", "Seconds", "Over ours", "Difference"], rows)


def decode_one(modes: Modes) -> None:
    model = KernelManifold(R, M_AUGMENTING, KERNEL, LAMBDA).fit_modes(modes)
    correction = fitted(modes.training, M_AUGMENTING, KERNEL, LAMBDA)
    centers, weights, q = correction.centers, correction.coefficients, modes.training.values[77, :R]

    def bare() -> np.ndarray:
        values = np.exp(-(EPSILON**2) * ((centers - q) ** 2).sum(axis=1))
        return offset + q @ basis + (values @ weights) @ augmenting

    rows = []
    for cells in (None, np.arange(0, 65536, 655)):
        kept = slice(None) if cells is None else cells
        offset, basis = model.offset_[kept].copy(), model.basis_[:, kept].copy()
        augmenting = model.augmenting_basis_[:, kept].copy()
        tasks = (lambda cells=cells: model.inverse_transform(q, cells), bare)
        ours, plain = (min(timeit.repeat(task, number=10, repeat=20)) * 1e5 for task in tasks)
        rows.append([len(offset), ours, plain, ours / plain])
    show("Decoding one latent vector", ["Cells", "Ours (µs)", "Bare NumPy (µs)", "Ratio"], rows)


def tune(training: Coordinates) -> None:
    fixed = measure(lambda: fitted(training, "all", KERNEL, LAMBDA))
    tuned = measure(lambda: fitted(training, "all", "auto", "auto"))
    rows = [
        [name, run.seconds, run.seconds / fixed.seconds]
        for name, run in {"One fixed fit": fixed, "Self-tuning and its fit": tuned}.items()
    ]
    show("Tuning, holding out 8 runs", ["", "Seconds", "In fixed fits"], rows)


def main() -> None:
    warnings.simplefilter("ignore")
    case = load_advdiff()
    modes = compute_modes(case.train, 300)
    fit_and_decode(modes.training)
    decode_one(modes)
    tune(replace(modes.training, groups=case.groups))


if __name__ == "__main__":
    main()
