"""The figures of our predictions: a test snapshot beside each model's, and the errors over the test set."""

from dataclasses import replace

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kernel_manifolds.plots.render import Inputs
from kernel_manifolds.plots.states import comparison, last_snapshots
from kernel_manifolds.plots.style import (
    few_ticks,
    legend_below,
    log_limits,
    method_line,
    new_figure,
    plain,
    typeset,
)

_ERROR = "ℓ₂ error over a typical norm"


def prediction_fields(inputs: Inputs) -> Figure:
    """For each field, one test snapshot, each model's, and their errors."""
    results = inputs.results("predictions")
    columns = []
    for field, result in results.items():
        at = result["test_parameters"].isel(test=int(result["test_position"][0])).to_series()
        heading = "\n".join(
            f"{plain(name, 20)} = {typeset(value, 4)}" for name, value in list(at.items())[:6]
        )
        shown = last_snapshots({field: result.drop_sel(manifold="nearest")})
        columns += [replace(column, heading=heading) for column in shown]
    return comparison(f"{inputs.title}: predictions (ours)", columns)


def _errors(axes: Axes, result: xr.Dataset) -> None:
    """Over time for the first test run. Snapshots that are no series go from the best to the worst."""
    in_time = bool(result.attrs["in_time"])
    result = result.isel(test=(result["test_run"] == 0).values) if in_time else result
    count = result.sizes["test"]
    x = result["test_parameters"].sel(parameter="time") if in_time else 100 * np.arange(1, count + 1) / count
    for index, method in enumerate(result["manifold"].values.tolist()):
        errors = result["snapshot_error"].sel(manifold=method).values
        marks = (0.03 * index, 0.2) if count > 30 else None
        axes.plot(x, errors if in_time else np.sort(errors), markevery=marks, **method_line(method))
    axes.set(
        xlabel="time, in the first test run" if in_time else "test snapshots with at most this error (%)"
    )
    axes.set(ylabel=_ERROR, yscale="log", ylim=log_limits(result["snapshot_error"].values))


def _error_bars(axes: Axes, result: xr.Dataset) -> None:
    own = result.sel(manifold="surrogate")
    std, error = own["snapshot_std"].values, own["snapshot_error"].values
    limits = np.array(log_limits(np.r_[std, error]))
    (points,) = axes.plot(std, error, rasterized=len(std) > 2000, **method_line("surrogate"))
    points.set(linestyle="", markersize=4 if len(std) < 100 else 2)
    axes.plot(limits, 2 * limits, color="0.4", linewidth=0.8, label="twice the standard deviation")
    axes.set(xscale="log", yscale="log", xlim=limits, ylim=limits)
    axes.set(xlabel="the surrogate's standard deviation", ylabel="its error")


def prediction_errors(inputs: Inputs) -> Figure:
    """Each model's error over the test snapshots, and the surrogate's against its own estimate."""
    results = inputs.results("predictions")
    figure = new_figure(f"{inputs.title}: predictions (ours)", 0.9 + 2.4 * len(results))
    grid = figure.subplots(len(results), 2, squeeze=False, width_ratios=[3, 2])
    for (left, right), (field, result) in zip(grid, results.items(), strict=True):
        _errors(left, result)
        _error_bars(right, result)
        for axes in left, right:
            axes.set_title(plain(field) if len(results) > 1 else "")
            few_ticks(axes)
            axes.grid(True)
    legend_below(figure, 3)
    return figure
