"""The figures of the singular values and of the sweeps: errors against r, m, λ and the kernel."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from kernel_manifolds.labels import RBF_ORDER, rbf_name
from kernel_manifolds.plots import curves
from kernel_manifolds.plots.inputs import Inputs
from kernel_manifolds.plots.style import (
    PAGE_WIDTH,
    legend_below,
    method_line,
    new_figure,
    nth_line,
    plain,
    typeset,
)


def singular_values(inputs: Inputs) -> Figure:
    """σ_k / σ_1 of each field."""
    pods = inputs.results("pod")
    figure = new_figure(inputs.title, 3.1, 0.62 * PAGE_WIDTH)
    axes = figure.subplots()
    for index, (field, pod) in enumerate(pods.items()):
        sigma = pod["singular_values"].values
        sigma = sigma[sigma > 0]
        line = nth_line(index) | {"markevery": max(1, sigma.size // 15), "label": plain(field)}
        axes.semilogy(np.arange(1, sigma.size + 1), sigma / sigma.max(initial=0), **line)
    axes.set(xlabel="index $k$", ylabel="normalised singular value $σ_k / σ_1$")
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    axes.grid(True)
    if len(pods) > 1:
        legend_below(figure, 3)
    return figure


_SIZE_CEILING = 30  # times POD's error


def error_vs_latent(inputs: Inputs) -> Figure:
    """For each field, the error and the training time against r."""
    sweeps = inputs.results("latent")
    figure, panels = curves.panel_rows(inputs.title, dict.fromkeys(sweeps, 2), sharey=False)
    for field, sweep in sweeps.items():
        errors, times = panels[field]
        curves.plot_methods(errors, sweep["error"])
        curves.limit_y([errors], _SIZE_CEILING * curves.pod_error(sweep["error"]))
        # After the POD, which every method needs, POD itself has nothing left to do.
        curves.plot_methods(times, sweep["fit_seconds"].drop_sel(manifold="pod", errors="ignore"))
        curves.limit_y([times])
        for axes, label in ((errors, curves.error_label(sweep)), (times, "training time (s)")):
            axes.set(ylabel=label, title=curves.panel_title(field, sweeps))
            curves.label_x(axes, "r")
    legend_below(figure)
    return figure


def error_vs_augmenting(inputs: Inputs) -> Figure:
    """For each field and r, the error against m."""
    return curves.methods_at_each_r(inputs.title, inputs.results("augmenting"), "m", _SIZE_CEILING)


_LAMBDA_CEILING = 3  # times POD's error: at a tiny λ errors can be huge, and would flatten the rest


def error_vs_regularization(inputs: Inputs) -> Figure:
    """For each field and r, each method's error against λ."""
    return curves.methods_at_each_r(
        inputs.title, inputs.results("regularization"), "regularization", _LAMBDA_CEILING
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
        curves.limit_y(panels[field], _LAMBDA_CEILING * pod_error)
    legend_below(figure, 4)
    return figure


def error_vs_kernel(inputs: Inputs) -> Figure:
    """For each field, each kernel's error against r, as it is and over POD's."""
    sweeps = inputs.results("kernels")
    figure, panels = curves.panel_rows(
        f"{inputs.title}: other kernels (ours)", dict.fromkeys(sweeps, 2), False
    )
    labels = list(
        dict.fromkeys(label for sweep in sweeps.values() for label in sweep["kernel"].values.tolist())
    )
    for field, sweep in sweeps.items():
        pod = sweep["pod_error"]
        scales = {curves.error_label(sweep): xr.ones_like(pod), "error over POD's": pod.where(pod > 0)}
        for axes, (name, scale) in zip(panels[field], scales.items(), strict=True):
            curves.plot_curve(axes, pod / scale, **method_line("pod"))
            for label in sweep["kernel"].values.tolist():
                curve = sweep["error"].sel(kernel=label) / scale
                curves.plot_curve(axes, curve, label=plain(label), **nth_line(labels.index(label)))
            axes.set(ylabel=name, title=curves.panel_title(field, sweeps))
            curves.label_x(axes, "r")
            curves.limit_y([axes], 30 * curves.largest(pod / scale))
    legend_below(figure, 4)
    return figure
