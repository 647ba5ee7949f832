"""The POD at the paper's sizes, beside LAPACK, pyMOR and scikit-learn.

    python benchmarks/pod.py advdiff|doublemach [PEER...]
    python benchmarks/pod.py few [hifire|advdiff|bracket ...]

The peers are numpy, pymor and sklearn; the default is all. Errors are against `numpy.linalg.svd` where it
runs, which needs about 20 GiB for doublemach. `few` compares 10 and 25 modes with pyMOR's randomized POD.
"""

import sys
import time

import numpy as np
from peers_cases import CASES
from timing import measure, show

from kernel_manifolds import POD
from kernel_manifolds.arrays import Matrix, Vector
from kernel_manifolds.problems import doublemach


def load_doublemach() -> Matrix:
    train = np.empty((5005, 90000))
    for rows, angle in zip(np.split(train, 5), (5, 15, 25, 35, 45), strict=True):
        rows[:] = doublemach.simulate(angle).pressure.values.reshape(1001, -1) / 116.5
    return train


def ours(data: Matrix, k: int) -> tuple[Vector, Matrix]:
    model = POD(k).fit(data)
    return model.singular_values_, model.basis_


def with_numpy(data: Matrix, k: int) -> tuple[Vector, Matrix]:
    # The transpose is the layout in which LAPACK is faster.
    modes, values, _ = np.linalg.svd(data.T, full_matrices=False)
    return values[:k], modes[:, :k].T.copy()


def with_pymor(data: Matrix, k: int) -> tuple[Vector, Matrix]:
    from pymor.algorithms.pod import pod
    from pymor.core.logger import set_log_levels
    from pymor.vectorarrays.numpy import NumpyVectorSpace

    set_log_levels({"pymor": "ERROR"})
    modes, values = pod(NumpyVectorSpace.from_numpy(data.T), modes=k, rtol=0)
    return values, modes.to_numpy().T


def with_sklearn(data: Matrix, k: int) -> tuple[Vector, Matrix]:
    from sklearn.utils.extmath import randomized_svd

    return randomized_svd(data, k, random_state=0)[1:]


PEERS = {"sklearn": with_sklearn, "pymor": with_pymor, "numpy": with_numpy}


def compare(title: str, data: Matrix, k: int, peers: list[str]) -> None:
    results = {}
    for name, method in {"ours": ours, **{peer: PEERS[peer] for peer in peers}}.items():
        (values, modes), seconds, peak = measure(lambda method=method: method(data, k))
        results[name] = values, np.abs(modes @ modes.T - np.eye(len(modes))).max(), seconds, peak
        print(f"{name}: {seconds:.1f} s", file=sys.stderr, flush=True)
        del modes
        if name == "ours":
            np.subtract(data, data.mean(axis=0), out=data)  # The peers get their centring for free.
    exact = results["numpy"][0] if "numpy" in results else np.full(k, np.nan)
    rows = []
    for name, (values, skew, seconds, peak) in results.items():
        error = np.abs(values - exact[: len(values)]).max() / exact[0]
        costs = seconds, seconds / results["ours"][2], peak, peak * 2**30 / data.nbytes
        rows.append([name, *costs, len(values), error, skew])
    headers = ["", "Seconds", "Over ours", "Peak GiB", "Over the data", "Modes", "σ error / σ₁", "|VᵀV − I|"]
    show(f"POD of {title}, {data.shape[0]} × {data.shape[1]}, {k} modes", headers, rows)


def with_randomized_pymor(data: Matrix, k: int) -> Vector:
    """Centres in place, and has the settings of `peers.py`."""
    from pymor.algorithms.rand_la import randomized_svd
    from pymor.core.logger import set_log_levels
    from pymor.operators.numpy import NumpyMatrixOperator

    set_log_levels({"pymor": "ERROR"})
    data -= data.mean(axis=0)
    return randomized_svd(NumpyMatrixOperator(data.T), k, power_iterations=4, oversampling=10)[1]


def compare_few(name: str) -> list[list]:
    data, rows = CASES[name]().train, []
    copy = data.copy()
    methods = lambda k: ours(data, k)[0], lambda k: with_randomized_pymor(copy, k)
    for k in 10, 25:
        seconds, values = np.empty((3, 2)), [np.empty(0)] * 2
        for repeat, index in np.ndindex(seconds.shape):
            start = time.process_time()
            values[index] = methods[index](k)
            seconds[repeat, index] = time.process_time() - start
        own, peer = seconds.min(axis=0)
        rows.append([name, k, own, peer, own / peer, np.abs(values[0] - values[1]).max() / values[0][0]])
    return rows


def main(case: str = "advdiff", *chosen: str) -> None:
    if case == "few":
        headers = ["", "Modes", "Ours", "pyMOR", "Ours over pyMOR", "σ difference / σ₁"]
        show("Processor seconds", headers, [row for name in chosen or CASES for row in compare_few(name)])
    elif case == "doublemach":
        compare(case, load_doublemach(), 1000, list(chosen or PEERS))
    else:
        compare(case, CASES[case]().train, 300, list(chosen or PEERS))


if __name__ == "__main__":
    main(*sys.argv[1:])
