"""Test error, fit time, decode time and peak memory at equal r, beside other libraries.

    python benchmarks/peers.py [hifire] [advdiff] [bracket] [-r R]

Needs the `benchmark` extra. advdiff needs about 8 GiB of memory.
"""

import argparse
import ctypes
import gc
import sys
import timeit
import warnings
from collections.abc import Callable
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import psutil
from peers_cases import CASES, Case
from peers_methods import Autoencoder, KernelPCAInverse, OpinfPOD, PODWithRBFInterpolator, PymorPOD
from peers_tuning import SEARCH_SNAPSHOTS, OnSharedPOD
from scipy.linalg import LinAlgWarning
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_info
from timing import Measured, measure, show

from kernel_manifolds import POD, KernelManifold
from kernel_manifolds.pod.modes import compute_modes

HEADERS = ["Method", "Test error", "Fit (s)", "Decode all (ms)", "Decode one (ms)", "Peak (GiB)"]
NOTES = f"""
Fit includes all tuning, which sees only training data. The peers tune on at most {SEARCH_SNAPSHOTS}
snapshots, holding out whole runs where there are runs, and then fit on all of them. The autoencoder
trains for a fixed {Autoencoder.final_steps} steps; longer training would lower its error.
Peak is the fit's resident memory beyond the snapshots. Decode all is the whole test set.
* Stands on one shared POD, made by this library. Its time and memory are counted in each such row.
† The paper chose these settings on the test data, so this row has an advantage and no tuning time."""


def measure_fit(task: Callable[[], Any]) -> Measured:
    """As `measure`, but with the memory that the task adds."""
    gc.collect()
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "malloc_trim"):
        libc.malloc_trim(0)  # or the task would reuse, unseen, what the last one freed
    before = psutil.Process().memory_info().rss / 2**30
    measured = measure(task)
    return measured._replace(peak_gib=max(0.0, measured.peak_gib - before))


def table_row(name: str, case: Case, fit: Measured) -> list:
    model = fit.result
    latent = model.transform(case.test)
    if latent.shape != (len(case.test), case.r):
        raise ValueError(f"{name} encodes to {latent.shape[1]} coordinates, not r = {case.r}.")
    error = case.metric(case.test, model.inverse_transform(latent))
    decode_ms = [
        1e3 * min(timeit.repeat(lambda rows=rows: model.inverse_transform(rows), number=1, repeat=repeat))
        for rows, repeat in [(latent, 3), (latent[:1], 30)]
    ]
    print(f"{case.title}: {name}: {error:.3e} after {fit.seconds:.1f} s", file=sys.stderr, flush=True)
    return [name, error, fit.seconds, *decode_ms, round(fit.peak_gib, 2)]


def describe(model: KernelManifold | OnSharedPOD) -> str:
    if isinstance(model, KernelManifold):
        n_modes = model.n_components_ + model.n_augmenting_
        return f"{model.kernel_!r}, λ={model.regularization_:.3g}, {n_modes} modes"
    words = [f"{k}={v}" if isinstance(v, str) else f"{k}={v:.5g}" for k, v in model.settings.items()]
    return f"{', '.join(words)}, {len(model.basis)} modes"


def compare(case: Case) -> None:
    r = case.r
    standalone = {
        "Ours: POD": POD(r),
        "opinf POD (randomized)": OpinfPOD(r),
        "pyMOR POD (method of snapshots)": PymorPOD(r, randomized=False),
        "pyMOR POD (randomized)": PymorPOD(r, randomized=True),
        "Ours: the paper's Kernel RBF †": KernelManifold(r, case.papers_m_per_r * r, **case.papers_settings),
    }
    rows = [
        table_row(name, case, measure_fit(lambda model=model: model.fit(case.train)))
        for name, model in standalone.items()
    ]

    pod = measure_fit(lambda: compute_modes(case.train, case.shared_modes))
    modes = replace(pod.result, training=replace(pod.result.training, groups=case.groups))
    held_gib = (modes.basis.nbytes + modes.training.values.nbytes) / 2**30
    tuned = {
        "Ours: self-tuned KernelManifold *": KernelManifold(r),
        "scikit-learn KernelPCA *": OnSharedPOD(KernelPCAInverse, r),
        "POD + SciPy RBFInterpolator *": OnSharedPOD(PODWithRBFInterpolator, r),
        "POD + autoencoder *": OnSharedPOD(Autoencoder, r),
    }
    for name, model in tuned.items():
        fit = measure_fit(lambda model=model: model.fit_modes(modes))
        total = Measured(model, pod.seconds + fit.seconds, max(pod.peak_gib, held_gib + fit.peak_gib))
        rows.append(table_row(name, case, total))

    shape = f"{len(case.train)} training and {len(case.test)} test snapshots of {case.train.shape[1]} values"
    show(f"### {case.title}: r = {r}, {shape}", HEADERS, rows)
    print(f"\nThe shared POD has {len(modes.basis)} modes, and took {pod.seconds:.3g} s. Tuning chose:\n")
    for name, model in tuned.items():
        print(f"- {name.removesuffix(' *')}: {describe(model)}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"among {', '.join(CASES)}; default: all")
    parser.add_argument("-r", type=int, help="latent size; default: 10, and 25 for bracket")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.cases if name not in CASES]:
        parser.error(f"there is no case {unknown[0]!r}; choose among {', '.join(CASES)}")
    if arguments.r is not None and arguments.r < 1:
        parser.error("-r must be at least 1")
    # A search visits ill-conditioned settings on purpose, and the network runs a fixed number of steps.
    for category in (LinAlgWarning, ConvergenceWarning):
        warnings.simplefilter("ignore", category)

    versions = ", ".join(f"{name} {version(name)}" for name in ("opinf", "pymor", "scikit-learn", "scipy"))
    threads = max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")
    print(f"{versions}; BLAS threads: {threads}")
    for name in arguments.cases or CASES:
        case = CASES[name]()
        compare(replace(case, r=arguments.r or case.r))
    print(NOTES)


if __name__ == "__main__":
    main()
