"""From a method's name and the options of `fit` to an estimator."""

from typing import Any

import kernel_manifolds

METHODS = {
    "kernel_auto": "KernelManifold",
    "pod": "POD",
    "kernel_rbf": "KernelManifold",
    "kernel_qm": "KernelManifold",
    "feature_manifold": "FeatureManifold",
    "alternating_qm": "AlternatingQM",
    "greedy_qm": "GreedyQM",
}
# As `compare` has it, so that its curves describe the models that `fit` makes.
DEFAULT_RBF, DEFAULT_EPSILON = "matern_linear", 0.1


def build(method: str, options: dict[str, Any]) -> Any:
    from kernel_manifolds.kernels import FeatureKernel

    given = {name: value for name, value in options.items() if value is not None}
    given["offset"] = None if given["offset"] == "none" else "mean"
    estimator = getattr(kernel_manifolds, METHODS[method])(given["n_components"])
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
