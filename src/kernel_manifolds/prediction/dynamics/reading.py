"""Runs, their times, parameters and inputs, from the forms that users have them in."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from kernel_manifolds.arrays import Matrix
from kernel_manifolds.fields.grids import SNAPSHOT
from kernel_manifolds.fields.layout import Layout
from kernel_manifolds.fields.rows import as_array, is_runs
from kernel_manifolds.fields.samples import (
    PLACE_NAMES,
    RUN_NAMES,
    Labelled,
    bare,
    counts_time,
    is_surely_space,
    is_time,
    largest_variable,
    runs_by_file,
    snapshot_dimensions,
)
from kernel_manifolds.manifolds.base import Manifold
from kernel_manifolds.prediction.surrogate_parameters import Parameters

# Steps may differ by this share: years do, and so do times that a solver wrote with six digits.
_STEP_TOLERANCE = 0.005
_COUNTERS = ("snapshot", "step", "frame", "sample", "iter")


def require_manifold(manifold: Any) -> None:
    if not (isinstance(manifold, Manifold)):
        raise ValueError(f"manifold must be one such as POD(10) or KernelManifold(5), not {manifold!r}.")
    if getattr(manifold, "lags", 0) != 0:
        raise ValueError("This model decodes each state by itself, so its SensorManifold needs lags=0.")


def split_runs(data: Any, parameters: Any = None) -> list[Any]:
    """One item for each run."""
    labelled = Parameters.numeric(parameters).dimension_in(data) if _has_names(parameters) else None
    if is_runs(data):
        return [
            run if isinstance(run, Labelled) or hasattr(run, "columns") else as_array(run) for run in data
        ]
    if isinstance(data, Labelled):
        if (dim := _run_dimension(data) if labelled is None else labelled) is not None:
            return [data.isel({dim: index}) for index in range(data.sizes[dim])]
        runs, times = runs_by_file(data), _time_coordinate(data, SNAPSHOT)
        # Files of one snapshot each, or whose times go on, are the parts of one run.
        goes_on = times is not None and (times.values[1:] > times.values[:-1]).all()
        return runs if 1 < len(runs) < data.sizes[SNAPSHOT] and not goes_on else [data]
    array = as_array(data)
    if array.ndim < 2:
        raise ValueError(
            f"runs must have shape (T, N) or (P, T, N), or be a list of runs, not {array.shape}."
        )
    return list(array) if array.ndim > 2 else [data if hasattr(data, "columns") else array]


def _run_dimension(data: Labelled) -> Any:
    """A dimension that is named for runs, or else the first of (runs, time, ...) or of three unnamed ones."""
    dims = largest_variable(data).dims
    if len(dims) < 3:
        return None
    if named := [dim for dim in dims if RUN_NAMES.fullmatch(bare(dim))]:
        return named[0] if any(counts_time(data, dim) for dim in dims) else None
    is_place = is_surely_space(dims[0]) or PLACE_NAMES.fullmatch(bare(dims[0]))
    has_runs = (counts_time(data, dims[1]) and not is_place) or dims == ("dim_0", "dim_1", "dim_2")
    return dims[0] if has_runs else None


def time_axes(runs: list[Any], layout: Layout | None) -> tuple[list[Any], list[int]]:
    """Each run's dimension of time, which is None for a plain array, and its number of snapshots."""
    dims: list[Any] = []
    for run in runs:
        if not isinstance(run, Labelled):
            dims.append(None)
        elif layout is not None and layout.snapshot_dim in run.dims:
            dims.append(layout.snapshot_dim)
        elif len(found := snapshot_dimensions(run)) == 1:
            dims.append(found[0])
        else:
            raise ValueError(f"A run must have one dimension of snapshots, not {found}. Pass a list of runs.")
    return dims, [len(run) if dim is None else run.sizes[dim] for run, dim in zip(runs, dims, strict=True)]


def _time_coordinate(data: Any, dim: Any = None) -> xr.DataArray | None:
    """The times of a run that lies along `dim`, or of a table of inputs, which lies along its first axis."""
    if not isinstance(data, Labelled):
        has_times = hasattr(data, "iloc") and data.index.dtype.kind in "fmM"
        return xr.DataArray(data.index.values, dims="time", name="time") if has_times else None
    dim = largest_variable(data).dims[0] if dim is None else dim
    found = [
        coord
        for name, coord in data.coords.items()
        if coord.dims == (dim,) and (name == dim or is_time(name) or coord.attrs.get("axis") == "T")
        if coord.dtype.kind in "fiumM" or hasattr(coord.values.flat[0], "calendar")
    ]
    return min(found, key=lambda c: (bare(c.name).startswith(_COUNTERS), c.name != "time"), default=None)


