"""Greedy QM, Alternating QM and self-tuning on one BLAS thread and on two. Run it on an idle machine.

python benchmarks/threads.py
"""

from modal_cases import hifire_case
from threadpoolctl import threadpool_limits
from timing import measure, show

from kernel_manifolds.manifolds.alternating import fit_alternating
from kernel_manifolds.manifolds.base import correction_examples
from kernel_manifolds.manifolds.greedy import fit_greedy
from kernel_manifolds.regression.fit import fit_kernel


def main() -> None:
    training, _ = hifire_case()
    tasks = {
        "Greedy QM, r = 20": lambda: fit_greedy(training, 20, 1e-4),
        "Alternating QM, r = 20, m = 200": lambda: fit_alternating(training, 20, 200, None, 1e-5),
        "Self-tuning, r = 10": lambda: fit_kernel(
            correction_examples(training, 10, "all"), drop_targets=True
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
