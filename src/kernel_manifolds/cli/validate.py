"""kernel-manifolds validate"""

import logging
from pathlib import Path

import click

from kernel_manifolds.cli import options
from kernel_manifolds.cli.answers import Answer
from kernel_manifolds.cli.console import clock

log = logging.getLogger(__name__)


@click.command()
@options.model
@click.argument("files", nargs=-1, type=options.INPUT, metavar="[FILE...]")
@options.parameters
@options.output("The folder for report.html and errors.csv.")
@options.selection
@options.run_dim
@options.times_and_patch
@options.as_json
def validate(
    model_path: Path,
    files: tuple[Path, ...],
    parameters: Path | None,
    output: Path,
    variables: tuple[str, ...],
    snapshot_dim: str | None,
    run_dim: str | None,
    times: str | None,
    patches: tuple[str, ...],
    as_json: bool,
) -> None:
    """Say whether a surrogate can be trusted, on one page and in one table.

    The files are test runs, which the fit has not seen. The model knows which variables and boundaries to
    read. Without test runs, each of its own runs is predicted from the others.

    \b
    kernel-manifolds validate model.nc -o check
    kernel-manifolds validate model.nc test_* --parameters tests.csv -o check
    """
    from kernel_manifolds.cli.inputs import require_separate
    from kernel_manifolds.cli.predictions import load_surrogate
    from kernel_manifolds.cli.testing import open_test_runs
    from kernel_manifolds.prediction.validation import Validation
    from kernel_manifolds.report import validation as report

    if files and not parameters:
        raise click.UsageError("Test runs need --parameters, a table with a row for each.")
    if not files and (parameters or variables or snapshot_dim or run_dim or times or patches):
        raise click.UsageError("These options describe test runs. Name their files after the model.")
    if output.exists() and not output.is_dir():
        raise ValueError(f"{output} is a file. Name a folder for the page and the table.")
    for name in report.PAGE, report.TABLE:
        require_separate(output / name, [model_path, *files, *filter(None, [parameters])])
    model, answer = load_surrogate(model_path), Answer(as_json)
    reading = variables, snapshot_dim, run_dim, times, patches
    runs = open_test_runs(model, files, parameters, answer, *reading) if parameters else None
    with clock("Validating"):
        validation = Validation.held_out(model) if runs is None else Validation.tested(model, runs)
        report.write_validation(validation, output, model_path.name)

    lines = (
        report.overview(validation).to_string(),
        report.about_shapes(validation),
        report.verdict(validation),
    )
    answer.say("\n".join(filter(None, lines)))
    for caution in (cautions := list(report.cautions(validation))):
        log.warning("%s", caution)
    answer.say(f"Wrote {output / report.PAGE} and {output / report.TABLE}")
    answer.give(
        {
            "held_out": validation.is_held_out,
            "runs": validation.errors.index,
            "errors": validation.errors.to_dict("list"),
            "variables": validation.summary(),
            "shape_error": model.tuning_.shape_error,
            "warnings": cautions,
            "files": [str(output / name) for name in (report.PAGE, report.TABLE)],
        }
    )
