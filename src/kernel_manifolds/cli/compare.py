"""kernel-manifolds compare"""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from kernel_manifolds.cli import options
from kernel_manifolds.cli.answers import Answer
from kernel_manifolds.cli.console import printable

CASE, FIELD = "comparison", "field"
PICTURED = ["pod", "alternating_qm", "kernel_rbf", "kernel_auto"]
# JSON is YAML too, and has no place where a name could turn into something else.
CONFIG = "compare.json"
# Up to this size, a pass that finds a stray NaN costs less than starting the workflow.
CHECKED_BYTES = 2**28


@click.command(cls=options.SeveralFiles)
@options.files
@click.option("--test", "test_files", multiple=True, type=options.INPUT, metavar="FILE...", help="Test data.")
@options.output("The folder for the report, figures, sweeps and models.")
@options.selection
@options.run_dim
@options.times_and_patch
@options.parameters
@options.results
@click.option(
    "-r",
    "--n-components",
    "sizes",
    multiple=True,
    type=click.IntRange(1),
    help="A latent size to try. Repeat for several.",
)
@click.option("--cores", type=click.IntRange(1), help="The cores to use.  [default: all]")
@options.scheduler
@options.as_json
def compare(
    files: tuple[Path, ...],
    test_files: tuple[Path, ...],
    output: Path,
    variables: tuple[str, ...],
    snapshot_dim: str | None,
    run_dim: str | None,
    times: str | None,
    patches: tuple[str, ...],
    parameters: Path | None,
    results: tuple[str, ...],
    sizes: tuple[int, ...],
    cores: int | None,
    scheduler: str | None,
    as_json: bool,
) -> None:
    """Run every method on the files, and write a report.

    Without --test, whole files are held out where there are several, and every other snapshot otherwise.
    With --parameters, the report also says how well the test runs are predicted from their parameters.
    The same command goes on where it stopped, and redoes only what has changed.
    """
    from kernel_manifolds.cli import inputs
    from kernel_manifolds.cli.run import run_quietly
    from kernel_manifolds.cli.summaries import describe_table
    from kernel_manifolds.io.run_table import read_run_table
    from kernel_manifolds.io.snapshots import require_stored
    from kernel_manifolds.machine import usable_cores
    from kernel_manifolds.storage import atomic_path
    from kernel_manifolds.study.planning.cases import Case

    if results and not parameters:
        raise click.UsageError("--result names a column of --parameters. Give that table too.")
    answer = Answer(as_json)
    _require_free_folder(output, [*files, *test_files, *filter(None, [parameters])])
    runs = inputs.open_runs([*files, *test_files], variables, snapshot_dim, None, run_dim, times, patches)
    if parameters and not times and (last := inputs.last_iterates(runs, parameters)) != runs:
        runs, times = last, "last"
    answer.say(inputs.summary(runs))
    if parameters:
        table = read_run_table(parameters, runs)
        table.require_distinct(columns := table.parameters(results, categories=True))
        answer.say(describe_table(table, columns, table.results(results)))
    require_stored(runs)
    _require_finite(runs)

    source: dict[str, Any] = {"files": _absolute_runs(files)}
    given = {
        "test_files": _absolute_runs(test_files),
        "variable": list(dict.fromkeys(variables)),
        "snapshot_dim": snapshot_dim,
        "run_dim": run_dim,
        "times": times,
        "patch": list(patches),
        "parameters": parameters and os.path.abspath(parameters),
        "results": list(results),
    }
    source |= {key: value for key, value in given.items() if value}
    title = ", ".join(Path(run.name).name for run in runs[:3]) + (", ..." if len(runs) > 3 else "")
    case: dict[str, Any] = {"title": printable(title), "source": source, "states": {"methods": PICTURED}}
    planned = Case(CASE, title, source, {})
    if sizes:
        grid = sorted(set(sizes))
        _require_enough_snapshots(grid[-1], runs, [run.is_test for run in planned.runs])
        case |= {"sweeps": {"latent": {"r": grid}}, "model": {"r": grid[-1]}}
    answer.say(planned.split)

    config: dict[str, Any] = {"results": ".", "select": [CASE], "scheduler": scheduler, "cases": {CASE: case}}
    config |= {"predictions": True} if parameters else {}
    with atomic_path(output / CONFIG) as partial:
        partial.write_text(json.dumps(config, indent=2) + "\n")
    run_quietly(output, CONFIG, cores or usable_cores())
    _report(answer, output, with_predictions=bool(parameters))


def _absolute_runs(files: Sequence[Path]) -> list[str | list[str]]:
    from kernel_manifolds.io.sources import find_runs

    runs = find_runs([Path(os.path.abspath(path)) for path in files])
    return [list(map(str, run)) if isinstance(run, list) else str(run) for run in runs]


def _require_free_folder(output: Path, files: Sequence[Path]) -> None:
    from kernel_manifolds.cli.inputs import require_separate

    if output.exists() and not output.is_dir():
        raise ValueError(f"{output} is a file. Name a folder for the results.")
    for name in CONFIG, "report.html":
        require_separate(output / name, files)
    for path in files:
        if any(
            path.resolve().is_relative_to((output / name).resolve()) for name in (CASE, "logs", "benchmarks")
        ):
            raise ValueError(f"The input {path} lies where the results go. Choose another -o.")


def _require_enough_snapshots(r: int, runs: Sequence[Any], is_test: Sequence[bool]) -> None:
    from kernel_manifolds.io.snapshots import header

    count = sum(run.n_snapshots for run, tested in zip(runs, is_test, strict=True) if not tested)
    count = count if any(is_test) else (count + 1) // 2
    # A complex cell has two parts.
    if r > min(count - 1, 2 * (n_values := header(runs).n_values)):
        raise ValueError(
            f"-r {r} exceeds what the {count} training snapshots of {n_values} values span. Lower it, or "
            "leave it out."
        )


def _require_finite(runs: Any) -> None:
    from kernel_manifolds.fields.layout import Layout
    from kernel_manifolds.io.snapshots import header, read_runs

    if header(runs).n_bytes <= CHECKED_BYTES:
        data = read_runs(runs)
        Layout.of(data).flatten(data)


def _report(answer: Answer, output: Path, with_predictions: bool) -> None:
    """The test error of each method, with a row for each r."""
    from kernel_manifolds.storage import open_apart

    folder = output / CASE / FIELD
    with open_apart((folder / "sweeps/latent.nc").absolute()) as sweep:
        table = sweep["error"].transpose("r", "manifold").to_pandas().rename_axis(columns=None)
        metric = str(sweep.attrs["metric"])
    text = table.reset_index().to_string(index=False, float_format="{:.2e}".format, na_rep="-")
    answer.say(f"\nTest error ({metric.replace('_', ' ')}):\n{text}\n")
    numbers = {"metric": metric, "r": table.index, "test_error": table.to_dict("list")}
    if with_predictions:
        with open_apart((folder / "predictions.nc").absolute(), decode_times=False) as result:
            errors = numbers["prediction_error"] = result["test_error"].to_series().to_dict()
        answer.say(
            f"From the parameters alone, the surrogate's test error is {errors['surrogate']:.2e}. "
            f"The nearest training snapshot's is {errors['nearest']:.2e}.\n"
        )
    answer.say(f"Models: {folder / 'models'}\nReport: {output / 'report.html'}")
    answer.give(numbers)
