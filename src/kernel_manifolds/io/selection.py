"""Picking a file's snapshots: which variables, along which axis."""

import logging
import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import xarray as xr

from kernel_manifolds.arrays import Matrix
from kernel_manifolds.fields.grids import SNAPSHOT
from kernel_manifolds.fields.mesh import BOUNDARIES
from kernel_manifolds.fields.samples import is_space, is_time
from kernel_manifolds.io import axes
from kernel_manifolds.io.contents import (
    MESHED,
    NUMERIC,
    RELEASE,
    SECONDARY,
    SERIES,
    UNNAMED,
    WHOLE,
    Unreadable,
    series_pattern,
)
from kernel_manifolds.machine import require_memory

log = logging.getLogger(__name__)

# Arrays that writers add to a result. They are read only if they are asked for, or if there is nothing else.
AUXILIARY = re.compile(
    r"vtk[A-Z]\w+|(Global|Pedigree)(Node|Element|Point|Cell)?Ids?|ObjectId|(cell|patch|point|proc)ID|MaterialIDs"
    r"|bulk_\w+_ids|arc_length|CHC|flags|mask|.+_Magnitude"
)
# The value of `snapshot_dim` which says that each file is one snapshot.
FILES = "files"
# A variable this many times the size of every other one is taken to be the data.
DOMINANCE = 4
MOST_RUNS = 100_000
# Attributes that let `decode` give a variable its own snapshot dimension back.
SOURCE_DIM, SOURCE_AXIS = "source_snapshot_dim", "source_snapshot_axis"

# A model's variables: the shape of one snapshot, and the axis that counted the snapshots.
Expected = Mapping[Hashable, tuple[tuple[int, ...], int]]


@dataclass(frozen=True, eq=False)
class Run:
    """One run's chosen variables, still on disk and with their axes in the file's order."""

    name: str
    format: str
    data: xr.Dataset  # its variables lack the snapshot dimension if the file is one snapshot
    choice: str  # how the snapshot axis was found
    others: tuple[str, ...]  # variables that could have been chosen
    close: Callable[[], None]  # releases the file, which reopens if it is read again
    files: tuple[Path, ...] = ()  # as they were named: its file or folder, or each file of its series
    index: int | None = None  # its number, if its file holds several runs
    boundaries: Callable[[], Mapping[str, Matrix]] | None = None  # reads each named boundary's points

    @property
    def n_snapshots(self) -> int:
        return self.data.sizes.get(SNAPSHOT, 1)


def select_runs(
    dataset: xr.Dataset,
    name: str,
    kind: str,
    wanted: Sequence[str],
    snapshot_dim: str | int | None,
    expected: Expected | None,
    run_dim: str | int,
) -> list[Run]:
    """The runs of a file that holds several along one axis. Axis numbers count that axis too."""
    named = not dataset.encoding.get(UNNAMED)
    snapshot_dim, run_axis = _axis_or_name(dataset, snapshot_dim), _axis_or_name(dataset, run_dim)
    chosen, _ = _choose(dataset, name, named, wanted, snapshot_dim, expected)
    assert run_axis is not None
    found = [_given_axis(dataset, name, key, named, run_axis, "--run-dim")[0] or 0 for key in chosen]
    arrays = [dataset.variables[key] for key in chosen]
    sizes = {array.dims[axis]: array.shape[axis] for array, axis in zip(arrays, found, strict=True)}
    if len(counts := set(sizes.values())) > 1 or 0 in counts or min(array.ndim for array in arrays) < 2:
        listed = ", ".join(axes.describe(dataset, key, named) for key in chosen)
        raise Unreadable(f"{name}: --run-dim {run_dim} does not cut {listed} into runs of one number.")
    if (count := counts.pop()) > MOST_RUNS:
        raise Unreadable(f"{name} has {count} runs along --run-dim {run_dim}. The limit is {MOST_RUNS}.")
    if snapshot_dim not in (None, FILES):
        assert snapshot_dim is not None
        own = _given_axis(dataset, name, chosen[0], named, snapshot_dim)[0] or 0
        if own == found[0]:
            raise Unreadable(f"{name}: --run-dim and --snapshot-dim name the same axis, {own}.")
        snapshot_dim = own - (own > found[0]) if isinstance(snapshot_dim, int) else snapshot_dim
    for array in arrays:
        if array.encoding.get(WHOLE):  # or it would be read once for each run
            require_memory(
                array.nbytes, f"Reading {name}", "Save it as NPY or HDF5, which are read in parts."
            )
            array.load()
    runs = []
    for index in range(count):
        part = dataset.isel(dict.fromkeys(sizes, index))
        run = select(part, f"{name}[{index}]", kind, list(map(str, chosen)), snapshot_dim, expected)
        runs.append(replace(run, index=index))
    return runs


