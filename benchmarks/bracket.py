"""The paper's five bracket runs, on one thread. The target is about a minute in all.

    python benchmarks/bracket.py [MESH]

MESH is an Exodus II file. Without it, the generated mesh is used.
"""

import sys
from functools import partial

from threadpoolctl import threadpool_limits
from timing import measure, show

from kernel_manifolds.problems import bracket

RUNS = {10: 1e-5, 50: 1e-5, 100: 1e-5, 150: 1e-5, 200: 1e-6}
TARGET_SECONDS = 60


def main(mesh: str | None = None) -> None:
    start_up = measure(partial(bracket.simulate, 10, mesh, final_time=1e-5, snapshots=2))
    rows = []
    for velocity, time_step in RUNS.items():
        run = measure(partial(bracket.simulate, velocity, mesh, time_step=time_step))
        steps = round(run.result.time.item(-1) / time_step)
        rows.append([velocity, steps, run.seconds, 1e3 * run.seconds / steps, run.peak_gib])
    title = f"Bracket, mesh {start_up.result.attrs['mesh']}, {start_up.result.sizes['node']} nodes"
    show(title, ["Velocity (m/s)", "Steps", "Seconds", "ms per step", "Peak (GiB)"], rows)
    total = sum(row[2] for row in rows)
    print(f"\nAll five: {total:.1f} s, {total / TARGET_SECONDS:.2f} times the target of {TARGET_SECONDS} s.")
    print(f"Compiling, or loading the compiled loops, took {start_up.seconds:.1f} s before that.")


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*sys.argv[1:2])
