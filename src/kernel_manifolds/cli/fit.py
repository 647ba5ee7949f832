"""kernel-manifolds fit"""

from pathlib import Path
from typing import Any

import click

from kernel_manifolds.cli import options
from kernel_manifolds.cli.console import clock, printable
from kernel_manifolds.cli.methods import METHODS, build
from kernel_manifolds.cli.options import NumberOr


@click.command()
@options.files
@click.option(
    "-r",
    "--n-components",
    required=True,
    type=NumberOr(),
    help="Latent size: a count, or a fraction of the energy.",
)
@options.output("The model file to write.")
@click.option("--method", type=click.Choice(list(METHODS)), default="kernel_auto", show_default=True)
@options.selection
@click.option("-m", "--n-augmenting", type=NumberOr("all"), help="Augmenting modes: a count or a fraction.")
@click.option(
    "--kernel", metavar="NAME|SPEC", help="An RBF's name, or a mapping: '{type: polynomial, degree: 3}'."
)
@click.option("--epsilon", type=float, help="The shape parameter of the RBF that --kernel names.")
@click.option("--regularization", type=NumberOr("auto"), help="The ridge parameter λ.")
@click.option(
    "--normalize/--no-normalize", default=None, help="Map latent coordinates to [0, 1] for the kernel."
)
@click.option("--n-centers", type=NumberOr("auto"), help="Fit the kernel on this many snapshots as centres.")
@click.option(
    "--encoder", type=click.Choice(["linear", "closest"]), help="Project, or find the closest point."
)
@click.option(
    "--features", metavar="quadratic|POWERS", help="The feature map: quadratic, or powers such as 2,3."
)
@click.option("--tol", type=float, help="Where alternating_qm stops.")
@click.option("--n-candidates", type=int, help="The modes that greedy_qm tries at each step.")
@click.option("--offset", type=click.Choice(["mean", "none"]), default="mean", show_default=True)
@click.option("--weights", type=options.INPUT, help="A file of cell volumes, or of a mass matrix.")
@click.option(
    "--weights-variable", metavar="NAME", help="The weights' name in that file, or in the first FILE."
)
@options.lazy
@options.scheduler
def fit(
    files: tuple[Path, ...],
    output: Path,
    method: str,
    variables: tuple[str, ...],
    snapshot_dim: str | None,
    weights: Path | None,
    weights_variable: str | None,
    lazy: bool,
    scheduler: str | None,
    **settings: Any,
) -> None:
    """Fit a model to the snapshots and save it.

    Settings that are not given are tuned on the snapshots. Several files are several runs, and tuning
    holds out whole runs.
    """
    from kernel_manifolds.cli import inputs, memory
    from kernel_manifolds.grids import SOURCE
    from kernel_manifolds.io.weights import read_weights
    from kernel_manifolds.manifolds.sizes import LAZY_AUGMENTING

    inputs.require_writable(output, files)
    if weights:
        inputs.require_separate(output, [weights])
    runs = inputs.open_runs(files, variables, snapshot_dim)
    click.echo(printable(inputs.summary(runs)))
    model = build(method, settings)
    if weights or weights_variable:
        model.set_params(weights=read_weights(weights or Path(runs[0].name), weights_variable))

    r, m = model.n_components, getattr(model, "n_augmenting", "all" if method == "greedy_qm" else 0)
    least = sum(size if isinstance(size, int) else LAZY_AUGMENTING for size in (r, m))
    wants_all = not isinstance(r, int) or not isinstance(m, int) or method == "alternating_qm"
    work = memory.pod_bytes(runs, max(1, least), "Lower -r or -m", wants_all)
    work += memory.flattening_bytes(runs) * (model.weights is not None)
    with inputs.snapshots(runs, work, lazy, scheduler) as data, clock("Fitting"):
        # Files of one snapshot each are one run that was saved step by step.
        groups = data[SOURCE].values if 1 < len(runs) < len(data[SOURCE]) else None
        # One field goes in as a DataArray, so that in Python the model decodes to one, unless it has a mesh.
        field = data[next(iter(data))]
        model.fit(field if len(data) == 1 and len(field.coords) == len(data.coords) else data, groups=groups)
    model.save(output)

    click.echo(f"Fitted {method} with r = {model.n_components_} and m = {model.n_augmenting_}.")
    if hasattr(model, "tuning_"):
        click.echo(str(model.tuning_))
    elif hasattr(model, "regularization_"):
        click.echo(f"λ = {model.regularization_:.3g}")
    click.echo(printable(f"Wrote {output}"))
