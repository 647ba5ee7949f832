"""kernel-manifolds encode"""

import logging
from pathlib import Path
from typing import Any

import click

from kernel_manifolds.cli import options
from kernel_manifolds.cli.console import clock, printable

log = logging.getLogger(__name__)


@click.command()
@options.model
@options.files
@options.output("The netCDF file of latent coordinates to write.")
@options.selection
@options.run_dim
@options.times_and_patch
@click.option(
    "--encoder", type=click.Choice(["linear", "closest"]), help="Instead of the model's own encoder."
)
@options.lazy
@options.scheduler
def encode(
    model_path: Path,
    files: tuple[Path, ...],
    output: Path,
    variables: tuple[str, ...],
    snapshot_dim: str | None,
    run_dim: str | None,
    times: str | None,
    patches: tuple[str, ...],
    encoder: str | None,
    lazy: bool,
    scheduler: str | None,
) -> None:
    """Encode snapshots as latent coordinates.

    A kernel model also scores each snapshot, and warns of those outside its training data.
    """
    import xarray as xr

    from kernel_manifolds.cli import inputs, models
    from kernel_manifolds.fields.grids import SOURCE
    from kernel_manifolds.io.writing import write_plain

    inputs.require_writable(output, files)
    inputs.require_separate(output, [model_path])
    model = models.load_manifold(model_path)
    if encoder and "encoder" not in model.get_params():
        raise ValueError(f"--encoder does not apply to {model_path}, a {type(model).__name__} model.")
    model.set_params(**({"encoder": encoder} if encoder else {}))
    runs = inputs.open_runs(
        files, variables, snapshot_dim, models.expected_fields(model), run_dim, times, patches
    )
    click.echo(printable(inputs.summary(runs)))
    with inputs.snapshots(runs, inputs.flattening_bytes(runs), lazy, scheduler) as data, clock("Encoding"):
        try:
            latent = model.transform(models.as_fitted(data, model)).compute()
        except ValueError as error:
            named = any(run.name in str(error) for run in runs)
            raise ValueError(
                error if named else f"{runs[0].name} does not suit {model_path}. {error}"
            ) from error

    result = xr.Dataset({"q": latent.assign_attrs(long_name="latent coordinates")})
    if hasattr(model, "extrapolation_score"):
        scores = model.extrapolation_score(latent)
        result["extrapolation_score"] = scores.drop_attrs(deep=False).assign_attrs(
            comment="above 1: outside the training data"
        )
        _warn_of_extrapolation(scores.values, latent[SOURCE].values)
    result.attrs[models.CHECKSUM] = models.checksum(model)
    write_plain(result if len(runs) > 1 else result.drop_vars(SOURCE), output, {"model": model_path.name})
    click.echo(printable(f"Wrote {output}: {len(latent)} snapshots × {latent.shape[1]} latent coordinates."))


def _warn_of_extrapolation(scores: Any, sources: Any) -> None:
    from kernel_manifolds.fields.grids import describe_snapshot

    if count := int((scores > 1).sum()):
        log.warning(
            "%d of %d snapshots lie outside the training data, so they may decode poorly. "
            "The largest extrapolation_score is %.3g, at %s.",
            *(count, len(scores), scores.max(), describe_snapshot(int(scores.argmax()), sources)),
        )
