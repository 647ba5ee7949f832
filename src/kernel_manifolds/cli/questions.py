"""kernel-manifolds sensitivity, optimize and calibrate"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from kernel_manifolds.cli import options
from kernel_manifolds.cli.answers import Answer
from kernel_manifolds.cli.console import clock

if TYPE_CHECKING:
    from kernel_manifolds.prediction.surrogate import Surrogate

_bounds = click.option(
    "--bounds",
    multiple=True,
    metavar="NAME=LOW:HIGH",
    help="A parameter's range, if not that of the training runs. Repeat for several.",
)


def _open(path: Path, bounds: Sequence[str]) -> tuple["Surrogate", list[str], dict[str, list[float]]]:
    """The model, its parameters' names, and the ranges that --bounds gives."""
    from kernel_manifolds.cli.points import ranges
    from kernel_manifolds.cli.predictions import load_surrogate, parameter_names

    model = load_surrogate(path)
    return model, parameter_names(model), ranges(bounds, parameter_names(model))


@click.command()
@options.model
@click.option("--of", metavar="QUANTITY", help='A result such as drag, or a number such as "max(S)".')
@click.option("-o", "--output", type=options.UserPath(path_type=Path), help="A file of fields for the maps.")
@_bounds
@click.option("--samples", type=click.IntRange(64, 2**20), help="[default: 4096, and 256 for the maps]")
@options.as_json
def sensitivity(
    model_path: Path,
    of: str | None,
    output: Path | None,
    bounds: tuple[str, ...],
    samples: int | None,
    as_json: bool,
) -> None:
    """Say which parameters matter.

    --of gives a quantity's Sobol indices, with 95% intervals. -o writes each parameter's total share of
    the variance in every cell, as the variables VARIABLE_PARAMETER.
    """
    from kernel_manifolds.cli.inputs import require_writable
    from kernel_manifolds.fields.grids import SNAPSHOT
    from kernel_manifolds.fields.rows import as_dataset
    from kernel_manifolds.io.writing import write_snapshots

    if not (of or output):
        raise click.UsageError("Give --of for a quantity's indices, or -o for maps of the shares.")
    if output:
        require_writable(output, [model_path], fields=True)
    (model, names, limits), answer = _open(model_path, bounds), Answer(as_json)
    count, indices = {"n_samples": samples} if samples else {}, {}
    if of:
        with clock("Sampling"):
            table = model.sensitivity(of, limits, **count)
        answer.say(f"Shares of the variance of {of}, with 95% intervals:")
        for name, row in zip(names, table.to_numpy(), strict=True):
            alone, total = ("{:.3f} ({:.3f} to {:.3f})".format(*own) for own in row.reshape(2, 3))
            answer.say(f"  {name}: {alone} alone, and {total} in total")
        indices = dict(zip(names, table.to_dict("records"), strict=True))
    if output:
        with clock("Mapping"):
            maps = as_dataset(model.sensitivity_map(limits, **count), model.layout_)
        fields = [name for name, own in maps.items() if SNAPSHOT in own.dims]
        shares = {
            "_".join(f"{field} {name}".replace("/", " ").split()): maps[field].variable.isel(
                {SNAPSHOT: index}
            )
            for field in fields
            if maps[field].ndim > 1
            for index, name in enumerate(names)
        }
        write_snapshots(maps.drop_dims(SNAPSHOT).assign(shares), output)
        answer.say(f"Wrote {output}: {', '.join(shares)}")
    answer.give({"of": of, "indices": indices, "output": output and str(output)})


def _constraint(text: str) -> tuple[str, float | None, float | None]:
    """From QUANTITY<NUMBER, QUANTITY>NUMBER or NUMBER<QUANTITY<NUMBER."""
    parts = re.split(r"[<>]=?", text)
    parts = parts[::-1] if ">" in text else parts
    is_number = [bool(re.fullmatch(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*", own)) for own in parts]
    if not ("<" in text and ">" in text):
        if is_number == [False, True]:
            return parts[0], None, float(parts[1])
        if is_number in ([True, False], [True, False, True]):
            return parts[1], float(parts[0]), float(parts[2]) if parts[2:] else None
    raise ValueError(f'--subject-to {text!r} is not like "max(S)<250", "lift>2" or "1<drag<2".')


@click.command()
@options.model
@click.option("--minimize", metavar="QUANTITY", help='A result, a parameter, or a number such as "max(S)".')
@click.option("--maximize", metavar="QUANTITY", help="The same, for the greatest value.")
@click.option(
    "--subject-to", multiple=True, metavar="LIMIT", help='Such as "max(S)<250". Repeat for several.'
)
@_bounds
@options.as_json
def optimize(
    model_path: Path,
    minimize: str | None,
    maximize: str | None,
    subject_to: tuple[str, ...],
    bounds: tuple[str, ...],
    as_json: bool,
) -> None:
    """Find the best parameters.

    The answer is a surrogate's prediction, with its error bar. Confirm it by a run.
    """
    if bool(minimize) == bool(maximize):
        raise click.UsageError("Give either --minimize or --maximize.")
    constraints = [*map(_constraint, subject_to)]
    (model, names, limits), answer = _open(model_path, bounds), Answer(as_json)
    with clock("Searching"):
        best = model.optimize(minimize or maximize or "", bool(maximize), constraints, limits)
    answer.say(str(best))
    answer.give(
        {
            "parameters": dict(zip(names, best.parameters, strict=True)),
            "value": best.value,
            "std": best.std,
            "constraints": best.constraints.reset_index(names="of").to_dict("records"),
        }
    )


@click.command()
@options.model
@click.option(
    "--readings",
    required=True,
    type=options.INPUT,
    help="A table with the columns x, y, z, variable, value, std.",
)
@_bounds
@options.as_json
def calibrate(model_path: Path, readings: Path, bounds: tuple[str, ...], as_json: bool) -> None:
    """Find the parameters that match some readings.

    Each reading is compared with the nearest cell or node. A vector's component is written U[0].
    """
    from kernel_manifolds.cli.readings import read_readings

    (model, names, limits), answer = _open(model_path, bounds), Answer(as_json)
    values, cells, noise = read_readings(readings, model, answer.say)
    with clock("Sampling"):
        match = model.calibrate(values, cells, noise, limits)
    answer.say(str(match))
    parameters = dict(zip(names, match.parameters, strict=True))
    answer.give({"parameters": parameters, "covariance": match.covariance, "cells": cells})
