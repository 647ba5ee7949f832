"""What every reader returns: a file's arrays, whose values stay on disk until they are indexed."""

import errno
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from pathlib import Path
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
# second copy; its first axis runs fastest in the file; its file gives all variables of a step at once.
WHOLE, DIRECT, FORTRAN, STEPWISE = "whole", "direct", "fortran", "stepwise"
# More of them: it is made of numbered arrays; it is chosen only by its name, if the file has others;
# the dimension that its file labels as time; the one that can grow.
SERIES, SECONDARY, LABELLED, GROWING = "series", "secondary", "labelled", "growing"
# Another: each read opens its file anew, which takes netCDF as long as it needs to read 20 MB.
REOPENED = "reopened"
# Keys of a dataset's `encoding`: its format has no dimension names; the function that lets go of its file;
# its coordinates are a mesh; levels and texts to log, once for all the runs that share them.
UNNAMED, RELEASE, MESHED, NOTES = "unnamed", "release", "meshed", "notes"

# Up to three numbered arrays are more likely the components of a vector.
SHORTEST_SERIES = 4
# Files may declare this many bytes of values, or this many for each byte that they take up.
# Deflate compresses by at most 1032.
ALWAYS_PLAUSIBLE, MOST_COMPRESSION = 2**28, 10_000
# A large series is read by this many threads, so that one step is decoded while another is put in place.
STEPS_AT_ONCE = 2
NUMBER = r"[0-9]+(?:\.[0-9]+)?"


class _OnDemand(BackendArray):
    def __init__(self, shape: tuple[int, ...], dtype: DTypeLike, read: Callable[[Key], NDArray[Any]]) -> None:
        self.shape, self.dtype, self.read = shape, np.dtype(dtype), read

    def __getitem__(self, key: Any) -> NDArray[Any]:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self.read)


def on_demand(shape: tuple[int, ...], dtype: DTypeLike, read: Callable[[Key], NDArray[Any]]) -> Any:
    """Data for an xarray Variable. `read` takes integers and slices, and must pickle to reach a cluster."""
    return indexing.LazilyIndexedArray(_OnDemand(tuple(shape), dtype, read))


def stacked(steps: Sequence[Callable[[], NDArray[Any]]], shape: tuple[int, ...], dtype: DTypeLike) -> Any:
    """(len(steps), *shape) data on demand, from one function for each step."""
    return on_demand((len(steps), *shape), dtype, partial(_read_steps, steps, shape, dtype))


def _read_steps(
    steps: Sequence[Callable[[], NDArray[Any]]], shape: tuple[int, ...], dtype: DTypeLike, key: Key
) -> NDArray[Any]:
    def part(step: Callable[[], NDArray[Any]]) -> NDArray[Any]:
        return np.asarray(step()[key[1:]]).astype(dtype, casting="same_kind", copy=False)

    if not isinstance(key[0], slice):
        return part(steps[key[0]])
    if len(chosen := steps[key[0]]) == 1:
        return part(chosen[0])[None]
    values = np.empty((len(chosen), *np.broadcast_to(0, shape)[key[1:]].shape), dtype)
    for index, step in enumerate(chosen):
        values[index] = part(step)
    return values


def unnamed(arrays: Mapping[str, Any], encoding: dict[str, bool]) -> xr.Dataset:
    """A dataset of arrays that share no dimension yet. `axes.name_axes` relates them later."""
    variables = {}
    for index, (name, array) in enumerate(arrays.items()):
        dims = [f"array {index}, axis {axis}" for axis in range(len(array.shape))]
        variables[name] = xr.Variable(dims, array, None, encoding)
    dataset = xr.Dataset(variables)
    dataset.encoding[UNNAMED] = True
    return dataset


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


def natural_key(name: object) -> list[Any]:
    """Sorts step2 before step10, t0.25 before t0.5, and t5e-05 before t0.0001."""
    parts = re.split(rf"({NUMBER}(?:[eE][-+][0-9]{{1,2}}(?![0-9]))?)", str(name))
    return [float(part) if index % 2 else part for index, part in enumerate(parts)]


def series_pattern(name: str) -> str:
    """The name with its last number replaced by a star, which the members of a series share."""
    return re.sub(rf"{NUMBER}(?:[eE][-+][0-9]{{1,2}})?(?=[^0-9]*$)", "*", name, count=1)


def optional(module: str, extra: str, path: object) -> ModuleType:
    try:
        return import_module(module)
    except ImportError as error:
        raise Unreadable(
            f"Reading {path} needs {module}. Install it with: pip install 'kernel-manifolds[{extra}]'"
        ) from error


class Unreadable(ValueError):
    """A message that already names its file."""


def pointed_to(folder: Path, name: str) -> Path:
    """A file that another one names. Results are often moved, with their first home's path in them."""
    file = folder / name.strip().replace("\\", "/")
    is_absolute = re.match(r"\s*([/\\]|[A-Za-z]:)", name)
    return folder / file.name if is_absolute and not file.exists() and (folder / file.name).exists() else file


def bytes_of(files: Iterable[Path]) -> int:
    return sum(file.stat().st_size for file in files if file.is_file())


def require_files(files: Iterable[Path], listing: object) -> None:
    if missing := [file for file in files if not file.is_file()]:
        more = f", like {len(missing) - 1} more" * (len(missing) > 1)
        raise Unreadable(f"{missing[0]} is missing{more}, but {listing} needs it. Copy or write it again.")


def require_plausible(declared: float, path: object, stored: int | None = None) -> None:
    """Refuse a small file that declares huge arrays. `stored` is its size, if `path` alone does not tell."""
    if declared > ALWAYS_PLAUSIBLE:
        stored = bytes_of([Path(str(path))]) if stored is None else stored
        if declared > MOST_COMPRESSION * stored:
            raise Unreadable(
                f"{path} declares {declared / 2**30:.1f} GiB of values in {stored} bytes. Above "
                f"{ALWAYS_PLAUSIBLE // 2**20} MiB, the limit is {MOST_COMPRESSION} times a file's size. "
                "Its values were never written, or its header is wrong."
            )


@contextmanager
def reading(path: object, kind: str) -> Iterator[None]:
    """Name the file in whatever a library raises. Each has its own exceptions for a damaged file."""
    try:
        yield
    except (Unreadable, MemoryError, PermissionError):
        raise
    except Exception as error:
        cause = (getattr(error, "strerror", None) or str(error) or type(error).__name__).rstrip(".")
        if re.search("unable to (synchronously )?lock|already open for write|locking flag", cause, re.I):
            raise Unreadable(
                f"{path} is in use: another program has it open for writing, or was killed while it had. "
                "Wait for it to end, or read a copy."
            ) from error
        if cause.startswith(f"{path} "):
            raise Unreadable(f"{cause}.") from error
        hint = "It may be cut off or damaged."
        if re.search("required filter|can't (open directory|find plugin)|undefined filter", cause, re.I):
            hint = "It is compressed with a filter that is not installed. Rewrite it with h5repack -f GZIP=1."
        elif isinstance(error, OSError) and error.errno in errno.errorcode and error.errno != errno.EINVAL:
            cause, hint = f"{cause}{f' ({error.filename})' * (error.filename is not None)}", ""
        elif isinstance(error, NotImplementedError):
            hint = ""
        raise Unreadable(f"{path} cannot be read as {kind}: {cause}. {hint}".strip()) from error
