"""A run's snapshots, gathered in memory or streamed to a file."""

import logging
import math
import shutil
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from kernel_manifolds.checks import check_finite, count_steps
from kernel_manifolds.machine import GIB, require_memory
from kernel_manifolds.problems.doublemach import pressio
from kernel_manifolds.problems.doublemach.wedge import FIELDS, GHOSTS, Array, Wedge, interior
from kernel_manifolds.storage import PathLike, atomic_path, compressed, netcdf_file, provenance, to_netcdf

logger = logging.getLogger(__name__)

ORDERS = {"first_order": 1, "weno3": 3, "weno5": 5}
SOLVERS = ("native", "pressio")
DIMS = ("snapshot", "y", "x")
# The equations are non-dimensional.
UNITS = {"units": "1"}


def simulate(
    angle: float,
    cells: Sequence[int] = (600, 150),
    final_time: float = 0.25,
    time_step: float = 2.5e-4,
    reconstruction: str = "weno5",
    solver: str = "native",
    fields: Sequence[str] = ("pressure",),
) -> xr.Dataset:
    """Solve the double Mach reflection on (0, 4) × (0, 1). The defaults are the paper's.

    Parameters
    ----------
    angle : float
        The wedge's angle in degrees, from 0 to below 90.
    cells : (int, int)
        The number of cells in x and in y.
    final_time, time_step : float
        There is a snapshot at 0 and after every step. A step that is too long to be stable is split.
    reconstruction : {"weno5", "weno3", "first_order"}
        How the values on the cells' faces are found. A higher order gives sharper shocks.
    solver : {"native", "pressio"}
        "pressio" needs pressio-demoapps, and cannot run "weno5".
    fields : sequence of str
        Among pressure, density, x_velocity, y_velocity, x_momentum, y_momentum and energy.

    Returns
    -------
    xarray.Dataset
        Each field as (snapshot, y, x), with `time` on `snapshot`.

    Examples
    --------
    >>> from kernel_manifolds.problems import doublemach
    >>> doublemach.simulate(30, cells=(24, 6), time_step=0.025).pressure.shape
    (11, 6, 24)
    """
    run = _plan(angle, cells, final_time, time_step, reconstruction, solver, fields)
    require_memory(
        8 * run.n_values, "Keeping this run's snapshots", "doublemach.write streams them to a file."
    )
    arrays = {name: np.empty(run.shape) for name in run.fields}
    for index, state in enumerate(run.states()):
        for name, array in arrays.items():
            array[index] = FIELDS[name](state)
    return run.frame().assign({name: (DIMS, array, UNITS) for name, array in arrays.items()})


def write(
    path: PathLike,
    angle: float,
    dtype: str = "float64",
    *,
    cells: Sequence[int] = (600, 150),
    final_time: float = 0.25,
    time_step: float = 2.5e-4,
    reconstruction: str = "weno5",
    solver: str = "native",
    fields: Sequence[str] = ("pressure",),
) -> None:
    """Stream the dataset of `simulate` to a netCDF file, which appears whole or not at all.

    The file is compressed without loss, to about a fifth, since much of the flow is uniform.

    Parameters
    ----------
    path : path
        The file to write.
    angle : float
        The wedge's angle in degrees, from 0 to below 90.
    dtype : {"float64", "float32"}
        The precision of the file. The solver itself works in float64.
    cells, final_time, time_step, reconstruction, solver, fields
        As in `simulate`.

    Examples
    --------
    >>> import tempfile, xarray
    >>> from kernel_manifolds.problems import doublemach
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     doublemach.write(f"{folder}/run.nc", 30, "float32", cells=(24, 6), time_step=0.025)
    ...     xarray.load_dataset(f"{folder}/run.nc").pressure.dtype
    dtype('float32')
    """
    if dtype not in ("float64", "float32"):
        raise ValueError(f'dtype={dtype!r} must be "float64" or "float32".')
    run = _plan(angle, cells, final_time, time_step, reconstruction, solver, fields)
    settings = {**run.settings(), "cells": [run.wedge.nx, run.wedge.ny], "fields": run.fields, "dtype": dtype}
    with atomic_path(path) as partial:
        needed, free = np.dtype(dtype).itemsize * run.n_values / 5, shutil.disk_usage(partial.parent).free
        if needed > free:
            raise OSError(
                f"{path} needs about {needed / GIB:.1f} GiB, but its disk has {free / GIB:.1f} GiB free. "
                "Make room, or write fewer cells, steps or fields."
            )
        to_netcdf(run.frame().assign_attrs(provenance(settings)), partial)
        chunk = 1, *run.shape[1:]
        with netcdf_file(partial, "a") as file:
            for name in run.fields:
                variable = file.createVariable(name, dtype, DIMS, fill_value=False, **compressed(chunk))
                variable.setncatts({**UNITS, "coordinates": "time"})
            # xarray put this on the file, for want of a field to put it on.
            file.delncattr("coordinates")
        for index, state in enumerate(run.states()):
            with netcdf_file(partial, "a") as file:
                for name in run.fields:
                    file[name][index] = FIELDS[name](state)


