"""Self-tuning's test error, over that of the best of 160 plain kernels picked on the test data.

python benchmarks/tuning.py FOLDER [--part settle] [--cache FOLDER]
"""

import argparse
import hashlib
import tempfile
import time
from contextlib import suppress
from itertools import product
from pathlib import Path

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from timing import show
from tuning_sets import PARTS, Split

from kernel_manifolds import POD, KernelManifold
from kernel_manifolds.kernels import RBF
from kernel_manifolds.regression.held_out import row_sizes

RANKS = (2, 5)
NAMES = ("matern_basic", "matern_linear", "matern_quadratic", "gaussian")
EPSILONS = (0.1, 0.4, 1.6, 6.4)  # over the spread of the inputs
LAMBDAS = (1e-13, 1e-10, 1e-7, 1e-4, 1e-1)


def best_plain_error(split: Split, r: int) -> float:
    """The least test error of 160 kernels that predict every mode, on plain or normalised inputs."""
    mean = split.train.mean(axis=0)
    basis = np.linalg.svd(split.train - mean, full_matrices=False)[2]
    train, test = ((part - mean) @ basis.T for part in split[:2])
    missed = np.sum((split.test - mean - test @ basis) ** 2)
    best = np.sum(test[:, r:] ** 2)
    for name, normalize, epsilon in product(NAMES, (False, True), EPSILONS):
        units = np.ptp(train[:, :r], axis=0) if normalize else 1.0
        known, asked = train[:, :r] / units, test[:, :r] / units
        kernel = RBF(name, epsilon / np.linalg.norm(known.std(axis=0)))
        gram, cross = kernel(known, known), kernel(asked, known)
        for lam in LAMBDAS:
            with suppress(np.linalg.LinAlgError):
                weights = cho_solve(cho_factor(gram + lam * np.eye(len(gram))), train[:, r:])
                best = min(best, np.sum((cross @ weights - test[:, r:]) ** 2))
    return float(np.sqrt(best + missed) / np.linalg.norm(split.test))


def cached_best(split: Split, r: int, cache: Path) -> float:
    key = split.train.tobytes() + split.test.tobytes() + repr((r, NAMES, EPSILONS, LAMBDAS)).encode()
    path = cache / f"{hashlib.sha256(key).hexdigest()[:16]}.txt"
    if not path.exists():
        cache.mkdir(parents=True, exist_ok=True)
        path.write_text(repr(best_plain_error(split, r)))
    return float(path.read_text())


def errors_of(model: POD | KernelManifold, split: Split) -> tuple[float, float]:
    """The error of all the test snapshots together, and the mean error that the model estimates."""
    model.fit(split.train, groups=split.groups)
    decoded = model.inverse_transform(model.transform(split.test))
    misses, sizes = (np.linalg.norm(rows, axis=1) for rows in (decoded - split.test, split.test))
    return float(np.linalg.norm(misses) / np.linalg.norm(sizes)), float(np.mean(misses / row_sizes(sizes)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="the public data; a set whose file is absent is left out")
    parser.add_argument("--part", choices=PARTS, default="settle")
    parser.add_argument("--cache", type=Path, default=Path(tempfile.gettempdir(), "kernel-manifolds-tuning"))
    arguments = parser.parse_args()
    rows = []
    for name, (kind, load) in PARTS[arguments.part].items():
        try:
            split = load(arguments.folder)
        except FileNotFoundError as error:
            print(f"Left out {name}: {error}")
            continue
        for r in RANKS:
            model, start = KernelManifold(r), time.process_time()
            (error, mean), seconds = errors_of(model, split), time.process_time() - start
            ratios = error / cached_best(split, r, arguments.cache), error / errors_of(POD(r), split)[0]
            rows.append([name, kind, r, error, *ratios, mean / model.tuning_.estimated_error, seconds])
    headers = ["Set", "Kind", "r", "Test error", "Over the best", "Over POD", "Over the estimate", "Seconds"]
    show(f"The part {arguments.part!r}", headers, rows)
    over_best, over_pod, _, seconds = np.array([row[4:] for row in rows]).T
    summary = [np.exp(np.log(over_best).mean()), over_best.max(), over_pod.max(), seconds.sum()]
    show("In all", ["Over the best: geometric mean", "At worst", "Over POD, at worst", "Seconds"], [summary])


if __name__ == "__main__":
    main()
