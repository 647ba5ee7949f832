"""kernel-manifolds predict"""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from kernel_manifolds.cli import options
from kernel_manifolds.cli.console import clock, printable

MOST_POINTS = 10**6


@click.command()
@options.model
@click.option(
    "--at",
    multiple=True,
    metavar="NAME=VALUE|TABLE",
    help="A parameter's value, or FIRST:LAST:COUNT for several. Repeat for each, or name a table of them.",
)
@click.option("--std", is_flag=True, help="Add each variable's standard deviation, as NAME_std.")
@click.option("--initial", type=options.INPUT, metavar="FILE", help="The state that a forecast starts from.")
@click.option("--start", type=int, help="Which snapshot of that file: -1 is its last.  [default: 0]")
@click.option("--steps", type=click.IntRange(0), help="The number of time steps of a forecast.")
@click.option(
    "--inputs", type=options.INPUT, metavar="TABLE", help="The inputs at the start and at each step."
)
@options.output("The fields to write. The suffix picks the format: .nc, .pvd, .xdmf, .e, .npy or .csv.")
@options.selection
@options.run_dim
def predict(model_path: Path, at: tuple[str, ...], std: bool, output: Path, **forecast: Any) -> None:
    """Predict fields at new parameters, or forecast a run.

    \b
    kernel-manifolds predict model.nc --at alpha=1e-3 -o field.pvd
    kernel-manifolds predict model.nc --at new.csv --std -o fields.nc
    kernel-manifolds predict model.nc --initial run.nc --steps 500 -o forecast.pvd
    """
    from kernel_manifolds import load
    from kernel_manifolds.cli.inputs import require_writable
    from kernel_manifolds.io.writing import write_snapshots

    read = [
        model_path,
        *(Path(text) for text in at if _is_table(text)),
        forecast["initial"],
        forecast["inputs"],
    ]
    read = [path for path in read if path is not None and path.exists()]
    require_writable(output, read, fields=True)
    model: Any = load(model_path)
    kind = type(model).__name__
    if kind == "Surrogate":
        if given := [name for name, value in forecast.items() if value not in (None, ())]:
            flag = "--variable" if given[0] == "variables" else "--" + given[0].replace("_", "-")
            raise ValueError(f"{flag} is for a forecast, but {model_path} is a surrogate. Give only --at.")
        runs = _at_parameters(model, at, std)
    elif kind == "Dynamics":
        if std:
            raise ValueError(f"--std is for a surrogate. A forecast of {model_path} has no error bars.")
        runs = _forecasts(model, at, **forecast)
    else:
        raise ValueError(
            f"{model_path} is a {kind} model, which encodes and decodes. Use `kernel-manifolds decode`, "
            "or fit with --method surrogate or dynamics."
        )

    paths = [output] if len(runs) == 1 else _numbered(output, len(runs))
    for path in paths:
        require_writable(path, read, fields=True)
    for run, path in zip(runs, paths, strict=True):
        write_snapshots(run, path)
        count = run.sizes["snapshot"]
        click.echo(printable(f"Wrote {path}: {count} snapshot{'s' * (count != 1)}."))


def _numbered(output: Path, count: int) -> list[Path]:
    """A viewer takes one series in time from a file."""
    return [output.with_name(f"{output.stem}_{row + 1}{output.suffix}") for row in range(count)]


def _is_table(text: str) -> bool:
    return "=" not in text or os.path.isfile(text)


def column_names(names: Any, count: int) -> list[str]:
    """As in the model's table. Columns that had no names are x0, x1 and so on."""
    return [f"x{index}" for index in range(count)] if names is None else list(names)


def named_values(flag: str, texts: Sequence[str]) -> list[tuple[str, list[float]]]:
    """Each NAME=NUMBER[:NUMBER...] of an option that may be repeated, or hold several with commas between."""
    pairs = []
    for text in texts:
        for item in text.split(",") if text.count("=") > 1 else [text]:
            name, _, value = item.rpartition("=")
            try:
                numbers = [float(part) for part in value.split(":")]
            except ValueError:
                numbers = [math.nan]
            if not name.strip() or not all(map(math.isfinite, numbers)):
                raise ValueError(f"{flag} {item!r} is not a name, = and finite numbers with a decimal point.")
            pairs.append((name.strip(), numbers))
    return pairs


def _parameters(at: Sequence[str], names: Sequence[str]) -> Any:
    """The (n, d) values that --at gives, in the model's order. Ranges give every combination."""
    import numpy as np

    from kernel_manifolds.io.run_table import full_names, read_table

    if not at:
        raise ValueError(
            f"Give the parameters: {' '.join(f'--at {name}=...' for name in names)}, or a table."
        )
    if len(at) == 1 and _is_table(at[0]):
        if not os.path.exists(os.path.expanduser(at[0])):
            raise ValueError(f"--at {at[0]} is neither a file, nor a name and a value such as {names[0]}=1.")
        return np.column_stack([*read_table(at[0], expected=names).matching(names).values()])
    pairs, axes = named_values("--at", at), []
    for name, (first, *rest) in pairs:
        last, count, *extra = (*rest, 0) if len(rest) == 1 else rest or (first, 1)
        if extra or count < 1 or count % 1:
            raise ValueError(f"--at {name}= takes one number, or FIRST:LAST:COUNT such as 0:5:51.")
        axes.append((first, last, int(count)))
    if math.prod(count for *_, count in axes) > MOST_POINTS:
        raise ValueError(f"--at asks for more than {MOST_POINTS:,} combinations. Lower the counts.")
    grid = np.meshgrid(*(np.linspace(*axis) for axis in axes), indexing="ij")
    given = full_names("--at", [name for name, _ in pairs], names)
    if missing := [name for name in names if name not in given]:
        raise ValueError(f"--at lacks the parameter {missing[0]!r}. The model has {', '.join(names)}.")
    return np.column_stack([grid[given.index(name)].ravel() for name in names])


