"""kernel-manifolds fit"""

from pathlib import Path
from typing import Any

import click

from kernel_manifolds.cli import options
from kernel_manifolds.cli.answers import Answer
from kernel_manifolds.cli.console import clock
from kernel_manifolds.cli.options import NumberOr
from kernel_manifolds.methods import COMMANDS

PREDICTORS = ("surrogate", "dynamics")


@click.command(cls=options.SeveralFiles)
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
@options.times_and_patch
@options.parameters
@options.results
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
@click.option(
    "--limits",
    multiple=True,
    metavar="NAME=LOW:HIGH",
    callback=lambda _, __, texts: texts or None,
    help="The range that a surrogate keeps a variable in. An end may be left out. Repeat for several.",
)
@click.option(
    "--drop-suspect", is_flag=True, default=None, help="Leave out the runs that disagree with all the others."
)
@click.option("--cells", metavar="I,J,...", help="The flat indices of fixed sensors. A larger -r adds more.")
@click.option(
    "--lags", type=NumberOr("auto"), help="The earlier readings of each sensor to use.  [default: 0]"
)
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
    "--delays", type=click.IntRange(0), help="How many earlier states that step reads.  [default: tuned]"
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
@click.option(
    "--weights",
    type=options.UserPath(path_type=Path),
    metavar="volume|FILE",
    help="The cells' volumes from the mesh, or a file of cell volumes or of a mass matrix.",
)
@click.option(
    "--weights-variable", metavar="NAME", help="The weights' name in that file, or in the first FILE."
)
@options.lazy
@options.scheduler
@options.as_json
def fit(
    files: tuple[Path, ...],
    output: Path,
    method: str,
    variables: tuple[str, ...],
    snapshot_dim: str | None,
    run_dim: str | None,
    times: str | None,
    patches: tuple[str, ...],
    parameters: Path | None,
    results: tuple[str, ...],
    input_tables: tuple[Path, ...],
    weights: Path | None,
    weights_variable: str | None,
    lazy: bool,
    scheduler: str | None,
    as_json: bool,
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
    from kernel_manifolds.cli.estimators import build, does_not_apply
    from kernel_manifolds.cli.summaries import describe_model, describe_table, model_numbers
    from kernel_manifolds.fields.mesh_comparison import meshes_differ
    from kernel_manifolds.io.run_table import read_input_tables, read_run_table
    from kernel_manifolds.io.selection import Run
    from kernel_manifolds.io.snapshots import read_runs
    from kernel_manifolds.io.steps import MeshChanges
    from kernel_manifolds.io.volumes import cell_volumes
    from kernel_manifolds.io.weights import read_weights

    # A file that is named volume is still that file.
    by_volume = weights == Path("volume") and not weights.exists()
    weights = None if by_volume else weights
    if by_volume and weights_variable:
        raise click.UsageError(
            "--weights volume takes the volumes from the mesh. Leave out --weights-variable."
        )
    inputs.require_writable(output, files)
    for path in filter(None, (weights, parameters, settings["allowed"], *input_tables)):
        inputs.require_separate(output, [path])
    if (parameters and method not in PREDICTORS) or (input_tables and method != "dynamics"):
        raise does_not_apply("inputs" if input_tables else "parameters", method)
    if results and method != "surrogate":
        raise does_not_apply("result", method)
    if method == "surrogate" and not parameters:
        raise click.UsageError("--method surrogate needs --parameters, a table with a row for each run.")
    runs = inputs.open_runs(
        files, variables, snapshot_dim, None, run_dim, times, patches, method == "surrogate"
    )
    if method == "surrogate" and not times:
        runs = inputs.last_iterates(runs, parameters)
    answer = Answer(as_json)
    answer.say(inputs.summary(runs))
    columns, outputs, paired, rows = None, {}, {}, list[str]()
    if parameters:
        table = read_run_table(parameters, runs)
        columns = table.parameters(results, categories=method == "surrogate")
        outputs, rows = table.results(results), list(table.rows)
        answer.say(describe_table(table, columns, outputs))
        paired = {"runs": table.rows, "parameters": columns, "results": outputs}
        if method == "surrogate":
            table.require_distinct(columns)
        elif len(table) != len(runs):
            raise ValueError(
                f"{parameters} has a row for each snapshot. For values that change, use --inputs."
            )
    forcing = read_input_tables(input_tables, runs) if input_tables else None
    for path, run, own in zip(input_tables, runs, forcing or (), strict=False):
        answer.say(f"Read {path}, for {run.name}: {', '.join(own)}")

    # The models take a second to import, which a bad table need not wait for.
    from kernel_manifolds.cli.training import train, train_surrogate, work_bytes

    model = build(method, settings)
    reducer = model.manifold if method == "dynamics" else model
    if by_volume:
        reducer.set_params(weights=cell_volumes(runs[0].data))
    elif weights or weights_variable:
        source = weights or Path(runs[0].name.removesuffix("[0]" if run_dim else ""))
        reducer.set_params(weights=read_weights(source, weights_variable))

    def fit_to(runs: list[Run]) -> None:
        lengths = [run.n_snapshots for run in runs]
        if method == "surrogate" and meshes_differ([run.data for run in runs]):
            if lazy or scheduler:
                raise ValueError(
                    "Runs on different meshes are fitted in memory. Leave out --lazy and --scheduler."
                )
            with clock("Fitting"):
                apart = [read_runs([run]) for run in runs]
                paired["suspect"] = train_surrogate(model, apart, lengths, columns or {}, outputs, rows)
            return
        with inputs.snapshots(runs, work_bytes(reducer, runs), lazy, scheduler) as data, clock("Fitting"):
            if method == "surrogate":
                paired["suspect"] = train_surrogate(model, data, lengths, columns or {}, outputs, rows)
            else:
                train(model, method, data, lengths, columns, forcing)

    try:
        fit_to(runs)
    except MeshChanges:
        # Numbered files are read as the steps of one run, unless they turn out to have a mesh each.
        paths = [path for run in runs for path in run.files]
        if method != "surrogate" or not len(paths) == len(rows) == sum(run.n_snapshots for run in runs):
            raise
        answer.say("The files' meshes differ, so each is a run.")
        fit_to([inputs.open_runs([path], variables, snapshot_dim)[0] for path in paths])
    model.save(output)
    answer.say("\n".join([*describe_model(model, method), f"Wrote {output}"]))
    answer.give({"model": str(output), "method": method, **model_numbers(model), **paired})
