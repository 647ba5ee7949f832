"""Errors against the regularisation λ."""

from matplotlib.figure import Figure

from kernel_manifolds.labels import RBF_ORDER, rbf_name
from kernel_manifolds.plots import curves
from kernel_manifolds.plots.inputs import Inputs
from kernel_manifolds.plots.style import legend_below, nth_line, plain, typeset

_CEILING = 3  # times POD's error: at a tiny λ errors can be huge, and would flatten the rest


def error_vs_regularization(inputs: Inputs) -> Figure:
    """For each field and r, each method's error against λ."""
    return curves.methods_at_each_r(
        inputs.title, inputs.results("regularization"), "regularization", _CEILING
    )


def error_vs_rbf(inputs: Inputs) -> Figure:
    """For each field and ε, each radial function's error against λ."""
    sweeps = inputs.results("rbf")
    counts = {field: sweep.sizes["epsilon"] for field, sweep in sweeps.items()}
    figure, panels = curves.panel_rows(inputs.title, counts)
    for field, sweep in sweeps.items():
        pod_error = curves.largest(sweep["pod_error"])
        for axes, epsilon in zip(panels[field], sweep["epsilon"].values, strict=False):
            for index, kernel in enumerate(sweep["kernel"].values.tolist()):
                line = nth_line(RBF_ORDER.index(kernel) if kernel in RBF_ORDER else len(RBF_ORDER) + index)
                curve = sweep["error"].sel(kernel=kernel, epsilon=epsilon)
                curves.plot_curve(axes, curve, label=plain(rbf_name(kernel)), **line)
            curves.plot_pod_level(axes, pod_error)
            axes.set_title(curves.panel_title(field, sweeps, f"$ε$ = {typeset(epsilon)}"))
            curves.label_x(axes, "regularization")
        sizes = f"$r$ = {sweep.attrs['r']}, $m$ = {sweep.attrs['m']}"
        panels[field][0].set_ylabel(f"{curves.error_label(sweep)}\nat {sizes}")
        curves.limit_y(panels[field], _CEILING * pod_error)
    legend_below(figure, 4)
    return figure