def _as_dataset(fields: Any, row_dim: Any) -> Any:
    """A model's output, with its rows along `snapshot`. A model from Python may give any container."""
    import numpy as np
    import xarray as xr

    if not isinstance(fields, xr.DataArray | xr.Dataset):
        values = np.ma.filled(fields, np.nan)
        fields = xr.DataArray(values, dims=("snapshot", *(f"dim_{axis}" for axis in range(1, values.ndim))))
    if isinstance(fields, xr.DataArray):
        fields = fields.to_dataset(name="data" if fields.name is None else fields.name)
    return fields if "snapshot" in fields.dims else fields.swap_dims({row_dim: "snapshot"})


def _require_room(model: Any, count: int, way_out: str) -> None:
    from kernel_manifolds.machine import require_memory

    size = model.layout_.n_cells if model.layout_ else 1
    require_memory(24 * count * size, f"Predicting {count} times {size} values", way_out)


def _at_parameters(model: Any, at: Sequence[str], with_std: bool) -> list[Any]:
    from kernel_manifolds.study.predictions.arrange import as_runs

    names = column_names(getattr(model, "feature_names_in_", None), model.n_features_in_)
    values = _parameters(at, names)
    _require_room(model, len(values), "Ask for fewer at a time.")
    with clock("Predicting"):
        predicted = model.predict(values, return_std=True)
    fields, std = (_as_dataset(part, model.layout_ and model.layout_.snapshot_dim) for part in predicted)
    for name in [name for name, array in fields.items() if "snapshot" in array.dims]:
        size, spread = (float((abs(part[name]) ** 2).sum()) ** 0.5 for part in (fields, std))
        click.echo(printable(f"Estimated relative error of {name}: {spread / (size or math.inf):.2g}"))
        if with_std:
            fields[f"{name}_std"] = std[name].assign_attrs(long_name=f"standard deviation of {name}")
    # In netCDF, a coordinate's name holds no space.
    spaced = {name: "_".join(name.split()) for name in names if " " in name and name in fields.coords}
    return as_runs(fields.rename(spaced))


def _forecasts(
    model: Any,
    at: Sequence[str],
    initial: Path | None,
    start: int | None,
    steps: int | None,
    inputs: Path | None,
    variables: Sequence[str],
    snapshot_dim: str | None,
    run_dim: str | None,
) -> list[Any]:
    """One for each run of `initial`, or for each row of parameters."""
    from kernel_manifolds.cli.inputs import open_runs, summary
    from kernel_manifolds.cli.models import expected_fields
    from kernel_manifolds.io.run_table import read_table

    if initial is None or steps is None:
        raise click.UsageError(
            "A forecast needs --initial, a file with the state to start from, and --steps."
        )
    for flag, given, count in ("--at", at, model.n_parameters_), ("--inputs", inputs, model.n_inputs_):
        if given and not count:
            raise ValueError(f"The model was fitted without what {flag} gives. Leave it out.")
    names = column_names(model.parameter_names_, model.n_parameters_)
    rows = list(_parameters(at, names)) if names else [None]
    forcing = None
    if model.n_inputs_:
        names = column_names(model.input_names_, model.n_inputs_)
        if inputs is None:
            raise ValueError(f"Give --inputs, a table of {', '.join(names)} with {steps + 1} rows.")
        forcing = read_table(inputs, steps + 1, names).as_inputs(names)
        if len(forcing) != steps + 1:
            raise ValueError(
                f"{inputs} has {len(forcing)} rows, but --steps {steps} needs {steps + 1}: one for the "
                "start, and one after each step."
            )

    runs = open_runs([initial], variables, snapshot_dim, expected_fields(model.manifold_), run_dim)
    click.echo(printable(summary(runs)))
    count = max(len(runs), len(rows))
    if {len(runs), len(rows)} - {1, count}:
        raise ValueError(
            f"--at gives {len(rows)} rows for the {len(runs)} runs of {initial}. Give one, or one each."
        )
    _require_room(model, count * (steps + 1), "Take fewer steps.")
    if start is None and runs[0].n_snapshots > 1:
        click.echo("Starting from the first snapshot. --start -1 takes the last.")
    states = [_initial_state(run, start or 0) for run in runs]
    with clock("Forecasting"):
        forecasts = [
            model.predict(states[index % len(runs)], steps, rows[index % len(rows)], forcing)
            for index in range(count)
        ]
    return [_as_dataset(run, model.layout_ and model.layout_.snapshot_dim) for run in forecasts]


def _initial_state(run: Any, start: int) -> Any:
    from kernel_manifolds.fields.grids import SOURCE
    from kernel_manifolds.io.snapshots import read_runs

    count = run.n_snapshots
    if not -count <= start < count:
        raise ValueError(f"--start {start} is not among the {count} snapshots of {run.name}.")
    index = start % count
    one = run.data.isel(snapshot=slice(index, index + 1), missing_dims="ignore")
    return read_runs([replace(run, data=one)]).drop_vars(SOURCE)
