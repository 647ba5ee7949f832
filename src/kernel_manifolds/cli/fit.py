"""kernel-manifolds fit"""

import logging
from collections.abc import Iterator, Sequence
from inspect import signature
from pathlib import Path
from typing import Any

import click

from kernel_manifolds.cli import options
from kernel_manifolds.cli.console import clock, printable
from kernel_manifolds.cli.options import NumberOr
from kernel_manifolds.methods import COMMANDS, resolve

log = logging.getLogger(__name__)

PREDICTORS = ("surrogate", "dynamics")
# As `compare` has it, so that its curves describe the models that `fit` makes.
DEFAULT_RBF, DEFAULT_EPSILON = "matern_linear", 0.1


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


parameters_option = click.option(
    "--parameters",
    type=options.INPUT,
    metavar="TABLE",
    help="A column for each parameter, and a row for each run: in the files' order, or by a column `file`.",
)


@click.command(cls=SeveralFiles)
@options.files
@click.option(
    "-r",
    "--n-components",
    type=NumberOr(),
    help="Latent size: a count, or a fraction of the energy. For sensors, their number.",
)
@options.output("The model file to write.")
@click.option("--method", type=click.Choice(list(COMMANDS)), default="kernel_auto", show_default=True)
@options.selection
@options.run_dim
@parameters_option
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
@click.option(
    "--transport/--no-transport", default=None, help="Whether a surrogate moves fronts.  [default: tuned]"
)
@click.option("--cells", metavar="I,J,...", help="The flat indices of sensors that are placed already.")
@click.option(
    "--allowed", type=options.INPUT, help="A file of one field, which is not 0 where a sensor may go."
)
@click.option("--noise", type=float, help="The standard deviation of a sensor's error, in the field's units.")
@click.option(
    "--manifold",
    type=click.Choice([name for name in COMMANDS if name not in PREDICTORS]),
    help="What dynamics runs on.  [default: kernel_auto]",
)
@click.option(
    "--form", type=click.Choice(["auto", "linear", "quadratic", "kernel"]), help="The step of dynamics."
)
@click.option(
    "--inputs",
    "input_tables",
    multiple=True,
    type=options.INPUT,
    metavar="TABLE...",
    help="For dynamics, a table for each run: a column for each input, and a row for each snapshot.",
)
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
    run_dim: str | None,
    parameters: Path | None,
    input_tables: tuple[Path, ...],
    weights: Path | None,
    weights_variable: str | None,
    lazy: bool,
    scheduler: str | None,
    **settings: Any,
) -> None:
    """Fit a model to the snapshots and save it.

    Settings that are not given are tuned on the snapshots. Several files are several runs, and tuning
    holds out whole runs.

    \b
    kernel-manifolds fit run*.nc -r 5 -o model.nc
    kernel-manifolds fit run*.nc --method surrogate --parameters runs.csv -o model.nc
    kernel-manifolds fit run*.nc --method dynamics -r 5 -o model.nc
    """
    from kernel_manifolds.cli import inputs
    from kernel_manifolds.io.run_table import read_table
    from kernel_manifolds.io.weights import read_weights

    inputs.require_writable(output, files)
    for path in filter(None, (weights, parameters, settings["allowed"], *input_tables)):
        inputs.require_separate(output, [path])
    if (parameters and method not in PREDICTORS) or (input_tables and method != "dynamics"):
        raise _does_not_apply("inputs" if input_tables else "parameters", method)
    if method == "surrogate" and not parameters:
        raise click.UsageError("--method surrogate needs --parameters, a table with a row for each run.")
    model = build(method, settings)
    reducer = model.manifold if method == "dynamics" else model
    runs = inputs.open_runs(files, variables, snapshot_dim, run_dim=run_dim)
    click.echo(printable(inputs.summary(runs)))
    if weights or weights_variable:
        source = weights or Path(runs[0].name.removesuffix("[0]" if run_dim else ""))
        reducer.set_params(weights=read_weights(source, weights_variable))
    table = read_table(parameters).of_runs(runs) if parameters else None
    if table:
        click.echo(printable(_describe_table(table, runs)))
    if table and method == "surrogate":
        table.require_distinct()
    elif table and len(table.values) != len(runs):
        raise ValueError(f"{parameters} has a row for each snapshot. For values that change, use --inputs.")
    forcing = _read_inputs(input_tables, runs)

    with inputs.snapshots(runs, _work_bytes(reducer, runs), lazy, scheduler) as data, clock("Fitting"):
        _fit(model, method, data, [run.n_snapshots for run in runs], table and table.columns(), forcing)
    model.save(output)
    click.echo(printable("\n".join([*_describe_model(model, method), f"Wrote {output}"])))