def check_solver(solver: str, reconstruction: str) -> None:
    """Raise ValueError unless this solver can run this reconstruction here. It compiles nothing.

    Parameters
    ----------
    solver : {"native", "pressio"}
        "pressio" needs pressio-demoapps to be installed.
    reconstruction : {"weno5", "weno3", "first_order"}
        "pressio" cannot run "weno5".

    Examples
    --------
    >>> from kernel_manifolds.problems import doublemach
    >>> doublemach.check_solver("native", "weno5")
    """
    _check_choice("solver", solver, SOLVERS)
    _check_choice("reconstruction", reconstruction, tuple(ORDERS))
    if solver == "pressio":
        pressio.require(ORDERS[reconstruction])


@dataclass(frozen=True)
class _Run:
    """Arguments that have been checked."""

    wedge: Wedge
    final_time: float
    time_step: float
    n_steps: int
    reconstruction: str
    solver: str
    fields: tuple[str, ...]

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.n_steps + 1, self.wedge.ny, self.wedge.nx

    @property
    def n_values(self) -> int:
        return len(self.fields) * math.prod(self.shape)

    def settings(self) -> dict[str, Any]:
        return {
            "angle": self.wedge.angle,
            "final_time": self.final_time,
            "time_step": self.time_step,
            "reconstruction": self.reconstruction,
            "solver": self.solver,
        }

    def frame(self) -> xr.Dataset:
        """The dataset without its fields."""
        coords = {
            "time": ("snapshot", np.linspace(0, self.final_time, self.n_steps + 1), UNITS),
            "y": ("y", self.wedge.y, UNITS),
            "x": ("x", self.wedge.x, UNITS),
        }
        return xr.Dataset(coords=coords, attrs=self.settings())

    def states(self) -> Iterator[Array]:
        """Yield each snapshot's (4, ny, nx) conserved variables, and log the progress."""
        # Imported late, so that checking a configuration does not load numba.
        from kernel_manifolds.problems.doublemach import native, stepping

        wedge, order = self.wedge, ORDERS[self.reconstruction]
        make_stage = native.NativeStage if self.solver == "native" else pressio.PressioStage
        states = stepping.march(wedge, make_stage(wedge, order), order, self.time_step, self.n_steps)
        logger.info(
            "Double Mach reflection at %g° on %d × %d cells: %s, %s solver",
            *(wedge.angle, wedge.nx, wedge.ny, self.reconstruction, self.solver),
        )
        started, every = time.perf_counter(), math.ceil(self.n_steps / 20)
        for step, state in enumerate(states):
            if step and (step % every == 0 or step == self.n_steps):
                elapsed = time.perf_counter() - started
                logger.info(
                    "Step %d of %d, t = %.4g, %.0f s", step, self.n_steps, step * self.time_step, elapsed
                )
            yield interior(state)


def _check_choice(argument: str, value: object, choices: Sequence[str]) -> None:
    if value not in choices:
        raise ValueError(f"{argument}={value!r} is unknown. Choose from {', '.join(choices)}.")


def _plan(
    angle: float,
    cells: Sequence[int],
    final_time: float,
    time_step: float,
    reconstruction: str,
    solver: str,
    fields: Sequence[str],
) -> _Run:
    check_solver(solver, reconstruction)
    check_finite("angle", angle)
    if not 0 <= angle < 90:
        raise ValueError(f"angle={angle!r} must be a number of degrees, from 0 to below 90.")
    if np.shape(cells) != (2,) or not all(isinstance(n, Integral) and n >= GHOSTS for n in cells):
        raise ValueError(f"cells={cells!r} must be two whole numbers (in x and y), each at least {GHOSTS}.")
    n_steps = count_steps(final_time, time_step)
    names = (fields,) if isinstance(fields, str) else tuple(dict.fromkeys(fields))
    if not names:
        raise ValueError(f"fields is empty. Choose from {', '.join(FIELDS)}.")
    for name in names:
        _check_choice("fields", name, tuple(FIELDS))
    wedge = Wedge(float(angle), int(cells[0]), int(cells[1]))
    # Three states for the Runge-Kutta stages, and about as much again while a field is worked out.
    require_memory(6 * 8 * math.prod(wedge.state_shape), "The solver", "Use fewer cells.")
    return _Run(wedge, float(final_time), float(time_step), n_steps, reconstruction, solver, names)
