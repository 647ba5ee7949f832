"""kernel-manifolds predict"""

from pathlib import Path
from typing import Any

import click

from kernel_manifolds.cli import options
from kernel_manifolds.cli.answers import Answer
from kernel_manifolds.cli.console import clock


@click.command()
@options.model
@click.option(
    "--at",
    multiple=True,
    metavar="NAME=VALUE|TABLE",
    help="A parameter's value, or FIRST:LAST:COUNT for several. Repeat for each, or name a table of them.",
)
@click.option("--std", is_flag=True, help="Add each variable's standard deviation, as NAME_std.")
@click.option(
    "--mesh", type=options.INPUT, metavar="FILE", help="Give the fields on this file's or case's mesh."
)
@click.option("--initial", type=options.INPUT, metavar="FILE", help="The state that a forecast starts from.")
@click.option("--start", type=int, help="Which snapshot of that file: -1 is its last.  [default: 0]")
@click.option("--steps", type=click.IntRange(0), help="The number of time steps of a forecast.")
@click.option(
    "--inputs", type=options.INPUT, metavar="TABLE", help="The inputs at the start and at each step."
)
@options.output("The fields to write. The suffix picks the format: .nc, .pvd, .xdmf, .e, .npy or .csv.")
@options.selection
@options.run_dim
@options.times_and_patch
@options.as_json
def predict(
    model_path: Path,
    at: tuple[str, ...],
    std: bool,
    mesh: Path | None,
    output: Path,
    as_json: bool,
    **forecast: Any,
) -> None:
    """Predict fields at new parameters, or forecast a run.

    \b
    kernel-manifolds predict model.nc --at alpha=1e-3 -o field.pvd
    kernel-manifolds predict model.nc --at new.csv --std -o fields.nc
    kernel-manifolds predict model.nc --initial run.nc --steps 500 -o forecast.pvd
    """
    from kernel_manifolds import load
    from kernel_manifolds.cli.inputs import open_mesh, require_writable
    from kernel_manifolds.cli.points import is_table
    from kernel_manifolds.io.writing import write_blocks

    named = [
        model_path,
        *(Path(text) for text in at if is_table(text)),
        mesh,
        forecast["initial"],
        forecast["inputs"],
    ]
    read = [path for path in named if path is not None and path.exists()]
    require_writable(output, read, fields=True)
    model: Any = load(model_path)
    kind, answer = type(model).__name__, Answer(as_json)
    if kind == "Surrogate":
        if given := [name for name, value in forecast.items() if value not in (None, ())]:
            flag = "--" + {"variables": "variable", "patches": "patch"}.get(
                given[0], given[0].replace("_", "-")
            )
            raise ValueError(f"{flag} is for a forecast, but {model_path} is a surrogate. Give only --at.")
        from kernel_manifolds.cli.predictions import Predictions

        predictions = Predictions(model, at, std, open_mesh(mesh) if mesh else None)
        count, files = predictions.n_files, iter(predictions)
    elif kind == "Dynamics":
        if mesh:
            raise ValueError(f"--mesh is for a surrogate. A forecast of {model_path} stays on its own mesh.")
        if std:
            raise ValueError(f"--std is for a surrogate. A forecast of {model_path} has no error bars.")
        from kernel_manifolds.cli.forecasts import forecasts

        count, files = forecasts(model, at, answer.say, **forecast)
    elif kind == "LSPG":
        raise ValueError(
            f"{model_path} needs your equations. Open it in Python, by load(path, equations=...)."
        )
    else:
        raise ValueError(
            f"{model_path} is a {kind} model, which encodes and decodes. Use `kernel-manifolds decode`, "
            "or fit with --method surrogate or dynamics."
        )

    paths = [output] if count == 1 else _numbered(output, count)
    for path in paths:
        require_writable(path, read, fields=True)
    for path in paths:
        with clock("Predicting"):
            blocks, labels, size = next(files)
            write_blocks(blocks, labels, size, "snapshot", path, {"model": model_path.name})
        answer.say(f"Wrote {path}: {size} snapshot{'s' * (size != 1)}.")
    numbers: dict[str, object] = {"files": [*map(str, paths)], "n_snapshots": size}
    if kind == "Surrogate":
        answer.say("\n".join(predictions.lines()))
        numbers |= predictions.as_json()
    answer.give(numbers)


def _numbered(output: Path, count: int) -> list[Path]:
    """A viewer takes one series in time from a file."""
    return [output.with_name(f"{output.stem}_{row + 1}{output.suffix}") for row in range(count)]
