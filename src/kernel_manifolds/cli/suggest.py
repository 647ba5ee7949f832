"""kernel-manifolds suggest"""

import csv
import io
from pathlib import Path

import click

from kernel_manifolds.cli import options
from kernel_manifolds.cli.answers import Answer
from kernel_manifolds.cli.console import clock, printable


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
@options.as_json
def suggest(
    model_path: Path, count: int, bounds: tuple[str, ...], output: Path | None, as_json: bool
) -> None:
    """Name the parameters at which to run the solver next.

    They are those that most lower a surrogate's expected error, the most useful first, as CSV.
    """
    import pandas as pd

    from kernel_manifolds.cli.inputs import require_separate
    from kernel_manifolds.cli.points import ranges
    from kernel_manifolds.cli.predictions import load_surrogate, parameter_names
    from kernel_manifolds.storage import atomic_path
    from kernel_manifolds.study.claims import as_text

    if output:
        require_separate(output, [model_path])
    model = load_surrogate(model_path)
    limits = ranges(bounds, names := parameter_names(model))
    with clock("Searching"):
        points = model.suggest(count, limits)
    table = pd.DataFrame(points, columns=names)
    if (time := model._space.time) is not None:  # a run goes through all its times
        table = table.drop(columns=names[time])
    # A solver that counts blades or cells may not read 3.0.
    columns = table.infer_objects().convert_dtypes().to_dict("list")

    lines, answer = io.StringIO(), Answer(as_json)
    csv.writer(lines, lineterminator="\n").writerows(
        [as_text(cell) if isinstance(cell, str) else cell for cell in row]
        for row in [list(columns), *zip(*columns.values(), strict=True)]
    )
    if output:
        with atomic_path(output) as partial:
            partial.write_text(lines.getvalue(), encoding="utf-8")
        answer.say(f"Wrote {output}")
    elif not as_json:
        click.echo(printable(lines.getvalue()), nl=False)
    answer.give({"parameters": columns})
