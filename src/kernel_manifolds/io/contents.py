"""What every reader returns: a file's arrays, whose values stay on disk until they are indexed."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike, NDArray
from xarray.backends import BackendArray
from xarray.core import indexing

Key = tuple[Any, ...]
NUMERIC = "fiubc"
# Keys of a variable's `encoding`: its format cannot read a part of it; one read of all of it makes no
# second copy; its first axis runs fastest in the file.
WHOLE, DIRECT, FORTRAN = "whole", "direct", "fortran"
# Keys of a dataset's `encoding`: its format has no dimension names; the function that lets go of its file.
UNNAMED, RELEASE = "unnamed", "release"


class _OnDemand(BackendArray):
    def __init__(self, shape: tuple[int, ...], dtype: DTypeLike, read: Callable[[Key], NDArray[Any]]) -> None:
        self.shape, self.dtype, self.read = shape, np.dtype(dtype), read

    def __getitem__(self, key: Any) -> NDArray[Any]:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self.read)


def on_demand(shape: tuple[int, ...], dtype: DTypeLike, read: Callable[[Key], NDArray[Any]]) -> Any:
    """Data for an xarray Variable. `read` takes integers and slices, and must pickle to reach a cluster."""
    return indexing.LazilyIndexedArray(_OnDemand(tuple(shape), dtype, read))


def unnamed(
    arrays: Mapping[str, Any], encoding: dict[str, bool], attrs: Mapping[str, dict[str, Any]] | None = None
) -> xr.Dataset:
    """A dataset of arrays that share no dimension yet. `axes.name_axes` relates them later."""
    variables = {}
    for index, (name, array) in enumerate(arrays.items()):
        dims = [f"array {index}, axis {axis}" for axis in range(len(array.shape))]
        variables[name] = xr.Variable(dims, array, (attrs or {}).get(name), encoding)
    dataset = xr.Dataset(variables)
    dataset.encoding[UNNAMED] = True
    return dataset


def natural_key(name: object) -> list[Any]:
    """Sorts step2 before step10, and t0.25 before t0.5."""
    parts = re.split(r"([0-9]+(?:\.[0-9]+)?)", str(name))
    return [float(part) if index % 2 else part for index, part in enumerate(parts)]


def series_pattern(name: str) -> str:
    """The name with its last number replaced by a star, which the members of a series share."""
    return re.sub(r"[0-9]+(?:\.[0-9]+)?(?=[^0-9]*$)", "*", name, count=1)


def optional(module: str, extra: str, path: object) -> ModuleType:
    try:
        return import_module(module)
    except ImportError as error:
        raise Unreadable(
            f"Reading {path} needs {module}. Install it with: pip install 'kernel-manifolds[{extra}]'"
        ) from error


class Unreadable(ValueError):
    """A message that already names its file."""


@contextmanager
def reading(path: object, kind: str) -> Iterator[None]:
    """Name the file in whatever a library raises. Each has its own exceptions for a damaged file."""
    try:
        yield
    except (Unreadable, MemoryError, PermissionError):
        raise
    except Exception as error:
        cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
        if cause.startswith(f"{path} "):
            raise Unreadable(cause) from error
        raise Unreadable(
            f"{path} cannot be read as {kind}: {cause.rstrip('.')}. It may be cut off or damaged."
        ) from error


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
