"""kernel-manifolds explore"""

from pathlib import Path

import click

from kernel_manifolds.cli import options
from kernel_manifolds.cli.console import clock, printable
from kernel_manifolds.cli.decode import open_latent


@click.command()
@options.model
@options.output("The HTML file to write.")
@click.option(
    "--variable", "variables", multiple=True, metavar="NAME", help="Show only this field. Repeat for several."
)
@click.option(
    "--latent",
    "latent_path",
    type=options.INPUT,
    metavar="FILE",
    help="A manifold's training snapshots, as `encode` wrote them. They set the sliders' ranges.",
)
@click.option("--title", help="The page's heading. By default, the model file's name.")
def explore(
    model_path: Path, output: Path, variables: tuple[str, ...], latent_path: Path | None, title: str | None
) -> None:
    """Write a page with sliders for a surrogate or a manifold.

    It is one file, which works in a browser without Python or a network.
    """
    from kernel_manifolds import load
    from kernel_manifolds.cli import models
    from kernel_manifolds.cli.inputs import require_separate
    from kernel_manifolds.explore.page import write_page

    if output.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"{output} must end in .html, or a browser will not open it.")
    require_separate(output, [model_path])
    model = models.load_manifold(model_path) if latent_path else load(model_path)
    latent = open_latent(latent_path, model, model_path).values if latent_path else None
    with clock("Writing the page"):
        size = write_page(model, output, title or model_path.stem, variables, latent)
    click.echo(printable(f"Wrote {output}: {size / 1e6:.2g} MB."))
