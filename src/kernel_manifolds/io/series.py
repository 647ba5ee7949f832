"""Snapshots that are stored one by one: step_0/u, step_1/u, ... in one file, or one file each."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike, NDArray

from kernel_manifolds.io.contents import Key, natural_key, on_demand, series_pattern, unnamed

# Up to three numbered arrays are more likely the components of a vector.
SHORTEST_SERIES = 4
SERIES = "series"


def stacked(steps: Sequence[Callable[[], NDArray[Any]]], shape: tuple[int, ...], dtype: DTypeLike) -> Any:
    """(len(steps), *shape) data on demand, from one function for each step."""
    return on_demand((len(steps), *shape), dtype, partial(_read, steps, shape, dtype))


def _read(
    steps: Sequence[Callable[[], NDArray[Any]]], shape: tuple[int, ...], dtype: DTypeLike, key: Key
) -> NDArray[Any]:
    if not isinstance(key[0], slice):
        return np.asarray(steps[key[0]]()[key[1:]], dtype)
    chosen = steps[key[0]]
    values = np.empty((len(chosen), *np.broadcast_to(0, shape)[key[1:]].shape), dtype)
    for index, step in enumerate(chosen):
        values[index] = step()[key[1:]]
    return values


def with_series(dataset: xr.Dataset) -> xr.Dataset:
    """Add a variable such as "step_*/u" for each set of numbered arrays of one shape."""
    members = defaultdict(list)
    for name in sorted(dataset.data_vars, key=natural_key):
        members[series_pattern(str(name))].append(dataset.variables[name])
    arrays = dict(dataset.variables)
    for pattern, variables in members.items():
        if len(variables) >= SHORTEST_SERIES and len({variable.shape for variable in variables}) == 1:
            dtype = np.result_type(*{variable.dtype for variable in variables})
            values = stacked([variable.to_numpy for variable in variables], variables[0].shape, dtype)
            dims = [f"{pattern}, axis {axis}" for axis in range(variables[0].ndim + 1)]
            arrays[pattern] = xr.Variable(dims, values, variables[0].attrs, {SERIES: True})
    result = unnamed({}, {})
    result.update(arrays)
    return result
