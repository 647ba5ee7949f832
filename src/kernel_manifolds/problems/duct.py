"""A small solver for the example of a study: water that flows over a heated stretch of a flat duct's floor.

    u(y) T_x = α T_yy,    u = 6 U (y/H)(1 − y/H),    T = 0 at the inlet and on the other walls.

    python -m kernel_manifolds.problems.duct SPEED HEIGHT FOLDER

It needs nothing of the library, so a copy can serve as the start of your own.
"""

import sys
from pathlib import Path

import numpy as np
import xarray as xr

DIFFUSIVITY = 0.143  # mm²/s
LENGTH, HEATED = 10.0, (1.0, 4.0)  # mm
HEATING = 30.0  # K


def simulate(speed: float, height: float, steps: int = 80, cells: int = 32) -> xr.DataArray:
    """The rise in temperature on (y, x), by implicit steps along the duct, for U in mm/s and H in mm."""
    if min(speed, height) <= 0:
        raise ValueError(f"The speed and the height must be above 0, not {speed} and {height}.")
    x, y = np.linspace(0, LENGTH, steps + 1), np.linspace(0, 1, cells + 1)
    carried = 6 * speed * y[1:-1] * (1 - y[1:-1]) / x[1]
    conducted = DIFFUSIVITY / (height * y[1]) ** 2
    neighbours = np.eye(cells - 1, k=1) + np.eye(cells - 1, k=-1)
    step = np.linalg.inv(np.diag(carried + 2 * conducted) - conducted * neighbours)
    rise = np.zeros((cells + 1, steps + 1))
    rise[0] = HEATING * ((HEATED[0] < x) & (x <= HEATED[1]))
    for index in range(1, steps + 1):
        rise[1:-1, index] = step @ (carried * rise[1:-1, index - 1]) + step[:, 0] * conducted * rise[0, index]
    coords = {"y": ("y", y, {"long_name": "share of the height"}), "x": ("x", x, {"units": "mm"})}
    return xr.DataArray(rise, coords, ("y", "x"), "T", {"units": "K"})


if __name__ == "__main__":
    speed, height, folder = sys.argv[1:]
    simulate(float(speed), float(height)).expand_dims("snapshot").to_netcdf(Path(folder, "fields.nc"))
