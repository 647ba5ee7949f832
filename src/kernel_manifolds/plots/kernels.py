"""Whether sums, products and high-order polynomials beat a single radial function."""

import xarray as xr
from matplotlib.figure import Figure

from kernel_manifolds.plots import curves
from kernel_manifolds.plots.inputs import Inputs
from kernel_manifolds.plots.style import legend_below, method_line, nth_line, plain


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
