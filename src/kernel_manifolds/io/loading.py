"""From runs on disk to one dataset with the snapshots first: in memory, or as dask arrays."""

import logging
import math
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from kernel_manifolds.fields.grids import SNAPSHOT, coordinate_difference, describe_shape, units_difference
from kernel_manifolds.io.contents import (
    DIRECT,
    FORTRAN,
    REOPENED,
    STEPS_AT_ONCE,
    STEPWISE,
    WHOLE,
    Key,
    optional,
    reading,
)
from kernel_manifolds.io.selection import Run
from kernel_manifolds.machine import require_memory, usable_cores

log = logging.getLogger(__name__)

# Read at a time: unpacking and masking copy what they get, so a block should stay in the cache.
BLOCK_BYTES = 2**22
CHUNK_BYTES = 2**26
Progress = Callable[[int], object]


def field_sizes(variable: xr.Variable) -> dict[Hashable, int]:
    return {dim: size for dim, size in variable.sizes.items() if dim != SNAPSHOT}


def matching(runs: Sequence[Run]) -> dict[Hashable, list[xr.Variable]]:
    """Each variable's part in every run, after checking that the runs share their grid and units."""
    first = runs[0]
    parts: dict[Hashable, list[xr.Variable]] = {name: [] for name in first.data.data_vars}
    grid = {name: coord for name, coord in first.data.coords.variables.items() if SNAPSHOT not in coord.dims}
    for run in runs:
        names = list(run.data.data_vars)
        # A bare array has no name of its own to compare.
        if set(names) != set(parts) and not (len(names) == len(parts) == 1 and "data" in (*names, *parts)):
            raise ValueError(
                f"{run.name} holds {names}, but {first.name} holds {list(parts)}. Use --variable."
            )
        for name, found in parts.items():
            ours, theirs = first.data.variables[name], run.data.variables[name if name in names else names[0]]
            a, b = field_sizes(ours), field_sizes(theirs)
            if a != b if set(a) == set(b) else list(a.values()) != list(b.values()):
                shapes = [describe_shape(tuple(sizes), tuple(sizes.values())) for sizes in (a, b)]
                raise ValueError(
                    f"The grids differ: {name!r} is {shapes[1]} in {run.name}, "
                    f"but {shapes[0]} in {first.name}."
                )
            if units_difference(ours.attrs, theirs.attrs):
                units = ours.attrs["units"], theirs.attrs["units"]
                raise ValueError(
                    f"{name!r} is in {units[1]} in {run.name}, but in {units[0]} in {first.name}."
                )
            if set(a) != set(b):
                _require_same_by_position(first, run, list(a), list(b))
            found.append(theirs)
        if difference := coordinate_difference(grid, run.data.coords.variables):
            raise ValueError(f"The grids differ: in {run.name}, {difference} as in {first.name}.")
    return parts


def _require_same_by_position(first: Run, run: Run, ours: list[Hashable], theirs: list[Hashable]) -> None:
    """Dimensions with other names are paired by their position, so their coordinates must agree."""
    for a, b in zip(ours, theirs, strict=True):
        if a != b and (a in theirs or b in ours or {a, b} == {"node", "element"}):
            raise ValueError(
                f"The grids differ: {run.name} has the dimensions {theirs}, but {first.name} has {ours}."
            )
        if a != b and a in first.data.coords and b in run.data.coords:
            other = xr.Variable((a,), run.data[b].values, run.data[b].attrs)
            if difference := coordinate_difference({a: first.data.variables[a]}, {a: other}):
                raise ValueError(f"The grids differ: in {run.name}, {difference} as in {first.name}.")


def common_dtype(parts: Sequence[xr.Variable]) -> np.dtype[Any]:
    dtype = np.result_type(*{part.dtype for part in parts}).newbyteorder("=")
    if dtype.kind == "f":  # LAPACK and netCDF have neither half nor extended precision
        return np.dtype(np.float32 if dtype.itemsize <= 4 else np.float64)
    return dtype


