"""The paper's data in modal coordinates, for the benchmarks of the quadratic manifolds."""

import numpy as np

from kernel_manifolds.pod.modes import Coordinates, compute_modes
from kernel_manifolds.problems import bracket, hifire


def hifire_case() -> tuple[Coordinates, Coordinates]:
    """Training and test snapshots."""
    snapshots = hifire.simulate().heat_flux.values.reshape(2500, -1)
    modes = compute_modes(snapshots[::2], None)
    return modes.training, modes.project(snapshots[1::2])


def bracket_case(field: str) -> Coordinates:
    """The 4004 training snapshots of one field."""
    runs = [bracket.simulate(speed, time_step=1e-6 if speed == 200 else 1e-5) for speed in (10, 50, 150, 200)]
    return compute_modes(np.vstack([run[field].values.reshape(1001, -1) for run in runs]), None).training
