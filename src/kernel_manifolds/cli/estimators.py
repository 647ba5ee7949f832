"""From `fit`'s options to an estimator."""

import logging
import re
from collections.abc import Sequence
from inspect import signature
from typing import Any

import click
import yaml

from kernel_manifolds.cli.points import named_texts, numbers
from kernel_manifolds.io.weights import read_weights
from kernel_manifolds.kernels import RBF, FeatureKernel, Powers, Quadratic
from kernel_manifolds.kernels.spec import from_spec
from kernel_manifolds.methods import COMMANDS, resolve

log = logging.getLogger(__name__)

# As `compare` has it, so that its curves describe the models that `fit` makes.
DEFAULT_RBF, DEFAULT_EPSILON = "matern_linear", 0.1


def does_not_apply(name: str, method: str) -> ValueError:
    return ValueError(f"--{name.replace('_', '-')} does not apply to --method {method}. Leave it out.")


def build(method: str, options: dict[str, Any]) -> Any:
    """The estimator that these options describe. Those that are None were not given."""
    given = {name: value for name, value in options.items() if value is not None}
    kind = resolve(COMMANDS[method].path)
    if method == "dynamics":
        form, manifold = given.pop("form", "auto"), given.pop("manifold", "kernel_auto")
        delays = given.pop("delays", "auto")
        return kind(build(manifold, given), form=form, delays=delays)
    accepted = set(signature(kind).parameters)
    if given.pop("offset", "mean") == "none":
        given["offset"] = None
    if method == "surrogate" and given.pop("drop_suspect", False):
        given["on_suspect"] = "drop"
    if method == "kernel_qm":
        accepted = (accepted - {"kernel"}) | {"features"}
    if unused := sorted(set(given) - accepted - ({"epsilon"} if "kernel" in accepted else set())):
        raise does_not_apply(unused[0], method)

    if "limits" in given:
        given["limits"] = _limits(given["limits"])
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


def _limits(texts: Sequence[str]) -> dict[str, tuple[float | None, ...]]:
    limits = {}
    for name, text in named_texts("--limits", texts).items():
        if text.count(":") != 1:
            raise ValueError(f"--limits {name}= takes LOW:HIGH, such as 0:1, or 0: for no upper limit.")
        limits[name] = tuple(next(numbers("--limits", name, end)) if end else None for end in text.split(":"))
    return limits


def _kernel(text: str, epsilon: float | None) -> Any:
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
    if text == "quadratic":
        return Quadratic()
    return Powers(*_whole_numbers(text, "--features must be quadratic, or powers such as 2,3"))


def _whole_numbers(text: str, rule: str) -> list[int]:
    if not all(word.strip().isdecimal() for word in text.split(",")):
        raise ValueError(f"{rule}, not {text!r}.")
    return [int(word) for word in text.split(",")]
