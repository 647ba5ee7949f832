"""Runs, their times, parameters and inputs, from the forms that users have them in."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kernel_manifolds.arrays import Matrix, Vector
from kernel_manifolds.fields.grids import SNAPSHOT
from kernel_manifolds.fields.rows import Fields, as_array
from kernel_manifolds.fields.runs import Runs, is_runs, time_coordinate
from kernel_manifolds.fields.samples import (
    Labelled,
    Samples,
    Variables,
    counts_time,
    largest_variable,
)
from kernel_manifolds.manifolds.base import LATENT, Manifold
from kernel_manifolds.prediction.dynamics.clock import Clock
from kernel_manifolds.prediction.surrogate_parameters import Parameters, Table


def require_manifold(manifold: Any) -> None:
    if not (isinstance(manifold, Manifold)):
        raise ValueError(f"manifold must be one such as POD(10) or KernelManifold(5), not {manifold!r}.")
    if getattr(manifold, "lags", 0) != 0:
        raise ValueError("This model decodes each state by itself, so its SensorManifold needs lags=0.")


def read_runs(data: Fields, parameters: Table | None = None) -> Runs:
    """The runs in time that the data holds. A dimension that is labelled with the parameters counts them."""

    def numbers(run: Fields) -> Fields:
        return run if isinstance(run, Labelled) or hasattr(run, "columns") else as_array(run)

    dim = Parameters.numeric(parameters).dimension_in(data) if _has_names(parameters) else None
    return Runs(map(numbers, data)) if is_runs(data) else Runs.of(numbers(data), dim)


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


def read_inputs(given: Any, places: list[Vector], clock: Clock | None) -> list[Parameters]:
    """For each run, a row of inputs for each of its states, which lie at these places in time."""
    lengths = [*map(len, places)]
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
    return [_input_table(*row, clock) for row in zip(tables, places, owners, strict=True)]


def _input_table(table: Any, places: Vector, owner: str, clock: Clock | None) -> Parameters:
    if isinstance(table, xr.DataArray) and table.ndim == 2 and counts_time(table, table.dims[1]):
        table = table.T
    try:
        is_column = not isinstance(table, dict | xr.Dataset) and np.ndim(table) < 2
        read = Parameters.numeric(np.reshape(np.asanyarray(table), (-1, 1)) if is_column else table)
    except (TypeError, ValueError) as error:
        raise ValueError(f"Cannot read {owner} as a table of finite numbers: {error}") from None
    if len(read.values) != len(places):
        raise ValueError(
            f"The length of {owner} is {len(read.values)}, but it must be {len(places)}: a row for each "
            "state, the first included, so n_steps + 1 in a forecast."
        )
    if clock is not None and (times := time_coordinate(table)) is not None:
        own, wanted = np.diff(clock.places(times, len(places), owner)), np.diff(places)
        if len(wrong := np.flatnonzero(~np.isclose(own, wanted, rtol=0.01))):
            raise ValueError(
                f"The time step of {owner} is {clock.step * own[wrong[0]]:g} after row {wrong[0]}, but that "
                f"of the states is {clock.step * wanted[wrong[0]]:g}. Interpolate the inputs to their times."
            )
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


def read_initial(
    manifold: Manifold, initial: Fields, may_be_latent: bool
) -> tuple[Matrix | xr.DataArray, Fields]:
    """The (n, r) coordinates of one snapshot or several, and those snapshots, unless coordinates were given.

    Labelled coordinates may lack the first dimension.
    """
    r, schema = manifold.n_components_, manifold._schema
    start: Matrix | xr.DataArray | None = None
    if is_runs(initial) and isinstance(initial[0], Labelled):
        dim = getattr(manifold.layout_, "snapshot_dim", SNAPSHOT)
        initial = xr.concat(initial, dim, coords="different", compat="equals", join="exact")
    if isinstance(initial, xr.DataArray) and LATENT in initial.dims:
        start, initial = initial.transpose(..., LATENT), None
    elif isinstance(initial, xr.DataArray) and manifold.layout_ is None and initial.ndim == 1:
        initial = initial.expand_dims(SNAPSHOT)
    elif isinstance(initial, pd.Series):
        initial = initial.to_frame().T
    elif not (isinstance(initial, Labelled) or hasattr(initial, "columns")):
        values, fields = as_array(initial), getattr(schema.layout, "fields", ())
        sizes = schema.n_columns, schema.n_features, getattr(schema.layout, "n_cells", schema.n_columns)
        shapes = [*zip(sizes), schema.shape or sizes[:1], *(own.shape for own in fields)]
        known = {_squeezed(shape) for shape in shapes if math.prod(shape) in sizes}
        if _squeezed(values.shape) in known:
            initial = values.reshape(1, -1)
        elif _squeezed(values.shape[1:]) in known and values.size:
            initial = values.reshape(len(values), -1)
        elif may_be_latent and values.shape[-1:] == (r,):
            start, initial = np.atleast_2d(values), None
        else:
            raise ValueError(
                f"initial must be one snapshot of {schema.n_features} values, or several as rows, "
                f"not shape {values.shape}."
            )
    start = manifold.transform(initial) if start is None else start
    if start.shape[-1] != r or len(_squeezed(start.shape[:-1])) > 1 or not start.size:
        raise ValueError(f"initial must be snapshots of one run, but it encodes to shape {start.shape}.")
    if not np.isfinite(np.asarray(start)).all():
        raise ValueError("initial contains NaN or infinity.")
    return start, initial


def labelled(
    manifold: Manifold, clock: Clock | None, start: Matrix | xr.DataArray, values: Matrix, latent: bool
) -> Fields:
    """A forecast's states or flat snapshots, with labels if the one state `start` has them."""
    if not isinstance(start, xr.DataArray):
        return values
    layout, schema = manifold.layout_, manifold._schema
    dim = next(iter(start.dims[:-1]), SNAPSHOT) if layout is None else layout.snapshot_dim
    coords: Variables = {}
    if clock is not None:
        coords[clock.name] = xr.Variable(dim, *clock.times(start, len(values) - 1))
    samples = Samples((dim,), (len(values),), coords, stale=Samples.split(start, LATENT)[1].stale)
    if latent:
        return samples.label(values, LATENT, name="q")
    return schema.restore(values, samples) if schema.shape is None else values


def _squeezed(shape: Sequence[int]) -> tuple[int, ...]:
    return tuple(size for size in shape if size != 1)