def _work_bytes(model: Any, runs: Sequence[Any]) -> float:
    """The memory that a fit needs beside the snapshots."""
    from kernel_manifolds.cli import inputs
    from kernel_manifolds.pod.sizes import LAZY_AUGMENTING

    m = 0 if type(model).__name__ == "POD" else getattr(model, "n_augmenting", "all")
    sizes = getattr(model, "n_components", 1), m
    least = sum(size if isinstance(size, int) else LAZY_AUGMENTING for size in sizes)
    wants_all = not all(isinstance(size, int) for size in sizes) or model._uses_all_modes
    work = inputs.pod_bytes(runs, max(1, least), "Lower -r or -m", wants_all)
    return work + inputs.flattening_bytes(runs) * (model.weights is not None)


def _read_inputs(paths: Sequence[Path], runs: Sequence[Any]) -> list[Any] | None:
    """A DataFrame for each run."""
    from kernel_manifolds.io.run_table import read_table

    if not paths:
        return None
    if len(paths) != len(runs):
        raise ValueError(
            f"--inputs names {len(paths)} tables for {len(runs)} runs. Give one for each, in order."
        )
    tables = [read_table(path) for path in paths]
    for table, run in zip(tables, runs, strict=True):
        if len(table.values) != run.n_snapshots:
            raise ValueError(
                f"{table.source} has {len(table.values)} rows, but {run.name} has {run.n_snapshots} "
                "snapshots. Give the inputs at each snapshot."
            )
    names = list(tables[0].as_inputs())
    return [table.as_inputs(names) for table in tables]


def _fit(model: Any, method: str, data: Any, lengths: list[int], parameters: Any, forcing: Any) -> None:
    from kernel_manifolds.fields.grids import SOURCE
    from kernel_manifolds.study.predictions.arrange import Runs

    def simplest(fields: Any) -> Any:
        """One field goes in as a DataArray, so that in Python the model gives one, unless it has a mesh."""
        field = fields[next(iter(fields))]
        return field if len(fields) == 1 and len(field.coords) == len(fields.coords) else fields

    runs = Runs(data, lengths, parameters or {})
    if method == "surrogate":
        rows = runs.rows(whole := runs.share_times())
        if runs.are_series and not whole:
            log.info("The runs' times differ, so time is one more parameter.")
        model.fit(rows.parameters, simplest(rows.fields), rows.groups)
    elif method == "dynamics":
        # Files of one snapshot each are one run that was saved step by step.
        runs = Runs(data, [len(lengths)], {}) if max(lengths) == 1 and not parameters else runs
        model.fit([simplest(run) for run in runs.split()], parameters, forcing)
    else:
        model.fit(simplest(data), groups=data[SOURCE].values if 1 < len(lengths) < sum(lengths) else None)


def _describe_table(table: Any, runs: Sequence[Any]) -> str:
    """Which parameters went with which run, for the user to check."""
    from kernel_manifolds.cli.inputs import LISTED_RUNS
    from kernel_manifolds.io.run_table import snapshot_files

    names = list(table.columns())
    rows = [run.name for run in runs] if len(table.values) == len(runs) else snapshot_files(runs)
    rows = rows or [f"snapshot {index}" for index in range(len(table.values))]
    lines = [
        f"  {row}: " + ", ".join(f"{name} = {value:g}" for name, value in zip(names, values, strict=True))
        for row, values in zip(rows[:LISTED_RUNS], table.values, strict=False)
    ]
    return "\n".join([f"Read {table.source}:", *lines, *["  ..."] * (len(rows) > LISTED_RUNS)])


def _describe_model(model: Any, method: str) -> list[str]:
    if method == "sensors":
        lines = [f"Fitted {len(model.cells_)} sensors, whose readings come in this order:"]
        lines += _describe_cells(model.layout_, model.cells_.tolist())
    else:
        names = {"r": "n_components_", "m": "n_augmenting_"}
        own = getattr(model, "manifold_", model)
        sizes = [f"{size} = {getattr(own, name)}" for size, name in names.items() if hasattr(own, name)]
        lines = [f"Fitted {method}{' with ' * bool(sizes)}{' and '.join(sizes)}."]
    if hasattr(model, "tuning_"):
        return [*lines, str(model.tuning_)]
    return [*lines, f"λ = {model.regularization_:.3g}"] if hasattr(model, "regularization_") else lines


