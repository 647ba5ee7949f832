"""kernel-manifolds decode"""

import logging
from pathlib import Path
from typing import Any

import click

from kernel_manifolds.cli import options
from kernel_manifolds.cli.console import bar, printable

log = logging.getLogger(__name__)

VALUES_IN_BLOCK = 2**22


@click.command()
@options.model
@click.argument("latent_path", type=options.INPUT, metavar="LATENT")
@options.output("The file of fields to write: .nc, .pvd, .xdmf, .e, .npy or .csv.")
@options.selection
@options.run_dim
def decode(
    model_path: Path,
    latent_path: Path,
    output: Path,
    variables: tuple[str, ...],
    snapshot_dim: str | None,
    run_dim: str | None,
) -> None:
    """Decode latent coordinates to fields.

    They get their dimensions, coordinates, units, mask and mesh back. The suffix of -o picks the format.
    LATENT comes from `encode`, or is a table of your own in any format, with r values for each snapshot.
    """
    from kernel_manifolds.cli import inputs, models
    from kernel_manifolds.io.writing import write_blocks

    inputs.require_writable(output, [latent_path, model_path], fields=True)
    model = models.load_manifold(model_path)
    latent = open_latent(latent_path, model, model_path, variables, snapshot_dim, run_dim)

    # Sensors read their past, so the decoder's inputs are made before the rows are cut into blocks.
    checked, _ = model._latent(latent)
    step = max(1, VALUES_IN_BLOCK // model.n_features_in_)
    with bar("Decoding", len(latent), unit="snapshot") as progress:

        def blocks() -> Any:
            for start in range(0, len(latent), step):
                yield _decode(model, checked[start : start + step], latent[start : start + step])
                progress.update(min(step, len(latent) - start))

        labels = latent.coords.to_dataset()
        write_blocks(
            blocks(),
            labels,
            len(latent),
            _snapshot_name(model),
            output,
            {"model": model_path.name},
        )
    click.echo(printable(f"Wrote {output}: {len(latent)} snapshots."))


def open_latent(
    latent_path: Path,
    model: Any,
    model_path: Path,
    variables: tuple[str, ...] = (),
    snapshot_dim: str | None = None,
    run_dim: str | None = None,
) -> Any:
    """A DataArray (snapshot, latent) with the snapshots' labels."""
    import numpy as np
    import xarray as xr

    from kernel_manifolds.cli import inputs, models
    from kernel_manifolds.fields.grids import SNAPSHOT
    from kernel_manifolds.io.loading import join
    from kernel_manifolds.io.snapshots import header
    from kernel_manifolds.machine import require_memory

    runs = inputs.open_runs(
        [latent_path],
        variables,
        snapshot_dim,
        dict.fromkeys(("q", "data"), ((model.n_components_,), 0)),
        run_dim,
    )
    click.echo(printable(inputs.summary(runs)))
    if runs[0].data.attrs.get(models.CHECKSUM) not in (None, models.checksum(model)):
        log.warning("%s was encoded with other modes than those of %s.", latent_path, model_path)
    name, size, r = runs[0].name, header(runs), model.n_components_
    if size.n_values != r or len(size.variables) > 1:
        raise ValueError(
            f"{name} has {size.n_values} values for each snapshot, but the model has {r} latent coordinates. "
            "Give a file that `encode` made with this model."
        )
    require_memory(size.n_bytes, f"Reading {name}", "Split it into several files.")
    data = join(runs, lazy=False, progress=lambda _: None)
    [array] = data.values()
    values = array.values.reshape(-1, r)
    if not (finite := (np.isfinite(values) | (np.isnan(values) & model._reads_gaps)).all(axis=1)).all():
        raise ValueError(f"{name}: snapshot {finite.argmin()} has a coordinate that is NaN or infinite.")
    labels = {key: coord.variable for key, coord in data.coords.items() if set(coord.dims) <= {SNAPSHOT}}
    return xr.DataArray(values, labels, (SNAPSHOT, "latent"), attrs=array.attrs)


def _decode(model: Any, checked: Any, latent: Any) -> Any:
    """A Dataset whose variables have their axes in the order of the training files."""
    import xarray as xr

    from kernel_manifolds.fields.grids import SNAPSHOT
    from kernel_manifolds.fields.samples import Samples
    from kernel_manifolds.io.selection import SOURCE_AXIS, SOURCE_DIM

    fields = model._schema.restore(model._codec.decode(checked), Samples.split(latent, "latent")[1])
    if not isinstance(fields, xr.DataArray | xr.Dataset):
        fields = xr.DataArray(fields, dims=(SNAPSHOT, "value"))
    if isinstance(fields, xr.DataArray):
        fields = fields.to_dataset(name="data" if fields.name is None else fields.name)
    for name, array in list(fields.items()):
        if SOURCE_AXIS in array.attrs:
            dims = [dim for dim in array.dims if dim != SNAPSHOT]
            dims.insert(int(array.attrs[SOURCE_AXIS]), SNAPSHOT)
            attrs = {key: value for key, value in array.attrs.items() if key not in (SOURCE_AXIS, SOURCE_DIM)}
            fields[name] = dims, array.transpose(*dims).data, attrs
    return fields


def _snapshot_name(model: Any) -> str:
    """What the training files called the snapshot dimension."""
    from kernel_manifolds.fields.grids import SNAPSHOT
    from kernel_manifolds.io.selection import SOURCE_DIM

    layout = model.layout_
    return str(layout.fields[0].attrs.get(SOURCE_DIM, layout.snapshot_dim)) if layout else SNAPSHOT