def join(runs: Sequence[Run], lazy: bool, progress: Progress) -> xr.Dataset:
    """The runs one after another. Each variable is read straight into its place in the result."""
    matched = matching(runs)
    readers = {
        name: [
            _Reader(run, part, tuple(field_sizes(parts[0])), dtype)
            for run, part in zip(runs, parts, strict=True)
        ]
        for name, parts in matched.items()
        for dtype in [common_dtype(parts)]
    }
    if lazy:
        values = {name: _chunked(own) for name, own in readers.items()}
    elif all(part.encoding.get(STEPWISE) for parts in matched.values() for part in parts):
        values = _step_by_step(readers, progress)
    else:
        values = {name: _in_memory(own, progress) for name, own in readers.items()}
    variables = {
        name: xr.Variable(readers[name][0].dims, values[name], matched[name][0].attrs) for name in matched
    }
    first = runs[0].data
    coords = {}
    for name, coord in first.coords.variables.items():
        others = [run.data.coords.variables.get(name) for run in runs]
        if SNAPSHOT in coord.dims:
            if all(other is not None and other.dims == coord.dims for other in others):
                coords[name] = _joined_labels([other for other in others if other is not None])
        elif coord.ndim or all(other is not None and other.equals(coord) for other in others):
            coords[name] = coord
    attrs = {
        key: value
        for key, value in first.attrs.items()
        if all(np.array_equal(value, run.data.attrs.get(key, ())) for run in runs[1:])
    }
    return xr.Dataset(variables, coords, attrs)


def _joined_labels(parts: Sequence[xr.Variable]) -> xr.Variable:
    """Files often count time from their own start, so times are moved to the first file's units."""
    attrs, values = dict(parts[0].attrs), [part.values for part in parts]
    if len({str(part.attrs.get("units")) for part in parts}) > 1:
        try:
            values = [_in_units(part, attrs["units"], attrs.get("calendar", "standard")) for part in parts]
        except (KeyError, ValueError, TypeError):
            units = dict.fromkeys(str(part.attrs.get("units", "none")) for part in parts)
            if any(units_difference(attrs, part.attrs) for part in parts) or "none" in units:
                log.warning(
                    "The files' times have different units (%s), and are left as they are.", ", ".join(units)
                )
                attrs.pop("units", None)
    return xr.Variable(SNAPSHOT, np.concatenate(values), attrs)


def _in_units(times: xr.Variable, units: str, calendar: str) -> NDArray[Any]:
    """Only the origin and the unit go through dates, which would round each time to a microsecond."""
    import netCDF4

    date2num: Any = netCDF4.date2num
    num2date: Any = netCDF4.num2date
    own = times.attrs["units"]
    if own == units:
        return times.values
    lengths = [np.diff(num2date([0, 1], text, calendar))[0].total_seconds() for text in (own, units)]
    return date2num(num2date(0, own, calendar), units, calendar) + times.values * (lengths[0] / lengths[1])


