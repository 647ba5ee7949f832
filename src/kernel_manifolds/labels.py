"""How figures, verdicts and the report write methods, kernels and metrics."""

_METHODS = {
    "pod": "POD",
    "kernel_rbf": "Kernel RBF",
    "kernel_qm": "Kernel QM",
    "alternating_qm": "Alternating QM",
    "greedy_qm": "Greedy QM",
    "kernel_auto": "Kernel auto (ours)",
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