def _even_step(times: xr.DataArray, owner: str) -> float:
    """The one step between these times, in their own unit, or in seconds if they are dates."""
    values = times.values
    elapsed = values - values[0] if values.dtype.kind in "mMO" else values.astype(np.float64) - values[0]
    if elapsed.dtype.kind != "f":
        elapsed = elapsed.astype("timedelta64[ns]" if elapsed.dtype.kind == "O" else elapsed.dtype)
        elapsed = elapsed / np.timedelta64(1, "s")
    steps = np.diff(elapsed)
    usual, slack = np.median(steps), 0.0
    if values.dtype.kind == "f" and np.array_equal(values, values.astype(np.float32)):
        slack = min(2.0 * float(np.spacing(np.float32(np.abs(values).max()))), usual / 4)
    if len(wrong := np.flatnonzero(~(steps > 0))):
        raise ValueError(
            f"The times of {owner} must increase in even time steps, but {times.name!r} goes from "
            f"{values[wrong[0]]} to {values[wrong[0] + 1]} after snapshot {wrong[0]}. "
            "Sort the snapshots and drop repeated ones, or pass several runs as a list."
        )
    if len(wrong := np.flatnonzero(np.abs(steps - usual) > _STEP_TOLERANCE * usual + slack)):
        raise ValueError(
            f"The time steps of {owner} are uneven: most are {usual:g}, but the one after snapshot "
            f"{wrong[0]} is {steps[wrong[0]]:g}. Interpolate to even times, or drop the coordinate "
            f"{times.name!r} to count the steps as equal."
        )
    return float(elapsed[-1] / len(steps))


@dataclass(frozen=True)
class Clock:
    """The training runs' times: the coordinate's name and attributes, the step, and the first time.

    `step` is in seconds and `start` is None where the times are dates.
    """

    name: str
    attrs: dict[str, str]
    step: float
    start: float | None

    @classmethod
    def of(cls, runs: list[Any], dims: list[Any]) -> "Clock | None":
        """The clock that the runs share, if they have times."""
        clock = None
        for index, (run, dim) in enumerate(zip(runs, dims, strict=True)):
            if clock is not None:
                clock.check(run, f"run {index}", dim)
            elif (times := _time_coordinate(run, dim)) is not None:
                attrs = {key: value for key, value in times.attrs.items() if isinstance(value, str)}
                start = float(times[0]) if times.dtype.kind in "fiu" else None
                clock = cls(str(times.name), attrs, _even_step(times, f"run {index}"), start)
        return clock

    def check(self, data: Any, owner: str, dim: Any = None) -> None:
        """Refuse a run or a table of inputs whose times, if it has any, advance by another step."""
        times = _time_coordinate(data, dim)
        if times is None or len(times) < 2 or (str(times.name) != self.name and times.dtype.kind in "iu"):
            return
        if abs((step := _even_step(times, owner)) - self.step) > _STEP_TOLERANCE * self.step:
            raise ValueError(
                f"The time step of {owner} is {step:g}, but the first training run's is {self.step:g}. "
                "Uneven time steps cannot share a model: resample to one step."
            )

    def times(self, initial: xr.DataArray, n_steps: int) -> tuple[Any, dict[Any, Any]]:
        """A forecast's times and their attributes. It starts at the time of `initial`, or as training did."""
        elapsed, given = self.step * np.arange(n_steps + 1), initial.coords.get(self.name)
        if given is None:
            return (self.start or 0.0) + elapsed, self.attrs
        first = given.values.reshape(-1)[:1]
        if (first.dtype.kind in "fiu") != (self.start is not None):
            raise ValueError(
                f"{self.name!r} of the initial state is {first[0]}, unlike the training runs' times."
            )
        ours, theirs = (str(a.get("units", "")).split(" since ")[0] for a in (self.attrs, given.attrs))
        if ours and theirs and ours != theirs:
            raise ValueError(
                f"{self.name!r} of the initial state is in {theirs}, but the model's is in {ours}."
            )
        if first.dtype.kind in "iu" and self.step.is_integer():
            elapsed = elapsed.astype(np.int64)
        elif self.start is None:
            unit, scale = ("us", 1e6) if first.dtype.kind == "O" or elapsed[-1] > 1e9 else ("ns", 1e9)
            elapsed = np.round(scale * elapsed).astype(f"timedelta64[{unit}]")
        return first + (
            elapsed.astype(object) if first.dtype.kind == "O" else elapsed
        ), self.attrs | given.attrs


