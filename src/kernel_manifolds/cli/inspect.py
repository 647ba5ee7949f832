"""kernel-manifolds inspect"""

import json
from pathlib import Path

import click

from kernel_manifolds.cli import options
from kernel_manifolds.cli.console import clock, printable


@click.command()
@options.files
@options.selection
@options.run_dim
@options.times_and_patch
@click.option(
    "--modes", default=10, type=click.IntRange(0), show_default=True, help="Singular values to show."
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@options.lazy
@options.scheduler
def inspect(
    files: tuple[Path, ...],
    variables: tuple[str, ...],
    snapshot_dim: str | None,
    run_dim: str | None,
    times: str | None,
    patches: tuple[str, ...],
    modes: int,
    as_json: bool,
    lazy: bool,
    scheduler: str | None,
) -> None:
    """Show what is read, and the singular values.

    These are of the centred snapshots, without the masked cells. Of a model file, show what it holds.
    """
    import numpy as np

    from kernel_manifolds.cli import inputs
    from kernel_manifolds.fields.layout import Layout
    from kernel_manifolds.io.formats.netcdf import is_model
    from kernel_manifolds.pod.modes import compute_modes

    if len(files) == 1 and not variables and (path := files[0].expanduser()).is_file() and is_model(path):
        return _inspect_model(path, as_json)
    runs = inputs.open_runs(files, variables, snapshot_dim, None, run_dim, times, patches)
    click.echo(printable(inputs.summary(runs)), err=as_json)
    work = inputs.pod_bytes(runs, max(1, modes), "Lower --modes")
    with inputs.snapshots(runs, work, lazy, scheduler) as data, clock("POD"):
        layout = Layout.of(data)
        matrix = layout.matrix(layout.cells(data))
        pod = compute_modes(matrix, max(1, modes))
    values = pod.singular_values[: min(modes, len(pod.basis))]
    kept = pod.training.energy_kept()[: len(values)] if len(values) else np.empty(0)
    facts = {
        "n_snapshots": len(matrix),
        "n_values": layout.n_cells,
        "n_masked": layout.n_masked,
        "n_runs": len(runs),
        "variables": {
            str(field.name): {
                "dims": dict(zip(map(str, field.dims), field.shape, strict=True)),
                "complex": field.is_complex,
                "scale": field.scale,
            }
            for field in layout.fields
        },
        "singular_values": values.tolist(),
        "energy_kept": kept.tolist(),
    }
    if as_json:
        click.echo(json.dumps(facts, indent=2))
        return
    click.echo(f"{len(matrix)} snapshots of {layout.n_cells} values, {layout.n_masked} of them masked.")
    for field in layout.fields if len(layout.fields) > 1 else ():
        click.echo(printable(f"{field.name} is divided by its own scale, {field.scale:.4g}."))
    if len(values):
        click.echo("\nmode  singular value  energy kept")
    for mode, (value, energy) in enumerate(zip(values, kept, strict=True), 1):
        click.echo(f"{mode:4}  {value:14.8g}  {energy:11.8f}")
    if len(values) < modes:
        click.echo(f"The centred snapshots have rank {len(values)}.")


def _inspect_model(path: Path, as_json: bool) -> None:
    from kernel_manifolds.fields.grids import describe_shape
    from kernel_manifolds.model_file import load

    model = load(path)
    fields = model.layout_.fields if model.layout_ else ()
    if as_json:
        dims = {
            str(own.name): {"dims": dict(zip(map(str, own.dims), own.shape, strict=True))} for own in fields
        }
        click.echo(
            json.dumps({"model": type(model).__name__, "settings": repr(model), "variables": dims}, indent=2)
        )
        return
    click.echo(printable(f"{path} is a model: {model!r}"))
    for own in fields:
        click.echo(printable(f"It gives {own.name} {describe_shape(own.dims, own.shape)}."))
    commands = "`encode` and `decode`" if hasattr(model, "inverse_transform") else "`predict`"
    commands = "load(path, equations=...) in Python" if hasattr(model, "equations") else commands
    click.echo(f"Use it with {commands}.")
