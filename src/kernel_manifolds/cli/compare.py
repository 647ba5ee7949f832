"""kernel-manifolds compare"""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from kernel_manifolds.cli import options
from kernel_manifolds.cli.console import printable

CASE, FIELD = "comparison", "field"
# JSON is YAML too, and has no place where a name could turn into something else.
CONFIG = "compare.json"
# Up to this size, a pass that finds a stray NaN costs less than starting the workflow.
CHECKED_BYTES = 2**28


class _SeveralTestFiles(click.Command):
    """Lets `--test a b c` take every file up to the next option, as a shell's wildcard needs."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        spread: list[str] = []
        for argument in args:
            if spread[-2:-1] == ["--test"] and not argument.startswith("-"):
                spread.append("--test")
            spread += argument.split("=", 1) if argument.startswith("--test=") else [argument]
        return super().parse_args(ctx, spread)


@click.command(cls=_SeveralTestFiles)
@options.files
@click.option("--test", "test_files", multiple=True, type=options.INPUT, metavar="FILE...", help="Test data.")
@options.output("The folder for the report, figures, sweeps and models.")
@options.selection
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
def compare(
    files: tuple[Path, ...],
    test_files: tuple[Path, ...],
    output: Path,
    variables: tuple[str, ...],
    snapshot_dim: str | None,
    sizes: tuple[int, ...],
    cores: int | None,
    scheduler: str | None,
) -> None:
    """Run every method on the files, and write a report.

    Without --test, whole files are held out where there are several, and every other snapshot otherwise.
    The same command goes on where it stopped, and redoes only what has changed.
    """
    from kernel_manifolds.cli import inputs
    from kernel_manifolds.cli.run import run_quietly
    from kernel_manifolds.machine import usable_cores
    from kernel_manifolds.storage import atomic_path
    from kernel_manifolds.study.planning.cases import Case

    _require_free_folder(output, [*files, *test_files])
    runs = inputs.open_runs([*files, *test_files], variables, snapshot_dim)
    click.echo(printable(inputs.summary(runs)))
    _require_finite(runs)

    source: dict[str, Any] = {"files": _absolute_runs(files)}
    given = {
        "test_files": _absolute_runs(test_files),
        "variable": list(dict.fromkeys(variables)),
        "snapshot_dim": snapshot_dim,
    }
    source |= {key: value for key, value in given.items() if value}
    title = ", ".join(Path(run.name).name for run in runs[:3]) + (", ..." if len(runs) > 3 else "")
    case: dict[str, Any] = {"title": printable(title), "source": source}
    if sizes:
        grid = sorted(set(sizes))
        case |= {"sweeps": {"latent": {"r": grid}}, "model": {"r": grid[-1]}}
    click.echo(printable(Case(CASE, title, source, {}).split))

    config = {"results": ".", "select": [CASE], "scheduler": scheduler, "cases": {CASE: case}}
    with atomic_path(output / CONFIG) as partial:
        partial.write_text(json.dumps(config, indent=2) + "\n")
    run_quietly(output, CONFIG, cores or usable_cores())
    click.echo(_error_table(output / CASE / FIELD / "sweeps/latent.nc"))
    click.echo(printable(f"Models: {output / CASE / FIELD / 'models'}\nReport: {output / 'report.html'}"))


def _absolute_runs(files: Sequence[Path]) -> list[str | list[str]]:
    from kernel_manifolds.io.formats import find_runs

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


def _require_finite(runs: Any) -> None:
    from kernel_manifolds.fields.layout import Layout
    from kernel_manifolds.io.snapshots import header, read_runs

    if header(runs).n_bytes <= CHECKED_BYTES:
        data = read_runs(runs)
        Layout.of(data).flatten(data)


def _error_table(path: Path) -> str:
    """The test error of each method, with a row for each r."""
    import xarray as xr

    with xr.open_dataset(path.absolute()) as sweep:
        table = sweep["error"].transpose("r", "manifold").to_pandas().rename_axis(columns=None).reset_index()
        metric = str(sweep.attrs["metric"]).replace("_", " ")
    text = table.to_string(index=False, float_format="{:.2e}".format, na_rep="-")
    return f"\nTest error ({metric}):\n{text}\n"