def read_parameters(given: Any, n_runs: int) -> Parameters:
    """A row for each run."""
    if given is None:
        return Parameters(np.empty((n_runs, 0)), None)
    if isinstance(given, list | tuple) and given and hasattr(given[0], "items"):
        rows = [Parameters.numeric(row) for row in given]
        table = Parameters(
            np.vstack([row.matching(rows[0].names, [None] * rows[0].values.size) for row in rows]),
            rows[0].names,
        )
    elif _has_names(given) or np.ndim(given) > 1:
        table = Parameters.numeric(given)
    else:
        table = Parameters.numeric(np.reshape(given, (1, -1) if n_runs == 1 else (-1, 1)))
    if len(table.values) != n_runs:
        raise ValueError(
            f"parameters needs a row for each run, not {len(table.values)} rows for {n_runs} runs."
        )
    return table


def _has_names(table: Any) -> bool:
    if isinstance(table, xr.DataArray):
        return isinstance(table.name, str) or any(coord.dtype.kind in "UO" for coord in table.coords.values())
    if hasattr(table, "iloc") and table.ndim == 1:
        return isinstance(table.name, str) or all(isinstance(name, str) for name in table.index)
    return hasattr(table, "items") or bool(getattr(getattr(table, "dtype", None), "names", None))


def read_inputs(given: Any, lengths: list[int], clock: Clock | None) -> list[Parameters]:
    """For each run, a row of inputs for each of its states."""
    if given is None:
        return [Parameters(np.empty((length, 0)), None) for length in lengths]
    is_one = len(lengths) == 1
    if isinstance(given, xr.Dataset) and not is_one:
        dim = largest_variable(given).dims[0]
        tables = [given.isel({dim: index}) for index in range(given.sizes[dim])]
    elif isinstance(given, list | tuple) and (not is_one or len(given) == 1 < lengths[0]):
        tables = list(given)
    elif not hasattr(given, "items") and np.ndim(given) > (2 if is_one else 1):
        tables = [given[index] for index in range(len(given))]
    else:
        tables = [given]
    if len(tables) != len(lengths):
        raise ValueError(
            f"inputs must hold one (T, k) table for each of the {len(lengths)} runs, not {len(tables)}."
        )
    owners = ["the inputs"] if len(tables) == 1 else [f"the inputs of run {i}" for i in range(len(tables))]
    return [_input_table(*row, clock) for row in zip(tables, lengths, owners, strict=True)]


def _input_table(table: Any, length: int, owner: str, clock: Clock | None) -> Parameters:
    if isinstance(table, xr.DataArray) and table.ndim == 2 and counts_time(table, table.dims[1]):
        table = table.T
    try:
        is_column = not isinstance(table, dict | xr.Dataset) and np.ndim(table) < 2
        read = Parameters.numeric(np.reshape(np.asanyarray(table), (-1, 1)) if is_column else table)
    except (TypeError, ValueError) as error:
        raise ValueError(f"Cannot read {owner} as a table of finite numbers: {error}") from None
    if len(read.values) != length:
        raise ValueError(
            f"The length of {owner} is {len(read.values)}, but it must be {length}: a row for each state, "
            "the first included, so n_steps + 1 in a forecast."
        )
    if clock is not None:
        clock.check(table, owner)
    return read


def as_in_fit(table: Parameters, names: list[str] | None, count: int, kind: str) -> Matrix:
    """The values of `kind`, "parameters" or "inputs", in the order that the fit had."""
    given, listed = table.values.shape[1], f" ({', '.join(names)})" if names else ""
    if given != count:
        raise ValueError(
            f"The model was fitted with {count or 'no'} {kind}{listed}, but {given or 'none'} were given."
        )
    if names and table.names and set(names) != set(table.names):
        raise ValueError(f"The model's {kind} are {names}, not {table.names}.")
    return table.matching(names, [None] * count)
