"""The runs in some data, in whatever form it has them. Models and commands all ask here."""

import math
from collections.abc import Hashable, Sequence
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from kernel_manifolds.arrays import Indices
from kernel_manifolds.fields.grids import SNAPSHOT, SOURCE
from kernel_manifolds.fields.samples import (
    PLACE_NAMES,
    RUN_NAMES,
    TIME,
    Labelled,
    Samples,
    bare,
    counts_time,
    is_surely_space,
    is_time,
    largest_variable,
    snapshot_dimensions,
)

# Any kind of array, a DataFrame or labelled fields.
Run: TypeAlias = Any

_COUNTERS = ("snapshot", "step", "frame", "sample", "iter")


class Runs(list[Run]):
    """A list with one item for each run."""

    @classmethod
    def of(cls, data: Run, dim: Hashable = None) -> "Runs":
        """The series in time that an array or labelled data holds. `dim` counts them, if it is known."""
        if not isinstance(data, Labelled):
            if data.ndim < 2:
                raise ValueError(
                    f"runs must have shape (T, N) or (P, T, N), or be a list of runs, not {data.shape}."
                )
            return cls(data if data.ndim > 2 else [data])
        if (dim := _run_dimension(data) if dim is None else dim) is not None:
            return cls(data.isel({dim: index}) for index in range(data.sizes[dim]))
        runs, times = cls.by_file(data), time_coordinate(data, SNAPSHOT)
        # Files of one snapshot each, or whose times go on, are the parts of one run.
        goes_on = times is not None and (times.values[1:] > times.values[:-1]).all()
        return runs if 1 < len(runs) < data.sizes[SNAPSHOT] and not goes_on else cls([data])

    @classmethod
    def by_file(cls, data: Run) -> "Runs":
        """The files that `open_snapshots` has joined. Any other data is one run."""
        if not isinstance(data, Labelled) or SOURCE not in data.coords or data[SOURCE].dims != (SNAPSHOT,):
            return cls([data])
        files = data[SOURCE].values
        return cls.cut(data, np.diff([0, *np.flatnonzero(files[1:] != files[:-1]) + 1, len(files)]).tolist())

    @classmethod
    def cut(cls, data: Labelled, lengths: Sequence[int]) -> "Runs":
        """Runs of these lengths, which follow one another along the snapshots."""
        data = data.drop_vars(SOURCE, errors="ignore")
        return cls(data.isel({SNAPSHOT: slice(*ends)}) for ends in pairwise(np.cumsum([0, *lengths])))

    def lengths_and_times(self, dim: Hashable = None) -> tuple[list[int], list[xr.DataArray | None]]:
        """Each run's number of snapshots, and their times if it has any. `dim` counts them, if there."""
        lengths, times = [], []
        for run in self:
            own = None
            if isinstance(run, Labelled):
                if len(found := snapshot_dimensions(run, dim if dim in run.dims else None)) != 1:
                    raise ValueError(
                        f"A run must have one dimension of snapshots, not {found}. Pass a list of runs."
                    )
                [own] = found
            lengths.append(len(run) if own is None else run.sizes[own])
            times.append(time_coordinate(run, own))
        return lengths, times


def is_runs(data: object) -> bool:
    """Whether this is a list of runs or of labelled snapshots, rather than a list of rows."""
    if not isinstance(data, list | tuple) or not data:
        return False
    return isinstance(data[0], Labelled) or np.ndim(data[0]) >= 2


def run_numbers(lengths: Sequence[int]) -> Indices | None:
    """Each snapshot's run, or None if there is only one run, or only one snapshot in each."""
    return np.repeat(np.arange(len(lengths)), lengths) if 1 < len(lengths) < sum(lengths) else None


def series_numbers(samples: Samples, time: Hashable) -> Indices | None:
    """The same for snapshots along several dimensions, where each series in time is a run."""
    shape = [1 if dim == time else size for dim, size in zip(samples.dims, samples.shape, strict=True)]
    if not 1 < math.prod(shape) < samples.size:
        return None
    return np.broadcast_to(np.arange(math.prod(shape)).reshape(shape), samples.shape).ravel()


def _run_dimension(data: Labelled) -> Hashable:
    """A dimension that is named for runs, or else the first of (runs, time, ...) or of three unnamed ones."""
    dims = largest_variable(data).dims
    if len(dims) < 3:
        return None
    if named := [dim for dim in dims if RUN_NAMES.fullmatch(bare(dim))]:
        return named[0] if any(counts_time(data, dim) for dim in dims) else None
    is_place = is_surely_space(dims[0]) or PLACE_NAMES.fullmatch(bare(dims[0]))
    has_runs = (counts_time(data, dims[1]) and not is_place) or dims == ("dim_0", "dim_1", "dim_2")
    return dims[0] if has_runs else None


def time_coordinate(data: Run, dim: Hashable = None) -> xr.DataArray | None:
    """The times of a run that lies along `dim`, or of a table of inputs, which lies along its first axis."""
    if not isinstance(data, Labelled):
        if isinstance(data, pd.DataFrame | pd.Series) and data.index.dtype.kind in "fmM":
            return xr.DataArray(data.index.values, dims=TIME, name=TIME)
        return None
    dim = largest_variable(data).dims[0] if dim is None else dim
    found = [
        coord
        for name, coord in data.coords.items()
        if coord.dims == (dim,) and (name == dim or is_time(name) or coord.attrs.get("axis") == "T")
        if coord.dtype.kind in "fiumM" or hasattr(coord.values.flat[0], "calendar")
    ]
    return min(found, key=lambda c: (bare(c.name).startswith(_COUNTERS), c.name != TIME), default=None)
