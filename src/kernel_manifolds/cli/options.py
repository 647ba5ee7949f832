"""Arguments and options that several commands share."""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import click


class UserPath(click.Path):
    """Expands a `~` that the shell left alone, as it does in quotes and after an equals sign."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return super().convert(value if os.path.lexists(value) else os.path.expanduser(value), param, ctx)


INPUT = UserPath(exists=True, path_type=Path)

files = click.argument("files", nargs=-1, required=True, type=INPUT, metavar="FILE...")
model = click.argument(
    "model_path", type=UserPath(exists=True, dir_okay=False, path_type=Path), metavar="MODEL"
)
lazy = click.option("--lazy", is_flag=True, help="Read in parts with dask, even if the data fits in memory.")
as_json = click.option("--json", "as_json", is_flag=True, help="Answer with one JSON object.")
run_dim = click.option(
    "--run-dim", metavar="NAME|AXIS", help="The axis that counts the runs, where one array holds several."
)
scheduler = click.option(
    "--scheduler",
    metavar="ADDRESS",
    help="Read in parts on this dask.distributed cluster, which must see the files.",
)


def output(what: str) -> Callable[[Any], Any]:
    return click.option("-o", "--output", required=True, type=UserPath(path_type=Path), help=what)


def selection(command: Any) -> Any:
    command = click.option(
        "--snapshot-dim",
        metavar="NAME|AXIS",
        help='What counts the snapshots: a dimension, an axis from 0, or "files" for one snapshot a file.',
    )(command)
    return click.option(
        "--variable",
        "variables",
        multiple=True,
        metavar="NAME",
        help="The variable to read. Repeat for several.",
    )(command)


def times_and_patch(command: Callable[..., None]) -> Callable[..., None]:
    command = click.option(
        "--patch",
        "patches",
        multiple=True,
        metavar="NAME",
        help="Read the values on this boundary, with its faces as the mesh. Repeat for several.",
    )(command)
    return click.option(
        "--times",
        metavar="last|all|FIRST:LAST|T,T,...",
        help="Which of each run's snapshots to read. Either end of a range may be left out.",
    )(command)


class NumberOr(click.ParamType):
    """A number, or one of some words. Whole numbers stay whole: 3 is a count, and 0.99 a fraction."""

    def __init__(self, *words: str) -> None:
        self.words = words
        self.name = "|".join(("number", *words))

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return "|".join(("NUMBER", *self.words))

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if value in self.words or not isinstance(value, str):
            return value
        for kind in int, float:
            with suppress(ValueError):
                return kind(value)
        self.fail(f"{value!r} is not {' or '.join(('a number', *map(repr, self.words)))}.", param, ctx)


class SeveralFiles(click.Command):
    """Lets --test and --inputs take every file up to the next option, as a shell's wildcard needs."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        spread: list[str] = []
        for argument in args:
            flag, before = ["", "", *spread][-2:]
            # Snapshot files may follow the tables of inputs.
            is_next = flag == "--test" or (
                flag == "--inputs" and Path(argument).suffix == Path(before).suffix
            )
            if is_next and not argument.startswith("-"):
                spread.append(flag)
            spread += argument.split("=", 1) if argument.startswith(("--test=", "--inputs=")) else [argument]
        return super().parse_args(ctx, spread)


parameters = click.option(
    "--parameters",
    type=INPUT,
    metavar="TABLE",
    help="A column for each parameter, and a row for each run: in the files' order, or by a column `file`.",
)
results = click.option(
    "--result",
    "results",
    multiple=True,
    metavar="NAME",
    help="A column of --parameters that is an output, such as a drag. Repeat for several.",
)
