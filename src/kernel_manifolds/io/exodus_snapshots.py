"""An Exodus II result as snapshots whose steps are read on demand."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from kernel_manifolds.fields.grids import SNAPSHOT
from kernel_manifolds.io.contents import Key, Unreadable, on_demand
from kernel_manifolds.io.exodus import read_contents, read_results


def open_exodus(path: Path, wanted: Sequence[str]) -> xr.Dataset:
    times, names = read_contents(path)
    if not names or not len(times):
        raise Unreadable(f"{path} holds a mesh but no nodal results. Name a solver's output file.")
    first = read_results(path, steps=np.arange(1))
    dataset = first.drop_dims(SNAPSHOT).assign_coords(time=(SNAPSHOT, times))
    for name in names:
        shape = (len(times), *first[name].shape[1:])
        values = on_demand(shape, np.float64, partial(_read, path.absolute(), name, len(times)))
        # Each read passes over the mesh too, so it should bring several steps.
        dataset[name] = xr.Variable(first[name].dims, values, encoding={"preferred_chunks": {SNAPSHOT: 16}})
    for name in wanted:
        # Components are joined into vectors, but the file's own names, such as disp_z, still work.
        vector, _, axis = name.rpartition("_")
        if name not in names and vector in names and "component" in first[vector].dims:
            axes = list(first["component"].values)
            if axis in axes:
                dataset[name] = dataset.variables[vector].isel(component=axes.index(axis))
    return dataset


def _read(path: Path, name: str, n_steps: int, key: Key) -> NDArray[Any]:
    steps = np.arange(n_steps)[key[0]]
    values = read_results(path, [name], np.atleast_1d(steps))[name].values
    return values[(slice(None) if steps.ndim else 0, *key[1:])]