def _axis_or_name(dataset: xr.Dataset, given: str | int | None) -> str | int | None:
    is_number = isinstance(given, str) and given not in dataset.dims and re.fullmatch("-?[0-9]+", given)
    return int(given) if is_number and given is not None else given


def _choose(
    dataset: xr.Dataset,
    name: str,
    named: bool,
    wanted: Sequence[str],
    snapshot_dim: str | int | None,
    expected: Expected | None,
) -> tuple[list[Hashable], list[Hashable]]:
    """The variables to read, and all that could have been."""
    candidates = _candidates(dataset, named, snapshot_dim)
    if dataset.encoding.get(MESHED):  # VTK's readers choose the capitals of some names
        spelt = {key: [own for own in dataset if str(own).lower() == key.lower()] for key in wanted}
        wanted = [str(own[0]) if len(own) == 1 and key not in dataset else key for key, own in spelt.items()]
    known = [key for key in expected or () if key in dataset.variables]
    return _variables(dataset, name, named, list(dict.fromkeys(wanted)) or known, candidates), candidates


def select(
    dataset: xr.Dataset,
    name: str,
    kind: str,
    wanted: Sequence[str],
    snapshot_dim: str | int | None,
    expected: Expected | None,
) -> Run:
    named, close = not dataset.encoding.get(UNNAMED), dataset.encoding.get(RELEASE, lambda: None)
    snapshot_dim = _axis_or_name(dataset, snapshot_dim)
    chosen, candidates = _choose(dataset, name, named, wanted, snapshot_dim, expected)
    dataset = dataset.reset_coords([key for key in chosen if key in dataset.coords])

    found = {key: _axis(dataset, name, key, named, snapshot_dim, expected) for key in chosen}
    axis, reason = found[chosen[0]]
    if named:
        dims = {None if i is None else dataset[key].dims[i] for key, (i, _) in found.items()}
        if len(dims) > 1:
            listed = ", ".join(axes.describe(dataset, key, named) for key in chosen)
            raise Unreadable(f"{name}: {listed} share no snapshot dimension. Name one with --snapshot-dim.")
        dim = dims.pop()
        data = _with_coordinates(dataset, chosen, dim)
    else:
        data, dim = axes.name_axes(dataset, {key: i for key, (i, _) in found.items()}, name)
    for key, (i, _) in found.items():
        if 0 in data[key].shape:
            raise Unreadable(f"{name}: {axes.describe(data, key, True)} is empty.")
        if i is not None and (dim, i) != (SNAPSHOT, 0):
            data[key].attrs.update({SOURCE_DIM: str(dim), SOURCE_AXIS: i})
    if not named and snapshot_dim is None and axis and data[chosen[0]].ndim > axis + 1 and not expected:
        log.warning(
            "%s: axis 0 of %s, which stands before its time, is read as part of each snapshot. "
            "If it counts runs, add --run-dim 0.",
            *(name, axes.describe(dataset, chosen[0], named)),
        )
    choice = (
        reason if axis is None else f"snapshots along {repr(dim) if named else f'axis {axis}'} ({reason})"
    )
    if dataset.encoding.get(MESHED) and reason == "by its name":
        times = data["time"].values if "time" in data.coords else np.empty(0)
        choice = f"t = {times[0]:g} to {times[-1]:g}" if len(times) else "without times, in their order"
    others = tuple(str(key) for key in candidates if key not in chosen)
    return Run(
        name, kind, _renamed(data, dim), choice, others, close, boundaries=dataset.encoding.get(BOUNDARIES)
    )


