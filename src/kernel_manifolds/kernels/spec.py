"""Kernels and feature maps as plain data, for the configuration and for model files."""

import inspect
import operator
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

from kernel_manifolds.kernels.base import Kernel, Product, Scaled, Sum
from kernel_manifolds.kernels.features import FeatureMap, Powers, Quadratic, UserFeatures
from kernel_manifolds.kernels.polynomial import FeatureKernel, Polynomial
from kernel_manifolds.kernels.rbf import RBF
from kernel_manifolds.kernels.warped import Warped

_BUILDERS: dict[str, Callable[..., Kernel | FeatureMap]] = {
    "rbf": RBF,
    "polynomial": Polynomial,
    "feature": lambda features=None, gram=None: FeatureKernel(features and from_spec(features), gram),
    "sum": lambda terms: reduce(operator.add, map(from_spec, terms)),
    "product": lambda terms: reduce(operator.mul, map(from_spec, terms)),
    "scaled": lambda factor, kernel: factor * from_spec(kernel),
    "warped": lambda kernel, strengths, rotation=None: Warped(from_spec(kernel), strengths, rotation),
    "quadratic": Quadratic,
    "powers": lambda exponents: Powers(*exponents),
}


def from_spec(spec: Mapping[str, Any]) -> Any:
    """The kernel or feature map that `{"type": ..., **arguments}` describes."""
    if not isinstance(spec, Mapping) or spec.get("type") not in _BUILDERS:
        raise ValueError(f"{spec!r} needs a `type`, one of: {', '.join(_BUILDERS)}.")
    arguments = {key: value for key, value in spec.items() if key != "type"}
    try:
        return _BUILDERS[spec["type"]](**arguments)
    except TypeError as error:
        raise ValueError(f"{dict(spec)!r} does not describe a {spec['type']}: {error}") from None


def to_spec(item: Any) -> dict[str, Any]:
    """The inverse of `from_spec`. Exact types only: a subclass may compute something else."""
    kind = type(item)
    if kind is RBF:
        epsilon = list(item.epsilon) if isinstance(item.epsilon, tuple) else item.epsilon
        return {"type": "rbf", "name": item.name, "epsilon": epsilon}
    if kind is Polynomial:
        rho = None if item.rho is None else float(item.rho)
        return {"type": "polynomial", "degree": int(item.degree), "c": float(item.c), "rho": rho}
    if kind is FeatureKernel:
        gram = None if item.gram is None else item.gram.tolist()
        return {"type": "feature", "features": to_spec(item.features), "gram": gram}
    if kind in (Sum, Product):
        return {"type": kind.__name__.lower(), "terms": [to_spec(item.left), to_spec(item.right)]}
    if kind is Scaled:
        return {"type": "scaled", "factor": item.factor, "kernel": to_spec(item.kernel)}
    if kind is Warped:
        axes = {"strengths": item.strengths.tolist()}
        axes |= {} if item.rotation is None else {"rotation": item.rotation.tolist()}
        return {"type": "warped", "kernel": to_spec(item.kernel), **axes}
    if kind is Quadratic:
        return {"type": "quadratic"}
    if kind is Powers:
        return {"type": "powers", "exponents": list(item.exponents)}
    own = item.function if kind is UserFeatures else item
    raise ValueError(
        f"This model cannot be saved: {getattr(own, '__name__', type(own).__name__)} is your own function, "
        "and a model file holds only data, never code. Use the built-in kernels and feature maps."
    )


def with_settings(item: Any, changes: Mapping[str, Any]) -> Any:
    """A new kernel or feature map with other arguments. "left__epsilon" reaches into a sum or product."""
    names = inspect.signature(type(item)).parameters
    settings = {name: getattr(item, name) for name in names if hasattr(item, name)}
    nested: dict[str, dict[str, Any]] = {}
    for key, value in changes.items():
        name, _, inner = key.partition("__")
        if name not in settings:
            raise ValueError(
                f"Invalid parameter {name!r} for {item!r}. Valid parameters are: {list(settings)}."
            )
        if inner:
            nested.setdefault(name, {})[inner] = value
        else:
            settings[name] = value
    for name, inner_changes in nested.items():
        if not isinstance(settings[name], Kernel | FeatureMap):
            raise ValueError(f"Invalid parameter {name!r} for {item!r}: it has no parameters of its own.")
        settings[name] = with_settings(settings[name], inner_changes)
    return Powers(*settings["exponents"]) if type(item) is Powers else type(item)(**settings)
