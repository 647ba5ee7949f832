"""Users' snapshot files, in any format, as an xarray Dataset whose variables have `snapshot` first."""

import logging
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from kernel_manifolds.fields.grids import SNAPSHOT, SOURCE, describe_shape
from kernel_manifolds.io.contents import RELEASE, reading
from kernel_manifolds.io.loading import Progress, common_dtype, field_sizes, join, matching
from kernel_manifolds.io.selection import Expected, Run, select, select_runs
from kernel_manifolds.io.sources import Source, open_source
from kernel_manifolds.machine import require_memory

log = logging.getLogger(__name__)

Variables = str | Sequence[str] | None


class Header(NamedTuple):
    n_snapshots: int
    n_values: int  # a snapshot's cells, masked ones included
    n_bytes: int  # all the snapshots, in memory
    variables: tuple[str, ...]


def open_snapshots(
    path: Source, variable: Variables = None, snapshot_dim: str | int | None = None, lazy: bool = False
) -> xr.Dataset:
    """Read one run.

    Parameters
    ----------
    path
        A file, a Zarr store, or a folder or list of VTK files.
    variable
        One name or several. By default, the one variable that the file marks as its data.
    snapshot_dim
        A dimension's name, an axis number, or "files" if the file is one snapshot. By default, the time axis.
    lazy
        Give dask arrays, which are read in parts when they are used.

    Masked cells are NaN. Times stay numbers, with their units.
    """
    run = open_run(path, variable, snapshot_dim)
    log.info("%s", describe(run))
    return read_runs([run], lazy).drop_vars(SOURCE)


def peek(path: Source, variable: Variables = None, snapshot_dim: str | int | None = None) -> Header:
    """What `open_snapshots` would give, from the header where the format has one."""
    return header([open_run(path, variable, snapshot_dim)])


def open_run(
    path: Source,
    variable: Variables = None,
    snapshot_dim: str | int | None = None,
    expected: Expected | None = None,
) -> Run:
    """Choose a run's variables and snapshot axis. `expected` settles what a model already knows."""
    return open_runs(path, variable, snapshot_dim, expected)[0]


def open_runs(
    path: Source,
    variable: Variables = None,
    snapshot_dim: str | int | None = None,
    expected: Expected | None = None,
    run_dim: str | int | None = None,
) -> list[Run]:
    """One source's runs: the one of `open_run`, or one for each place along `run_dim`."""
    wanted = [variable] if isinstance(variable, str) else list(variable or ())
    name, kind, contents = open_source(path, wanted or [str(key) for key in expected or ()])
    try:
        with reading(name, kind):
            if run_dim is None:
                return [select(contents, name, kind, wanted, snapshot_dim, expected)]
            return select_runs(contents, name, kind, wanted, snapshot_dim, expected, run_dim)
    finally:
        # A netCDF file reopens when it is read, so thousands of runs do not use up the file handles.
        if RELEASE in contents.encoding:
            contents.encoding[RELEASE]()


def header(runs: Sequence[Run]) -> Header:
    """The size of these runs together. Raises ValueError if their grids differ."""
    parts = matching(runs)
    n_snapshots = sum(run.n_snapshots for run in runs)
    cells = {name: math.prod(field_sizes(found[0]).values()) for name, found in parts.items()}
    row_bytes = sum(cells[name] * common_dtype(found).itemsize for name, found in parts.items())
    return Header(n_snapshots, sum(cells.values()), n_snapshots * row_bytes, tuple(map(str, parts)))


def read_runs(runs: Sequence[Run], lazy: bool = False, progress: Progress = lambda _: None) -> xr.Dataset:
    """The runs one after another, with each snapshot's file in the coordinate `source_file`."""
    if not lazy:
        task = f"Reading {runs[0].name}" + (f" and {len(runs) - 1} more files" if len(runs) > 1 else "")
        require_memory(header(runs).n_bytes, task, "Read it in parts, with lazy=True.")
    try:
        data = join(runs, lazy, progress)
    finally:
        for run in runs:
            run.close()
    names = np.array([run.name for run in runs], dtype=object)
    return data.assign_coords({SOURCE: (SNAPSHOT, names.repeat([run.n_snapshots for run in runs]))})


def describe(run: Run) -> str:
    """What was chosen from a file, in one line."""
    fields = []
    for name in run.data.data_vars:
        variable = run.data.variables[name]
        sizes = field_sizes(variable)
        fields.append(f"{name} {describe_shape(tuple(sizes), tuple(sizes.values()))} {variable.dtype.name}")
    others = f"; not used: {', '.join(run.others[:8])}{', ...' * (len(run.others) > 8)}" if run.others else ""
    count = f"{run.n_snapshots} snapshot{'s' * (run.n_snapshots != 1)}"
    return f"{run.name} ({run.format}): {count} of {', '.join(fields)}; {run.choice}{others}"
