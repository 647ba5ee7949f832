"""Test runs, read as a surrogate's own runs were."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise, starmap
from pathlib import Path

import xarray as xr

from kernel_manifolds.cli import inputs
from kernel_manifolds.cli.answers import Answer
from kernel_manifolds.cli.predictions import parameter_names, result_names
from kernel_manifolds.cli.summaries import describe_table
from kernel_manifolds.fields.grids import SNAPSHOT
from kernel_manifolds.fields.samples import TIME, is_time, time_name
from kernel_manifolds.io.columns import name_and_units
from kernel_manifolds.io.run_table import Columns, Table, read_run_table
from kernel_manifolds.io.selection import SOURCE_AXIS, Expected, Run
from kernel_manifolds.io.snapshots import read_runs
from kernel_manifolds.io.times import at_times
from kernel_manifolds.prediction.surrogate import Surrogate
from kernel_manifolds.study.predictions.arrange import JoinedRuns, with_results


def open_test_runs(
    model: Surrogate,
    files: Sequence[Path],
    table_path: Path,
    answer: Answer,
    variables: Sequence[str],
    snapshot_dim: str | None,
    run_dim: str | None,
    times: str | None,
    patches: Sequence[str],
) -> Iterator[tuple[str, Columns, xr.Dataset]]:
    """Each run's name, parameters and rows, for `Validation.tested`. One run is in memory at a time."""
    fields = [own for own in model.layout_.fields if own.shape] if model.layout_ else []
    time = next((own.dims[0] for own in fields if is_time(own.dims[0])), None)
    patches = patches or next((str(own.attrs.get("patch", "")).split() for own in fields), [])
    expected = _expected(model, time is not None)
    runs = inputs.open_runs(files, variables, snapshot_dim, expected, run_dim, times, patches, any_mesh=True)
    names = parameter_names(model)
    if not times and model.layout_ and time in model.layout_.coords:
        own_times = model.layout_.coords[time].values.tolist()
        runs = [run if run.n_snapshots == len(own_times) else at_times(run, own_times) for run in runs]
    elif not times and time is None and TIME not in names:
        runs = inputs.last_iterates(runs, table_path)
    answer.say(inputs.summary(runs))

    table = read_run_table(table_path, runs)
    are_series = len(table) < sum(run.n_snapshots for run in runs)
    takes_times = TIME in names and TIME not in table.cells and any(time_name(run.data) for run in runs)
    takes_times |= TIME in names and are_series
    if are_series and time is None and not takes_times and fields:
        longest = max(runs, key=lambda run: run.n_snapshots)
        raise ValueError(
            f"{longest.name} has {longest.n_snapshots} snapshots, but the model predicts one for each run. "
            "Choose it with --times, as for the fit."
        )
    known = result_names(model)
    results = table.results([name for name in table.cells if name_and_units(name)[0] in known])
    columns = table.matching([n for n in names if n != TIME or not takes_times], model.categories_, known)
    answer.say(describe_table(table, columns, results))

    def as_rows(name: str, rows: slice, data: xr.Dataset) -> tuple[str, Columns, xr.Dataset]:
        count = data.sizes[SNAPSHOT]
        run = JoinedRuns(data, [count], {key: column[rows] for key, column in columns.items()})
        parameters, true, _ = run.rows(whole=run.are_series and not takes_times)
        if takes_times:
            parameters[TIME] = run.times()
        own = {key: column[rows] for key, column in results.items()}
        return name, parameters, with_results(true, own, [count], [])

    return starmap(as_rows, _apart(runs, table, model, variables or [*map(str, expected)], snapshot_dim))


def _expected(model: Surrogate, has_times: bool) -> Expected:
    """The shape of a snapshot of each field."""
    schema = model._schema
    if schema.layout is None or schema.shape is not None:
        return {"data": (tuple(schema.shape or (schema.n_columns,)), 0)}
    return {
        own.name: (own.shape[has_times:], int(own.attrs.get(SOURCE_AXIS, 0)))
        for own in schema.layout.fields
        if own.shape
    }


def _apart(
    runs: list[Run], table: Table, model: Surrogate, variables: Sequence[str], snapshot_dim: str | None
) -> Iterator[tuple[str, slice, xr.Dataset]]:
    """Each run's name, its rows of the table, and its snapshots. As in a fit, one file may hold them all."""
    counts = [1 if len(table) == len(runs) else run.n_snapshots for run in runs]
    for run, (start, stop) in zip(runs, pairwise(accumulate(counts, initial=0)), strict=True):
        has_files = len(run.files) == stop - start > 1
        if not (has_files or len(runs) == 1 < stop):
            yield run.name, slice(start, stop), read_runs([run])
            continue
        if has_files and model.tuning_.shape_error is not None:
            # Numbered files pass for the steps of one run, which would have one mesh.
            parts = (read_runs(inputs.open_runs([path], variables, snapshot_dim)) for path in run.files)
        else:
            data = read_runs([run])
            parts = (data.isel({SNAPSHOT: [row]}) for row in range(stop - start))
        for row, part in enumerate(parts, start):
            yield str(table.rows[row]), slice(row, row + 1), part