def _describe_cells(layout: Any, cells: list[int]) -> Iterator[str]:
    """Each flat index as its variable, and its place along each dimension."""
    import numpy as np
    import xarray as xr

    from kernel_manifolds.fields.mesh import ELEMENT, NODE, Mesh, mesh_of
    from kernel_manifolds.plots.meshes import cell_centres

    coords, mesh = layout.coords, mesh_of(xr.Dataset(coords=layout.coords))
    points = {NODE: mesh.points, ELEMENT: cell_centres(mesh)} if isinstance(mesh, Mesh) else {}
    starts = np.cumsum([0, *(field.mask.size for field in layout.fields)])
    for cell, number in zip(cells, np.searchsorted(starts, cells, side="right") - 1, strict=True):
        field = layout.fields[number]
        places = [str(field.name)]
        for dim, index in zip(field.dims, np.unravel_index(cell - starts[number], field.shape), strict=True):
            if dim in points:
                places.append(f"{dim} {index} at ({', '.join(f'{x:g}' for x in points[dim][index])})")
            elif dim in coords and coords[dim].dtype.kind in "fiu":
                places.append(f"{dim} = {coords[dim].values[index]:g}")
            else:
                places.append(f"{dim} {index}")
        yield f"  {cell}: {', '.join(places)}"


def _does_not_apply(name: str, method: str) -> ValueError:
    return ValueError(f"--{name.replace('_', '-')} does not apply to --method {method}. Leave it out.")


def build(method: str, options: dict[str, Any]) -> Any:
    """The estimator that these options describe. Those that are None were not given."""
    from kernel_manifolds.io.weights import read_weights
    from kernel_manifolds.kernels import FeatureKernel

    given = {name: value for name, value in options.items() if value is not None}
    kind = resolve(COMMANDS[method].path)
    if method == "dynamics":
        form, manifold = given.pop("form", "auto"), given.pop("manifold", "kernel_auto")
        return kind(build(manifold, given), form=form)
    accepted = set(signature(kind).parameters)
    if given.pop("offset", "mean") == "none":
        given["offset"] = None
    if method == "kernel_qm":
        accepted = (accepted - {"kernel"}) | {"features"}
    if unused := sorted(set(given) - accepted - ({"epsilon"} if "kernel" in accepted else set())):
        raise _does_not_apply(unused[0], method)

    if "cells" in given:
        given["cells"] = _whole_numbers(given["cells"], "--cells must be flat indices such as 3,40,71")
        given.setdefault("n_components", len(given["cells"]))
    if "allowed" in given:
        given["allowed"] = abs(read_weights(given["allowed"])) > 0
    if "n_components" in accepted - set(given):
        raise click.UsageError("Missing option '-r' / '--n-components'.")
    if "features" in given or method == "kernel_qm":
        given["features"] = _features(given.get("features", "quadratic"))
    if method == "kernel_qm":
        given = {"kernel": FeatureKernel(given.pop("features")), "normalize": True} | given
    elif method == "kernel_rbf" or "kernel" in given or "epsilon" in given:
        if not {"kernel", "epsilon"} & set(given):
            given.setdefault("normalize", True)
        elif method == "kernel_rbf" and "normalize" not in given and given.get("kernel") != "auto":
            log.warning(
                "With --kernel or --epsilon the inputs are not normalised, though kernel_rbf alone "
                "normalises them. Add --normalize for that, or --no-normalize to confirm this."
            )
        given["kernel"] = _kernel(given.get("kernel", DEFAULT_RBF), given.pop("epsilon", None))
    return kind(**given)


def _kernel(text: str, epsilon: float | None) -> Any:
    import re

    import yaml

    from kernel_manifolds.kernels import RBF
    from kernel_manifolds.kernels.spec import from_spec

    if text != "auto" and not text.lstrip().startswith("{"):
        return RBF(text, DEFAULT_EPSILON if epsilon is None else epsilon)
    if epsilon is not None:
        raise ValueError(f"--epsilon goes with an RBF's name, such as --kernel gaussian, not with {text!r}.")
    try:
        # YAML 1.1 reads 1e-3 as text, and wants 1.0e-3.
        spelled = re.sub(r"(?<![\w.])(\d+)(\.\d*)?[eE]([-+]?)(\d+)", lambda m: f"{float(m[0]):.17e}", text)
        return "auto" if text == "auto" else from_spec(yaml.safe_load(spelled))
    except (yaml.YAMLError, TypeError, RecursionError):
        raise ValueError(
            f"--kernel {text!r} is not a mapping like '{{type: polynomial, degree: 3}}'."
        ) from None


def _features(text: str) -> Any:
    from kernel_manifolds.kernels import Powers, Quadratic

    if text == "quadratic":
        return Quadratic()
    return Powers(*_whole_numbers(text, "--features must be quadratic, or powers such as 2,3"))


def _whole_numbers(text: str, rule: str) -> list[int]:
    if not all(word.strip().isdecimal() for word in text.split(",")):
        raise ValueError(f"{rule}, not {text!r}.")
    return [int(word) for word in text.split(",")]
