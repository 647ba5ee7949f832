"""kernel-manifolds suggest"""

import csv
import io
from pathlib import Path
from typing import Any

import click

from kernel_manifolds.cli import options
from kernel_manifolds.cli.console import clock, printable
from kernel_manifolds.cli.predict import column_names, named_values


@click.command()
@options.model
@click.option(
    "-n", "count", type=click.IntRange(1, 1000), default=1, show_default=True, help="How many runs."
)
@click.option(
    "--bounds",
    multiple=True,
    metavar="NAME=LOW:HIGH",
    help="Where to look, if not in a parameter's training range. Repeat for several.",
)
@click.option(
    "-o", "--output", type=click.Path(path_type=Path), help="A CSV file, instead of standard output."
)
def suggest(model_path: Path, count: int, bounds: tuple[str, ...], output: Path | None) -> None:
    """Name the parameters at which to run the solver next.

    They are those that most lower a surrogate's expected error, the most useful first, as CSV.
    """
    import numpy as np

    from kernel_manifolds import load
    from kernel_manifolds.cli.inputs import require_separate
    from kernel_manifolds.io.run_table import full_names
    from kernel_manifolds.storage import atomic_path
    from kernel_manifolds.study.claims import as_text

    if output:
        require_separate(output, [model_path])
    model: Any = load(model_path)
    if not hasattr(model, "suggest"):
        raise ValueError(f"{model_path} is a {type(model).__name__} model. Fit with --method surrogate.")
    limits = np.array(model.bounds_)
    names = column_names(getattr(model, "feature_names_in_", None), len(limits))
    pairs = named_values("--bounds", bounds)
    for name, (_, pair) in zip(
        full_names("--bounds", [name for name, _ in pairs], names), pairs, strict=True
    ):
        if len(pair) != 2:
            raise ValueError(f"--bounds {name}= takes LOW:HIGH, such as 0.1:5.")
        limits[names.index(name)] = pair
    with clock("Searching"):
        points = model.suggest(count, limits)

    table = io.StringIO()
    csv.writer(table, lineterminator="\n").writerows([map(as_text, names), *points.tolist()])
    if output is None:
        click.echo(printable(table.getvalue()), nl=False)
        return
    with atomic_path(output) as partial:
        partial.write_text(table.getvalue(), encoding="utf-8")
    click.echo(printable(f"Wrote {output}"))
