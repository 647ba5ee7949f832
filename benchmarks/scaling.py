"""The cost of a fit against the number of snapshots M and of values N.

python benchmarks/scaling.py [PICTURE]
"""

import sys

import numpy as np
from matplotlib.figure import Figure
from timing import measure, show

from kernel_manifolds import KernelManifold
from kernel_manifolds.arrays import Matrix
from kernel_manifolds.kernels import RBF


def pulses(n_snapshots: int, n_values: int, seed: int = 0) -> Matrix:
    """Pulses with a random place, width and height."""
    place, width, height = (
        np.random.default_rng(seed).uniform([0.2, 0.02, 1], [0.8, 0.06, 2], (n_snapshots, 3)).T
    )
    values = np.linspace(0, 1, n_values) - place[:, None]
    values /= width[:, None]
    values *= -values
    np.exp(values, out=values)
    values *= height[:, None]
    return values


def fit(n_snapshots: int, n_values: int, n_centers: int) -> list[float]:
    train, test = pulses(n_snapshots, n_values), pulses(200, n_values, seed=1)
    model = KernelManifold(10, 60, RBF("matern_linear", 0.3), 1e-8, True, n_centers=n_centers)
    _, seconds, peak = measure(lambda: model.fit(train))
    error = np.linalg.norm(model.inverse_transform(model.transform(test)) - test) / np.linalg.norm(test)
    return [n_snapshots, n_values, seconds, peak, error]


def main() -> None:
    curves = {
        "exact, N = 400": (0, [fit(m, 400, m) for m in (1000, 2000, 4000, 8000)]),
        "2000 centres, N = 400": (0, [fit(m, 400, 2000) for m in (4000, 10_000, 30_000, 100_000)]),
        "exact, M = 1000": (1, [fit(1000, n, 1000) for n in (3000, 10_000, 30_000, 100_000, 300_000)]),
    }
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    axes = figure.subplots(1, 2, sharey=True)
    for (label, (column, rows)), marker in zip(curves.items(), "os^", strict=True):
        show(label, ["M", "N", "Seconds", "Peak GiB", "Test error"], rows)
        axes[column].loglog(
            [row[column] for row in rows], [row[2] for row in rows], marker=marker, label=label
        )
    for panel, label in zip(axes, ("Snapshots M", "Values in a snapshot N"), strict=True):
        panel.set_xlabel(label)
        panel.grid(alpha=0.3)
        panel.legend()
    axes[0].set_ylabel("Fit, with its POD (s)")
    if sys.argv[1:]:
        figure.savefig(sys.argv[1], dpi=120)


if __name__ == "__main__":
    main()
