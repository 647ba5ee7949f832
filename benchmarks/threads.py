"""Greedy QM, Alternating QM and self-tuning on one BLAS thread and on two. Run it on an idle machine.

python benchmarks/threads.py
"""

from modal_cases import hifire_case
from threadpoolctl import threadpool_limits
from timing import measure, show

from kernel_manifolds import KernelManifold
from kernel_manifolds.manifolds.alternating import fit_alternating
from kernel_manifolds.manifolds.greedy import fit_greedy


def main() -> None:
    training, _ = hifire_case()
    tasks = {
        "Greedy QM, r = 20": lambda: fit_greedy(training, 20, 1e-4),
        "Alternating QM, r = 20, m = 200": lambda: fit_alternating(training, 20, 200, None, 1e-5),
        "Self-tuning, r = 10": lambda: KernelManifold(10)._fit_correction(
            training, 10, training.values.shape[1] - 10
        ),
    }
    rows = []
    for name, task in tasks.items():
        seconds = []
        for n_threads in (1, 2):
            with threadpool_limits(n_threads):
                seconds.append(measure(task, repeat=3).seconds)
        rows.append([name, *seconds, seconds[1] / seconds[0]])
    show("hifire after the POD, wall clock", ["", "One thread (s)", "Two threads (s)", "Two over one"], rows)


if __name__ == "__main__":
    main()
