"""Forecasts from a file's snapshot. They run in latent coordinates, and are decoded as they are written."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

import click
import numpy as np
import xarray as xr

from kernel_manifolds.cli.inputs import open_runs, summary
from kernel_manifolds.cli.models import expected_fields
from kernel_manifolds.cli.points import column_names, points
from kernel_manifolds.cli.series import Series, block_rows
from kernel_manifolds.fields.grids import SNAPSHOT, SOURCE
from kernel_manifolds.fields.rows import as_dataset
from kernel_manifolds.fields.runs import time_coordinate
from kernel_manifolds.fields.samples import Samples
from kernel_manifolds.io.run_table import read_table
from kernel_manifolds.io.selection import Run
from kernel_manifolds.io.snapshots import read_runs
from kernel_manifolds.prediction.dynamics import Dynamics

log = logging.getLogger(__name__)


def forecasts(
    model: Dynamics,
    at: Sequence[str],
    say: Callable[[str], None],
    initial: Path | None,
    start: int | None,
    steps: int | None,
    inputs: Path | None,
    variables: Sequence[str],
    snapshot_dim: str | None,
    run_dim: str | None,
    times: str | None,
    patches: tuple[str, ...],
) -> tuple[int, Iterator[Series]]:
    """How many there are, and one for each run of `initial` or for each row of parameters."""
    if initial is None or steps is None:
        raise click.UsageError(
            "A forecast needs --initial, a file with the state to start from, and --steps."
        )
    for flag, given, count in ("--at", at, model.n_parameters_), ("--inputs", inputs, model.n_inputs_):
        if given and not count:
            raise ValueError(f"The model was fitted without what {flag} gives. Leave it out.")
    names = column_names(model.parameter_names_, model.n_parameters_)
    rows = list(np.column_stack([*points(at, names).values()])) if names else [None]
    forcing = None
    if model.n_inputs_:
        names = column_names(model.input_names_, model.n_inputs_)
        if inputs is None:
            raise ValueError(f"Give --inputs, a table of {', '.join(names)} with {steps + 1} rows.")
        forcing = read_table(inputs, expected=names).as_inputs(names)

    runs = open_runs(
        [initial], variables, snapshot_dim, expected_fields(model.manifold_), run_dim, times, patches
    )
    say(summary(runs))
    count = max(len(runs), len(rows))
    if {len(runs), len(rows)} - {1, count}:
        raise ValueError(
            f"--at gives {len(rows)} rows for the {len(runs)} runs of {initial}. Give one, or one each."
        )
    used = [_initial_rows(model, run, start) for run in runs]
    first, last = used[0].start, used[0].stop - 1
    if start is None and last < runs[0].n_snapshots - 1:
        which = f"snapshot {last}" if last else "the first snapshot"
        say(f"Starting from {which}. --start -1 takes the last.")
    if first < last:
        say(f"The model has delays, so it reads snapshots {first} to {last}.")
    for own in used:
        if forcing is not None and len(forcing) not in (steps + 1, steps + own.stop if model.delays_ else 0):
            more = f" With a row for each earlier snapshot in front, {steps + own.stop}." * (first < last)
            raise ValueError(
                f"{inputs} has {len(forcing)} rows, but --steps {steps} needs {steps + 1}: one for the "
                f"start, and one after each step.{more}"
            )

    def forecast(index: int) -> Series:
        run, own = runs[index % len(runs)], used[index % len(runs)]
        states = read_runs([replace(run, data=run.data.isel(snapshot=own, missing_dims="ignore"))])
        driving = None if forcing is None else forcing.iloc[own.start - own.stop - steps :]
        latent = model.predict(states.drop_vars(SOURCE), steps, rows[index % len(rows)], driving, latent=True)
        return _decoded(model, latent)

    return count, map(forecast, range(count))


def _initial_rows(model: Dynamics, run: Run, start: int | None) -> slice:
    """The snapshot to start from, and those before it that the model reads."""
    count = run.n_snapshots
    if start is not None and not -count <= start < count:
        raise ValueError(f"--start {start} is not among the {count} snapshots of {run.name}.")
    places = np.arange(float(count))
    if model.delays_ and model._clock is not None:
        places = model._clock.places(time_coordinate(run.data, SNAPSHOT), count, run.name)
    if start is None:
        needed = model.delays_ * (model._forecaster.memoryless is None)
        start = min(count - 1, int(np.searchsorted(places, needed)))
    first = np.searchsorted(places, places[start] - model.delays_, "right") - 1
    return slice(max(0, int(first)), start % count + 1)


def _decoded(model: Dynamics, latent: xr.DataArray | np.ndarray) -> Series:
    states = latent if isinstance(latent, xr.DataArray) else xr.DataArray(latent, dims=(SNAPSHOT, "latent"))
    schema, notes = model.manifold_._schema, list[str]()

    def block(rows: slice) -> xr.Dataset:
        values, samples = Samples.split(states[rows], states.dims[-1])
        is_first_note = not notes
        fields = model._decoder.decode(values, notes)
        if notes and is_first_note:
            log.warning("Counting from step %d: %s", rows.start, notes[0])
        return as_dataset(schema.restore(fields, samples) if schema.shape is None else fields, model.layout_)

    first = block(slice(0, 1))
    labels = {
        name: (SNAPSHOT, coord.values, coord.attrs)
        for name, coord in states.coords.items()
        if coord.dims == states.dims[:1]
    }
    blocks = chain([first], map(block, block_rows(first, len(states))))
    return Series(blocks, xr.Dataset(coords=labels), len(states))
