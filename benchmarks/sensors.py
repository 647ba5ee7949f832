"""SensorManifold beside pysensors and the best linear map on hifire: the error and the processor time.

    python benchmarks/sensors.py [SENSORS...] [--noise 0.003]

Even snapshots train and odd ones test.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from pysensors import SSPOR
from pysensors.basis import SVD
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold
from timing import show

from kernel_manifolds import SensorManifold
from kernel_manifolds.problems import hifire

Fitted = tuple[Any, Callable[[Any], Any]]


def error(found: Any, true: Any) -> float:
    return float(np.mean(np.linalg.norm(found - true, axis=1) / np.linalg.norm(true, axis=1)))


def gappy(train: Any, count: int, n_modes: int) -> Fitted:
    mean = train.mean(axis=0)
    model = SSPOR(SVD(n_modes, random_state=0), n_sensors=count).fit(train - mean, quiet=True, seed=0)
    cells = model.get_selected_sensors()
    return cells, lambda readings: mean + model.predict(readings - mean[cells], method="unregularized")


def tuned_gappy(train: Any, count: int, noise: float) -> Fitted:
    """pysensors, with its number of modes chosen by five-fold cross-validation."""
    rng = np.random.default_rng(0)

    def held_out(n_modes: int) -> float:
        total = 0.0
        for kept, held in KFold(5, shuffle=True, random_state=0).split(train):
            cells, decode = gappy(train[kept], count, n_modes)
            total += error(decode(rng.normal(train[held][:, cells], noise)), train[held])
        return total

    sizes = sorted({max(1, round(share * count)) for share in (0.5, 0.75, 1, 1.5, 2)})
    return gappy(train, count, min(sizes, key=held_out))


def compare(train: Any, test: Any, count: int, noise: float) -> None:
    def ours() -> Fitted:
        model = SensorManifold(count, noise=noise).fit(train)
        print(f"\n{model.tuning_}")
        return model.cells_, model.inverse_transform

    fits = {
        "SensorManifold": ours,
        "pysensors, a mode for each sensor": lambda: gappy(train, count, count),
        "pysensors, tuned": lambda: tuned_gappy(train, count, noise),
    }
    rng, rows = np.random.default_rng(1), []
    for name, fit in fits.items():
        start = time.process_time()
        cells, decode = fit()
        seconds, readings = time.process_time() - start, rng.normal(test[:, cells], noise)
        linear = LinearRegression().fit(rng.normal(train[:, cells], noise), train)
        rows.append((name, error(decode(readings), test), error(linear.predict(readings), test), seconds))
    show(f"{count} sensors, noise {noise}", ("", "error", "best linear map on its sensors", "fit (s)"), rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sensors", nargs="*", type=int, default=[5, 20])
    parser.add_argument("--noise", type=float, default=0.0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    snapshots = hifire.simulate().heat_flux.values.reshape(2500, -1)
    for n_sensors in arguments.sensors:
        compare(snapshots[::2].copy(), snapshots[1::2], n_sensors, arguments.noise)
