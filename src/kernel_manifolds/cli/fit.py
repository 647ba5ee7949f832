"""kernel-manifolds fit"""

from pathlib import Path
from typing import Any

import click

from kernel_manifolds.cli import options
from kernel_manifolds.cli.console import clock, printable
from kernel_manifolds.cli.options import NumberOr
from kernel_manifolds.methods import COMMANDS, resolve


@click.command()
@options.files
@click.option(
    "-r",
    "--n-components",
    required=True,
    type=NumberOr(),
    help="Latent size: a count, or a fraction of the energy.",
)
@options.output("The model file to write.")
@click.option("--method", type=click.Choice(list(COMMANDS)), default="kernel_auto", show_default=True)
@options.selection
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
    weights: Path | None,
    weights_variable: str | None,
    lazy: bool,
    scheduler: str | None,
    **settings: Any,
) -> None:
    """Fit a model to the snapshots and save it.

    Settings that are not given are tuned on the snapshots. Several files are several runs, and tuning
    holds out whole runs.
    """
    from kernel_manifolds.cli import inputs
    from kernel_manifolds.fields.grids import SOURCE
    from kernel_manifolds.io.weights import read_weights
    from kernel_manifolds.pod.sizes import LAZY_AUGMENTING

    inputs.require_writable(output, files)
    if weights:
        inputs.require_separate(output, [weights])
    runs = inputs.open_runs(files, variables, snapshot_dim)
    click.echo(printable(inputs.summary(runs)))
    model = build(method, settings)
    if weights or weights_variable:
        model.set_params(weights=read_weights(weights or Path(runs[0].name), weights_variable))

    r, m = model.n_components, getattr(model, "n_augmenting", COMMANDS[method].fixed_m)
    least = sum(size if isinstance(size, int) else LAZY_AUGMENTING for size in (r, m))
    wants_all = not isinstance(r, int) or not isinstance(m, int) or model._uses_all_modes
    work = inputs.pod_bytes(runs, max(1, least), "Lower -r or -m", wants_all)
    work += inputs.flattening_bytes(runs) * (model.weights is not None)
    with inputs.snapshots(runs, work, lazy, scheduler) as data, clock("Fitting"):
        # Files of one snapshot each are one run that was saved step by step.
        groups = data[SOURCE].values if 1 < len(runs) < len(data[SOURCE]) else None
        # One field goes in as a DataArray, so that in Python the model decodes to one, unless it has a mesh.
        field = data[next(iter(data))]
        model.fit(field if len(data) == 1 and len(field.coords) == len(data.coords) else data, groups=groups)
    model.save(output)

    click.echo(f"Fitted {method} with r = {model.n_components_} and m = {model.n_augmenting_}.")
    if hasattr(model, "tuning_"):
        click.echo(str(model.tuning_))
    elif hasattr(model, "regularization_"):
        click.echo(f"λ = {model.regularization_:.3g}")
    click.echo(printable(f"Wrote {output}"))


# As `compare` has it, so that its curves describe the models that `fit` makes.
DEFAULT_RBF, DEFAULT_EPSILON = "matern_linear", 0.1


def build(method: str, options: dict[str, Any]) -> Any:
    from kernel_manifolds.kernels import FeatureKernel

    given = {name: value for name, value in options.items() if value is not None}
    given["offset"] = None if given["offset"] == "none" else "mean"
    estimator = resolve(COMMANDS[method].path)(given["n_components"])
    accepted = set(estimator.get_params())
    if method == "kernel_qm":
        accepted = (accepted - {"kernel"}) | {"features"}
    if unused := sorted(set(given) - accepted - ({"epsilon"} if "kernel" in accepted else set())):
        raise ValueError(
            f"--{unused[0].replace('_', '-')} does not apply to --method {method}. Leave it out."
        )

    if "features" in given or method == "kernel_qm":
        given["features"] = _features(given.get("features", "quadratic"))
    if method == "kernel_qm":
        given = {"kernel": FeatureKernel(given.pop("features")), "normalize": True} | given
    elif method == "kernel_rbf" or "kernel" in given or "epsilon" in given:
        if not {"kernel", "epsilon"} & set(given):
            given.setdefault("normalize", True)
        given["kernel"] = _kernel(given.get("kernel", DEFAULT_RBF), given.pop("epsilon", None))
    return estimator.set_params(**given)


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
    except yaml.YAMLError:
        raise ValueError(
            f"--kernel {text!r} is not a mapping like '{{type: polynomial, degree: 3}}'."
        ) from None


def _features(text: str) -> Any:
    from kernel_manifolds.kernels import Powers, Quadratic

    if text == "quadratic":
        return Quadratic()
    if not all(word.strip().isdecimal() for word in text.split(",")):
        raise ValueError(f"--features must be quadratic, or powers such as 2,3, not {text!r}.")
    return Powers(*map(int, text.split(",")))
