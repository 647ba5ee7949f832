"""The Dataset that the one-dimensional problems return."""

from typing import Any

import xarray as xr

from kernel_manifolds.arrays import Matrix, Vector


def line_series(values: Matrix, times: Vector, x: Vector, **attrs: Any) -> xr.Dataset:
    """u(snapshot, x), with the coordinate `time`."""
    unitless = {"units": "1"}
    coords = {"time": ("snapshot", times, unitless), "x": ("x", x, unitless)}
    return xr.Dataset({"u": (("snapshot", "x"), values, unitless)}, coords, attrs)