class _Reader:
    """One run's part of a variable, indexed as an array with the snapshots first."""

    def __init__(
        self, run: Run, variable: xr.Variable, dims: tuple[Hashable, ...], dtype: np.dtype[Any]
    ) -> None:
        own = tuple(field_sizes(variable))
        self.name, self.format, self.variable, self.dtype = run.name, run.format, variable, dtype
        self.dims = (SNAPSHOT, *(dims if set(dims) == set(own) else own))
        self.shape = tuple(variable.sizes.get(dim, 1) for dim in self.dims)
        self.ndim, self.nbytes = len(self.shape), math.prod(self.shape) * dtype.itemsize

    def __getitem__(self, key: Key) -> NDArray[Any]:
        """Takes slices only. Transposes after reading, as xarray's lazy transpose reads cell by cell."""
        with reading(self.name, self.format):
            part = self.variable.isel(dict(zip(self.dims, key, strict=True)), missing_dims="ignore")
            values = part.values
        if not values.dtype.isnative and values.flags.writeable and self.variable.encoding.get(DIRECT):
            values = values.byteswap(inplace=True).view(values.dtype.newbyteorder("="))
        dims = part.dims if SNAPSHOT in part.dims else (SNAPSHOT, *part.dims)
        values = values if SNAPSHOT in part.dims else values[None]
        return values.transpose([dims.index(dim) for dim in self.dims]).astype(self.dtype, copy=False)

    def step(self, dim: Hashable, n_bytes: int) -> int:
        """How much of this dimension to read at a time: about n_bytes, in whole chunks of the file."""
        size, encoding = self.shape[self.dims.index(dim)], self.variable.encoding
        if encoding.get(WHOLE):
            return size
        stored = encoding.get("preferred_chunks", {}).get(dim, 1)
        return stored * max(1, n_bytes * size // (self.nbytes * stored))

    def fill(self, target: NDArray[Any], progress: Progress) -> None:
        # Along the axis that is slowest in the file, unless its chunks make blocks along another one smaller.
        order = self.variable.dims[:: -1 if self.variable.encoding.get(FORTRAN) else 1]
        dim = min(
            order,
            key=lambda d: max(self.step(d, BLOCK_BYTES) / self.variable.sizes[d] * self.nbytes, CHUNK_BYTES),
        )
        n_bytes = BLOCK_BYTES
        if self.variable.encoding.get(REOPENED):  # few blocks, but none that adds much to the memory
            n_bytes = min(CHUNK_BYTES, max(BLOCK_BYTES, self.nbytes // 4))
        axis, step = self.dims.index(dim), self.step(dim, n_bytes)
        for start in range(0, self.shape[axis], step):
            key = tuple(slice(start, start + step) if i == axis else slice(None) for i in range(self.ndim))
            target[key] = self[key]
            progress(target[key].nbytes)


def _in_memory(readers: Sequence[_Reader], progress: Progress) -> NDArray[Any]:
    first = readers[0]
    # A field of several axes in another order would be copied once more, to flatten it.
    in_order = first.ndim < 3 or (
        first.variable.dims == first.dims and not first.variable.encoding.get(FORTRAN)
    )
    if len(readers) == 1 and (
        first.variable.encoding.get(WHOLE) or (first.variable.encoding.get(DIRECT) and in_order)
    ):
        values = first[(slice(None),) * first.ndim]
        progress(values.nbytes)
        return values
    values = np.empty((sum(reader.shape[0] for reader in readers), *first.shape[1:]), first.dtype)
    start = 0
    for reader in readers:
        reader.fill(values[start : start + reader.shape[0]], progress)
        start += reader.shape[0]
    return values


def _step_by_step(readers: dict[Hashable, list[_Reader]], progress: Progress) -> dict[Hashable, NDArray[Any]]:
    """All the variables of one step before the next step, so that each file is read once."""
    values = {
        name: np.empty((sum(reader.shape[0] for reader in own), *own[0].shape[1:]), own[0].dtype)
        for name, own in readers.items()
    }
    steps = [(own, step) for own in zip(*readers.values(), strict=True) for step in range(own[0].shape[0])]

    def fill(row: int) -> int:
        of_run, step = steps[row]
        for target, reader in zip(values.values(), of_run, strict=True):
            target[row : row + 1] = reader[(slice(step, step + 1), *[slice(None)] * (reader.ndim - 1))]
        return sum(target[row].nbytes for target in values.values())

    is_large = sum(target.nbytes for target in values.values()) > 4 * CHUNK_BYTES
    pool = ThreadPoolExecutor(min(STEPS_AT_ONCE, usable_cores()))
    try:
        for n_bytes in pool.map(fill, range(len(steps))) if is_large else map(fill, range(len(steps))):
            progress(n_bytes)
    finally:
        pool.shutdown(cancel_futures=True)
    return values


def _chunked(readers: Sequence[_Reader]) -> Any:
    da = optional("dask.array", "large", f"{readers[0].name} in parts")
    parts = []
    for reader in readers:
        chunks = _chunks(reader)
        require_memory(
            4 * math.prod(chunks) * reader.dtype.itemsize,
            f"The smallest part of {reader.name} that can be read ({chunks[0]} snapshots)",
            "Use a machine with more memory, or netCDF, Zarr or NPY, which can be read snapshot by snapshot.",
        )
        meta = np.empty((0,) * reader.ndim, reader.dtype)
        parts.append(da.from_array(reader, chunks, name=False, fancy=False, meta=meta, getitem=_get))
    return da.concatenate(parts)


def _chunks(reader: _Reader) -> list[int]:
    """Whole snapshots, unless the file is chunked for time series. Each of its chunks is read once."""
    chunks = [min(reader.step(SNAPSHOT, CHUNK_BYTES), reader.shape[0]), *reader.shape[1:]]
    stored = reader.variable.encoding.get("preferred_chunks", {})
    for axis, dim in enumerate(reader.dims[1:], 1):
        n_bytes = math.prod(chunks) * reader.dtype.itemsize
        if n_bytes > 4 * CHUNK_BYTES and stored.get(SNAPSHOT, 1) > 1:
            own = stored.get(dim, chunks[axis])
            chunks[axis] = min(chunks[axis], own * max(1, CHUNK_BYTES * chunks[axis] // (n_bytes * own)))
    return chunks


def _get(reader: _Reader, key: Key, *_: Any, **__: Any) -> NDArray[Any]:
    """dask may fuse a later indexing into the read, so integers turn up among the slices."""
    key = (*key, *[slice(None)] * (reader.ndim - len(key)))
    slices = tuple(k if isinstance(k, slice) else slice(k, k + 1 or None) for k in key)
    return reader[slices][tuple(slice(None) if isinstance(k, slice) else 0 for k in key)]
