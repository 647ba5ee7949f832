"""The errors of LSPG on plane Burgers."""

import xarray as xr
from matplotlib.figure import Figure

from kernel_manifolds.plots.style import few_ticks, legend_below, log_limits, method_line, new_figure


def lspg_errors(result: xr.Dataset) -> Figure:
    """Against the latent dimension, the time within a run, and the cost of a step."""
    figure = new_figure("Plane Burgers, solved on a manifold by LSPG (ours)", 2.9)
    by_size, by_time, by_cost = panels = figure.subplots(1, 3, sharey=True)
    for method in result["method"].values.tolist():
        own, line = result.sel({"method": method}).mean("test", skipna=False), method_line(method)
        by_size.plot(own["r"], own["test_error"], **line)
        by_time.plot(own["time"], own["snapshot_error"].isel(r=-1), markevery=0.15, **line)
        by_cost.plot(1e3 * own["step_seconds"], own["test_error"], **line)
    limits = log_limits(result["snapshot_error"].mean("test").values)
    by_size.set(xlabel="latent dimension r", xticks=result["r"].values, yscale="log", ylim=limits)
    by_size.set(ylabel="mean relative test error")
    by_time.set(xlabel=f"time in the run, at r = {int(result['r'][-1])}")
    by_cost.set(xlabel="processor time of a step (ms)", xlim=(0, None))
    for axes in panels:
        few_ticks(axes)
        axes.grid(True)
    legend_below(figure)
    return figure
