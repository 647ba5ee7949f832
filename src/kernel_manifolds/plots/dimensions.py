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
    sweeps = inputs.results("augmenting")
    figure, panels = curves.panel_rows(
        inputs.title, {field: sweep.sizes["r"] for field, sweep in sweeps.items()}
    )
    for field, sweep in sweeps.items():
        for axes, r in zip(panels[field], sweep["r"].values, strict=False):
            curves.plot_methods(axes, sweep["error"].sel(r=r), level_pod=True)
            axes.set_title(curves.panel_title(field, sweeps, f"$r$ = {r}"))
            curves.label_x(axes, "m")
        panels[field][0].set_ylabel(curves.error_label(sweep))
        curves.limit_y(panels[field], _CEILING * curves.pod_error(sweep["error"]))
    legend_below(figure)
    return figure
