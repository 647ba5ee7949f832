"""How figures, verdicts and the report write methods, kernels, metrics and numbers."""

import re
from collections.abc import Mapping
from typing import Any

_METHODS = {
    "pod": "POD",
    "kernel_rbf": "Kernel RBF",
    "kernel_qm": "Kernel QM",
    "alternating_qm": "Alternating QM",
    "greedy_qm": "Greedy QM",
    "kernel_auto": "Kernel auto (ours)",
    "nearest": "Nearest training snapshot",
    "surrogate": "Surrogate (ours)",
    "dynamics": "Forecast (ours)",
    "sensors": "Sensors (ours)",
    "transport": "Transport manifold (ours)",
}

_RBFS = {
    "gaussian": "Gaussian",
    "matern_basic": "basic Matérn",
    "matern_linear": "linear Matérn",
    "matern_quadratic": "quadratic Matérn",
    "inverse_quadratic": "inverse quadratic",
    "inverse_multiquadric": "inverse multiquadric",
    "thin_plate_spline": "thin-plate spline",
}
RBF_ORDER = tuple(_RBFS)

_METRICS = {
    "relative_l2": "relative ℓ₂ error",
    "mean_relative_l2": "mean relative ℓ₂ error",
    "relative_l1": "relative ℓ₁ error",
}


def method_name(method: str) -> str:
    """A method's name in print. One that the user has named keeps that name."""
    return _METHODS.get(method, method)


def rbf_name(kernel: str) -> str:
    """A radial function's name in print."""
    return _RBFS.get(kernel, kernel)


def metric_name(metric: str | None) -> str:
    """An error metric's name in print."""
    return _METRICS.get(metric or "", "error")


def number(value: float, digits: int = 3) -> str:
    """A number in few characters: 0.0316, 250, 5.07e-4, 1e6."""
    if value == 0 or 1e-2 <= abs(value) < 1e4:
        return f"{float(f'{value:.{digits}g}'):g}"
    return re.sub(r"\.?0*e\+?(-?)0*(?=\d)", r"e\1", f"{value:.{digits - 1}e}")


def describe_point(labels: Mapping[str, Any]) -> str:
    """A point of a sweep in words: "Kernel RBF, r = 10, λ = 1e-7"."""
    symbols = {"regularization": "λ", "epsilon": "ε", "time": "t"}
    parts = []
    for key, label in labels.items():
        dim = key.removeprefix("against ")
        if isinstance(label, int | float):
            words = f"{symbols.get(dim, dim)} = {number(label)}"
        else:
            words = rbf_name(str(label)) if dim == "kernel" else method_name(str(label))
        parts.append(key.removesuffix(dim) + words)
    return ", ".join(parts)
