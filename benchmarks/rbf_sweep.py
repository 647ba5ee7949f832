"""The hifire RBF sweep, beside refitting with SciPy or scikit-learn at every point.

    ./run python benchmarks/rbf_sweep.py [--all-points]

The peers' cost hardly depends on the point, so by default each is timed on one radial function's points.
"""

import argparse
import tempfile
import warnings
from itertools import product
from pathlib import Path

import numpy as np
from scipy.interpolate import RBFInterpolator
from sklearn.kernel_ridge import KernelRidge
from timing import measure, show

from kernel_manifolds.kernels import RBF
from kernel_manifolds.study.metrics import Decoded, MeanRelativeL2
from kernel_manifolds.study.modal_data import ModalData
from kernel_manifolds.study.planning.config import read_cases
from kernel_manifolds.study.planning.schema import read_yaml
from kernel_manifolds.study.stages.pod import write_pod
from kernel_manifolds.study.stages.snapshots import write_run
from kernel_manifolds.study.stages.source import Source
from kernel_manifolds.study.sweeps.settings import sweep_rbf

ROOT = Path(__file__).resolve().parents[1]


def by_scipy(
    kernel: RBF, lam: float, known: np.ndarray, targets: np.ndarray, asked: np.ndarray
) -> np.ndarray:
    fit = RBFInterpolator(
        known, targets, smoothing=lam, kernel=kernel.name, epsilon=kernel.epsilon, degree=-1
    )
    return fit(asked)


def by_sklearn(
    kernel: RBF, lam: float, known: np.ndarray, targets: np.ndarray, asked: np.ndarray
) -> np.ndarray:
    if kernel.name == "gaussian":
        return (
            KernelRidge(alpha=lam, kernel="rbf", gamma=kernel.epsilon**2).fit(known, targets).predict(asked)
        )
    fit = KernelRidge(alpha=lam, kernel="precomputed").fit(kernel(known, known), targets)
    return fit.predict(kernel(asked, known))


def compare(data: ModalData, settings: dict, all_points: bool) -> None:
    ours = measure(lambda: sweep_rbf(data, settings))
    sweep, r, m = ours.result, settings["r"], settings["m"]
    latent, targets = data.train.values[:, :r], data.train.values[:, r : r + m]
    low, span = latent.min(axis=0), np.ptp(latent, axis=0)
    test = data.test.values[:, :r]
    known, asked, metric = (latent - low) / span, (test - low) / span, MeanRelativeL2(data)

    def refit(peer: object, names: list[str]) -> list[float]:
        points = product(names, sweep.epsilon.values, sweep.regularization.values)
        predictions = (peer(RBF(name, epsilon), lam, known, targets, asked) for name, epsilon, lam in points)
        return [metric(Decoded.in_leading_modes(test, predicted)) for predicted in predictions]

    rows = [["ours", sweep.error.size, ours.seconds, 1.0, 0.0]]
    for label, peer, names in [
        ("SciPy RBFInterpolator", by_scipy, ["gaussian", "inverse_quadratic", "inverse_multiquadric"]),
        ("scikit-learn KernelRidge", by_sklearn, settings["names"]),
    ]:
        names = names if all_points else ["gaussian"]
        theirs = measure(lambda peer=peer, names=names: refit(peer, names))
        seconds = theirs.seconds * sweep.error.size / len(theirs.result)
        difference = np.median(np.abs(theirs.result / sweep.error.sel(kernel=names).values.ravel() - 1))
        rows.append([label, len(theirs.result), seconds, seconds / ours.seconds, difference])
    headers = ["", "points timed", "s for the sweep", "time / ours", "median difference of the errors"]
    show(f"hifire RBF sweep, {sweep.error.size} points", headers, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--all-points", action="store_true", help="time every kernel that each peer can take")
    all_points = parser.parse_args().all_points
    warnings.simplefilter("ignore")  # the peers warn of each ill-conditioned point
    case = read_cases(read_yaml(ROOT / "config/config.yaml"), ROOT)["hifire"]
    settings = case.sweep_settings("heat_flux", "rbf")
    with tempfile.TemporaryDirectory() as folder:
        write_run("hifire", case.runs[0].settings, f"{folder}/all.nc")
        pod = {"modes": None, "scale": 1, "keep_test": False, "split": case.split}
        write_pod(Source([f"{folder}/all.nc"]), pod, f"{folder}/pod.nc")
        compare(ModalData.open(f"{folder}/pod.nc"), settings, all_points)


if __name__ == "__main__":
    main()