def _candidates(dataset: xr.Dataset, named: bool, snapshot_dim: str | int | None) -> list[Hashable]:
    """The variables that could be snapshots, largest first."""
    bounds = {str(v.attrs.get(key)) for v in dataset.variables.values() for key in ("bounds", "climatology")}
    arrays = {
        key: dataset.variables[key]
        for key in dataset.data_vars
        if dataset.variables[key].dtype.kind in NUMERIC and dataset.variables[key].ndim and key not in bounds
    }
    dims = (
        {snapshot_dim}
        if snapshot_dim in dataset.dims
        else set(axes.time_dimensions(dataset) if named else ())
    )
    filters = (
        lambda key, _: not (dataset.encoding.get(MESHED) and AUXILIARY.fullmatch(str(key))),
        lambda key, _: series_pattern(str(key)) == key or series_pattern(str(key)) not in arrays,
        lambda _, array: sum(size > 1 for size in array.shape) > 1 or (named and array.ndim > 1),
        lambda _, array: bool(dims & set(array.dims)),
        lambda key, array: named or not _is_mesh_grid(key, array, dataset),
    )
    for keep in filters:
        arrays = {key: array for key, array in arrays.items() if keep(key, array)} or arrays
    return sorted(arrays, key=lambda key: -arrays[key].size)


def _is_mesh_grid(name: Hashable, array: xr.Variable, dataset: xr.Dataset) -> bool:
    """Whether this is a coordinate that meshgrid spread out. Its name does not tell: X is often the data."""
    if not (is_space(name) or is_time(name)) or array.size > 2**24 or len(dataset) == 1:
        return False
    values = array.values
    varying = [np.any(values != values.take([0], axis)) for axis in range(values.ndim) if values.size]
    return sum(varying) == 1


def _variables(
    dataset: xr.Dataset, path: str, named: bool, wanted: Sequence[Hashable], candidates: list[Hashable]
) -> list[Hashable]:
    listed = ", ".join(axes.describe(dataset, key, named) for key in candidates[:30])
    listed += f" and {len(candidates) - 30} more" if len(candidates) > 30 else ""
    if not candidates and not wanted:
        raise Unreadable(f"{path} holds no array of numbers.")
    for key in wanted:
        if key not in dataset.variables:
            raise Unreadable(f"{path} has no variable {key!r}. Pick with --variable: {listed}.")
        if dataset[key].dtype.kind not in NUMERIC or not dataset[key].ndim or key in dataset.dims:
            raise Unreadable(f"{path}: {key!r} is not a field of numbers. Pick with --variable: {listed}.")
    if wanted:
        return list(wanted)
    candidates = [key for key in candidates if not dataset[key].encoding.get(SECONDARY)] or candidates
    if len(candidates) > 1 and dataset[candidates[0]].size < DOMINANCE * dataset[candidates[1]].size:
        raise Unreadable(
            f"{path} holds several variables: {listed}. Pick with --variable, such as --variable "
            f"{candidates[0]}, and repeat it to use several at once."
        )
    return candidates[:1]


