"""Errors against the two dimensions of a manifold, r and m."""

from matplotlib.figure import Figure

from kernel_manifolds.plots import curves
from kernel_manifolds.plots.inputs import Inputs
from kernel_manifolds.plots.style import legend_below

_CEILING = 30  # times POD's error


def error_vs_latent(inputs: Inputs) -> Figure:
    """For each field, the error and the training time against r."""
    sweeps = inputs.results("latent")
    figure, panels = curves.panel_rows(inputs.title, dict.fromkeys(sweeps, 2), sharey=False)
    for field, sweep in sweeps.items():
        errors, times = panels[field]
        curves.plot_methods(errors, sweep["error"])
        curves.limit_y([errors], _CEILING * curves.pod_error(sweep["error"]))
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
    return curves.methods_at_each_r(inputs.title, inputs.results("augmenting"), "m", _CEILING)