def _axis(
    dataset: xr.Dataset,
    path: str,
    name: Hashable,
    named: bool,
    given: str | int | None,
    expected: Expected | None,
) -> tuple[int | None, str]:
    """The axis of this variable that counts the snapshots (None: it is one snapshot), and the reason."""
    array = dataset.variables[name]
    if given is not None:
        return _given_axis(dataset, path, name, named, given)
    timed = named and any(dim in array.dims for dim in axes.time_dimensions(dataset))
    if expected and not timed:
        shape, usual = expected.get(name, next(iter(expected.values())))
        fitting = [i for i in range(array.ndim) if array.shape[:i] + array.shape[i + 1 :] == shape]
        if fitting:
            return usual if usual in fitting else fitting[0], "to match the model"
        if array.shape == shape:
            return None, "one snapshot, to match the model"
    if array.encoding.get(SERIES):
        return 0, "one numbered array each"
    has_one_time = any(is_time(key) and v.ndim == 0 for key, v in dataset.coords.items())
    if not timed and (has_one_time or array.ndim == 1):
        return None, "one snapshot"
    if not timed and array.ndim == 2 and array.shape[1] == 1:
        return 1, "one column"
    if not named:
        return axes.unnamed_axis(dataset, name, path)
    dim, reason = axes.named_dimension(dataset, name, path)
    return array.dims.index(dim), reason


def _given_axis(
    dataset: xr.Dataset,
    path: str,
    name: Hashable,
    named: bool,
    given: str | int,
    flag: str = "--snapshot-dim",
) -> tuple[int | None, str]:
    array = dataset.variables[name]
    if isinstance(given, int):
        matches = [given % array.ndim] if -array.ndim <= given < array.ndim else []
    elif named:
        vector = dataset.variables.get(given)
        dim = vector.dims[0] if vector is not None and vector.ndim == 1 else given
        matches = [i for i, own in enumerate(array.dims) if own == dim]
    else:
        size = getattr(axes.vectors_of(dataset).get(given), "size", None)
        matches = [i for i, own in enumerate(array.shape) if own == size]
    if len(matches) == 1:
        return matches[0], "as asked"
    if given == FILES and flag == "--snapshot-dim":
        return None, "one snapshot, as asked"
    choices = ", ".join(map(str, [*(array.dims if named else ()), *range(array.ndim)]))
    raise Unreadable(
        f"{path}: {given!r} is not one axis of {axes.describe(dataset, name, named)}. "
        f"{flag} takes one of: {choices}."
    )


def _with_coordinates(dataset: xr.Dataset, chosen: list[Hashable], dim: Hashable | None) -> xr.Dataset:
    """The chosen variables with their grid, their mesh and the snapshots' labels."""
    used = {own for key in chosen for own in dataset[key].dims}
    coords = {}
    for key, variable in dataset.variables.items():
        if key in chosen:
            continue
        is_flat_axis = bool(dataset.encoding.get(MESHED)) and key in ("x", "y", "z") and variable.size == 1
        if variable.dims == (dim,):
            keep = key in dataset.coords or is_time(key)
        else:
            keep = (
                key in dataset.coords
                and dim not in variable.dims
                and (key not in dataset.dims or key in used or f"{key}_cell" in used or is_flat_axis)
            )
        if keep:
            attrs = {name: value for name, value in variable.attrs.items() if name != "bounds"}
            values = (
                variable.values.astype(variable.dtype.newbyteorder("="), copy=False)
                if variable.dtype.kind in NUMERIC
                else variable.values
            )
            # A lone snapshot's time is a scalar, which becomes its label.
            is_label = dim is None and variable.ndim == 0 and is_time(key)
            coords[key] = (SNAPSHOT, values[None], attrs) if is_label else (variable.dims, values, attrs)
    return xr.Dataset({key: dataset.variables[key].copy(deep=False) for key in chosen}, coords, dataset.attrs)


def _renamed(data: xr.Dataset, dim: Hashable | None) -> xr.Dataset:
    if dim == SNAPSHOT or dim not in data.dims:
        return data
    if SNAPSHOT in data.dims or SNAPSHOT in data.variables:
        data = data.rename({SNAPSHOT: f"{SNAPSHOT}_"})
    data = data.drop_indexes([dim] if dim in data.indexes else []).rename_dims({dim: SNAPSHOT})
    for key in data.data_vars:
        encoding = data.variables[key].encoding
        chunks = encoding.get("preferred_chunks", {})
        encoding["preferred_chunks"] = {SNAPSHOT if own == dim else own: n for own, n in chunks.items()}
    return data
